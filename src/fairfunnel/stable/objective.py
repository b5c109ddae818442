"""What the stable method maximises, as a smooth function of the rules with an exact gradient:

    precision − λ · E[(unfairness + error − tolerance)₊] − Λ · (unfairness − ceiling)₊.

The second term allows for sampling error in the gaps, so it keeps a policy further inside the
tolerance when the log is less sure. The third holds the estimate itself to the limit. Precision
and the groups' shares are the model-based estimates.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..estimation.estimates import Estimator
from ..estimation.population import Population
from .smoothing import SmoothStage, gradient, smooth

# λ: the points of precision that a point of unfairness beyond the tolerance is worth. A ratio is a
# gap over a share, so it is on a scale several times as large.
_WEIGHT_OF_A_GAP, _WEIGHT_OF_A_RATIO = 4.0, 1.0
_SOFTNESS = 0.003  # of the largest gap and of (·)₊: below any gap that matters
# A logistic error of this scale has a standard deviation of 1, and s · log(1 + exp(x / s)) is
# E[(x + error)₊] for one of scale s.
_LOGISTIC_SCALE = 3**0.5 / np.pi
_MOST_ROWS = 25_000


class Limit(NamedTuple):
    """What the objective asks of the unfairness at one stage."""

    tolerance: float
    error: float  # the standard error of a gap
    ceiling: np.ndarray  # pair: the tolerance, less any margin for `confidence`
    correction: np.ndarray | float = 0.0  # subgroup: its estimated share less its smoothed one


class Objective:
    """`strictness` is Λ / λ, and also divides the ceiling and the sigmoids' bandwidth."""

    def __init__(self, estimator: Estimator, design: np.ndarray) -> None:
        log, population = estimator.log, estimator.population
        self.pairs, self.relative = estimator.pairs, estimator.notion.relative
        rows, self.mass = _sample(population, log.group.codes)
        self.good = self.mass * population.fitted[rows]
        x = (population.values[rows] - log.encoding.centre) @ design
        self.x = np.asfortranarray(x - self.mass @ x)

        member, cells = estimator.subgroups.member, estimator.subgroups.size
        within = sparse.csr_array(member[population.applicant[rows]] == np.arange(cells)[:, None])
        strata = estimator.notion.masses(self.mass, self.good)
        masses = sparse.vstack([within * stratum for stratum in strata]).tocsr()
        self.averaging = sparse.csr_array(masses / (masses.sum(axis=1)[:, None] + 1e-300))
        # A smoothed share is best at the cube root of the count: here, of the selected per feature.
        selected = min(len(log.depth), len(rows)) * log.funnel.stages[-1].min_rate
        self.bandwidth = (max(1, x.shape[1]) / selected) ** (1 / 3)
        self.cuts = [0.0] * log.stages  # of the latest call, from which the next is seldom far

    def moments(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        """The covariances of the first features with each other, and with the outcome."""
        x = self.x[:, :width]
        ridge = 0.01 * np.eye(width)  # features may repeat each other
        return (x.T * self.mass) @ x + ridge, self.good @ x

    def regression(self, width: int) -> np.ndarray:
        """Least-squares weights for the outcome on the first features, scaled to a length of 1."""
        weights = np.linalg.solve(*self.moments(width)) + 1e-9
        return weights / (np.linalg.norm(weights) or 1)

    def shares(
        self, weights: Sequence[np.ndarray], rates: np.ndarray, strictness: float
    ) -> list[np.ndarray]:
        """For each stage, the smoothed share of each subgroup that passes."""
        stages = self._smooth(weights, rates, strictness)
        return [self.averaging @ stage.passes for stage in stages]

    def __call__(
        self,
        weights: Sequence[np.ndarray],
        rates: np.ndarray,
        limits: Mapping[int, Limit],
        strictness: float,
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, and its slopes in the weights (stage, feature) and in the rates."""
        stages = self._smooth(weights, rates, strictness)
        by_passes = np.zeros((len(stages), len(self.x)))
        value, by_passes[-1] = self._precision(stages[-1].passes)
        for t, limit in limits.items():
            shares = self.averaging @ stages[t].passes + limit.correction
            penalty, by_shares = self._penalty(shares, limit, strictness)
            value -= penalty
            by_passes[t] -= by_shares @ self.averaging
        return value, *gradient(self.x, self.mass, stages, by_passes)

    def _smooth(
        self, weights: Sequence[np.ndarray], rates: np.ndarray, strictness: float
    ) -> list[SmoothStage]:
        stages = smooth(self.x, self.mass, weights, rates, self.bandwidth / strictness, self.cuts)
        self.cuts = [stage.cut for stage in stages]
        return stages

    def _precision(self, selected: np.ndarray) -> tuple[float, np.ndarray]:
        """Σ mass · q · selected / Σ mass · selected, and its slope in each row's selection."""
        rate = self.mass @ selected
        precision = float(self.good @ selected / rate)
        return precision, (self.good - precision * self.mass) / rate

    def _penalty(
        self, shares: np.ndarray, limit: Limit, strictness: float
    ) -> tuple[float, np.ndarray]:
        """The objective's last two terms, and their slope in each share."""
        first, second = self.pairs.T
        ahead, behind = shares[first], shares[second]
        base = np.maximum(np.maximum(ahead, behind), 1e-6) if self.relative else 1.0
        gaps = (ahead - behind) / base
        scale = max(_LOGISTIC_SCALE * limit.error, _SOFTNESS)
        expected, by_expected = _soft_excess(gaps - limit.tolerance, scale)
        over, by_over = _soft_excess(gaps - limit.ceiling / strictness, _SOFTNESS)
        by_ahead = by_behind = (by_expected + strictness * by_over) / base
        if self.relative:  # the larger share is also the divisor
            by_ahead = by_ahead * (1 - np.maximum(gaps, 0))
            by_behind = by_behind * (1 + np.minimum(gaps, 0))
        size = len(shares)
        slope = np.bincount(first, by_ahead, size) - np.bincount(second, by_behind, size)
        weight = _WEIGHT_OF_A_RATIO if self.relative else _WEIGHT_OF_A_GAP
        return weight * (expected + strictness * over), weight * slope


def _soft_excess(excesses: np.ndarray, scale: float) -> tuple[float, np.ndarray]:
    """The largest of the excesses and 0, by log-sum-exp, and its slope in each."""
    options = np.append(excesses, 0) / scale
    terms = np.exp(options - options.max())
    return scale * (options.max() + np.log(terms.sum())), terms[:-1] / terms.sum()


def _sample(population: Population, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and weights that add up to 1. Of too many, each group keeps as many, by weight."""
    rows = np.flatnonzero(population.model_weight)
    weight = population.model_weight[rows]
    if len(rows) > _MOST_ROWS:
        present, group = np.unique(group[population.applicant[rows]], return_inverse=True)
        chance = weight * _MOST_ROWS / len(present) / np.bincount(group, weight)[group]
        kept = np.random.default_rng(0).random(len(rows)) < chance
        rows, weight = rows[kept], (weight / np.minimum(chance, 1))[kept]
    return rows, weight / weight.sum()
