"""The package's two methods and their rivals on the same logs, under the paper's test."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funnelbench import solving
from funnelbench._messages import check_choice
from funnelbench.parallel import run_all
from funnelbench.protocol import assess, decisions
from funnelbench.trials import Trial

from ...errors import NoPolicyError, UndefinedFairnessError, silenced
from ...selector import FairSelector
from ..declared import paper_funnel
from . import rivals

METHODS = ("IPW", "No-IPW", "Stable", "Logistic", "Fairlearn")


def compare(
    trials: Iterable[Trial],
    scheduler: str | None = None,
    workers: int = -1,
    confidence: float | None = None,
) -> pd.DataFrame:
    """One row per trial. IPW and No-IPW are `FairSelector`'s, with its way of breaking ties."""
    return pd.DataFrame(run_all(partial(_row, confidence), list(trials), scheduler, workers))


def means(cases: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """For each case and method: means over the trials that gave a policy, with standard errors."""
    trials = pd.concat(cases, names=["case", "row"]).groupby(["case", "method"], sort=False)
    return trials.agg(
        precision=("precision", "mean"),
        precision_se=("precision", "sem"),
        gap=("unfairness", "mean"),
        gap_se=("unfairness", "sem"),
        violates=("violation_any", "mean"),
        all_hold=("all_limits_hold", "mean"),
        refused=("no_policy", "sum"),
        trials=("no_policy", "size"),
    ).reset_index()


@silenced()
def _row(confidence: float | None, trial: Trial) -> dict[str, Any]:
    check_choice("method", trial.method, METHODS)
    row = trial.blank_row() | {"solver": "native", "proven": False}
    try:
        return row | {"no_policy": False} | _figures(trial, confidence)
    except NoPolicyError as error:
        return row | {"no_policy": True, "proven": error.proven}
    except UndefinedFairnessError:
        return row | {"no_policy": True, "proven": True}


def _figures(trial: Trial, confidence: float | None) -> dict[str, float]:
    (log, _, new), funnel = trial.sample(), paper_funnel(*trial.process.features, trial.tolerance)

    def test(passes: np.ndarray) -> dict[str, float]:
        return assess(passes, new, trial.test_seed, **trial.limits)

    match trial.method:
        case "Fairlearn":
            return test(rivals.fairlearn_rules(log, funnel, new, trial.test_seed + 1))
        case "Logistic":
            return test(rivals.logistic_rules(log, funnel, new))
        case "Stable":
            selector = FairSelector(funnel, confidence=confidence).fit(log)
        case method:
            weighting = solving.METHODS[method]["weighting"]
            selector = FairSelector(funnel, method="paper", weighting=weighting).fit(log)
    proven = selector.solution_.status == "optimal"
    return test(decisions(selector.policy_, new)) | {"proven": proven}
