"""How much hidden bias a conclusion can bear, and how much there might plausibly be."""

import math

import numpy as np
from scipy.optimize import brentq

from ..numerics import MOST_FITTED, one_thread
from .basis import Basis
from .bounds import precision_bounds
from .estimates import Estimator, Selection
from .outcome import newton_step

_ANY_BIAS = 1e6


def tipping_point(found: Estimator, chosen: Selection) -> float:
    """The least hidden bias at which a policy may be no more precise than the old funnel.

    It is 1 if there is no gain to begin with, and infinite if no bias can undo it.
    """
    now, old = found.precision(chosen), found.precision(found.as_it_ran()).value[0]

    def gain(log_bias: float) -> float:
        return float(precision_bounds(found, chosen, now, math.exp(log_bias))[0][0] - old)

    if gain(0) <= 0:
        return 1.0
    widest = math.log(_ANY_BIAS)
    return math.inf if gain(widest) > 0 else math.exp(brentq(gain, 0, widest))


def strongest_feature(found: Estimator) -> tuple[str, float]:
    """The feature whose absence from the log would hide most bias, and that bias.

    Regress the outcome model's chances on the other features and a flag for completing. With every
    feature in, the flag has nothing to explain. The odds ratio that it gains is the bias.
    """
    log, people = found.log, found.population
    rows = np.flatnonzero(people.plain)
    rows = rows[:: 5 * len(rows) // MOST_FITTED + 1]
    owner, basis = people.owner[rows], Basis(log, log.stages - 1, budget=0)
    x = np.column_stack([basis(people.values[rows], owner), log.depth[owner] == log.stages])
    feature = np.full(x.shape[1], "", dtype=object)
    feature[:-1][basis.block == "features"] = np.array(log.encoding.columns)[log.encoding.used]

    def completers_edge(kept: np.ndarray) -> float:
        beta = np.zeros(kept.sum())
        for _ in range(8):
            beta = newton_step(x[:, kept], people.chance[rows], 1e-3, beta, people.plain[rows])[0]
        return beta[-1]

    with one_thread():
        baseline = completers_edge(np.ones(len(feature), dtype=bool))
        edges = {name: completers_edge(feature != name) for name in log.funnel.feature_columns}
    strongest = max(edges, key=lambda name: abs(edges[name] - baseline))
    return strongest, math.exp(abs(edges[strongest] - baseline))
