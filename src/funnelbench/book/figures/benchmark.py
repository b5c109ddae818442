"""The stored benchmark, as the tables of the chapter on solvers."""

import pandas as pd


def speedups(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, solvers in runs.groupby("instance", sort=False):
        (_, native), *peers = solvers.set_index("solver").iterrows()
        row = {
            "Instance": name,
            "Native": native.status,
            "Native, ms": f"{1000 * native.seconds:.1f}",
        }
        for peer, run in peers:
            ratio = f"{run.seconds / native.seconds:,.0f}"
            row[f"Times faster than {peer}"] = f"≥ {ratio}" if run.stopped else ratio
        rows.append(row)
    return pd.DataFrame(rows)


def precisions(runs: pd.DataFrame) -> pd.DataFrame:
    wide = runs.pivot(index=["instance", "reference"], columns="solver", values="precision")
    wide = wide[runs.solver.unique()].reset_index()
    return wide.rename(columns=lambda name: name[0].upper() + name[1:])


def scale(runs: pd.DataFrame) -> pd.DataFrame:
    shown = runs.reindex(columns=["method", "rows", "features", "status", "precision", "gap"])
    return (
        shown.fillna({"status": ""})
        .rename(columns=str.capitalize)
        .assign(
            **{
                "Seconds": runs.seconds.map("{:.1f}".format),
                "Peak MiB": runs.extra_mib.map("{:.0f}".format),
            }
        )
    )


def formulations(runs: pd.DataFrame) -> pd.DataFrame:
    """Give each formulation's seconds on each log. ≥ marks a solve that was stopped."""
    at_least = runs.plain_stopped.map({True: "≥ ", False: ""})
    ratio = runs.plain_seconds / runs.strengthened_seconds
    return pd.DataFrame(
        {
            "Log": range(1, len(runs) + 1),
            "Optimum": runs.optimum,
            "Plain, seconds": at_least + runs.plain_seconds.map("{:.1f}".format),
            "Strengthened, seconds": runs.strengthened_seconds.map("{:.1f}".format),
            "Times faster": at_least + ratio.map("{:.1f}".format),
        }
    )


def building(runs: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "N": runs.n,
            "Groups": runs.groups,
            "Formulation": runs.strengthen.map({True: "strengthened", False: "plain"}),
            "Constraints": runs.constraints,
            "Seconds": runs.seconds.map("{:.2f}".format),
            "Peak MiB": runs.peak_mib.map("{:.0f}".format),
        }
    )


def on_real_data(runs: pd.DataFrame) -> pd.DataFrame:
    """Give the precision that each solver reaches on each log, and SCIP's bound."""
    titles = {
        "funnel": "Funnel",
        "annealed": "Annealing",
        "plain": "SCIP, plain",
        "strengthened": "SCIP, strengthened",
        "strengthened_bound": "Its bound",
    }
    seconds = runs.strengthened_seconds.map("{:.0f}".format)
    return runs[list(titles)].rename(columns=titles).assign(**{"Its seconds": seconds})
