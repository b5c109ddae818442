"""From a fit's weights to the policy that is saved: round points, and a cut-off for each stage."""

from dataclasses import replace

import numpy as np

from ..estimation.estimates import Estimator
from ..funnel import Funnel
from ..logs.encoding import Encoding
from ..numerics import SLACK
from ..policies.rules import AT_LEAST
from ..policy import Policy
from .limits import rate_limits

# Standard deviations of the running total, in points. Rounding moves a level by up to half a point,
# so the first stage needs some spread of its own, or ties would keep it from using its rate.
_TOTAL_SPREAD, _FIRST_SPREAD, _LARGEST_SPREAD = 20, 5, 200
_NEGLIGIBLE = 0.025  # of the total's spread at a feature's own stage: as half a point is of 20


def round_points(estimator: Estimator, points: np.ndarray) -> list[np.ndarray]:
    """Scale one running total, and round it. Returns the part that each stage can see.

    A level gets whole points, and a number gets two significant digits for each unit.
    """
    encoding, population = estimator.log.encoding, estimator.population
    seen = encoding.stage <= np.arange(estimator.log.stages)[:, None]  # stage, encoded column
    spread = np.sqrt(
        [np.cov(population.values @ (points * at), aweights=population.model_weight) for at in seen]
    )
    first, total = np.maximum(spread[[0, -1]], 1e-12)
    scale = np.clip(_FIRST_SPREAD / first, _TOTAL_SPREAD / total, _LARGEST_SPREAD / total)
    rounded = (scale * points).round()
    for j in encoding.numeric:
        matters = abs(points[j]) * encoding.scale[j] > _NEGLIGIBLE * spread[encoding.stage[j]]
        rounded[j] = float(f"{scale * points[j]:.2g}") * matters
    return list(rounded * seen + 0.0)


def with_cut_offs(
    estimator: Estimator,
    funnel: Funnel,
    points: list[np.ndarray],
    rates: np.ndarray,
    window: np.ndarray,
) -> tuple[Policy, list[float]]:
    """Give each stage the cut-off nearest to its rate. Also returns the rates that result."""
    population, n = estimator.population, len(estimator.log.depth)
    running, rules, reached = np.arange(len(population.applicant)), [], []
    for rule, rate, limits, aim in zip(points, rates, rate_limits(funnel), window, strict=True):
        total, mass = (population.values @ rule)[running].round(7), population.weight[running] / n
        cut_off = _cut_off(total, mass, rate, limits, aim)
        rules.append(np.append(rule, AT_LEAST - cut_off))
        running = running[total + rules[-1][-1] > 0]
        reached.append(float(np.clip(population.weight[running].sum() / n, 0, 1).round(4)))
    return estimator.log.encoding.named(rules, funnel), reached


def _cut_off(
    total: np.ndarray, mass: np.ndarray, rate: float, limits: np.ndarray, aim: np.ndarray
) -> float:
    """The roundest number that does about as well as any: within the limits, then near the rate."""
    if rate >= mass.sum() - SLACK:
        return float(np.floor(total.min()))
    levels, which = np.unique(-total, return_inverse=True)
    passed = np.bincount(which, mass).cumsum()  # at each level of the total, from the highest
    broken = _outside(passed, limits).round(9)
    distance = (_outside(passed, aim) + np.abs(passed - rate)).round(9)
    best = np.lexsort((distance, broken))[0]
    for digits in range(6):
        for rounding in (np.floor, np.ceil):
            candidate = round(float(rounding(-levels[best] * 10**digits)) / 10**digits, digits)
            last = np.searchsorted(levels, AT_LEAST - candidate) - 1
            near = distance[last] <= distance[best] + 0.01 * rate
            if last >= 0 and broken[last] <= broken[best] and near:
                return candidate
    return float(-levels[best])


def _outside(rates: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(bounds[0] - rates, rates - bounds[1]) - SLACK, 0)


def as_scorecard(policy: Policy, rates: list[float], encoding: Encoding) -> Policy:
    """Drop the features that earn no points, and record what the card and its reasons show."""
    column = dict(zip(encoding.keys, encoding.columns, strict=True))
    earning = {column[key] for key, points in policy.stages[-1].weights.items() if points}
    stages = [
        replace(rule, weights={k: w for k, w in rule.weights.items() if column[k] in earning})
        for rule in policy.stages
    ]
    frequencies = {
        encoding.keys[j]: round(float(encoding.centre[j]), 4)
        for levels in encoding.categories
        for j in range(levels.start, levels.stop)
        if encoding.columns[j] in earning
    }
    return replace(policy, stages=stages, rates=tuple(rates), frequencies=frequencies)
