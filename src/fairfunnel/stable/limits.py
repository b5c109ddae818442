"""A policy, held against the limits by the audit's own estimates."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..funnel import Funnel
from ..estimation.bounds import group_bounds, rate_bounds
from ..estimation.estimates import Estimator, GroupShares, Selection
from ..estimation.shares import Shares
from ..numerics import SLACK
from ..policy import Policy

# How often a rate may be missed by chance. An earlier stage's margin costs next to nothing.
_EARLIER_RISK, _LAST_RISK = 0.01, 0.05
_INWARD = np.array([1, -1])  # from a lowest and a highest rate
_GAPS_PART = 0.8  # of the risk that `confidence` allows, since margins on gaps cost most


class Check(NamedTuple):
    """How a policy stands against the limits. The mappings are by stage."""

    policy: Policy
    shares: dict[int, GroupShares]  # at each stage that has a tolerance
    margins: dict[int, np.ndarray]  # that `confidence` adds to each pair's gap there
    window: np.ndarray  # stage: the lowest and the highest rate to aim for
    off_rates: float  # by how much the rates are missed
    unfairness: float  # the largest gap, with its margin, that is over its tolerance, or 0
    shortage: float  # how many times as many applicants the margins would need

    @property
    def miss(self) -> tuple[float, float]:
        return self.off_rates, self.unfairness

    @property
    def holds(self) -> bool:
        return not any(self.miss)


def rate_limits(funnel: Funnel) -> np.ndarray:
    """Each stage's lowest and highest rate, given those of the stages around it."""
    low, high = np.array([(stage.min_rate, stage.max_rate) for stage in funnel.stages], float).T
    return np.column_stack([np.maximum.accumulate(low[::-1])[::-1], np.minimum.accumulate(high)])


def check(estimator: Estimator, funnel: Funnel, policy: Policy, confidence: float | None) -> Check:
    """With a `confidence`, the chances of breaking the limits add up to no more than the rest."""
    chosen = estimator.selection(policy)
    limits, rates = rate_limits(funnel), estimator.rates(chosen)
    limited = [t for t, eta in enumerate(funnel.tolerances) if eta < 1 and len(estimator.pairs)]
    risks = np.append(np.full(len(rates) - 1, _EARLIER_RISK), _LAST_RISK)
    if confidence is not None:
        risks *= min(1, (1 - confidence) * (1 - _GAPS_PART * bool(limited)) / risks.sum())
    sizes = np.array([rate.effective_size for rate in rates])
    room = -ndtri(risks)[:, None] * np.sqrt(limits * (1 - limits) / sizes)
    width = np.diff(limits)
    # A promise is overshot a little, to leave the cut-offs some play. Without one, a margin may
    # take only a third of the range.
    aim = np.minimum(room, width / 3) if confidence is None else np.minimum(1.1 * room, width / 2)
    span, needs = np.array([[rate.value[0]] * 2 for rate in rates]), [0.0]
    if confidence is not None:
        bounds = [np.ravel(rate_bounds(estimator, chosen, t, r)) for t, r in enumerate(rates)]
        span = np.array(bounds) - _INWARD * room
        needs += list(room.sum(axis=1) / np.maximum(width[:, 0], SLACK))
    off_rates = np.maximum(_INWARD * (limits - span) - SLACK, 0).sum()

    shares, margins, worst = {}, {}, 0.0
    for t in limited:
        shares[t], margins[t] = estimator.group_shares(chosen, t), np.zeros(len(estimator.pairs))
        if confidence is not None:
            risk = (1 - confidence) * _GAPS_PART / len(limited) / len(estimator.pairs)
            margins[t] = _gap_margins(estimator, chosen, t, shares[t].doubly_robust, -ndtri(risk))
            needs.append(margins[t].max() / max(funnel.tolerances[t], SLACK))
        if (gap := (estimator.gaps(shares[t].estimate) + margins[t]).max()) > funnel.tolerances[t]:
            worst = max(worst, gap)
    window = limits + _INWARD * aim
    return Check(policy, shares, margins, window, off_rates, worst, max(needs) ** 2)


def _gap_margins(
    estimator: Estimator, chosen: Selection, t: int, groups: Shares, z: float
) -> np.ndarray:
    """z standard errors of each gap, and whatever positivity violations could add to it."""
    first, second = estimator.pairs.T
    error = np.sqrt(groups.variance[first] + groups.variance[second])
    low, high = group_bounds(estimator, chosen, groups, 1.0, t)
    margin = z * error + (high - groups.value)[first] + (groups.value - low)[second]
    larger = np.maximum(groups.value[estimator.pairs].max(axis=1), SLACK)
    return margin / larger if estimator.notion.relative else margin
