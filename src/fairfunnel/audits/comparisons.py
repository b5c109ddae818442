"""Each group's rate against the highest: the impact ratio, the shortfall, and a test of chance."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2_contingency, fisher_exact

from ..estimation.intervals import lowest_ratio
from ..policies.rules import MISSING

FOUR_FIFTHS = 0.8 - 1e-12  # a ratio of exactly 4/5 is not under it
CLEAR = 0.05  # an adjusted p-value below this is clear of chance
_MOST_EXACT = 10**8  # applicants. With more, SciPy's exact test is slow, and then overflows.
_SMALL = 0.02  # of applicants: a smaller group is the reference only if no larger one has a pass


def with_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """Compare the groups of one stage with the highest of them."""
    rows = rows.assign(rate=rows.passed / rows.reached.where(rows.reached > 0))
    known = rows[(rows.group != MISSING) & rows.rate.notna()]
    if not known.rate.max() > 0:
        return rows
    large = known[(known.applicants >= _SMALL * rows.applicants.sum()) & (known.rate > 0)]
    reference = (known if large.empty else large).rate.idxmax()
    top, others = rows.loc[reference], known.drop(index=reference)
    rate = others.rate.to_numpy()
    inverse = lowest_ratio(top.rate, top.floor, rate, others.ceiling.to_numpy())
    figures = {
        "ratio": rate / top.rate,
        "low": lowest_ratio(rate, others.floor.to_numpy(), top.rate, top.ceiling),
        "high": 1 / np.maximum(inverse, 1e-9),
        "shortfall": others.reached * np.maximum(top.rate - rate, 0),
    }
    if rows.reached.dtype.kind == "i":
        figures["p_value"] = [p_value(row, top) for row in others.itertuples()]
    # Not added as a new row: pandas 3.1 then mislabels an index such as range(0, 3, 2).
    rows = rows.join(pd.DataFrame(figures, others.index))
    rows.loc[reference, ["ratio", "low", "high", "shortfall"]] = 1.0, 1.0, 1.0, 0.0
    return rows


def p_value(one: Any, other: Any) -> float:
    """Fisher's exact test, two-sided."""
    cells = np.array([[row.passed, row.reached - row.passed] for row in (one, other)])
    if cells.sum() > _MOST_EXACT:
        return chi2_contingency(cells * 1.0).pvalue if cells.sum(axis=0).all() else 1.0
    return fisher_exact(cells).pvalue


def distinct(table: pd.DataFrame) -> pd.DataFrame:
    """An impact table without its stage, if it has only one: that would say everything twice."""
    return table[table.stage == "overall"] if set(table.stage) == {"1", "overall"} else table


def pairs(table: pd.DataFrame) -> int:
    """How many pairs of groups the table could have compared, for Bonferroni's correction.

    Every pair counts, because the reference was picked after the rates were seen.
    """
    rows = distinct(table[(table.group != MISSING) & (table.reached > 0)])
    keys = [*table.columns[: table.columns.get_loc("group")], "stage"]
    groups = rows.groupby(keys).size()
    return int((groups * (groups - 1) // 2).sum())


def is_reference(row: Any) -> bool:
    return row.ratio == row.low == row.high == 1
