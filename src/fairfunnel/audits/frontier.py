"""What fairness costs: cross-validated policies for a range of tolerances."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from ..errors import FunnelWarning, NoPolicyError, UndefinedFairnessError
from ..inference.estimates import Estimator, Selection
from ..policy import Policy
from ..progress import Clock, bar
from ..selector import FairSelector, learn, prepare
from .evaluation import out_of_fold, training_tables

TOLERANCES = (0.02, 0.05, 0.1, 0.2, 1.0)


def frontier(
    found: Estimator, selector: FairSelector, tolerances: Iterable[float], folds: int
) -> dict[float, Selection | None]:
    """For these tolerances and the funnel's own. None where some fold has no policy."""
    funnel = found.log.funnel
    policies: dict[float, list[Policy]] = {t: [] for t in sorted({*tolerances, funnel.tolerance})}
    quiet = warnings.catch_warnings(action="ignore", category=FunnelWarning)  # said once already
    with quiet, bar("What fairness costs", folds * len(policies)) as advance:
        for fold, table in enumerate(training_tables(found.log, folds)):
            log, weights = prepare(selector, table)
            estimates = None
            for tolerance, so_far in policies.items():
                if len(so_far) == fold:
                    limited = replace(log, funnel=replace(funnel, tolerance=tolerance))
                    clock = Clock(selector.time_limit)
                    with suppress(NoPolicyError, UndefinedFairnessError):
                        policy, _, estimates = learn(selector, limited, weights, clock, estimates)
                        so_far.append(policy)
                advance()
    return {
        tolerance: out_of_fold(found, fitted) if len(fitted) == folds else None
        for tolerance, fitted in policies.items()
    }
