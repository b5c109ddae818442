"""A weighted table that stands for all applicants, as if everyone had been followed to the end.

The features that a stage did not yet know are filled in from a regression on those it did, plus
the residuals of other applicants, and the outcome model gives each filled-in row a chance of
being qualified. Whoever went on to the next stage then corrects the guess, with the weight of
everyone they stand for: their filled-in rows get a negative weight, and their real values a
positive one. A sum over this table is right if the regressions are or if the propensities are.
It does not depend on the policy, so any number of policies can be measured on it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ..logs.log import Log
from ..logs.weights import Weights
from .outcome import fit_outcome


@dataclass(frozen=True)
class Population:
    """One entry per row, except that `group` and `control` have one per applicant."""

    values: np.ndarray  # encoded features, in the data's units
    owner: np.ndarray  # the applicant that the row belongs to
    weight: np.ndarray  # doubly robust; an applicant's rows add up to 1
    good: np.ndarray  # the qualified part of `weight`
    noise: np.ndarray  # the variance that the row's own outcome should add to `good`
    plain: np.ndarray  # weights by the regressions alone: never negative, and less noisy
    logit: np.ndarray  # the outcome model's log-odds
    group: np.ndarray
    control: np.ndarray

    def every(self, stride: int) -> "Population":
        """The rows of one applicant in every `stride`, drawn at random."""
        kept = np.random.default_rng(0).permutation(len(self.group)) % stride == 0
        rows = kept[self.owner]
        by_row = ("values", "weight", "good", "noise", "plain", "logit")
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in by_row},
            owner=(kept.cumsum() - 1)[self.owner[rows]],
            group=self.group[kept],
            control=self.control[kept],
        )


def complete(log: Log, weights: Weights, rows: int) -> Population:
    """A small log gets several draws for each applicant, to make about this many `rows`."""
    encoding, last, n = log.encoding, log.stages - 1, len(log.depth)
    rng, draws = np.random.default_rng(0), int(np.clip(rows / (n * max(1, last)), 1, 50))
    context = _context(log)

    def design(values: np.ndarray, owner: np.ndarray, t: int = last) -> np.ndarray:
        return np.hstack([encoding.standardise(values)[:, : encoding.widths[t]], context[owner]])

    reached = [np.flatnonzero(log.depth >= t) for t in range(log.stages)]
    owners = [*(np.repeat(who, draws) for who in reached[:last]), reached[last]]
    owner, starts = np.concatenate(owners), np.cumsum([0, *map(len, owners)])
    level = np.repeat(
        np.arange(log.stages), np.diff(starts)
    )  # the last stage whose values are real
    values = log.values[owner]
    for t in range(1, log.stages):
        new, guessed = encoding.stage == t, slice(0, starts[t])
        seen = log.values[reached[t]]
        known = design(seen, reached[t], t - 1)
        slopes, residuals = _regress(known, seen[:, new])
        picks = rng.permutation(starts[t]) % len(residuals)
        values[guessed, new] = (
            design(values[guessed], owner[guessed], t - 1) @ slopes + residuals[picks]
        )

    labelled = np.flatnonzero(log.labelled)
    model = fit_outcome(design(log.values[labelled], labelled), log.outcome[labelled])
    logit = model.logit(design(values, owner))
    real, chance = level == last, expit(logit)
    observed = real & log.labelled[owner]
    chance[observed] = model.left_out  # or the residuals would look smaller than they are
    onward = np.where(real, 0, weights.reach[level + 1, owner])
    each = np.where(real, 1, 1 / draws)
    weight = (weights.reach[level, owner] - onward) * each
    last_weight = np.where(observed, weights.reach[-1, owner], 0)
    return Population(
        values=values,
        owner=owner,
        weight=weight,
        good=weight * chance + last_weight * np.where(observed, log.outcome[owner] - chance, 0),
        noise=last_weight**2 * chance * (1 - chance),
        plain=each * (level == np.minimum(log.depth, last)[owner]),
        logit=logit,
        group=log.group.codes,
        control=log.control.codes,
    )


def _context(log: Log) -> np.ndarray:
    """The group and the control as flags. Models that did not see them would understate gaps."""
    flags = []
    for labels in (log.group, log.control):
        present = np.unique(labels.codes)
        flags.append(labels.codes[:, None] == present[len(present) <= 2 :])
    both = np.hstack(flags).astype(float)
    return (both - both.mean(axis=0)) * 2


def _regress(x: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ridge slopes, and the residuals with the intercept left in."""
    centred = x - x.mean(axis=0)
    penalty = 0.1 * x.shape[1] * np.eye(x.shape[1])
    slopes = np.linalg.solve(centred.T @ centred + penalty, centred.T @ targets)
    return slopes, targets - x @ slopes
