"""Imputations of the features that an applicant would have shown at a stage they never reached."""

import numpy as np

from ..logs.log import Log
from ..numerics import MOST_FITTED
from .basis import LINEAR, Basis

_PENALTIES = (1e9, 1000.0, 100.0, 10.0)  # on the nonlinear blocks. The first leaves them out.
_FEW_VALUES = 12


def impute(log: Log, t: int, values: np.ndarray, applicant: np.ndarray, real: np.ndarray) -> None:
    """Give these rows stage t's features: a regression's prediction, plus a neighbour's residual.

    The neighbour is drawn from those with a similar prediction, so spread and skew may vary. In the
    `real` rows all earlier features are the applicant's own, and the prediction leaves them out.
    """
    new, rng = log.encoding.stage == t, np.random.default_rng(t)
    if not new.any():
        return
    seen = np.flatnonzero(log.depth >= t)
    seen = seen[:: len(seen) // MOST_FITTED + 1]
    basis = Basis(log, t - 1, budget=len(seen) / 10)
    truth, scale = log.values[seen][:, new], log.encoding.scale[new]
    slopes, residuals = _ridge(basis(log.values[seen], seen), truth / scale, basis.block)
    slopes, residuals = slopes * scale, residuals * scale
    left_out = truth - residuals

    prediction = basis.predict(values, applicant, slopes)
    place = np.minimum(np.searchsorted(seen, applicant), len(seen) - 1)
    own = real & (seen[place] == applicant)
    prediction[own] = left_out[place[own]]

    guide = (residuals.var(axis=0) / scale**2 + ~log.encoding.used[new]).round(9).argmin()
    fitted = basis(log.values[seen], seen) @ slopes[:, guide]
    imputed = prediction + residuals[_neighbours(fitted, prediction[:, guide], rng)]
    values[:, new] = imputed
    for levels in log.encoding.categories:
        if new[levels.start]:
            values[:, levels] = _one_level(values[:, levels], rng)
    for j, known in zip(np.flatnonzero(new), truth.T, strict=True):
        if len(steps := np.unique(known)) <= _FEW_VALUES:
            # Up or down at random, which keeps the mean.
            position = np.interp(values[:, j], steps, np.arange(len(steps)))
            values[:, j] = steps[(position + rng.random(len(values))).astype(int)]
    for number, flag in log.encoding.blank_flags.items():
        if new[number]:  # as in the log, a blank holds the mean
            values[values[:, flag] == 1, number] = log.encoding.centre[number]


def _one_level(flags: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw one level of a category for each row, with chances in proportion to its flags."""
    cumulative = np.maximum(flags, 1e-9).cumsum(axis=1)
    drawn = (cumulative < rng.random((len(flags), 1)) * cumulative[:, -1:]).sum(axis=1)
    return drawn[:, None] == np.arange(flags.shape[1])


def _ridge(x: np.ndarray, y: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and leave-one-out residuals, under the penalty that makes those smallest."""
    gram, fits = x.T @ x, []
    linear = np.where(block == "offset", 1e-6, 0.1 * np.isin(block, LINEAR).sum())
    for penalty in _PENALTIES:
        inverse = np.linalg.inv(gram + np.diag(np.where(np.isin(block, LINEAR), linear, penalty)))
        slopes, leverage = inverse @ (x.T @ y), np.einsum("ij,ij->i", x @ inverse, x)
        fits.append((slopes, (y - x @ slopes) / (1 - np.minimum(leverage, 0.9))[:, None]))
    return min(fits, key=lambda fit: round((fit[1] ** 2).mean(), 9))


def _neighbours(known: np.ndarray, wanted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each wanted value, one of the nearest known ones: all that tie, and √n on either side."""
    known, wanted = known.astype(np.float32), wanted.astype(np.float32)
    order, reach = np.argsort(known, kind="stable"), max(10, int(len(known) ** 0.5))
    first, last = (np.searchsorted(known[order], wanted, side) for side in ("left", "right"))
    first, last = np.maximum(first - reach, 0), np.minimum(last + reach, len(known))
    return order[first + (rng.random(len(wanted)) * (last - first)).astype(int)]
