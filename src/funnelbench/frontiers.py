"""How much more precise one method is than its rivals, at the gap that it really has."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_RESAMPLES = 200


def precision_at(gap: float, gaps: np.ndarray, precisions: np.ndarray) -> float:
    """Read the points' upper hull at this gap. It is flat beyond its ends."""
    if np.isnan(gap) or np.isnan(gaps).all():  # as when a method refused every log
        return np.nan
    within = gaps <= max(gap, np.nanmin(gaps))
    beyond = ~within & np.isfinite(gaps)
    slopes = (precisions[beyond, None] - precisions[within]) / (gaps[beyond, None] - gaps[within])
    steps = np.maximum(0, gap - gaps[within])
    return float((precisions[within] + slopes.max(axis=0, initial=0) * steps).max())


def lead(fits: pd.DataFrame, method: str, tolerance: float, rivals: Sequence[str]) -> pd.Series:
    """Give the method's lead over its rivals' joint frontier, and the lead's standard error.

    That comes from resampling the funnels, or the logs if there is only one funnel.
    """
    unit = "funnel" if fits.funnel.nunique() > 1 else "trial"
    groups = fits.groupby([unit, "method", "tolerance"])[["gap", "precision"]]
    sums, counts = (table.unstack([1, 2], fill_value=0) for table in (groups.sum(), groups.count()))
    units, points = len(sums), sums["gap"].columns
    ours, theirs = points.get_loc((method, tolerance)), points.isin(rivals, level="method")
    draws = np.random.default_rng(0).multinomial(units, np.full(units, 1 / units), _RESAMPLES)
    draws = np.vstack([np.ones(units), draws])
    means = (draws @ sums.astype(float)) / (draws @ counts)
    leads = pd.Series(
        precisions[ours] - precision_at(gaps[ours], gaps[theirs], precisions[theirs])
        for gaps, precisions in zip(
            means["gap"].to_numpy(), means["precision"].to_numpy(), strict=True
        )
    )
    return pd.Series({"lead": leads[0], "lead_se": leads[1:].std()})
