"""A short card from a wide log: the few features that best predict the outcome."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from funnelbench._numerics import one_thread

from ..estimation.estimates import Estimator
from .design import Design
from .objective import Objective


def select_forward(estimator: Estimator, design: Design, most: int) -> Design:
    """Add one feature at a time: the one that explains most of the outcome model's predictions.

    The first is one that is known by the first stage that must turn someone away.
    """
    with one_thread():
        covariance, with_outcome = Objective(estimator, design.matrix).moments(len(design.stage))

    def explained(features: list[str]) -> float:
        """By least squares, with each weight held to its declared direction."""
        columns = np.flatnonzero(np.isin(design.feature, features))
        root = np.linalg.cholesky(covariance[np.ix_(columns, columns)])
        target = solve_triangular(root, with_outcome[columns], lower=True)
        lowest = np.where(design.bounded[columns], 0, -np.inf)
        residual = lsq_linear(root.T, target, (lowest, np.inf), method="bvls").fun
        return round(float(target @ target - residual @ residual), 10)

    stages = estimator.log.funnel.stages
    first_to_select = next((t for t, stage in enumerate(stages) if stage.max_rate < 1), len(stages))
    chosen: list[str] = []
    candidates = [*design.feature[design.stage <= first_to_select]] or [*design.feature]
    while candidates and len(chosen) < most:
        chosen.append(max(dict.fromkeys(candidates), key=lambda name: explained([*chosen, name])))
        candidates = [name for name in design.feature if name not in chosen]
    return design.keeping(np.isin(design.feature, chosen))
