"""Charts of results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._style import BLUE, GREY, RED, Figure, draw_means, legend_below, look_of, stacked, styled
from ...summaries import plot_frontier, summarise
from ..claims import TITLES
from ..interpretations import CHOICES, OURS
from .tables import heading

_EXISTING = {"color": RED, "marker": "*", "markersize": 12, "linestyle": "none", "zorder": 5}


def look(method: str, published: bool = False) -> dict[str, Any]:
    """Give the look of a method or of the existing policy. A published one is hollow."""
    ours = look_of(method) | (_EXISTING if method == "Existing policy" else {})
    theirs = {"label": f"{method}, published", "markerfacecolor": "white", "linewidth": 0.9}
    return {"linestyle": ":"} | ours | theirs if published else ours


@styled
def lines(
    fits: pd.DataFrame,
    x: str,
    figures: list[str],
    level: tuple[float, str] | None = None,
    published: pd.DataFrame | None = None,
    **labels: str,
) -> Figure:
    """Draw each method's means against `x`, in a panel for each figure, and dash one `level`."""
    figure, axes = stacked(len(figures), 1.3 + 2.2 * len(figures), squeeze=False)
    means = summarise(fits, ["method", x], figures=figures).reset_index(x)
    for ax, y in zip(axes[:, 0], figures, strict=True):
        draw_means(ax, means, x, y, along=x)
        for method, rows in [] if published is None else published.groupby("method"):
            ax.plot(rows[x], rows[y], **look(str(method), published=True))
        ax.set(xlabel=labels.get(x, heading(x)), ylabel=labels.get(y, heading(y)))
        if x == "n":
            ticks = [n for n in (100, 300, 1000, 3000, 10_000) if fits.n.min() <= n <= fits.n.max()]
            ax.set(xscale="log", xlabel="Applicants in the log")
            ax.minorticks_off()
            ax.set_xticks(ticks or fits.n.unique(), [f"{n:,}" for n in ticks or fits.n.unique()])
    if level:
        axes[0, 0].axhline(level[0], color=GREY, linestyle="--", linewidth=1, label=level[1])
    return legend_below(figure, 2)


@styled
def frontiers(
    fits: pd.DataFrame, points: Mapping[tuple[str, bool], Mapping[str, float]] | None = None
) -> Figure:
    """Draw `plot_frontier` for each `case`, with any `points` by their name and if published."""
    cases = fits.groupby("case", sort=False)
    figure, axes = stacked(len(cases), 1.3 + 2.2 * len(cases), squeeze=False)
    for ax, (case, rows) in zip(axes[:, 0], cases, strict=True):
        for key, point in (points or {}).items():
            ax.plot(point["gap"], point["precision"], **look(*key) | {"linestyle": "none"})
        plot_frontier(rows, ax).set_title(case)
        ax.get_legend().remove()
    return legend_below(figure, 2)


@styled
def leads(table: pd.DataFrame) -> Figure:
    """Draw each method's lead in each case, by which the table is indexed, with its error."""
    cases = table.index.unique("case")
    figure, ax = stacked(1, 1.4 + 0.36 * len(cases))
    for place, (method, rows) in enumerate(table.groupby("method", sort=False)):
        heights = cases.get_indexer(rows.index.get_level_values("case")) + 0.3 * place - 0.15
        style = look(str(method)) | {"linestyle": "none"}
        ax.errorbar(rows.lead, heights, xerr=rows.lead_se, **style | {"label": None})
        ax.plot([], [], **style)
    ax.axvline(0, color=GREY, linewidth=1, zorder=0)
    ax.set_yticks(range(len(cases)), cases.str.replace(", N", "\nN"))
    ax.set(xlabel="Lead in precision at the same gap", ylim=(len(cases) - 0.5, -0.5))
    return legend_below(figure, 2)


@styled
def lead_against_cost(points: pd.DataFrame) -> Figure:
    """Draw each case's `lead` against its `cost`, with a look for each `kind`."""
    figure, ax = stacked(1, 3.9)
    for place, (kind, rows) in enumerate(points.groupby("kind")):
        ax.plot(rows.cost, rows.lead, **look_of(kind, place) | {"linestyle": "none"})
    ax.axhline(0, color=GREY, linewidth=1, zorder=0)
    ax.set(xlabel="Precision that the turned score loses on the log", ylabel="Lead")
    return legend_below(figure, 2)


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
                **look("Existing policy", theirs) | {"markersize": 11},
            )
            style = look("IPW", theirs) | {
                "linestyle": "none",
                "label": "fair, published" if theirs else "fair",
            }
            ax.plot(gap.fair, precision.fair, **style)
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
    axes[-1, 0].set(xlabel="Gap on new applicants", xlim=(0, None))
    return legend_below(figure, 2)


@styled
def solver_times(results: pd.DataFrame) -> Figure:
    """Seconds for a whole fit. A hollow marker is a peer that was stopped by the time limit."""
    figure, ax = stacked(1, 3.9)
    names = list(results.instance.unique())
    for number, (solver, rows) in enumerate(results.groupby("solver", sort=False)):
        style, done = look_of(solver, number) | {"linestyle": "none"}, ~rows.stopped
        place = rows.instance.map(names.index) + {"HiGHS": -0.13, "SCIP": 0.13}.get(solver, 0)
        ax.plot(rows.seconds[done], place[done], **style)
        if not done.all():
            ax.plot(
                rows.seconds[~done],
                place[~done],
                **style | {"markerfacecolor": "white", "label": f"{solver}, stopped"},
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
