"""A figure's data as text. nbval skips images, so this is what it compares."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import AxLine
from matplotlib.ticker import FixedLocator


def transcript(figure: Figure) -> str:
    """Write out what the figure draws, for a notebook to store beside the picture."""
    legends = [text.get_text() for legend in figure.legends for text in legend.get_texts()]
    lines = [line for axes in figure.axes for line in _transcribe(axes)]
    return "\n".join([f"Figure: {', '.join(legends)}", *lines])


def _transcribe(axes: Axes) -> Iterator[str]:
    yield f"Axes: {axes.get_title('left')} | {axes.get_xlabel()} | {axes.get_ylabel()}"
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_locator(), FixedLocator):
            yield f"  ticks: {', '.join(label.get_text() for label in axis.get_ticklabels())}"
    for line in axes.lines:
        if isinstance(line, AxLine):
            onward = line.get_xy2() or line.get_slope()
            yield _entry("line", line, line.get_xy1(), onward)
        else:
            yield _entry("line", line, line.get_xydata())
    for marks in axes.collections:
        if isinstance(marks, PathCollection):
            yield _entry("points", marks, marks.get_offsets(), marks.get_sizes())
        else:
            yield _entry("paths", marks, *(path.vertices for path in marks.get_paths()))
    for patch in axes.patches:
        corners = patch.get_patch_transform().transform_path(patch.get_path()).vertices
        yield _entry("shape", patch, corners)
    for image in axes.images:
        yield _entry("image", image, image.get_array())
    for text in axes.texts:
        yield _entry(repr(text.get_text()), text, text.get_position())


def _entry(kind: str, artist: Any, *arrays: Any) -> str:
    label = artist.get_label() or ""
    name = "" if label.startswith("_") else label
    # Rounded twice, so that noise in the last bits cannot tip a value such as 0.12345.
    values = [round(float(value), 9) + 0.0 for array in arrays for value in np.ravel(array)]
    shown = ["–" if np.isnan(value) else f"{value:.4g}" for value in values]
    return f"  {kind} {name}".rstrip() + ": " + " ".join(shown)
