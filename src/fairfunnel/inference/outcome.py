"""The outcome model: Bayesian logistic regression, which decides for itself how far to bend.

    logit q = φ·β,    β ~ N(0, τ²) with one τ for each block of the basis φ.

It takes its own Newton steps, because the τ, the posterior and the leave-one-out chances all need
the curvature H, which scikit-learn computes but does not return.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, log_expit

from .basis import SIMPLE

DRAWS = 64
_ROUNDS = 12  # a fixed count, so that no machine stops one sooner
_VAGUE = 25.0  # the offset's variance, which keeps it finite when every outcome is the same
_GUESS = 0.25  # the variance guessed for a group's effect or a whole bending block: odds × 1.6


class OutcomeModel(NamedTuple):
    coefficients: np.ndarray
    draws: np.ndarray  # coefficient, draw: deviations from the posterior N(0, H⁻¹)
    left_out: np.ndarray  # each training row's log-odds, had the fit not seen that row


def fit_outcome(x: np.ndarray, y: np.ndarray, block: np.ndarray) -> OutcomeModel:
    """Fit on completers, unweighted: under exchangeability, P(Y | x) is the same among them.

    Each τ climbs the evidence by MacKay's (1992) step, τ² = (|β|² + guess) / (γ + 1), where γ
    counts the block's coefficients that the data fix. The guess keeps τ from collapsing to 0.
    """
    names, which, sizes = np.unique(block, return_inverse=True, return_counts=True)
    guess = np.where(np.isin(names, SIMPLE), 1.0, 1 / sizes) * np.where(
        names == "features", 1, _GUESS
    )
    variance, beta = guess, np.zeros(x.shape[1])
    for done in range(_ROUNDS + 3):  # the last few settle β under the final τ
        penalty = 1 / np.where(block == "offset", _VAGUE, variance[which])
        beta, covariance = newton_step(x, y, penalty, beta)
        if 0 < done < _ROUNDS:
            fixed = np.bincount(which, 1 - penalty * np.diag(covariance))
            variance = (np.bincount(which, beta**2) + guess) / (fixed + 1)
    # One Newton step away from each row approximates the fit without it.
    logit = x @ beta
    chance, spread = expit(logit), np.einsum("ij,ij->i", x @ covariance, x)
    leverage = np.minimum(spread * chance * (1 - chance), 0.9)
    left_out = logit - spread * (y - chance) / (1 - leverage)
    return OutcomeModel(beta, np.linalg.cholesky(covariance) @ _even_normals(len(beta)), left_out)


def newton_step(
    x: np.ndarray,
    y: np.ndarray,
    penalty: np.ndarray | float,
    beta: np.ndarray,
    weight: np.ndarray | float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """A step toward the most probable coefficients, and H⁻¹ where it began."""

    def merit(b: np.ndarray) -> float:
        logit = x @ b
        return float((weight * (log_expit(-logit) + y * logit)).sum() - (penalty * b**2).sum() / 2)

    chance = expit(x @ beta)
    scaled = x * np.sqrt(weight * chance * (1 - chance))[:, None]
    covariance = np.linalg.inv(scaled.T @ scaled + penalty * np.eye(len(beta)))
    step, height = covariance @ (x.T @ (weight * (y - chance)) - penalty * beta), merit(beta)
    while merit(beta + step) < height - 1e-6:
        step /= 2
    return beta + step, covariance


def _even_normals(size: int) -> np.ndarray:
    """Normal draws, whitened so that their covariance is as near the identity as it can be."""
    draws = np.random.default_rng(0).standard_normal((size, DRAWS))
    wide = draws if size <= DRAWS else draws.T
    white = solve_triangular(np.linalg.cholesky(wide @ wide.T), wide, lower=True)
    return (white if size <= DRAWS else white.T) * max(size, DRAWS) ** 0.5
