"""Maximise the smooth objective, harden its rules, and let the audit correct it, in rounds."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..errors import NoPolicyError
from ..funnel import Funnel
from ..inference.estimates import Estimator
from ..logs.subgroups import require_comparison
from ..numerics import one_thread
from ..obstacles import explain
from ..policy import Policy
from ..progress import Clock
from .limits import Verdict, harden, judge, rate_limits
from .objective import Goal, Objective

_ROUNDS, _STEPS = 5, 50
_SHARPNESS = 4.0
_ON_THE_WAY = (0.25, 0.5, 0.75, 1.0)
_NUDGED_ROWS = 2_000_000  # the work of the last resort, as candidates times rows


def fit_stable(
    found: Estimator, confidence: float | None, effort: float, seed: int, clock: Clock
) -> Policy:
    funnel = found.log.funnel
    if min(funnel.tolerances) < 1:
        require_comparison(found.log)
    with one_thread():
        search = _Search(found, confidence, effort, seed, clock)
        verdict = search.run(funnel)
        if not verdict.holds:
            raise _refusal(search, verdict)
    return verdict.policy


class _Tried(NamedTuple):
    point: np.ndarray
    verdict: Verdict
    corrections: dict[int, np.ndarray]
    merit: float


def _rank(tried: _Tried) -> tuple[float, float, float]:
    return tried.verdict.off_rates, tried.verdict.unfairness, -tried.merit


class _Search:
    def __init__(
        self, found: Estimator, confidence: float | None, effort: float, seed: int, clock: Clock
    ) -> None:
        self.found, self.objective = found, Objective(found)
        self.confidence, self.effort, self.seed, self.clock = confidence, effort, seed, clock

    def run(self, funnel: Funnel, nudged: bool = True) -> Verdict:
        """The best policy found within the limits, or else the nearest miss."""
        objective, limits = self.objective, rate_limits(funnel)
        point = objective.start(np.append(limits[:-1, 1], limits[-1, 0]))
        tried, goal = [self.check(funnel, point, limits)], Goal(funnel.tolerances)
        if not tried[0].corrections:
            # With no shares to steady, the blur has only to lead the climb to the right hill.
            point = self.climb(point, goal, tried[0].verdict.window)
            goal = Goal(funnel.tolerances, sharpness=_SHARPNESS)
        for number in self.clock.steps(range(_ROUNDS), "Stable fit"):
            window = tried[-1].verdict.window
            before, point = point, self.climb(point, goal, window)
            # A correction may overshoot, so the way there is searched too.
            parts = _ON_THE_WAY if number else (1.0,)
            way = [before + part * (point - before) for part in parts]
            tried += [self.check(funnel, each, window) for each in way]
            last = tried[-1]
            if min(tried[1:], key=_rank).verdict.holds and (number or not last.corrections):
                break
            # Averaging the corrections keeps the rounds from swinging to and fro.
            averaged = {
                t: (new + goal.corrections.get(t, new)) / 2 for t, new in last.corrections.items()
            }
            goal = Goal(funnel.tolerances, averaged, last.verdict.margins, number / _ROUNDS)
        best = min(tried[1:], key=_rank)
        return (self.nudge(funnel, best) if nudged else best).verdict

    def check(self, funnel: Funnel, point: np.ndarray, window: np.ndarray) -> _Tried:
        point = self.objective.normalised(point)
        policy = harden(self.found, funnel, *self.objective.rules(point), window)
        verdict = judge(self.found, funnel, policy, self.confidence)
        corrections = self.objective.corrections(point, verdict.shares)
        merit = self.objective(point, Goal(funnel.tolerances, corrections))[0]
        return _Tried(point, verdict, corrections, round(merit, 9))

    def climb(self, start: np.ndarray, goal: Goal, window: np.ndarray) -> np.ndarray:
        stages = len(window)
        unit = np.append(window[:, 1], np.ones(len(start) - stages)) / 10  # a first step

        def descent(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = self.objective(point * unit, goal)
            # Rounded, because the last bits differ between processors, and a search magnifies them.
            return -round(value, 10), -(slope * unit).round(8)

        bounds = [*(window / unit[:stages, None]), *[(None, None)] * (len(start) - stages)]
        steps = math.ceil(_STEPS * self.effort)
        options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-7}
        start = self.objective.normalised(start) / unit
        best = minimize(descent, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return self.objective.normalised(unit * best.x).round(7)

    def nudge(self, funnel: Funnel, best: _Tried) -> _Tried:
        """A last resort, where features are too coarse to blur: ever larger random steps."""
        rng, (low, high) = np.random.default_rng(self.seed), best.verdict.window.T
        count = min(100, _NUDGED_ROWS // len(self.found.population.owner)) * self.effort
        hopeful = not best.verdict.holds and best.verdict.shortage <= 1
        sizes = np.geomspace(0.02, 1, math.ceil(count) * hopeful)
        for size in self.clock.steps(list(sizes), "Stable fit"):
            rates, weights = np.split(best.point, [len(low)])
            rates = rates + size * (rng.uniform(low, high) - rates)
            weights = weights + size * rng.normal(size=len(weights))
            best = min(
                best, self.check(funnel, np.append(rates, weights), best.verdict.window), key=_rank
            )
            if best.verdict.holds:
                break
        return best


def _refusal(search: _Search, miss: Verdict) -> NoPolicyError:
    log, confidence = search.found.log, search.confidence

    def attempt(looser: Funnel) -> float | None:
        verdict = search.run(looser, nudged=False)
        if not verdict.holds:
            return None
        if (tolerance := min(looser.tolerances)) < 1:
            return tolerance
        return judge(search.found, log.funnel, verdict.policy, confidence).unfairness

    # A tenth more than the nearest miss, since a fit aims a little inside its tolerance.
    nearest = None if miss.off_rates else 1.1 * miss.unfairness
    error = explain(log.funnel, attempt, False, search.clock, nearest, attempts=3)
    if confidence is None or miss.shortage <= 1 or search.clock.cut_short:
        return error
    if search.found.silences:
        cause, advice = "says too little of those who were never passed", ""
    else:
        # Half as many again, so that the estimate itself has some room beside its margin.
        needed = float(f"{1.5 * miss.shortage * len(log.depth):.2g}")
        cause = "is too small"
        advice = f" It has {len(log.depth):,} applicants, and would need roughly {needed:,.0f}."
    return NoPolicyError(
        f"The log {cause} to support confidence={confidence:g}.{advice} {error}",
        tolerance=error.tolerance,
    )
