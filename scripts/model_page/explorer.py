"""The log behind the figure that the reader can move, and its figures according to `ipwmfs`."""

import json
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from funnelbench._style import BLUE, INK, LIGHT, ORANGE, Figure, legend_below, stacked, styled
from funnelbench.funnels import MAX_RATES, MIN_RATE, censor, problem_of
from funnelbench.synthetic import Synthetic
from ipwmfs import build_program
from ipwmfs.program import Program

_SIZE = 200
_ANGLES, _THRESHOLDS = range(-30, 91, 5), np.arange(10, 41) / 10  # the sliders' stops


@cache
def _applicants() -> pd.DataFrame:
    return Synthetic().sample(_SIZE, seed=0).everyone.round({"x1": 3, "x2": 3})


@cache
def _views() -> dict[str, Program]:
    everyone = _applicants()
    log = censor(everyone, ["x2"])
    tables = {
        "Among completers": (log, "none"),
        "Weighted": (log, "paper"),
        "In truth": (everyone.assign(s1=1, s2=1), "none"),
    }
    return {
        name: build_program(table, **problem_of(Synthetic()), weighting=weighting)
        for name, (table, weighting) in tables.items()
    }


def _weights() -> pd.Series:
    program = _views()["Weighted"]
    return pd.Series(_SIZE * program.weight[-1], program.order).round(4)


def _selected(angle: float, threshold: float) -> np.ndarray:
    applicants, turn = _applicants(), np.radians(angle)
    scores = np.cos(turn) * applicants.x1.to_numpy() + np.sin(turn) * applicants.x2.to_numpy()
    return scores - threshold > 1e-9  # a sine's last bit must not decide someone who is on the line


def _figures(program: Program, everyone_selected: np.ndarray) -> tuple[float, float, float]:
    selected = everyone_selected[program.order]
    precision = program.precision(selected) if selected.any() else np.nan
    return precision, program.rate(-1, selected), np.ptp(program.shares(-1, selected))


def figures(angle: float, threshold: float) -> pd.DataFrame:
    """The precision, the rate and the gap of one rule, in each of the three views."""
    rows = {
        name: _figures(program, _selected(angle, threshold)) for name, program in _views().items()
    }
    return pd.DataFrame(rows, index=["precision", "rate", "gap"]).T


@cache
def misleading_rule() -> tuple[float, float]:
    """Of the rules that look perfect among the completers, the one with the largest true gap."""
    true_gaps, completers, everyone = {}, _views()["Among completers"], _views()["In truth"]
    for angle, threshold in product(_ANGLES, _THRESHOLDS.tolist()):
        selected = _selected(angle, threshold)
        precision, rate, gap = _figures(completers, selected)
        if precision == 1 and MIN_RATE <= rate <= MAX_RATES[-1] and gap <= 0.05:
            true_gaps[angle, threshold] = _figures(everyone, selected)[-1]
    return max(true_gaps, key=true_gaps.__getitem__)


def script() -> str:
    """The data for explorer.js. A page opened from a file can load a script, but no JSON."""
    table = _applicants()[["x1", "x2", "a", "y"]].assign(weight=_weights()).fillna(0)
    rows = ",\n".join(map(json.dumps, table.to_dict("records")))
    return (
        "// Written by `make refresh`. A weight of 0 marks someone who did not complete.\n"
        f"const MISLEADING_RULE = {json.dumps(misleading_rule())};\n"
        f"const APPLICANTS = [\n{rows}\n];\n"
    )


@styled
def still() -> Figure:
    angle, threshold = misleading_rule()
    figure, ax = stacked(1, 5.4)
    applicants, turn = _applicants(), np.radians(angle)
    ax.plot(
        "x1", "x2", ".", color=LIGHT, data=applicants[applicants.s2 == 0], label="outcome unknown"
    )
    for y, colour, marker, label in (1, BLUE, "o", "qualified"), (0, ORANGE, "s", "not qualified"):
        rows = applicants[(applicants.s2 == 1) & (applicants.y == y)]
        area = 12 * _weights()[rows.index]
        fill = [colour if a else "none" for a in rows.a]
        ax.scatter(rows.x1, rows.x2, area, fill, marker=marker, edgecolors=colour, label=label)
    x1, x2 = np.meshgrid([-7, 7], [-7, 7])
    scores = np.cos(turn) * x1 + np.sin(turn) * x2 - threshold
    ax.contourf(x1, x2, scores, [0, np.inf], colors=["#E3F1FA"], zorder=0)
    ax.contour(x1, x2, scores, [0], colors=INK, linewidths=1)
    lines = [
        f"{name}: precision {row.precision:.2f}, rate {row.rate:.2f}, gap {row.gap:.2f}"
        for name, row in figures(angle, threshold).iterrows()
    ]
    ax.set_title("\n".join(lines), size=9.5)
    ax.set(xlabel="First mark, x1", ylabel="Second mark, x2")
    return legend_below(figure, 3)
