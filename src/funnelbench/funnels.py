"""What every simulated funnel has in common."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

MAX_RATES, MIN_RATE = (0.7, 0.35), 0.2  # in all the paper's experiments


class Sample(NamedTuple):
    """Tables with the features, `a` (group), `y` (outcome), and `s1`, `s2` and so on (passed)."""

    log: pd.DataFrame  # what the existing policy saw
    everyone: pd.DataFrame  # the same applicants, with nothing hidden
    new: pd.DataFrame  # other applicants, for testing


class SimulatedFunnel(Protocol):
    """What `compare` needs. A funnel may also name its columns of known `propensities`."""

    @property
    def name(self) -> str: ...

    @property
    def features(self) -> list[list[str]]: ...

    @property
    def sample(self) -> Callable[..., tuple[pd.DataFrame, ...]]: ...


def default_max_rates(stages: int) -> tuple[float, ...]:
    """Give the paper's last cap to the last stage, and its first cap to every other."""
    return (MAX_RATES[0],) * (stages - 1) + (MAX_RATES[1],)


def problem_of(
    funnel: SimulatedFunnel,
    tolerance: float = 1.0,
    max_rates: Sequence[float] | None = None,
    min_rate: float = MIN_RATE,
    fairness: str = "equal_opportunity",
) -> dict[str, Any]:
    """Give the keywords of `ipwmfs.build_program` for this funnel's logs."""
    stages = len(funnel.features)
    problem = {
        "features": [list(names) for names in funnel.features],
        "passed": [f"s{t}" for t in range(1, stages + 1)],
        "group": "a",
        "outcome": "y",
        "max_rates": list(default_max_rates(stages) if max_rates is None else max_rates),
        "min_rate": min_rate,
        "tolerance": tolerance,
        "fairness": fairness,
    }
    if known := getattr(funnel, "propensities", None):
        problem["propensities"] = list(known)
    return problem


def seed_from(*parameters: object) -> int:
    """Make a seed from these values alone, so that a smaller experiment is part of a larger."""
    return int.from_bytes(hashlib.sha256(" ".join(map(str, parameters)).encode()).digest()[:4])


def censor(everyone: pd.DataFrame, second: Sequence[str]) -> pd.DataFrame:
    """Blank out what the existing policy never saw, in a funnel of two stages."""
    columns = {name: column.to_numpy() for name, column in everyone.items()}
    reached, completed = columns["s1"] == 1, columns["s2"] == 1
    for name in {*second, "s2", "p2"} & set(columns):
        columns[name] = np.where(reached, columns[name], np.nan)
    columns["y"] = np.where(completed, columns["y"], np.nan)
    return pd.DataFrame(columns, index=everyone.index)


def group_rates(groups: np.ndarray, counted: np.ndarray, selected: np.ndarray) -> np.ndarray:
    """Give the share selected among the `counted` of each group that has any, by its label."""
    rows = np.flatnonzero(counted)
    codes = pd.factorize(groups[rows], sort=True)[0]
    return np.bincount(codes, selected[rows]) / np.bincount(codes)


def precision_and_gap(applicants: pd.DataFrame, selected: np.ndarray) -> tuple[float, float]:
    """Give a selection's precision and its equal-opportunity gap."""
    qualified = applicants["y"].to_numpy() == 1
    rates = group_rates(applicants["a"].to_numpy(), qualified, selected)
    return float(qualified[selected].mean()), float(np.ptp(rates))


def logged_figures(applicants: pd.DataFrame) -> tuple[float, float]:
    """Give the precision and the gap of the existing policy, in a funnel of two stages."""
    return precision_and_gap(applicants, applicants.s2.to_numpy() == 1)
