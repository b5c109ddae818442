"""All the numbers of one command, from one reading of the log."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from funnelbench._progress import Clock

from ..errors import NoPolicyError, UndefinedFairnessError, silenced
from ..estimation.estimates import Estimator
from ..estimation.gain import Comparison, compare_on_own_log, doubt, furthest_apart
from ..estimation.measures import measure
from ..estimation.sensitivity import Sensitivity, precision_by_bias
from ..logs.records import Records
from ..policy import Policy
from ..selector import (
    NEEDED_FOR_A_FIT,
    FairSelector,
    default_policy,
    fit_policy,
    warn_of_constant_outcome,
    why_no_fit,
)
from ..solution import Solution
from .cross_validation import CrossValidated, cross_validate
from .evaluation import check_levels, selected_by, warn_of_undefined_unfairness
from .impact import Estimates, Impact, measure_impact
from .weight_checks import WeightChecks, check_weights

TOLERANCES = (0.02, 0.05, 0.1, 0.2, 1.0)  # of a report's frontier


@dataclass(frozen=True)
class AuditedFit:
    records: Records
    policy: Policy
    solution: Solution
    comparison: Comparison
    # Under each policy, the group that is furthest ahead of another, and that other.
    existing_apart: tuple[str, str] | None
    new_apart: tuple[str, str] | None


@dataclass(frozen=True)
class FullAudit:
    records: Records
    policy: Policy | None
    is_cross_validated: bool
    impact: Impact
    figures: pd.DataFrame
    weights: WeightChecks
    sensitivity: Sensitivity | None


class FrontierPoint(NamedTuple):
    tolerance: float
    keeps_directions: bool
    audit: pd.DataFrame
    missed: int  # the folds with no policy within the tolerance


@dataclass(frozen=True)
class Proposal:
    """A new policy. Its precision under each hidden bias, and any doubt, are cross-validated."""

    policy: Policy
    cross_validated: pd.DataFrame
    on_own_log: pd.DataFrame
    doubt: str | None
    sensitivity: Sensitivity
    precision_by_bias: pd.DataFrame


@dataclass(frozen=True)
class Analysis:
    """What a report shows. A log without outcomes and features has only the first two."""

    records: Records
    impact: Impact
    existing: pd.DataFrame | None = None
    weights: WeightChecks | None = None
    frontier: tuple[FrontierPoint, ...] = ()
    proposal: Proposal | None = None
    no_policy: str | None = None  # why there is no proposal


def fit_and_audit(selector: FairSelector, records: Records) -> AuditedFit:
    policy, solution, estimator, comparison = fit_policy(
        selector, records, Clock(selector.time_limit)
    )
    if estimator is None or comparison is None:
        estimator = Estimator.of(records, selector.propensity_model, selector.max_weight)
        comparison = compare_on_own_log(estimator, policy)
    existing = furthest_apart(estimator, estimator.existing_policy())
    new = furthest_apart(estimator, estimator.selection(policy))
    return AuditedFit(records, policy, solution, comparison, existing, new)


def audit_in_full(
    records: Records,
    selector: FairSelector,
    *,
    policy: Policy | None,
    folds: int | None,
    by: str | None,
    confidence: float,
    hidden_bias: float,
) -> FullAudit:
    """Of the selector's fit if there are `folds`, or of the policy, or else of the existing one."""
    check_levels(confidence, hidden_bias)
    estimator = Estimator.of(records, selector.propensity_model, selector.max_weight)
    if folds is None:
        chosen = selected_by(estimator, policy)
    else:
        chosen = cross_validate(estimator, selector, folds)[0].selection
    if records.funnel.outcome or min(records.funnel.tolerances) < 1:
        warn_of_undefined_unfairness(records.funnel)
    is_new = chosen.policies and records.funnel.outcome
    return FullAudit(
        records=records,
        policy=policy,
        is_cross_validated=folds is not None,
        impact=measure_impact(estimator.log, Estimates(estimator, chosen), by, confidence),
        figures=measure(estimator, chosen, confidence, hidden_bias),
        weights=check_weights(estimator.log, estimator.weights, policy),
        sensitivity=Sensitivity.of(estimator, chosen) if is_new else None,
    )


def analyse(records: Records, selector: FairSelector, by: str | None, folds: int) -> Analysis:
    if not records.funnel.shows_the_qualified:
        return Analysis(records, measure_impact(records, None, by, 0.9), no_policy=NEEDED_FOR_A_FIT)
    estimator = Estimator.of(records, selector.propensity_model, selector.max_weight)
    log, chosen = estimator.log, estimator.existing_policy()
    impact = measure_impact(log, Estimates(estimator, chosen), by, 0.9)
    existing, weights = measure(estimator, chosen), check_weights(log, estimator.weights)
    analysis = Analysis(records, impact, existing, weights, no_policy=why_no_fit(log))
    if analysis.no_policy:
        return analysis
    warn_of_constant_outcome(log)
    try:
        policy = default_policy(selector, estimator, Clock())
    except UndefinedFairnessError as error:
        return replace(analysis, no_policy=str(error))
    except NoPolicyError as error:  # the frontier then shows what would work
        _, frontier = _frontier(estimator, selector, folds, error.tolerance)
        return replace(analysis, frontier=frontier, no_policy=str(error))
    own, frontier = _frontier(estimator, selector, folds)
    cross_validated = measure(estimator, own.selection)
    proposal = Proposal(
        policy=policy,
        cross_validated=cross_validated,
        on_own_log=measure(estimator, estimator.selection(policy)),
        doubt=doubt(existing, cross_validated, estimator.lottery_precision()),
        sensitivity=Sensitivity.of(estimator, own.selection),
        precision_by_bias=precision_by_bias(estimator, own.selection),
    )
    return replace(analysis, frontier=frontier, proposal=proposal)


def _frontier(
    estimator: Estimator, selector: FairSelector, folds: int, extra: float | None = None
) -> tuple[CrossValidated, tuple[FrontierPoint, ...]]:
    """The funnel's own fit, and each tolerance with the declared directions and without them."""
    funnel = estimator.log.funnel
    own = funnel.tolerances[-1]
    tolerances = sorted({*TOLERANCES, own, extra or own}, reverse=True)
    variants = [funnel.with_tolerance(tolerance) for tolerance in tolerances if tolerance != own]
    if funnel.directions:
        variants += [replace(funnel.with_tolerance(each), better=None) for each in tolerances]
    results = cross_validate(estimator, selector, folds, variants)
    with silenced():
        points = [
            FrontierPoint(
                each.tolerances[-1], bool(each.directions), measure(estimator, chosen), missed
            )
            for each, (chosen, missed) in zip([funnel, *variants], results, strict=True)
        ]
    points.sort(key=lambda point: (not point.keeps_directions, point.tolerance))
    return results[0], tuple(points)
