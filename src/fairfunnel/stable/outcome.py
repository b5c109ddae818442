"""The outcome model: logistic regression that chooses its own regularisation.

It takes its own Newton steps, because the choice and the leave-one-out chances both need the
curvature, which scikit-learn computes but does not return.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

_VARIANCES = 10 ** np.arange(-2, 3.1, 0.5)  # of the prior on a weight: scikit-learn's C


class OutcomeModel(NamedTuple):
    coefficients: np.ndarray  # the weights, then the offset
    left_out: np.ndarray  # each training row's chance, had the fit not seen that row

    def logit(self, x: np.ndarray) -> np.ndarray:
        return x @ self.coefficients[:-1] + self.coefficients[-1]


class _Fit(NamedTuple):
    coefficients: np.ndarray
    curvature: np.ndarray
    evidence: float  # the log of the marginal likelihood, in Laplace's approximation


def fit_outcome(x: np.ndarray, y: np.ndarray) -> OutcomeModel:
    """Fit on completers, unweighted: under exchangeability, P(Y | x) is the same among them."""
    x = np.column_stack([x, np.ones(len(y))])
    best = _newton(x, y, _VARIANCES[0], np.zeros(x.shape[1]))
    for variance in _VARIANCES[1:]:
        fit = _newton(x, y, variance, best.coefficients)
        if fit.evidence <= best.evidence + 1e-6:
            break
        best = fit
    # One Newton step away from each row approximates the fit without it.
    logit = x @ best.coefficients
    chance, spread = expit(logit), np.einsum("ij,ij->i", x @ np.linalg.inv(best.curvature), x)
    leverage = np.minimum(spread * chance * (1 - chance), 0.9)
    return OutcomeModel(best.coefficients, expit(logit - spread * (y - chance) / (1 - leverage)))


def _newton(x: np.ndarray, y: np.ndarray, variance: float, start: np.ndarray) -> _Fit:
    # The offset's prior is vague, but keeps it finite when every outcome is the same.
    penalty = 1 / np.append(np.full(x.shape[1] - 1, variance), 1e3)

    def merit(b: np.ndarray) -> float:
        return float(log_expit((2 * y - 1) * (x @ b)).sum() - penalty @ b**2 / 2)

    b, height = start, merit(start)
    for _ in range(100):
        chance = expit(x @ b)
        curvature = (x.T * (chance * (1 - chance))) @ x + np.diag(penalty)
        step = np.linalg.solve(curvature, x.T @ (y - chance) - penalty * b)
        while (higher := merit(b + step)) < height - 1e-6:
            step /= 2
        b, height = b + step, higher
        if np.abs(step).max() < 1e-6:  # convergence is quadratic, so the next would be 1e-12
            break
    return _Fit(
        b, curvature, height + (np.log(penalty).sum() - np.linalg.slogdet(curvature)[1]) / 2
    )
