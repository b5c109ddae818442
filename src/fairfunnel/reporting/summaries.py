"""Results as tables that a person reads. The command and the report share them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ..audits.analysis import FrontierPoint
from ..audits.comparisons import (
    CLEAR,
    FOUR_FIFTHS,
    distinct,
    is_reference,
)
from ..audits.weight_checks import WeightChecks
from ..errors import printable, quoted
from ..funnel import Funnel, stage_names
from .formats import people_text, rate_text, ratio_text


def _interval(estimate: float, low: float, high: float, *, digits: int = 3) -> str:
    if pd.isna(estimate):
        return "–"
    return f"{estimate:.{digits}f} {_span(low, high, digits)}"


def _span(low: float, high: float, digits: int) -> str:
    return f"({low:.{digits}f} to {f'{high:.{digits}f}' if high < 1000 else '∞'})"


def side_by_side(tables: Mapping[str, pd.DataFrame], funnel: Funnel) -> pd.DataFrame:
    """Several audits as a person reads them, with the funnel's limits."""
    figures = {
        "Figure": ["Precision", "Unfairness", *(f"Rate: {name}" for name in stage_names(funnel))]
    }
    figures["Limit"] = [
        "",
        f"at most {funnel.tolerances[-1]:g}" if funnel.tolerances[-1] < 1 else "",
        *(f"{s.min_rate:g} to {s.max_rate:g}" for s in funnel.stages),
    ]
    return pd.DataFrame(
        figures
        | {name: [_interval(*row) for row in table.to_numpy()] for name, table in tables.items()}
    )


def weights_table(checks: WeightChecks) -> pd.DataFrame:
    """Each stage's weights, as a person reads them."""
    stages = checks.stages
    table = pd.DataFrame(
        {
            "Reached": stages.reached,
            "Passed": stages.passed,
            "Model": stages.model,
            "Calibration error": stages.calibration_error,
            "Effective size": stages.effective_size.round().astype(int),
            "Largest weights": stages.largest_weights.map(
                lambda top: ", ".join(f"{weight:.1f}" for weight in top)
            ),
            "Clipped": stages.clipped,
            "Almost no chance": stages.no_overlap.map("{:.0%}".format),
        }
    )
    if "unsupported" in stages:
        table["Unsupported"] = stages.unsupported.map("{:.0%}".format)
    return table.reset_index(names="Stage")


def impact_summaries(table: pd.DataFrame, funnel: Funnel) -> Iterator[tuple[str, pd.DataFrame]]:
    """From `impact`'s table: a title and a table for each group column, in each level of `by`."""
    stages = {str(t): f"{t}: {name}" for t, name in enumerate(stage_names(funnel), 1)}
    keys = list(table.columns[: table.columns.get_loc("group")])
    for (*level, attribute), rows in distinct(table).groupby(keys, sort=False):
        rows = rows.sort_values("stage", key=lambda stage: stage.str.zfill(2), kind="stable")
        shown = pd.DataFrame([_impact_row(row, stages) for row in rows.itertuples()])
        where = "".join(f", where {quoted(keys[0])} is {quoted(name)}" for name in level)
        yield f"By {quoted(attribute)}{where}", shown.loc[:, (shown != "").any()]


def _impact_row(row: Any, stages: Mapping[str, str]) -> dict[str, str]:
    ratio = "1 (reference)" if is_reference(row) else "–"
    if pd.notna(row.ratio) and not is_reference(row):
        ratio = f"{ratio_text(row.ratio)} {_span(row.low, row.high, 2)}"
    marks = ["under 4/5"] * bool(row.ratio < FOUR_FIFTHS) + ["clear"] * bool(row.p_adjusted < CLEAR)
    p = (
        ""
        if pd.isna(row.p_adjusted)
        else f"{row.p_adjusted:.{4 if 0.049 < row.p_adjusted < 0.05 else 3}f}"
    )
    qualified = _interval(row.qualified_rate, row.qualified_low, row.qualified_high, digits=2)
    return {
        "Stage": stages.get(row.stage, row.stage),
        "Group": printable(row.group),
        "Passed": f"{row.passed:,.0f} of {row.reached:,.0f}",
        "Rate": rate_text(row.rate),
        "Impact ratio": ratio,
        "Shortfall": people_text(row.shortfall) if row.shortfall > 0 else "",
        "Adjusted p": "<0.001" if p == "0.000" else p,
        "Note": ", ".join(marks),
        "Of the qualified": qualified.strip("–"),
    }


def frontier_table(points: Sequence[FrontierPoint]) -> pd.DataFrame:
    rows = [
        {
            "Rules": 'keeping to "better"' if point.keeps_directions else 'ignoring "better"',
            "Tolerance": f"{point.tolerance:g}" if point.tolerance < 1 else "none",
            "Precision": _interval(*point.audit.loc["precision"]),
            "Unfairness": _interval(*point.audit.loc["unfairness"]),
            "Folds with no policy": point.missed,
        }
        for point in points
    ]
    table = pd.DataFrame(rows)
    return table if points[0].keeps_directions else table.iloc[:, 1:]
