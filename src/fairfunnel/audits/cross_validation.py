"""Cross-validation: each applicant meets a policy that was fitted without their fold."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..errors import FunnelWarning, check_number, warn
from ..estimation.estimates import Estimator, Selection
from ..logs.log import Log
from ..policy import Policy
from ..progress import bar
from ..selector import FairSelector, nearest_policies
from ..stable.design import check_directions


class CrossValidated(NamedTuple):
    selection: Selection
    missed: int  # the folds in which no policy met the limits, so that the nearest stood in


class Point(NamedTuple):
    """Of a frontier."""

    rules: str
    tolerance: float
    audit: pd.DataFrame
    missed: int


def cross_validate(
    estimator: Estimator, selector: FairSelector, folds: int, tolerances: Iterable[float] = ()
) -> dict[float, CrossValidated]:
    """For the funnel's own tolerance, and for any others."""
    log, own = estimator.log, estimator.log.funnel.tolerance
    check_number("folds", folds, 2, len(log.depth))
    if selector.method == "stable":  # on the whole log, since a fold may lack a rare level
        check_directions(log.encoding, selector.funnel.better or {})
    fold = _folds(log, int(folds))
    plain = replace(log.funnel, recode=None, exclude=None, count=None)  # the log has had them
    selector = clone(selector).set_params(funnel=replace(plain, better=selector.funnel.better))
    funnels = {eta: replace(plain, tolerance=eta) for eta in sorted({own, *tolerances})}
    fits = []  # fold, tolerance
    quiet = warnings.catch_warnings(action="ignore", category=FunnelWarning)  # said once already
    with quiet, bar("Cross-validation", int(folds)) as advance:
        for left_out in range(int(folds)):
            table = log.table[fold[log.applicants.of_row] != left_out]
            fits.append(nearest_policies(selector, table, funnels.values()))
            advance()
    results = {}
    for eta, fitted in zip(funnels, zip(*fits, strict=True), strict=True):
        policies, holds = zip(*fitted, strict=True)
        results[eta] = CrossValidated(_selection(estimator, fold, policies), holds.count(False))
    if missed := results[own].missed:
        warn(
            f"In {missed} of {int(folds)} folds no policy met the limits, so the nearest policy "
            "was used there. The cross-validated figures may break a limit for that reason."
        )
    return results


def _folds(log: Log, count: int) -> np.ndarray:
    """Dealing out the sorted applicants gives each fold its share of every group and outcome."""
    shuffled = np.random.default_rng(0).random(len(log.depth))
    return np.argsort(np.lexsort((shuffled, log.outcome, log.depth, log.group.codes))) % count


def _selection(estimator: Estimator, fold: np.ndarray, policies: tuple[Policy, ...]) -> Selection:
    log, people = estimator.log, estimator.population
    passes = np.zeros((log.stages, len(people.applicant)), dtype=bool)
    for left_out, policy in enumerate(policies):
        rows = fold[people.applicant] == left_out
        passes[:, rows] = log.encoding.passes(policy, people.values[rows])
    running = np.logical_and.accumulate(passes)
    return Selection(running, people.weight, people.residual_weight, policies)
