"""The small family of policies that the stable method searches.

Each rule starts where the outcome model points. It can be *damped*, so that it leans less on
features that differ between the groups, and *tilted* along the directions that predict the group.
With so few parameters, the search cannot fit the accidents of one log.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..funnel import Funnel
from ..logs.log import Log
from .population import Population
from .shrinkage import Shifts, group_shifts

_RIDGE = 8  # applicants' worth of ridge per feature, for the tilts
_DAMPING = 40  # at full damping, a feature 0.16 SD apart between groups loses half its weight
_LEAST_ALONG = 0.1  # of the outcome's direction, that every rule keeps
_SAMPLE = 2_000  # rows from which cut-offs and the spread of a score are read
_CLEARANCE = 1e-7  # keeps a cut-off from falling exactly on a common score


class Space(NamedTuple):
    """For each parameter: a first guess, how far off it may be, and its bounds."""

    guess: np.ndarray
    doubt: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True)
class Family:
    """Parameters, in order: each stage's rate, the damping, the tilt toward each group, and then,
    only in the widened family, a change to each weight."""

    applicants: int
    sample: np.ndarray  # standardised rows that stand for all applicants
    chance: np.ndarray  # that each row of the sample is qualified
    directions: list[np.ndarray]  # for each stage: the outcome's direction, damping, the tilts
    along: list[np.ndarray]  # for each stage: each feature's covariance with the outcome's score
    shifts: Shifts
    continuous: np.ndarray  # the features that take many values

    def space(self, funnel: Funnel, widened: bool) -> Space:
        *earlier, last = funnel.stages
        rows: list[tuple[float, ...]] = []
        for ceiling in np.minimum.accumulate([stage.max_rate for stage in earlier]):
            # An earlier stage knows less, so it passes as many as it safely can.
            error = np.sqrt(ceiling * (1 - ceiling) / self.applicants) + 0.003 * (ceiling < 1)
            rows.append(
                (
                    ceiling - 1.5 * error,
                    error + 0.05 * widened + 1e-6,
                    0 if widened else ceiling - 4 * error,
                    1,
                )
            )
        room = min(last.max_rate - last.min_rate, last.min_rate)
        rows.append((last.min_rate + room / 3, room / 3 + 0.01, 0, 1))
        fair = float(min(funnel.tolerances) < 1)
        tilts, weights = len(self.directions[0]) - 2, self.sample.shape[1] * widened
        rows.append((fair / 2, 0.5, 0, fair))
        rows += [(0, 0.3 / tilts**0.5, -np.inf, np.inf)] * tilts
        rows += [(0, 0.4 / max(1, weights) ** 0.5, -np.inf, np.inf)] * weights
        return Space(*np.array(rows).T)

    def rules(self, parameters: np.ndarray) -> list[np.ndarray]:
        """For each stage, one rule per row of `parameters`: its weights, then its offset."""
        stages, n = len(self.directions), len(self.sample)
        rates, mix, changes = np.split(
            parameters, [stages, stages + len(self.directions[0]) - 1], axis=1
        )
        running, rules = np.ones((len(parameters), n), dtype=bool), []
        for t, directions in enumerate(self.directions):
            width = directions.shape[1]
            weights = directions[0] + mix @ directions[1:]
            if changes.size:
                weights += changes[:, :width]
            # However far it is tilted, a rule never comes to prefer the worse applicants.
            weights += np.outer(
                np.maximum(_LEAST_ALONG - weights @ self.along[t], 0), directions[0]
            )
            scores = weights @ self.sample[:, :width].T
            # The cut-off passes the wanted share of the sample, among those still running.
            floor = scores.min(axis=1, keepdims=True) - 1
            ranked = np.hstack([floor, np.sort(np.where(running, scores, floor), axis=1)])
            place = np.clip((1 - rates[:, t : t + 1]) * n, 0, n - 1e-6)
            below, above = (
                np.take_along_axis(ranked, place.astype(int) + k, axis=1) for k in (0, 1)
            )
            cut = below + place % 1 * (above - below) + _CLEARANCE
            running &= scores > cut
            rules.append(np.hstack([weights, -cut]))
        return rules

    def blur(self, rules: np.ndarray) -> np.ndarray:
        """The spread of each rule's score that comes from continuous features."""
        width = rules.shape[1] - 1
        scores = (rules[:, :-1] * self.continuous[:width]) @ self.sample[::4, :width].T
        low, high = np.sort(scores, axis=1)[:, [_SAMPLE // 25, -_SAMPLE // 25]].T
        return (high - low) / 2  # a normal's standard deviation, but blind to outliers


def family_for(log: Log, population: Population) -> Family:
    rows = np.flatnonzero(population.plain)
    x, mass = log.encoding.standardise(population.values[rows]), population.plain[rows]
    shifts = group_shifts(log, population, rows, x)
    # Evenly spaced picks along the running weight, so that each row is drawn as often as it counts.
    picks = np.searchsorted(mass.cumsum(), (np.arange(_SAMPLE) + 0.499) * mass.sum() / _SAMPLE)
    sample = x[picks]

    groups = np.arange(len(log.group.names))
    members = population.group[population.owner[rows], None] == groups[len(groups) == 2 :]
    x -= mass @ x / mass.sum()
    weighted = x.T * mass
    spread, toward = weighted @ x, weighted @ np.column_stack([population.logit[rows], members])
    proxies = _DAMPING * mass.sum() * np.ptp(shifts.overall, axis=0) ** 2
    directions = [
        _directions(spread[:d, :d], toward[:d], proxies[:d], mass.sum())
        for d in log.encoding.widths
    ]

    along = [spread[: len(d[0]), : len(d[0])] @ d[0] / mass.sum() for d in directions]
    seen = log.values[np.flatnonzero(log.depth >= log.stages - 1)[:_SAMPLE]][:, log.encoding.used]
    continuous = np.array([len(np.unique(column)) > 10 for column in seen.T], dtype=bool)
    return Family(
        len(log.depth),
        sample,
        expit(population.logit[rows[picks]]),
        directions,
        along,
        shifts,
        continuous,
    )


def _directions(
    spread: np.ndarray, toward: np.ndarray, proxies: np.ndarray, n: float
) -> np.ndarray:
    """Regress the outcome's log-odds, then each group, on one stage's features. Scores get SD 1."""
    identity = np.eye(len(spread))
    outcome = np.linalg.solve(spread + 1e-3 * identity, toward[:, 0])
    damped = np.linalg.solve(spread + np.diag(proxies + 1e-3), toward[:, 0])
    tilts = np.linalg.solve(spread + _RIDGE * len(spread) * identity, toward[:, 1:])
    rows = np.vstack([outcome, damped, tilts.T])
    rows /= np.sqrt(np.einsum("ij,jk,ik->i", rows, spread, rows) / n + 1e-18)[:, None]
    rows[1] -= rows[0]
    return rows
