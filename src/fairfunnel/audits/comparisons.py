"""Each group's rate against the highest: the impact ratio, the shortfall, and a test of chance."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import fisher_exact

from ..decisions import MISSING
from ..estimation.intervals import lowest_ratio

FOUR_FIFTHS = 0.8 - 1e-12  # a ratio of exactly 4/5 is not under it
CLEAR = 0.05  # an adjusted p-value below this is clear of chance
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
    return fisher_exact([[row.passed, row.reached - row.passed] for row in (one, other)]).pvalue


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


def ratio_text(ratio: float) -> str:
    """Two decimals, or as many more as keep it from rounding up to four-fifths or to 1."""
    for digits in range(2, 12):
        shown = round(ratio, digits)
        if (shown < FOUR_FIFTHS, shown < 1) == (ratio < FOUR_FIFTHS, ratio < 1 - 1e-12):
            break
    return f"{ratio:.{digits}f}"


def rate_text(rate: float) -> str:
    return "–" if pd.isna(rate) else f"{100 * rate:.2g}%" if 0 < rate < 0.01 else f"{rate:.1%}"


def people_text(shortfall: float) -> str:
    return f"{shortfall:,.0f}" if shortfall >= 0.95 or not shortfall else f"{shortfall:.1g}"
