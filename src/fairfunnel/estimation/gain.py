"""A new policy beside the existing one and a lottery."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2

from ..errors import warn
from ..policy import Policy
from .estimates import Estimator, Selection
from .intervals import lowest_difference
from .measures import measure


class Comparison(NamedTuple):
    """Two audits of one log, with 90% intervals."""

    existing: pd.DataFrame
    new: pd.DataFrame


def compare_on_own_log(estimator: Estimator, policy: Policy) -> Comparison:
    """Warns unless a policy that was fitted to this log is clearly an improvement."""
    existing = measure(estimator, estimator.existing_policy())
    new = measure(estimator, estimator.selection(policy))
    searched = estimator.log.values.shape[1]
    if words := doubt(existing, new, estimator.lottery_precision(), searched):
        warn(words)
    return Comparison(existing, new)


def doubt(old: pd.DataFrame, new: pd.DataFrame, lottery: float, searched: int = 1) -> str | None:
    """From their 90% audits: whether a new policy fails to beat the existing one, or a lottery.

    On its own log, even a rule fitted to noise looks better. So where the fit `searched` several
    features on this log, the new policy's errors widen to hold in every direction (Scheffé, 1953).
    """
    widening = np.sqrt(chi2.ppf(0.9, max(searched, 1)) / chi2.ppf(0.9, 1))
    wary = new.assign(
        low=new.estimate - widening * (new.estimate - new.low),
        high=new.estimate + widening * (new.high - new.estimate),
    )

    def above(a: pd.DataFrame, b: pd.DataFrame, figure: str) -> bool:
        higher, lower = a.loc[figure], b.loc[figure]
        return bool(lowest_difference(higher.estimate, higher.low, lower.estimate, lower.high) > 0)

    if not new.low["precision"] > lottery:
        return (
            f"The new policy is not clearly better than a lottery, of whose winners {lottery:.0%} "
            "would turn out well."
        )
    if above(old, new, "precision"):
        reason = "it is less precise"
    elif above(new, old, "unfairness"):
        reason = "it is less fair"
    elif above(wary, old, "precision") or above(old, wary, "unfairness"):
        return None
    elif above(new, old, "precision") or above(old, new, "unfairness"):
        reason = "on its own log, a gain of this size can be luck. Cross-validate it with folds"
    else:
        reason = "both differences are within their errors"
    return f"The new policy is not clearly better than the existing policy: {reason}."


def furthest_apart(estimator: Estimator, chosen: Selection) -> tuple[str, str] | None:
    """The group that is furthest ahead of another, and that other."""
    if not len(estimator.pairs):
        return None
    shares = estimator.group_shares(chosen).estimate
    names = estimator.log.group.names
    ahead, behind = estimator.pairs[estimator.gaps(shares).argmax()] % len(names)
    return names[ahead], names[behind]
