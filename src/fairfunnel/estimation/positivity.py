"""Positivity violations: the kinds of applicant whom a stage never passed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import printable, quoted
from ..logs.log import Log
from .weights import Weights

# Passes among as many of the next applicants in line. Where the chance merely dwindles there are a
# few, and if it were the same on both sides, 20 against none would happen once in a million.
_ABRUPT = 20
_EDGE = "\0"


class Violation(NamedTuple):
    stage: int
    who: np.ndarray  # the applicants' positions
    words: str


class _Scale(NamedTuple):
    """A way to line the applicants up, and to describe those below a point on it."""

    values: np.ndarray
    words: str  # with a place for that point
    sign: int = 1  # -1 if the values are the column's, negated


def find_violations(log: Log, weights: Weights) -> list[Violation]:
    """Peel off cut-offs on one column, the largest first, and then what only the model sees."""
    violations = []
    for t in range(log.stages):
        left, passed = np.flatnonzero(log.depth >= t), log.depth > t
        if not passed.any():
            continue
        scales = list(_scales(log, t))
        while cuts := [cut for scale in scales if (cut := _cut(scale, passed, left))]:
            who, words = max(cuts, key=lambda cut: len(cut[0]))
            violations.append(Violation(t, who, words))
            left = np.setdiff1d(left, who, assume_unique=True)
        chance = weights.propensity[t]
        who = left[chance[left] == 0]
        if cut := _cut(_Scale(chance, ""), passed, left):
            who = cut[0]
        if len(who):
            violations.append(Violation(t, who, _portrait(log, t, who, left)))
    return violations


def _cut(scale: _Scale, passed: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Those of the rows who lie below everyone who passed, if that cannot be chance."""
    values, passed = scale.values[rows], passed[rows]
    edge = values[passed].min()
    below = values < edge
    count = min(below.sum(), (~below).sum())
    if count < _ABRUPT:
        return None
    next_in_line = ~below & (values <= np.partition(values[~below], count - 1)[count - 1])
    abrupt = passed[next_in_line].mean() * count >= _ABRUPT
    return (
        (rows[below], scale.words.replace(_EDGE, f"{scale.sign * edge:.10g}")) if abrupt else None
    )


def _scales(log: Log, t: int) -> Iterator[_Scale]:
    encoding = log.encoding
    for j in np.flatnonzero(encoding.stage <= t).tolist():
        column, x = printable(encoding.columns[j]), log.values[:, j]
        if j not in encoding.numeric:
            yield _Scale(-x, f"whose {column} is {quoted(encoding.level(j))}")
        elif np.isin(x[log.depth >= t], (0, 1)).all():
            yield from (_Scale(x, f"whose {column} is 0"), _Scale(-x, f"whose {column} is 1"))
        else:
            yield _Scale(x, f"with {column} under {_EDGE}")
            yield _Scale(-x, f"with {column} over {_EDGE}", -1)
    for labels, kind in ((log.group, "in group"), (log.control, "at the control's level")):
        for code, name in enumerate(labels.names):
            yield _Scale((labels.codes != code).astype(np.int8), f"{kind} {quoted(name)}")


def _portrait(log: Log, t: int, who: np.ndarray, among: np.ndarray) -> str:
    """The one or two columns in which these applicants stand out most."""
    encoding = log.encoding
    columns = np.flatnonzero(encoding.used & (encoding.stage <= t))
    if not len(columns):
        return "of a kind that no single column marks"
    theirs, others = (log.values[rows][:, columns].mean(axis=0) for rows in (who, among))
    shift = (theirs - others) / encoding.scale[columns]
    traits = [
        f"{'high' if shift[k] > 0 else 'low'} {printable(encoding.keys[columns[k]])}"
        for k in np.argsort(-np.abs(shift), kind="stable")[:2]
        if abs(shift[k]) >= np.abs(shift).max() / 4
    ]
    return f"of a kind marked by {' and '.join(traits)}"


def describe(log: Log, weights: Weights, violation: Violation) -> str:
    share = (
        weights.reach[violation.stage, violation.who].sum() / weights.reach[violation.stage].sum()
    )
    stage = quoted(log.funnel.stages[violation.stage].passed)
    return (
        f"Stage {violation.stage + 1} ({stage}) passed nobody {violation.words}, "
        f"{max(share, 0.001):.{int(share < 0.01)}%} of applicants. Positivity fails for them: "
        "the log cannot say how they would turn out, so intervals allow for anything, and "
        "estimates extrapolate."
    )
