"""The tables of the report on a reader's own funnel."""

import pandas as pd

from ..audits.diagnostics import Diagnostics
from ..audits.evaluation import cross_audit, with_interval
from ..errors import NoPolicyError, UndefinedFairnessError, warn
from ..funnel import Funnel
from ..selector import FairSelector

_SHOWN = 6


def preview(log: pd.DataFrame, funnel: Funnel) -> pd.DataFrame:
    """A few applicants side by side, so that a wide log fits the page."""
    first = log[[name for name in log if name in funnel.columns]].head(_SHOWN).astype(object)
    cells = first.where(first.notna(), "").map(
        lambda value: f"{value:g}" if isinstance(value, float) else value
    )
    return cells.set_axis(range(1, len(first) + 1)).T.reset_index(names="Column")


def cross_validated(
    log: pd.DataFrame, selector: FairSelector, folds: int
) -> dict[str, pd.DataFrame]:
    """A fit that succeeds on the whole log may fail on a part, which need not end the report."""
    try:
        return {"New, cross-validated": cross_audit(log, selector, folds)}
    except (NoPolicyError, UndefinedFairnessError) as error:
        warn(f"The policy could not be cross-validated. On a part of the log: {error}")
        return {}


def balance(found: Diagnostics) -> pd.DataFrame:
    worst = found.balance.after.abs().round(9).groupby("stage").idxmax()
    return found.balance.loc[worst].reset_index().rename(columns=str.capitalize)


def frontier(points: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (f"{row[0]:g}", with_interval(*row[1:4]), with_interval(*row[4:]))
        for row in points.to_numpy()
    ]
    return pd.DataFrame(rows, columns=["Tolerance", "Precision", "Unfairness"]).replace(
        "–", "no policy"
    )


def decisions(decided: pd.DataFrame, log: pd.DataFrame) -> pd.DataFrame:
    """What `Policy.apply` added to the log, for each applicant by number."""
    added = decided.drop(columns=log.columns).set_axis(range(1, len(log) + 1))
    titled = added.rename(columns=lambda name: name.split("_")[-1].capitalize())
    return titled.reset_index(names="Applicant")
