"""A selection's figures with their intervals: the bounds, and sampling error beyond those."""

import numpy as np

from .bounds import Bounds, group_bounds, precision_bounds, rate_bounds
from .estimates import Estimator, Selection, Shares
from .intervals import lowest_difference, lowest_ratio, share_limits
from .steadying import steadied

Interval = tuple[float, float, float]  # an estimate, and its limits
_UNDEFINED = np.nan, np.nan, np.nan


def measure(
    found: Estimator, chosen: Selection, confidence: float, bias: float = 1.0
) -> tuple[dict[str, Interval], dict[str, float]]:
    """The rows of an audit, and how far three applicants sway each of the first two."""
    tail = (1 - confidence) / 2
    precision, groups = found.precision(chosen), found.group_shares(chosen)
    rows = {"precision": _UNDEFINED, "unfairness": _UNDEFINED}
    if precision.bottom[0] > 1e-6 and found.log.labelled.any():
        rows["precision"] = interval(
            precision, precision_bounds(found, chosen, precision, bias), tail
        )
    if len(found.pairs):
        rows["unfairness"] = _largest_gap(found, chosen, groups, bias, tail)
    for t, rate in enumerate(found.rates(chosen)):
        rows[f"rate_{t + 1}"] = interval(rate, rate_bounds(found, chosen, t, rate), tail)
    sway = precision.sway[0], groups.sway[found.pairs].max(initial=0)
    return rows, dict(zip(rows, sway, strict=False))


def estimates(found: Estimator, chosen: Selection) -> list[float]:
    return [value for value, _, _ in measure(found, chosen, 0.9)[0].values()]


def interval(share: Shares, bounds: Bounds, tail: float) -> Interval:
    low, high = share_limits(np.concatenate(bounds), share.size, tail)
    value = float(share.value[0])
    return value, min(value, low[0]), max(value, high[1])


def gaps(found: Estimator, shares: np.ndarray) -> np.ndarray:
    """For each ordered pair, how far the first is ahead. The largest is the unfairness."""
    ahead, behind = shares[found.pairs.T]
    relative = found.log.funnel.notion.relative
    return (ahead - behind) / (np.maximum(np.maximum(ahead, behind), 1e-9) if relative else 1)


def _largest_gap(
    found: Estimator, chosen: Selection, groups: Shares, bias: float, tail: float
) -> Interval:
    """The largest of many gaps is biased upward, so only its lower end needs Bonferroni's rule."""
    # Halfway, the interval keeps the robust figure's cover and sheds some of its noise.
    steady = steadied(found, chosen, groups)
    centre = (groups.value + steady) / 2
    groups = groups._replace(value=centre, top=centre * groups.bottom)
    (first, second), bounds = found.pairs.T, group_bounds(found, chosen, groups, bias)
    a, b = groups.take(first), groups.take(second)
    # One outcome model moves both shares, which may narrow their difference.
    narrowing = np.sqrt((a.variance(b) + 1e-18) / (a.variance() + b.variance() + 1e-18))

    def least(tail: float, exact: bool) -> np.ndarray:
        """For each pair, the lower limit of the first share less the second, or over it."""
        low, high = bounds[0][first], bounds[1][second]
        below = low - share_limits(low, a.size, tail, exact=exact)[0]
        above = share_limits(high, b.size, tail, exact=exact)[1] - high
        if found.log.funnel.notion.relative:
            return lowest_ratio(low, low - below, high, high + above)
        return lowest_difference(low, low - narrowing * below, high, high + narrowing * above)

    # A lower end above 0 is an accusation, so it gets the exact limits.
    strict, plain = least(tail / (len(first) / 2), True), least(tail, False)
    if found.log.funnel.notion.relative:
        low, high = 1 - 1 / max(strict.max(), 1), 1 - plain.min()
    else:
        low, high = strict.max(), -plain.min()
    value = float(gaps(found, steady).max())
    return value, float(np.clip(low, 0, value)), float(np.clip(high, value, 1))
