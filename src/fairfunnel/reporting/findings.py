"""An impact table in plain sentences, which the command, the report and `impact` share."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..audits.comparisons import FOUR_FIFTHS, SIGNIFICANT
from ..audits.gaps import Gap, find_gaps
from ..audits.impact import Impact, distinct, is_compared
from ..errors import counted, listed, quoted
from ..funnel import Funnel
from .formats import ratio_text
from .gap_sentences import by_group, details_of, group_of, headline, place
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
    elif others := len(by_group([gap for gap in gaps if gap.is_significant])[1:]):
        verdict.append(f"The findings have significant gaps for {counted(others, 'more group')}.")
    details = details_of([gap for gap in gaps if gap.is_significant_alone], funnel)
    if impact.by is not None:
        within = find_gaps(impact, impact.by_level)
        verdict += pooled_verdict(impact, named, within, funnel)
        details += level_findings(impact, gaps, within, funnel)
    for sentence, puts_a_group_under in _other_highest_groups(impact):
        (details if named or not puts_a_group_under else verdict).append(sentence)
    details += _uncertain([gap for gap in gaps if not gap.is_significant_alone], gaps, funnel)
    return Findings(" ".join(verdict), details, _TERMS + _TESTS if impact.is_counted else _TERMS)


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
    if not impact.is_counted:
        opening = "These rates are estimates, and are not tested."
        return opening if len(under) else f"{opening} They put no ratio under four-fifths."
    opening = "No gap is statistically significant"
    if any(gap.is_significant_alone for gap in gaps):
        opening += " after our correction for many comparisons"
    if under.empty and not any(gap.is_under_four_fifths for gap in gaps):
        return f"{opening}, and no ratio is under four-fifths."
    if (under.p_value < SIGNIFICANT).any():
        return f"{opening}."
    return f"{opening}. Each ratio under four-fifths rests on too few people to rule out chance."


def _uncertain(gaps: Sequence[Gap], everything: Sequence[Gap], funnel: Funnel) -> list[str]:
    """Ratios under four-fifths that could be chance, for the groups that have no other finding."""
    reported = {group_of(gap) for gap in everything if gap.is_significant_alone}
    gaps = [gap for gap in gaps if group_of(gap) not in reported]
    large = [gap for gap in gaps if not gap.is_too_small_to_judge]
    sentences = details_of(large, funnel)
    reported = set(map(group_of, large))
    if small := [
        own[0].subject.group for own in by_group(gaps) if group_of(own[0]) not in reported
    ]:
        sentences.append(f"There are too few people to judge the gaps of {listed(small, 8)}.")
    return sentences


def _other_highest_groups(impact: Impact) -> Iterator[tuple[str, bool]]:
    """Where a declared reference is not the highest, and whether that hides a low ratio."""
    table = distinct(impact.table).dropna(subset=["reference_group", "highest_group"])
    for attribute, rows in table[table.attribute.isin(impact.declared)].groupby(
        "attribute", sort=False
    ):
        cases = []
        for stage, peers in rows.groupby("stage"):
            rates = peers.set_index("group").rate
            highest, reference = peers.highest_group.iloc[0], peers.reference_group.iloc[0]
            if rates[highest] > rates[reference]:
                ratios = rates / rates[highest]
                is_hidden = (ratios < FOUR_FIFTHS) & (rates >= FOUR_FIFTHS * rates[reference])
                cases.append((bool(is_hidden.any()), stage, highest, ratios[ratios < FOUR_FIFTHS]))
        if cases:
            hides, stage, highest, under = max(cases, key=lambda case: case[:2])
            result = "no group is under four-fifths"
            if len(under):
                names, lowest = listed(under.sort_values().index), ratio_text(under.min())
                result = f"the ratio is under four-fifths for {names}, down to {lowest}"
            yield (
                "The four-fifths rule compares with the highest group, and not with the reference. "
                f"In {quoted(attribute)} that is {quoted(highest)} {place(stage)}. "
                f"Against it, {result}.",
                hides,
            )
