"""`compare` for the book's own methods, with columns that say which solver made each row."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from ipwmfs.checks import DataWarning

from .._messages import check_choice
from ..datasets import Semisynthetic
from ..funnels import SimulatedFunnel
from ..methods import METHODS
from ..native.ties import TIGHTEST
from ..solving import NODE_LIMIT
from ..synthetic import Synthetic
from ..trials import compare

# Building the Fusion model takes many times as long as a native solve.
_CHECKED_LOGS = 10
_PAPERS_FUNNEL = Synthetic()


def compare_quietly(*arguments: Any, **settings: Any) -> pd.DataFrame:
    """Call `compare` without its warning of a funnel that selects nearly everyone.

    The chapter on the real data sets discusses those funnels.
    """
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return compare(*arguments, **settings)


def on_real_data(
    experiment: Callable[..., pd.DataFrame], datasets: Sequence[str], processes: int, seed: int
) -> pd.DataFrame:
    """Run an experiment on each funnel of Table 2, both without its fairness limit and with it."""
    parts = []
    for name, number in product(datasets, range(1, processes + 1)):
        funnel = Semisynthetic(name, number, seed)
        fits = experiment(funnel, tolerances=[1.0, funnel.logged_gap()], seed=seed)
        parts.append(fits.assign(dataset=name))
    return pd.concat(parts, ignore_index=True)


def run(
    funnel: SimulatedFunnel,
    methods: Sequence[str],
    sizes: Sequence[int],
    trials: int | Iterable[int],
    *,
    solver: str = "native",
    tie_breaks: Sequence[str] = (TIGHTEST,),
    time_limit: float | None = None,
    scip_limits: Mapping[str, int] = NODE_LIMIT,
    strengthen: bool = True,
    check_in_fusion: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Compare the named methods under each tie-break. The `settings` are those of `compare`."""
    for name in methods:
        check_choice("method", name, METHODS)
    keywords = {
        "solver": solver,
        "time_limit": time_limit,
        "scip_limits": scip_limits,
        "strengthen": strengthen,
        "check_in_fusion": check_in_fusion,
    }
    variants = {f"{name} ({ties})": (name, ties) for name, ties in product(methods, tie_breaks)}
    functions = {
        label: partial(METHODS[name], ties=ties, **keywords)
        for label, (name, ties) in variants.items()
    }
    fits = compare_quietly(funnel, functions, sizes, trials, **settings)
    return fits.assign(
        method=[variants[label][0] for label in fits.method],
        solver=solver,
        ties=[variants[label][1] if solver == "native" else None for label in fits.method],
        timed_out=fits.stopped & (fits.seconds >= (math.inf if time_limit is None else time_limit)),
    )


def run_many(
    methods: Sequence[str],
    sizes: Sequence[int],
    logs: int,
    funnel: SimulatedFunnel = _PAPERS_FUNNEL,
    **settings: Any,
) -> pd.DataFrame:
    """Solve many synthetic logs natively, and check only the first few in the Fusion model."""
    parts = [run(funnel, methods, sizes, min(logs, _CHECKED_LOGS), **settings)]
    if unchecked := range(_CHECKED_LOGS, logs):
        parts.append(run(funnel, methods, sizes, unchecked, check_in_fusion=False, **settings))
    return pd.concat(parts, ignore_index=True)
