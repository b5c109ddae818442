"""Who is affected, and at which stage: each group's counts, rate and impact ratio."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from funnelbench._messages import quoted

from ..errors import warn
from ..estimation.bounds import group_bounds
from ..estimation.estimates import Estimator, Selection
from ..estimation.intervals import share_limits
from ..estimation.shares import Partition
from ..funnel import NOTIONS
from ..logs.columns import levels
from ..logs.groups import declared_references
from ..logs.records import Records
from ..policies.rules import MISSING
from ..tables.cells import Dialect, Labels
from ..tables.frames import find_columns
from ..tables.matching import find_name
from .comparisons import Pooled, Rates, against_reference, mantel_haenszel

_MOST_LEVELS = 5_000  # of `by`
_QUALIFIED = ["qualified_rate", "qualified_low", "qualified_high"]
_COLUMNS = ["attribute", "group", "stage", "reached", "passed", "rate", "ratio", "low", "high"]
_COLUMNS += ["p_value", *_QUALIFIED, "p_adjusted", "shortfall", "reference_group", "highest_group"]


class Estimates(NamedTuple):
    estimator: Estimator
    chosen: Selection


@dataclass(frozen=True)
class Impact:
    """Each table has a column `level`, which is "" in that for all applicants."""

    table: pd.DataFrame
    by: str | None
    by_level: pd.DataFrame  # without `by`, the same as `table`
    columns: tuple[str, ...]  # the group columns. Any other attribute is their intersection.
    declared: frozenset[str]  # the attributes whose reference the user named
    components: dict[str, dict[str, str]]  # for each intersection, its group in each column
    tail: float  # of the intervals

    @property
    def is_counted(self) -> bool:
        """Whether the rates are on record. A new policy's are estimates, and have no tests."""
        return self.table.reached.dtype.kind == "i"

    def exported(self) -> pd.DataFrame:
        """The table that the user gets."""
        if self.by is None:
            return self.table.drop(columns="level")
        name = f"by_{self.by}" if self.by in _COLUMNS else self.by
        return self.by_level.rename(columns={"level": name})

    def pool(self, attribute: str, stage: str, group: str, other: str) -> Pooled:
        rows = self.by_level
        rows = rows[(rows.attribute == attribute) & (rows.stage == stage)]
        one, two = (rows[rows.group == name].set_index("level") for name in (group, other))
        one, two = one.align(two, join="inner", axis=0)
        passed, reached = (np.column_stack([one[n], two[n]]) for n in ("passed", "reached"))
        return mantel_haenszel(passed, reached, self.tail)

    @cached_property
    def pooled(self) -> pd.DataFrame:
        """Each group against the reference of the table for all applicants, across the levels."""
        table = self.table if self.by else self.table.head(0)
        compared = table[is_compared(table)]
        keys = compared[["attribute", "stage", "group", "reference_group"]]
        figures = pd.DataFrame(
            [self.pool(*key) for key in keys.to_numpy()], keys.index, Pooled._fields, dtype=float
        )
        columns = ["attribute", "group", "stage", *Pooled._fields, "reference_group"]
        return keys.join(figures)[columns].reset_index(drop=True)


def measure_impact(
    log: Records, estimates: Estimates | None, by: str | None, confidence: float
) -> Impact:
    """Without `estimates`, the table holds only what can be counted."""
    tail, components = (1 - confidence) / 2, _components(log)
    references = declared_references(log.attributes, log.funnel)
    wanted = {name: log.attributes[name].names[code] for name, code in references.items()}
    for code, name in enumerate(log.group.names):
        if components.get(name) == wanted:  # an intersection of declared references is one too
            references[" & ".join(log.attributes)] = code
    table = _table(log, estimates, _levels(log, None), references, tail)
    by_level = table if by is None else _table(log, estimates, _levels(log, by), references, tail)
    return Impact(
        table, by, by_level, tuple(log.attributes), frozenset(references), components, tail
    )


def distinct(table: pd.DataFrame) -> pd.DataFrame:
    """An impact table without its stage, if it has only one: that would say everything twice."""
    return table[table.stage == "overall"] if set(table.stage) == {"1", "overall"} else table


def is_compared(table: pd.DataFrame) -> pd.Series:
    """The rows that are compared with a reference."""
    return table.reference_group.notna() & (table.group != table.reference_group)


def comparisons(rows: pd.DataFrame, is_declared: bool) -> int:
    """How many comparisons one attribute's rows could have made, for Bonferroni's correction.

    Every pair counts unless the reference is declared, since it was picked after seeing the rates.
    """
    rows = distinct(rows)
    rows = rows[(rows.group != MISSING) & (rows.reached > 0)]
    if is_declared:
        return int(is_compared(rows).sum())
    groups = rows.groupby(["level", "stage"]).size()
    return int((groups * (groups - 1) // 2).sum())


def _components(log: Records) -> dict[str, dict[str, str]]:
    if len(log.attributes) == 1:
        return {}
    examples = pd.Series(log.group.codes).drop_duplicates()
    return {
        log.group.names[code]: {
            name: part.names[part.codes[entry]] for name, part in log.attributes.items()
        }
        for entry, code in examples[examples >= 0].items()
    }


def _table(
    log: Records,
    estimates: Estimates | None,
    levels: Labels,
    references: dict[str, int],
    tail: float,
) -> pd.DataFrame:
    tables = []
    for attribute, labels in (log.attributes | {" & ".join(log.attributes): log.group}).items():
        rows = _rows(log, estimates, levels, labels, references.get(attribute), tail)
        adjusted = np.minimum(rows.p_value * comparisons(rows, attribute in references), 1)
        tables.append(rows.assign(attribute=attribute, p_adjusted=adjusted))
    return pd.concat(tables, ignore_index=True).reindex(columns=["level", *_COLUMNS])


def _rows(
    log: Records,
    estimates: Estimates | None,
    levels: Labels,
    groups: Labels,
    reference: int | None,
    tail: float,
) -> pd.DataFrame:
    """One attribute's rows, by level, then group, then stage."""
    names = [*groups.names, MISSING]
    keys = pd.MultiIndex.from_product([levels.names, names], names=["level", "group"]).to_frame(
        False
    )
    cells = Partition(levels.codes * len(names) + groups.codes % len(names), len(keys))
    applicants, shape = cells.sums(log.counts), (len(levels.names), len(names))
    stages = []
    for stage, flat in _rates(log, estimates, cells, tail).items():
        rates = Rates(*(figure.reshape(shape) for figure in flat))
        figures = against_reference(rates, applicants.reshape(shape), reference)
        stages.append(keys.assign(stage=stage, **{n: x.ravel() for n, x in figures.items()}))
    if estimates and log.funnel.shows_the_qualified:
        estimator = estimates.estimator.regrouped(cells, NOTIONS["equal_opportunity"])
        qualified = _with_limits(estimator, estimates.chosen, -1, None, tail)
        stages[-1] = stages[-1].assign(**dict(zip(_QUALIFIED, qualified, strict=True)))
    rows = pd.concat(stage[applicants > 0] for stage in stages).sort_index(kind="stable")
    for column in ("reference_group", "highest_group"):
        rows[column] = rows[column].map(dict(enumerate(groups.names)))
    return rows


def _levels(log: Records, by: str | None) -> Labels:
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
    codes, names = levels(
        column, dialect, counts=applicants.counts[applicants.of_row], most=_MOST_LEVELS
    )
    depth = np.where(codes < 0, np.nan, source.row_depth)
    earliest = np.where(depth == applicants.lowest(depth)[applicants.of_row], codes, np.nan)
    first, last = applicants.lowest(earliest), applicants.highest(earliest)
    if torn := (first < last).sum():
        warn(
            f"Column {quoted(by)} differs within the earliest stage of {torn:,} applicants, who "
            "count under the value that sorts first."
        )
    return Labels(np.nan_to_num(first, nan=len(names)).astype(int)[log.entry], (*names, MISSING))


def _rates(
    log: Records, estimates: Estimates | None, cells: Partition, tail: float
) -> dict[str, Rates]:
    """For each stage and overall, with one entry for each cell."""
    # Each is a share that passes some stage, among those who passed an earlier one or applied.
    spans = {str(t + 1): (t, t - 1 if t else None) for t in range(log.stages)}
    spans["overall"] = log.stages - 1, None
    if estimates and estimates.chosen.policies:
        return _estimated(*estimates, cells, spans, tail)
    return {name: _counted(log, cells, *span, tail) for name, span in spans.items()}


def _counted(log: Records, cells: Partition, t: int, among: int | None, tail: float) -> Rates:
    passed, reached = (
        cells.sums(log.counts * who).astype(np.int64) for who in log.passed_and_decided(t, among)
    )
    limits = share_limits(passed / np.maximum(reached, 1), reached, tail, exact=True)
    return Rates(reached, passed, *limits)


def _estimated(
    estimator: Estimator,
    chosen: Selection,
    cells: Partition,
    spans: dict[str, tuple[int, int | None]],
    tail: float,
) -> dict[str, Rates]:
    estimator = estimator.regrouped(cells, NOTIONS["demographic_parity"])
    applied, stages = cells.sums(estimator.log.counts), {}
    shares = [estimator.group_shares(chosen, t).estimate for t in range(estimator.log.stages)]
    # No stage can pass more than the one before it.
    passed = (applied * np.maximum.accumulate(shares[::-1])[::-1]).round(6)
    for name, (t, among) in spans.items():
        reached = applied if among is None else passed[among]
        rate = passed[t] / np.maximum(reached, 1e-9)
        _, low, high = _with_limits(estimator, chosen, t, among, tail)
        stages[name] = Rates(reached, passed[t], np.minimum(low, rate), np.maximum(high, rate))
    return stages


def _with_limits(
    estimator: Estimator, chosen: Selection, t: int, among: int | None, tail: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    estimate, robust = estimator.group_shares(chosen, t, among)
    bounds = np.array(group_bounds(estimator, chosen, robust, 1.0, t))
    low, high = share_limits(bounds, robust.effective_size, tail)
    return estimate, np.minimum(low[0], estimate), np.maximum(high[1], estimate)
