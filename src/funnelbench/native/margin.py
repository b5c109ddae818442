"""Of all the rules that make the same decisions on the log, the one furthest from everybody."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from ipwmfs.program import Program

_LEVER = 1e3  # a long column for the offset, so that its size is all but free
_NEAREST = 5_000


def widen(program: Program, rules: Sequence[np.ndarray]) -> list[np.ndarray]:
    decisions, widened = program.decisions(rules), []
    for t, rule in enumerate(rules):
        widened.append(_widest(program, t, rule, program.decided_by(t, decisions)))
    return widened


def _widest(program: Program, t: int, rule: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give the widest-margin rule, with unit weights, that decides these rows as `rule` does."""
    x, scores = program.features(t)[rows], program.scores(t, rule)[rows]
    selected = scores > 0
    if selected.all() or not selected.any():
        return np.append(np.zeros(x.shape[1]), 1.0 if selected.all() else -1.0)
    best, margin = _centred(program, t, rule[:-1], rows, selected)
    if x.shape[1] == 1:
        return best
    side = np.where(selected, 1.0, -1.0)
    # On a large log only those near the boundary matter. Add more until none is too close.
    near = np.zeros(len(x), dtype=bool)
    for _ in range(20):
        near[np.argsort(np.where(near, np.inf, side * scores), kind="stable")[:_NEAREST]] = True
        weights = _shortest_separator(x[near], side[near])
        if weights is None:
            break
        candidate, width = _centred(program, t, weights, rows, selected)
        if width > margin:
            best, margin = candidate, width
        scores = program.scores(t, candidate)[rows]
        if near.all() or (side * scores)[~near].min() > max(0, (side * scores)[near].min()):
            break
    return best


def _shortest_separator(x: np.ndarray, side: np.ndarray) -> np.ndarray | None:
    """Minimise |w| subject to side × (w·x + b) ≥ 1, through its dual, non-negative least squares.

    This is least-distance programming, from Lawson and Hanson's Solving Least Squares Problems.
    """
    matrix = np.vstack([x.T * side, _LEVER * side, np.ones(len(x))])
    target = np.zeros(len(matrix))
    target[-1] = 1
    try:
        multipliers, _ = nnls(matrix, target)
    except RuntimeError:  # out of iterations: the solver's own rule will do
        return None
    weights = np.einsum("ij,j->i", matrix[:-2], multipliers)
    if not weights.any():
        return None
    # Rounding drops the last bits, which depend on the processor, and makes a true 0 exact.
    weights /= np.abs(weights).max()
    return np.where(np.abs(weights) < 1e-6, 0.0, np.round(weights, 9))


def _centred(
    program: Program, t: int, weights: np.ndarray, rows: np.ndarray, selected: np.ndarray
) -> tuple[np.ndarray, float]:
    """The rule with this direction that cuts midway between the two sides, and its margin."""
    rule = np.append(weights / np.sqrt((weights**2).sum()), 0.0)
    scores = program.scores(t, rule)[rows]
    above, below = scores[selected].min(), scores[~selected].max()
    rule[-1] = -(above + below) / 2
    return rule, (above - below) / 2
