"""The rates, the precision and the groups' shares of any selection, from one log."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ..errors import warn
from ..funnel import Notion
from . import subgroups
from ..logs.log import Log, in_canonical_order
from .weights import Weights, weigh
from ..numerics import one_thread
from ..policy import Policy
from .population import population
from .positivity import describe, find_violations
from .shares import Partition, Shares, Terms, everyone, qualified, ratio, shares, shrunk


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
            self.population = people = population(log, weights)
        self.pairs = subgroups.comparable_pairs(log)
        if log.funnel.lacks and self.notion.outcomes:
            self.pairs = self.pairs[:0]
        self.whole = Partition(np.zeros(len(log.depth), dtype=int), 1)
        cells = len(log.control.names) * len(log.group.names)
        self.subgroups = Partition(subgroups.by_level(log), cells)

        self.violations = find_violations(log, weights)
        barred_at = np.full(len(log.depth), log.stages)
        for violation in self.violations:
            warn(describe(log, weights, violation))
            barred_at[violation.who] = violation.stage
        self.barred_at = barred_at[people.applicant]  # row: the stage where positivity fails
        # Such applicants also stand for those like them who never got as far.
        barred = (self.barred_at < log.stages) & (people.model_weight > 0)
        self.barred_weight = np.where(barred, people.weight, 0)

    @classmethod
    def of(
        cls, log: Log, propensity_model: Any = None, max_weight: float | None = None
    ) -> "Estimator":
        log = in_canonical_order(log)
        return cls(log, weigh(log, propensity_model, max_weight))

    def regrouped(self, subgroups: Partition, notion: Notion) -> "Estimator":
        """The same estimates, for the shares of other subgroups."""
        other = copy(self)
        other.subgroups, other.notion = subgroups, notion
        return other

    def selection(self, policy: Policy) -> Selection:
        people = self.population
        passes = np.logical_and.accumulate(self.log.encoding.passes(policy, people.values))
        return Selection(passes, people.weight, people.residual_weight, [policy])

    def existing_policy(self) -> Selection:
        """Its decisions are on record. Only how many were qualified must be estimated."""
        people, log = self.population, self.log
        passed = log.depth > np.arange(log.stages)[:, None]
        passes = (passed * self.weights.for_undecided)[:, people.applicant]
        # A completer with an outcome stands for some without, but not for more than there are.
        most = min(1 + (passed[-1] & ~log.labelled).sum(), len(log.depth) ** 0.5)
        stands_for = 1 / np.maximum(self.weights.propensity[-1, people.applicant], 1 / most)
        residual_weight = np.where(people.residual_weight > 0, stands_for, 0)
        return Selection(passes, people.model_weight, residual_weight)

    def rates(self, chosen: Selection) -> list[Shares]:
        """For each stage, Σ passes / N."""
        people = self.population
        return [
            shares(people, everyone(chosen.weight * passes), everyone(people.weight), self.whole)
            for passes in chosen.passes
        ]

    def precision(self, chosen: Selection) -> Shares:
        """Σ selected · y / Σ selected."""
        selected = chosen.passes[-1]
        good = qualified(chosen.weight, chosen.residual_weight) * selected
        return shares(self.population, good, everyone(chosen.weight * selected), self.whole)

    def lottery_precision(self) -> float:
        """Σ y / N, the share of all applicants who are qualified."""
        people = self.population
        good = qualified(people.weight, people.residual_weight)
        return float(ratio(people, good, everyone(people.weight), self.whole)[0][0])

    def group_shares(self, chosen: Selection, t: int = -1, among: int | None = None) -> GroupShares:
        """The share of each subgroup that passes stage t, in the order of `pairs`' indices.

        It is a share of those who passed stage `among`, or else of all who applied.
        """
        people, none = self.population, 0 * chosen.weight
        passes, base = chosen.passes[t], 1.0 if among is None else chosen.passes[among]
        if not (chosen.policies or self.notion.outcomes):
            passes, base = (counted[people.applicant] for counted in self.log.counts(t, among))
        selected = self._strata(chosen.weight, chosen.residual_weight)
        totals = self._strata(people.weight, people.residual_weight)
        robust = [
            shares(people, part * passes, total * base, self.subgroups)
            for part, total in zip(selected, totals, strict=True)
        ]
        model_based = [
            ratio(people, total * passes, total * base, self.subgroups)[0]
            for total in self._strata(people.model_weight, none)
        ]
        doubly_robust = Shares(*map(np.concatenate, zip(*robust, strict=True)))
        return GroupShares(shrunk(doubly_robust, np.concatenate(model_based)), doubly_robust)

    def gaps(self, shares: np.ndarray) -> np.ndarray:
        """For each ordered pair, how far the first is ahead. The largest is the unfairness."""
        ahead, behind = shares[self.pairs.T]
        larger = np.maximum(np.maximum(ahead, behind), 1e-9)
        return (ahead - behind) / (larger if self.notion.relative else 1)

    def _strata(self, weight: np.ndarray, residual_weight: np.ndarray) -> list[Terms]:
        """The applicants whom the notion compares: all, the qualified, or both outcomes apart."""
        return self.notion.masses(everyone(weight), qualified(weight, residual_weight))
