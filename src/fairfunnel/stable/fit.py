"""Maximise the smooth objective, threshold its rules, and check them by the audit's estimates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from ..estimation.estimates import Estimator
from ..funnel import Funnel
from ..numerics import one_thread
from ..obstacles import with_least_tolerance
from ..progress import Clock
from .design import Better, design
from .limits import Check, check, rate_limits
from .objective import Limit, Objective
from .rules import as_scorecard, round_points, with_cut_offs

_ATTEMPTS, _STEPS = 6, 50
_STRICTER = 1.3  # with each attempt
_WITHOUT_A_TOLERANCE = 4.0  # the strictness: precision alone needs less smoothing than a gap
_LEAST_WEIGHT = 0.03  # of the length of the weights, which starts at 1
_FEW_VALUES = 12


@dataclass
class StableFit:
    """The stable method on one log, for any limits. A *point* holds the rates, then the weights."""

    estimator: Estimator
    better: Better
    scorecard: bool
    confidence: float | None
    effort: float
    clock: Clock
    first_sign: int = 1  # of a lone first feature's weight, relative to its slope on the outcome

    def __post_init__(self) -> None:
        self.design = design(self.estimator.log, self.better)
        with one_thread():
            self.objective = Objective(self.estimator, self.design.matrix)
        widths = self.design.widths
        # A rule with one feature depends only on its weight's sign. A search that shrinks that
        # weight for a later stage's sake reverses the stage unawares, so each sign gets its own.
        is_shared = self.scorecard and len(widths) > 1
        self.by_sign = bool(is_shared and widths[0] == 1 and not self.design.bounded[0])
        if self.by_sign:
            sign = self.first_sign * self.objective.regression(1)[0]
            self.design.matrix[:, 0] *= sign
            self.objective.x[:, 0] *= sign
            self.design.bounded[0] = True
        # Where each stage's weights are in a point. A scorecard's stages share theirs.
        starts = len(widths) + (widths.cumsum() - widths) * (not self.scorecard)
        self.places = [
            start + np.arange(width) for start, width in zip(starts, widths, strict=True)
        ]
        self.start, self.lowest = self._start()

    def nearest(self, funnel: Funnel) -> Check:
        """The policy found within these tolerances, or else the one that misses by least."""
        if min(funnel.tolerances) >= 1:
            return self.unconstrained
        result = self.optimise(funnel)
        if result.holds:
            return result
        # With this fallback, a tolerance of the unconstrained policy's own gap always works.
        fallback = check(self.estimator, funnel, self.unconstrained.policy, self.confidence)
        return min(result, fallback, key=lambda each: each.miss)

    @cached_property
    def unconstrained(self) -> Check:
        """The fit with no limit on unfairness."""
        return self.optimise(with_least_tolerance(self.estimator.log.funnel, 1.0))

    def optimise(self, funnel: Funnel) -> Check:
        """A lone first feature is reversed only for want of a policy, and if it beats a lottery."""
        result = self._search(funnel)
        if result.holds or not self.by_sign:
            return result
        reverse = replace(self, first_sign=-1)._search(funnel)
        precision = self.estimator.precision(self.estimator.selection(reverse.policy)).value[0]
        is_useful = reverse.holds and precision > self.estimator.lottery_precision()
        return reverse if is_useful else result

    def _search(self, funnel: Funnel) -> Check:
        """One optimisation, which is repeated more strictly only if its policy misses a limit."""
        with one_thread():
            rates = rate_limits(funnel)
            point = start = np.concatenate([rates[:-1, 1], rates[-1:, 0], self.start[len(rates) :]])
            last, tried = self._check(funnel, point, rates), []
            errors = {t: gap.shares.doubly_robust.variance**0.5 for t, gap in last.gaps.items()}
            for attempt in self.clock.steps(range(_ATTEMPTS), "Stable fit"):
                strictness = _STRICTER**attempt if errors else _WITHOUT_A_TOLERANCE
                smoothed = self.objective.shares(*self._split(point), strictness) if attempt else []
                limits = {
                    t: Limit(
                        funnel.tolerances[t],
                        errors[t],
                        np.maximum(funnel.tolerances[t] - last.gaps[t].margins, 0),
                        last.gaps[t].shares.estimate - smoothed[t] if attempt else 0.0,
                    )
                    for t in errors
                }
                # After a second miss, a better optimum may have other signs, so begin anew.
                if attempt > 1 and not self.design.bounded.all():
                    point = start
                point = self._maximise(point, limits, last.rates.window, strictness)
                tried.append(last := self._check(funnel, point, last.rates.window))
                if last.holds:
                    break
        return min(tried, key=lambda each: each.miss)

    def _start(self) -> tuple[np.ndarray, np.ndarray]:
        """A point from a regression of the outcome, and the lowest value of each of its entries."""
        size = self.places[-1].max(initial=len(self.places) - 1) + 1
        point, lowest = np.zeros(size), np.full(size, -np.inf)
        for places in self.places:
            point[places] = self.objective.regression(len(places))
            lowest[places[self.design.bounded[: len(places)]]] = 0
        # Bounds could leave a stage with too few distinct totals to meet its rate. So one of its
        # finely graded features, or else one of any kind, keeps a little weight.
        graded = np.array([len(np.unique(x)) > _FEW_VALUES for x in self.objective.x.T], bool)
        for places in self.places:
            able = places[graded[: len(places)]] if graded[: len(places)].any() else places
            if len(able) and not lowest[able].any():
                lowest[able[point[able].argmax()]] = _LEAST_WEIGHT
        return np.maximum(point, lowest), lowest

    def _split(self, point: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        return [point[places] for places in self.places], point[: len(self.places)]

    def _check(self, funnel: Funnel, point: np.ndarray, window: np.ndarray) -> Check:
        """The limits are checked after rounding, on the policy as it would be saved."""
        # The objective ignores the weights' length, so the least weight must grow with it.
        point = np.maximum(point, self.lowest * (np.linalg.norm(point[self.places[-1]]) or 1))
        estimator, (weights, rates) = self.estimator, self._split(point.round(6))
        points = [self.design.points(rule) for rule in weights]
        if self.scorecard:
            points = round_points(estimator, points[-1])
        policy, passed = with_cut_offs(estimator, funnel, points, rates, window)
        if self.scorecard:
            policy = as_scorecard(policy, passed, estimator.log.encoding)
        return check(estimator, funnel, policy, self.confidence)

    def _maximise(
        self,
        start: np.ndarray,
        limits: Mapping[int, Limit],
        window: np.ndarray,
        strictness: float,
    ) -> np.ndarray:
        """By L-BFGS-B. Every stage but the last passes as many as its window allows."""
        stages = len(window)
        unit = np.append(window[:, 1], np.ones(len(start) - stages)) / 10  # a first step
        low = np.concatenate([window[:-1, 1], window[-1:, 0], self.lowest[stages:]])
        high = np.append(window[:, 1], [np.inf] * (len(start) - stages))

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            point = self._split(scaled * unit)
            value, by_weights, by_rates = self.objective(*point, limits, strictness)
            slope = np.append(by_rates, np.zeros(len(start) - stages))
            for places, by_stage in zip(self.places, by_weights, strict=True):
                slope[places] += by_stage[: len(places)]
            # Rounded, because the last bits differ between processors, and a search magnifies them.
            return -round(value, 10), -(slope * unit).round(8)

        steps, bounds = (
            math.ceil(_STEPS * self.effort),
            np.column_stack([low, high]) / unit[:, None],
        )
        options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-7}
        start = start.round(7) / unit
        best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return (unit * best.x).round(7)
