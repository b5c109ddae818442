"""Whether the weights can be trusted. Weighting fails quietly, so look before believing it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..funnel import Funnel
from ..estimation.overlap import RARE, warn_of_unsupported
from ..logs.log import Log, as_log, in_canonical_order
from ..estimation.propensities import calibration_error, known_at
from ..estimation.weights import Weights, weigh
from ..policy import Policy


@dataclass(frozen=True)
class Diagnostics:
    """The result of :func:`diagnose`.

    Attributes:
        stages: For each stage: how many ``reached`` and ``passed`` it, the ``effective_size`` of
            those who passed once weighted, their ``largest_weights``, how many were ``clipped``,
            and the share with ``no_overlap``, whose chance of passing was under 5%. With a policy,
            ``unsupported`` is that share among those whom the policy passes. ``model`` names the
            stage's propensity model. Its ``calibration_error`` is the mean distance between a
            chance and the share who passed at that chance, by isotonic regression.
        balance: For each stage and feature, the mean of those who passed minus that of everyone
            who reached the stage, in standard deviations, ``before`` and ``after`` weighting.
        overlap: The ``propensity`` of each applicant at each stage reached, and if they ``passed``.
        missing: For each column, how many values are missing where they should have been seen.
    """

    stages: pd.DataFrame
    balance: pd.DataFrame
    overlap: pd.DataFrame
    missing: dict[str, int]

    def plot(self) -> Any:
        """Each stage's overlap and balance, as a figure."""
        from ..reporting.figures import diagnostics_figure  # matplotlib is slow to load

        return diagnostics_figure(self.overlap, self.balance)


def diagnose(
    log: pd.DataFrame,
    funnel: Funnel,
    policy: Policy | None = None,
    *,
    propensity_model: Any = None,
    max_weight: float | None = None,
) -> Diagnostics:
    """Check each stage's overlap, weights and balance. The arguments are those of :func:`audit`.

    Example:
        >>> from fairfunnel.paper.synthetic import Synthetic
        >>> found = diagnose(Synthetic().sample(2000, seed=0).log, Synthetic().funnel())
        >>> bool((found.stages.effective_size < found.stages.passed).all())
        True
    """
    encoded = in_canonical_order(as_log(log, funnel))
    return diagnose_weighted(encoded, weigh(encoded, propensity_model, max_weight), policy)


def diagnose_weighted(log: Log, weights: Weights, policy: Policy | None) -> Diagnostics:
    stages, balance, overlap = {}, {}, {}
    for t in range(log.stages):
        reached = log.depth >= t
        passed, chance = log.depth[reached] > t, weights.propensity[t, reached]
        arriving, onward = weights.reach[t : t + 2, reached]
        stages[t + 1] = {
            "reached": len(passed),
            "passed": int(passed.sum()),
            "effective_size": onward.sum() ** 2 / ((onward**2).sum() or 1),
            "largest_weights": tuple(np.sort(onward[passed])[:-4:-1].tolist()),
            "clipped": int(weights.clipped[t + 1].sum()),
            "no_overlap": np.average(chance < RARE, weights=arriving),
            "model": weights.models[t],
            "calibration_error": calibration_error(chance, passed),
        }
        balance[t + 1] = _balance(known_at(log, t, reached), arriving, passed, onward)
        overlap[t + 1] = pd.DataFrame(
            {"propensity": chance, "passed": passed}, index=log.applicants.index[reached]
        )
    table = pd.DataFrame.from_dict(stages, orient="index").rename_axis("stage")
    if policy is not None:
        table["unsupported"] = warn_of_unsupported(log, weights, policy)
    return Diagnostics(
        table,
        pd.concat(balance, names=["stage", "feature"]),
        pd.concat(overlap, names=["stage", "row"]),
        log.missing,
    )


def _balance(
    features: pd.DataFrame, arriving: np.ndarray, passed: np.ndarray, onward: np.ndarray
) -> pd.DataFrame:
    x = features.to_numpy(dtype=float)
    x = x - np.average(x, axis=0, weights=arriving)
    spread = np.sqrt(np.average(x**2, axis=0, weights=arriving))
    x /= np.where(np.ptp(x, axis=0) > 0, spread, np.inf)
    if not passed.any():
        return pd.DataFrame(np.nan, features.columns, ["before", "after"])
    means = {"before": x[passed].mean(axis=0), "after": np.average(x, axis=0, weights=onward)}
    return pd.DataFrame(means, index=features.columns)
