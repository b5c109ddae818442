"""Who is still undecided. Events have no order, so a mark may be out of date, or overruled."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import counted, listed, quoted, warn
from ..funnel import Funnel
from ..tables.cells import Dialect
from .events import Applicants

_RARER = 3  # times rarer among those who went on: more than chance, yet an offer may be withdrawn


class Progress(NamedTuple):
    """One entry for each row."""

    shown: np.ndarray  # the stages passed, by this row alone
    stands: np.ndarray  # and by all of its applicant's rows
    said_no: np.ndarray  # in the yes/no column of the stage where the applicant stands


def find_undecided(
    raw: Mapping[str, pd.Series],
    marks: Mapping[str, np.ndarray],
    progress: Progress,
    funnel: Funnel,
    dialect: Dialect,
    people: Applicants,
) -> np.ndarray:
    """Who has a mark that speaks of the stage where they stand, and no rejection to overrule it."""
    (shown, stands, said_no), columns = progress, [stage.passed for stage in funnel.stages]
    completed, shared = stands == len(columns), len(set(columns)) == 1
    waiting = np.zeros(len(people.index), dtype=bool)
    for name, marked in marks.items():
        current, onward = ~completed & (name != funnel.outcome), completed
        if name in columns:
            current = np.isin(stands, [t for t, each in enumerate(columns) if each == name])
            if shared:  # a value that is also a pass belongs to its own stage
                current &= (shown == 0) | (shown == stands)
        elif shared and funnel.applicant:
            onward = _stage_of_event(dialect.labels(raw[columns[0]]).codes, progress) < stands
            current &= ~onward
        marked_now = people.highest(marked & current) == 1
        if funnel.applicant:
            final = _ends_progress(dialect.labels(raw[name]).codes, current, onward, people)
            final &= ~marked & ((shown == 0) | (name not in columns))
            # A no beside the mark itself only says that the applicant has not passed yet.
            beside = people.highest(said_no & marked) == 1
            marked_now &= beside | (people.highest(said_no) == 0) | (name in columns)
            overruled = marked_now & (people.highest(final) == 1)
            if overruled.any():
                values = raw[name][final & overruled[people.of_row]].unique()
                warn(
                    f"Column {quoted(name)}: {counted(overruled.sum(), 'applicant')} with both an "
                    f"undecided event and {listed(values)} at their last stage will count as "
                    'rejected. If such a value is no rejection, list it in "undecided".'
                )
            marked_now &= ~overruled
        waiting |= marked_now
    if waiting.any() and (completed | waiting[people.of_row]).all():
        warn('Nobody counts as rejected, so every rate is 100%. Check "undecided".')
    return waiting


def _stage_of_event(codes: np.ndarray, progress: Progress) -> np.ndarray:
    """A step that is no pass comes after the stages that all who took it have passed.

    An event that names no step speaks of where its applicant stands.
    """
    least = pd.Series(progress.stands).groupby(codes).transform("min")
    return np.select([progress.shown > 0, codes < 0], [progress.shown, progress.stands], least)


def _ends_progress(
    codes: np.ndarray, current: np.ndarray, onward: np.ndarray, people: Applicants
) -> np.ndarray:
    """The `current` events that reject: their value is rare in those that people went on from."""

    def share_with_each_value(rows: np.ndarray) -> np.ndarray:
        who = pd.Series(people.of_row[rows])
        holders = who.groupby(codes[rows]).nunique().reindex(codes, fill_value=0)
        return holders.to_numpy() / max(who.nunique(), 1)

    rare = _RARER * share_with_each_value(onward) < share_with_each_value(current)
    return rare & current & (codes >= 0) & onward.any()
