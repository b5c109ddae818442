"""The synthetic experiments on many logs, under each interpretation of the paper.

These studies always use the native solver. No general solver could finish them.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..native.ties import TIE_BREAKS
from ..protocol import POOLS
from ..synthetic import Synthetic
from ..trials import design, run_trials
from .verdicts import Result

# Building the Fusion model takes many times as long as a native solve.
_CHECKED_LOGS = 10
# The book's own answer comes first.
CHOICES = {
    "ties": TIE_BREAKS,
    "pool": POOLS,
    "average": ("absolute gaps", "signed gaps"),
    "weights": ("printed weights", "stagewise weights"),
}


class Interpretation(NamedTuple):
    """One answer to each open question."""

    ties: str
    pool: str
    average: str
    weights: str

    @property
    def departures(self) -> list[str]:
        return [answer for answer, ours in zip(self, OURS, strict=True) if answer != ours]

    def __str__(self) -> str:
        return ", ".join(self.departures) or "the book's"


INTERPRETATIONS = [Interpretation(*answers) for answers in product(*CHOICES.values())]
OURS = INTERPRETATIONS[0]


def run_logs(
    sizes: Sequence[int],
    methods: Sequence[str],
    tolerances: Sequence[float],
    logs: int,
    *,
    scheduler: str | None = None,
    workers: int = -1,
    **options: Any,
) -> pd.DataFrame:
    """`run_trials` on many synthetic logs. Only the first few are checked in the Fusion model."""
    plan = [
        trial._replace(check_in_fusion=trial.number < _CHECKED_LOGS)
        for trial in design(Synthetic(), sizes, methods, tolerances, logs, **options)
    ]
    return run_trials(plan, scheduler, workers)


def under(interpretation: Interpretation, results: pd.DataFrame, scheme: str) -> pd.DataFrame:
    """A scheme's rows under one interpretation, which says whether their `gap` keeps its sign."""
    stagewise = scheme == "IPW" and interpretation.weights == "stagewise weights"
    rows = results[
        (results.method == ("IPW, stagewise" if stagewise else scheme))
        & (results.ties == interpretation.ties)
        & (results.pool == interpretation.pool)
    ]
    signed = interpretation.average == "signed gaps"
    return rows.assign(gap=rows.signed_gap if signed else rows.unfairness)


def explain(results: Mapping[Interpretation, Result], published: float) -> str:
    """The interpretation with the fewest departures that fits a figure, or else the nearest."""
    known = {each: result for each, result in results.items() if np.isfinite(result.mean)}
    if not known:
        return ""
    distance = {each: abs(result.mean - published) for each, result in known.items()}
    if fitting := [each for each, result in known.items() if result.holds(published)]:
        simplest = min(fitting, key=lambda each: (len(each.departures), distance[each]))
        low, high = known[simplest][2:]
        return f"Under another interpretation ({simplest}), the range is {low:.3f} to {high:.3f}."
    nearest = known[min(known, key=distance.__getitem__)]
    return f"None of {len(results)} interpretations fits. The nearest gives {nearest.mean:.3f}."
