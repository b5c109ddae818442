"""Trials summed up as the book's tables, ours beside the published."""

import pandas as pd

from ... import published
from ..._messages import counted
from .display import decimal, percent, plus_minus, spread

_SOLVERS = {"native": "the native solver", "scip": "Fusion and SCIP", "mosek": "Fusion and MOSEK"}


def solved_by(results: pd.DataFrame) -> str:
    """A sentence for each solver: how many of its fits are proven, and how many failed."""
    sentences = []
    for solver, fits in _with_a_solver(results).groupby("solver", sort=False):
        counts = {
            "with no feasible policy": (fits.proven & fits.no_policy).sum(),
            "with a policy but no proof": (~fits.proven & ~fits.no_policy).sum(),
            "with neither a policy nor a proof": (~fits.proven & fits.no_policy).sum(),
        }
        rest = "".join(f"; {count:,} {words}" for words, count in counts.items() if count)
        sentences.append(
            f"Solved by {_SOLVERS[solver]}: {(fits.proven & ~fits.no_policy).sum():,} of "
            f"{counted(len(fits), 'fit')} proven optimal{rest}."
        )
        if read := _count_stored(fits):
            sentences.append(f"{read:,} of them are stored results.")
        if stopped := sum(fits.get("stopped", [])):
            sentences.append(f"A limit stopped it in {stopped:,} of them.")
        if timed_out := sum(fits.get("timed_out", [])):
            sentences.append(f"In {timed_out:,} that was the clock, so the result may not repeat.")
    return " ".join(sentences)


def _with_a_solver(fits: pd.DataFrame) -> pd.DataFrame:
    """Fill in the columns that `compare` alone does not give."""
    return fits.assign(**{name: None for name in ("solver", "ties") if name not in fits})


def source_of(fits: pd.DataFrame) -> str:
    """Name the one solver of these fits, and say if they are read from the stored results."""
    name = _SOLVERS.get(fits.iloc[0].get("solver"), "ours")
    return f"{name}, stored" if _count_stored(fits) == len(fits) else name


def _count_stored(fits: pd.DataFrame) -> int:
    return int(fits.stored.eq(True).sum()) if "stored" in fits else 0


def summary(results: pd.DataFrame, by: dict[str, str]) -> pd.DataFrame:
    """One row for each value of the columns `by`, which maps them to their headings."""
    rows = [
        dict(zip(by.values(), keys, strict=True))
        | _on_new_applicants(trials)
        | {
            "All limits hold": percent(trials.all_limits_hold.mean()),
            "No policy": f"{trials.no_policy.sum()} of {len(trials)}",
        }
        for keys, trials in results.groupby(list(by), sort=False)
    ]
    return pd.DataFrame(rows)


def of_means(means: pd.DataFrame, by: dict[str, str]) -> pd.DataFrame:
    """From means with standard errors. `by` maps the columns that name a row to their headings."""
    rows = [
        {
            title: f"{row[key]:g}" if isinstance(row[key], float) else row[key]
            for key, title in by.items()
        }
        | {
            "Precision": plus_minus(row.precision, row.precision_se, 3),
            "Gap": plus_minus(row.gap, row.gap_se, 3),
            "Violates a rate": percent(row.violates),
            "Refused": f"{row.refused:.0f} of {row.trials:.0f}",
        }
        for _, row in means.iterrows()
    ]
    return pd.DataFrame(rows)


def _on_new_applicants(trials: pd.DataFrame) -> dict[str, str]:
    return {
        "Precision": spread(trials.precision, 3),
        "Gap": decimal(trials.gap.mean()),
        "Violates a rate": percent(trials.violation_any.mean()),
    }


def _as_published(row: pd.Series) -> dict[str, str]:
    return {
        "Precision": plus_minus(row.precision, row.precision_sd, 3),
        "Gap": decimal(row.gap),
        "Violates a rate": percent(row.violation_any),
    }


def by_solver(*studies: pd.DataFrame) -> pd.DataFrame:
    """Rows of Table 1 as published, then as each solver and each tie-break gives them."""
    theirs, rows = published.table1().set_index(["n", "method"]), []
    for (n, method), trials in _with_a_solver(pd.concat(studies)).groupby(["n", "method"]):
        keys = {"Row": f"N = {n:,}, {method}"}
        if (n, method) in theirs.index:
            rows.append(keys | {"Source": "published"} | _as_published(theirs.loc[n, method]))
        for (solver, ties), fits in trials.groupby(["solver", "ties"], sort=False, dropna=False):
            name = f"native, {ties}" if solver == "native" else _SOLVERS.get(solver, "ours")
            proven = f"{(fits.proven & ~fits.no_policy).sum()} of {len(fits)}"
            counts = {"Proven optimal": proven, "No policy": str(fits.no_policy.sum())}
            rows.append(keys | {"Source": name} | _on_new_applicants(fits) | counts)
    return pd.DataFrame(rows).fillna("–")


def table1(results: pd.DataFrame) -> pd.DataFrame:
    """Each row of Table 1 as we find it, and then as it is published."""
    theirs, rows = published.table1().set_index(["n", "method"]), []
    for (n, method), trials in results.groupby(["n", "method"]):
        ours = trials[["precision", "gap", "violation_1", "violation_2"]].mean()
        sources = {source_of(trials): (ours, trials.precision.std())}
        if (n, method) in theirs.index:
            sources["published"] = theirs.loc[n, method], theirs.precision_sd[n, method]
        for source, (means, deviation) in sources.items():
            rows.append(
                {
                    "Row": f"N = {n:,}, {method}",
                    "Source": source,
                    "Precision": plus_minus(means.precision, deviation, 3),
                    "Gap": decimal(means.gap),
                    "Violates stage 1": percent(means.violation_1),
                    "Only stage 2": percent(means.violation_2),
                }
            )
    return pd.DataFrame(rows)


def table2_beside(ours: pd.DataFrame, metric: str) -> pd.DataFrame:
    theirs, rows = published.table2().reindex(ours.index), []
    for key in ours.index[ours.index.get_level_values("metric") == metric]:
        for source, row in (("ours", ours.loc[key]), ("published", theirs.loc[key])):
            if source == "published" and key[0] not in published.DATASETS:
                continue
            rows.append(
                {
                    "Funnel": f"{key[0]} {key[1]}",
                    "Source": source,
                    "No limit": plus_minus(row.no_fair, row.no_fair_sd),
                    "Fair": plus_minus(row.fair, row.fair_sd),
                    "Reduction": percent(1 - row.fair / row.no_fair) if row.no_fair else "–",
                    "Existing policy": decimal(row.logged, 2),
                }
            )
    return pd.DataFrame(rows)
