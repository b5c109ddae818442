"""Charts of results. Each method has one colour and one marker throughout the book."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps

from ..._messages import counted
from ..._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Figure,
    legend_below,
    stacked,
    styled,
)
from ...funnels import seed_from
from ..claims import TITLES
from ..interpretations import CHOICES, OURS

_LOOKS = {
    "Existing policy": (RED, "*"),
    "IPW": (BLUE, "o"),
    "IPW, stagewise": (SKY, "v"),
    "revised, with nesting": (PURPLE, "D"),
    "revised": (GREEN, "^"),
    "one mark": (ORANGE, "s"),
    "logistic": (GREY, "X"),
    "logistic, turned": (INK, "P"),
    "IPW, selects most": (SKY, "v"),
    "No-IPW": (ORANGE, "s"),
    "Stable": (GREEN, "D"),
    "scorecard": (GREY, "o"),
    "scorecard with directions": (GREEN, "D"),
    "Fairlearn": (PURPLE, "P"),
    "native": (BLUE, "o"),
    "HiGHS": (GREY, "s"),
    "SCIP": (INK, "^"),
    "MOSEK": (PURPLE, "P"),
}
_AXES = {
    "precision": "Precision",
    "gap": "Equal-opportunity gap",
    "violation_any": "Share that violate a rate",
}


def look_of(method: str, published: bool = False) -> dict[str, Any]:
    """Give a method's colour and marker. A name that the book does not use picks its own."""
    code = seed_from(method)
    other = colormaps["Dark2"](code % 8), "<>Xph"[code // 8 % 5]
    colour, marker = _LOOKS.get(method, other)
    look = {"color": colour, "marker": marker, "label": method, "linewidth": 1.3}
    if method == "Existing policy":
        look |= {"markersize": 14, "linestyle": "none", "zorder": 5}
    if published:
        look |= {"label": f"{method}, published", "markerfacecolor": "white", "linewidth": 0.9}
        look.setdefault("linestyle", ":")
    return look


def sizes_axis(ax: Any, sizes: pd.Series) -> None:
    """Make the x axis a logarithmic one of the log's size."""
    ax.set(xscale="log", xlabel="Applicants in the log")
    ax.minorticks_off()
    ticks = [
        n for n in (30, 100, 300, 1000, 3000, 10_000, 30_000) if sizes.min() <= n <= sizes.max()
    ] or sorted(set(sizes))
    ax.set_xticks(ticks, [f"{n:,}" for n in ticks])


@styled
def by_size(
    results: pd.DataFrame,
    figures: list[str],
    published: pd.DataFrame | None = None,
    optimum: float | None = None,
) -> Figure:
    """Means against the size of the log, with bars of one standard error."""
    figure, axes = stacked(len(figures), 1.2 + 2.3 * len(figures), squeeze=False)
    for ax, name in zip(axes[:, 0], figures, strict=True):
        for method, rows in results.groupby("method", sort=False):
            means = rows.groupby("n")[name].agg(["mean", "sem"])
            ax.errorbar(means.index, means["mean"], means["sem"], **look_of(method))
            if published is not None and method in set(published.method):
                theirs = published[published.method == method]
                ax.plot(theirs.n, theirs[name], **look_of(method, published=True))
        ax.set_ylabel(_AXES[name])
        sizes_axis(ax, results.n)
    if optimum is not None:
        axes[0, 0].axhline(optimum, color=GREY, linestyle="--", label="the problem's own optimum")
    return legend_below(figure, 2)


@styled
def pareto(
    few: pd.DataFrame,
    many: pd.DataFrame,
    quoted: float,
    existing: tuple[float, float],
    published: Mapping[str, Mapping],
) -> Figure:
    """Draw the paper's Figure 3 from few logs and from many, and the two points of its text.

    Each point is a tolerance, with its standard errors. IPW's `quoted` one is ringed.
    """
    figure, ax = stacked(1, 4.8)
    for fits, alpha in (few, 0.35), (many, 1.0):
        for method, rows in fits.groupby("method", sort=False):
            each = rows.groupby("tolerance")[["gap", "precision"]]
            mean, error = each.mean(), each.sem()
            look = look_of(method) | {"linestyle": "none", "elinewidth": 0.7, "markersize": 4}
            look |= {"alpha": alpha, "label": f"{method}, {counted(rows.trial.nunique(), 'log')}"}
            ax.errorbar(mean.gap, mean.precision, error.precision, error.gap, **look)
            if method == "IPW":
                ring = {"facecolors": "none", "edgecolors": INK, "label": f"IPW at η = {quoted:g}"}
                ax.scatter(*mean.loc[quoted], 110, zorder=4, **ring)
    ax.plot(*existing, **look_of("Existing policy"))
    for name, point in published.items():
        look = look_of(name, published=True) | {"linestyle": "none"}
        ax.plot(point["gap"], point["precision"], **look)
    ax.set(xlabel=_AXES["gap"], ylabel="Precision on new applicants", xlim=(0, None))
    return legend_below(figure, 2)


@styled
def frontier(means: pd.DataFrame) -> Figure:
    """Precision against the gap, one point per tolerance, with bars of one standard error."""
    figure, ax = stacked(1, 3.6)
    for method, rows in means.groupby("method", sort=False):
        bars = {"yerr": rows.precision_se, "xerr": rows.gap_se, "elinewidth": 0.6}
        ax.errorbar(rows.gap, rows.precision, **bars, **look_of(method))
    ax.set(xlabel=_AXES["gap"], ylabel="Precision on new applicants", xlim=(0, None))
    return legend_below(figure, 2)


@styled
def gap_by_tolerance(results: pd.DataFrame, names: Mapping[str, str], floor: float) -> Figure:
    """The gap that each named method leaves on new applicants, with one standard error."""
    figure, ax = stacked(1, 4.4)
    largest = results.tolerance.max()
    for place, (method, name) in enumerate(names.items()):
        gaps = results[results.method == method].groupby("tolerance").gap
        nudge = 0.012 * largest * (place - (len(names) - 1) / 2)  # so that the bars stand apart
        look = look_of(method) | {"label": name}
        ax.errorbar(gaps.mean().index + nudge, gaps.mean(), gaps.sem(), **look)
    ax.axhline(floor, color=INK, linestyle="--", linewidth=1, label="what sampling error leaves")
    ax.fill([0, largest, largest], [0, 0, largest], color="#EEEEEE", zorder=0)
    ax.text(0.72 * largest, 0.2 * largest, "within the tolerance", color=GREY, ha="center")
    ax.set(xlabel="Tolerance: the largest gap asked for", xlim=(0, 1.04 * largest), ylim=(0, None))
    ax.set_ylabel("Gap on new applicants")
    return legend_below(figure, 1)


@styled
def fairness_arrows(ours: pd.DataFrame, published: pd.DataFrame) -> Figure:
    """For each funnel of Table 2, an arrow from the model without a fairness limit to the fair."""
    names = list(ours.index.unique("dataset"))
    figure, axes = stacked(len(names), 1 + 2.1 * len(names), squeeze=False, sharex=True)
    for ax, name in zip(axes[:, 0], names, strict=True):
        for table, theirs in ((ours, False), (published, True)):
            if name not in table.index.unique("dataset"):
                continue
            means = table.loc[name]
            gap, precision = (means.xs(metric, level="metric") for metric in ("gap", "precision"))
            ax.plot(
                gap.logged,
                precision.logged,
                **look_of("Existing policy", theirs) | {"markersize": 11},
            )
            look = look_of("IPW", theirs) | {
                "linestyle": "none",
                "label": "fair, published" if theirs else "fair",
            }
            ax.plot(gap.fair, precision.fair, **look)
            tails = np.array([[gap.no_fair, gap.fair], [precision.no_fair, precision.fair]])
            ax.plot(
                *tails,
                color=BLUE,
                linestyle=":" if theirs else "-",
                linewidth=1,
                zorder=0,
                label="from no limit, published" if theirs else "from no limit",
            )
        ax.set(title=name, ylabel="Precision", ymargin=0.12)
    axes[-1, 0].set(xlabel=_AXES["gap"], xlim=(0, None))
    return legend_below(figure, 2)


@styled
def solver_times(results: pd.DataFrame) -> Figure:
    """Seconds for a whole fit. A hollow marker is a peer that was stopped by the time limit."""
    figure, ax = stacked(1, 3.9)
    names = list(results.instance.unique())
    for solver, rows in results.groupby("solver", sort=False):
        look, done = look_of(solver) | {"linestyle": "none"}, ~rows.stopped
        place = rows.instance.map(names.index) + {"HiGHS": -0.13, "SCIP": 0.13}.get(solver, 0)
        ax.plot(rows.seconds[done], place[done], **look)
        if not done.all():
            ax.plot(
                rows.seconds[~done],
                place[~done],
                **look | {"markerfacecolor": "white", "label": f"{solver}, stopped"},
            )
    ax.set_yticks(range(len(names)), names)
    ax.set(xscale="log", xlabel="Seconds for a whole fit")
    ax.invert_yaxis()
    ax.grid(axis="x", color="#EEEEEE")
    return legend_below(figure, 2)


@styled
def one_choice_at_a_time(results: pd.DataFrame, published: Mapping[str, float]) -> Figure:
    """A panel for each result, with a bar for each choice that is changed from the book's."""
    changed = {"the book's choices": OURS} | {
        f"{question}: {answer}": OURS._replace(**{question: answer})
        for question, answers in CHOICES.items()
        for answer in answers[1:]
    }
    figure, axes = stacked(results.shape[1], 0.6 + 1.6 * results.shape[1], sharey=True)
    for ax, name in zip(axes.flat, results, strict=False):
        by_interpretation = results[name].to_dict()
        ours = by_interpretation[OURS]
        means = np.array([by_interpretation[each].mean for each in changed.values()])
        ax.axvspan(ours.low, ours.high, color="#E3F1FA", label="99% of our experiments")
        ax.hlines(range(len(means)), ours.mean, means, BLUE, linewidth=2)
        ax.plot(means, range(len(means)), "o", color=BLUE, label="our mean")
        ax.axvline(published[name], color=RED, linewidth=1.4, label="published")
        ax.set_title(TITLES[name], size=9.5)
        ax.locator_params("x", nbins=4)
    axes[0].set_yticks(range(len(changed)), list(changed))
    axes[0].set_ylim(len(changed) - 0.4, -0.6)
    return legend_below(figure, 2)
