"""Simple rivals to the program. Each ranks applicants by a score, and then sets thresholds.

They see only the log, and weight it as the revised program does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipwmfs.program import SLACK, Program
from ipwmfs.rules import NoSolutionError, Rule, Rules, digits_needed
from ipwmfs.weights import logistic

_RIDGE = 0.01  # on the covariance of standardised features, which may be singular


class WeightedLog:
    """A log that sets the thresholds for a direction at each stage, and measures the result.

    Args:
        program: The revised program of the log.
        values: For each applicant of the log, the program's features, in the log's units.
        weight: For each stage, the share of all applicants that each one who reached it stands for.
        room: By how many standard errors an earlier stage stays under its cap.
    """

    def __init__(
        self, program: Program, values: np.ndarray, weight: np.ndarray, room: float
    ) -> None:
        self.program, self.values, self.weight, self.room = program, values, weight, room
        self.x = np.nan_to_num((values - program.scaling.centre) / program.scaling.scale)
        self.completers = program.order[: program.rows[-1]]
        self.qualified = program.good[: program.rows[-1]] > 0
        self.min_rate, _, _, self.tolerance = program.limits[-1]

    def select(
        self, directions: Sequence[np.ndarray], tightness: float = 0
    ) -> tuple[Rules, np.ndarray]:
        """Give the rules, and the share of each group that they select."""
        stages, rates, passed = self.screen(directions, tightness)
        selected = passed[self.completers]
        precision = self.program.precision(selected) if selected.any() else 0.0
        (shares,) = self.program.shares(-1, selected)
        return Rules(stages, precision, float(np.ptp(shares)), rates, False, False), shares

    def screen(
        self, directions: Sequence[np.ndarray], tightness: float = 0
    ) -> tuple[list[Rule], list[float], np.ndarray]:
        """Give the rules and rates of the first stages, and who passes them all.

        The last stage passes as few as it must. An earlier one passes nearly as many as it may at
        a tightness of 0, and as few as the last at 1.
        """
        names, centre, scale = self.program.scaling
        stages, rates, passed, used = [], [], np.ones(len(self.x), dtype=bool), 0
        for t, direction in enumerate(directions):
            width, cap = len(direction), self.program.limits[t, 1]
            # A rate needs no outcome, so it is counted on everyone whose scores are known.
            used = max(used, len(np.trim_zeros(direction, "b")))
            weight = self.weight[np.searchsorted(self.program.widths, used)] * passed
            # Rounded, so that applicants with the same features tie on every processor.
            scores = np.einsum("ij,j->i", self.x[:, :width], direction).round(9)
            most = cap - self.room * np.sqrt(cap * (1 - cap) / len(self.x))
            most = 0.0 if t == len(self.weight) - 1 else most - tightness * (most - self.min_rate)
            threshold = _threshold(scores[weight > 0], weight[weight > 0], self.min_rate, most)
            passed = passed & (scores > threshold)
            weights = direction / scale[:width]
            offset = -threshold - (weights * centre[:width]).sum()
            stages.append(Rule(dict(zip(names, weights.tolist(), strict=False)), float(offset)))
            rates.append(float(weight[passed].sum()))
        return stages, rates, passed

    def breaks_a_cap(self, rules: Rules) -> bool:
        return bool((rules.rates > self.program.limits[:, 1] + SLACK).any())

    def checked(self, rules: Rules) -> Rules:
        """Refuse rules that break a cap, and give the others enough digits to print."""
        if self.breaks_a_cap(rules):
            raise NoSolutionError(
                "No threshold on this baseline's scores selects enough applicants and keeps within "
                "max_rates. Too many of them tie, or one carries too much weight."
            )
        digits = rules.digits
        for rule, weight in zip(rules.stages, self.weight, strict=True):
            values = self.values[weight > 0, : len(rule.weights)]
            passes = values @ [*rule.weights.values()] + rule.offset > 0
            digits = max(digits, digits_needed(rule, values, passes))
        return replace(rules, digits=digits)


def _threshold(scores: np.ndarray, weight: np.ndarray, least: float, most: float) -> float:
    """Pass the highest scores, up to a weight of `most`, but never less than `least`."""
    levels, level = np.unique(-scores, return_inverse=True)
    rates = np.bincount(level, weight).cumsum()
    enough = np.searchsorted(rates, least - SLACK)
    last = max(enough, np.searchsorted(rates, most + SLACK) - 1)
    if last >= len(levels) - 1:  # everyone passes
        return float(scores.min(initial=0) - 1)
    return float(-levels[last : last + 2].mean())


def one_mark(log: WeightedLog) -> Rules:
    """Select the top share by the feature whose precision, less any excess gap, is highest.

    Until that feature is revealed, each stage ranks by the feature that best predicts the outcome.
    """
    x = log.x[log.completers]
    covariance = (log.qualified - log.qualified.mean()) @ (x - x.mean(axis=0))
    correlation = (covariance / np.maximum(x.std(axis=0), SLACK)).round(9)
    marks = np.diag(np.where(correlation < 0, -1.0, 1.0))

    def by_mark(j: int) -> Rules:
        directions = [
            marks[j if j < width else np.abs(correlation[:width]).argmax(), :width]
            if width
            else np.zeros(0)
            for width in log.program.widths
        ]
        return log.select(directions)[0]

    def merit(rules: Rules) -> tuple[bool, float]:
        return not log.breaks_a_cap(rules), rules.precision - np.fmax(0, rules.gap - log.tolerance)

    return max(map(by_mark, range(max(1, len(marks)))), key=merit)


def logistic_score(log: WeightedLog) -> Rules:
    """Rank by a logistic regression of the outcome at each stage, and ignore the fairness limit."""
    return log.select(logistic_directions(log))[0]


def turned_score(log: WeightedLog) -> Rules:
    """Turn the last logistic score, a degree at a time, until the weighted gap closes.

    With more than two groups, that is the gap between the two that start furthest apart. If no
    turn of up to 90° closes it, take the one that comes nearest.
    """
    *earlier, score = logistic_directions(log)
    rules, shares = log.select([*earlier, score])
    if not rules.gap > log.tolerance:
        return rules
    ahead, behind = int(shares.argmax()), int(shares.argmin())
    aside = towards_parity(log, score, ahead, behind)
    for degrees in range(1, 91):
        for angle in np.radians([degrees, -degrees]):
            direction = (np.cos(angle) * score + np.sin(angle) * aside).round(9)
            turned, shares = log.select([*earlier, direction])
            is_closed = abs(shares[ahead] - shares[behind]) <= log.tolerance
            if is_closed and not log.breaks_a_cap(turned):
                return turned
            rules = min(rules, turned, key=lambda each: (log.breaks_a_cap(each), each.gap))
    return rules


def logistic_directions(log: WeightedLog) -> list[np.ndarray]:
    """Regress the completers' outcomes on the features known at each stage."""
    directions = []
    for width in log.program.widths:
        if width and log.qualified.any() and not log.qualified.all():
            fitted = logistic().fit(log.x[log.completers, :width], log.qualified)
            directions.append(fitted.coef_[0].round(6))
        else:
            directions.append(np.zeros(width))
    return directions


def towards_parity(log: WeightedLog, score: np.ndarray, ahead: int, behind: int) -> np.ndarray:
    """Of the uncorrelated scores with the same spread, give the kindest to the group `behind`."""
    x, n = log.x[log.completers, : len(score)], len(log.completers)
    covariance = np.cov(x.T, bias=True) + _RIDGE * np.eye(len(score))
    side = (log.program.subgroup[:n] == behind) * 1.0 - (log.program.subgroup[:n] == ahead)
    aside = np.linalg.solve(covariance, (side * log.program.share[-1, :n]) @ x)
    variance = score @ covariance @ score
    aside -= score * (aside @ covariance @ score) / max(variance, SLACK)
    return (aside * np.sqrt(variance / max(aside @ covariance @ aside, SLACK))).round(6)
