"""Propensities, and the inverse probability weights that undo the existing policy's selection."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from funnelbench._messages import check_number, counted
from funnelbench._numerics import one_thread
from ipwmfs.weights import fit_propensity

from ..errors import warn
from ..logs.log import Log
from . import propensities

_LEAST_CHANCE = 1e-100  # keeps a weight, and its square, finite


@dataclass(frozen=True)
class Weights:
    """The chances of passing each stage and then of having an outcome on record, and their weights.

    `propensity[t]` is NaN for those who never reached stage t. `reach[t]` weights those who did,
    and is 0 for the rest. It has two more rows: completers, then completers with an outcome.
    """

    propensity: np.ndarray
    reach: np.ndarray
    clipped: np.ndarray  # True where a cap lowered an entry of `reach`
    for_undecided: np.ndarray  # stage, applicant: how many a decision there stands for
    models: tuple[str, ...]  # where each row of `propensity` came from
    clipped_applicants: int  # how many have some clipped weight


def weigh(
    log: Log, model: Any = None, max_weight: float | None = None, *, as_published: bool = False
) -> Weights:
    """Fit the propensities that the log does not give, and invert their running product.

    `as_published` changes the defaults to the paper's: logistic regression in sample, and no cap.
    """
    if max_weight is not None:
        check_number("max_weight", max_weight, 1)
    propensities.check_model(model)
    # A missing outcome is one more selection, so it is weighted like one more stage.
    depth = log.depth + log.labelled
    propensity, models = np.full((log.stages + 1, len(depth)), np.nan), []
    reach = np.zeros((log.stages + 2, len(depth)))
    reach[0] = 1
    chance = np.ones(len(depth))
    for t, known in enumerate((*log.known_propensities, None)):
        rows = depth >= t
        if known is None:
            propensity[t, rows], name = _fit(log, t, rows, depth[rows] > t, model, as_published)
        else:
            propensity[t, rows], name = known[rows], "known"
        models.append(name)
        chance = np.maximum(chance * propensity[t], _LEAST_CHANCE)
        reach[t + 1] = np.where(depth > t, 1 / chance, 0)
    cap = max_weight or (np.inf if as_published else _default_caps(log, reach))
    clipped = reach > cap
    affected = int(log.counts[clipped.any(axis=0)].sum())
    if affected and max_weight:
        warn(f"max_weight = {cap:g} clipped the weights of {counted(affected, 'applicant')}.")
    elif affected and log.funnel.hides_something:
        warn(
            f"So that no row takes over, the weights of {counted(affected, 'applicant')} were "
            "clipped at a level that grows with their group. Fitted models make up the rest."
        )
    np.minimum(reach, cap, out=reach)
    return Weights(propensity, reach, clipped, _for_undecided(log), tuple(models), affected)


def _for_undecided(log: Log) -> np.ndarray:
    """The decided stand for the undecided who are like them, as completers do for the rejected."""
    chances = np.ones((log.stages, len(log.depth)))
    for t in range(log.stages):
        rows = log.depth >= t
        decided = log.decided_at(t)[rows]
        chances[t, rows] = _fit(log, t, rows, decided, "logistic", as_published=False)[0]
    return np.minimum(1 / chances.cumprod(axis=0), log.size**0.5)


def _default_caps(log: Log, reach: np.ndarray) -> np.ndarray:
    """Caps that grow with the log, so that their bias vanishes: one for each entry of `reach`.

    Where m of a group of n reach a stage, the cap is √m times their mean weight n/m. A
    completer stands for at most ½√n, so that no one outcome moves the group's share of
    qualified by more than the standard error that it would have if all were seen.
    """
    group = log.group.codes + 1
    counts = np.array([np.bincount(group, log.counts * (weights > 0))[group] for weights in reach])
    caps = counts[0] / np.sqrt(np.maximum(counts, 1))
    caps[-2:] = np.maximum(np.sqrt(counts[0]) / 2, 1) if log.funnel.shows_the_qualified else np.inf
    return caps


def _fit(
    log: Log, t: int, rows: np.ndarray, passed: np.ndarray, model: Any, as_published: bool
) -> tuple[np.ndarray | float, str]:
    if passed.all() or not passed.any():
        return float(passed.all()), "constant"
    with one_thread():
        if not as_published or model not in (None, "logistic"):
            model = "auto" if model is None else model
            return propensities.cross_fitted(log, t, rows, passed, model)
        chance = fit_propensity(propensities.known_at(log, t, rows).to_numpy(dtype=float), passed)
    if t < log.stages and propensities.clearly_misfits(chance, passed):
        warn(
            f"The paper's logistic regression clearly misfits stage {t + 1}, so its weights are "
            'wrong. Set propensity_model="auto".'
        )
    return chance, "logistic, in sample"
