"""One gap between two groups, in words."""

from collections.abc import Sequence
from typing import Any

from funnelbench._messages import counted, quoted

from ..audits.gaps import Gap
from ..funnel import Funnel
from .formats import p_text, people_text, rate_text, ratio_text, span_text
from .stages import stage_words

MOST_GAPS = 10  # with a sentence of their own, in all applicants and again within the levels


def headline(gap: Gap, funnel: Funnel) -> str:
    """The gap as a verdict names it."""
    return (
        f"{_capital(_claim(gap, funnel))}, at a ratio of {ratio_text(gap.ratio)}. {standing(gap)}"
    )


def group_of(gap: Gap) -> tuple[str, str, str, bool]:
    return gap.subject.level, gap.subject.attribute, gap.subject.group, gap.is_lead


def by_group(gaps: Sequence[Gap]) -> list[list[Gap]]:
    """Each group's gaps together. At equal evidence, intersections follow the single columns."""
    groups: dict[tuple[str, str, str, bool], list[Gap]] = {}
    for gap in sorted(gaps, key=lambda gap: (gap.evidence, gap.is_intersection)):
        groups.setdefault(group_of(gap), []).append(gap)
    return list(groups.values())


def details_of(gaps: Sequence[Gap], funnel: Funnel, by: str | None = None) -> list[str]:
    groups = by_group(gaps)
    sentences = []
    for own in groups[:MOST_GAPS]:
        where = f"where {quoted(by)} is {quoted(own[0].subject.level)}, " if by else ""
        sentences.append(_finding(own, funnel, where))
    if rest := len(groups) - len(sentences):
        sentences.append(f"The table has {counted(rest, 'more gap')} of this kind.")
    return sentences


def _finding(gaps: Sequence[Gap], funnel: Funnel, where: str = "") -> str:
    """A group's worst gap with its figures, and where else the same group has one."""
    gap, *others = gaps
    ratio = f"a ratio of {ratio_text(gap.ratio)}"
    if not isinstance(gap.behind.reached, int) and not gap.is_lead:
        ratio += f" (its interval is {span_text(gap.behind.low, gap.behind.high)})"
    rates = f"{_rate(gap.behind)} against {_rate(gap.ahead)}"
    sentences = [f"{_capital(where + _claim(gap, funnel))}: {rates}, {ratio}.", standing(gap)]
    if gap.is_significant_alone and not gap.is_lead:
        people = people_text(gap.shortfall)
        sentences.append(f"The shortfall is {people} {'person' if people == '1' else 'people'}.")
    if alike := [other for other in others if other.evidence == gap.evidence]:
        alike.sort(key=lambda other: other.behind.stage.zfill(2))
        places = " and ".join(f"{place(g.behind.stage)} ({ratio_text(g.ratio)})" for g in alike)
        kind = "significant gap" if gap.is_significant else "gap"
        sentences.append(f"There is also a {kind} {places}.")
    return " ".join(sentences)


def _claim(gap: Gap, funnel: Funnel) -> str:
    behind, ahead = gap.behind, gap.ahead
    return (
        f"the {'reference' if gap.is_lead else 'group'} {quoted(behind.group)} in "
        f"{quoted(behind.attribute)} {verb(funnel, behind.stage)} less often "
        f"than {quoted(ahead.group)}"
    )


def verb(funnel: Funnel, stage: str) -> str:
    return stage_words(funnel)[stage].verb


def place(stage: str) -> str:
    return "overall" if stage == "overall" else f"at stage {stage}"


def p_equals(p: float) -> str:
    text = p_text(p)
    return f"p {text[0]} {text[1:]}" if text.startswith("<") else f"p = {text}"


def standing(gap: Gap) -> str:
    side = "under four-fifths" if gap.is_under_four_fifths else "not under four-fifths"
    link = "and" if gap.is_under_four_fifths else "but it is"
    if gap.is_significant:
        return f"That is {side}, {link} statistically significant."
    if gap.is_significant_alone:
        return (
            f"That is {side}, {link} statistically significant by itself "
            f"({p_equals(gap.p_value)}), though not after our correction for "
            f"{gap.comparisons:,} comparisons."
        )
    if isinstance(gap.behind.reached, int):
        return f"That is {side}, but could be chance ({p_equals(gap.p_value)})."
    return f"That is {side}, as estimated."


def _rate(row: Any) -> str:
    counts = f" ({row.passed:,} of {row.reached:,})" if isinstance(row.reached, int) else ""
    return rate_text(row.rate) + counts


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
