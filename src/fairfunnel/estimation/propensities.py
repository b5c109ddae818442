"""Each applicant's chance of passing a stage, by a model that did not see their own decision."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc, expit
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.isotonic import IsotonicRegression

from funnelbench._messages import check_choice

from ..logs.log import Log
from ..numerics import MOST_FITTED
from .basis import Basis
from .regression import fit_logistic, rows_to_fit

MODELS = ("auto", "logistic", "boosting")
_FOLDS = 5
# Trees are tried on this many applicants, if enough passed and enough did not.
_ROWS_FOR_TREES, _RARER_FOR_TREES = 4000, 100
_ROUNDS = (10, 20, 40, 60)  # of boosting, chosen by cross-validation
_LEAST = 1e-6  # a tree may give a chance of 0 to someone who passed
_NO_CHANCES = '"propensity_model" must be a scikit-learn classifier with predict_proba.'

Predict = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from training rows, for other rows


def check_model(model: Any) -> None:
    if isinstance(model, str):
        check_choice("propensity_model", model, MODELS)
    # A stacking classifier has the method only once it is fitted.
    elif model is not None and not any(
        hasattr(each, "predict_proba") for each in (model, type(model))
    ):
        raise ValueError(_NO_CHANCES)


def takes_counts(model: Any) -> bool:
    """Whether the model can be fitted to a table of counts as it stands."""
    return model is None or (isinstance(model, str) and model != "boosting")


def cross_fitted(
    log: Log, t: int, rows: np.ndarray, passed: np.ndarray, model: Any
) -> tuple[np.ndarray, str]:
    """The propensities of these applicants at stage t, and the name of the model that gave them."""
    counts = log.counts[rows]
    rarer = min(counts[passed].sum(), counts[~passed].sum())
    if rarer < _FOLDS:
        return _tidy(np.full(len(passed), np.average(passed, weights=counts))), "constant"
    if not isinstance(model, str):
        return _own_model(known_at(log, t, rows), passed, model), type(model).__name__
    if model == "boosting":
        return _trees(known_at(log, t, rows).to_numpy(dtype=float), passed), "boosting"
    logistic = _leave_one_out(log, t, rows, passed)
    is_large = len(passed) >= _ROWS_FOR_TREES and rarer >= _RARER_FOR_TREES
    if model == "auto" and is_large and log.funnel.feature_columns:
        trees = _trees(known_at(log, t, rows).to_numpy(dtype=float), passed)
        gain = _log_loss(logistic, passed) - _log_loss(trees, passed)
        if gain.sum() > gain.std() * len(gain) ** 0.5:  # by more than its standard error
            return trees, "boosting"
    return logistic, "logistic"


def known_at(log: Log, t: int, rows: np.ndarray) -> pd.DataFrame:
    """What stage t knew of these rows: the features so far, and the group."""
    seen = log.encoding.stage <= t
    keys = np.array(log.encoding.keys)[seen]
    frame = pd.DataFrame(log.values[np.ix_(rows, seen)], columns=keys, copy=False)
    name, codes = " & ".join(log.funnel.group_columns), log.group.codes[rows]
    if any(name in stage.features for stage in log.funnel.stages[: t + 1]):
        return frame
    if len(log.group.names) == 2 and log.group.codes.min() >= 0:
        return frame.assign(**{name: codes})
    flags = {f"{name}={label}": codes == code for code, label in enumerate(log.group.names)}
    return pd.concat([frame, pd.DataFrame(flags, dtype=float)], axis=1)


def _leave_one_out(log: Log, t: int, rows: np.ndarray, passed: np.ndarray) -> np.ndarray:
    """Regularised logistic regression, with each prediction from a fit without its own row."""
    basis, who = Basis(log, min(t, log.stages - 1), budget=0), np.flatnonzero(rows)
    train = rows_to_fit(log, len(who))
    fitted = who[train]
    x = basis(log.values[fitted], fitted)
    model = fit_logistic(x, passed[train], basis.block, log.counts[fitted])
    log_odds = basis.predict(log.values[who], who, model.coefficients)
    log_odds[train] = model.left_out
    return _tidy(expit(log_odds))


def _cross_fit(predict: Predict, passed: np.ndarray) -> np.ndarray:
    """Deal the passes, then the rejections, into folds, and predict each from the others."""
    shuffled = np.random.default_rng(0).permutation(len(passed))
    fold = np.argsort(np.lexsort((shuffled, passed))) % _FOLDS
    tests, chances = [], []
    for k in range(_FOLDS):
        train = np.flatnonzero(fold != k)
        if len(train) > MOST_FITTED:  # evenly among the passes and among the rejections
            train = train[np.argsort(passed[train], kind="stable")]
            train = train[np.linspace(0, len(train) - 1, MOST_FITTED).astype(int)]
        tests.append(np.flatnonzero(fold == k))
        chances.append(predict(train, tests[-1]))
    return _tidy(np.concatenate(chances)[np.argsort(np.concatenate(tests))])


def _trees(x: np.ndarray, passed: np.ndarray) -> np.ndarray:
    def predict(train: np.ndarray, test: np.ndarray) -> np.ndarray:
        trees = HistGradientBoostingClassifier(
            learning_rate=0.25,
            max_iter=_ROUNDS[-1],
            max_leaf_nodes=6,
            l2_regularization=1.0,
            early_stopping=False,
            random_state=0,
        ).fit(x[train], passed[train])
        staged = enumerate(trees.staged_predict_proba(x[test]), 1)
        return np.column_stack([chance[:, 1] for rounds, chance in staged if rounds in _ROUNDS])

    by_rounds = _cross_fit(predict, passed)
    return by_rounds[:, _log_loss(by_rounds.T, passed).sum(axis=1).argmin()]


def _own_model(frame: pd.DataFrame, passed: np.ndarray, model: Any) -> np.ndarray:
    model = clone(model)
    unseeded = [
        k for k, v in model.get_params().items() if k.endswith("random_state") and v is None
    ]
    model.set_params(**dict.fromkeys(unseeded, 0))

    def chances(table: pd.DataFrame) -> np.ndarray:
        def predict(train: np.ndarray, test: np.ndarray) -> np.ndarray:
            fitted = clone(model).fit(table.iloc[train], passed[train].astype(int))
            if not hasattr(fitted, "predict_proba"):
                raise ValueError(_NO_CHANCES)
            return fitted.predict_proba(table.iloc[test])[:, 1]

        return _cross_fit(predict, passed)

    try:
        return chances(frame)
    except Exception:  # XGBoost and LightGBM refuse some characters in names, each in its own way
        special = re.compile(r'[\[\]{}<>,:"]')
        if not any(map(special.search, frame.columns)):
            raise
    names = [f"{special.sub('_', n)}_{j}" if special.search(n) else n for j, n in enumerate(frame)]
    return chances(frame.set_axis(names, axis=1))


def _tidy(chance: np.ndarray) -> np.ndarray:
    if not np.isfinite(chance).all():
        raise ValueError('"propensity_model" gave a chance that is not a number.')
    # Single precision drops the last bits, which differ from one processor to the next.
    return np.clip(chance, _LEAST, 1).astype(np.float32).astype(float)


def _log_loss(chance: np.ndarray, passed: np.ndarray) -> np.ndarray:
    return -np.log(np.maximum(np.where(passed, chance, 1 - chance), _LEAST))


def calibration_error(chance: np.ndarray, passed: np.ndarray, counts: np.ndarray) -> float:
    """The mean distance of the chances from an isotonic regression of the decisions on them.

    Bins would not do: among equals, leaving one out gives those who passed the lowest chances.
    """
    calibrated = IsotonicRegression().fit(chance, passed * 1.0, counts * 1.0).predict(chance)
    return float(np.average(np.abs(calibrated - chance), weights=counts))


def clearly_misfits(chance: np.ndarray, passed: np.ndarray) -> bool:
    """Whether some tenth's weights are off by more than half, beyond reasonable doubt."""
    tenth = np.searchsorted(np.quantile(chance, np.arange(1, 10) / 10), chance)
    size, seen, expected = (np.bincount(tenth, weights, 10) for weights in (None, passed, chance))
    mean, seen = expected / np.maximum(size, 1), seen.astype(int)
    too_many = bdtrc(seen - 1, size, np.minimum(1.5 * mean, 1))
    return bool(np.minimum(too_many, bdtr(seen, size, mean / 1.5)).min() < 1e-4)
