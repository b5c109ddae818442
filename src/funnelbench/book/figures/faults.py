"""Pictures of what the printed program gets wrong."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ..._style import BLUE, GREY, INK, ORANGE, RED, Figure, legend_below, stacked, styled

_RING = {"facecolors": "none", "edgecolors": RED}


def _by_outcome(ax: Any, across: pd.Series, up: pd.Series, outcome: pd.Series, area: int) -> None:
    for y, colour, marker, label in (1, BLUE, "o", "qualified"), (0, ORANGE, "X", "not qualified"):
        rows = outcome == y
        ax.scatter(across[rows], up[rows], area, colour, marker=marker, linewidths=0, label=label)


@styled
def on_the_boundary(log: pd.DataFrame, counted: np.ndarray) -> Figure:
    """Applicants stacked over their mark, with a ring on each whom a solver counts as selected."""
    figure, ax = stacked(1, 3.0)
    height = log.groupby("x").cumcount()
    ax.axvspan(1, 2.5, color="#E3F1FA", label="score above 0")
    ax.axvline(1, color=INK, linewidth=1, zorder=1)
    _by_outcome(ax, log.x, height, log.y, 90)
    ax.scatter(log.x[counted], height[counted], 330, **_RING, label="counted as selected")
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
def forbidden_rule(completers: pd.DataFrame, first: float, second: float) -> Figure:
    """Draw a threshold on each mark, and ring those who pass the second but not the first."""
    figure, ax = stacked(1, 4.4)
    _by_outcome(ax, completers.x1, completers.x2, completers.y, 16)
    ax.axvline(first, color=INK, linestyle="--", linewidth=1, label="first rule")
    ax.axhline(second, color=INK, linewidth=1, label="second rule")
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    ax.fill_between([first, right], second, top, color="#E3F1FA", zorder=0, label="selected")
    ringed = completers[(completers.x1 <= first) & (completers.x2 > second)]
    ax.scatter(ringed.x1, ringed.x2, 220, **_RING, label="breaks the nesting")
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set(xlabel="First mark, which is biased", ylabel="Second mark, which is fair")
    return legend_below(figure, 3)


@styled
def loss_map(losses: pd.Series, marked: Collection[tuple[Any, ...]]) -> Figure:
    """Shade a loss for each funnel, noise and tolerance, and frame the `marked` cells."""
    funnels = losses.index.unique(0)
    figure, axes = stacked(len(funnels), 0.4 + 2.3 * len(funnels), squeeze=False)
    for ax, funnel in zip(axes[:, 0], funnels, strict=True):
        grid = losses[funnel].unstack()
        ax.imshow(grid, cmap="Oranges", vmin=0, vmax=1.4, aspect="auto", origin="lower")
        for (row, column), loss in np.ndenumerate(grid):
            is_marked = (funnel, grid.index[row], grid.columns[column]) in marked
            frame = {"fill": False, "edgecolor": INK} if is_marked else None
            ax.text(column, row, f"{loss:z.2f}", ha="center", va="center", bbox=frame)
        ax.set_xticks(range(grid.shape[1]), [f"{eta:g}" for eta in grid.columns])
        ax.set_yticks(range(grid.shape[0]), [f"{noise:g}" for noise in grid.index])
        ax.set(title=funnel, xlabel="Tolerance, η", ylabel="Noise of the second mark")
    return figure


@styled
def total_weights(totals: pd.Series) -> Figure:
    """Each log's total weight as a multiple of N. The last bar takes all that are larger."""
    figure, ax = stacked(1, 3.0)
    ax.hist(totals.clip(upper=1.99), np.linspace(0, 2, 41), color=BLUE)
    ax.axvline(1, color=INK, linewidth=1)
    ax.set(xlabel="The completers' total weight, divided by N", ylabel="Logs")
    return figure
