"""True figures on a synthetic funnel: of its existing policy, its best ones and any other."""

from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

import ipwmfs

from ..funnels import MAX_RATES, MIN_RATE, SimulatedFunnel, problem_of, seed_from
from ..synthetic import QUALIFIED, BiasedScreening, Synthetic


@lru_cache(maxsize=2)
def draw(funnel: Synthetic | BiasedScreening, size: int, seed: int) -> pd.DataFrame:
    """Draw applicants with nothing hidden, who stand for the population."""
    return funnel.sample(0, seed_from("population", seed), new=size).new


def counting_error(share: float, count: float) -> float:
    """Give the mean size of the error in a share that is counted among so many people."""
    return float(np.sqrt(2 / np.pi * share * (1 - share) / count))


def sampling_floor(n: int) -> float:
    """The mean gap left by a rule that closes the gap among n applicants with known outcomes."""
    return 2**0.5 * counting_error(MIN_RATE / QUALIFIED, n * QUALIFIED / 2)


def existing_figures(funnel: Synthetic) -> dict[str, float]:
    """Give the existing policy's precision and gap in the paper's funnel, by integration."""
    talent = np.arange(-11.99, 12, 0.02)  # midpoints of cells, one of whose edges is at 1
    density, qualified = np.exp(-(talent**2) / 8), talent > 1
    nodes, weights = hermegauss(16)  # for a standard normal noise
    weights = weights / weights.sum()
    t, noise_1, noise_2 = np.meshgrid(talent, 0.5 * nodes, funnel.noise * nodes, indexing="ij")
    selected = np.zeros((2, len(talent)))  # group, talent: the density of those selected
    for group, (chance, shift) in enumerate(zip(funnel.mark_downs, (0.5, -0.5), strict=True)):
        for mark_down, share in (0, 1 - chance), (0.5, chance):
            x1, x2 = t - mark_down + noise_1, t + shift + noise_2
            passes = expit(x1) * expit(funnel.mix[0] * x1 + funnel.mix[1] * x2)
            selected[group] += share * density * (passes @ weights @ weights)
    rates = selected[:, qualified].sum(axis=1) / density[qualified].sum()
    precision = selected[:, qualified].sum() / selected.sum()
    return {"precision": float(precision), "gap": float(np.ptp(rates))}


def nested_optimum(applicants: pd.DataFrame, tolerance: float) -> float:
    """Give the best precision of the paper's population problem, equation 1.3.

    On unbounded marks, nesting allows only a threshold on the first mark, in either direction.
    """
    ranked, best = applicants.sort_values("x1"), 0.0
    count = np.arange(1, len(ranked) + 1)
    within_rates = (count >= MIN_RATE * len(ranked)) & (count <= MAX_RATES[-1] * len(ranked))
    for order in ranked, ranked[::-1]:
        qualified = [(order.y * (order.a == a)).to_numpy().cumsum() for a in (0, 1)]
        gap = np.abs(qualified[0] / qualified[0][-1] - qualified[1] / qualified[1][-1])
        precision = (qualified[0] + qualified[1]) / count
        best = max(best, precision[within_rates & (gap <= tolerance)].max(initial=0))
    return float(best)


def optimum_without_nesting(
    funnel: SimulatedFunnel, applicants: pd.DataFrame, tolerance: float
) -> float:
    """Give the best precision that the smoothed search finds with every outcome known."""
    log, problem = applicants.assign(s1=1, s2=1), problem_of(funnel, tolerance)
    program = ipwmfs.build_program(log, **problem, weighting="none", nesting=False)
    return ipwmfs.solve_smoothed(program, folds=None, confidence=0.5).precision
