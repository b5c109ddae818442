"""Numbers as a person reads them."""

import pandas as pd

from ..audits.comparisons import FOUR_FIFTHS, SIGNIFICANT


def ratio_text(ratio: float) -> str:
    """Two decimals, or as many more as keep it from rounding up to four-fifths or to 1."""
    for digits in range(2, 12):
        shown = round(ratio, digits)
        if (shown < FOUR_FIFTHS, shown < 1) == (ratio < FOUR_FIFTHS, ratio < 1 - 1e-12):
            break
    return f"{ratio:.{digits}f}"


def rate_text(rate: float) -> str:
    return "–" if pd.isna(rate) else f"{100 * rate:.2g}%" if 0 < rate < 0.01 else f"{rate:.1%}"


def p_text(p: float) -> str:
    """Three decimals, or as many more as keep it from rounding up to 0.05."""
    if pd.isna(p):
        return ""
    digits = next(n for n in range(3, 20) if (round(p, n) < SIGNIFICANT) == (p < SIGNIFICANT))
    return "<0.001" if p < 0.0005 else f"{p:.{digits}f}"


def span_text(low: float, high: float, digits: int = 2) -> str:
    upper = f"{high:.{digits}f}" if high < 1000 else "∞"
    return f"{low:.{digits}f} to {upper}"


def ratio_with_span(ratio: float, low: float, high: float) -> str:
    return ratio_text(ratio) + ("" if pd.isna(low) else f" ({span_text(low, high)})")


def rates_text(rate: float, other: float) -> str:
    return f"{rate_text(rate)} against {rate_text(other)}"


def people_text(shortfall: float) -> str:
    return f"{shortfall:,.0f}" if shortfall >= 0.95 or not shortfall else f"{shortfall:.1g}"
