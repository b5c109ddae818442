"""Who is still undecided, where the same applicant may also have a row that rejects them."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from funnelbench._messages import counted

from ..errors import warn
from ..funnel import Funnel
from ..tables.cells import Dialect
from ..tables.matching import fold, which_of
from .applicants import Applicants

_RARER = 3  # times rarer among those who went on: more than chance, yet an offer may be withdrawn


class Progress(NamedTuple):
    """One entry for each row."""

    shown: np.ndarray  # the stages passed, by this row alone
    stands: np.ndarray  # and by all of its applicant's rows
    said_no: np.ndarray  # in the yes/no column of the stage where the applicant stands


def rejected_and_undecided(
    raw: Mapping[str, pd.Series],
    marks: Mapping[str, np.ndarray],
    progress: Progress,
    funnel: Funnel,
    applicants: Applicants,
) -> tuple[np.ndarray, np.ndarray]:
    """At the first stage not passed, a `rejected` value counts first, and then an `undecided` one.

    `marks` has the rows with an `undecided` value, for each column.
    """
    declared: Mapping[str, Any] | None = funnel.rejected
    if declared is None and funnel.applicant and set(marks) - {funnel.outcome}:
        declared = _guess_rejections(raw, marks, progress, funnel, applicants)
    stopped = applicants.any(progress.stands < len(funnel.stages))
    rejected, waiting = np.zeros((2, len(stopped)), dtype=bool)
    for name, values in (declared or {}).items():
        rejected |= applicants.any(which_of(raw[name], values, "rejected") >= 0)
    if funnel.rejected and (both := applicants.total(rejected & ~stopped)):
        warn(
            f'{counted(both, "applicant")} with a "rejected" value also passed every stage, and '
            'will count as selected. Check that each "pass_value" shows a pass, not an attempt.'
        )
    columns, said_no = [stage.passed for stage in funnel.stages], applicants.any(progress.said_no)
    for name, marked in marks.items():
        if name in columns:  # a stage's own column speaks only of that stage
            own = [t for t, each in enumerate(columns) if each == name]
            waiting |= applicants.any(marked & np.isin(progress.stands, own))
        elif name != funnel.outcome:
            # A no beside the mark itself only says that the applicant has not passed yet.
            waiting |= applicants.any(marked) & (
                applicants.any(marked & progress.said_no) | ~said_no
            )
    waiting &= stopped & ~rejected
    if waiting.any() and (waiting == stopped).all():
        warn('Nobody counts as rejected, so every rate is 100%. Check "undecided".')
    if funnel.rejected and (neither := applicants.total(stopped & ~(rejected | waiting | said_no))):
        warn(
            f"{counted(neither, 'applicant')} did not pass, and had no value from either "
            '"rejected" or "undecided". They count as rejected.'
        )
    return rejected, waiting


def _guess_rejections(
    raw: Mapping[str, pd.Series],
    marks: Mapping[str, np.ndarray],
    progress: Progress,
    funnel: Funnel,
    applicants: Applicants,
) -> dict[str, list[str]]:
    """Values that say "reject", or that are rare in the events from which people went on."""
    columns, plain = [stage.passed for stage in funnel.stages], Dialect(frozenset())
    completed, guess = progress.stands == len(columns), {}
    for name in (name for name in marks if name != funnel.outcome):
        onward = completed
        if name not in columns and len(set(columns)) == 1:
            step = plain.labels(raw[columns[0]]).codes
            onward = _stage_of_event(step, progress) < progress.stands
        codes, values = plain.labels(raw[name], literal=True)
        last = _share_with_each(codes, ~onward & ~completed, applicants)
        earlier = _share_with_each(codes, onward, applicants)
        says_so = np.array(["reject" in fold(value) for value in (*values, "")])[codes]
        ends = ((_RARER * earlier < last) & onward.any() | says_so) & ~marks[name] & (codes >= 0)
        ends &= (progress.shown == 0) | (name not in columns)
        guess[name] = [values[code] for code in np.unique(codes[ends])]
    pairs = (" = ".join(json.dumps(x, ensure_ascii=False) for x in pair) for pair in guess.items())
    line = f"rejected = {{ {', '.join(pairs)} }}"
    warn(
        "The funnel does not say which values overrule an undecided event, so they were guessed. "
        f"Check this line, and put it at the top of the funnel file: {line}"
    )
    return guess


def _stage_of_event(codes: np.ndarray, progress: Progress) -> np.ndarray:
    """A step that is no pass comes after the stages that all who took it have passed.

    An event that names no step speaks of where its applicant stands.
    """
    least = pd.Series(progress.stands).groupby(codes).transform("min")
    return np.select([progress.shown > 0, codes < 0], [progress.shown, progress.stands], least)


def _share_with_each(codes: np.ndarray, rows: np.ndarray, applicants: Applicants) -> np.ndarray:
    """For each row's value, the share of these rows' applicants who have it there."""
    who = pd.Series(applicants.of_row[rows])
    holders = who.groupby(codes[rows]).nunique().reindex(codes, fill_value=0)
    return holders.to_numpy() / max(who.nunique(), 1)
