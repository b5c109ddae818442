"""Pictures and tables of the revised program, beside the printed one and the baselines."""

import numpy as np
import pandas as pd

from ..._style import BLUE, GREY, INK, ORANGE, RED, Figure, legend_below, stacked, styled
from .charts import look_of, sizes_axis
from .display import percent, plus_minus

# "IPW" is the paper's name for its method, and these chapters contrast it with our revision.
NAMES = {"IPW": "as printed", "IPW, stagewise": "stagewise weights"}
_FIGURES = {"precision": "Precision", "gap": "Gap"}


def _look(method: str) -> dict[str, object]:
    return look_of(method) | {"label": NAMES.get(method, method)}


@styled
def precision_of_each_log(rows: pd.DataFrame, lottery: float) -> Figure:
    """Draw each method's mean against the size of the log, over a small point for each log."""
    figure, ax = stacked(1, 3.7)
    for place, (method, means) in enumerate(rows.groupby("method", sort=False)):
        look, sizes = (
            _look(method),
            means.n * 1.09 ** (place - 1),
        )  # so that the columns stand apart
        for n, each in zip(sizes, means.each, strict=True):
            points = pd.Series(each, dtype=float).dropna()  # a log may have no policy
            ax.scatter(np.full(len(points), n), points, 7, look["color"], alpha=0.4, linewidths=0)
        ax.plot(sizes, means.precision, **look)
    ax.axhline(lottery, color=GREY, linestyle="--", linewidth=1, label="a lottery")
    ax.set(ylabel="Precision on new applicants", ylim=(-0.03, 1.03))
    sizes_axis(ax, rows.n)
    return legend_below(figure, 2)


@styled
def forbidden_rule(completers: pd.DataFrame, first: float, second: float) -> Figure:
    """Draw a threshold on each mark, and ring those who pass the second but not the first."""
    figure, ax = stacked(1, 4.4)
    for y, colour, marker, label in (1, BLUE, "o", "qualified"), (0, ORANGE, "X", "not qualified"):
        rows = completers[completers.y == y]
        ax.scatter(rows.x1, rows.x2, 16, colour, marker=marker, linewidths=0, label=label)
    ax.axvline(first, color=INK, linestyle="--", linewidth=1, label="first rule")
    ax.axhline(second, color=INK, linewidth=1, label="second rule")
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    ax.fill_between([first, right], second, top, color="#E3F1FA", zorder=0, label="selected")
    ringed = completers[(completers.x1 <= first) & (completers.x2 > second)]
    ring = {"facecolors": "none", "edgecolors": RED, "label": "breaks the nesting"}
    ax.scatter(ringed.x1, ringed.x2, 220, **ring)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set(xlabel="First mark, which is biased", ylabel="Second mark, which is fair")
    return legend_below(figure, 3)


@styled
def violations_by_size(rows: pd.DataFrame) -> Figure:
    """Draw by how much each method breaks the limits on average, and how often."""
    figure, (size, share) = stacked(2, 5.6, sharex=True)
    for method, means in rows.groupby("method", sort=False):
        for limit, style in {"rate": "-", "gap": ":"}.items():
            look = _look(method) | {"linestyle": style}
            look["label"] = f"{look['label']}, a {limit}"
            size.errorbar(means.n, means[f"{limit}_excess"], means[f"{limit}_excess_se"], **look)
            share.plot(means.n, means[f"{limit}_excess_share"], **look)
    size.set(ylabel="Mean size of the violation", yscale="log")
    size.yaxis.set_major_formatter("{x:g}")
    share.set(ylabel="Share of logs with a violation", ylim=(0, 1))
    sizes_axis(share, rows.n)
    return legend_below(figure, 2)


@styled
def precision_against_gap(rows: pd.DataFrame, tolerance: float) -> Figure:
    """Draw a panel for each funnel, with a point for each method and its standard errors."""
    funnels = rows.groupby("funnel", sort=False)
    height = 1.1 + 1.6 * len(funnels)
    figure, axes = stacked(len(funnels), height, sharex=True, sharey=True, squeeze=False)
    for ax, (name, means) in zip(axes[:, 0], funnels, strict=True):
        for row in means.itertuples():
            look = _look(row.method) | {"linestyle": "none", "markersize": 7}
            ax.errorbar(row.gap, row.precision, row.precision_se, row.gap_se, **look)
        ax.axvline(tolerance, color=GREY, linestyle="--", linewidth=1, label="the tolerance")
        ax.set(title=name, ylabel="Precision", ymargin=0.1)
    axes[-1, 0].set(xlabel="Equal-opportunity gap on new applicants", xlim=(0, None))
    return legend_below(figure, 3)


def means(rows: pd.DataFrame, cases: pd.Series, **more: str) -> pd.DataFrame:
    """Tabulate each method's means ± their standard errors, under the names of their `cases`.

    `more` maps further columns to their headings.
    """
    table = pd.DataFrame({"Case": cases, "Method": rows.method.replace(NAMES)})
    for name, heading in (_FIGURES | more).items():
        table[heading] = _with_error(rows, name)
    table["Violates a rate"] = rows.violation_any.map(percent)
    if rows.no_policy.any():
        table["No policy"] = rows.no_policy
    return table.iloc[np.argsort(cases.factorize()[0], kind="stable")]


def changes(rows: pd.DataFrame, cases: pd.Series) -> pd.DataFrame:
    """Tabulate each method's changes from the reference method ± their standard errors."""
    table = pd.DataFrame({"Case": cases, "Method": rows.method.replace(NAMES)})
    for name, heading in (_FIGURES | {"violation_any": "Violates a rate"}).items():
        table[heading] = _with_error(rows, f"{name}_change")
    return table.iloc[np.argsort(cases.factorize()[0], kind="stable")]


def against_targets(rows: pd.DataFrame, cases: pd.Series) -> pd.DataFrame:
    """Tabulate the rules' own precision, their target, and the size of their violations."""
    columns = {"unadjusted": "Precision", "rate_excess": "Rate off by", "gap_excess": "Gap over by"}
    table = {"Case": cases, "Method": rows.method.replace(NAMES), "Target": rows.target}
    return pd.DataFrame(table | {title: _with_error(rows, key) for key, title in columns.items()})


def _with_error(rows: pd.DataFrame, name: str) -> list[str]:
    pairs = rows[[name, f"{name}_se"]].astype(float).to_numpy()
    return [plus_minus(mean, error, 3) for mean, error in pairs]
