"""A share of all applicants, θ = Σ numerator / Σ denominator, and its variance.

Each applicant adds to either sum a term

    m + κ (y − q),

where m is what the outcome model expects of all their rows in the Population. `Terms` holds m and
κ as the two rows of an array.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .population import Population

Terms = np.ndarray  # (m, κ), entry of the log


def everyone(population: Population, weight: np.ndarray) -> Terms:
    """Counts each row by its weight."""
    return np.array([population.by_entry(weight), np.zeros(len(population.counts))])


def qualified(population: Population, weight: np.ndarray, residual_weight: np.ndarray) -> Terms:
    """Counts the qualified: weight · q + residual_weight · (y − q)."""
    return np.array(
        [population.by_entry(weight * population.q), population.by_entry(residual_weight)]
    )


class Shares(NamedTuple):
    """One entry for each subgroup."""

    value: np.ndarray
    total: np.ndarray  # the denominator, in applicants
    variance: np.ndarray
    influence: np.ndarray  # how far the three most influential applicants move the share

    @property
    def part(self) -> np.ndarray:
        """The numerator."""
        return self.value * self.total

    @property
    def effective_size(self) -> np.ndarray:
        """θ (1 − θ) / variance: how many applicants, plainly counted, would fix θ as well."""
        padded = (self.part + 1) / (self.total + 2)  # so that a share of 0 or 1 has some spread
        return np.minimum(padded * (1 - padded) / (self.variance + 1e-18), self.total)


@dataclass(frozen=True)
class Partition:
    member: np.ndarray  # each applicant's subgroup, or -1 for none
    size: int  # how many subgroups there are

    @cached_property
    def members(self) -> dict[int, np.ndarray]:
        """The applicants of each subgroup that has any."""
        found = pd.Series(self.member).groupby(self.member).indices
        return {k: members for k, members in found.items() if k >= 0}

    def sums(self, values: np.ndarray, applicant: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Within each subgroup, the sum of values that belong to these applicants."""
        return np.bincount(self.member[applicant] + 1, values, self.size + 1)[1:]


def ratio(
    population: Population, numerator: Terms, denominator: Terms, subgroups: Partition
) -> tuple[np.ndarray, np.ndarray]:
    """θ within each subgroup, and its denominator."""
    above, below = (
        subgroups.sums(expected + kappa * population.residual)
        for expected, kappa in (numerator, denominator)
    )
    below = np.maximum(below, 1e-9)
    return np.clip(above / below, 0, 1), below


def shares(
    population: Population, numerator: Terms, denominator: Terms, subgroups: Partition
) -> Shares:
    """θ with its variance Σ ψ², by the delta method, where each applicant's influence is

        ψ = (numerator − θ · denominator) / Σ denominator.

    A log often holds none of the rare outcomes that matter most, so the variance is the larger of
    that sum and of its expectation under the outcome model.
    """
    value, total = ratio(population, numerator, denominator, subgroups)
    index, counts = subgroups.member, population.counts
    # Each is of one applicant, where an entry of the log stands for several.
    expected, kappa = (numerator - value[index] * denominator) / (total[index] * counts)
    influence = expected + kappa * population.residual
    modelled = _expected_variance(population, expected, kappa, subgroups)
    variance = np.maximum(subgroups.sums(counts * influence**2), modelled)
    return Shares(value, total, variance, _largest_three(np.abs(influence), counts, subgroups))


def _expected_variance(
    population: Population, mean: np.ndarray, kappa: np.ndarray, subgroups: Partition
) -> np.ndarray:
    """Σ ψ² under the outcome model, where ψ has this `mean` and the variance κ² q (1 − q)."""
    return subgroups.sums(population.counts * (mean**2 + kappa**2 * population.residual_variance))


def _largest_three(sizes: np.ndarray, counts: np.ndarray, subgroups: Partition) -> np.ndarray:
    """In each subgroup, the sum over the three applicants with the largest sizes."""
    sums = np.zeros(subgroups.size)
    for k, members in subgroups.members.items():
        top = members[np.argpartition(sizes[members], -3)[-3:]] if len(members) > 3 else members
        sums[k] = np.sort(sizes[top].repeat(np.minimum(counts[top], 3)))[-3:].sum()
    return sums


def shrunk(doubly_robust: Shares, model_based: np.ndarray) -> np.ndarray:
    """The non-negative garrote. For the correction δ = doubly robust − model-based, with error σ,

        estimate = model-based + δ · max(0, 1 − (2σ / δ)²).

    So a correction within two standard errors is dropped, and a clear one is kept almost whole.
    """
    correction = doubly_robust.value - model_based
    kept = np.maximum(0, 1 - 4 * doubly_robust.variance / (correction**2 + 1e-100))
    return model_based + kept * correction
