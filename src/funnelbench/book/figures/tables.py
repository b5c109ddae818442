"""Summaries of trials, in the words of the book's tables."""

import math

import pandas as pd

from ..._messages import counted
from .display import percent, plus_minus

SOLVERS = {"native": "the native solver", "scip": "Fusion and SCIP", "mosek": "Fusion and MOSEK"}
HEADINGS = {
    "n": "N",
    "tolerance": "η",
    "violation_any": "Violates a rate",
    "violation_1": "Violates stage 1",
    "violation_2": "Only stage 2",
    "rate_excess": "Rate off by",
    "gap_excess": "Gap over by",
}
_SHARES = ("violation_any", "violation_1", "violation_2", "all_limits_hold", "covered")


def heading(name: str) -> str:
    return HEADINGS.get(name, name.replace("_", " ").capitalize())


def formatted(summary: pd.DataFrame, *names: str, digits: int = 3, **headings: str) -> pd.DataFrame:
    """Give the index and the named columns, each with any `_se` or `_sd` after a ± sign."""
    rows, shown = pd.DataFrame(summary).reset_index(), {}
    for name in dict.fromkeys([*filter(None, summary.index.names), *names, *headings]):
        cells = rows[name]
        if name in _SHARES:
            cells = cells.map(percent)
        elif name == "tolerance":
            cells = cells.map("{:g}".format)
        elif (errors := rows.get(f"{name}_se", rows.get(f"{name}_sd"))) is not None:
            cells = cells.combine(errors, lambda mean, error: plus_minus(mean, error, digits))
        if name != "no_policy" or cells.any():
            shown[headings.get(name, heading(name))] = cells
    return pd.DataFrame(shown)


def solved_by(results: pd.DataFrame, time_limit: float | None = None) -> str:
    """A sentence for each `solver`: how many of its fits are proven, and how many failed."""
    sentences = []
    for solver, fits in results.groupby("solver", sort=False):
        counts = {
            "with no feasible policy": (fits.proven & fits.no_policy).sum(),
            "with a policy but no proof": (~fits.proven & ~fits.no_policy).sum(),
            "with neither a policy nor a proof": (~fits.proven & fits.no_policy).sum(),
        }
        rest = "".join(f"; {count:,} {words}" for words, count in counts.items() if count)
        sentences.append(
            f"Solved by {SOLVERS[str(solver)]}: {(fits.proven & ~fits.no_policy).sum():,} of "
            f"{counted(len(fits), 'fit')} proven optimal{rest}."
        )
        if stopped := fits.stopped.sum():
            sentences.append(f"A limit stopped it in {stopped:,} of them.")
        if timed_out := (fits.seconds[fits.stopped] >= (time_limit or math.inf)).sum():
            sentences.append(f"In {timed_out:,} that was the clock, so the result may not repeat.")
    return " ".join(sentences)


def endings(fits: pd.DataFrame) -> pd.DataFrame:
    """Count how a general solver's fits of each size ended, given their `native_optimum`."""
    counts = {
        "Fits": True,
        "Finished": ~fits.stopped,
        "Proven": fits.proven,
        "Reached the native optimum": fits.precision_on_log > fits.native_optimum - 1e-6,
    }
    seconds = fits.groupby("n").seconds.agg(["median", "max"])
    table = pd.DataFrame(counts).groupby(fits.n).sum()
    return table.join(seconds.set_axis(["Median seconds", "Most seconds"], axis=1)).reset_index(
        names="N"
    )
