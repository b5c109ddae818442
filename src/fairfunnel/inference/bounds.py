"""How far a figure could be from its estimate, given whom the log never followed to the end.

Under a hidden bias Γ, an applicant who did not complete may have any chance from

    expit(logit q − log Γ)  to  expit(logit q + log Γ).

One of a kind that was never passed may have any chance at all, and any later features. A share is
lowest when all who could count for it do not, and all who could count against it do.
"""

import numpy as np
from scipy.special import expit, logit

from .estimates import Estimator, Selection, Shares

Bounds = tuple[np.ndarray, np.ndarray]


def rate_bounds(found: Estimator, chosen: Selection, t: int, rate: Shares) -> Bounds:
    passes, surely, possibly = _decisions(found, chosen, t)
    low, high = (rate.top + found.silent @ (extreme - passes) for extreme in (surely, possibly))
    return _share(low, rate.bottom - low), _share(high, rate.bottom - high)


def precision_bounds(found: Estimator, chosen: Selection, now: Shares, bias: float) -> Bounds:
    q, (passes, _, possibly) = found.population.chance, _decisions(found, chosen, -1)
    down, up = _room(found, bias) @ passes
    good, bad = now.top, now.bottom - now.top
    good, bad = good - found.silent @ (q * passes), bad - found.silent @ ((1 - q) * passes)
    anyone = found.silent @ possibly
    return _share(good - down, bad + down + anyone), _share(good + up + anyone, bad - up)


def group_bounds(
    found: Estimator, chosen: Selection, now: Shares, bias: float, t: int = -1
) -> Bounds:
    people, outcomes = found.population, found.notion.outcomes
    passes, surely, possibly = _decisions(found, chosen, t)
    index, (down, up), silent = found.subgroup[people.owner], _room(found, bias), found.silent

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(index + 1, values, found.subgroups + 1)[1:]

    changes = []  # to those selected and to the rest: for the lowest share, then for the highest
    for outcome in outcomes:
        guess, less, more = (people.chance, down, up) if outcome else (1 - people.chance, up, down)
        inside, outside = -silent * guess * passes, -silent * guess * (1 - passes)
        changes.append(
            [
                total(inside - less * passes),
                total(outside + more * (1 - passes) + silent * (1 - surely)),
                total(inside + more * passes + silent * possibly),
                total(outside - less * (1 - passes)),
            ]
        )
    if not outcomes:
        lost, won = total(silent * (passes - surely)), total(silent * (possibly - passes))
        changes.append([-lost, lost, won, -won])
    change, rest = np.hstack(changes), now.bottom - now.top
    low = _share(now.top + change[0], rest + change[1])
    high = _share(now.top + change[2], rest + change[3])
    # Where nobody can have been selected the share is 0, however few are qualified.
    return low, np.where(now.top + change[2] > 1e-9, high, now.value)


def _decisions(found: Estimator, chosen: Selection, t: int) -> tuple[np.ndarray, ...]:
    """Who passes stage t: by the guessed features, whatever they are, and if they are the best."""
    t %= found.log.stages
    passes = chosen.passes[t]
    if not chosen.policies:
        return passes, passes, passes
    guessed = found.silent_from < t
    so_far = chosen.passes[np.minimum(found.silent_from, t), np.arange(len(passes))]
    return passes * 1.0, (passes & ~guessed) * 1.0, np.where(guessed, so_far, passes) * 1.0


def _room(found: Estimator, bias: float) -> np.ndarray:
    """How much of each row's qualified weight hidden bias could take away, and could add."""
    q, mass = found.population.chance, found.unseen * (found.silent == 0)
    down, up = (expit(logit(q) + sign * np.log(bias)) for sign in (-1, 1))
    return np.array([q - down, up - q]) * mass


def _share(inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    inside, outside = np.maximum(inside, 0), np.maximum(outside, 0)
    return inside / np.maximum(inside + outside, 1e-9)
