"""How far a figure could be from its estimate, given whom the log never followed to the end.

Under a hidden bias Γ, an applicant who did not complete may have any probability from

    expit(logit q − log Γ)  to  expit(logit q + log Γ).

Where positivity fails, an applicant may have any probability at all, and any later features. A
share is lowest when all who could count for it do not, and all who could count against it do.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from .estimates import Estimator, Selection
from .shares import Shares


class Bounds(NamedTuple):
    """One entry for each subgroup."""

    low: np.ndarray
    high: np.ndarray


class _Passes(NamedTuple):
    """Whether each row passes a stage. The three differ only where positivity failed before it."""

    imputed: np.ndarray  # by its imputed later features
    surely: np.ndarray  # whatever they are
    possibly: np.ndarray  # if they are the best


class _Leeway(NamedTuple):
    """How much of each row's qualified weight hidden bias could take away, and could add."""

    down: np.ndarray
    up: np.ndarray


class _Change(NamedTuple):
    """For each subgroup, a change to the weight that is selected, and to the weight that is not."""

    selected: np.ndarray
    others: np.ndarray


def rate_bounds(estimator: Estimator, chosen: Selection, t: int, rate: Shares) -> Bounds:
    passes, unknown = _passes(estimator, chosen, t), estimator.unknown_weight
    fewest = rate.part - unknown @ (passes.imputed - passes.surely)
    most = rate.part + unknown @ (passes.possibly - passes.imputed)
    return Bounds(_share(fewest, rate.total - fewest), _share(most, rate.total - most))


def precision_bounds(estimator: Estimator, chosen: Selection, now: Shares, bias: float) -> Bounds:
    """Take out what was imputed where positivity fails, then count those people either way."""
    q, unknown = estimator.population.q, estimator.unknown_weight
    passes, leeway = _passes(estimator, chosen, -1), _leeway(estimator, bias)
    good = now.part - unknown @ (q * passes.imputed)
    bad = now.total - now.part - unknown @ ((1 - q) * passes.imputed)
    either = unknown @ passes.possibly
    down, up = leeway.down @ passes.imputed, leeway.up @ passes.imputed
    return Bounds(_share(good - down, bad + down + either), _share(good + up + either, bad - up))


def group_bounds(
    estimator: Estimator, chosen: Selection, now: Shares, bias: float, t: int = -1
) -> Bounds:
    passes = _passes(estimator, chosen, t)
    if outcomes := estimator.notion.outcomes:
        leeway = _leeway(estimator, bias)
        strata = [_among_outcome(estimator, passes, leeway, outcome) for outcome in outcomes]
    else:
        strata = [_among_everyone(estimator, passes)]
    lowest, highest = (_Change(*np.hstack(changes)) for changes in zip(*strata, strict=True))
    others = now.total - now.part
    low = _share(now.part + lowest.selected, others + lowest.others)
    high = _share(now.part + highest.selected, others + highest.others)
    # Where nobody can have been selected the share is 0, however few are qualified.
    return Bounds(low, np.where(now.part + highest.selected > 1e-9, high, now.value))


def _among_everyone(estimator: Estimator, passes: _Passes) -> tuple[_Change, _Change]:
    """The changes that give the lowest share and the highest, if the outcome plays no part."""
    unknown = estimator.unknown_weight
    lost = _by_subgroup(estimator, unknown * (passes.imputed - passes.surely))
    won = _by_subgroup(estimator, unknown * (passes.possibly - passes.imputed))
    return _Change(-lost, lost), _Change(won, -won)


def _among_outcome(
    estimator: Estimator, passes: _Passes, leeway: _Leeway, outcome: int
) -> tuple[_Change, _Change]:
    """The same among the qualified, for an outcome of 1, or among the unqualified."""
    q, unknown = estimator.population.q, estimator.unknown_weight
    fewer, more = leeway if outcome else reversed(leeway)
    imputed = unknown * (q if outcome else 1 - q)  # taken out, and then counted either way
    selected, others = passes.imputed, 1 - passes.imputed
    lowest = _Change(
        _by_subgroup(estimator, -(imputed + fewer) * selected),
        _by_subgroup(estimator, (more - imputed) * others + unknown * (1 - passes.surely)),
    )
    highest = _Change(
        _by_subgroup(estimator, (more - imputed) * selected + unknown * passes.possibly),
        _by_subgroup(estimator, -(imputed + fewer) * others),
    )
    return lowest, highest


def _by_subgroup(estimator: Estimator, values: np.ndarray) -> np.ndarray:
    return estimator.subgroups.sums(values, estimator.population.applicant)


def _passes(estimator: Estimator, chosen: Selection, t: int) -> _Passes:
    t %= estimator.log.stages
    imputed = chosen.passes[t] * 1.0
    unseen = estimator.violated_at < t
    if not chosen.policies or not unseen.any():
        return _Passes(imputed, imputed, imputed)
    last_seen = chosen.passes[np.minimum(estimator.violated_at, t), np.arange(len(imputed))]
    return _Passes(imputed, np.where(unseen, 0, imputed), np.where(unseen, last_seen, imputed))


def _leeway(estimator: Estimator, bias: float) -> _Leeway:
    population, log = estimator.population, estimator.log
    if bias == 1:
        return _Leeway(*np.zeros((2, len(population.q))))
    rejected = (log.depth[population.applicant] < log.stages) & (estimator.unknown_weight == 0)
    weight, q = population.model_weight * rejected, population.q
    lowest, highest = (expit(logit(q) + sign * np.log(bias)) for sign in (-1, 1))
    return _Leeway(weight * (q - lowest), weight * (highest - q))


def _share(inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    inside, outside = np.maximum(inside, 0), np.maximum(outside, 0)
    return inside / np.maximum(inside + outside, 1e-9)
