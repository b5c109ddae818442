"""How the stable method scores a candidate policy.

A candidate must meet every limit by estimate. Among those that do, it is judged by the outcome
model's precision, less a fine for how far each limit can be expected to be broken on new
applicants. The fines vanish as the log grows, and the errors with it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from ..funnel import Funnel
from ..logs.log import Log
from ..numerics import SLACK
from .estimates import Estimate, Estimator
from .family import Family
from .population import Population
from .shrinkage import sensitivities, shrink

INFEASIBLE = 1e3  # a loss above this breaks a limit
_RATE_FINE = 0.9  # precision given up to avoid breaking a rate by the whole of that rate
_GAP_FINE, _GAP_SCALE = 0.55, 0.07  # the same for a gap, whose size is taken as tolerance + scale
_CAUTION = 2.0  # widens a gap's error in its fine, since the search favours lucky estimates
_BLUR = 3.0  # the width of a blurred cut-off in standard deviations, times the cube root of n
_BATCH = 2_000_000  # rows times candidates that are measured at once


class _Decisions(NamedTuple):
    """Who has passed every rule so far: row, candidate."""

    counted: np.ndarray
    blurred: np.ndarray  # averages over who happens to stand next to a cut-off


class Judge:
    """Scores candidates from one family on one population."""

    def __init__(self, log: Log, family: Family, population: Population, pairs: np.ndarray) -> None:
        self.family, self.estimator = family, Estimator(log, population, pairs)
        self.x, self.encoding = population.values, log.encoding
        self.applicants = len(population.group)
        self.plain = np.array([population.plain * expit(population.logit), population.plain])
        masses = np.array(self.estimator.notion.masses(np.ones(len(family.chance)), family.chance))
        self.sample_masses = masses / masses.sum(axis=1, keepdims=True)

    def losses(
        self, parameters: np.ndarray, funnel: Funnel, confidence: float | None
    ) -> np.ndarray:
        batches = min(len(parameters), math.ceil(len(parameters) * len(self.x) / _BATCH))
        parts = np.array_split(parameters, batches)
        return np.concatenate(
            [self._losses(self.family.rules(part), funnel, confidence) for part in parts]
        )

    def unfairness(self, rules: list[np.ndarray]) -> float:
        """The last stage's estimate that is held to the tolerance."""
        *_, last = self._decisions(rules)
        gaps = self._held(last.counted, self._gaps(rules, last.blurred).value)
        return float(gaps.max()) if gaps.size else math.nan

    def _held(self, counted: np.ndarray, believed: np.ndarray) -> np.ndarray:
        """The gaps held to the tolerance. Only those that need outcomes lean on the prior."""
        return believed if self.estimator.notion.outcomes else self.estimator.gaps(counted).value

    def _decisions(self, rules: list[np.ndarray]) -> Iterator[_Decisions]:
        counted, blurred = np.ones((2, len(self.x), len(rules[0])))
        for rule in rules:
            raw = self.encoding.unstandardise(rule)
            scores = self.x @ raw[:, :-1].T
            scores += raw[:, -1]
            counted *= scores > 0
            scores /= _BLUR * self.applicants ** (-1 / 3) * self.family.blur(rule) + 1e-12
            scores += 0.5
            blurred *= np.clip(scores, 0, 1, out=scores)
            yield _Decisions(counted, blurred)

    def _gaps(self, rules: list[np.ndarray], blurred: np.ndarray) -> Estimate:
        by_stratum = sensitivities(rules, self.family.sample, self.sample_masses)
        return self.estimator.gaps_between(
            [
                shrink(shares(blurred), shares.effective_size, sensitivity, self.family.shifts)
                for shares, sensitivity in zip(self.estimator.strata, by_stratum, strict=True)
            ]
        )

    def _losses(
        self, rules: list[np.ndarray], funnel: Funnel, confidence: float | None
    ) -> np.ndarray:
        broken, fines, risk = np.zeros((3, len(rules[0])))
        for t, (counted, blurred) in enumerate(self._decisions(rules)):
            stage, tolerance = funnel.stages[t], funnel.tolerances[t]
            rate, error = self.estimator.rate(counted)
            # The worse of the two rates, so that a lucky cluster at the cut-off gains nothing.
            smooth = self.estimator.population.weight @ blurred / self.applicants
            for limit, sign in ((stage.max_rate, 1), (stage.min_rate, -1)):
                if 0 < limit < 1:
                    broken += np.maximum(sign * (rate[0] - limit) - SLACK, 0)
                    excess = np.maximum(sign * (rate[0] - limit), sign * (smooth - limit))
                    fines += _RATE_FINE / min(limit, 1 - limit) * _expected_excess(excess, error[0])
                    risk += ndtr(excess / error[0])
                elif limit == 1 and sign < 0:  # everyone must pass
                    broken += np.maximum(1 - rate[0] - SLACK, 0)
            if tolerance < 1:
                gaps, error = self._gaps(rules[: t + 1], blurred)
                broken += np.maximum(self._held(counted, gaps) - tolerance, 0).sum(axis=0)
                expected = _expected_excess(gaps - tolerance, _CAUTION * error)
                fines += _GAP_FINE / (tolerance + _GAP_SCALE) * 2 * expected.mean(axis=0)
                if confidence is not None:  # a promise may not lean on the prior
                    direct = self.estimator.gaps(counted)
                    risk += ndtr((np.maximum(direct.value, gaps) - tolerance) / direct.error).sum(
                        axis=0
                    )
        if confidence is not None:  # Boole's inequality: the risks of all the limits add up
            broken += np.maximum(risk - (1 - confidence), 0)
        good, selected = self.plain @ blurred
        loss = np.minimum(fines - good / np.maximum(selected, 1e-9), INFEASIBLE)
        # A little of the loss guides the search where the amount broken is flat.
        return np.round(np.where(broken > 0, INFEASIBLE + 1 + broken + 0.02 * loss, loss), 10)


def _expected_excess(mean: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The mean of max(0, X), for a normal X."""
    z = mean / error
    return mean * ndtr(z) + error * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
