"""The study of the repairs that is too long for its chapter. `make bench` stores it."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import pandas as pd

from ..datasets import Semisynthetic
from .experiments import run

METHODS = ["IPW", "IPW, stagewise", "IPW, repaired"]


def repairs_on_real_data(
    datasets: Sequence[str],
    processes: int,
    real_trials: int,
    real_size: int,
    seed: int,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Table 2's trials under each method, with the change from the printed one on the same logs."""
    parts = []
    for name, number in product(datasets, range(1, processes + 1)):
        funnel = Semisynthetic(name, number, seed)
        settings: dict[str, Any] = {
            "tolerances": [1.0, funnel.logged_gap()],
            "seed": seed,
            "scheduler": scheduler,
        }
        parts.append(
            run(funnel, METHODS, [real_size], real_trials, **settings).assign(dataset=name)
        )
    fits, keys = pd.concat(parts, ignore_index=True), ["dataset", "funnel", "trial"]
    figures = ["precision", "gap", "violation_any"]
    # The two models of a log are not independent, so each log counts once, by their mean.
    logs = fits.groupby(["method", *keys], sort=False)[figures].mean()
    changes = (logs - logs.loc["IPW"]).reorder_levels(logs.index.names)
    by = ["dataset", "method"]
    columns = [
        logs.groupby(by).mean(),
        changes.groupby(by).mean().add_suffix("_change"),
        changes.groupby(by).sem().add_suffix("_change_se"),
        fits.groupby(by).no_policy.sum(),
        fits.groupby(by).precision.first().rename("first_log"),  # which the tests recompute
    ]
    order = pd.MultiIndex.from_product([datasets, METHODS], names=by)
    return pd.concat(columns, axis=1).reindex(order).reset_index()
