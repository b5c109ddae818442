"""Figures of a user's own log."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..audits.analysis import FrontierPoint
from ..audits.comparisons import FOUR_FIFTHS, distinct
from ..audits.weight_checks import WeightChecks
from ..funnel import Funnel, stage_names
from ..policies.rules import MISSING
from .formats import rate_text
from .style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LIGHT,
    ORANGE,
    RED,
    SKY,
    Figure,
    legend_below,
    literal,
    panels,
    styled,
)

_MOST_FEATURES, _MOST_GROUPS = 8, 10


@styled
def diagnostics_figure(checks: WeightChecks) -> Figure:
    overlaps, balances = checks.overlap, checks.balance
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
            title=f"Stage {stage}: balance",
            xlabel="Difference, in standard deviations",
            ymargin=0.12,
        )
    return legend_below(figure)


@styled
def funnel_figure(table: pd.DataFrame, funnel: Funnel) -> Figure:
    """The rates of `impact`'s table, for each group column."""
    lines = {
        name: [*_lines(table[table.attribute == name], funnel)] for name in funnel.group_columns
    }
    heights = [sum(label.count("\n") + 1 for label, _ in each) + 1.5 for each in lines.values()]
    size = 0.8 + 0.2 * sum(heights)
    figure, axes = panels(len(lines), 1, size, squeeze=False, height_ratios=heights, sharex=True)
    for ax, (name, each) in zip(axes[:, 0], lines.items(), strict=True):
        tall = np.array([label.count("\n") + 1 for label, _ in each])
        places = tall / 2 - tall.cumsum()
        ax.set_yticks(places, [label for label, _ in each])
        for place, tick, (_, row) in zip(places, ax.get_yticklabels(), each, strict=True):
            if row is None:
                tick.set_fontweight("bold")
                continue
            colour, label = (
                (ORANGE, "ratio under four-fifths") if row.ratio < FOUR_FIFTHS else (BLUE, "")
            )
            bar = ax.barh(place, row.rate, 0.8, color=colour, label=label)
            ax.bar_label(bar, [rate_text(row.rate)], padding=3)
        ax.set(title=literal(name), xmargin=0.12, xticks=[], ylim=(-tall.sum(), 0))
        ax.tick_params(left=False)
        ax.spines["bottom"].set_visible(False)
    axes[-1, 0].set_xlabel("Share who passed, of those with a decision")
    return legend_below(figure)


def _lines(rows: pd.DataFrame, funnel: Funnel) -> Iterator[tuple[str, Any]]:
    """Each stage's heading and its groups: the lowest, the highest, and the largest of the rest."""
    rows = distinct(rows[(rows.group != MISSING) & rows.rate.notna()])
    titles = {str(t): f"Stage {t}: {name}" for t, name in enumerate(stage_names(funnel), 1)}
    for stage, title in (titles | {"overall": "Overall"}).items():
        if len(part := rows[rows.stage == stage]):
            yield literal(title), None
            first = part.rate.rank(method="first").isin([1, len(part)]) | (part.ratio == 1)
            order = part.assign(first=first).sort_values(["first", "reached"], kind="stable")
            for row in order.tail(_MOST_GROUPS).sort_index().itertuples():
                yield literal(row.group), row


@styled
def frontier_figure(
    points: Sequence[FrontierPoint], existing: pd.DataFrame, chosen: float
) -> Figure:
    """Cross-validated estimates for each tolerance, with their intervals for precision."""
    figure, ax = panels(1, 1, 3.8)
    curves = {False: ("new policies", GREEN)}
    if points[0].keeps_directions:
        curves = {True: ('keeping to "better"', GREEN), False: ('ignoring "better"', GREY)}
    for keeps_directions, (rules, colour) in curves.items():
        audits = [point.audit for point in points if point.keeps_directions == keeps_directions]
        value, low, high = np.array([audit.loc["precision"] for audit in audits]).T
        gaps = [audit.estimate["unfairness"] for audit in audits]
        look = {"fmt": "D-", "color": colour, "elinewidth": 0.6, "label": rules}
        ax.errorbar(gaps, value, [value - low, high - value], **look)
    own = next(point.audit for point in points if point.tolerance == chosen)
    ring = {"markersize": 14, "fillstyle": "none", "label": "the funnel file's tolerance"}
    ax.plot(*own.estimate[["unfairness", "precision"]], "o", color=INK, **ring)
    old = existing.estimate[["unfairness", "precision"]]
    ax.plot(*old, "*", color=RED, markersize=14, label="the existing policy")
    ax.set(xlabel="Unfairness", ylabel="Precision", xlim=(0, None))
    return legend_below(figure, 2)


@styled
def sensitivity_figure(ranges: pd.DataFrame, old: float, truth: float | None = None) -> Figure:
    """The range of a policy's precision under each hidden bias, against the existing policy's."""
    figure, ax = panels(1, 1, 3.4)
    ax.fill_between(ranges.index, ranges.low, ranges.high, color="#E3F1FA", label="90% interval")
    ax.fill_between(
        ranges.index, ranges.least, ranges.most, color=SKY, label="range of the estimate"
    )
    ax.axhline(old, color=RED, label="the existing policy")
    if truth is not None:
        ax.axhline(truth, color=INK, linestyle="--", label="the truth")
    ax.set(xscale="log", xlim=(1, 10), xlabel="Hidden bias", ylabel="The policy's precision")
    ax.set_xticks([1, 2, 3, 5, 10], ["1", "2", "3", "5", "10"])
    ax.minorticks_off()
    return legend_below(figure)
