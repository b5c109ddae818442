"""The program beside the baselines, in experiments whose results `make bench` stores."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from ..funnels import SimulatedFunnel
from ..methods import METHODS
from ..synthetic import BiasedScreening
from . import repairs
from .experiments import compare_quietly, on_real_data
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
    experiment = partial(_compare, sizes=real_sizes, trials=real_trials, scheduler=scheduler)
    fits = on_real_data(experiment, datasets, processes, seed)
    fits["limited"] = fits.tolerance < 1
    return means_and_changes(fits, ["dataset", "n", "limited"], "revised")


def _compare(
    funnel: SimulatedFunnel, sizes: Sequence[int], trials: int, **settings: Any
) -> pd.DataFrame:
    # The chapter on the revised program checks both programs' rules in the Fusion model.
    programs = {name: partial(METHODS[name], check_in_fusion=False) for name in PROGRAMS}
    methods = {**programs, **{name: METHODS[name] for name in BASELINES}}
    return compare_quietly(funnel, methods, sizes, trials, **settings)
