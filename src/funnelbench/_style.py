"""One look for every figure."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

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
