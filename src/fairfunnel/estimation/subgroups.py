r"""Each fairness notion as a grid of subgroups: strata down, groups across.

A stratum is an outcome, or a level of the control. A subgroup's *share* is the weighted part of it
that is selected. Every notion says that within each stratum, for every ordered pair,

    ratio × share(a) − share(b) ≤ slack.

That is linear in the decisions, so no solver needs to know which notion it is solving.
"""

import numpy as np

from funnelbench._messages import listed, quoted
from ipwmfs.program import ordered_pairs

from ..errors import UndefinedFairnessError, warn
from ..logs.log import Log

_FEWEST = 10  # applicants in a subgroup that can be compared


def grid(log: Log) -> tuple[int, int]:
    """How many strata and groups there are."""
    outcomes = log.funnel.notion.outcomes
    return len(outcomes) or len(log.control.names), len(log.group.names)


def membership(log: Log) -> np.ndarray:
    """Each applicant's flat position in the grid, or -1 for one who is in no subgroup."""
    stratum = log.control.codes
    if outcomes := log.funnel.notion.outcomes:
        stratum = np.full(len(stratum), -1)
        for position, outcome in enumerate(outcomes):
            stratum[log.outcome == outcome] = position
    known = (stratum >= 0) & (log.group.codes >= 0)
    return np.where(known, stratum * len(log.group.names) + log.group.codes, -1)


def check_subgroups(log: Log, present: np.ndarray, required: bool) -> None:
    """Warn that empty subgroups are skipped, or refuse if a `required` limit is void."""
    if present.all():
        return
    funnel, outcomes = log.funnel, log.funnel.notion.outcomes
    gaps = []
    for stratum in np.flatnonzero(~present.all(axis=1)):
        absent = listed(np.array(log.group.names)[~present[stratum]])
        if outcomes:
            whom = "qualified completer" if outcomes[stratum] else "unqualified completer"
        elif funnel.control:
            whom = (
                f"usable row where {quoted(funnel.control)} is {quoted(log.control.names[stratum])}"
            )
        else:
            whom = "usable row"
        gaps.append(f"group {absent} has no {whom}")
    cause = f"In column {listed(funnel.group_columns)}, {'; '.join(gaps[:3])}"
    comparable = present.sum(axis=1) >= 2
    if required and not comparable.any():
        raise UndefinedFairnessError(
            f"{cause}, so {funnel.fairness} is undefined. Change the notion, or set tolerance = 1."
        )
    warn(f"{cause}, and is skipped there when {funnel.fairness} is measured.")


def by_level(log: Log) -> np.ndarray:
    """Each applicant's group within their level of the control, or -1 if either is missing."""
    known = (log.control.codes >= 0) & (log.group.codes >= 0)
    return np.where(known, log.control.codes * len(log.group.names) + log.group.codes, -1)


def comparable_pairs(log: Log) -> np.ndarray:
    """The ordered pairs of subgroups that estimates compare. Warns of those that are too small.

    A group with no qualified completer is among them: it may be the one that is treated worst.
    """
    strata, groups = grid(log)
    sizes = np.bincount(by_level(log) + 1, log.counts, len(log.control.names) * groups + 1)[1:]
    sizes = np.broadcast_to(sizes.reshape(-1, groups), (strata, groups))
    check_subgroups(log, sizes > 0, required=False)
    present = sizes >= _FEWEST
    if not (present.sum(axis=1) >= 2).any():
        present = sizes > 0
    elif (tiny := (sizes > 0) & ~present).any():
        where = " at some level of the control" if log.funnel.control else ""
        warn(
            f"Group {listed(np.array(log.group.names)[tiny.any(axis=0)])} has under {_FEWEST} "
            f"applicants{where}. That is too few, so the figure for unfairness leaves it out."
        )
    return np.array(ordered_pairs(present), dtype=int).reshape(-1, 2)


def require_comparison(log: Log) -> None:
    """Refuse a limit on a notion that no two groups have the completers for."""
    strata, groups = grid(log)
    sizes = np.bincount(membership(log) + 1, minlength=strata * groups + 1)[1:]
    present = sizes.reshape(strata, groups) > 0
    if not (present.sum(axis=1) >= 2).any():
        check_subgroups(log, present, required=True)
