"""What happened to each applicant: how far they got, and how they turned out."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import listed, quoted, warn
from ..funnel import Funnel, as_words
from ..tables.cells import Dialect, fold, refuse
from .events import Applicants


class History(NamedTuple):
    depth: np.ndarray  # applicant: the stages passed
    undecided: np.ndarray  # applicant: whether the next stage has made no decision
    outcome: np.ndarray  # applicant: 1, 0 or NaN, whether or not they completed
    row_depth: np.ndarray  # row: the stages passed by then
    answers: dict[str, np.ndarray]  # row: 1, 0 or NaN, for each column of decisions or outcomes
    account: list[str]  # which values counted as what


def read_history(
    raw: Mapping[str, pd.Series], funnel: Funnel, dialect: Dialect, people: Applicants
) -> History:
    size, uses = len(people.of_row), Counter(stage.passed for stage in funnel.stages)
    marks, account = {}, []
    for name, words in (funnel.undecided or {}).items():
        marks[name] = marked = _is_one_of(raw[name], words, dialect, "undecided")
        account.append(f"Undecided, in {_tally(raw[name], marked, ~marked, 'Decided')}")

    undecided = np.any([np.zeros(size, dtype=bool), *marks.values()], axis=0)
    answers, passes, reached = {}, [], np.ones(len(people.index), dtype=bool)
    for t, stage in enumerate(funnel.stages):
        column, due = raw[stage.passed], reached[people.of_row]
        # In a status column every other value is a rejection. Elsewhere a third one is a mistake.
        status = uses[stage.passed] > 1 or bool(funnel.applicant)
        passed = _answers(column, stage.pass_value, "pass_value", due, status, funnel, dialect)
        for later in funnel.stages[t + 1 :]:
            if later.passed == stage.passed:  # a status further on implies this one
                passed[_is_one_of(column, later.pass_value, dialect)] = 1
        refuse(column, ~due & (passed == 1), "passed after a rejection at an earlier stage.")
        answer, waits = people.highest(passed), people.highest(undecided) == 1
        refuse(
            column,
            (reached & np.isnan(answer) & ~waits)[people.of_row],
            'reached this stage, but has no decision. If none was made, set "undecided".',
        )
        if not (reached := answer == 1).any():
            raise ValueError(f"Column {quoted(stage.passed)}: nobody passed stage {t + 1}.")
        answers[stage.passed] = np.where(due, passed, np.nan)
        passes.append(passed == 1)
        account.append(f"A pass at stage {t + 1}, in {_tally(column, passed == 1, passed == 0)}")

    row_depth = (np.arange(1, len(passes) + 1)[:, None] * passes).max(axis=0)
    depth = people.highest(row_depth).astype(int)
    if len(uses) == 1:
        # One column shows each event's stage, so a mark beside an earlier stage is out of date.
        undecided &= (row_depth == depth[people.of_row]) | marks.get(column.name, False)
    waiting = (people.highest(undecided) == 1) & ~reached
    outcome = np.full(len(depth), np.nan)
    if funnel.outcome:
        column, due = raw[funnel.outcome], reached[people.of_row]
        good = _answers(column, funnel.good_outcome, "good_outcome", due, False, funnel, dialect)
        answers[funnel.outcome], outcome = good, np.asarray(people.agreed(funnel.outcome, good))
        if np.isnan(outcome[reached]).all():
            raise ValueError(
                f"Column {quoted(funnel.outcome)} has no outcomes for those who passed."
            )
        account.append(f"A good outcome, in {_tally(column, due & (good == 1), due & (good == 0))}")
    opening = f"{size:,} rows are {len(depth):,} applicants"
    opening += f", of whom {waiting.sum():,} are undecided." if funnel.undecided else "."
    return History(depth, waiting, outcome, row_depth, answers, [opening, *account])


def _answers(
    column: pd.Series,
    good: object,
    setting: str,
    due: np.ndarray,
    status: bool,
    funnel: Funnel,
    dialect: Dialect,
) -> np.ndarray:
    """1 for yes, 0 for no and NaN for neither, in each row."""
    name = str(column.name)
    dialect = _sparing_the_answers(column[due], good, funnel, dialect)
    many = status or isinstance(good, tuple) or name in (funnel.bands or {})
    if good is not None and many:
        yes = _is_one_of(column, good, dialect, setting)
        return np.where(yes, 1.0, np.where(dialect.voids(column), np.nan, 0.0))
    if words := (funnel.undecided or {}).get(name):
        column = column.mask(_is_one_of(column, words, dialect))
    return np.array(dialect.answers(column, good, setting, due))


def _sparing_the_answers(
    column: pd.Series, good: object, funnel: Funnel, dialect: Dialect
) -> Dialect:
    """A code for missing features, such as -1, must not erase one of only two answers."""
    if not funnel.missing:
        return dialect
    codes = set(map(fold, funnel.missing))
    plain = replace(dialect, missing=dialect.missing - codes)
    words = set(map(fold, column[~plain.voids(column)].unique()))
    erased = words & codes
    if len(words) != 2 or not erased or (good is None and not words <= {"0", "1"}):
        return dialect
    warn(
        f'Column {quoted(column.name)}: {listed(sorted(erased))} is listed in "missing", but is '
        "read as an answer here, since the column has only two."
    )
    return plain


def _is_one_of(
    column: pd.Series, words: object, dialect: Dialect, setting: str | None = None
) -> np.ndarray:
    """With a `setting`, a word that never occurs gets a warning, since it may be misspelt."""
    labels, wanted = (
        dialect.labels(column, literal=True),
        {fold(word): word for word in as_words(words)},
    )
    found = [*map(fold, labels.names), ""]
    if setting and (absent := [word for key, word in wanted.items() if key not in found]):
        warn(
            f'Column {quoted(column.name)} never holds {listed(absent)}, from "{setting}". '
            f"It holds {listed(labels.names, 12)}."
        )
    return np.isin(found, list(wanted))[labels.codes]


def _tally(column: pd.Series, yes: np.ndarray, no: np.ndarray, other: str = "Not") -> str:
    def values(rows: np.ndarray) -> str:
        labels = Dialect(frozenset()).labels(pd.Series(column[rows].unique()), literal=True)
        return listed(labels.names, 12) or ("a blank" if rows.any() else "nothing")

    return f"{quoted(column.name)}: {values(yes)}. {other}: {values(no)}."
