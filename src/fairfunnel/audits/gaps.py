"""The gaps in an impact table, in the order in which a reader should meet them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import pandas as pd

from ..logs.columns import SMALL_GROUP
from .comparisons import FOUR_FIFTHS, SIGNIFICANT, p_value
from .impact import Impact, comparisons, distinct


@dataclass(frozen=True)
class Gap:
    """Two rows of the table, for the same level, attribute and stage."""

    behind: Any
    ahead: Any
    p_value: float  # NaN for estimates
    comparisons: int  # that the correction allows for
    is_intersection: bool

    @property
    def ratio(self) -> float:
        return self.behind.rate / self.ahead.rate

    @property
    def shortfall(self) -> float:
        return self.behind.reached * (self.ahead.rate - self.behind.rate)

    @property
    def p_adjusted(self) -> float:
        return min(self.p_value * self.comparisons, 1.0)

    @property
    def is_significant(self) -> bool:
        return self.p_adjusted < SIGNIFICANT

    @property
    def is_significant_alone(self) -> bool:
        """Before the correction."""
        return self.p_value < SIGNIFICANT

    @property
    def is_under_four_fifths(self) -> bool:
        return self.ratio < FOUR_FIFTHS

    @property
    def is_lead(self) -> bool:
        """Whether it is the reference that is behind."""
        return self.behind.group == self.behind.reference_group

    @property
    def subject(self) -> Any:
        """The row that was compared with the reference."""
        return self.ahead if self.is_lead else self.behind

    @property
    def is_too_small_to_judge(self) -> bool:
        fewest = min(self.behind.reached, self.ahead.reached)
        return fewest < SMALL_GROUP and not self.is_significant_alone

    @property
    def evidence(self) -> int:
        """0 if it is significant, 1 if that is only so before the correction, and otherwise 2."""
        return 2 - self.is_significant - self.is_significant_alone

    @property
    def harm(self) -> tuple[int, bool, bool, bool, float]:
        """Sorts the worst first."""
        shortfall = round(self.shortfall, 9)
        return (
            self.evidence,
            self.is_lead,
            not self.is_under_four_fifths,
            self.is_intersection,
            -shortfall,
        )


class Reversal(NamedTuple):
    """A group that is behind another in total, but ahead of it in some levels."""

    behind: Any  # its row in the table for all applicants
    ahead: str
    levels_ahead: list[str]
    levels: int  # in which both have applicants


def find_gaps(impact: Impact, table: pd.DataFrame) -> list[Gap]:
    """Those that are under four-fifths or significant, if only before the correction.

    Worst first, and without the intersections that only repeat a gap of one of their groups.
    """
    gaps: list[Gap] = []
    for attribute, rows in table.groupby("attribute", sort=False):
        is_declared = attribute in impact.declared
        count = comparisons(rows, is_declared)
        by_stage: dict[tuple[str, str], list[Any]] = {}
        for row in distinct(rows).dropna(subset="reference_group").itertuples():
            by_stage.setdefault((row.level, row.stage), []).append(row)
        for peers in by_stage.values():
            gaps += _among(peers, count, is_declared, attribute not in impact.columns)
    gaps = [gap for gap in gaps if gap.is_significant_alone or gap.is_under_four_fifths]
    single = {_key(gap.subject): gap for gap in gaps if not gap.is_intersection}
    kept = [gap for gap in gaps if not (gap.is_intersection and _repeats(gap, single, impact))]
    return sorted(kept, key=lambda gap: gap.harm)


def _among(rows: list[Any], count: int, is_declared: bool, is_intersection: bool) -> Iterator[Gap]:
    reference = next(row for row in rows if row.group == row.reference_group)
    for row in rows:
        if row.rate > reference.rate:
            yield Gap(reference, row, row.p_value, count, is_intersection)
        elif row.rate < reference.rate:
            gap = Gap(row, reference, row.p_value, count, is_intersection)
            if row.p_adjusted >= SIGNIFICANT and not is_declared:
                # A reference of few people must not hide a gap between two larger groups.
                above = (other for other in rows if row.rate < other.rate <= reference.rate)
                largest = max(above, key=lambda other: other.reached)
                other = Gap(row, largest, p_value(row, largest), count, is_intersection)
                gap = other if other.is_significant else gap
            yield gap


def _key(row: Any) -> tuple[str, str, str, str]:
    return row.level, row.stage, row.attribute, row.group


def _repeats(gap: Gap, single: dict[tuple[str, str, str, str], Gap], impact: Impact) -> bool:
    """Whether one of its groups has such a gap, and it fares like the rest of that group."""
    row = gap.subject
    for attribute, group in impact.components[row.group].items():
        whole = single.get((row.level, row.stage, attribute, group))
        if whole is None or whole.is_lead != gap.is_lead or whole.evidence > gap.evidence:
            continue
        rest = SimpleNamespace(
            passed=whole.subject.passed - row.passed, reached=whole.subject.reached - row.reached
        )
        if not (impact.is_counted and rest.reached):
            return True
        stands_out = (row.rate > rest.passed / rest.reached) == gap.is_lead
        if not (stands_out and p_value(row, rest) * len(impact.components) < SIGNIFICANT):
            return True
    return False


def gaps_to_the_highest(impact: Impact) -> Iterator[list[Gap]]:
    """For each attribute, the gaps to the highest group where the declared reference is another.

    The worst is first. That group was picked after seeing the rates, so every pair counts.
    """
    for attribute, rows in impact.table.groupby("attribute", sort=False):
        if attribute not in impact.declared:
            continue
        gaps, count = [], comparisons(rows, is_declared=False)
        for _, stage in distinct(rows).dropna(subset="highest_group").groupby("stage"):
            peers = {row.group: row for row in stage.itertuples()}
            highest = peers[stage.highest_group.iloc[0]]
            reference = peers.get(highest.reference_group)
            if reference is not None and reference.rate >= highest.rate:
                continue
            for row in (row for row in peers.values() if row.rate < highest.rate):
                p = p_value(row, highest) if impact.is_counted else math.nan
                gaps.append(Gap(row, highest, p, count, attribute not in impact.columns))
        if gaps:
            yield sorted(
                gaps, key=lambda gap: (not gap.is_under_four_fifths, gap.evidence, gap.ratio)
            )


def find_reversals(impact: Impact, whole: list[Gap], within: list[Gap]) -> Iterator[Reversal]:
    """Pairs whose order in total is reversed for most applicants, or significantly in a level."""
    totals = impact.table[impact.table.stage == "overall"].set_index(
        ["attribute", "group"], drop=False
    )
    overall = impact.by_level[impact.by_level.stage == "overall"]
    rates = overall.pivot(index="level", columns=["attribute", "group"], values="rate")
    sizes = overall.pivot(index="level", columns=["attribute", "group"], values="reached")

    def pairs(gaps: list[Gap]) -> list[tuple[str, str, str]]:
        ends = (gap for gap in gaps if gap.behind.stage == "overall" and gap.is_significant)
        return [(gap.behind.attribute, gap.behind.group, gap.ahead.group) for gap in ends]

    turned = [(attribute, high, low) for attribute, low, high in pairs(within)]
    for pair in dict.fromkeys(pairs(whole) + turned):
        low, high = (pair[0], pair[1]), (pair[0], pair[2])
        lead = (rates[low] - rates[high]).dropna()
        applicants = (sizes[low] + sizes[high])[lead.index]
        for_most = 2 * applicants[lead > 0].sum() > applicants.sum()
        if totals.rate[low] < totals.rate[high] and (for_most or pair in turned):
            yield Reversal(totals.loc[low], pair[2], list(lead.index[lead > 0]), len(lead))
