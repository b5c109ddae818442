"""The toolkit's two methods and their rivals, as methods for `funnelbench.compare`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from funnelbench.threshold_optimizer import threshold_optimizer
from ipwmfs import NoSolutionError

from ...errors import NoPolicyError, UndefinedFairnessError, silenced
from ...policy import Policy
from ...selector import FairSelector
from ..synthetic import paper_funnel
from .truth import decisions


class Fitted(NamedTuple):
    policy: Policy
    proven: bool

    def decisions(self, applicants: pd.DataFrame) -> np.ndarray:
        return decisions(self.policy, applicants)


@silenced()
def _selector(log: pd.DataFrame, problem: Mapping[str, Any], seed: int, **options: Any) -> Fitted:
    """Fit the problem as the toolkit's funnel, and turn its refusals into those of `compare`."""
    first, second = problem["features"]
    selector = FairSelector(paper_funnel(first, second, problem["tolerance"]), **options)
    try:
        selector.fit(log)
    except (NoPolicyError, UndefinedFairnessError) as error:
        raise NoSolutionError(str(error), getattr(error, "proven", True)) from error
    return Fitted(selector.policy_, selector.solution_.status == "optimal")


TOOLKIT_METHODS: dict[str, Callable[..., Any]] = {
    "IPW, selects most": partial(_selector, method="paper", weighting="paper"),
    "Stable": _selector,
    "Fairlearn": threshold_optimizer,
}
