"""Bayesian logistic regression, whose regularisation is chosen from the data.

    logit p = φ·β,    β ~ N(0, τ²), with one prior variance τ² for each block of the basis φ.

It takes its own Newton steps, because the τ² and the leave-one-out predictions both
need the Hessian H, which scikit-learn computes but does not return.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ..logs.log import Log
from ..numerics import MOST_FITTED
from .basis import LINEAR

_STEPS = 12  # a fixed count, so that no machine stops one sooner
_OFFSET_VARIANCE = 25.0  # keeps the offset finite when every label is the same
_BLOCK_VARIANCE = 0.25  # expected of a group's effect, or of a whole nonlinear block: odds × 1.6


class LogisticModel(NamedTuple):
    coefficients: np.ndarray
    left_out: np.ndarray  # each training row's log-odds, had the fit not seen that row


def rows_to_fit(log: Log, size: int) -> slice:
    """An even sample of many rows. Counts are few, and a sample of them would be uneven."""
    return slice(None, None, size // MOST_FITTED + 1 if log.size == len(log.depth) else 1)


def fit_logistic(
    x: np.ndarray, y: np.ndarray, block: np.ndarray, counts: np.ndarray | float = 1.0
) -> LogisticModel:
    """Newton's steps on β, in turn with updates of the τ². A row stands for its `counts`."""
    names, which, sizes = np.unique(block, return_inverse=True, return_counts=True)
    hyperprior = np.where(names == "features", 1, _BLOCK_VARIANCE)
    hyperprior = hyperprior / np.where(np.isin(names, LINEAR), 1, sizes)
    variance, beta = hyperprior, np.zeros(x.shape[1])
    for step in range(_STEPS + 3):  # the last few settle β under the final τ²
        penalty = 1 / np.where(block == "offset", _OFFSET_VARIANCE, variance[which])
        beta, covariance = newton_step(x, y, penalty, beta, counts)
        if 0 < step < _STEPS:
            effective = np.bincount(which, 1 - penalty * np.diag(covariance))
            variance = _prior_variance(np.bincount(which, beta**2), effective, hyperprior)
    return LogisticModel(beta, _leave_one_out(x, y, beta, covariance))


def _prior_variance(squares: np.ndarray, effective: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """MacKay's step toward the largest marginal likelihood: τ² = (|β|² + τ₀²) / (γ + 1).

    γ is the block's effective number of coefficients. The hyperprior τ₀² keeps τ² away from 0.
    """
    return (squares + prior) / (effective + 1)


def _leave_one_out(
    x: np.ndarray, y: np.ndarray, beta: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """One Newton step away from each row: φ·β − v (y − p) / (1 − v p (1 − p)), for v = φᵀH⁻¹φ."""
    log_odds = x @ beta
    p, v = expit(log_odds), np.einsum("ij,ij->i", x @ covariance, x)
    leverage = np.minimum(v * p * (1 - p), 0.9)
    return log_odds - v * (y - p) / (1 - leverage)


def newton_step(
    x: np.ndarray,
    y: np.ndarray,
    penalty: np.ndarray | float,
    beta: np.ndarray,
    weight: np.ndarray | float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """A step toward the most probable coefficients, and H⁻¹ where it began."""

    def log_posterior(b: np.ndarray) -> float:
        log_odds = x @ b
        likelihood = (weight * (log_expit(-log_odds) + y * log_odds)).sum()
        return float(likelihood - (penalty * b**2).sum() / 2)

    p = expit(x @ beta)
    scaled = x * np.sqrt(weight * p * (1 - p))[:, None]
    covariance = np.linalg.inv(scaled.T @ scaled + penalty * np.eye(len(beta)))
    step = covariance @ (x.T @ (weight * (y - p)) - penalty * beta)
    before = log_posterior(beta)
    while log_posterior(beta + step) < before - 1e-6:
        step /= 2
    return beta + step, covariance
