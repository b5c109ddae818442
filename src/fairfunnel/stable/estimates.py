"""Rates, gaps and precision of decisions on a Population, with their standard errors.

Decisions come as a matrix with one row per row of the population and one column per policy.
Each figure is a ratio of sums over independent applicants, so its variance is the delta method's.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from ..errors import listed, warn
from ..logs import subgroups
from ..logs.log import Log
from .population import Population

FEWEST = 10  # applicants in a subgroup that can be compared


class Estimate(NamedTuple):
    value: np.ndarray
    error: np.ndarray


def _summing(index: np.ndarray, mass: np.ndarray, size: int) -> sparse.csr_array:
    """The matrix that adds up `mass` by `index`, leaving out an index of -1."""
    kept = np.flatnonzero((index >= 0) & (mass != 0))
    return sparse.csr_array((mass[kept], (index[kept], kept)), (size, len(index)))


class Shares:
    """The selected share of some mass, within each subgroup of applicants."""

    def __init__(
        self, population: Population, mass: np.ndarray, subgroup: np.ndarray, count: int
    ) -> None:
        self.by_applicant = _summing(population.owner, mass, len(subgroup))
        self.whole = self.by_applicant.sum(axis=1)
        self.by_subgroup = _summing(subgroup, np.ones(len(subgroup)), count)
        self.by_whole = _summing(subgroup, self.whole, count)
        self.total = np.maximum(self.by_subgroup @ self.whole, 1e-9)[:, None]
        self.squares = (self.by_whole @ self.whole)[:, None]
        self.effective_size = self.total**2 / (self.squares + 1)

    def __call__(self, decisions: np.ndarray) -> Estimate:
        return self.of_parts(self.by_applicant @ decisions)

    def of_parts(self, parts: np.ndarray) -> Estimate:
        """From the selected part of each applicant's mass."""
        share = self.by_subgroup @ parts / self.total
        spread = (
            self.by_subgroup @ parts**2
            - 2 * share * (self.by_whole @ parts)
            + share**2 * self.squares
        )
        # One more applicant's worth, so that a share of 0 or 1 is not certain.
        return Estimate(np.clip(share, 0, 1), np.sqrt(np.maximum(spread, 0) + 1) / self.total)


class Estimator:
    """Measures decisions on one population. Fairness compares the `pairs` of subgroups."""

    def __init__(self, log: Log, population: Population, pairs: np.ndarray) -> None:
        self.population, self.pairs = population, pairs
        self.notion = log.funnel.notion
        everyone = np.zeros(len(population.group), dtype=int)
        self.rate = Shares(population, population.weight, everyone, 1)
        self.qualified = _summing(population.owner, population.good, len(everyone))
        groups, levels = len(log.group.names), len(log.control.names)
        known = (population.group >= 0) & (population.control >= 0)
        subgroup = np.where(known, population.control * groups + population.group, -1)
        self.strata = [
            Shares(population, mass, subgroup, levels * groups)
            for mass in self.notion.masses(population.weight, population.good)
        ]

    def gaps(self, decisions: np.ndarray) -> Estimate:
        """For each ordered pair, how far the first is ahead. The largest is unfairness."""
        return self.gaps_between([shares(decisions) for shares in self.strata])

    def gaps_between(self, strata: list[Estimate]) -> Estimate:
        share, error = (np.vstack(part)[self.pairs.T] for part in zip(*strata, strict=True))
        if not self.notion.relative:
            return Estimate(share[0] - share[1], np.hypot(*error))
        # 1 − lowest/highest, with the sign turned where the first of the pair is the lower.
        highest = np.maximum(share.max(axis=0), 1e-9)
        spread = np.hypot(error[0] * share[1], error[1] * share[0]) / highest**2
        return Estimate((share[0] - share[1]) / highest, np.maximum(spread, 1e-9))

    def precision(self, selected: np.ndarray) -> tuple[float, float]:
        """One policy's precision, and the number of applicants that it is as good as."""
        chosen, good = self.rate.by_applicant @ selected, self.qualified @ selected
        total = chosen.sum()
        if total <= 0:
            return np.nan, 0.0
        precision = float(np.clip(good.sum() / total, 0, 1))
        # Near 1 a sample often holds none of the rare errors, but the outcome model expects some.
        population = self.population
        expected = np.bincount(
            population.owner, population.weight * expit(population.logit) * selected, len(chosen)
        )
        modelled = ((expected - precision * chosen) ** 2).sum() + population.noise @ selected
        variance = max(((good - precision * chosen) ** 2).sum(), modelled) / total**2
        padded = (precision * total + 1) / (total + 2)
        return precision, float(padded * (1 - padded) / max(variance, 1 / total**2))


def comparable_pairs(log: Log, required: bool) -> np.ndarray:
    """The ordered pairs of subgroups that the log can compare. Warns of the others."""
    strata, groups = subgroups.grid(log)
    sizes = np.bincount(subgroups.membership(log) + 1, minlength=strata * groups + 1)[1:].reshape(
        strata, groups
    )
    subgroups.check_subgroups(log, sizes > 0, required)
    members = np.bincount(log.group.codes + 1)[1:] if log.funnel.notion.outcomes else sizes
    present = (sizes > 0) & (members >= FEWEST)
    if not (present.sum(axis=1) >= 2).any():
        present = sizes > 0
    elif (tiny := (sizes > 0) & ~present).any():
        where = " at some level of the control" if log.funnel.control else ""
        warn(
            f"Group {listed(np.array(log.group.names)[tiny.any(axis=0)])} has under {FEWEST} "
            f"applicants{where}. That is too small to measure, so the comparison leaves it out."
        )
    return np.array(subgroups.ordered_pairs(present), dtype=int).reshape(-1, 2)
