"""The book's methods. Each takes a log, the problem and a seed, and returns a policy."""

from collections.abc import Callable, Mapping
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

import ipwmfs
from ipwmfs.checks import numbers, read_reached
from ipwmfs.program import Program
from ipwmfs.weights import inverse_weights

from . import baselines, tuning
from .solving import solve

Method = Callable[[pd.DataFrame, dict[str, Any], int], Any]

_AS_PRINTED: dict[str, Any] = {"estimator": "hajek", "nesting": True}
_PROGRAM_KEYWORDS = frozenset(signature(ipwmfs.build_program).parameters)


def solve_program(
    log: pd.DataFrame, problem: Mapping[str, Any], seed: int, **keywords: Any
) -> ipwmfs.Rules:
    """Build the program and solve it. Each keyword is one of `build_program`'s or of `solve`'s."""
    program, solving = _build(log, problem, keywords)
    return solve(program, seed=seed, **solving)


def _smoothed(
    log: pd.DataFrame, problem: Mapping[str, Any], seed: int, **keywords: Any
) -> ipwmfs.Rules:
    program, solving = _build(log, problem, keywords)
    return ipwmfs.solve_smoothed(program, **solving)


def _build(
    log: pd.DataFrame, problem: Mapping[str, Any], keywords: Mapping[str, Any]
) -> tuple[Program, dict[str, Any]]:
    """Give the program, and the keywords that are not `build_program`'s."""
    building = {name: value for name, value in keywords.items() if name in _PROGRAM_KEYWORDS}
    others = {name: value for name, value in keywords.items() if name not in building}
    return ipwmfs.build_program(log, **{**problem, **building}), others


def _baseline(
    fit: Callable[[baselines.WeightedLog], ipwmfs.Rules],
    log: pd.DataFrame,
    problem: Mapping[str, Any],
    seed: int,
    room: float = 2,
    **keywords: Any,
) -> ipwmfs.Rules:
    """Weight the log as the revised program does, and fit a baseline to it."""
    program = ipwmfs.build_program(log, **{**problem, **ipwmfs.REVISED, **keywords})
    assert program.propensities is not None
    passed = read_reached(log, problem["passed"])[1:]
    weight = inverse_weights(program.propensities, passed)[:-1] / len(log)
    values = np.reshape([numbers(log, name) for name in program.scaling.names], (-1, len(log))).T
    weighted = baselines.WeightedLog(program, values, weight, room)
    return weighted.checked(fit(weighted))


def _by_group(
    log: pd.DataFrame, problem: Mapping[str, Any], seed: int, **keywords: Any
) -> Callable[[pd.DataFrame], np.ndarray]:
    """Fit thresholds for each group, on logistic scores that know the group from the start."""
    column, (first, *later) = problem["group"], problem["features"]
    groups = {f"{column} = {group!r}": group for group in sorted(log[column].dropna().unique())}

    def flagged(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(**{flag: table[column] == group for flag, group in groups.items()})

    fit = partial(tuning.group_thresholds, flags=list(groups))
    rules = _baseline(
        fit, flagged(log), problem, seed, features=[[*groups, *first], *later], **keywords
    )
    return lambda applicants: rules.decisions(flagged(applicants))


METHODS: dict[str, Callable[..., Any]] = {
    "IPW": partial(solve_program, weighting="paper", **_AS_PRINTED),
    "No-IPW": partial(solve_program, weighting="none", **_AS_PRINTED),
    "IPW, stagewise": partial(solve_program, weighting="stagewise", **_AS_PRINTED),
    "IPW, without nesting": partial(solve_program, weighting="paper", nesting=False),
    "revised, with nesting": partial(solve_program, weighting="stagewise", nesting=True),
    "revised": partial(solve_program, **ipwmfs.REVISED),
    "smoothed": _smoothed,
    "one mark": partial(_baseline, baselines.one_mark),
    "logistic": partial(_baseline, baselines.logistic_score, tolerance=1.0),
    "logistic, turned": partial(_baseline, baselines.turned_score),
    "logistic, tuned": partial(_baseline, tuning.tuned_score),
    "group thresholds": _by_group,
}
