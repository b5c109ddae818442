"""The shares from which unfairness is estimated.

The largest of several noisy gaps is too large, and a fit would chase it. So there are three
figures for a subgroup's share, each less noisy than the next but resting on more:

1. the forecast, from how the groups' features are shifted;
2. the plain figure, from the regressions on the subgroup's own applicants;
3. the doubly robust one.

Each is moved toward the next as far as their difference is clear of its error. The first also
moves by the part doubt / (doubt + variance), where the doubt grows with a rule's use of proxies.
"""

import numpy as np

from .estimates import Estimator, Selection, Shares
from .forecast import worth_keeping


def is_counted(found: Estimator, chosen: Selection, t: int) -> bool:
    """Whether the log shows who passes stage t, or needs no model to fill that in."""
    return not chosen.policies or not (found.log.funnel.notion.outcomes or t % found.log.stages)


def steadied(found: Estimator, chosen: Selection, robust: Shares, t: int = -1) -> np.ndarray:
    if is_counted(found, chosen, t):
        return robust.value
    rules = map(found.log.encoding.rules, chosen.policies)
    forecast, doubt = np.mean([found.forecast.shares(each, t) for each in rules], axis=0)
    plain, groups = found.plain_shares(chosen, t), len(found.log.group.names)

    difference, variance = _within_strata(plain, forecast, groups)
    kept = np.maximum(doubt / (doubt + variance + 1e-18), worth_keeping(difference, variance))
    difference, variance = _within_strata(robust, plain.value - (1 - kept) * difference, groups)
    return np.clip(robust.value - (1 - worth_keeping(difference, variance)) * difference, 0, 1)


def _within_strata(shares: Shares, other: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The shares less the others, and its variance. What a whole stratum shares is no gap."""
    difference, variance, size = (
        part.reshape(-1, groups) for part in (shares.value - other, shares.sampling, shares.bottom)
    )
    size = size / size.sum(axis=1, keepdims=True)
    difference = difference - (size * difference).sum(axis=1, keepdims=True)
    variance = variance * (1 - 2 * size) + (size**2 * variance).sum(axis=1, keepdims=True)
    return difference.ravel(), variance.ravel()
