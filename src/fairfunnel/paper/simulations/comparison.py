"""The toolkit's two methods and their rivals, as methods for `funnelbench.compare`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from funnelbench.book.experiments import compare_quietly
from funnelbench.funnels import SimulatedFunnel
from ipwmfs import NoSolutionError

from ...errors import NoPolicyError, UndefinedFairnessError, silenced
from ...funnel import Funnel
from ...policy import Policy
from ...selector import FairSelector
from ..declared import paper_funnel
from . import rivals
from .truth import decisions


class Fitted(NamedTuple):
    policy: Policy
    proven: bool

    def decisions(self, applicants: pd.DataFrame) -> np.ndarray:
        return decisions(self.policy, applicants)


@contextmanager
def _declared(problem: Mapping[str, Any]) -> Iterator[Funnel]:
    """Give the problem as the toolkit's funnel, and turn its refusals into those of `compare`."""
    first, second = problem["features"]
    try:
        with silenced():
            yield paper_funnel(first, second, problem["tolerance"])
    except NoPolicyError as error:
        raise NoSolutionError(str(error), error.proven) from error
    except UndefinedFairnessError as error:
        raise NoSolutionError(str(error), proven=True) from error


def _selector(log: pd.DataFrame, problem: Mapping[str, Any], seed: int, **options: Any) -> Fitted:
    with _declared(problem) as funnel:
        selector = FairSelector(funnel, **options).fit(log)
    return Fitted(selector.policy_, selector.solution_.status == "optimal")


def _logistic(log: pd.DataFrame, problem: Mapping[str, Any], seed: int) -> rivals.Decide:
    with _declared(problem) as funnel:
        return rivals.logistic_rules(log, funnel)


def _fairlearn(log: pd.DataFrame, problem: Mapping[str, Any], seed: int) -> rivals.Decide:
    with _declared(problem) as funnel:
        return rivals.fairlearn_rules(log, funnel, seed)


# IPW is the toolkit's `method="paper"`, which takes the optimum that selects most.
TOOLKIT_METHODS: dict[str, Callable[..., Any]] = {
    "IPW": partial(_selector, method="paper", weighting="paper"),
    "Stable": _selector,
    "Logistic": _logistic,
    "Fairlearn": _fairlearn,
}


def run(
    funnel: SimulatedFunnel, names: Sequence[str], n: int, trials: int, **settings: Any
) -> pd.DataFrame:
    """Compare the named methods on logs of n. The `settings` are those of `compare`."""
    methods = {name: TOOLKIT_METHODS[name] for name in names}
    return compare_quietly(funnel, methods, [n], trials, **settings)


def means(cases: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """For each case and method: means over the trials that gave a policy, with standard errors."""
    trials = pd.concat(cases, names=["case", "row"]).groupby(["case", "method"], sort=False)
    return trials.agg(
        precision=("precision", "mean"),
        precision_se=("precision", "sem"),
        gap=("gap", "mean"),
        gap_se=("gap", "sem"),
        violates=("violation_any", "mean"),
        all_hold=("all_limits_hold", "mean"),
        refused=("no_policy", "sum"),
        trials=("no_policy", "size"),
    ).reset_index()
