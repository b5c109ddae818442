"""An audit's findings in plain sentences, which the command and the notebooks share."""

import math
from typing import Any

import pandas as pd

from ..errors import quoted, warn
from ..funnel import Funnel
from ..inference.estimates import Estimator, Selection
from ..inference.figures import gaps
from ..inference.intervals import lowest_difference
from ..inference.sensitivity import strongest_feature, tipping_point
from ..inference.steadying import steadied


def sensitivity(found: Estimator, chosen: Selection) -> tuple[dict[str, Any], str]:
    """The tipping point and a yardstick for it, as figures and in words."""
    tipping, (feature, yardstick) = tipping_point(found, chosen), strongest_feature(found)
    if tipping == 1:
        words = "Even with no hidden bias, the log shows no gain in precision over the old funnel."
    elif math.isinf(tipping):
        words = "No hidden bias could wipe out the gain in precision over the old funnel."
    else:
        words = (
            f"Tipping point: a hidden bias of {tipping:.1f} would wipe out the gain in precision "
            "over the old funnel."
        )
    figures = {
        "tipping_point": None if math.isinf(tipping) else tipping,
        "strongest_feature": {"name": feature, "hidden_bias": yardstick},
    }
    return figures, (
        f"{words} For scale, leaving the strongest feature, {quoted(feature)}, out of the log "
        f"would cause a bias of {yardstick:.1f}."
    )


def furthest_apart(found: Estimator, chosen: Selection) -> tuple[str, str] | None:
    """The group that is furthest ahead of another, and that other."""
    if not len(found.pairs):
        return None
    shares = steadied(found, chosen, found.group_shares(chosen))
    names = found.log.group.names
    ahead, behind = found.pairs[gaps(found, shares).argmax()] % len(names)
    return names[ahead], names[behind]


def good_outcome(funnel: Funnel) -> str:
    word = "yes, true or 1" if funnel.good_outcome is None else quoted(funnel.good_outcome)
    return f"A good outcome is {word} in {quoted(funnel.outcome)}."


def warn_unless_better(old: pd.DataFrame, new: pd.DataFrame) -> None:
    """From the audits of the funnel as it ran, and of a new policy."""

    def above(a: pd.DataFrame, b: pd.DataFrame, figure: str) -> bool:
        higher, lower = a.loc[figure], b.loc[figure]
        return bool(lowest_difference(higher.estimate, higher.low, lower.estimate, lower.high) > 0)

    if above(old, new, "precision"):
        reason = "it is less precise"
    elif above(new, old, "unfairness"):
        reason = "it is less fair"
    elif above(new, old, "precision") or above(old, new, "unfairness"):
        return
    else:
        reason = "both differences are within their errors"
    warn(f"The new policy is not clearly better than the old funnel: {reason}.")
