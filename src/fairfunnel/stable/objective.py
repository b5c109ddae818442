"""What the stable method maximises, as a smooth function of the rules with an exact gradient:

    precision − λ · mean over draws of (unfairness − tolerance)₊ − Λ · (unfairness − ceiling)₊.

A draw adds to each group's share a normal error of the size of its standard error. So the second
term keeps a policy further inside the tolerance when the log is less sure. The third holds the
estimate itself to the limit. Precision and the shares are the model-based estimates.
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
_DRAWS = 200
_MOST_ROWS = 25_000


class Limit(NamedTuple):
    """What the objective asks of the unfairness at one stage."""

    tolerance: float
    errors: np.ndarray  # subgroup: the standard error of its share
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
        self.normal = _normal_draws(masses.shape[0])
        # A smoothed share is best at the cube root of the count: here, of the selected per feature.
        selected = min(len(log.depth), len(rows)) * log.funnel.stages[-1].min_rate
        self.bandwidth = (max(1, x.shape[1]) / selected) ** (1 / 3)
        self.cuts = [0.0] * log.stages  # of the latest call, from which the next is seldom far

    def regression(self, width: int) -> np.ndarray:
        """Least-squares weights for the outcome on the first features, scaled to a length of 1."""
        x = self.x[:, :width]
        covariance = (x.T * self.mass) @ x + 0.01 * np.eye(width)  # features may repeat each other
        weights = np.linalg.solve(covariance, self.good @ x) + 1e-9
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
            penalty, by_shares = self._penalty(shares[:, None], limit, strictness)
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
        drawn = shares + limit.errors[:, None] * self.normal
        expected, by_draw = self._excess(drawn, limit.tolerance)
        over, by_estimate = self._excess(shares, limit.ceiling[:, None] / strictness)
        weight = _WEIGHT_OF_A_RATIO if self.relative else _WEIGHT_OF_A_GAP
        slope = by_draw.sum(axis=1) + strictness * by_estimate[:, 0]
        return weight * (expected + strictness * over), weight * slope

    def _excess(self, shares: np.ndarray, limit: np.ndarray | float) -> tuple[float, np.ndarray]:
        """The mean over draws of (largest gap − limit)₊, by log-sum-exp, and its slopes."""
        (first, second), draws = self.pairs.T, shares.shape[1]
        ahead, behind = shares[first], shares[second]
        base = np.maximum(np.maximum(ahead, behind), 1e-6) if self.relative else 1.0
        gaps = (ahead - behind) / base
        options = np.vstack([gaps - limit, np.zeros(draws)]) / _SOFTNESS
        largest = np.logaddexp.reduce(options, axis=0)
        by_gap, slope = np.exp(options - largest)[:-1] / draws / base, np.zeros_like(shares)
        np.add.at(slope, first, by_gap * (1 - self.relative * np.maximum(gaps, 0)))
        np.add.at(slope, second, -by_gap * (1 + self.relative * np.minimum(gaps, 0)))
        return _SOFTNESS * largest.mean(), slope


def _normal_draws(subgroups: int) -> np.ndarray:
    """Subgroup, draw. Each has its mirror image, so that their mean is exactly 0."""
    normal = np.random.default_rng(0).standard_normal((subgroups, _DRAWS // 2))
    return np.hstack([normal, -normal])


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
