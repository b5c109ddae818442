"""Whom a policy passes although the existing policy almost never did."""

import numpy as np

from ..errors import warn
from ..logs.log import Log
from .weights import Weights
from ..policy import Policy

RARE = 0.05  # a chance of passing below this is "almost never"
_WORTH_A_WARNING = 0.01


def warn_of_unsupported(log: Log, weights: Weights, policy: Policy) -> list[float]:
    """For each stage, the share of those the policy passes whom the log almost never did."""
    shares = []
    running = np.logical_and.accumulate(log.encoding.passes(policy, log.values))
    for t, passes in enumerate(running):
        mass = weights.reach[t] * passes
        shares.append(float(mass[weights.propensity[t] < RARE].sum() / max(mass.sum(), 1e-300)))
        if shares[-1] >= _WORTH_A_WARNING:
            warn(
                f"Poor overlap at stage {t + 1}: {shares[-1]:.0%} of those whom the policy passes "
                f"are people the existing policy almost never passed (a chance under {RARE:.0%}). "
                "Their figures rest mostly on the fitted models."
            )
    return shares
