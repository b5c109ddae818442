"""Trials summed up as the book's tables, ours beside the published."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from . import published
from .datasets import Semisynthetic
from .display import percent, plus_minus, spread
from .ledger import Claim, compare


def summary(results: pd.DataFrame, by: dict[str, str]) -> pd.DataFrame:
    """One row for each value of the columns `by`, which maps them to their headings."""
    rows = [
        dict(zip(by.values(), keys, strict=True))
        | {
            "Precision": spread(trials.precision, 3),
            "Gap": spread(trials.unfairness, 3),
            "Breaks a rate": percent(trials.violation_any.mean()),
            "All limits hold": percent(trials.all_limits_hold.mean()),
            "No policy": f"{trials.no_policy.sum()} of {len(trials)}",
        }
        for keys, trials in results.groupby(list(by), sort=False)
    ]
    return pd.DataFrame(rows)


def table1(results: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Table 1 in two halves: precision and the gap, then how often rates are broken."""
    theirs = published.table1().set_index(["n", "method"])
    quality, violations = [], []
    for (n, method), trials in results.groupby(["n", "method"]):
        paper, keys = theirs.reindex([(n, method)]).iloc[0], {"N": int(n), "Scheme": method}
        quality.append(
            keys
            | {
                "Precision": spread(trials.precision, 3),
                "Published precision": plus_minus(paper.precision, paper.precision_sd, 3),
                "Gap": spread(trials.unfairness, 3),
                "Published gap": paper.unfairness,
                "No policy": int(trials.no_policy.sum()),
            }
        )
        columns = {"Stage 1": "violation_1", "Stage 2 only": "violation_2", "Any": "violation_any"}
        violations.append(
            keys
            | {
                title: f"{percent(trials[name].mean())} ({percent(paper[name])})"
                for title, name in columns.items()
            }
        )
    return pd.DataFrame(quality), pd.DataFrame(violations)


def mean_and_error(results: pd.DataFrame, figure: str, by: str) -> tuple[float, float]:
    """The mean of the means at each value of `by`, and its standard error."""
    means = results.groupby(by)[figure].agg(["mean", "sem"])
    return float(means["mean"].mean()), _pooled(means["sem"])


def _pooled(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).sum()) / len(errors))


def table1_claim(
    results: pd.DataFrame,
    method: str,
    figure: str,
    words: str,
    baselines: tuple[float, float] | None,
) -> Claim:
    """Compare one column of Table 1, averaged over the sizes that were run."""
    theirs = published.table1().query("method == @method")
    shared = theirs.n.isin(results.n)
    theirs = theirs[shared] if shared.any() else theirs
    error = (
        _pooled(theirs.precision_sd / published.TABLE1_TRIALS**0.5)
        if figure == "precision"
        else None
    )
    ours = mean_and_error(results[results.method == method], figure, "n")
    return compare(
        f"Table 1: {words}",
        theirs[figure].mean(),
        *ours,
        published_error=error,
        baselines=baselines,
    )


def table2(results: pd.DataFrame, processes: Sequence[Semisynthetic]) -> pd.DataFrame:
    """Our trials in the layout of the published Table 2."""
    rows = {}
    for process in processes:
        trials = results[results.process == process.name]
        models = {"no_fair": trials[trials.tolerance == 1], "fair": trials[trials.tolerance < 1]}
        for metric, logged in zip(("precision", "unfairness"), process.logged, strict=True):
            row = {name: part[metric].mean() for name, part in models.items()}
            row |= {f"{name}_sd": part[metric].std() for name, part in models.items()}
            rows[process.dataset, process.number, metric] = row | {"logged": logged}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(
        ["dataset", "process", "metric"]
    )


def table2_beside(ours: pd.DataFrame, metric: str) -> pd.DataFrame:
    theirs, rows = published.table2().reindex(ours.index), []
    for key in ours.index[ours.index.get_level_values("metric") == metric]:
        for source, row in (("ours", ours.loc[key]), ("published", theirs.loc[key])):
            cut = 1 - row.fair / row.no_fair
            rows.append(
                {
                    "Process": f"{key[0]} {key[1]}",
                    "Source": source,
                    "No limit": plus_minus(row.no_fair, row.no_fair_sd),
                    "Fair": plus_minus(row.fair, row.fair_sd),
                    "Reduction": percent(cut),
                    "Logged": plus_minus(row.logged, np.nan),
                }
            )
    return pd.DataFrame(rows)


def table2_claims(ours: pd.DataFrame, dataset: str) -> list[Claim]:
    """Compare means over the processes. Theirs are other random splits, so splits are the unit."""
    both = published.table2().loc[dataset], ours.loc[dataset]
    claims = []
    for column, metric, words, baseline in (
        ("logged", "precision", "logged precision", None),
        ("logged", "unfairness", "logged gap", None),
        ("no_fair", "precision", "precision with no limit (above logged)", "logged"),
        ("no_fair", "unfairness", "gap with no limit (above the fair model's)", "fair"),
        ("fair", "precision", "fair precision (above logged)", "logged"),
        ("fair", "unfairness", "fair gap (below logged)", "logged"),
    ):
        theirs, mine = (table.xs(metric, level="metric") for table in both)
        claims.append(
            compare(
                f"Table 2, {dataset}: {words}",
                theirs[column].mean(),
                mine[column].mean(),
                np.nan_to_num(mine[column].sem()),
                published_error=theirs[column].sem(),
                baselines=(theirs[baseline].mean(), mine[baseline].mean()) if baseline else None,
                digits=2,
            )
        )
    return claims
