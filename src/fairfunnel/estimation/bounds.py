"""How far a figure could be from its estimate, given whom the log never followed to the end.

Under a hidden bias Γ, an applicant who did not complete may have any probability from

    expit(logit q − log Γ)  to  expit(logit q + log Γ).

Where positivity fails, an applicant may have any probability at all, and any later features. A
share is lowest when all who could count for it do not, and all who could count against it do.
"""

import numpy as np
from scipy.special import expit, logit

from .estimates import Estimator, Selection
from .shares import Shares

Bounds = tuple[np.ndarray, np.ndarray]


def rate_bounds(estimator: Estimator, chosen: Selection, t: int, rate: Shares) -> Bounds:
    passes, surely, possibly = _decisions(estimator, chosen, t)
    low, high = (rate.part + estimator.barred_weight @ (end - passes) for end in (surely, possibly))
    return _share(low, rate.total - low), _share(high, rate.total - high)


def precision_bounds(estimator: Estimator, chosen: Selection, now: Shares, bias: float) -> Bounds:
    q, barred = estimator.population.q, estimator.barred_weight
    passes, _, possibly = _decisions(estimator, chosen, -1)
    down, up = _hidden_bias(estimator, bias) @ passes
    good = now.part - barred @ (q * passes)
    bad = now.total - now.part - barred @ ((1 - q) * passes)
    unknown = barred @ possibly
    return _share(good - down, bad + down + unknown), _share(good + up + unknown, bad - up)


def group_bounds(
    estimator: Estimator, chosen: Selection, now: Shares, bias: float, t: int = -1
) -> Bounds:
    people, barred = estimator.population, estimator.barred_weight
    passes, surely, possibly = _decisions(estimator, chosen, t)
    down, up = _hidden_bias(estimator, bias)

    def total(values: np.ndarray) -> np.ndarray:
        return estimator.subgroups.sums(values, people.applicant)

    changes = []  # to those selected and to the rest: for the lowest share, then for the highest
    for outcome in estimator.notion.outcomes:
        imputed, less, more = (people.q, down, up) if outcome else (1 - people.q, up, down)
        inside, outside = -barred * imputed * passes, -barred * imputed * (1 - passes)
        changes.append(
            [
                total(inside - less * passes),
                total(outside + more * (1 - passes) + barred * (1 - surely)),
                total(inside + more * passes + barred * possibly),
                total(outside - less * (1 - passes)),
            ]
        )
    if not changes:
        lost, won = total(barred * (passes - surely)), total(barred * (possibly - passes))
        changes.append([-lost, lost, won, -won])
    change, rest = np.hstack(changes), now.total - now.part
    low = _share(now.part + change[0], rest + change[1])
    high = _share(now.part + change[2], rest + change[3])
    # Where nobody can have been selected the share is 0, however few are qualified.
    return low, np.where(now.part + change[2] > 1e-9, high, now.value)


def _decisions(estimator: Estimator, chosen: Selection, t: int) -> tuple[np.ndarray, ...]:
    """Who passes stage t: by the imputed features, whatever they are, and if they are the best."""
    t %= estimator.log.stages
    passes = chosen.passes[t]
    if not chosen.policies:
        return passes, passes, passes
    unknown = estimator.barred_at < t
    so_far = chosen.passes[np.minimum(estimator.barred_at, t), np.arange(len(passes))]
    return passes * 1.0, (passes & ~unknown) * 1.0, np.where(unknown, so_far, passes) * 1.0


def _hidden_bias(estimator: Estimator, bias: float) -> np.ndarray:
    """How much of each row's qualified weight hidden bias could take away, and could add."""
    people, log = estimator.population, estimator.log
    rejected = (log.depth[people.applicant] < log.stages) & (estimator.barred_weight == 0)
    down, up = (expit(logit(people.q) + sign * np.log(bias)) for sign in (-1, 1))
    return np.array([people.q - down, up - people.q]) * people.model_weight * rejected


def _share(inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    inside, outside = np.maximum(inside, 0), np.maximum(outside, 0)
    return inside / np.maximum(inside + outside, 1e-9)
