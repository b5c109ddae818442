"""What a new policy would gain, and how sure that is, in plain sentences."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from ..errors import listed, quoted
from ..funnel import Funnel, as_words
from ..estimation.estimates import Estimator, Selection
from ..estimation.intervals import lowest_difference
from ..estimation.sensitivity import strongest_feature, tipping_point
from ..audits.comparisons import rate_text


def sensitivity(estimator: Estimator, chosen: Selection) -> tuple[dict[str, Any], str]:
    """The tipping point and a yardstick for it, as figures and in words."""
    tipping, (feature, yardstick) = tipping_point(estimator, chosen), strongest_feature(estimator)
    if tipping == 1:
        words = (
            "Even with no hidden bias, the log shows no gain in precision over the existing policy."
        )
    elif math.isinf(tipping):
        words = "No hidden bias could wipe out the gain in precision over the existing policy."
    else:
        words = (
            f"Tipping point: a hidden bias of {tipping:.1f} would wipe out the gain in precision "
            "over the existing policy."
        )
    figures = {
        "tipping_point": None if math.isinf(tipping) else tipping,
        "strongest_feature": {"name": feature, "hidden_bias": yardstick},
    }
    return figures, (
        f"{words} For scale, leaving the strongest feature, {quoted(feature)}, out of the log "
        f"would cause a bias of {yardstick:.1f}."
    )


def furthest_apart(estimator: Estimator, chosen: Selection) -> tuple[str, str] | None:
    """The group that is furthest ahead of another, and that other."""
    if not len(estimator.pairs):
        return None
    shares = estimator.group_shares(chosen).estimate
    names = estimator.log.group.names
    ahead, behind = estimator.pairs[estimator.gaps(shares).argmax()] % len(names)
    return names[ahead], names[behind]


def good_outcome(funnel: Funnel) -> str:
    word = (
        "yes, true or 1" if funnel.good_outcome is None else listed(as_words(funnel.good_outcome))
    )
    return f"A good outcome is {word} in {quoted(funnel.outcome)}."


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


def how_many(old: pd.DataFrame, new: pd.DataFrame) -> str:
    before, after = old.estimate.iloc[-1], new.estimate.iloc[-1]
    fewer = " Selecting fewer raises precision by itself, so that is part of any gain."
    return (
        f"The new policy selects {rate_text(after)} of applicants, where the existing policy "
        f"selected {rate_text(before)}.{fewer * bool(after < 0.95 * before)}"
    )


def in_words(subject: str, table: pd.DataFrame, funnel: Funnel) -> str:
    """An audit's first two rows as a sentence."""
    precision, gap = table.loc["precision"], table.loc["unfairness"]
    words = (
        f"{subject} has a precision of {precision.estimate:.0%} ({precision.low:.0%} to "
        f"{precision.high:.0%}), which is the share of those selected who turn out well."
    )
    if pd.isna(gap.estimate):
        return words
    notion = funnel.fairness.replace("_", " ")
    span = f"{gap.low:.3f} to {gap.high:.3f}"
    return f"{words} Its unfairness, by {notion}, is {gap.estimate:.3f} ({span})."
