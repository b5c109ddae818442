"""The existing policies of our funnels, beside those of the paper's Table 2."""

import numpy as np
import pandas as pd

from .. import published
from .verdicts import Result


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
