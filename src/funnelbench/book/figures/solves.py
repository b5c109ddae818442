"""How the solves of the Fusion model ended, as tables and sentences."""

import pandas as pd

from .display import decimal, percent, plus_minus

_EQUAL = 1e-6  # of precision


def _shortfall(fits: pd.DataFrame) -> pd.Series:
    return fits.precision_on_log_native - fits.precision_on_log


def by_size(fits: pd.DataFrame) -> pd.DataFrame:
    """Count the ways in which the fits of each size ended. They need `fusion.beside_native`."""
    rows = [
        {
            "N": n,
            "Finished": f"{(~part.stopped).sum()} of {len(part)}",
            "Reached the native optimum": int((_shortfall(part) < _EQUAL).sum()),
            "No policy": int(part.no_policy.sum()),
            "Median seconds": decimal(part.seconds.median(), 1),
            "Most seconds": decimal(part.seconds.max(), 1),
        }
        for n, part in fits.groupby("n")
    ]
    return pd.DataFrame(rows)


def limits_that_acted(fits: pd.DataFrame) -> str:
    """Say how many solves a limit stopped, and how far they fell short of the native optimum."""
    stopped = fits[fits.stopped]
    if stopped.empty:
        return "Neither the count of nodes nor the clock stopped any of these solves."
    return (
        f"A limit stopped {len(stopped)} of these solves, and in {stopped.timed_out.sum()} that "
        f"was the clock. Of the stopped solves, {stopped.no_policy.sum()} had no policy. The "
        f"largest shortfall from the native optimum is {decimal(_shortfall(stopped).max(), 4)}."
    )


def each_fit(fits: pd.DataFrame, setting: str, title: str) -> pd.DataFrame:
    """Give each log's precision under each weighting, beside the native optimum."""
    columns = {}
    for method, part in fits.groupby("method", sort=False):
        indexed = part.assign(trial=part.trial + 1).set_index([setting, "trial"])
        columns[method] = indexed.precision_on_log
        columns[f"{method}, native"] = indexed.precision_on_log_native
    table = pd.DataFrame(columns).reset_index(names=[title, "Trial"])
    return table.assign(**{title: table[title].map("{:,g}".format)})


def finished_or_stopped(fits: pd.DataFrame) -> pd.DataFrame:
    """Compare the policies of the finished and of the stopped solves, on new applicants."""
    rows = [
        {
            "Weighting": method,
            "SCIP": "was stopped" if stopped else "finished",
            "Policies": len(part),
            "Precision": plus_minus(part.precision.mean(), part.precision.sem()),
            "Violates a rate": percent(part.violation_any.mean()),
        }
        for (method, stopped), part in fits.dropna(subset="precision").groupby(
            ["method", "stopped"]
        )
    ]
    return pd.DataFrame(rows)
