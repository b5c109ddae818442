"""Pictures of what the printed program gets wrong."""

import numpy as np
import pandas as pd

from ..._style import BLUE, GREY, INK, ORANGE, RED, Figure, legend_below, stacked, styled
from .charts import look_of


@styled
def on_the_boundary(log: pd.DataFrame, counted: np.ndarray) -> Figure:
    """Applicants stacked over their mark, with a ring on each whom a solver counts as selected."""
    figure, ax = stacked(1, 3.0)
    height = log.groupby("x").cumcount()
    ax.axvspan(1, 2.5, color="#E3F1FA", label="score above 0")
    ax.axvline(1, color=INK, linewidth=1, zorder=1)
    for y, colour, marker, label in (1, BLUE, "o", "qualified"), (0, ORANGE, "X", "not qualified"):
        ax.scatter(log.x[log.y == y], height[log.y == y], 90, colour, marker=marker, label=label)
    ring = {"facecolors": "none", "edgecolors": RED, "label": "counted as selected"}
    ax.scatter(log.x[counted], height[counted], 330, **ring)
    ax.set(xlabel="Mark, x", xticks=[0, 1, 2], yticks=[], xlim=(-0.5, 2.5), ylim=(-0.7, 5.7))
    ax.spines.left.set_visible(False)
    return legend_below(figure, 2)


@styled
def misread_rates(estimates: pd.DataFrame, cap: float, needed: float) -> Figure:
    """The printed estimate of each first rule's rate, indexed by its true rate."""
    figure, ax = stacked(1, 3.8)
    ax.fill_between([needed, 1], 0, cap, color="#EEEEEE", label="seems allowed")
    ax.plot([0, 1], [0, 1], "--", color=GREY, linewidth=1, label="a true estimate")
    for name, colour in zip(estimates, (BLUE, ORANGE), strict=True):
        ax.plot(estimates[name], color=colour, linewidth=2, label=name)
    ax.set(xlabel="True rate of the first rule", ylabel="Its rate under the printed weights")
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return legend_below(figure, 2)


@styled
def precision_by_cap(results: pd.DataFrame, lottery: float) -> Figure:
    figure, ax = stacked(1, 3.6)
    for method, rows in results.groupby("method", sort=False):
        precision = rows.groupby("cap").unadjusted_precision
        ax.errorbar(precision.mean().index, precision.mean(), precision.sem(), **look_of(method))
    ax.axhline(lottery, color=GREY, linestyle="--", linewidth=1, label="a lottery")
    ax.set(xlabel="Cap on the first stage's rate", ylabel="Precision on new applicants")
    ax.set_ylim(-0.03, 1.03)
    return legend_below(figure, 2)


@styled
def total_weights(totals: pd.Series) -> Figure:
    """Each log's total weight as a multiple of N. The last bar takes all that are larger."""
    figure, ax = stacked(1, 3.0)
    ax.hist(totals.clip(upper=1.99), np.linspace(0, 2, 41), color=BLUE)
    ax.axvline(1, color=INK, linewidth=1)
    ax.set(xlabel="The completers' total weight, divided by N", ylabel="Logs")
    return figure
