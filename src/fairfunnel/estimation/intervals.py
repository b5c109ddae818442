"""Intervals for shares, and for their differences and ratios, that hold on small counts."""

import numpy as np
from scipy.special import betaincinv


def share_limits(
    share: np.ndarray, size: np.ndarray, tail: float, *, exact: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Jeffreys's limits for a share of `size` applicants, each with this `tail` on average.

    The `exact` ones are Clopper and Pearson's, which never have a larger tail. The size may be an
    effective one, as Korn and Graubard (1998) use for weighted surveys.
    """
    yes, no = share * size, (1 - share) * size
    near, far = (1e-9, 1.0) if exact else (0.5, 0.5)
    low, high = betaincinv(yes + near, no + far, tail), betaincinv(yes + far, no + near, 1 - tail)
    return np.minimum(low, share), np.maximum(high, share)


def lowest_difference(
    a: np.ndarray, a_low: np.ndarray, b: np.ndarray, b_high: np.ndarray
) -> np.ndarray:
    """The lower limit of a − b, from each one's own limit (Newcombe, 1998)."""
    return a - b - np.hypot(a - a_low, b_high - b)


def lowest_ratio(a: np.ndarray, a_low: np.ndarray, b: np.ndarray, b_high: np.ndarray) -> np.ndarray:
    """The lower limit of a / b: the r at which that of a − r·b is 0 (Donner and Zou, 2012)."""
    top, bottom = a_low * (2 * a - a_low), b_high * (2 * b - b_high)
    return top / np.maximum(a * b + np.sqrt(np.maximum((a * b) ** 2 - top * bottom, 0)), 1e-300)
