"""A table, checked against a funnel and encoded once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import MAX_GROUPS, MAX_LEVELS, MAX_ROWS, listed, quoted, warn
from ..funnel import Funnel
from ..tables.cells import (
    Column,
    Dialect,
    Labels,
    find_columns,
    holds_numbers,
    may_be_missing,
    refuse,
)
from .encoding import Encoding, encode_features

SMALL_GROUP = 30


@dataclass(frozen=True)
class Log:
    """One row per applicant. `depth` counts the stages passed, so `depth >= t` reached stage t."""

    funnel: Funnel
    table: pd.DataFrame  # that it was encoded from
    values: np.ndarray
    encoding: Encoding
    depth: np.ndarray
    outcome: np.ndarray  # NaN unless a completer's outcome is known
    group: Labels
    control: Labels
    known_propensities: tuple[np.ndarray | None, ...]
    missing: dict[str, int]  # per column, the values that should have been seen

    @property
    def stages(self) -> int:
        return len(self.funnel.stages)

    @property
    def labelled(self) -> np.ndarray:
        return ~np.isnan(self.outcome)


def as_log(table: pd.DataFrame | Log, funnel: Funnel) -> Log:
    """The table as a Log. One that is encoded already is passed on."""
    return table if isinstance(table, Log) else encode(table, clean(table, funnel), funnel)


def check_funnel(funnel: object) -> None:
    if not isinstance(funnel, Funnel):
        kind = type(funnel).__name__
        raise ValueError(f"Expected a Funnel, such as Funnel.load(path), not {kind}.")


def clean(table: pd.DataFrame, funnel: Funnel, point_may_group: bool = False) -> dict[str, Column]:
    """The funnel's columns as numbers and labels, or a ValueError if they cannot be right."""
    check_funnel(funnel)
    table = as_frame(table)
    raw = find_columns(table, funnel.columns)
    if not 0 < len(table) <= MAX_ROWS:
        raise ValueError(f"The log has {len(table):,} rows; it needs from 1 to {MAX_ROWS:,}.")
    labelled = {*funnel.categorical, *funnel.group_columns, funnel.control}
    numeric = [
        name
        for name in funnel.feature_columns
        if name not in funnel.categorical and holds_numbers(raw[name], funnel.missing)
    ]
    unlabelled = [raw[name] for name in [*numeric, *funnel.answer_columns] if name not in labelled]
    dialect = Dialect.of(raw.values(), unlabelled, funnel.missing, funnel.decimal, point_may_group)

    columns: dict[str, Column] = {}
    for name in funnel.columns:
        if name in numeric:
            advice = ' If it holds categories, list it in "categorical".'
            columns[name] = dialect.numbers(raw[name], advice)
        elif name not in funnel.answer_columns:
            columns[name] = _levels(raw[name], dialect, name in funnel.categorical)

    reached = np.ones(len(table), dtype=bool)
    for stage in funnel.stages:
        column = raw[stage.passed]
        passed = dialect.answers(column, stage.pass_value, "pass_value", reached)
        refuse(column, ~reached & (passed == 1), "passed after a rejection at an earlier stage.")
        refuse(column, reached & np.isnan(passed), "reached this stage, but has no decision.")
        columns[stage.passed] = np.where(reached, passed, np.nan)
        if stage.propensity:
            chance = dialect.numbers(raw[stage.propensity])
            outside = reached & ~((chance >= 0) & (chance <= 1)) | (passed == 1) & (chance == 0)
            refuse(
                raw[stage.propensity], outside, "a propensity must be in (0, 1], or 0 if rejected."
            )
            columns[stage.propensity] = chance
        reached = passed == 1
        if not reached.any():
            raise ValueError(
                f"Column {quoted(stage.passed)}: nobody passed, so no outcome is known."
            )

    outcome = dialect.answers(raw[funnel.outcome], funnel.good_outcome, "good_outcome", reached)
    if np.isnan(outcome[reached]).all():
        raise ValueError(f"Column {quoted(funnel.outcome)} has no outcomes for those who passed.")
    columns[funnel.outcome] = outcome
    return columns


def _levels(column: pd.Series, dialect: Dialect, literal: bool) -> Labels:
    # Counting comes first, so that a million IDs are refused without being read.
    count = len(column.unique())
    if count <= 10 * MAX_LEVELS:
        labels = dialect.labels(column, literal)
        count = len(labels.names)
        if count <= MAX_LEVELS and (count <= SMALL_GROUP or 2 * count <= (labels.codes >= 0).sum()):
            return labels
    raise ValueError(
        f"Column {quoted(column.name)} has {count:,} different labels in {len(column):,} rows. "
        f"The limit is {MAX_LEVELS} levels, and two rows a level. Is it an ID?"
    )


def encode(table: pd.DataFrame, columns: dict[str, Column], funnel: Funnel) -> Log:
    """The table's clean columns as a Log, with a warning for whatever weakens it."""
    depth = np.sum([columns[stage.passed] == 1 for stage in funnel.stages], axis=0)
    completed = depth == len(funnel.stages)
    group = _intersections(columns, funnel)
    values, encoding = encode_features(columns, funnel, depth)
    control = Labels(np.zeros(len(depth), dtype=np.int64), ("",))
    if funnel.control:
        control = _as_labels(columns[funnel.control], funnel.control)

    expected = {name: depth >= t for t, s in enumerate(funnel.stages) for name in s.features}
    expected |= {name: depth >= 0 for name in [*funnel.group_columns, funnel.control] if name}
    expected[funnel.outcome] = completed
    counts = {name: int((_blank(columns[name]) & rows).sum()) for name, rows in expected.items()}
    missing = {name: count for name, count in counts.items() if count}
    if missing:
        report = ", ".join(f"{count:,} in {quoted(name)}" for name, count in missing.items())
        warn(
            f"Values are missing where they should have been seen: {report}. No row is dropped. "
            'If a word such as NA is a real label there, list its column in "categorical".'
        )
    outcome = np.asarray(columns[funnel.outcome])
    if stray := int((~np.isnan(outcome) & ~completed).sum()):
        warn(
            f"Column {quoted(funnel.outcome)} has a value for {stray:,} applicants who did not "
            "pass every stage. Only the outcomes of completers are used."
        )
    known = tuple(
        np.asarray(columns[s.propensity]) if s.propensity else None for s in funnel.stages
    )
    outcome = np.where(completed, outcome, np.nan)
    return Log(funnel, table, values, encoding, depth, outcome, group, control, known, missing)


def _blank(column: Column) -> np.ndarray:
    return column.codes < 0 if isinstance(column, Labels) else np.isnan(column)


def _as_labels(column: Column, name: str) -> Labels:
    """A group or the control that doubles as a numeric feature is still a set of labels."""
    if isinstance(column, Labels):
        return column
    return _levels(pd.Series(column, name=name), Dialect(frozenset()), literal=False)


def _intersections(columns: dict[str, Column], funnel: Funnel) -> Labels:
    """One label for each combination of the group columns that occurs."""
    parts = [_as_labels(columns[name], name) for name in funnel.group_columns]
    group = parts[0]
    for part in parts[1:]:
        known = (group.codes >= 0) & (part.codes >= 0)
        size = len(part.names)
        pairs, inverse = np.unique((group.codes * size + part.codes)[known], return_inverse=True)
        codes = np.full(len(known), -1)
        codes[known] = inverse
        group = Labels(
            codes, tuple(f"{group.names[p // size]} & {part.names[p % size]}" for p in pairs)
        )
    where = f"Column {listed(funnel.group_columns)}"
    if len(group.names) < 2:
        found = f"only one group, {quoted(group.names[0])}" if group.names else "no group"
        raise ValueError(f"{where} holds {found}. Fairness compares at least two.")
    if len(group.names) > MAX_GROUPS:
        raise ValueError(f"{where} makes {len(group.names):,} groups; the limit is {MAX_GROUPS}.")
    for name, part in zip(funnel.group_columns, parts, strict=True):
        doubtful = [label for label in part.names if may_be_missing(label)]
        if doubtful and name not in funnel.categorical:
            warn(
                f"Column {quoted(name)}: {listed(doubtful)} is taken as a group. If it means no "
                'answer, list it in "missing". If not, list the column in "categorical".'
            )
    sizes = np.bincount(group.codes + 1)[1:]
    if small := [name for name, n in zip(group.names, sizes, strict=True) if n < SMALL_GROUP]:
        warn(f"Group {listed(small)}: under {SMALL_GROUP} applicants, too small to measure well.")
    return group
