"""FairSelector, which joins the steps: table, log, weights, method, policy."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from ipwmfs.weights import WEIGHTINGS

from .errors import (
    NoPolicyError,
    UndefinedFairnessError,
    check_choice,
    check_number,
    listed,
    quoted,
    require_mosek,
    warn,
)
from .funnel import Funnel
from .estimation.estimates import Estimator
from .estimation.measures import measure
from .estimation.overlap import warn_of_unsupported
from .logs.log import Log, as_log, in_canonical_order
from .estimation.weights import Weights, weigh
from .numerics import SLACK
from .obstacles import with_tolerance
from .optimum import SOLVERS, fit_optimum
from .policy import Policy
from .program import program_of
from .progress import Clock
from .solution import Solution
from .stable.fit import StableFit
from .stable.method import stable_policy


class FairSelector(BaseEstimator):
    """Learns one linear rule per stage, as precise as the funnel's limits allow.

    Args:
        funnel: The stages, the columns and the limits.
        method: ``"stable"`` is made for new applicants. ``"paper"`` is the optimum on the log.
        solver: For ``"paper"``: ``"native"``, or ``"mosek"`` or ``"scip"`` on the Fusion model.
        weighting: For ``"paper"``: ``"stagewise"``, ``"paper"`` (as its theorem prints the
            weights) or ``"none"`` (No-IPW).
        propensity_model: ``"logistic"``, ``"boosting"``, ``"auto"`` to choose between them at each
            stage, or any scikit-learn classifier, which gets a DataFrame of the encoded features
            so far and the group. Each is cross-fitted. The default is ``"auto"``, except that
            ``method="paper"`` keeps the paper's logistic regression, in sample.
        max_weight: Caps each inverse probability weight. The default cap grows with the size of the
            applicant's group, and ``method="paper"`` has none.
        effort: The optimiser's work, as a multiple of the default.
        time_limit: Seconds after which the best policy so far is returned.
        random_state: For ``"paper"``: the seed of simulated annealing. None draws a fresh one.
        confidence: For ``"stable"``: how often all limits must hold on new applicants.
        scorecard: For ``"stable"``: return one running total of round points, with a cut-off at
            each stage. False gives each stage its own unrounded weights.

    After :meth:`fit`, ``policy_`` is the :class:`Policy`, and ``solution_`` holds its figures on
    this log. Those are optimistic, above all with many features: :func:`cross_audit` is not.

    Example:
        >>> from fairfunnel.paper.synthetic import Synthetic
        >>> process = Synthetic()
        >>> log = process.sample(400, seed=0).log
        >>> selector = FairSelector(process.funnel(tolerance=0.05), method="paper").fit(log)
        >>> selector.solution_.status, selector.solution_.unfairness <= 0.05
        ('optimal', True)
    """

    scorecard = True  # for a selector that was pickled before the option existed

    def __init__(
        self,
        funnel: Funnel,
        *,
        method: str = "stable",
        solver: str = "native",
        weighting: str = "stagewise",
        propensity_model: Any = None,
        max_weight: float | None = None,
        effort: float = 1.0,
        time_limit: float | None = None,
        random_state: int | np.random.RandomState | None = 0,
        confidence: float | None = None,
        scorecard: bool = True,
    ) -> None:
        self.funnel = funnel
        self.method = method
        self.solver = solver
        self.weighting = weighting
        self.propensity_model = propensity_model
        self.max_weight = max_weight
        self.effort = effort
        self.time_limit = time_limit
        self.random_state = random_state
        self.confidence = confidence
        self.scorecard = scorecard

    def fit(self, log: pd.DataFrame, y: None = None) -> "FairSelector":
        """Learn a policy from a log. `y` is ignored, because the log holds the outcome.

        Raises:
            ValueError: An option, the funnel or the log cannot be right.
            NoPolicyError: No policy meets the limits, or none was found.
        """
        clock = Clock(self.time_limit)
        self.policy_, self.solution_, _ = learn(self, *prepare(self, log), clock)
        return self

    def predict(self, applicants: pd.DataFrame) -> np.ndarray:
        """1 for an applicant who passes every rule, else 0."""
        check_is_fitted(self)
        return self.policy_.predict(applicants)

    def conic_model(self, log: pd.DataFrame) -> Any:
        """The theorem for this log as a ``mosek.fusion.Model``. Building it needs no licence.

        Use it in a ``with`` block. Its ``writeTask`` saves it as ``.ptf`` or ``.cbf``.
        """
        require_mosek("conic_model")
        from ipwmfs.conic import conic_model

        as_paper = clone(self).set_params(method="paper", confidence=None)
        _check_options(self)
        return conic_model(program_of(*prepare(as_paper, log), self.weighting))


def prepare(selector: FairSelector, table: pd.DataFrame | Log) -> tuple[Log, Weights]:
    """Check the options and the table, then encode and weight it."""
    _check_options(selector)
    log = table if isinstance(table, Log) else as_log(table, selector.funnel)
    check_funnel_for_fit(log)
    log = in_canonical_order(log)
    # No-IPW uses no propensities, but the warning about overlap still does.
    as_published = selector.method == "paper"
    return log, weigh(
        log, selector.propensity_model, selector.max_weight, as_published=as_published
    )


def check_funnel_for_fit(log: Log) -> None:
    funnel, first = log.funnel, log.funnel.stages[0]
    if not (funnel.outcome and first.features):
        raise ValueError(
            'To learn a policy, the funnel needs an "outcome", and "features" for its first stage.'
        )
    if funnel.stages[-1].min_rate == 0:
        raise ValueError(
            'The last stage needs a "min_rate" above 0, or the most precise policy would '
            "select a single applicant."
        )
    if not log.encoding.widths[0] and first.max_rate < 1:
        raise ValueError(
            f"Column {listed(first.features)} is the same for every applicant, so no rule can "
            'keep the first stage within its "max_rate".'
        )
    if np.ptp(log.outcome[log.labelled]) == 0:
        warn(
            f"Column {quoted(funnel.outcome)} is the same for everyone who has an outcome, so "
            "there is nothing to learn from. The rules only keep the limits."
        )


def learn(
    selector: FairSelector,
    log: Log,
    weights: Weights,
    clock: Clock,
    estimator: Estimator | None = None,
) -> tuple[Policy, Solution, Estimator | None]:
    """Run the selector's method on a prepared log. The stable one hands on its estimator too.

    One that was already built from this log and these weights is used again.
    """
    if selector.method == "paper":
        if log.funnel.better:
            warn('method="paper" ignores "better", so its rules may go against those directions.')
        policy, solution = _optimum(selector, log, weights, clock)
    else:
        estimator = estimator or Estimator(log, weights)
        policy = stable_policy(_stable(selector, estimator, clock))
        rows = measure(estimator, estimator.selection(policy), 0.9)[0]
        precision, unfairness, *rates = (estimate for estimate, _, _ in rows.values())
        solution = Solution("feasible", precision, None, unfairness, tuple(rates))
        lottery = estimator.lottery_precision()
        if precision < lottery - SLACK and (log.outcome == 1).any():
            warn(
                f"The policy's precision, {precision:.3f}, is below a lottery's, {lottery:.3f}. "
                'A tight tolerance can force that, and so can a wrong direction in "better".'
            )
    warn_of_unsupported(log, weights, policy)
    return policy, replace(solution, seconds=clock.elapsed, clipped=weights.touched), estimator


def nearest_policies(
    selector: FairSelector, table: pd.DataFrame, funnels: Iterable[Funnel]
) -> list[tuple[Policy, bool]]:
    """For funnels that differ in their tolerance: the nearest policy, and whether it is within."""
    (log, weights), limit = prepare(selector, table), selector.time_limit
    if selector.method == "stable":
        fit = _stable(selector, Estimator(log, weights), Clock(limit))
        return [(result.policy, result.holds) for result in map(fit.nearest, funnels)]

    def optimum(funnel: Funnel) -> Policy:
        return _optimum(selector, replace(log, funnel=funnel), weights, Clock(limit))[0]

    policies = []
    for funnel in funnels:
        try:
            policies.append((optimum(funnel), True))
        except (NoPolicyError, UndefinedFairnessError) as error:
            works = getattr(error, "tolerance", None) or 1.0
            policies.append((optimum(with_tolerance(funnel, works)), False))
    return policies


def _stable(selector: FairSelector, estimator: Estimator, clock: Clock) -> StableFit:
    options = selector.scorecard, selector.confidence, selector.effort
    return StableFit(estimator, selector.funnel.better or {}, *options, clock)


def _optimum(
    selector: FairSelector, log: Log, weights: Weights, clock: Clock
) -> tuple[Policy, Solution]:
    program, seed = program_of(log, weights, selector.weighting), _seed(selector.random_state)
    return fit_optimum(log, program, selector.solver, selector.effort, seed, clock)


def _seed(random_state: int | np.random.RandomState | None) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None:
        return int(np.random.default_rng().integers(2**31))
    return int(random_state)


def _check_options(selector: FairSelector) -> None:
    check_choice("method", selector.method, ("stable", "paper"))
    check_choice("solver", selector.solver, SOLVERS)
    check_choice("weighting", selector.weighting, WEIGHTINGS)
    check_number("effort", selector.effort, 0, strict=True)
    if not isinstance(selector.scorecard, bool | np.bool_):
        raise ValueError(f'"scorecard" must be True or False, not {selector.scorecard!r}.')
    seed = selector.random_state
    is_whole = isinstance(seed, Integral) and seed >= 0
    if not (is_whole or seed is None or isinstance(seed, np.random.RandomState)):
        raise ValueError(f'"random_state" must be a whole number from 0, not {seed!r}.')
    if selector.time_limit is not None:
        check_number("time_limit", selector.time_limit, 0, strict=True)
    if selector.confidence is not None:
        check_number("confidence", selector.confidence, 0, 1, strict=True)
    if selector.method == "paper" and selector.confidence is not None:
        raise ValueError('"confidence" belongs to method="stable", not to method="paper".')
    for name, default in (("solver", "native"), ("weighting", "stagewise")):
        if selector.method == "stable" and getattr(selector, name) != default:
            raise ValueError(
                f'{name}="{getattr(selector, name)}" belongs to method="paper", '
                'but the method is "stable".'
            )
