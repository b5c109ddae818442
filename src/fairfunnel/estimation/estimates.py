"""The rates, the precision and the groups' shares of any selection, from one log."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from funnelbench._numerics import one_thread

from ..errors import warn
from ..funnel import Notion
from ..logs.log import Log, encode, in_canonical_order
from ..logs.records import Records
from ..policies import scoring
from ..policy import Policy
from . import subgroups
from .population import build_population
from .positivity import describe, find_violations
from .propensities import takes_counts
from .shares import Partition, Shares, Terms, everyone, qualified, ratio, shares, shrunk
from .weights import Weights, weigh


class Selection(NamedTuple):
    """Whom a policy passes. Each array has one entry for each row of the Population."""

    passes: np.ndarray  # stage, row: 0 unless it has passed every stage so far
    weight: np.ndarray  # what each row that passes counts for
    residual_weight: np.ndarray
    policies: Sequence[Policy] = ()  # none for the existing policy, and several if cross-fitted


class GroupShares(NamedTuple):
    estimate: np.ndarray  # the one that is reported, and held to the tolerance
    doubly_robust: Shares  # from which its interval comes


class Estimator:
    """Everything that one log implies, ready to measure any selection."""

    def __init__(self, log: Log, weights: Weights) -> None:
        self.log, self.weights, self.notion = log, weights, log.funnel.notion
        with one_thread():
            self.population = population = build_population(log, weights)
        self.pairs = subgroups.comparable_pairs(log)
        if self.notion.outcomes and not log.funnel.shows_the_qualified:
            self.pairs = self.pairs[:0]
        self.whole = Partition(np.zeros(len(log.depth), dtype=int), 1)
        cells = len(log.control.names) * len(log.group.names)
        self.subgroups = Partition(subgroups.by_level(log), cells)

        self.violations = find_violations(log, weights) if log.funnel.hides_something else []
        violated_at = np.full(len(log.depth), log.stages)
        for violation in self.violations:
            warn(describe(log, weights, violation))
            violated_at[violation.who] = violation.stage
        # For each row, the stage at which positivity fails, or else the number of stages.
        self.violated_at = violated_at[population.applicant]
        # Such applicants also stand for those like them who never got as far.
        never_passed = (self.violated_at < log.stages) & (population.model_weight > 0)
        self.unknown_weight = np.where(never_passed, population.weight, 0)

    @classmethod
    def of(
        cls, records: Records, propensity_model: Any = None, max_weight: float | None = None
    ) -> "Estimator":
        if not takes_counts(propensity_model):
            records = records.one_entry_each()
        log = in_canonical_order(encode(records))
        return cls(log, weigh(log, propensity_model, max_weight))

    def regrouped(self, subgroups: Partition, notion: Notion) -> "Estimator":
        """The same estimates, for the shares of other subgroups."""
        other = copy(self)
        other.subgroups, other.notion = subgroups, notion
        return other

    def selection(self, policy: Policy) -> Selection:
        population = self.population
        passes = np.logical_and.accumulate(scoring.passes(policy, population.features))
        return Selection(passes, population.weight, population.residual_weight, [policy])

    def existing_policy(self) -> Selection:
        """Its decisions are on record. Only how many were qualified must be estimated."""
        population, log = self.population, self.log
        passed = log.depth > np.arange(log.stages)[:, None]
        passes = (passed * self.weights.for_undecided)[:, population.applicant]
        # A completer with an outcome stands for some without, but not for more than there are.
        most = min(1 + log.counts[passed[-1] & ~log.labelled].sum(), log.size**0.5)
        stands_for = 1 / np.maximum(self.weights.propensity[-1, population.applicant], 1 / most)
        residual_weight = np.where(
            population.residual_weight > 0, stands_for * population.model_weight, 0
        )
        return Selection(passes, population.model_weight, residual_weight)

    def rates(self, chosen: Selection) -> list[Shares]:
        """For each stage, Σ passes / N."""
        population = self.population
        applied = everyone(population, population.weight)
        passed = (everyone(population, chosen.weight * passes) for passes in chosen.passes)
        return [shares(population, each, applied, self.whole) for each in passed]

    def precision(self, chosen: Selection) -> Shares:
        """Σ selected · y / Σ selected."""
        population, selected = self.population, chosen.passes[-1]
        weight = chosen.weight * selected
        good = qualified(population, weight, chosen.residual_weight * selected)
        return shares(population, good, everyone(population, weight), self.whole)

    def lottery_precision(self) -> float:
        """Σ y / N, the share of all applicants who are qualified."""
        population = self.population
        good = qualified(population, population.weight, population.residual_weight)
        applied = everyone(population, population.weight)
        return float(ratio(population, good, applied, self.whole)[0][0])

    def group_shares(self, chosen: Selection, t: int = -1, among: int | None = None) -> GroupShares:
        """The share of each subgroup that passes stage t, in the order of `pairs`' indices.

        It is a share of those who passed stage `among`, or else of all who applied.
        """
        population = self.population
        passes, base = chosen.passes[t], 1.0 if among is None else chosen.passes[among]
        if not (chosen.policies or self.notion.outcomes):
            passes = (self.log.depth > t % self.log.stages)[population.applicant]
            base = self.log.rate_base(self.subgroups.member, t, among)[population.applicant]
        selected = self._strata(chosen.weight * passes, chosen.residual_weight * passes)
        totals = self._strata(population.weight * base, population.residual_weight * base)
        robust = [
            shares(population, part, total, self.subgroups)
            for part, total in zip(selected, totals, strict=True)
        ]
        no_residuals = np.zeros(len(passes))
        selected = self._strata(population.model_weight * passes, no_residuals)
        totals = self._strata(population.model_weight * base, no_residuals)
        model_based = [
            ratio(population, part, total, self.subgroups)[0]
            for part, total in zip(selected, totals, strict=True)
        ]
        doubly_robust = Shares(*map(np.concatenate, zip(*robust, strict=True)))
        return GroupShares(shrunk(doubly_robust, np.concatenate(model_based)), doubly_robust)

    def effective_sizes(self, chosen: Selection, shares: Shares) -> np.ndarray:
        """The sizes behind the intervals of the subgroups' shares.

        A share of the qualified is no surer than its own subgroup's known outcomes allow.
        Its variance misses that where weights are clipped. If a share q is qualified, and m
        outcomes are split evenly between the selected and the rest, the variance of θ is
        4 θ² (1 − θ)² (1 − q) / (m q). A share of 0 or 1 does not depend on outcomes.
        """
        if not self.notion.outcomes:
            return shares.effective_size
        known, applied = (
            np.tile(self.subgroups.sums(self.log.counts * who), len(self.notion.outcomes))
            for who in (self.log.labelled, 1)
        )
        odds = shares.total / np.maximum(applied - shares.total, 1e-9)
        spread = 4 * shares.value * (1 - shares.value)
        most = np.where(spread > 0, known * np.maximum(odds, 1) / (spread + 1e-12), np.inf)
        # Whom the existing policy selected is on record, so only the rest add error.
        return np.minimum(shares.effective_size, most if chosen.policies else 4 * most)

    def gaps(self, shares: np.ndarray) -> np.ndarray:
        """For each ordered pair, how far the first is ahead. The largest is the unfairness."""
        ahead, behind = shares[self.pairs.T]
        larger = np.maximum(np.maximum(ahead, behind), 1e-9)
        return (ahead - behind) / (larger if self.notion.relative else 1)

    def _strata(self, weight: np.ndarray, residual_weight: np.ndarray) -> list[Terms]:
        """The applicants whom the notion compares: all, the qualified, or both outcomes apart."""
        good = qualified(self.population, weight, residual_weight)
        return self.notion.masses(everyone(self.population, weight), good)
