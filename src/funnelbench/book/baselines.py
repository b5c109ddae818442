"""The program beside the baselines, in experiments whose results `make bench` stores."""

import warnings
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ipwmfs.checks import DataWarning

from ..datasets import Semisynthetic
from ..funnels import SimulatedFunnel
from ..methods import METHODS
from ..synthetic import BiasedScreening
from ..trials import compare
from . import repairs
from .paired import means_and_changes

OPPOSED = "Opposite biases"
FUNNELS = repairs.FUNNELS | {OPPOSED: BiasedScreening(second_bias=-1)}
PROGRAMS, BASELINES = ["IPW", "revised"], ["one mark", "logistic", "logistic, turned"]


def baselines_on_synthetic(
    sizes: Sequence[int],
    logs: int,
    tolerance: float,
    test_size: int,
    seed: int,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Give each method's means on each synthetic funnel, and its change from the revised one."""
    settings: dict[str, Any] = {"test_size": test_size, "seed": seed, "scheduler": scheduler}
    parts = [
        _compare(funnel, sizes, logs, tolerances=[tolerance], **settings).assign(funnel=name)
        for name, funnel in FUNNELS.items()
    ]
    return means_and_changes(pd.concat(parts, ignore_index=True), ["funnel", "n"], "revised")


def baselines_on_real_data(
    datasets: Sequence[str],
    processes: int,
    real_trials: int,
    real_sizes: Sequence[int],
    seed: int,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Do the same on the funnels of Table 2, both without its fairness limit and with it."""
    parts = []
    for name, number in product(datasets, range(1, processes + 1)):
        funnel = Semisynthetic(name, number, seed)
        settings: dict[str, Any] = {"seed": seed, "scheduler": scheduler}
        tolerances = [1.0, funnel.logged_gap()]
        fits = _compare(funnel, real_sizes, real_trials, tolerances=tolerances, **settings)
        parts.append(fits.assign(dataset=name, limited=np.less(fits.tolerance, 1)))
    fits = pd.concat(parts, ignore_index=True)
    return means_and_changes(fits, ["dataset", "n", "limited"], "revised")


def _compare(
    funnel: SimulatedFunnel, sizes: Sequence[int], trials: int, **settings: Any
) -> pd.DataFrame:
    # The chapter on the revised program checks both programs' rules in the Fusion model.
    methods = {name: partial(METHODS[name], check_in_fusion=False) for name in PROGRAMS}
    methods |= {name: partial(METHODS[name]) for name in BASELINES}
    # The chapter on the real data sets discusses the funnels that select nearly everyone.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return compare(funnel, methods, sizes, trials, **settings)
