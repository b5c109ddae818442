"""What each group's share would be if groups differed only by a shift in their features.

    logit share = logit (the stratum's share) + shift · slope,

where the slope says how that logit moves as each feature's mean does. A few outcomes fix a group's
own share only roughly, but all applicants show the shifts, so this forecast is far less noisy.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..logs.log import Log
from .population import Population

_MOST_ROWS = 25_000


class Forecast(NamedTuple):
    """It rests on a sample of the population's plain rows."""

    values: np.ndarray  # row, encoded feature
    owner: np.ndarray
    mass: np.ndarray  # adds up to 1
    good: np.ndarray  # the qualified part of it
    strata: np.ndarray  # stratum, row: adds up to 1 in each
    shifts: np.ndarray  # stratum, group, feature: from the stratum's mean
    errors: np.ndarray  # and their standard errors
    blur: float  # of a rule's cut-off, over the mean deviation of its scores

    def shares(self, rules: np.ndarray, t: int) -> tuple[np.ndarray, np.ndarray]:
        """Each subgroup's share that passes stage t of these rules, and the doubt in it."""
        rules = rules[: t % len(rules) + 1]
        scores = rules[:, :-1] @ self.values.T + rules[:, -1:]
        deviation = np.abs(scores - (scores @ self.mass)[:, None]) @ self.mass
        width = self.blur / 2 * deviation[:, None] + 1e-12
        gates = expit(scores / width)
        passes = gates.prod(axis=0)
        share = np.clip(self.strata @ passes, 1e-9, 1 - 1e-9)[:, None]
        slope = self.strata @ (passes * (1 - gates) / width).T @ rules[:, :-1]  # stratum, feature
        lead = np.einsum("sgj,sj->sg", self.shifts, slope) / (share * (1 - share))
        # A rule that leans on a proxy may cut a group in any way, however far its cut-off is.
        reliance = ((rules[:, :-1] / (deviation[:, None] + 1e-12)) ** 2).sum(axis=0)
        doubt = (share * (1 - share)) ** 2 * (self.shifts**2 @ reliance)
        return expit(logit(share) + lead).ravel(), doubt.ravel()


def forecast(log: Log, people: Population) -> Forecast:
    rows, mass = _sample(people)
    x, owner, outcomes = people.values[rows], people.owner[rows], list(log.funnel.notion.outcomes)
    # The posterior mean of the chance, in MacKay's approximation.
    doubt = (people.doubt[rows].astype(float) ** 2).mean(axis=1)
    good = mass * expit(people.fitted[rows] / np.sqrt(1 + np.pi / 8 * doubt))
    levels = np.arange(len(log.control.names))[:, None]
    strata = (
        np.array([mass - good, good]) if outcomes else mass * (log.control.codes[owner] == levels)
    )
    member = log.group.codes[owner] == np.arange(len(log.group.names))[:, None]
    size = strata @ member.T + 1e-12  # stratum, group
    sums = np.array([(member * stratum) @ x for stratum in strata])  # stratum, group, feature
    means = sums.sum(axis=1) / size.sum(axis=1, keepdims=True)
    spread = strata.sum(axis=0) @ x**2 - size.sum(axis=1) @ means**2
    spread = np.maximum(spread, 1e-18)

    def count(applicants: np.ndarray) -> np.ndarray:
        return np.bincount(log.group.codes[applicants] + 1, minlength=len(member) + 1)[1:] + 1e-9

    # The variance of a mean of n from a group, less that of all groups, is this over n.
    spread = spread * (1 - size.sum(axis=0) / size.sum())[:, None]
    reached = np.array([count(log.depth >= t) for t in range(log.stages)]).T
    noise = spread / np.maximum(reached[:, log.encoding.stage], 1)
    shift = _common_shift(size, sums)
    shift *= worth_keeping(shift, noise)
    shifts, variances = (np.repeat(part[None], len(strata), axis=0) for part in (shift, noise))
    for outcome in outcomes:
        # Given the outcome, a feature's shift may differ by as much again.
        direct = sums[outcome] / size[outcome, :, None] - means[outcome]
        error = spread / count(log.outcome == outcome)[:, None]
        trust = shift**2 / (shift**2 + error)
        shifts[outcome] += trust * (direct - shift)
        variances[outcome] += trust * error
    kept = outcomes or slice(None)
    strata = strata[kept] / (strata[kept].sum(axis=1, keepdims=True) + 1e-300)
    # A smoothed share is best at the cube root of the count: here, of the selected per feature.
    rate = log.funnel.stages[-1].min_rate or (log.depth == log.stages).mean()
    blur = (max(1, log.encoding.widths[-1]) / (min(len(log.depth), len(rows)) * rate)) ** (1 / 3)
    return Forecast(x, owner, mass, good, strata, shifts[kept], np.sqrt(variances[kept]), blur)


def worth_keeping(effect: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The part (1 − (2σ/δ)⁴)₊ of an effect δ: none within two standard errors, and soon all."""
    return 1 - np.minimum(4 * variance / (effect**2 + 1e-100), 1) ** 2


def _sample(people: Population) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and weights that add up to 1. Of too many, the heavy are the likelier kept."""
    rows = np.flatnonzero(people.plain)
    weight = people.plain[rows]
    if len(rows) > _MOST_ROWS:
        chance = np.minimum(weight * _MOST_ROWS / weight.sum(), 1)
        kept = np.random.default_rng(0).random(len(rows)) < chance
        rows, weight = rows[kept], (weight / chance)[kept]
    return rows, weight / weight.sum()


def _common_shift(size: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Analysis of covariance: a subgroup's mean is its stratum's level plus its group's shift."""
    members, mix = size.sum(axis=0), size / size.sum(axis=1, keepdims=True)
    normal = np.diag(members * (1 + 1e-6)) - size.T @ mix
    shift = np.linalg.solve(normal, sums.sum(axis=0) - mix.T @ sums.sum(axis=1))
    return shift - members @ shift / members.sum()
