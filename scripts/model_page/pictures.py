"""Draw the page's pictures, and write them into the book."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context

from funnelbench._style import BLUE, GREEN, GREY, INK, RED, SKY, Figure, stacked, styled

from . import explorer
from .example import ten_applicants


def write(book: Path) -> None:
    pictures = {"tree": tree(ten_applicants()), "cone": cone(), "explorer": explorer.still()}
    with rc_context({"svg.hashsalt": "fairfunnel"}):  # so that a rerun writes the same bytes
        for name, picture in pictures.items():
            picture.savefig(book / "figures" / f"{name}.svg", metadata={"Date": None})
    (book / "_static" / "explorer-log.js").write_text(explorer.script(), newline="\n")


@styled
def tree(log: pd.DataFrame) -> Figure:
    """Who passed each stage, and how many applicants each completer stands for."""
    figure, ax = stacked(1, 4.2)
    ax.set(xlim=(-0.55, 3.55), ylim=(-1.15, 2.2))
    ax.axis("off")
    root = _node(ax, (1.5, 2), f"{len(log)} applicants")
    for x1, cv in log.groupby("x1"):
        words = f"{'good' if x1 else 'weak'} CV\n{cv.s1.sum()} of {len(cv)} pass"
        branch = _node(ax, (2.5 - 2 * x1, 1.25), words, root)
        for x2, seen in cv.groupby("x2"):
            across, hired = 3 - 2 * x1 - x2, seen[seen.s2 == 1]
            words = f"{'good' if x2 else 'weak'}\ninterview\n{len(hired)} of {len(seen)} hired"
            leaf = _node(ax, (across, 0.25), words, branch)
            weight = 1 / (hired.p1 * hired.p2)
            words = f"weight {weight.max():g},\nstanding for\n{weight.sum():g} in all"
            _node(ax, (across, -0.8), words, leaf, fill="#CDE7F7")
    return figure


def _node(
    ax: Any, at: tuple[float, float], words: str, parent: Any = None, fill: str = "white"
) -> tuple[float, float]:
    if parent is not None:
        ax.plot(*zip(parent, at, strict=True), color=GREY, linewidth=1, zorder=0)
    box = {"boxstyle": "round,pad=0.4", "fc": fill, "ec": GREY}
    ax.text(*at, words, ha="center", va="center", bbox=box)
    return at


@styled
def cone() -> Figure:
    """The cone z² ≤ f v, and its slice for the policies that select a weight of 0.4."""
    figure, ax = stacked(1, 4.3, subplot_kw={"projection": "3d", "computed_zorder": False})
    # Straight lines run from the apex to the two far walls of the box.
    v_rim = np.concatenate([np.linspace(0, 0.6, 13), np.full(12, 0.6)])
    f_rim = np.concatenate([np.full(13, 3.0), np.linspace(2.75, 0, 12)])
    v, f = (np.outer([0, 1], rim) for rim in (v_rim, f_rim))
    ax.plot_surface(v, f, np.sqrt(v * f), color=SKY, alpha=0.3, edgecolor=BLUE, linewidth=0.3)
    slice_v, z = np.linspace(0.4 / 3, 0.6, 60), np.sqrt(0.4)
    ax.plot(slice_v, 0.4 / slice_v, z, color=INK, linewidth=1.8, label="the slice at z² = 0.4")
    ax.plot(0.2, 2, z, "o", color=RED, markersize=8, label="good CV: v = 0.2, so f ≥ 2")
    ax.plot(0.4, 1, z, "D", color=GREEN, markersize=8, label="good interview: v = 0.4, so f ≥ 1")
    ax.set(xlabel="v", ylabel="f", zlabel="z", xticks=[0, 0.2, 0.4, 0.6], yticks=[0, 1, 2, 3])
    ax.set(xlim=(0, 0.6), ylim=(0, 3), zlim=(0, 1.35), zticks=[0, 0.5, 1])
    ax.view_init(elev=20, azim=-115)
    figure.legend(loc="outside lower center")
    return figure
