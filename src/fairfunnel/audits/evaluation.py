"""What a policy, or the logged funnel, does on all applicants, and how sure that is."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..errors import FunnelWarning, check_number, warn
from ..funnel import Funnel
from ..inference.estimates import Estimator, Selection
from ..inference.figures import measure
from ..inference.overlap import warn_of_unsupported
from ..logs.log import Log, as_log
from ..logs.weights import weigh
from ..policy import Policy
from ..selector import FairSelector

_SWAY = 0.1  # of a figure, that three applicants may carry without a warning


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

    The estimates are doubly robust across stages. If some kind of applicant was never passed, a
    warning describes them, and the intervals allow for whatever could be true of them. Auditing a
    policy on the log that it was fitted to is optimistic: use a fresh log, or :func:`cross_audit`.

    Args:
        log: One row per applicant.
        funnel: The funnel that the log records.
        policy: Any policy on the funnel's features.
        confidence: How often each interval should hold the truth.
        propensity_model: As for :class:`FairSelector`.
        max_weight: As for :class:`FairSelector`. ``attrs["clipped"]`` counts whom a cap touched.
        hidden_bias: Widens the intervals, for a funnel that used something unrecorded. Among
            applicants alike on record, those who did not complete may have up to this many times
            higher or lower odds of a good outcome than completers.

    Returns:
        The rows ``precision``, ``unfairness`` and ``rate_1`` to ``rate_T``, with the columns
        ``estimate``, ``low`` and ``high``.

    Example:
        >>> from fairfunnel.paper.synthetic import Synthetic
        >>> table = audit(Synthetic().sample(2000, seed=0).log, Synthetic().funnel())
        >>> list(table.index), list(table.columns)
        (['precision', 'unfairness', 'rate_1', 'rate_2'], ['estimate', 'low', 'high'])
    """
    check_levels(confidence, hidden_bias)
    encoded = as_log(log, funnel)
    found = Estimator(encoded, weigh(encoded, propensity_model, max_weight))
    return tabulate(found, selected_by(found, policy), confidence, hidden_bias)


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

    Args:
        log: One row per applicant.
        selector: The selector whose options are used. It is left as it is.
        folds: How many parts the log is cut into.
        confidence: As for :func:`audit`.
        hidden_bias: As for :func:`audit`.

    Raises:
        NoPolicyError: The fit without one of the parts has no policy.
    """
    if not hasattr(selector, "funnel"):
        raise ValueError(f"Expected a FairSelector, not {type(selector).__name__}.")
    check_levels(confidence, hidden_bias)
    encoded = as_log(log, selector.funnel)
    found = Estimator(encoded, weigh(encoded, selector.propensity_model, selector.max_weight))
    return tabulate(found, selected_out_of_fold(found, selector, folds), confidence, hidden_bias)


def check_levels(confidence: float, hidden_bias: float) -> None:
    check_number("confidence", confidence, 0, 1, strict=True)
    check_number("hidden_bias", hidden_bias, 1)


def selected_by(found: Estimator, policy: Policy | None) -> Selection:
    if policy is None:
        return found.as_it_ran()
    log = found.log
    chosen = found.selection(policy)
    log.encoding.warn_of_new_levels(policy, log.values)
    warn_of_unsupported(log, found.weights, policy)
    return chosen


def selected_out_of_fold(found: Estimator, selector: FairSelector, folds: int) -> Selection:
    tables = training_tables(found.log, folds)
    with warnings.catch_warnings(action="ignore", category=FunnelWarning):  # said once already
        return out_of_fold(found, [clone(selector).fit(table).policy_ for table in tables])


def training_tables(log: Log, folds: int) -> Iterator[pd.DataFrame]:
    """The log without each fold in turn."""
    check_number("folds", folds, 2, len(log.depth))
    part = _folds(log, int(folds))[log.applicants.of_row]
    return (log.table[part != fold] for fold in range(int(folds)))


def out_of_fold(found: Estimator, policies: list[Policy]) -> Selection:
    """Each applicant meets the policy that was fitted without their fold."""
    log, people = found.log, found.population
    part = _folds(log, len(policies))[people.owner]
    passes = np.zeros((log.stages, len(part)), dtype=bool)
    for fold, policy in enumerate(policies):
        passes[:, part == fold] = log.encoding.passes(policy, people.values[part == fold])
    return Selection(np.logical_and.accumulate(passes), people.weight, people.seen, policies)


def _folds(log: Log, count: int) -> np.ndarray:
    """Dealing out the sorted applicants gives each part its share of every group and outcome."""
    shuffled = np.random.default_rng(0).random(len(log.depth))
    return np.argsort(np.lexsort((shuffled, log.outcome, log.depth, log.group.codes))) % count


def tabulate(
    found: Estimator, chosen: Selection, confidence: float = 0.9, hidden_bias: float = 1.0
) -> pd.DataFrame:
    funnel = found.log.funnel
    if not funnel.outcome:
        warn('Precision is undefined, since the funnel has no "outcome".')
    if funnel.lacks and funnel.notion.outcomes:
        warn(
            f"Unfairness is undefined, since {funnel.fairness} needs {funnel.lacks}. "
            'Set "fairness" to "demographic_parity" or "disparate_impact", which do not.'
        )
    rows, sways = measure(found, chosen, confidence, hidden_bias)
    for figure, sway in sways.items():
        if sway > _SWAY:
            warn(
                f"A few rows carry the {figure}: three applicants move it by as much as "
                f"{min(sway, 1):.2f}. Read its interval rather than its estimate."
            )
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"])
    table.attrs["clipped"] = found.weights.touched
    return table
