"""A policy applied to applicants, one stage at a time."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .errors import counted, listed, quoted, warn
from .numerics import whole_counts
from .tables.cells import Column, Dialect, Labels, fold, refuse
from .tables.frames import find_columns

MISSING = "(missing)"
_REASONS = 3


class Card(NamedTuple):
    """One stage's rule, by column."""

    points: dict[str, dict[str | None, float]]  # for each folded level, or per unit under None
    offset: float
    min_rate: float
    max_rate: float


class Scorecard(NamedTuple):
    """A policy in the form that a table's columns can be looked up in."""

    stages: Sequence[Card]
    means: Mapping[str, float]
    missing: Sequence[str]
    decimal: str | None


class _Batch(NamedTuple):
    """The applicants' features as the policy reads them."""

    policy: Scorecard
    columns: dict[str, Column]
    ready: np.ndarray  # stage, row: whether the stage's features have come in

    def terms(self, rule: Card) -> Iterator[tuple[str, np.ndarray]]:
        """Each column's part of the rule's score."""
        for name, weights in rule.points.items():
            column = self.columns[name]
            if isinstance(column, Labels):
                points = [weights.get(fold(label), 0.0) for label in (*column.names, MISSING)]
                yield name, np.array(points)[column.codes]
            else:
                mean = self.policy.means.get(name, 0.0)
                stand_in = weights[None] * mean + weights.get(MISSING, 0.0)
                yield name, np.where(np.isnan(column), stand_in, weights[None] * column)

    def scores(self, rule: Card) -> np.ndarray:
        start = np.full(self.ready.shape[1], rule.offset)
        return sum((term for _, term in self.terms(rule)), start)


def feature_columns(policy: Scorecard) -> dict[str, int]:
    """The stage at which the policy first reads each column."""
    first: dict[str, int] = {}
    for t, rule in enumerate(policy.stages):
        for name in rule.points:
            first.setdefault(name, t)
    return first


def _read(
    policy: Scorecard, table: pd.DataFrame, blanks_are: str, point_may_group: bool = False
) -> _Batch:
    """Read the policy's columns.

    A stage with nothing but blanks is "pending", is "missing", or is missing only if the policy
    has "learned" what that means. Pending stages need no columns yet.
    """
    partial = blanks_are == "pending"
    stage_of = feature_columns(policy)
    raw = find_columns(table, stage_of, optional=stage_of)
    last = max((stage_of[name] for name in raw), default=0) if partial else len(policy.stages)
    find_columns(table, [name for name, t in stage_of.items() if t <= last])
    levels: dict[str, set[str | None]] = {name: set() for name in stage_of}
    for rule in policy.stages:
        for name, weights in rule.points.items():
            levels[name] |= weights.keys()
    numeric = [raw[name] for name in raw if None in levels[name]]
    dialect = Dialect.of(numeric, numeric, policy.missing, policy.decimal, point_may_group)

    columns: dict[str, Column] = {}
    blanks = {}
    for name in stage_of:
        cells = raw.get(name, pd.Series(np.nan, index=table.index, name=name))
        if None in levels[name]:
            columns[name] = numbers = dialect.numbers(cells)
            blanks[name] = np.isnan(numbers)
        else:
            known = {level for level in levels[name] if level}
            columns[name] = labels = dialect.labels(cells, known=known)
            blanks[name] = labels.codes < 0
            counts = np.bincount(labels.codes + 1, minlength=len(labels.names) + 1)[1:]
            warn_of_new_levels(name, dict(zip(labels.names, counts, strict=True)), known)

    # A stage has its features once any of them, or any later one, is filled in.
    ready = np.ones((len(policy.stages), len(table)), dtype=bool)
    for t in set(stage_of.values()):
        learned = all(MISSING in levels[name] for name, first in stage_of.items() if first == t)
        if blanks_are == "missing" or (learned and (blanks_are == "learned" or t == 0)):
            continue
        ready[t] = ~np.all([blanks[name] for name, first in stage_of.items() if first >= t], axis=0)
    for name, t in stage_of.items():
        gaps = blanks[name] & ready[t]
        if gaps.any() and None in levels[name] and name not in policy.means:
            refuse(raw[name], gaps, "missing, and the policy has no mean to stand in for it.")
        if gaps.any() and MISSING not in levels[name]:
            rows = counted(gaps.sum(), "row")
            warn(f"Column {quoted(name)} is missing in {rows}, and counts as average.")
    return _Batch(policy, columns, ready)


def warn_of_new_levels(name: str, counts: Mapping[str, int], known: Collection[str | None]) -> None:
    """`counts` has the rows at each of a column's levels, and `known` the policy's, folded."""
    if new := [level for level in counts if fold(level) not in known]:
        warn(
            f"Column {quoted(name)} has levels that the policy has never seen: {listed(new)}. They "
            "add 0 to the score, like the average applicant, in "
            f"{counted(sum(counts[level] for level in new), 'row')}."
        )


def passes_every_rule(policy: Scorecard, table: pd.DataFrame) -> np.ndarray:
    batch = _read(policy, table, "learned")
    passes = [batch.scores(rule) > 0 for rule in policy.stages]
    return (np.all(passes, axis=0) & batch.ready.all(axis=0)).astype(int)


def decide(
    policy: Scorecard,
    table: pd.DataFrame,
    rank: bool,
    complete: bool,
    point_may_group: bool = False,
) -> pd.DataFrame:
    """Each applicant's `decision`, `stage`, `score` and `reasons`."""
    batch = _read(policy, table, "missing" if complete else "pending", point_may_group)
    n = len(table)
    decision, reasons = np.full(n, "selected", dtype=object), np.full(n, "", dtype=object)
    stage, score = np.ones(n, dtype=int), np.full(n, np.nan)
    running = np.ones(n, dtype=bool)
    for t, rule in enumerate(policy.stages):
        scored, scores = running & batch.ready[t], batch.scores(rule)
        passed, failed = scored & (scores > 0), scored & (scores <= 0)
        if rank:
            outstanding = int((decision == "waiting").sum() + (running & ~scored).sum())
            passed, failed = _ranked(scores, scored, outstanding, *_places(policy, t, n))
        stage[running] = t + 1
        score[scored], reasons[scored] = scores[scored], _reasons(batch, rule, scored, failed)
        decision[failed], decision[running & ~passed & ~failed] = "rejected", "waiting"
        running = passed
    return pd.DataFrame({"decision": decision, "stage": stage, "score": score, "reasons": reasons})


def beside(table: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    """The table with more columns, under names that it does not use."""
    prefix = ""
    while {prefix + name for name in added} & set(map(fold, table.columns)):
        prefix += "policy_"  # the input's own columns are never replaced
    return table.assign(**{prefix + name: values.to_numpy() for name, values in added.items()})


def _places(policy: Scorecard, t: int, n: int) -> tuple[int, int]:
    """The fewest and the most of n applicants that stage t may pass."""
    lowest = max(rule.min_rate for rule in policy.stages[t:])
    fewest, most = whole_counts(lowest, policy.stages[t].max_rate, n)
    if fewest > most:
        raise ValueError(
            f"No whole number out of {n} applicants is within the rates of stage {t + 1}. "
            "Use a larger batch, or apply the policy without ranking."
        )
    return fewest, most


def _ranked(
    scores: np.ndarray, scored: np.ndarray, outstanding: int, fewest: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Who passes and who fails, however the `outstanding` applicants turn out to score.

    The rule's own cut-off stands unless the rates move it. Ties go to the earlier row.
    """
    place = np.empty(len(scores), dtype=int)
    place[np.argsort(np.where(scored, -scores, np.inf), kind="stable")] = np.arange(len(scores)) + 1
    last_place = np.where(scores > 0, most, fewest)
    return scored & (place + outstanding <= last_place), scored & (place > last_place)


def _reasons(batch: _Batch, rule: Card, rows: np.ndarray, failed: np.ndarray) -> list[str]:
    """The columns that moved each score furthest from the average: down, for those who failed."""
    weights = rule.points
    moves = np.zeros((rows.sum(), len(weights)))
    for j, (name, term) in enumerate(batch.terms(rule)):
        moves[:, j] = term[rows] - weights[name].get(None, 0.0) * batch.policy.means.get(name, 0.0)
    moves[failed[rows]] = np.minimum(moves[failed[rows]], 0)
    names = list(weights)
    largest = np.argsort(-np.abs(moves), axis=1, kind="stable")[:, :_REASONS]
    return [
        "; ".join(f"{names[j]} ({move[j]:+.2f})" for j in top if move[j])
        for move, top in zip(moves.tolist(), largest.tolist(), strict=True)
    ]
