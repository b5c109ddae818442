"""Numbers as a person reads them."""

import pandas as pd

from ..audits.comparisons import FOUR_FIFTHS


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
