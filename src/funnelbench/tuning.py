"""Baselines that tune their thresholds: that of each earlier stage, or that of each group."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ipwmfs.program import SLACK
from ipwmfs.rules import Rules
from ipwmfs.weights import logistic

from .baselines import WeightedLog, logistic_directions, towards_parity

_TIGHTNESSES = np.arange(24) / 24
# In degrees, and in this order so that a tie goes to the least turn.
_EARLIER_TURNS, _LAST_TURNS = [0, 25, 50], sorted(range(-90, 91, 5), key=abs)


def tuned_score(log: WeightedLog) -> Rules:
    """Try each turn and threshold of the earlier logistic scores with each turn of the last.

    Take the most precise within the tolerance, or else the one that comes nearest to it.
    """
    *earlier, score = logistic_directions(log)
    _, shares = log.select([*earlier, score])

    def turned(direction: np.ndarray, degrees: Sequence[int]) -> list[np.ndarray]:
        if log.tolerance == 1 or np.count_nonzero(direction) < 2:
            return [direction]
        aside = towards_parity(log, direction, int(shares.argmax()), int(shares.argmin()))
        angles = np.radians(degrees)
        return [(np.cos(angle) * direction + np.sin(angle) * aside).round(9) for angle in angles]

    turns = turned(score, _LAST_TURNS)
    screens = list(
        product(product(*(turned(each, _EARLIER_TURNS) for each in earlier)), _TIGHTNESSES)
    )
    passed = np.array([log.screen(*screen)[-1] for screen in screens])
    reached, weight = np.flatnonzero(log.weight[-1]), log.weight[-1]
    good, counted = _modelled(log)
    candidates = []
    for turn, direction in enumerate(turns):
        rows, _ = _ranked(log, reached, direction)
        is_filled = (passed[:, rows] * weight[rows]).cumsum(axis=1) - weight[rows] >= log.min_rate
        selected = passed[:, rows] & ~is_filled
        precision = selected @ good[rows] / (selected @ weight[rows])
        excess = np.maximum(0, np.ptp(selected @ counted[rows], axis=1) - log.tolerance)
        for screen, (over, precise) in enumerate(zip(excess, precision, strict=True)):
            candidates.append((round(over, 9), -round(precise, 9), turn, screen))
    for *_, turn, screen in sorted(candidates):
        directions, tightness = screens[screen]
        rules, _ = log.select([*directions, turns[turn]], tightness)
        if not log.breaks_a_cap(rules):
            break
    return rules


def _modelled(log: WeightedLog) -> tuple[np.ndarray, np.ndarray]:
    """Give each applicant's qualified weight, and their part of each group's share.

    A logistic model stands in for the outcome. It also covers those whom the last stage rejected,
    so it is less noisy than the weighted completers.
    """
    program, weight = log.program, log.weight[-1]
    flags = np.zeros((len(log.x), program.subgroup.max() + 1))
    flags[program.order, program.subgroup] = 1
    good = weight * log.qualified.mean()
    if 0 < log.qualified.mean() < 1:
        known = np.hstack([log.x, flags])
        model = logistic().fit(known[log.completers], log.qualified)
        good = weight * model.predict_proba(known)[:, 1].round(6)
    is_parity = program.share[-1, : len(log.completers)][~log.qualified].any()
    counted = flags * (weight if is_parity else good)[:, None]
    return good, counted / np.maximum(counted.sum(axis=0), SLACK)


def _ranked(
    log: WeightedLog, rows: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give these applicants from the highest score down, and their scores."""
    scores = np.einsum("ij,j->i", log.x[rows, : len(direction)], direction).round(9)
    order = np.argsort(-scores, kind="stable")
    return rows[order], scores[order]


def group_thresholds(log: WeightedLog, flags: Sequence[str]) -> Rules:
    """Give each group its own thresholds, as near the common ones as the tolerance allows.

    The log's features include the `flags`, which mark each group.
    """
    names = log.program.scaling.names
    directions: list[np.ndarray] = []
    columns = [names.index(flag) for flag in flags if flag in names]
    for score in logistic_directions(log):
        directions.append(score - _offsets(log, directions, score, columns))
    return log.select(directions)[0]


def _offsets(
    log: WeightedLog, earlier: Sequence[np.ndarray], score: np.ndarray, columns: Sequence[int]
) -> np.ndarray:
    """Give the weights on the groups' flags that close the gap after this stage."""
    _, rates, selected = log.screen([*earlier, score])
    (shares,) = log.program.shares(-1, selected[log.completers])
    if not np.ptp(shares) > log.tolerance:
        return np.zeros(len(score))
    weight, share = log.weight[len(earlier)] * log.screen(earlier)[-1], np.zeros(len(log.x))
    share[log.program.order] = log.program.share[-1]

    # Each group's share must lie in a band as wide as the tolerance. Raise it to fill the places.
    floors = np.linspace(0, 1, 1001) - log.tolerance
    filled, offsets = np.zeros(len(floors)), np.zeros((len(floors), len(score)))
    for j in columns:
        rows, scores = _ranked(log, np.flatnonzero((weight > 0) & (log.x[:, j] > 0)), score)
        if len(rows):
            wanted = np.clip(share[rows] @ selected[rows], floors, floors + log.tolerance)
            last = np.searchsorted(share[rows].cumsum(), wanted - SLACK).clip(max=len(rows) - 1)
            filled += weight[rows].cumsum()[last]
            offsets[:, j] = scores[last] * log.program.scaling.scale[j]
    return offsets[min(int(np.searchsorted(filled, rates[-1])), len(floors) - 1)]
