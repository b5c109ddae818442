"""Figures of a user's own log."""

import numpy as np
import pandas as pd

from .style import BLUE, INK, LIGHT, ORANGE, Figure, legend_below, literal, panels, styled

_MOST_FEATURES = 8


@styled
def diagnostics_figure(overlaps: pd.DataFrame, balances: pd.DataFrame) -> Figure:
    stages = overlaps.index.unique("stage")
    figure, rows = panels(len(stages), 2, 0.5 + 2.1 * len(stages), squeeze=False)
    for stage, (left, right) in zip(stages, rows, strict=True):
        overlap, bins = overlaps.loc[stage], np.linspace(0, 1, 26)
        left.hist(overlap.propensity[~overlap.passed], bins, color=LIGHT, label="rejected")
        left.hist(
            overlap.propensity[overlap.passed], bins, color=INK, histtype="step", label="passed"
        )
        left.set(title=f"Stage {stage}: overlap", xlabel="Chance of passing", ylabel="Applicants")
        balance = (
            balances.loc[stage].sort_values("before", key=abs, kind="stable").tail(_MOST_FEATURES)
        )
        places = range(len(balance))
        right.axvspan(-0.1, 0.1, color="#EEEEEE")
        right.plot(balance.before, places, "o", color=ORANGE, label="before weighting")
        right.plot(balance.after, places, "D", color=BLUE, markersize=4.5, label="after weighting")
        right.set_yticks(places, [literal(name) for name in balance.index])
        right.set(
            title=f"Stage {stage}: balance", xlabel="Passed minus reached, in SDs", ymargin=0.12
        )
    return legend_below(figure)
