"""A policy's decisions as smooth functions of its weights.

Stage t passes a row with the degree  sigmoid((w·x − c) / h).  The bandwidth h is a fraction of the
scores' mean absolute deviation. The cut-off c is solved for, so that the stage passes a given rate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Added to the scores' deviation, for weights that start at a length of 1. A stage whose weights
# vanish then fades into a lottery, where it would otherwise jump from one ranking to its reverse.
_LEAST_DEVIATION = 0.05


class SmoothStage(NamedTuple):
    """Each array has one entry for each row."""

    score: np.ndarray
    deviation: float  # of the scores
    bandwidth: float
    cut: float  # in bandwidths
    decision: np.ndarray
    passes: np.ndarray  # the product of the decisions so far


def smooth(
    x: np.ndarray,
    mass: np.ndarray,
    weights: Sequence[np.ndarray],
    rates: np.ndarray,
    relative_bandwidth: float,
    guesses: Sequence[float],
) -> list[SmoothStage]:
    """`x` has centred features, of which each stage's weights use the first. `mass` sums to 1.

    The `guesses` of the cuts only save time.
    """
    stages, reached = [], np.ones(len(x))
    for rule, rate, guess in zip(weights, rates, guesses, strict=True):
        score = x[:, : len(rule)] @ rule
        # The mean absolute deviation, because outliers would inflate a standard deviation.
        deviation = mass @ np.abs(score) + _LEAST_DEVIATION
        bandwidth = relative_bandwidth * deviation
        cut, decision = _sigmoid_at_rate(score / bandwidth, mass * reached, rate, guess)
        reached = reached * decision
        stages.append(SmoothStage(score, deviation, bandwidth, cut, decision, reached))
    return stages


def gradient(
    x: np.ndarray, mass: np.ndarray, stages: Sequence[SmoothStage], by_passes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chain rule, from the last stage back.

    From a function's slopes in each stage's `passes` (stage, row), it gives those in the weights
    (stage, feature) and in the rates.
    """
    by_weights, by_rates = np.zeros((len(stages), x.shape[1])), np.zeros(len(stages))
    slope = np.zeros(len(x))
    for t, (score, deviation, bandwidth, _, decision, passes) in reversed(list(enumerate(stages))):
        slope += by_passes[t]
        # The cut-off moves to keep the rate, which takes out the mean slope at the boundary.
        boundary = passes * (1 - decision)
        by_rates[t] = slope @ boundary / (mass @ boundary + 1e-12)
        slope -= by_rates[t] * mass
        by_score = slope * boundary
        # The bandwidth grows with the scores.
        by_score -= np.copysign(mass, score) * (by_score @ score / deviation)
        by_weights[t] = by_score @ x / bandwidth
        slope *= decision
    return by_weights, by_rates


def _sigmoid_at_rate(
    score: np.ndarray, mass: np.ndarray, rate: float, guess: float
) -> tuple[float, np.ndarray]:
    """The c that passes this much mass, by Newton's method in a bracket, and sigmoid(score − c)."""
    if rate >= mass.sum() - 1e-9:
        return guess, np.ones(len(score))
    low, high = score.min() - 30, score.max() + 30
    cut = min(max(guess, low), high)
    for _ in range(100):
        with np.errstate(over="ignore"):  # several times as fast as SciPy's expit
            decision = 1 / (1 + np.exp(cut - score))
        surplus, slopes = mass @ decision - rate, decision * (1 - decision)
        step = surplus / (mass @ slopes + 1e-300)
        if abs(step) < 1e-6:  # so short that the sigmoid is straight
            return cut + step, decision - step * slopes
        low, high = (cut, high) if surplus > 0 else (low, cut)
        cut = cut + step if low < cut + step < high else (low + high) / 2
    return cut, decision
