"""Baselines that tune their thresholds: that of each earlier stage, or that of each group."""

from collections.abc import Sequence

import numpy as np

from ipwmfs.program import SLACK
from ipwmfs.rules import Rules
from ipwmfs.weights import logistic

from .baselines import WeightedLog, logistic_directions, towards_parity

_TIGHTNESSES = np.arange(24) / 24
_ANGLES = np.radians(sorted(range(-90, 91, 5), key=abs))  # so that a tie goes to the least turn


def tuned_score(log: WeightedLog) -> Rules:
    """Try each earlier threshold with each turn of the last logistic score.

    Take the most precise within the tolerance, or else the one that comes nearest to it.
    """
    *earlier, score = logistic_directions(log)
    turns = [score]
    if log.tolerance < 1 and score.any():
        _, shares = log.select([*earlier, score])
        aside = towards_parity(log, score, int(shares.argmax()), int(shares.argmin()))
        turns = [(np.cos(angle) * score + np.sin(angle) * aside).round(9) for angle in _ANGLES]
    reached, weight = np.flatnonzero(log.weight[-1]), log.weight[-1]
    good, counted = _modelled(log)
    passed = np.array([log.screen(earlier, tightness)[-1] for tightness in _TIGHTNESSES])
    candidates = []
    for turn, direction in enumerate(turns):
        rows, _ = _ranked(log, reached, direction)
        is_filled = (passed[:, rows] * weight[rows]).cumsum(axis=1) - weight[rows] >= log.min_rate
        selected = passed[:, rows] & ~is_filled
        precision = selected @ good[rows] / (selected @ weight[rows])
        excess = np.maximum(0, np.ptp(selected @ counted[rows], axis=1) - log.tolerance)
        for over, precise, tightness in zip(excess, precision, _TIGHTNESSES, strict=True):
            candidates.append((round(over, 9), -round(precise, 9), turn, tightness))
    for *_, turn, tightness in sorted(candidates):
        rules, _ = log.select([*earlier, turns[turn]], tightness)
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
    scores = np.einsum("ij,j->i", log.x[rows], direction).round(9)
    order = np.argsort(-scores, kind="stable")
    return rows[order], scores[order]


def group_thresholds(log: WeightedLog, flags: Sequence[str]) -> Rules:
    """Give each group its own last threshold, as near the common one as the tolerance allows.

    The log's features include the `flags`, which mark each group.
    """
    *earlier, score = logistic_directions(log)
    rules, _ = log.select([*earlier, score])
    if not rules.gap > log.tolerance:
        return rules
    (names, _, scale), share = log.program.scaling, np.zeros(len(log.x))
    share[log.program.order] = log.program.share[-1]
    passed, selected = (log.screen(stages)[-1] for stages in (earlier, [*earlier, score]))

    # Each group's share must lie in a band as wide as the tolerance. Raise it to fill the places.
    floors = np.linspace(0, 1, 1001) - log.tolerance
    rates, offsets = np.zeros(len(floors)), np.zeros((len(floors), len(score)))
    for j in (names.index(flag) for flag in flags if flag in names):
        rows, scores = _ranked(
            log, np.flatnonzero(passed & (log.x[:, j] > 0) & (log.weight[-1] > 0)), score
        )
        if len(rows):
            wanted = np.clip(share[rows] @ selected[rows], floors, floors + log.tolerance)
            last = np.searchsorted(share[rows].cumsum(), wanted - SLACK).clip(max=len(rows) - 1)
            rates += log.weight[-1, rows].cumsum()[last]
            offsets[:, j] = scores[last] * scale[j]
    band = min(int(np.searchsorted(rates, log.min_rate)), len(floors) - 1)
    return log.select([*earlier, score - offsets[band]])[0]
