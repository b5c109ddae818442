"""What every simulated two-stage funnel has in common."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

MAX_RATES, MIN_RATE = (0.7, 0.35), 0.2  # in all the paper's experiments


class Sample(NamedTuple):
    """Tables with the features, `a` (group), `y` (outcome), and `s1` and `s2` (passed)."""

    log: pd.DataFrame  # what the existing policy saw
    everyone: pd.DataFrame  # the same applicants, with nothing hidden
    new: pd.DataFrame  # other applicants, for testing


class Process(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def features(self) -> list[list[str]]: ...

    @property
    def propensities(self) -> list[str] | None: ...

    def sample(self, n: int, seed: int) -> Sample: ...


def seed_from(*parameters: object) -> int:
    """A seed that depends on these values alone, so that a smaller study is part of a larger."""
    return int.from_bytes(hashlib.sha256(" ".join(map(str, parameters)).encode()).digest()[:4])


def censor(everyone: pd.DataFrame, second: Sequence[str]) -> pd.DataFrame:
    """Blank out what the existing policy never saw."""
    late = everyone.columns.intersection([*second, "s2", "p2"])
    hidden = {name: everyone[name].where(everyone.s1 == 1) for name in late}
    return everyone.assign(**hidden, y=everyone.y.where(everyone.s2 == 1))


def precision_and_signed_gap(people: pd.DataFrame, selected: np.ndarray) -> tuple[float, float]:
    """A selection's precision, and the favoured group's true positive rate less the other's."""
    qualified, favoured = np.asarray(people["y"]) == 1, np.asarray(people["a"]) == 1
    ahead, behind = (
        np.count_nonzero(selected & part) / np.count_nonzero(part)
        for part in (qualified & favoured, qualified & ~favoured)
    )
    return float(qualified[selected].mean()), float(ahead - behind)


def precision_and_gap(people: pd.DataFrame, selected: np.ndarray) -> tuple[float, float]:
    precision, gap = precision_and_signed_gap(people, selected)
    return precision, abs(gap)


def logged_figures(people: pd.DataFrame) -> tuple[float, float]:
    return precision_and_gap(people, people.s2.to_numpy() == 1)
