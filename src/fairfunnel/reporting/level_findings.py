"""What the levels of `by` add to the findings: the pooled comparison, and each level's own gaps."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import pandas as pd

from funnelbench._messages import counted, listed, quoted

from ..audits.comparisons import SIGNIFICANT, Pooled
from ..audits.gaps import Gap, find_reversals
from ..audits.impact import Impact, comparisons, distinct, is_compared
from ..funnel import Funnel
from .formats import ratio_text, span_text
from .gap_sentences import MOST_GAPS, details_of, p_equals, verb

_NO_EXCUSE = "The levels are no excuse if they are themselves the result of unfair treatment."


def pooled_verdict(
    impact: Impact, named: Sequence[Gap], within: Sequence[Gap], funnel: Funnel
) -> list[str]:
    """Whether the leading gap remains within the levels, or the levels hold one of their own."""
    opening = f"Within the levels of {quoted(impact.by)}"
    if named:
        gap = named[0]
        pooled = impact.pool(
            gap.behind.attribute, gap.behind.stage, gap.behind.group, gap.ahead.group
        )
        subject = f"the gap of {quoted(gap.behind.group)}"
        sentences = [f"{opening}, {subject} {_fate(gap, pooled)}.", _NO_EXCUSE]
        return sentences if gap.is_under_four_fifths else sentences + _worst_level(impact, within)
    if len(hidden := _significant_when_pooled(impact)):
        sentences = [_pooled_gap(impact, next(hidden.itertuples()), funnel)]
    elif impact.is_counted:
        sentences = [f"{opening} taken together, no gap is statistically significant."]
    else:
        return []
    return sentences + _worst_level(impact, within)


def _worst_level(impact: Impact, within: Sequence[Gap]) -> list[str]:
    significant = [gap for gap in within if gap.is_significant]
    if not significant:
        return []
    worst = min(significant, key=lambda gap: gap.ratio)
    return [
        f"Where {quoted(impact.by)} is {quoted(worst.behind.level)}, {quoted(worst.behind.group)} "
        f"has a statistically significant ratio of {ratio_text(worst.ratio)} against "
        f"{quoted(worst.ahead.group)}."
    ]


def _fate(gap: Gap, pooled: Pooled) -> str:
    if pd.isna(pooled.p_value):
        if pd.isna(pooled.ratio):
            return "cannot be measured, since the two groups share no level with a pass"
        return f"is estimated at a pooled ratio of {ratio_text(pooled.ratio)}"
    if pooled.p_value < SIGNIFICANT:
        fate = "remains" if pooled.ratio < 1 else "is reversed"
    elif pooled.low > gap.ratio:
        change = "is smaller" if pooled.ratio < 1 - 1e-9 else "disappears"
        fate = f"{change}, and is no longer statistically significant"
    else:
        fate = "is not statistically significant, though it may be as large as in total"
    return f"{fate}: {_pooled_figures(pooled)}"


def _pooled_figures(pooled: Pooled) -> str:
    ratio = "undefined" if pd.isna(pooled.ratio) else ratio_text(pooled.ratio)
    span = "" if pd.isna(pooled.low) else f"{span_text(pooled.low, pooled.high)}, "
    return f"the pooled ratio is {ratio} ({span}{p_equals(pooled.p_value)})"


def _significant_when_pooled(impact: Impact) -> pd.DataFrame:
    """After the same correction as in the table for all applicants, with the lowest p first."""
    counts = {
        attribute: comparisons(rows, attribute in impact.declared)
        for attribute, rows in impact.table.groupby("attribute")
    }
    pooled = distinct(impact.pooled)
    adjusted = pooled.p_value * pooled.attribute.map(counts).astype(float)
    return pooled[adjusted < SIGNIFICANT].sort_values("p_value", kind="stable")


def _pooled_gap(impact: Impact, row: Any, funnel: Funnel) -> str:
    return (
        f"Within the levels of {quoted(impact.by)}, the group {quoted(row.group)} in "
        f"{quoted(row.attribute)} {verb(funnel, row.stage)} {'less' if row.ratio < 1 else 'more'} "
        f"often than {quoted(row.reference_group)}: {_pooled_figures(row)}. "
        "That is statistically significant."
    )


def level_findings(
    impact: Impact, whole: list[Gap], within: list[Gap], funnel: Funnel
) -> list[str]:
    by = quoted(impact.by)
    sentences = [
        f"Levels of {by} point the other way from the total. In total, {quoted(behind.group)} "
        f"{verb(funnel, 'overall')} less often than {quoted(ahead)}, but more often in "
        f"{len(turned)} of {counted(levels, 'level')}: {listed(turned, 12)}."
        for behind, ahead, turned, levels in islice(
            find_reversals(impact, whole, within), MOST_GAPS
        )
    ]
    explained = {
        (gap.subject.attribute, gap.subject.group) for gap in whole if gap.is_significant_alone
    }
    if explained:  # the verdict has no room for these
        for row in _significant_when_pooled(impact).itertuples():
            if (
                row.attribute in funnel.group_columns
                and (row.attribute, row.group) not in explained
            ):
                explained.add((row.attribute, row.group))
                sentences.append(_pooled_gap(impact, row, funnel))
    shown = [gap for gap in within if gap.is_significant or not impact.is_counted]
    sentences += details_of(shown, funnel, impact.by)
    table = impact.by_level
    compared = table.level[is_compared(table)].unique()
    flagged = {gap.subject.level for gap in shown}
    if impact.is_counted and (others := [level for level in compared if level not in flagged]):
        sentences.append(
            f"Where {by} is {listed(others, 12)}, no gap is statistically significant after our "
            "correction."
        )
    rated = table[table.highest_group.notna()].groupby("level").group.nunique()
    if lacking := sorted(set(rated.index[rated > 1]) - set(compared)):
        sentences.append(
            f"Where {by} is {listed(lacking)}, the reference group is absent, so the others were "
            'not compared. Leave out "reference" to compare them.'
        )
    if rest := sorted(set(table.level) - {*compared, *lacking}):
        sentences.append(
            f"Where {by} is {listed(rest)}, no two groups can be compared, or nobody passed."
        )
    return sentences
