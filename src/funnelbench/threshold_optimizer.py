"""Fairlearn's ThresholdOptimizer at each stage, as a method for `compare`. It may see the group.

It is helped where it is not meant to compete. Its rates are set on the weighted log, one standard
error inside their limits, so it is not beaten merely for selecting the wrong number.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ipwmfs import NoSolutionError, build_program
from ipwmfs.checks import read_reached
from ipwmfs.weights import inverse_weights, logistic

Decide = Callable[[pd.DataFrame], np.ndarray]  # for each stage, whom its rule passes
Passing = Callable[[pd.DataFrame], np.ndarray]  # each row's chance of passing a rule


class _Scores(BaseEstimator):
    """Hands ready scores to Fairlearn, which would otherwise compute them unrounded."""

    def fit(self, scores: np.ndarray, y: None = None) -> "_Scores":
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return scores[:, 0]


class _Stage(NamedTuple):
    model: Any  # logistic regression of the outcome on the features so far
    features: list[str]
    reached: pd.DataFrame
    weight: np.ndarray  # of those rows, summing to 1
    target: float

    def score(self, people: pd.DataFrame) -> np.ndarray:
        """Rounded, because the last bits depend on the processor and would decide ties."""
        return self.model.decision_function(people[self.features]).round(6)


def _stages(log: pd.DataFrame, problem: Mapping[str, Any]) -> Iterator[_Stage]:
    chances = build_program(log, **problem).propensities
    assert chances is not None
    reach = inverse_weights(chances, read_reached(log, problem["passed"])[1:])
    limits = [(rate, -1) for rate in problem["max_rates"][:-1]] + [(problem["min_rate"], 1)]
    completers = log[log.y.notna()]
    for t, (limit, inward) in enumerate(limits):
        features = [name for names in problem["features"][: t + 1] for name in names]
        model = make_pipeline(StandardScaler(), logistic()).fit(completers[features], completers.y)
        target = limit + inward * np.sqrt(limit * (1 - limit) / len(log))
        rows = reach[t] > 0
        yield _Stage(model, features, log[rows], reach[t, rows] / reach[t].sum(), target)


def threshold_optimizer(log: pd.DataFrame, problem: Mapping[str, Any], seed: int) -> Decide:
    """Fit randomised thresholds for each group, on a logistic ranking at each stage."""
    completers = log[log.y.notna()]
    if completers.groupby("a").y.nunique().sum() < 4:
        raise NoSolutionError("ThresholdOptimizer needs both outcomes in both groups.", proven=True)
    rules: list[Passing] = []
    for stage in _stages(log, problem):
        weight = stage.weight * np.prod([rule(stage.reached) for rule in rules], axis=0)
        rules.append(_at_rate(stage, completers, weight, problem["tolerance"]))

    def decide(new: pd.DataFrame) -> np.ndarray:
        rng = np.random.default_rng(seed)
        return np.array([rng.random(len(new)) < rule(new) for rule in rules])

    return decide


def _at_rate(
    stage: _Stage, completers: pd.DataFrame, weight: np.ndarray, tolerance: float
) -> Passing:
    """It takes no rate, so bisect on the balance of the outcomes that it is shown.

    Its rules are randomised anyway, so the two that bracket the rate are mixed to meet it exactly.
    """
    ends: list[tuple[float, Passing, float]] = [
        (0.0, lambda people: np.zeros(len(people)), 0.0),
        (1.0, lambda people: np.ones(len(people)), weight.sum()),
    ]
    for _ in range(4):
        balance = (ends[0][0] + ends[1][0]) / 2
        rule = _at_balance(stage, completers, balance, tolerance)
        rate = weight @ rule(stage.reached)
        ends[int(rate >= stage.target)] = balance, rule, rate
    (_, strict, low), (_, loose, high) = ends
    mix = np.clip((stage.target - low) / max(high - low, 1e-9), 0, 1)
    return lambda people: (1 - mix) * strict(people) + mix * loose(people)


def _at_balance(
    stage: _Stage, completers: pd.DataFrame, balance: float, tolerance: float
) -> Passing:
    from fairlearn.postprocessing import ThresholdOptimizer

    good, bad = (np.flatnonzero(completers.y == outcome) for outcome in (1, 0))
    size = max(len(good) / balance, len(bad) / (1 - balance))
    rows = [np.resize(good, round(size * balance)), np.resize(bad, round(size * (1 - balance)))]
    shown = completers.iloc[np.concatenate(rows)]
    optimizer = ThresholdOptimizer(
        estimator=_Scores(),
        constraints="true_positive_rate_parity",
        prefit=True,
        predict_method="predict",
        grid_size=200,
        tol=tolerance,
    ).fit(stage.score(shown)[:, None], shown.y.astype(int), sensitive_features=shown.a)
    return lambda people: optimizer._pmf_predict(
        stage.score(people)[:, None], sensitive_features=people.a
    )[:, 1]
