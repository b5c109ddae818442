"""Experiments on the synthetic funnel that are more than a table of trials."""

from typing import Any

import numpy as np
import pandas as pd

import ipwmfs
from ipwmfs.build import UndefinedGapError

from ..funnels import logged_figures, seed_from
from ..native.ties import SELECTS_MOST, TIGHTEST, optimum
from ..parallel import run_all
from ..published import LOGGED, LOGGED_APPLICANTS
from ..summaries import FIGURES
from ..synthetic import Synthetic
from ..trials import compare
from .interpretations import native_methods
from .population import existing_figures
from .verdicts import Result


def existing_policy(funnel: Synthetic, runs: int, seed: int) -> dict[str, Result]:
    """Give the existing policy's figures, and their ranges in simulations of the paper's size."""
    seeds = [seed_from("logged", run, seed) for run in range(runs)]
    rows = run_all(lambda k: logged_figures(funnel.sample(LOGGED_APPLICANTS, k).everyone), seeds)
    figures = pd.DataFrame(rows, columns=list(LOGGED))
    exact = existing_figures(funnel)
    return {name: Result.normal(exact[name], 0.0, each.std()) for name, each in figures.items()}


def natively(stored: pd.DataFrame, ties: str = TIGHTEST, workers: int = -1) -> pd.DataFrame:
    """Solve the stored trials of a general solver again, and give the rows in the same order."""
    names = stored.method.unique()
    methods = dict(zip(names, native_methods(names, [ties]).values(), strict=True))
    etas, logs = stored.tolerance.unique(), stored.groupby("n").trial.nunique()
    fits = pd.concat(
        compare(Synthetic(), methods, [n], trials, tolerances=etas, workers=workers)
        for n, trials in logs.items()
    )
    return stored[["n", "method", "tolerance", "trial"]].merge(fits).set_axis(stored.index)


def disagreement(stored: pd.DataFrame, native: pd.DataFrame) -> pd.Series:
    """Give the distance between two solvers' means, averaged over the sizes and the methods."""
    differences = native[list(FIGURES)] - stored[list(FIGURES)]
    return differences.groupby([stored.n, stored.method]).mean().abs().mean()


def has_room_for_epsilon(log: pd.DataFrame, problem: dict[str, Any]) -> bool:
    """Whether the native optimum is a point of the conic model, which needs a margin of ε."""
    from ipwmfs.conic import constants

    try:
        program = ipwmfs.build_program(log, **problem, weighting="paper")
    except UndefinedGapError:
        return False
    rules = optimum(program, SELECTS_MOST, seed=0)
    if rules is None or program.precision(program.scores(-1, rules[-1]) > 0) == 0:
        return False
    # The model keeps each weight within [-1, 1], and these rules cut midway between the two sides.
    widths = [
        2 * np.abs(program.scores(t, rule)).min() / (np.abs(rule[:-1]).max() or 1)
        for t, rule in enumerate(rules)
    ]
    return bool(min(widths) >= constants(program)[0])
