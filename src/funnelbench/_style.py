"""One look for every figure."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9"
RED, GREY, LIGHT, INK = "#C81E1E", "#707070", "#D0D0D0", "#222222"
# The white ground is opaque, so a figure reads the same on a dark page.
_STYLE: dict[Any, Any] = {
    "figure.facecolor": "white",
    "figure.dpi": 130,
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.markersize": 5.5,
    "errorbar.capsize": 2,
}

# Each of our methods has one colour and one marker everywhere. Any other takes a spare pair.
_LOOKS = {
    "IPW": (BLUE, "o"),
    "No-IPW": (ORANGE, "s"),
    "IPW, stagewise": (SKY, "v"),
    "IPW, without nesting": (INK, "<"),
    "revised, with nesting": (PURPLE, "D"),
    "revised": (GREEN, "^"),
    "smoothed": (RED, "d"),
    "one mark": (ORANGE, "s"),
    "logistic": (GREY, "X"),
    "logistic, turned": (INK, "P"),
    "logistic, tuned": (PURPLE, "D"),
    "group thresholds": (GREY, "v"),
}
_SPARE_COLOURS, _SPARE_MARKERS = ("#7A4E9D", "#8C564B", "#6B8E23", "#17A2A2"), "<>phH"

Arguments = ParamSpec("Arguments")


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw in the house style, and hand over the figure so that a notebook shows it once."""

    @wraps(draw)
    def drawn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with plt.rc_context(_STYLE):
            figure = draw(*args, **kwargs)
        plt.close(figure)
        return figure

    return drawn


def look_of(method: object, place: int = 0) -> dict[str, Any]:
    """Give a method's colour, marker and label. `place` tells apart those that are not ours."""
    spare = _SPARE_COLOURS[place % 4], _SPARE_MARKERS[place % 5]
    colour, marker = _LOOKS.get(str(method), spare)
    label = str(method).replace("$", r"\$")  # or it would start mathematics
    return {"color": colour, "marker": marker, "label": label, "linewidth": 1.3}


def draw_means(ax: Any, means: pd.DataFrame, x: str, y: str, along: str) -> list[Any]:
    """Draw a line for each method of the index, with bars of any standard errors."""
    lines = []
    for place, (method, rows) in enumerate(means.groupby(level=0, sort=False)):
        rows, look = rows.sort_values(along), look_of(method, place)
        errors = rows.reindex(columns=[f"{y}_se", f"{x}_se"]).fillna(0).to_numpy().T
        bars = {"yerr": errors[0], "xerr": errors[1] if errors[1].any() else None}
        drawn = ax.errorbar(rows[x], rows[y], **bars, **look | {"label": None}, elinewidth=0.7)
        drawn.lines[0].set_label(look["label"])  # so that a legend shows the marker without bars
        lines.append(drawn.lines[0])
    return lines


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    options.setdefault("figsize", (7.2, height))
    return plt.subplots(rows, columns, layout="constrained", **options)


def stacked(rows: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """One narrow column of panels, whose labels can still be read on a phone."""
    return panels(rows, 1, height, figsize=(4.8, height), dpi=190, **options)


def legend_below(figure: Figure, columns: int = 4) -> Figure:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)
    return figure
