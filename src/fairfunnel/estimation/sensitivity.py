"""How much hidden bias a conclusion can bear, and how much there might plausibly be."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from funnelbench._numerics import one_thread

from ..numerics import MOST_FITTED
from .basis import Basis
from .bounds import precision_bounds
from .estimates import Estimator, Selection
from .measures import interval
from .regression import newton_step

_ANY_BIAS = 1e6


class Sensitivity(NamedTuple):
    """The tipping point, and a yardstick for it."""

    tipping_point: float
    strongest_feature: str
    its_bias: float

    @classmethod
    def of(cls, estimator: Estimator, chosen: Selection) -> "Sensitivity":
        return cls(tipping_point(estimator, chosen), *strongest_feature(estimator))


def precision_by_bias(estimator: Estimator, chosen: Selection) -> pd.DataFrame:
    """For hidden biases from 1 to 10: the range of the estimate, and its 90% interval."""
    now, rows = estimator.precision(chosen), {}
    for bias in np.geomspace(1, 10, 16):
        bounds = precision_bounds(estimator, chosen, now, bias)
        rows[bias] = bounds.low[0], bounds.high[0], *interval(now, bounds, 0.05)[1:]
    return pd.DataFrame.from_dict(rows, "index", columns=["least", "most", "low", "high"])


def tipping_point(estimator: Estimator, chosen: Selection) -> float:
    """The least hidden bias at which a policy may be no more precise than the existing one.

    It is 1 if there is no gain to begin with, and infinite if no bias can undo it.
    """
    now, old = (
        estimator.precision(chosen),
        estimator.precision(estimator.existing_policy()).value[0],
    )

    def gain(log_bias: float) -> float:
        return float(precision_bounds(estimator, chosen, now, math.exp(log_bias)).low[0] - old)

    if gain(0) <= 0:
        return 1.0
    widest = math.log(_ANY_BIAS)
    return math.inf if gain(widest) > 0 else math.exp(brentq(gain, 0, widest))


def strongest_feature(estimator: Estimator) -> tuple[str, float]:
    """The feature whose absence from the log would hide most bias, and that bias.

    Regress the outcome model's predictions on the other features and a flag for completing. With
    every feature in, the flag has nothing to explain. The odds ratio that it gains is the bias.
    """
    log, population = estimator.log, estimator.population
    rows = np.flatnonzero(population.model_weight)
    rows = rows[:: 5 * len(rows) // MOST_FITTED + 1]
    applicant, basis = population.applicant[rows], Basis(log, log.stages - 1, budget=0)
    x = np.column_stack(
        [basis(population.values[rows], applicant), log.depth[applicant] == log.stages]
    )
    feature = np.full(x.shape[1], "", dtype=object)
    feature[:-1][basis.block == "features"] = np.array(log.encoding.columns)[log.encoding.used]

    def completers_log_odds(kept: np.ndarray) -> float:
        beta = np.zeros(kept.sum())
        for _ in range(8):
            beta = newton_step(
                x[:, kept], population.q[rows], 1e-3, beta, population.model_weight[rows]
            )[0]
        return beta[-1]

    with one_thread():
        baseline = completers_log_odds(np.ones(len(feature), dtype=bool))
        without = {
            name: completers_log_odds(feature != name) for name in log.funnel.feature_columns
        }
    strongest = max(without, key=lambda name: abs(without[name] - baseline))
    return strongest, math.exp(abs(without[strongest] - baseline))
