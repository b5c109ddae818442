"""Cross-validation: each applicant meets a policy that was fitted without their fold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from funnelbench._messages import check_number
from funnelbench._progress import bar

from ..errors import silenced, warn
from ..estimation.estimates import Estimator, Selection
from ..funnel import Funnel
from ..logs.log import Log
from ..policies import scoring
from ..policy import Policy
from ..selector import FairSelector, nearest_policies, why_no_fit
from ..stable.directions import directions_of


class CrossValidated(NamedTuple):
    selection: Selection
    missed: int  # the folds in which no policy met the limits, so that the nearest stood in


def cross_validate(
    estimator: Estimator, selector: FairSelector, folds: int, variants: Sequence[Funnel] = ()
) -> list[CrossValidated]:
    """For the log's own funnel, and then for variants, as `nearest_policies` takes them."""
    log = estimator.log
    if reason := why_no_fit(log):
        raise ValueError(reason)
    check_number("folds", folds, 2, log.size)
    directions = directions_of(log) if selector.method == "stable" else {}
    fold = _deal(log, int(folds))
    fits = []  # fold, funnel
    with silenced(), bar("Cross-validation", int(folds)) as advance:
        for left_out in range(int(folds)):
            others = log.take(np.flatnonzero(fold != left_out))
            fits.append(nearest_policies(selector, others, directions, [log.funnel, *variants]))
            advance()
    results = []
    for by_fold in zip(*fits, strict=True):
        policies, holds = zip(*by_fold, strict=True)
        results.append(CrossValidated(_selection(estimator, fold, policies), holds.count(False)))
    if missed := results[0].missed:
        warn(
            f"In {missed} of {int(folds)} folds no policy met the limits, so the nearest policy "
            "was used there. The cross-validated figures may break a limit for that reason."
        )
    return results


def _deal(log: Log, folds: int) -> np.ndarray:
    """Dealing out the sorted applicants gives each fold its share of every group and outcome."""
    shuffled = np.random.default_rng(0).random(len(log.depth))
    group = pd.factorize(log.group.codes)[0]  # in an order that their names do not decide
    return np.argsort(np.lexsort((shuffled, log.outcome, log.depth, group))) % folds


def _selection(estimator: Estimator, fold: np.ndarray, policies: tuple[Policy, ...]) -> Selection:
    population = estimator.population
    passes = np.zeros((estimator.log.stages, len(population.applicant)), dtype=bool)
    for left_out, policy in enumerate(policies):
        rows = np.flatnonzero(fold[population.applicant] == left_out)
        passes[:, rows] = scoring.passes(policy, population.features.take(rows))
    running = np.logical_and.accumulate(passes)
    return Selection(running, population.weight, population.residual_weight, policies)
