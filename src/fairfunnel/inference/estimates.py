"""Precision, gaps and rates of a selection from a Population, with their errors and bounds.

Every figure is a share θ = Σ top / Σ bottom. Each row adds to either sum a term

    α + γ q + κ (y − q),

which `Terms` holds as the three rows α, γ and κ of an array.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import warn
from ..funnel import Notion
from ..logs import subgroups
from ..logs.log import Log
from ..logs.weights import Weights
from ..numerics import in_chunks, one_thread
from ..policy import Policy
from .forecast import Forecast, forecast
from .population import complete
from .silence import describe, find_silences

Terms = np.ndarray  # (α, γ, κ), row


class Selection(NamedTuple):
    """Whom a policy, or the old funnel, passes. Each array has one entry for each row."""

    passes: np.ndarray  # stage, row: 0 unless it has passed every stage so far
    weight: np.ndarray  # what each row that passes counts for
    seen: np.ndarray  # and the weight of its residual
    policies: Sequence[Policy] = ()  # that made it: none for the old funnel, several out of fold


class Shares(NamedTuple):
    """One entry for each subgroup."""

    value: np.ndarray
    sampling: np.ndarray  # the variance from who applied, and how they fared
    by_model: np.ndarray  # subgroup, draw: how the outcome model's posterior moves the share
    by_weights: np.ndarray  # the part of that which the weighted residuals already count
    top: np.ndarray
    bottom: np.ndarray
    sway: np.ndarray  # how far the three weightiest applicants move the share

    def variance(self, other: "Shares | None" = None) -> np.ndarray:
        """Of each share, or of its difference from the other's."""
        sampling, model, weights = self[1:4]
        if other is not None:
            sampling = sampling + other.sampling
            model, weights = model - other.by_model, weights - other.by_weights
        return sampling + np.maximum((model**2 - weights**2).mean(axis=1), 0)

    @property
    def size(self) -> np.ndarray:
        """How many applicants, plainly counted, would fix the share as well. At most its own."""
        padded = (self.top + 1) / (self.bottom + 2)  # so that a share of 0 or 1 has some spread
        return np.minimum(padded * (1 - padded) / (self.variance() + 1e-18), self.bottom)

    def take(self, index: np.ndarray) -> "Shares":
        return Shares(*(part[index] for part in self))


class Estimator:
    """Everything that one log implies, ready to measure any selection."""

    def __init__(self, log: Log, weights: Weights) -> None:
        self.log, self.weights = log, weights
        self.population = people = complete(log, weights)
        self.silences = find_silences(log, weights)
        self.pairs = subgroups.comparable_pairs(log)
        if log.funnel.lacks and log.funnel.notion.outcomes:
            self.pairs = self.pairs[:0]
        self.notion = log.funnel.notion
        self.everyone = np.zeros(len(log.depth), dtype=int)
        self.subgroup = subgroups.by_level(log)
        self.subgroups = len(log.control.names) * len(log.group.names)
        silent_from = np.full(len(log.depth), log.stages)
        for silence in self.silences:
            warn(describe(log, weights, silence))
            silent_from[silence.who] = silence.stage
        self.silent_from = silent_from[people.owner]
        # Silent applicants also stand for those like them who never got as far.
        self.silent = np.where(self.silent_from < log.stages, people.weight, 0) * (people.plain > 0)
        self.unseen = people.plain * (log.depth[people.owner] < log.stages)

    def relimited(self, log: Log) -> "Estimator":
        """The same estimates, for the same log under other tolerances, which they do not use."""
        other = copy(self)
        other.log = log
        return other

    def regrouped(self, member: np.ndarray, count: int, notion: Notion) -> "Estimator":
        """The same estimates, for the shares of other subgroups."""
        other = copy(self)
        other.subgroup, other.subgroups, other.notion = member, count, notion
        return other

    def selection(self, policy: Policy) -> Selection:
        people = self.population
        passes = np.logical_and.accumulate(self.log.encoding.passes(policy, people.values))
        return Selection(passes, people.weight, people.seen, [policy])

    def as_it_ran(self) -> Selection:
        """The old decisions are on record. Only how many were qualified must be estimated."""
        people, log = self.population, self.log
        passed = log.depth > np.arange(log.stages)[:, None]
        passes = (passed * self.weights.for_undecided)[:, people.owner]
        stands_for = 1 / np.maximum(self.weights.propensity[-1, people.owner], 1e-9)
        return Selection(passes, people.plain, np.where(people.seen > 0, stands_for, 0))

    def rates(self, chosen: Selection) -> list[Shares]:
        everyone = whole(self.population.weight)
        return [self.shares(whole(chosen.weight * passes), everyone) for passes in chosen.passes]

    def precision(self, chosen: Selection) -> Shares:
        selected = chosen.passes[-1]
        good = _good(chosen.weight, chosen.seen) * selected
        return self.shares(good, whole(chosen.weight * selected))

    def group_shares(self, chosen: Selection, t: int = -1) -> Shares:
        """The share of each subgroup that passes stage t, in the order of `pairs`' indices."""
        people = self.population
        return self._by_subgroup(chosen, t, self._masses(people.weight, people.seen))

    def plain_shares(self, chosen: Selection, t: int) -> Shares:
        """The same by the regressions alone."""
        plain = chosen._replace(weight=self.population.plain, seen=0 * chosen.seen)
        return self._by_subgroup(plain, t, self._masses(plain.weight, plain.seen))

    def _masses(self, weight: np.ndarray, seen: np.ndarray) -> list[Terms]:
        return self.notion.masses(whole(weight), _good(weight, seen))

    def _by_subgroup(self, chosen: Selection, t: int, bottoms: list[Terms]) -> Shares:
        strata = [
            self.shares(top * chosen.passes[t], bottom, self.subgroup, self.subgroups)
            for top, bottom in zip(self._masses(chosen.weight, chosen.seen), bottoms, strict=True)
        ]
        return Shares(*map(np.concatenate, zip(*strata, strict=True)))

    @cached_property
    def forecast(self) -> Forecast:
        with one_thread():
            return forecast(self.log, self.population)

    def shares(
        self, top: Terms, bottom: Terms, member: np.ndarray | None = None, count: int = 1
    ) -> Shares:
        """θ within each subgroup, of which each applicant is a `member`, or of none if -1.

        By the delta method its error is that of Σ (top − θ·bottom) / Σ bottom, a sum over
        independent applicants. A log often holds none of the rare outcomes that matter most, so
        the variance is the larger of the observed one and that which the outcome model expects.
        """
        people, member = self.population, self.everyone if member is None else member
        q, index, v = people.chance, member[people.owner], people.chance * (1 - people.chance)

        def total(values: np.ndarray, of: np.ndarray) -> np.ndarray:
            return np.bincount(of + 1, values, count + 1)[1:]

        above, below = (total(a + g * q + k * people.residual, index) for a, g, k in (top, bottom))
        below = np.maximum(below, 1e-9)
        value = np.clip(above / below, 0, 1)
        alpha, gamma, kappa = (top - value[index] * bottom) / below[index]
        expected = np.bincount(people.owner, alpha + gamma * q, len(member))
        observed = expected + np.bincount(people.owner, kappa * people.residual, len(member))
        modelled = total(expected**2, member) + total(kappa**2 * v, index)
        sampling = np.maximum(total(observed**2, member), modelled)
        model, weights = (self._moves(part * v, index, count) for part in (gamma, kappa))
        sway = _sway(observed, member, count)
        return Shares(value, sampling, model, weights, value * below, below, sway)

    def _moves(self, slope: np.ndarray, index: np.ndarray, count: int) -> np.ndarray:
        """Σ slope × doubt, within each subgroup: subgroup, draw."""
        doubt, rows = self.population.doubt, np.flatnonzero((slope != 0) & (index >= 0))
        moves = np.zeros((count, doubt.shape[1]))
        for part in (rows[chunk] for chunk in in_chunks(rows)):
            entries = slope[part], (index[part], np.arange(len(part)))
            moves += sparse.csr_array(entries, (count, len(part))) @ doubt[part]
        return moves


def whole(weight: np.ndarray) -> Terms:
    return np.array([weight, 0 * weight, 0 * weight])


def _good(weight: np.ndarray, seen: np.ndarray) -> Terms:
    return np.array([0 * weight, weight, seen])


def _sway(influence: np.ndarray, member: np.ndarray, count: int) -> np.ndarray:
    sizes = [np.abs(influence[member == k]) for k in range(count)]
    return np.array([np.sort(size)[-3:].sum() for size in sizes])
