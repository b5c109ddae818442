"""What the stable method maximises, as a smooth function of the rules with an exact gradient:

    precision − price × mean over draws of (unfairness − tolerance)₊.

A draw is one way that the groups could be, given the log. Each rule is blurred into a sigmoid. Its
cut-off is no parameter, but is solved for, so that the stage passes a given share of applicants.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logsumexp, softmax

from ..inference.estimates import Estimator

_PRICE = 4.0  # points of precision that a point of unfairness beyond the tolerance is worth
_WALL = 10.0  # the same for an estimate that is itself beyond it: more than any rule can gain
_SOFTNESS = 0.003  # of the largest gap and of (·)₊: below any gap that matters
_PAIRS_OF_DRAWS = 100


class Goal(NamedTuple):
    """What a round of the search aims at. The mappings are by stage."""

    tolerances: Sequence[float]
    corrections: Mapping[int, np.ndarray] = {}  # what the audit adds to each blurred share
    margins: Mapping[int, np.ndarray] = {}  # added to each pair's estimated gap
    tightening: float = 0.0  # the part of the tolerance that earlier misses have used up
    sharpness: float = 1.0  # how many times narrower the blur is


class _Stage(NamedTuple):
    score: np.ndarray  # one entry for each row
    blur: float
    gate: np.ndarray  # the blurred decision
    before: np.ndarray  # the product of the earlier ones
    passes: np.ndarray


class Objective:
    """A point holds each stage's rate, and then each stage's weights on whitened features."""

    def __init__(self, found: Estimator) -> None:
        log, sample = found.log, found.forecast
        self.mass, self.good, self.pairs = sample.mass, sample.good, found.pairs
        self.widths, self.relative = log.encoding.widths, log.funnel.notion.relative
        # A ratio is a gap over a share, so it is on a scale several times as large.
        self.blur, self.price = sample.blur, 1.0 if self.relative else _PRICE
        x = log.encoding.standardise(sample.values)
        x -= self.mass @ x
        # A triangular whitening keeps later features from earlier stages.
        self.whiten = np.linalg.inv(np.linalg.cholesky(_covariance(x, self.mass))).T
        self.x = np.asfortranarray(x @ self.whiten)

        groups, used = len(log.group.names), log.encoding.used
        member = sparse.csr_array(log.group.codes[sample.owner] == np.arange(groups)[:, None])
        masses = sparse.vstack([member * stratum for stratum in sample.strata]).tocsr()
        self.averaging = sparse.csr_array(masses / (masses.sum(axis=1)[:, None] + 1e-300))
        # Each draw moves each group's features by the error of their shift, and has a mirror image.
        errors = sample.errors[:, :, used] / log.encoding.scale[used]
        normal = np.random.default_rng(0).standard_normal(
            (groups, _PAIRS_OF_DRAWS, log.stages, len(x.T))
        )
        if groups == 2:
            normal[1] = -normal[0]  # one group's shift is the other's, reversed
        moves = errors[:, :, None, None] * np.hstack([normal, -normal]) @ self.whiten
        # A normal share's log-odds move by 1.7 for each standard deviation of the stratum's scores.
        merit = self.x @ (self.good @ self.x)
        merit /= np.sqrt(self.mass @ merit**2) + 1e-300
        spread = np.sqrt(np.maximum(sample.strata @ merit**2 - (sample.strata @ merit) ** 2, 0.01))
        moves *= 1.7 / spread[:, None, None, None, None]
        self.moves = moves.reshape(-1, *moves.shape[2:])  # subgroup, draw, stage, feature

    def start(self, rates: np.ndarray) -> np.ndarray:
        """At these rates, the rules that best predict the chance of a good outcome."""
        slopes = self.good @ self.x + 1e-9
        return self.normalised(np.concatenate([rates, *(slopes[:width] for width in self.widths)]))

    def normalised(self, point: np.ndarray) -> np.ndarray:
        rates, weights = self._split(point)
        return np.concatenate([rates, *(rule / (np.linalg.norm(rule) or 1) for rule in weights)])

    def rules(self, point: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Each stage's weights on the standardised features, and the rates."""
        rates, weights = self._split(point)
        return [(self.whiten[: len(w), : len(w)] @ w).round(6) for w in weights], rates

    def corrections(
        self, point: np.ndarray, audited: Mapping[int, np.ndarray]
    ) -> dict[int, np.ndarray]:
        stages = self._forward(point)
        return {t: audited[t] - self.averaging @ stages[t].passes for t in audited}

    def __call__(self, point: np.ndarray, goal: Goal) -> tuple[float, np.ndarray]:
        """The objective and its gradient, by the chain rule from the last stage back."""
        stages, mass = self._forward(point, goal.sharpness), self.mass
        selected = mass @ stages[-1].passes
        value = self.good @ stages[-1].passes / selected
        by_pass = (self.good - value * mass) / selected  # the slope in each row's passing
        by_rate, by_weights = [], []
        rules = np.array([np.pad(w, (0, self.widths[-1] - len(w))) for w in self._split(point)[1]])
        lengths = np.linalg.norm(rules, axis=1, keepdims=True) + 1e-12
        units, by_unit = rules / lengths, np.zeros_like(rules)
        for t, (score, blur, gate, before, passes) in reversed(list(enumerate(stages))):
            if goal.tolerances[t] < 1 and len(self.pairs):
                each = (t + 1) ** -0.5  # the stages share the doubt, and cannot cancel it
                fine, slope, by_lean = self._fine(passes, each * units[: t + 1], goal, t)
                by_unit[: t + 1] -= each * by_lean
                value, by_pass = value - fine, by_pass - slope
            # The cut-off moves to keep the rate, which takes out the mean slope at the boundary.
            edge = before * gate * (1 - gate)
            by_rate.append(by_pass @ edge / (mass @ edge + 1e-12))
            by_pass = by_pass - by_rate[-1] * mass
            by_score = by_pass * edge / blur
            by_score -= (by_score @ score) * mass * np.sign(score) / (mass @ np.abs(score) + 1e-12)
            turning = (by_unit[t] - by_unit[t] @ units[t] * units[t]) / lengths[t]
            by_weights.append(by_score @ self.x[:, : self.widths[t]] + turning[: self.widths[t]])
            by_pass = by_pass * gate
        return float(value), np.concatenate([by_rate[::-1], *by_weights[::-1]])

    def _split(self, point: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        rates, *weights = np.split(point, np.cumsum([len(self.widths), *self.widths[:-1]]))
        return rates, weights

    def _forward(self, point: np.ndarray, sharpness: float = 1.0) -> list[_Stage]:
        stages, mass, running = [], self.mass, np.ones(len(self.x))
        for rate, weights in zip(*self._split(point), strict=True):
            score = self.x[:, : len(weights)] @ weights
            deviation = mass @ np.abs(score)  # outliers would inflate an SD
            blur = self.blur / sharpness * deviation + 1e-12
            gate = _gate(score / blur, mass * running, rate)
            stages.append(_Stage(score, blur, gate, running, running * gate))
            running = stages[-1].passes
        return stages

    def _fine(
        self, passes: np.ndarray, lean: np.ndarray, goal: Goal, t: int
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """What unfairness at stage t costs, and its slopes in each row's passing and in `lean`.

        The rules so far lean on the features by that much, so a move ε in a group's features
        changes the log-odds of its share by about ε·lean.
        """
        shares = (self.averaging @ passes + goal.corrections.get(t, 0))[:, None]
        moves = self.moves[:, :, : t + 1]
        swing = np.tensordot(moves, lean)
        spread = shares * (1 - shares)
        fine, by_draw = self._excess(shares + spread * swing, goal.tolerances[t])
        fine, by_draw = self.price * fine, self.price * by_draw
        by_share = (by_draw * (1 + (1 - 2 * shares) * swing)).sum(axis=1)
        if t in goal.margins:
            ceiling = np.maximum(goal.tolerances[t] - goal.margins[t], 0) * (1 - goal.tightening)
            over, push = self._excess(shares, ceiling[:, None])
            fine, by_share = fine + _WALL * over, by_share + _WALL * push[:, 0]
        return fine, by_share @ self.averaging, np.tensordot(by_draw * spread, moves)

    def _excess(self, shares: np.ndarray, limit: np.ndarray | float) -> tuple[float, np.ndarray]:
        """The mean over draws of (largest gap − limit)₊, and its slope in each share."""
        (first, second), draws = self.pairs.T, shares.shape[1]
        ahead, behind = shares[first], shares[second]
        base = np.maximum(np.maximum(ahead, behind), 1e-6) if self.relative else 1.0
        gaps = (ahead - behind) / base
        options = np.vstack([gaps - limit, np.zeros(draws)]) / _SOFTNESS
        by_gap, slope = softmax(options, axis=0)[:-1] / draws / base, np.zeros_like(shares)
        np.add.at(slope, first, by_gap * (1 - self.relative * np.maximum(gaps, 0)))
        np.add.at(slope, second, -by_gap * (1 + self.relative * np.minimum(gaps, 0)))
        return _SOFTNESS * logsumexp(options, axis=0).mean(), slope


def _covariance(x: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Of centred features, with a small ridge for those that repeat each other."""
    return (x.T * mass) @ x + 0.01 * np.eye(x.shape[1])


def _gate(score: np.ndarray, mass: np.ndarray, rate: float) -> np.ndarray:
    """expit(score − cut), for the cut that passes this much of the mass: Newton's, in a bracket."""
    if rate >= mass.sum() - 1e-9:
        return np.ones(len(score))
    low, high, cut = score.min() - 30, score.max() + 30, 0.0
    for _ in range(100):
        gate = expit(score - cut)
        surplus = mass @ gate - rate
        if abs(surplus) < 1e-12:
            break
        low, high = (cut, high) if surplus > 0 else (low, cut)
        cut += surplus / (mass @ (gate * (1 - gate)) + 1e-300)
        cut = cut if low < cut < high else (low + high) / 2
    return gate
