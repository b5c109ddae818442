"""The answers that one can give to what the paper leaves open, and the fits under each."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ipwmfs import build_program

from ..funnels import Sample, problem_of
from ..methods import METHODS, Method
from ..native.ties import TIE_BREAKS
from ..protocol import POOLS
from ..synthetic import Synthetic
from .verdicts import Result

# The book's own answer comes first.
CHOICES = {
    "ties": TIE_BREAKS,
    "pool": POOLS,
    "average": ("absolute gaps", "signed gaps"),
    "weights": ("printed weights", "stagewise weights"),
}


_IN_WORDS = {
    "any optimum": "the solver returns any tied optimum",
    "selects most": "the solver returns the optimum that selects most",
    "all applicants": "empty places are filled from all applicants",
    "signed gaps": "gaps are averaged with their signs",
    "stagewise weights": "the first stage has stagewise weights",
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


class WithFittedPropensities(Synthetic):
    """The paper's funnel, whose logs bring fitted propensities, so that no method refits them."""

    @property
    def propensities(self) -> list[str]:
        return ["p1", "p2"]

    def sample(self, n: int, seed: int, new: int = 0) -> Sample:
        sample = super().sample(n, seed, new)
        program = build_program(sample.log, **problem_of(Synthetic()))
        sample.log[self.propensities] = np.transpose(np.asarray(program.propensities))
        return sample


def native_methods(names: Sequence[str], ties: Sequence[str] = (OURS.ties,)) -> dict[str, Method]:
    """Give these methods under each tie-break, for the many logs behind a verdict."""
    return {
        _label(name, each): partial(_spot_checked, name, each) for name in names for each in ties
    }


def _label(method: str, ties: str) -> str:
    return method if ties == OURS.ties else f"{method} ({ties})"


def _spot_checked(name: str, ties: str, log: pd.DataFrame, problem: Any, seed: int) -> Any:
    """Check one fit in twenty in the Fusion model, which takes longer than the solve."""
    return METHODS[name](log, problem, seed, ties=ties, check_in_fusion=seed % 20 == 0)


def under(interpretation: Interpretation, results: pd.DataFrame, method: str) -> pd.DataFrame:
    """A method's rows under one interpretation, which says whether their `gap` keeps its sign."""
    stagewise = method == "IPW" and interpretation.weights == "stagewise weights"
    name = _label("IPW, stagewise" if stagewise else method, interpretation.ties)
    rows = results[(results.method == name) & (results.pool == interpretation.pool)]
    return rows.assign(gap=rows.signed_gap) if interpretation.average == "signed gaps" else rows


def explain(results: Mapping[Interpretation, Result], published: float) -> str:
    """The interpretation with the fewest departures that fits a figure, or else the nearest."""
    known = {each: result for each, result in results.items() if np.isfinite(result.mean)}
    if not known:
        return ""
    distance = {each: abs(result.mean - published) for each, result in known.items()}
    if fitting := [each for each, result in known.items() if result.holds(published)]:
        simplest = min(fitting, key=lambda each: (len(each.departures), distance[each]))
        low, high = known[simplest][2:]
        changes = " and ".join(_IN_WORDS[answer] for answer in simplest.departures)
        condition = f"If {changes}" if changes else "Under the book's interpretation"
        return f"{condition}, the range is {low:.3f} to {high:.3f}."
    nearest = known[min(known, key=distance.__getitem__)]
    return f"None of {len(results)} interpretations fits. The nearest gives {nearest.mean:.3f}."
