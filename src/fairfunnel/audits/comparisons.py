"""Two groups' rates compared: the impact ratio, Fisher's test, and both across several levels."""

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
    floor: np.ndarray  # the limits of the rate
    ceiling: np.ndarray


class Pooled(NamedTuple):
    ratio: float
    low: float
    high: float
    p_value: float


def against_reference(
    rates: Rates, applicants: np.ndarray, declared: int | None
) -> dict[str, np.ndarray]:
    """The impact table's figures, each level by group. A group's code is -1 where there is none."""
    reached, passed, floor, ceiling = rates
    rate = passed / np.where(reached > 0, reached, np.nan)
    known = (reached > 0) & (np.arange(rate.shape[1]) < rate.shape[1] - 1)
    large = known & (rate > 0) & (applicants >= _SMALL * applicants.sum(axis=1, keepdims=True))
    eligible = np.where(large.any(axis=1, keepdims=True), large, known & (rate > 0))
    highest = np.where(eligible.any(axis=1), np.where(eligible, rate, -1).argmax(axis=1), -1)
    reference = highest if declared is None else np.where(known[:, declared], declared, -1)

    def of_reference(figure: np.ndarray) -> np.ndarray:
        return figure[np.arange(len(figure)), reference][:, None]

    compared = known & (reference >= 0)[:, None]
    is_reference = compared & (np.arange(rate.shape[1]) == reference[:, None])
    base = of_reference(rate)
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = lowest_ratio(base, of_reference(floor), rate, ceiling)
        ratios = {
            "ratio": rate / base,
            "low": lowest_ratio(rate, floor, base, of_reference(ceiling)),
            "high": 1 / np.maximum(inverse, 1e-9),
        }
    p_values = np.full(rate.shape, np.nan)
    if reached.dtype.kind == "i":
        for level, group in np.argwhere(compared & ~is_reference):
            both = [group, reference[level]]
            p_values[level, group] = _fisher(*passed[level, both], *reached[level, both])
    return {
        "reached": reached,
        "passed": passed,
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


def p_value(one: Any, other: Any) -> float:
    """Fisher's exact test, two-sided, for two rows with `passed` and `reached`."""
    return _fisher(one.passed, other.passed, one.reached, other.reached)


@lru_cache(maxsize=10_000)  # small levels often have the same counts
def _fisher(passed: int, other_passed: int, reached: int, other_reached: int) -> float:
    cells = np.array([[passed, reached - passed], [other_passed, other_reached - other_passed]])
    if not cells.sum(axis=0).all():
        return 1.0
    if cells.sum() <= _MOST_EXACT:
        return float(fisher_exact(cells).pvalue)
    few = cells[cells.sum(axis=1).argmin()]
    if few.sum() < _MOST_EXACT / 100:  # the other group's rate is then as good as known
        return float(binomtest(few[0], few.sum(), cells[:, 0].sum() / cells.sum()).pvalue)
    return float(chi2_contingency(cells * 1.0).pvalue)


def mantel_haenszel(passed: np.ndarray, reached: np.ndarray, tail: float) -> Pooled:
    """A group's rate over another's, pooled across levels. Each array is level by those two groups.

    The interval is Greenland and Robins's (1985). The test is Cochran, Mantel and Haenszel's, with
    no continuity correction.
    """
    shared = (reached > 0).all(axis=1)
    (a, c), (m, n) = passed[shared].T * 1.0, reached[shared].T * 1.0
    total, passes = m + n, a + c
    above, below = (a * n / total).sum(), (c * m / total).sum()
    ratio = above / below if below else np.nan
    if reached.dtype.kind != "i" or not shared.any():
        return Pooled(ratio, np.nan, np.nan, np.nan)
    variance = (m * n * passes * (total - passes) / (total**2 * (total - 1))).sum()
    test = chdtrc(1, (a - m * passes / total).sum() ** 2 / variance) if variance else 1.0
    if not (above and below):
        return Pooled(ratio, np.nan, np.nan, test)
    log_variance = ((m * n * passes - a * c * total) / total**2).sum() / (above * below)
    spread = np.exp(-ndtri(tail) * np.sqrt(log_variance))
    return Pooled(ratio, ratio / spread, ratio * spread, test)
