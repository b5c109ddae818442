"""A share of all applicants, θ = Σ numerator / Σ denominator, and its variance.

Each row of the Population adds to either sum a term

    α + γ q + κ (y − q),

which `Terms` holds as the three rows α, γ and κ of an array.
"""

from typing import NamedTuple

import numpy as np

from .population import Population

Terms = np.ndarray  # (α, γ, κ), row


def everyone(weight: np.ndarray) -> Terms:
    """Counts each row by its weight."""
    return np.array([weight, 0 * weight, 0 * weight])


def qualified(weight: np.ndarray, residual_weight: np.ndarray) -> Terms:
    """Counts the qualified: weight · q + residual_weight · (y − q)."""
    return np.array([0 * weight, weight, residual_weight])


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

    def take(self, index: np.ndarray) -> "Shares":
        return Shares(*(field[index] for field in self))


class Partition(NamedTuple):
    member: np.ndarray  # each applicant's subgroup, or -1 for none
    size: int  # how many subgroups there are

    def sums(self, values: np.ndarray, applicant: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Within each subgroup, the sum of values that belong to these applicants."""
        return np.bincount(self.member[applicant] + 1, values, self.size + 1)[1:]


def ratio(
    people: Population, numerator: Terms, denominator: Terms, subgroups: Partition
) -> tuple[np.ndarray, np.ndarray]:
    """θ within each subgroup, and its denominator."""
    above, below = (
        subgroups.sums(alpha + gamma * people.q + kappa * people.residual, people.applicant)
        for alpha, gamma, kappa in (numerator, denominator)
    )
    below = np.maximum(below, 1e-9)
    return np.clip(above / below, 0, 1), below


def shares(
    people: Population, numerator: Terms, denominator: Terms, subgroups: Partition
) -> Shares:
    """θ with its variance Σ ψ², by the delta method, where each applicant's influence is

        ψ = (numerator − θ · denominator) / Σ denominator.

    A log often holds none of the rare outcomes that matter most, so the variance is the larger of
    that sum and of its expectation under the outcome model.
    """
    value, total = ratio(people, numerator, denominator, subgroups)
    applicant, n = people.applicant, len(subgroups.member)
    index = subgroups.member[applicant]
    alpha, gamma, kappa = (numerator - value[index] * denominator) / total[index]
    expected = np.bincount(applicant, alpha + gamma * people.q, n)
    influence = expected + np.bincount(applicant, kappa * people.residual, n)
    modelled = _expected_variance(people, expected, kappa, subgroups)
    variance = np.maximum(subgroups.sums(influence**2), modelled)
    sizes = (np.abs(influence[subgroups.member == k]) for k in range(subgroups.size))
    largest = np.array([np.sort(size)[-3:].sum() for size in sizes])
    return Shares(value, total, variance, largest)


def _expected_variance(
    people: Population, mean: np.ndarray, kappa: np.ndarray, subgroups: Partition
) -> np.ndarray:
    """Σ ψ² under the outcome model, where ψ has this `mean` and the variance κ² q (1 − q)."""
    noise = kappa**2 * people.q * (1 - people.q)
    return subgroups.sums(mean**2) + subgroups.sums(noise, people.applicant)


def shrunk(doubly_robust: Shares, model_based: np.ndarray) -> np.ndarray:
    """The non-negative garrote. For the correction δ = doubly robust − model-based, with error σ,

        estimate = model-based + δ · max(0, 1 − (2σ / δ)²).

    So a correction within two standard errors is dropped, and a clear one is kept almost whole.
    """
    correction = doubly_robust.value - model_based
    kept = np.maximum(0, 1 - 4 * doubly_robust.variance / (correction**2 + 1e-100))
    return model_based + kept * correction
