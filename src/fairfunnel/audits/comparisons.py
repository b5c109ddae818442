"""Two groups' rates compared: the impact ratio, Fisher's test, and both across several levels."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri
from scipy.stats import binomtest, chi2_contingency, fisher_exact

from ..estimation.intervals import lowest_ratio

FOUR_FIFTHS = 0.8 - 1e-12  # a ratio of exactly 4/5 is not under it
SIGNIFICANT = 0.05  # a p-value below this
_MOST_EXACT = 10**8  # applicants. With more, SciPy's exact test is slow, and then overflows.
_SMALL = 0.02  # of applicants: a smaller group is the highest only if no larger one has a pass


class Rates(NamedTuple):
    """Of one stage. Each array is level by group, and the last group is of those who gave none."""

    reached: np.ndarray  # whole numbers if they are counted, and floats if they are estimated
    passed: np.ndarray
    effective_size: np.ndarray  # the rate's denominator, which is `reached` unless some wait
    floor: np.ndarray  # the limits of the rate
    ceiling: np.ndarray


class Pooled(NamedTuple):
    """Over the levels that two groups share. The rates give each level the same weight in both."""

    ratio: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p_value: float = np.nan
    rate: float = np.nan
    rate_against: float = np.nan
    effective_size: float = 0.0
    effective_size_against: float = 0.0


def against_reference(
    rates: Rates, applicants: np.ndarray, declared: int | None
) -> dict[str, np.ndarray]:
    """The impact table's figures, each level by group. A group's code is -1 where there is none."""
    reached, passed, size, floor, ceiling = rates
    rate = passed / np.where(size > 0, size, np.nan)
    known = (size > 0) & (np.arange(rate.shape[1]) < rate.shape[1] - 1)
    large = known & (rate > 0) & (applicants >= _SMALL * applicants.sum(axis=1, keepdims=True))
    eligible = np.where(large.any(axis=1, keepdims=True), large, known & (rate > 0))
    by_rate_and_size = np.lexsort((-size, -np.where(eligible, rate, -1)))
    highest = np.where(eligible.any(axis=1), by_rate_and_size[:, 0], -1)
    reference = highest if declared is None else np.where(known[:, declared], declared, -1)

    def of_reference(figure: np.ndarray) -> np.ndarray:
        return figure[np.arange(len(figure)), reference][:, None]

    compared = known & (reference >= 0)[:, None]
    is_reference = compared & (np.arange(rate.shape[1]) == reference[:, None])
    base = of_reference(rate)
    ratios = ratio_with_limits([rate, floor, ceiling], [*map(of_reference, (rate, floor, ceiling))])
    p_values = np.full(rate.shape, np.nan)
    if reached.dtype.kind == "i":
        for level, group in np.argwhere(compared & ~is_reference):
            both = [group, reference[level]]
            p_values[level, group] = fisher(*passed[level, both], *size[level, both])
    return {
        **rates._asdict(),
        "rate": rate,
        **{
            name: np.where(is_reference, 1, np.where(compared & (base > 0), figure, np.nan))
            for name, figure in ratios.items()
        },
        "p_value": p_values,
        "shortfall": np.where(compared, reached * np.maximum(base - rate, 0), np.nan),
        "reference_group": np.where(compared, reference[:, None], -1),
        "highest_group": np.where(known, highest[:, None], -1),
    }


def ratio_with_limits(one: Sequence[Any], other: Sequence[Any]) -> dict[str, np.ndarray]:
    """Each of the two is a rate, its lower limit and its upper limit."""
    (rate, floor, ceiling), (base, base_floor, base_ceiling) = one, other
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "ratio": rate / base,
            "low": lowest_ratio(rate, floor, base, base_ceiling),
            "high": 1 / np.maximum(lowest_ratio(base, base_floor, rate, ceiling), 1e-9),
        }


@lru_cache(maxsize=10_000)  # small levels often have the same counts
def fisher(passed: int, other_passed: int, size: float, other_size: float) -> float:
    """Fisher's exact test, two-sided."""
    cells = np.array([[passed, size - passed], [other_passed, other_size - other_passed]])
    cells = cells.round().astype(np.int64)
    if not cells.sum(axis=0).all():
        return 1.0
    if cells.sum() <= _MOST_EXACT:
        return float(fisher_exact(cells).pvalue)
    few = cells[cells.sum(axis=1).argmin()]
    if few.sum() < _MOST_EXACT / 100:  # the other group's rate is then as good as known
        return float(binomtest(few[0], few.sum(), cells[:, 0].sum() / cells.sum()).pvalue)
    return float(chi2_contingency(cells * 1.0).pvalue)


def mantel_haenszel(passed: np.ndarray, size: np.ndarray, tail: float) -> Pooled:
    """A group's rate over another's, pooled across levels. Each array is level by those two groups.

    The interval is Greenland and Robins's (1985). The test is Cochran, Mantel and Haenszel's, with
    no continuity correction. Without a level that has both results, there is nothing to compare.
    """
    shared = (size > 0).all(axis=1)
    (a, c), (m, n) = passed[shared].T * 1.0, size[shared].T * 1.0
    total, passes = m + n, a + c
    if not ((passes > 0) & (passes < total)).any():
        return Pooled()
    above, below, weight = (a * n / total).sum(), (c * m / total).sum(), (m * n / total).sum()
    pooled = Pooled(
        ratio=above / below if below else np.nan,
        rate=above / weight,
        rate_against=below / weight,
        effective_size=m.sum(),
        effective_size_against=n.sum(),
    )
    if passed.dtype.kind != "i":
        return pooled
    variance = (m * n * passes * (total - passes) / (total**2 * np.maximum(total - 1, 1))).sum()
    pooled = pooled._replace(p_value=chdtrc(1, (a - m * passes / total).sum() ** 2 / variance))
    if not (above and below):
        return pooled
    log_variance = ((m * n * passes - a * c * total) / total**2).sum() / (above * below)
    spread = np.exp(-ndtri(tail) * np.sqrt(log_variance))
    return pooled._replace(low=pooled.ratio / spread, high=pooled.ratio * spread)
