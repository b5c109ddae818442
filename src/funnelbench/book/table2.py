"""Trials on the real data sets, summed up as the paper's Table 2 and its comparisons."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import published
from ..datasets import Semisynthetic
from .verdicts import Result


def summarise(
    unlimited: pd.DataFrame, fair: pd.DataFrame, funnels: Sequence[Semisynthetic]
) -> pd.DataFrame:
    """The trials without and with a fairness limit, in the layout of `published.table2`."""
    rows = {}
    for funnel in funnels:
        for metric, logged in zip(("precision", "gap"), funnel.logged, strict=True):
            row = {"logged": logged}
            for model, trials in {"no_fair": unlimited, "fair": fair}.items():
                values = trials[metric][trials.funnel == funnel.name]
                row |= {model: values.mean(), f"{model}_sd": values.std()}
            rows[funnel.dataset_name, funnel.number, metric] = row
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.rename_axis(["dataset", "funnel", "metric"])


def furthest_existing_figure(ours: pd.DataFrame) -> tuple[str, float, Result]:
    """Of the existing policies' mean figures, the one most standard errors from the published.

    The paper's funnels are other random splits than ours, so both means have an error.
    """
    mine, theirs = (
        table.logged.groupby(["dataset", "metric"]).agg(["mean", "sem"]).fillna(0)
        for table in (ours, published.table2())
    )
    theirs = theirs.reindex(mine.index)
    deviation = np.hypot(mine["sem"], theirs["sem"])
    key = ((mine["mean"] - theirs["mean"]).abs() / deviation).idxmax()
    name = f"{'precision' if key[1] == 'precision' else 'gap'} on {key[0]}"
    result = Result.normal(mine["mean"][key], mine["sem"][key], deviation[key])
    return name, theirs["mean"][key], result._replace(low=max(0.0, result.low))
