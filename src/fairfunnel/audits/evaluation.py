"""What a policy, or the existing one, does on all applicants, and how sure that is."""

from typing import Any

import pandas as pd

from funnelbench._messages import check_number

from ..errors import warn, warns_once
from ..estimation.estimates import Estimator, Selection
from ..estimation.measures import measure
from ..estimation.positivity import warn_of_unsupported
from ..funnel import Funnel
from ..logs.records import read_records
from ..policy import Policy
from ..selector import FairSelector
from .cross_validation import cross_validate


@warns_once
def audit(
    log: pd.DataFrame,
    funnel: Funnel,
    policy: Policy | None = None,
    confidence: float = 0.9,
    *,
    propensity_model: Any = None,
    max_weight: float | None = None,
    hidden_bias: float = 1.0,
) -> pd.DataFrame:
    """Estimate what a policy would do on all applicants, or without one what the funnel did.

    The estimates are doubly robust across stages, and each group's share is shrunk toward its
    model-based estimate. Unfairness is the spread of the shares that :func:`impact` gives. That
    spread is biased upward when the shares are noisy, so read its interval.

    The intervals assume independent rows, and are too narrow if people apply several times. If some
    kind of applicant was never passed, a warning describes them, and the intervals allow for
    whatever could be true of them. Auditing a policy on the log that it was fitted to is
    optimistic: use a fresh log, or :func:`cross_audit`.

    Args:
        log: One row per applicant.
        funnel: The funnel that the log records.
        policy: Any policy on the funnel's features. It reads them as its ``apply`` would.
        confidence: How often each interval should hold the truth.
        propensity_model: As for :class:`FairSelector`.
        max_weight: As for :class:`FairSelector`. ``attrs["clipped"]`` counts those clipped.
        hidden_bias: Widens the intervals, for a funnel that used something unrecorded. Among
            applicants alike on record, those who did not complete may have up to this many times
            higher or lower odds of a good outcome than completers.

    Returns:
        The rows ``precision``, ``unfairness`` and ``rate_1`` to ``rate_T``, with the columns
        ``estimate``, ``low`` and ``high``. For each row that the funnel limits, ``attrs["limits"]``
        says ``"met"`` if its interval is inside the limit, ``"broken"`` if it is outside, and
        otherwise ``"uncertain"``. It also judges an earlier stage's own tolerance, under a key such
        as ``unfairness_1``, whose estimate and interval are in ``attrs["earlier_stages"]``.

    Example:
        >>> from fairfunnel.paper.synthetic import Synthetic
        >>> table = audit(Synthetic().sample(2000, seed=0).log, Synthetic().funnel())
        >>> list(table.index), list(table.columns)
        (['precision', 'unfairness', 'rate_1', 'rate_2'], ['estimate', 'low', 'high'])
    """
    check_levels(confidence, hidden_bias)
    estimator = Estimator.of(read_records(log, funnel, policy), propensity_model, max_weight)
    if not funnel.outcome:
        warn('Precision is undefined, since the funnel has no "outcome".')
    warn_of_undefined_unfairness(funnel)
    return measure(estimator, selected_by(estimator, policy), confidence, hidden_bias)


@warns_once
def cross_audit(
    log: pd.DataFrame,
    selector: FairSelector,
    folds: int = 5,
    confidence: float = 0.9,
    *,
    hidden_bias: float = 1.0,
) -> pd.DataFrame:
    """Audit the fitting procedure: each applicant meets a policy that was fitted without them.

    This removes the optimism of :func:`audit` on a policy's own log. The table describes the
    folds' policies taken together, and its intervals leave out how those differ from each other.
    Where a fold has no policy within the limits, the nearest one is used, with a warning.

    Args:
        log: One row per applicant.
        selector: The selector whose options are used. It is left as it is.
        folds: How many parts the log is cut into.
        confidence: As for :func:`audit`.
        hidden_bias: As for :func:`audit`.
    """
    if not hasattr(selector, "funnel"):
        raise ValueError(f"Expected a FairSelector, not {type(selector).__name__}.")
    check_levels(confidence, hidden_bias)
    records = read_records(log, selector.funnel)
    estimator = Estimator.of(records, selector.propensity_model, selector.max_weight)
    chosen = cross_validate(estimator, selector, folds)[0].selection
    return measure(estimator, chosen, confidence, hidden_bias)


def check_levels(confidence: float, hidden_bias: float) -> None:
    check_number("confidence", confidence, 0, 1, strict=True)
    check_number("hidden_bias", hidden_bias, 1)


def warn_of_undefined_unfairness(funnel: Funnel) -> None:
    if funnel.notion.outcomes and not funnel.shows_the_qualified:
        keys = {'"outcome"': funnel.outcome, '"features"': funnel.feature_columns}
        needed = " and ".join(key for key, given in keys.items() if not given)
        warn(
            f"Unfairness is undefined, since {funnel.fairness} needs {needed}. "
            'Set "fairness" to "demographic_parity" or "disparate_impact", which do not.'
        )


def selected_by(estimator: Estimator, policy: Policy | None) -> Selection:
    if policy is None:
        return estimator.existing_policy()
    warn_of_unsupported(estimator.log, estimator.weights, policy)
    return estimator.selection(policy)
