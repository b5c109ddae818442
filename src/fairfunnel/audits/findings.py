"""An audit's findings in plain sentences, which the command and the notebooks share."""

import math
from typing import Any

from ..errors import quoted
from ..inference.estimates import Estimator, Selection
from ..inference.sensitivity import strongest_feature, tipping_point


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
