"""From the rows of `compare` to a table and a figure."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

FIGURES = ("precision", "gap", "violation_any")
_LOG = ["funnel", "n", "trial", "seed"]


class Summary(pd.DataFrame):
    """A DataFrame whose `to_latex` escapes its labels, and rounds to three decimals."""

    @property
    def _constructor(self) -> type["Summary"]:
        return Summary

    def to_latex(self, buf: Any = None, **options: Any) -> Any:
        table = pd.DataFrame(self).reset_index()
        floats = {name: "{:g}".format for name in self.index.names if name == "tolerance"}
        defaults = {"escape": True, "float_format": "{:z.3f}".format, "na_rep": "--"}
        return table.to_latex(buf, **defaults | {"index": False, "formatters": floats} | options)


def summarise(
    fits: pd.DataFrame,
    by: str | Sequence[str] = "method",
    baseline: str | None = None,
    figures: Sequence[str] = FIGURES,
) -> pd.DataFrame:
    """Give the mean of each figure, and its standard error as ``_se``.

    Several fits of one log are not independent, so they are averaged first. Refusals are counted
    in ``no_policy``, and are in no mean. The result's ``to_latex`` escapes labels and rounds.

    Args:
        fits: The rows of ``compare``.
        by: The columns that index the result.
        baseline: A method. Each figure then gets its mean difference from that method on the same
            logs and tolerances, where neither refused, as ``_change`` and ``_change_se``.
        figures: The columns to average.
    """
    by, figures = ([each] if isinstance(each, str) else list(each) for each in (by, figures))
    if missing := [name for name in (*by, *figures) if name not in fits]:
        raise ValueError(f"The fits lack {missing}. They have the columns {list(fits)}.")
    fits = fits.reset_index(drop=True)
    if baseline is not None:
        fits = fits.join(_changes(fits, by, baseline, figures).add_suffix("_change"))
        figures += [f"{name}_change" for name in figures]
    keys = list(dict.fromkeys([*by, *(name for name in _LOG if name in fits)]))
    logs = fits.groupby(keys, sort=False, dropna=False)[figures].mean()
    groups = logs.groupby(by, sort=False, dropna=False)
    table = groups.mean().join(groups.sem().add_suffix("_se"))
    table = table[[name + suffix for name in figures for suffix in ("", "_se")]]
    refusals = fits.groupby(by, sort=False, dropna=False).no_policy.sum()
    return Summary(table.assign(logs=groups.size(), no_policy=refusals))


def _changes(fits: pd.DataFrame, by: list[str], baseline: str, figures: list[str]) -> pd.DataFrame:
    """Give each fit's figures less those of the baseline on the same problem."""
    if baseline not in set(fits.method):
        raise ValueError(f'"baseline" must be one of {[*fits.method.unique()]}, not {baseline!r}.')
    keys = [name for name in (*by, *_LOG, "tolerance", "pool") if name in fits and name != "method"]
    theirs = fits[figures].where(fits.method == baseline, axis=0)
    paired = theirs.groupby([fits[name] for name in keys], dropna=False).transform("mean")
    return fits[figures] - paired


def plot_frontier(fits: pd.DataFrame, ax: Any = None) -> Any:
    """Draw precision against the real gap on new applicants, and return the axes.

    Each method has a line through its tolerances, with bars of one standard error.

    Args:
        fits: The rows of ``compare``. All of their funnels and sizes are averaged.
        ax: The matplotlib axes to draw on. None makes a new figure.
    """
    from matplotlib import pyplot as plt

    from ._style import draw_means

    ax = ax or plt.subplots(figsize=(4.8, 3.6), layout="constrained")[1]
    means = summarise(fits, ["method", "tolerance"]).reset_index("tolerance")
    lines = draw_means(ax, means, "gap", "precision", along="tolerance")
    ax.set(xlabel="Gap on new applicants", ylabel="Precision", xlim=(0, None))
    ax.legend(lines, [line.get_label() for line in lines], frameon=False)
    return ax
