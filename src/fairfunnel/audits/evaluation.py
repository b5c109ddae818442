"""What a policy, or the logged funnel, does on all applicants, and how sure that is."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from sklearn.base import clone

from ..errors import FunnelWarning, check_number
from ..funnel import Funnel
from ..inference.estimates import Estimate, Estimator, comparable_pairs
from ..inference.overlap import warn_of_unsupported
from ..inference.population import complete
from ..logs.log import Log, as_log
from ..logs.weights import Weights, weigh
from ..numerics import one_thread
from ..policy import Policy
from ..selector import FairSelector

_ROWS = 30_000  # an audit measures one policy, so it can afford more draws than a fit

Interval = tuple[float, float, float]


def audit(
    log: pd.DataFrame,
    funnel: Funnel,
    policy: Policy | None = None,
    confidence: float = 0.9,
    *,
    propensity_model: Any = None,
    max_weight: float | None = None,
) -> pd.DataFrame:
    """Estimate what a policy would do on all applicants, or without one what the funnel did.

    The estimates are doubly robust across stages. Auditing a policy on the log that it was fitted
    to is optimistic: use a fresh log, or :func:`cross_audit`.

    Args:
        log: One row per applicant.
        funnel: The funnel that the log records.
        policy: Any policy on the funnel's features.
        confidence: How often each interval should hold the truth.
        propensity_model: As for :class:`FairSelector`.
        max_weight: As for :class:`FairSelector`. ``attrs["clipped"]`` counts whom it touched.

    Returns:
        The rows ``precision``, ``unfairness`` and ``rate_1`` to ``rate_T``, with the columns
        ``estimate``, ``low`` and ``high``.

    Example:
        >>> from fairfunnel.paper.synthetic import Synthetic
        >>> table = audit(Synthetic().sample(2000, seed=0).log, Synthetic().funnel())
        >>> list(table.index), list(table.columns)
        (['precision', 'unfairness', 'rate_1', 'rate_2'], ['estimate', 'low', 'high'])
    """
    encoded = as_log(log, funnel)
    return audit_weighted(encoded, weigh(encoded, propensity_model, max_weight), policy, confidence)


def audit_weighted(
    log: Log, weights: Weights, policy: Policy | None, confidence: float
) -> pd.DataFrame:
    check_number("confidence", confidence, 0, 1, strict=True)
    estimator = _estimator(log, weights)
    if policy is None:
        return _table(*_logged(log, weights, estimator), weights, confidence)
    passes = log.encoding.passes(policy, estimator.population.values)
    warn_of_unsupported(log, weights, policy)
    return _table(*_counterfactual(passes, estimator), weights, confidence)


def cross_audit(
    log: pd.DataFrame, selector: FairSelector, folds: int = 5, confidence: float = 0.9
) -> pd.DataFrame:
    """Audit the fitting procedure: each applicant meets a policy that was fitted without them.

    This removes the optimism of :func:`audit` on a policy's own log. The table describes the
    folds' policies taken together, and its intervals leave out how those differ from each other.

    Args:
        log: One row per applicant.
        selector: The selector whose options are used. It is left as it is.
        folds: How many parts the log is cut into.
        confidence: As for :func:`audit`.

    Raises:
        NoPolicyError: The fit without one of the parts has no policy.
    """
    if not hasattr(selector, "funnel"):
        raise ValueError(f"Expected a FairSelector, not {type(selector).__name__}.")
    encoded = as_log(log, selector.funnel)
    weights = weigh(encoded, selector.propensity_model, selector.max_weight)
    return cross_audit_weighted(encoded, weights, selector, folds, confidence)


def cross_audit_weighted(
    log: Log, weights: Weights, selector: FairSelector, folds: int, confidence: float
) -> pd.DataFrame:
    check_number("confidence", confidence, 0, 1, strict=True)
    check_number("folds", folds, 2, len(log.depth))
    estimator = _estimator(log, weights)
    population = estimator.population
    passes = np.zeros((log.stages, len(population.owner)), dtype=bool)
    # Dealing out the sorted applicants gives each part its share of every group and outcome.
    shuffled = np.random.default_rng(0).random(len(log.depth))
    order = np.lexsort((shuffled, log.outcome, log.depth, log.group.codes))
    part = np.argsort(order) % int(folds)
    for fold in range(int(folds)):
        with warnings.catch_warnings(action="ignore", category=FunnelWarning):  # said once already
            policy = clone(selector).fit(log.table[part != fold]).policy_
        rows = part[population.owner] == fold
        passes[:, rows] = log.encoding.passes(policy, population.values[rows])
    return _table(*_counterfactual(passes, estimator), weights, confidence)


def _estimator(log: Log, weights: Weights) -> Estimator:
    with one_thread():
        population = complete(log, weights, _ROWS)
    return Estimator(log, population, comparable_pairs(log, required=False))


def _counterfactual(
    passes: np.ndarray, estimator: Estimator
) -> tuple[tuple[float, float], Estimate, Estimate]:
    running = np.logical_and.accumulate(passes).T.astype(float)
    return (
        estimator.precision(running[:, -1]),
        estimator.gaps(running[:, -1:]),
        estimator.rate(running),
    )


def _logged(
    log: Log, weights: Weights, estimator: Estimator
) -> tuple[tuple[float, float], Estimate, Estimate]:
    """The old funnel's decisions are on record. Only how many were qualified must be estimated."""
    passed = (log.depth[:, None] > np.arange(log.stages)).astype(float)
    selected, labelled = passed[:, -1], log.labelled
    # A completer with no outcome yet gets the model's chance, corrected by those who have one.
    population = estimator.population
    chance = np.bincount(population.owner, population.plain * expit(population.logit)) * selected
    stands_for = weights.reach[-1, labelled] / weights.reach[-2, labelled]
    good = chance.copy()
    good[labelled] += stands_for * (log.outcome[labelled] - chance[labelled])
    masses = estimator.notion.masses(selected, good)
    strata = [
        shares.of_parts(mass[:, None])
        for shares, mass in zip(estimator.strata, masses, strict=True)
    ]
    precision = (
        float(np.clip(good.sum() / selected.sum(), 0, 1)),
        stands_for.sum() ** 2 / (stands_for**2).sum(),
    )
    return precision, estimator.gaps_between(strata), estimator.rate.of_parts(passed)


def _table(
    precision: tuple[float, float],
    gaps: Estimate,
    rates: Estimate,
    weights: Weights,
    confidence: float,
) -> pd.DataFrame:
    z = float(ndtri((1 + confidence) / 2))
    rows = {"precision": _wilson(*precision, z), "unfairness": _largest(gaps, confidence)}
    for t, (rate, error) in enumerate(zip(rates.value[0], rates.error[0], strict=True), 1):
        rows[f"rate_{t}"] = rate, rate - z * error, rate + z * error
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"]).clip(
        0, 1
    )
    table.attrs["clipped"] = weights.touched
    return table


def _wilson(share: float, n: float, z: float) -> Interval:
    """Wilson's score interval, which keeps its coverage near 0 and 1."""
    if not n:
        return np.nan, np.nan, np.nan
    centre = (n * share + z * z / 2) / (n + z * z)
    half = z * np.sqrt(n * share * (1 - share) + z * z / 4) / (n + z * z)
    return share, min(share, centre - half), max(share, centre + half)


def _largest(gaps: Estimate, confidence: float) -> Interval:
    """The largest of many gaps is biased upward, so only its lower end needs Bonferroni's rule."""
    if not gaps.value.size:
        return np.nan, np.nan, np.nan
    tail = (1 - confidence) / 2
    low = gaps.value + ndtri(tail / (len(gaps.value) / 2)) * gaps.error
    return gaps.value.max(), low.max(), (gaps.value - ndtri(tail) * gaps.error).max()
