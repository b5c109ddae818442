"""Synthetic funnels with two noisy marks of one hidden talent: the paper's, and one of ours."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from .funnels import Sample, censor

QUALIFIED = float(ndtr(-1 / 2))  # the share with a talent of at least 1
MIX = 0.3, 0.7  # of the two marks, in the existing policy's second stage

Marks = tuple[np.ndarray, np.ndarray]
DrawMarks = Callable[[np.ndarray, np.ndarray, np.random.Generator], Marks]


@dataclass(frozen=True)
class Synthetic:
    """The paper's funnel, with the marks ``x1`` and ``x2``.

    The columns ``p1`` and ``p2`` are the true propensities, which methods are told of only if they
    are ``known``. The last three fields are the paper's figures, which some chapters change.
    """

    known: bool = False
    name: str = "Synthetic"
    mark_downs: tuple[float, float] = (0.1, 0.2)  # in the favoured group, and in the other
    mix: tuple[float, float] = MIX
    noise: float = 0.25  # the standard deviation in the second mark

    @property
    def features(self) -> list[list[str]]:
        return [["x1"], ["x2"]]

    @property
    def propensities(self) -> list[str] | None:
        return ["p1", "p2"] if self.known else None

    def sample(self, n: int, seed: int, new: int = 0) -> Sample:
        """Draw a log of n, the same applicants with nothing hidden, and ``new`` others."""
        return _sample(self._marks, self.mix, n, seed, new)

    def _marks(self, talent: np.ndarray, favoured: np.ndarray, rng: np.random.Generator) -> Marks:
        n = len(talent)
        marked_down = rng.random(n) < np.where(favoured, *self.mark_downs)
        x1 = talent - 0.5 * marked_down + rng.normal(0, 0.5, n)
        x2 = talent + np.where(favoured, 0.5, -0.5) + rng.normal(0, self.noise, n)
        return x1, x2

    def mean_weight(self) -> float:
        """E[1 / (μ¹μ²)] in the population, exactly. Its inverse is the effective sample's share.

        1 / (μ¹μ²) = (1 + exp(−X¹))(1 + exp(−Z)), and Z = m₁X¹ + m₂X² is normal like X¹, given
        the group and the mark-down. So each term of the product has a lognormal's mean.
        """
        (m1, m2), total = self.mix, 0.0
        for c1, c2 in [(0, 0), (1, 0), (m1, m2), (1 + m1, m2)]:  # exp(−c₁X¹ − c₂X²)
            variance = (2 * (c1 + c2)) ** 2 + (0.5 * c1) ** 2 + (self.noise * c2) ** 2
            for chance, shift in zip(self.mark_downs, (0.5, -0.5), strict=True):
                marked_down = 1 - chance + chance * np.exp(0.5 * c1)
                total += marked_down * np.exp(variance / 2 - c2 * shift) / 2
        return float(total)


@dataclass(frozen=True)
class BiasedScreening:
    """A funnel of ours on which the fairness limit binds: its first mark is sharp but biased.

    The first mark adds 0.5 to the favoured group's talent and takes 0.5 from the other's. The
    talent, the outcome and the existing policy are those of the paper's funnel.

    Args:
        noise: The standard deviation of the second mark's noise. The paper's is 0.25.
        second_bias: By how much the second mark favours the favoured group over the other.
    """

    noise: float = 1.5
    second_bias: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.noise < math.inf or not math.isfinite(self.second_bias):
            raise ValueError(f"{self} needs a finite noise of 0 or more, and a finite second_bias.")

    @property
    def name(self) -> str:
        return f"BiasedScreening({self.noise:.15g}, {self.second_bias + 0.0:.15g})"

    @property
    def features(self) -> list[list[str]]:
        return [["x1"], ["x2"]]

    def sample(self, n: int, seed: int, new: int = 0) -> Sample:
        """Draw a log of n, the same applicants with nothing hidden, and ``new`` others."""
        return _sample(self._marks, MIX, n, seed, new)

    def _marks(self, talent: np.ndarray, favoured: np.ndarray, rng: np.random.Generator) -> Marks:
        n, side = len(talent), np.where(favoured, 0.5, -0.5)
        x1 = talent + side + rng.normal(0, 0.5, n)
        x2 = talent + self.second_bias * side + rng.normal(0, self.noise, n)
        return x1, x2


def _sample(marks: DrawMarks, mix: tuple[float, float], n: int, seed: int, new: int) -> Sample:
    first, second = np.random.default_rng(seed).spawn(2)
    everyone = _applicants(marks, mix, n, first)
    return Sample(censor(everyone, ["x2"]), everyone, _applicants(marks, mix, new, second))


def _applicants(
    marks: DrawMarks, mix: tuple[float, float], n: int, rng: np.random.Generator
) -> pd.DataFrame:
    favoured = rng.random(n) < 0.5
    talent = rng.normal(0, 2, n)
    x1, x2 = marks(talent, favoured, rng)
    p1, p2 = expit(x1), expit(mix[1] * x2 + mix[0] * x1)
    s1 = rng.random(n) < p1
    s2 = s1 & (rng.random(n) < p2)
    flags = {"a": favoured, "y": talent >= 1, "s1": s1, "s2": s2}
    columns = {"x1": x1, "x2": x2} | {name: flag.astype(int) for name, flag in flags.items()}
    return pd.DataFrame(columns | {"p1": p1, "p2": p2})
