"""Sum up fits of several methods on the same logs, in rows that `make bench` can store."""

import pandas as pd

FIGURES = ["precision", "gap", "violation_any"]


def means_and_changes(fits: pd.DataFrame, by: list[str], reference: str) -> pd.DataFrame:
    """Give each method's means, and their changes from the `reference` method on the same logs.

    Each has its standard error. Several fits of one log are not independent, so they count once.
    """
    groups = [*by, "method"]
    keys = list(dict.fromkeys(["method", *by, "funnel", "n", "trial"]))
    logs = fits.groupby(keys, sort=False)[FIGURES].mean()
    changes = (logs - logs.loc[reference]).reorder_levels(keys).groupby(groups)
    each = fits.groupby(groups, sort=False)
    columns = [
        each.no_policy.sum(),
        each.precision.first().rename("first_log"),  # which the tests recompute
        logs.groupby(groups).mean(),
        logs.groupby(groups).sem().add_suffix("_se"),
        changes.mean().add_suffix("_change"),
        changes.sem().add_suffix("_change_se"),
    ]
    return pd.concat(columns, axis=1, sort=False).reset_index()
