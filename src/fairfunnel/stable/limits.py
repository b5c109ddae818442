"""A policy with hard cut-offs, held against the limits by the audit's own estimates."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..funnel import Funnel
from ..inference.bounds import group_bounds, rate_bounds
from ..inference.estimates import Estimator, Selection, Shares
from ..inference.figures import gaps
from ..inference.steadying import is_counted, steadied
from ..numerics import SLACK
from ..policy import Policy

# How often a rate may be missed by chance. An earlier stage's margin costs next to nothing.
_EARLIER_RISK, _LAST_RISK = 0.01, 0.05
_INWARD = np.array([1, -1])  # from a lowest and a highest rate
_GAPS_PART = 0.8  # of the risk that `confidence` allows, since margins on gaps cost most


class Verdict(NamedTuple):
    policy: Policy
    shares: dict[int, np.ndarray]  # of the subgroups, at each stage that has a tolerance
    margins: dict[int, np.ndarray]  # that `confidence` adds to each pair's gap there
    window: np.ndarray  # stage: the lowest and the highest rate to aim for
    off_rates: float  # by how much the rates are missed
    unfairness: float  # the largest gap, with its margin, that is over its tolerance, or 0
    shortage: float  # how many times as many applicants the margins would need

    @property
    def holds(self) -> bool:
        return not (self.off_rates or self.unfairness)


def rate_limits(funnel: Funnel) -> np.ndarray:
    """Each stage's lowest and highest rate, given those of the stages around it."""
    low, high = np.array([(stage.min_rate, stage.max_rate) for stage in funnel.stages], float).T
    return np.column_stack([np.maximum.accumulate(low[::-1])[::-1], np.minimum.accumulate(high)])


def harden(
    found: Estimator,
    funnel: Funnel,
    weights: list[np.ndarray],
    rates: np.ndarray,
    window: np.ndarray,
) -> Policy:
    """Give each rule the cut-off that comes nearest to its rate, within the limits if any does."""
    encoding, people, n = found.log.encoding, found.population, len(found.log.depth)
    running, rules = np.arange(len(people.owner)), []
    for rule, rate, limits, aim in zip(weights, rates, rate_limits(funnel), window, strict=True):
        raw = encoding.unstandardise(np.append(rule, 0)[None])[0]
        score = (people.values @ raw[:-1] + raw[-1])[running].round(9)
        levels, which = np.unique(-score, return_inverse=True)
        passed = np.bincount(which, people.weight[running] / n).cumsum()
        distance = _outside(passed, aim) + np.abs(passed - rate)
        last = np.lexsort((distance.round(9), _outside(passed, limits).round(9)))[0]
        everyone = last + 1 == len(levels)
        rules.append(
            np.append(0 * rule, 1) if everyone else np.append(rule, levels[last : last + 2].mean())
        )
        running = running[which <= last]
    return encoding.policy(rules, funnel)


def _outside(rates: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(bounds[0] - rates, rates - bounds[1]) - SLACK, 0)


def judge(found: Estimator, funnel: Funnel, policy: Policy, confidence: float | None) -> Verdict:
    """With a `confidence`, the chances of breaking the limits add up to no more than the rest."""
    chosen = found.selection(policy)
    limits, rates = rate_limits(funnel), found.rates(chosen)
    fair = [
        t for t, tolerance in enumerate(funnel.tolerances) if tolerance < 1 and len(found.pairs)
    ]
    risks = np.append(np.full(len(rates) - 1, _EARLIER_RISK), _LAST_RISK)
    if confidence is not None:
        risks *= min(1, (1 - confidence) * (1 - _GAPS_PART * bool(fair)) / risks.sum())
    sizes = np.array([rate.size for rate in rates])
    room = -ndtri(risks)[:, None] * np.sqrt(limits * (1 - limits) / sizes)
    width = np.diff(limits)
    # A promise is overshot a little, to leave the cut-offs some play. Without one, a margin may
    # take only a third of the range.
    aim = np.minimum(room, width / 3) if confidence is None else np.minimum(1.1 * room, width / 2)
    window = limits + _INWARD * aim
    span = np.array([[rate.value[0]] * 2 for rate in rates])
    needs = [0.0]
    if confidence is not None:
        span = np.array([np.ravel(rate_bounds(found, chosen, t, r)) for t, r in enumerate(rates)])
        span -= _INWARD * room
        needs += list(room.sum(axis=1) / np.maximum(width[:, 0], SLACK))
    off_rates = np.maximum(_INWARD * (limits - span) - SLACK, 0).sum()

    shares, margins, worst = {}, {}, 0.0
    for t in fair:
        groups = found.group_shares(chosen, t)
        shares[t], margins[t] = steadied(found, chosen, groups, t), np.zeros(len(found.pairs))
        if confidence is not None:
            risk = (1 - confidence) * _GAPS_PART / len(fair) / len(found.pairs)
            margins[t] = _gap_margins(found, chosen, t, groups, -ndtri(risk))
            needs.append(margins[t].max() / max(funnel.tolerances[t], SLACK))
        if (gap := (gaps(found, shares[t]) + margins[t]).max()) > funnel.tolerances[t]:
            worst = max(worst, gap)
    return Verdict(policy, shares, margins, window, off_rates, worst, max(needs) ** 2)


def _gap_margins(
    found: Estimator, chosen: Selection, t: int, groups: Shares, z: float
) -> np.ndarray:
    """z errors of each gap, and whatever the log's silences could add to it.

    A steadied share is between the doubly robust and the plain one, and so is its variance.
    """
    first, second = found.pairs.T
    variance = groups.take(first).variance(groups.take(second))
    if not is_counted(found, chosen, t):
        plain = found.plain_shares(chosen, t)
        variance = (variance + plain.take(first).variance(plain.take(second))) / 2
    low, high = group_bounds(found, chosen, groups, 1.0, t)
    margin = z * np.sqrt(variance) + (high - groups.value)[first] + (groups.value - low)[second]
    larger = np.maximum(groups.value[found.pairs].max(axis=1), SLACK)
    return margin / larger if found.log.funnel.notion.relative else margin
