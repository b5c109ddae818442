"""Who is affected, and at which stage: each group's counts, rate and impact ratio."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import quoted, warn
from ..estimation.bounds import group_bounds
from ..estimation.estimates import Estimator, Selection
from ..estimation.intervals import share_limits
from ..estimation.shares import Partition
from ..funnel import NOTIONS
from ..logs.columns import levels
from ..logs.records import Records
from ..policies.rules import MISSING
from ..tables.cells import Dialect, Labels
from ..tables.frames import find_columns
from ..tables.matching import find_name
from .comparisons import pairs, with_ratios

QUALIFIED = ["qualified_rate", "qualified_low", "qualified_high"]
_COLUMNS = ["attribute", "group", "stage", "reached", "passed", "rate", "ratio", "low", "high"]
_COLUMNS += ["p_value", *QUALIFIED, "p_adjusted", "shortfall"]


def impact_tables(
    log: Records, estimates: tuple[Estimator, Selection] | None, by: str | None, confidence: float
) -> list[pd.DataFrame]:
    """The table for all applicants, then any for the levels of `by`."""
    tables = [_table(log, estimates, None, confidence)]
    if by is not None:
        tables.append(_table(log, estimates, by, confidence))
    return tables


def _table(
    log: Records, estimates: tuple[Estimator, Selection] | None, by: str | None, confidence: float
) -> pd.DataFrame:
    tail, parts = (1 - confidence) / 2, _parts(log, by)
    attributes = log.attributes | {" & ".join(log.attributes): log.group}
    tables = []
    for attribute, labels in attributes.items():
        names = [*labels.names, MISSING]
        member, count = (
            parts.codes * len(names) + labels.codes % len(names),
            len(parts.names) * len(names),
        )
        keys = pd.MultiIndex.from_product([parts.names, names], names=["part", "group"])
        keys = keys.to_frame(index=False).assign(attribute=attribute, place=range(count))
        keys["applicants"] = np.bincount(member, log.counts, count)
        for stage, figures in _stages(log, estimates, Partition(member, count), tail).items():
            rows = keys.assign(stage=stage, **figures)[keys.applicants > 0]
            tables += [with_ratios(part) for _, part in rows.groupby("part", sort=False)]
    table = pd.concat(tables)
    order = table.attribute.map(list(attributes).index), table.part.map(parts.names.index)
    table = table.iloc[np.lexsort((table.place, *order))].reset_index(drop=True)
    table = table.reindex(columns=["part", *_COLUMNS])
    table["p_adjusted"] = np.minimum(table.p_value * pairs(table), 1)
    if by is None:
        return table.drop(columns="part")
    return table.rename(columns={"part": f"by_{by}" if by in _COLUMNS else by})


def _parts(log: Records, by: str | None) -> Labels:
    """Each applicant's level of `by`. Where their events differ, the earliest stage's counts."""
    if by is None:
        return Labels(np.zeros(len(log.depth), dtype=int), ("",))
    if not isinstance(by, str):
        raise ValueError(f'"by" must name a column, not {quoted(by)}.')
    known = log.attributes | ({log.funnel.control: log.control} if log.funnel.control else {})
    if name := find_name(by, known):  # as the funnel reads it, in bands if it has any
        codes, names = known[name]
        return Labels(codes % (len(names) + 1), (*names, MISSING))
    source, dialect = log.source, Dialect.of([], [], log.funnel.missing)
    applicants, column = source.applicants, find_columns(source.table, [by])[by]
    codes, names = levels(column, dialect, counts=applicants.counts[applicants.of_row])
    depth = np.where(codes < 0, np.nan, source.row_depth)
    earliest = np.where(depth == applicants.lowest(depth)[applicants.of_row], codes, np.nan)
    first, last = applicants.lowest(earliest), applicants.highest(earliest)
    if torn := (first < last).sum():
        warn(
            f"Column {quoted(by)} differs within the earliest stage of {torn:,} applicants, who "
            "count under the value that sorts first."
        )
    return Labels(np.nan_to_num(first, nan=len(names)).astype(int)[log.entry], (*names, MISSING))


def _stages(
    log: Records, estimates: tuple[Estimator, Selection] | None, groups: Partition, tail: float
) -> dict[str, dict[str, Any]]:
    """For each stage and overall, every group's figures."""
    # Each is a share that passes some stage, among those who passed an earlier one or applied.
    spans = {str(t + 1): (t, t - 1 if t else None) for t in range(log.stages)}
    spans["overall"] = log.stages - 1, None
    if estimates and estimates[1].policies:
        stages = _estimated(*estimates, groups, spans, tail)
    else:
        stages = {name: _counted(log, groups, *span, tail) for name, span in spans.items()}
    if estimates and log.funnel.shows_the_qualified:
        estimator = estimates[0].regrouped(groups, NOTIONS["equal_opportunity"])
        figures = _with_limits(estimator, estimates[1], -1, None, tail)
        stages["overall"] |= dict(zip(QUALIFIED, figures, strict=True))
    return stages


def _counted(
    log: Records, groups: Partition, t: int, among: int | None, tail: float
) -> dict[str, Any]:
    passed, reached = (
        groups.sums(log.counts * who).astype(int) for who in log.passed_and_decided(t, among)
    )
    floor, ceiling = share_limits(passed / np.maximum(reached, 1), reached, tail, exact=True)
    return {"reached": reached, "passed": passed, "floor": floor, "ceiling": ceiling}


def _estimated(
    estimator: Estimator,
    chosen: Selection,
    groups: Partition,
    spans: dict[str, tuple[int, int | None]],
    tail: float,
) -> dict[str, dict[str, Any]]:
    estimator = estimator.regrouped(groups, NOTIONS["demographic_parity"])
    applied, stages = groups.sums(estimator.log.counts), {}
    shares = [estimator.group_shares(chosen, t).estimate for t in range(estimator.log.stages)]
    # No stage can pass more than the one before it.
    passed = (applied * np.maximum.accumulate(shares[::-1])[::-1]).round(6)
    for name, (t, among) in spans.items():
        reached = applied if among is None else passed[among]
        rate = passed[t] / np.maximum(reached, 1e-9)
        _, low, high = _with_limits(estimator, chosen, t, among, tail)
        limits = {"floor": np.minimum(low, rate), "ceiling": np.maximum(high, rate)}
        stages[name] = {"reached": reached, "passed": passed[t]} | limits
    return stages


def _with_limits(
    estimator: Estimator, chosen: Selection, t: int, among: int | None, tail: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    estimate, robust = estimator.group_shares(chosen, t, among)
    bounds = np.array(group_bounds(estimator, chosen, robust, 1.0, t))
    low, high = share_limits(bounds, robust.effective_size, tail)
    return estimate, np.minimum(low[0], estimate), np.maximum(high[1], estimate)
