"""Propensities, and the inverse probability weights that undo the old funnel's selection."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler

from ..errors import check_number, warn
from ..numerics import logistic, one_thread
from .log import Log

_LEAST_FITTED = 1e-6  # a tree may give a chance of 0 to someone who passed
_LEAST_CHANCE = 1e-100  # keeps a weight, and its square, finite


@dataclass(frozen=True)
class Weights:
    """The chances of passing each stage and then of having an outcome on record, and their weights.

    `propensity[t]` is NaN for those who never reached stage t. `reach[t]` weights those who did,
    and is 0 for the rest. It has two more rows: completers, then completers with an outcome.
    """

    propensity: np.ndarray
    reach: np.ndarray
    clipped: np.ndarray  # True where `max_weight` lowered an entry of `reach`

    @property
    def touched(self) -> int:
        return int(self.clipped.any(axis=0).sum())


def weigh(log: Log, model: Any = None, max_weight: float | None = None) -> Weights:
    """Fit the propensities that the log does not give, and invert their running product."""
    if max_weight is not None:
        check_number("max_weight", max_weight, 1)
    if model is not None and not hasattr(model, "predict_proba"):
        raise ValueError('"propensity_model" must be a scikit-learn classifier with predict_proba.')
    # A missing outcome is one more selection, so it is weighted like one more stage.
    depth = log.depth + log.labelled
    propensity = np.full((log.stages + 1, len(depth)), np.nan)
    reach = np.zeros((log.stages + 2, len(depth)))
    reach[0] = 1
    chance = np.ones(len(depth))
    for t, known in enumerate((*log.known_propensities, None)):
        rows = depth >= t
        propensity[t, rows] = (
            _fit(log, t, rows, depth[rows] > t, model) if known is None else known[rows]
        )
        chance = np.maximum(chance * propensity[t], _LEAST_CHANCE)
        reach[t + 1] = np.where(depth > t, 1 / chance, 0)
    cap = np.inf if max_weight is None else max_weight
    weights = Weights(propensity, np.minimum(reach, cap), reach > cap)
    if weights.touched:
        warn(f"max_weight = {cap:g} clipped the weights of {weights.touched:,} applicants.")
    return weights


def known_at(log: Log, t: int, rows: np.ndarray) -> pd.DataFrame:
    """What stage t knew of these rows: the features so far, and the group."""
    seen = log.encoding.stage <= t
    keys = np.array(log.encoding.keys)[seen]
    frame = pd.DataFrame(log.values[np.ix_(rows, seen)], columns=keys, copy=False)
    name, codes = " & ".join(log.funnel.group_columns), log.group.codes[rows]
    if (
        name
        in log.funnel.feature_columns[: sum(len(s.features) for s in log.funnel.stages[: t + 1])]
    ):
        return frame
    if len(log.group.names) == 2 and log.group.codes.min() >= 0:
        return frame.assign(**{name: codes})
    flags = {f"{name}={label}": codes == code for code, label in enumerate(log.group.names)}
    return pd.concat([frame, pd.DataFrame(flags, dtype=float)], axis=1)


def _fit(log: Log, t: int, rows: np.ndarray, passed: np.ndarray, model: Any) -> np.ndarray | float:
    if passed.all():
        return 1.0
    frame = known_at(log, t, rows)
    if model is None:
        model, frame = logistic(), StandardScaler().fit_transform(frame.to_numpy(dtype=float))
    else:
        model = clone(model)
        seeds = {
            key: value for key, value in model.get_params().items() if key.endswith("random_state")
        }
        model.set_params(**{key: 0 for key, value in seeds.items() if value is None})
    with one_thread():
        chance = model.fit(frame, passed.astype(int)).predict_proba(frame)[:, 1]
    if not np.isfinite(chance).all():
        raise ValueError(f'"propensity_model" gave a chance that is not a number at stage {t + 1}.')
    # Single precision drops the last bits, which differ from one processor to the next.
    return np.clip(chance, _LEAST_FITTED, 1).astype(np.float32)
