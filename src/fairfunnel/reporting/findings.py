"""An impact table in plain sentences, which the command, the report and `impact` share."""

from collections.abc import Sequence
from typing import NamedTuple

from funnelbench._messages import counted, listed, quoted

from ..audits.comparisons import FOUR_FIFTHS, SIGNIFICANT
from ..audits.gaps import Gap, find_gaps, gaps_to_the_highest
from ..audits.impact import Impact, is_compared
from ..funnel import Funnel
from .formats import ratio_text
from .gap_sentences import by_group, details_of, group_of, headline, place, standing
from .level_findings import level_findings, pooled_verdict

_TERMS = (
    "Passing is taken to be the favourable result. A ratio is one rate over the other, and a "
    "shortfall is how many more people would have passed at the higher rate."
)
_TESTS = (
    ' "Statistically significant" means a p-value under 0.05, after our correction for all the '
    "comparisons within that column. It does not say what caused a gap."
)


class Findings(NamedTuple):
    verdict: str
    details: list[str]  # the most important first
    terms: str

    def as_list(self) -> list[str]:
        return [self.verdict, *self.details, self.terms]


def findings(impact: Impact, funnel: Funnel) -> Findings:
    gaps = find_gaps(impact, impact.table)
    named = _named_in_the_verdict(gaps, impact.is_counted)
    verdict = [headline(gap, funnel) for gap in named]
    if not any(gap.is_significant_alone for gap in named):
        verdict.insert(0, _without_a_significant_gap(impact, gaps))
    verdict += _other_significant_gaps([gap for gap in gaps if gap.is_significant])
    details = details_of([gap for gap in gaps if gap.is_significant_alone], funnel)
    known = {group_of(gap)[:3] for gap in gaps if gap.is_under_four_fifths and gap.is_significant}
    for against_highest in gaps_to_the_highest(impact):
        worst = against_highest[0]
        is_news = ("", worst.behind.attribute, worst.behind.group) not in known
        matters = worst.is_under_four_fifths and (worst.is_significant or not named)
        is_urgent = is_news and matters and not worst.is_intersection
        (verdict if is_urgent else details).append(_against_the_highest(against_highest))
    if impact.by is not None:
        within = find_gaps(impact, impact.by_level)
        verdict += pooled_verdict(impact, named, within, funnel)
        details += level_findings(impact, gaps, within, funnel)
    details += _uncertain([gap for gap in gaps if not gap.is_significant_alone], gaps, funnel)
    return Findings(" ".join(verdict), details, _TERMS + _TESTS if impact.is_counted else _TERMS)


def _other_significant_gaps(significant: Sequence[Gap]) -> list[str]:
    """The first is named already, but a smaller group may have a lower ratio."""
    others = len(by_group(significant)) - 1
    if others < 1:
        return []
    sentences = [f"The findings have significant gaps for {counted(others, 'more group')}."]
    lowest = min(significant, key=lambda gap: gap.ratio)
    if lowest.is_under_four_fifths and group_of(lowest) != group_of(significant[0]):
        sentences.append(
            f"The lowest of their ratios is {ratio_text(lowest.ratio)}, for "
            f"{quoted(lowest.behind.group)} against {quoted(lowest.ahead.group)}."
        )
    return sentences


def _named_in_the_verdict(gaps: Sequence[Gap], is_counted: bool) -> list[Gap]:
    """The worst significant gap, and a worse one that only the correction hides."""
    if not is_counted:
        return [gap for gap in gaps if not gap.is_too_small_to_judge][:1]
    named = [gap for gap in gaps if gap.is_significant][:1]
    under = [gap for gap in gaps if gap.is_significant_alone and gap.is_under_four_fifths]
    under = [gap for gap in under if not gap.is_lead] or under
    under = [gap for gap in under if not gap.is_intersection] or under
    if under:
        for worst in (max(under, key=lambda g: g.shortfall), min(under, key=lambda g: g.ratio)):
            is_new = all(
                group_of(worst) != group_of(gap) or not gap.is_under_four_fifths for gap in named
            )
            if not worst.is_significant and is_new:
                return [*named, worst]
    return named


def _without_a_significant_gap(impact: Impact, gaps: Sequence[Gap]) -> str:
    table = impact.table
    if not is_compared(table).any():
        return "No two groups can be compared."
    under = table[(table.ratio < FOUR_FIFTHS) | (table.ratio * FOUR_FIFTHS > 1)]
    is_all_clear = under.empty and not any(gap.is_under_four_fifths for gap in gaps)
    to_reference = " to the reference" if impact.declared else ""
    ratio = f"ratio{to_reference}"
    if not impact.is_counted:
        opening = "These rates are estimates, and are not tested."
        return f"{opening} They put no {ratio} under four-fifths." if is_all_clear else opening
    opening = f"No gap{to_reference} is statistically significant"
    if any(gap.is_significant_alone for gap in gaps):
        opening += " after our correction for many comparisons"
    if is_all_clear:
        return f"{opening}, and no {ratio} is under four-fifths."
    if (under.p_value < SIGNIFICANT).any():
        return f"{opening}."
    return f"{opening}. Each {ratio} under four-fifths rests on too few people to be sure."


def _uncertain(gaps: Sequence[Gap], everything: Sequence[Gap], funnel: Funnel) -> list[str]:
    """Ratios under four-fifths that could be chance, for the groups that have no other finding."""
    reported = {group_of(gap) for gap in everything if gap.is_significant_alone}
    gaps = [gap for gap in gaps if group_of(gap) not in reported]
    large = [gap for gap in gaps if not gap.is_too_small_to_judge]
    sentences = details_of(large, funnel)
    reported = set(map(group_of, large))
    if small := [own[0].behind.group for own in by_group(gaps) if group_of(own[0]) not in reported]:
        sentences.append(
            f"There are too few people to judge the gaps of {listed(dict.fromkeys(small), 8)}."
        )
    return sentences


def _against_the_highest(gaps: Sequence[Gap]) -> str:
    worst = gaps[0]
    words = (
        "The four-fifths rule compares with the highest group, and not with the reference. "
        f"In {quoted(worst.ahead.attribute)} that is {quoted(worst.ahead.group)} "
        f"{place(worst.ahead.stage)}."
    )
    under = [
        gap for gap in gaps if gap.is_under_four_fifths and gap.behind.stage == worst.behind.stage
    ]
    if not under:
        return f"{words} Against it, no group is under four-fifths."
    words += f" Against it, {quoted(worst.behind.group)} has a ratio of {ratio_text(worst.ratio)}."
    words += f" {standing(worst)}"
    if others := [gap.behind.group for gap in under[1:]]:
        words += f" Also under four-fifths: {listed(others)}."
    return words
