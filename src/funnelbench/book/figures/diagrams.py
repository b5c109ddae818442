"""Pictures that explain an idea."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps

from ipwmfs.rules import Rule, Rules

from ..._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LIGHT,
    ORANGE,
    SKY,
    Figure,
    legend_below,
    stacked,
    styled,
)


@styled
def who_is_seen(everyone: pd.DataFrame) -> Figure:
    """The same dots at each step of the funnel, best first mark at the top."""
    applicants = everyone.sort_values("x1", ascending=False)
    down, across = np.divmod(np.arange(len(applicants)), 20)
    steps = {
        "apply": (applicants.s1 >= 0, "their first mark"),
        "pass stage 1": (applicants.s1 == 1, "their second mark"),
        "pass stage 2": (applicants.s2 == 1, "how they turn out"),
    }
    figure, axes = stacked(3, 5.2)
    for number, (ax, (title, (seen, learned))) in enumerate(zip(axes, steps.items(), strict=True)):
        kinds = [(~seen, "o", "white", LIGHT, "rejected")]
        if number < 2:
            kinds += [(seen, "o", GREY, GREY, "still in the running")]
        else:
            kinds += [(seen & (applicants.y == 1), "o", BLUE, BLUE, "did well")]
            kinds += [(seen & (applicants.y == 0), "X", ORANGE, ORANGE, "did not")]
        for rows, marker, face, edge, label in kinds:
            ax.scatter(
                across[rows], -down[rows], 75, face, marker=marker, edgecolors=edge, label=label
            )
        ax.set(
            title=f"{seen.sum()} {title}: we see {learned}",
            ymargin=0.15,
            xticks=[],
            yticks=[],
            aspect="equal",
            frame_on=False,
        )
    return legend_below(figure, 2)


def _draw_log(ax: Any, log: pd.DataFrame, weight: pd.Series) -> None:
    """Those who reached stage 2. The area of a completer's mark is their weight."""
    ax.plot("x1", "x2", ".", color=GREY, data=log[log.s2 == 0], label="outcome unknown")
    for y, colour, marker, label in (1, BLUE, "o", "qualified"), (0, ORANGE, "X", "not qualified"):
        rows = log[log.y == y]
        look = {"marker": marker, "alpha": 0.85, "linewidths": 0, "label": label, "zorder": 3}
        ax.scatter(rows.x1, rows.x2, 18 * weight[rows.index], colour, **look)
    ax.set(xlabel="First mark, x1", ylabel="Second mark, x2")


def _grid(log: pd.DataFrame) -> tuple[np.ndarray, ...]:
    return np.meshgrid(
        *(np.linspace(log[x].min() - 0.5, log[x].max() + 0.5, 300) for x in ("x1", "x2"))
    )


def _scores(rule: Rule, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
    return rule.weights.get("x1", 0) * x1 + rule.weights.get("x2", 0) * x2 + rule.offset


@styled
def rules_over_applicants(log: pd.DataFrame, policies: dict[str, Rules | None]) -> Figure:
    """One log under each policy's two rules."""
    figure, axes = stacked(len(policies), 0.8 + 2.7 * len(policies), squeeze=False)
    x1, x2 = _grid(log)
    for ax, (name, policy) in zip(axes[:, 0], policies.items(), strict=True):
        ax.set_title(name if policy else f"{name}: no policy")
        _draw_log(ax, log, pd.Series(1, log.index))
        if policy is None:
            continue
        first, second = (_scores(rule, x1, x2) for rule in policy.stages)
        ax.contourf(x1, x2, np.minimum(first, second), [0, np.inf], colors=["#E3F1FA"], zorder=0)
        for score, style, label in ((first, "--", "rule 1"), (second, "-", "rule 2")):
            ax.contour(x1, x2, score, [0], colors=INK, linestyles=style, linewidths=1.1)
            ax.plot([], [], style, color=INK, label=label)
    return legend_below(figure, 3)


@styled
def tied_optima(log: pd.DataFrame, weight: pd.Series, optima: pd.DataFrame) -> Figure:
    """Each optimum's second rule on the log, and in its colour how it does on new applicants."""
    figure, (top, bottom) = stacked(2, 6.8, height_ratios=[3, 2])
    _draw_log(top, log, weight)
    view = {"xlim": top.get_xlim(), "ylim": top.get_ylim()}
    colours = colormaps["viridis"](0.9 * optima.gap.rank(pct=True))
    for policy, colour in zip(optima.policy, colours, strict=True):
        weights, offset = policy.stages[-1]
        normal = np.array([weights.get("x1", 0), weights.get("x2", 0)])
        foot = -offset * normal / (normal @ normal)
        top.axline(tuple(foot), tuple(foot + normal[::-1] * [-1, 1]), color=colour, linewidth=0.9)
    top.set(title="On the log, every line is optimal", **view)
    top.legend(loc="upper left", frameon=True, framealpha=0.9, edgecolor="none")
    bottom.scatter(optima.gap, optima.precision, 24, colours)
    bottom.set(title="On new applicants, they differ", xlim=(0, None))
    bottom.set(xlabel="Equal-opportunity gap", ylabel="Precision")
    return figure


@styled
def sector_picture() -> Figure:
    """Draw one sector of directions, and who dominates one applicant or is dominated by them."""
    points = np.random.default_rng(8).uniform(-1, 1, (40, 2)) * [1.45, 1]
    angles = np.radians([30, 60])
    edges = np.column_stack([np.cos(angles), np.sin(angles)])  # edge, feature
    leads = points @ edges.T  # over applicant j, who stands at the origin
    above, below = (leads >= 0).all(axis=1), (leads <= 0).all(axis=1)

    figure, ax = stacked(1, 4.1)
    right, left = 9 * edges[0, ::-1] * [1, -1], 9 * edges[1, ::-1] * [-1, 1]
    region = np.array([(0, 0), right, 9 * edges.sum(axis=0), left])
    ax.fill(*region.T, color="#E3F1FA", zorder=0)
    ax.fill(*-region.T, color="#EEEEEE", zorder=0)
    ax.fill([0, *0.8 * edges[:, 0]], [0, *0.8 * edges[:, 1]], color=SKY, label="the sector of W")
    for edge in edges:
        ax.axline((0, 0), (edge[1], -edge[0]), color=GREY, linewidth=0.8, zorder=1)
        ax.annotate("", 0.95 * edge, (0, 0), arrowprops={"arrowstyle": "->", "color": INK})
    ax.plot(*points[above].T, "o", color=BLUE, label="passes if j does")
    hollow = {"color": GREY, "markerfacecolor": "white"}
    ax.plot(*points[below].T, "o", **hollow, label="rejected if j is")
    ax.plot(*points[~above & ~below].T, "D", color=ORANGE, label="depends on W")
    ax.plot(0, 0, "s", color=INK, markersize=8, label="applicant j")
    ax.set(xlim=(-1.55, 1.55), ylim=(-1.08, 1.08), xticks=[], yticks=[], aspect="equal")
    ax.set(xlabel="First feature", ylabel="Second feature")
    return legend_below(figure, 3)


@styled
def sweep_picture() -> Figure:
    """A line turning about a pivot, and the sectors that say whose decision can change."""
    points = np.random.default_rng(3).uniform(-1, 1, (45, 2)) * [1.9, 1]
    angle = np.degrees(np.arctan2(points[:, 1], points[:, 0])) % 360
    figure, ax = stacked(1, 3.9)
    for turn in np.radians(np.arange(0, 180, 22.5)):
        ax.axline((0, 0), (np.cos(turn), np.sin(turn)), color=LIGHT, linewidth=0.7, zorder=0)
    wedge = np.radians([22.5, 45])
    for side in (3, -3):
        ax.fill(
            [0, *(side * np.cos(wedge))], [0, *(side * np.sin(wedge))], color="#FBEBC8", zorder=0
        )
    ax.axline((0, 0), slope=np.tan(wedge.mean()), color=INK, label="the turning line")
    crossed = (angle % 180 > 22.5) & (angle % 180 < 45)
    sure = (angle > 45) & (angle < 202.5)
    ax.plot(*points[sure].T, "o", color=BLUE, label="selected throughout")
    ax.plot(*points[crossed].T, "D", color=ORANGE, label="may change sides")
    ax.plot(
        *points[~sure & ~crossed].T,
        "o",
        color=GREY,
        markerfacecolor="white",
        label="rejected throughout",
    )
    ax.plot(0, 0, "s", color=INK, markersize=8, label="the pivot")
    ax.set(
        xlim=(-2, 2),
        ylim=(-1.05, 1.05),
        xticks=[],
        yticks=[],
        xlabel="First feature",
        ylabel="Second feature",
    )
    return legend_below(figure, 2)


@styled
def annealing_picture() -> Figure:
    """Scores along one line of rules, and the precision in each gap between two flips."""
    rng = np.random.default_rng(5)
    flips, slopes = (
        np.linspace(-0.8, 0.8, 8) + rng.uniform(-0.07, 0.07, 8),
        rng.uniform(0.4, 1, 8) * np.tile([1, -1], 4),
    )
    qualified = np.array([1, 0, 1, 0, 0, 1, 0, 1], dtype=bool)
    figure, (top, bottom) = stacked(2, 4.4, sharex=True)
    edges = np.array([-1, *flips, 1])
    for flip, slope, good in zip(flips, slopes, qualified, strict=True):
        style = (
            {"color": BLUE, "label": "qualified"}
            if good
            else {"color": ORANGE, "label": "not qualified", "ls": "--"}
        )
        top.plot(edges, slope * (edges - flip), linewidth=1.2, **style)
        for ax in (top, bottom):
            ax.axvline(flip, color=LIGHT, linewidth=0.7, zorder=0)
    top.axhline(0, color=INK, linewidth=0.8)
    top.plot(flips, 0 * flips, "o", color=INK, markersize=4, label="a decision flips")
    middles = (edges[1:] + edges[:-1]) / 2
    selected = slopes * (middles[:, None] - flips) > 0
    precision = (selected & qualified).sum(axis=1) / selected.sum(axis=1)
    bottom.stairs(precision, edges, color=INK, baseline=None)
    bottom.plot(
        middles[precision.argmax()],
        precision.max(),
        "*",
        color=GREEN,
        markersize=13,
        label="the best step",
    )
    top.set(ylabel="Each applicant's score", ylim=(-0.6, 0.6))
    bottom.set(xlabel="Step along a line of rules", ylabel="Precision", xlim=(-1, 1), ymargin=0.15)
    return legend_below(figure, 2)


@styled
def weighted_histograms(everyone: pd.DataFrame, weight: np.ndarray) -> Figure:
    figure, ax = stacked(1, 3.2)
    bins, done = np.linspace(-6, 7, 40), weight > 0
    ax.hist(everyone.x1, bins, density=True, color=LIGHT, label="all applicants")
    line = {"density": True, "histtype": "step", "linewidth": 1.6}
    ax.hist(everyone.x1[done], bins, color=ORANGE, linestyle="--", label="completers", **line)
    ax.hist(
        everyone.x1[done],
        bins,
        weights=weight[done],
        color=BLUE,
        label="completers, weighted",
        **line,
    )
    ax.set(xlabel="First mark, x1", ylabel="Density")
    return legend_below(figure, 2)
