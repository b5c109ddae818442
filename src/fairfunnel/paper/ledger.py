"""The paper's claims beside our results. Chapters record them, and the ledger collects them."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .display import plus_minus, show, table_html, text

REPRODUCED, IN_DIRECTION, NOT_REPRODUCED = "reproduced", "reproduced in direction", "not reproduced"
_KEY = "fairfunnel_claims"


class Claim(NamedTuple):
    claim: str
    published: str
    ours: str
    verdict: str


def compare(
    claim: str,
    published: float,
    ours: float,
    error: float,
    *,
    published_error: float | None = None,
    baselines: tuple[float, float] | None = None,
    digits: int = 3,
) -> Claim:
    """Judge a published number, which has `digits` decimals.

    Ours is close if it is within two standard errors of the difference, plus rounding. Where the
    paper gives no spread, its error is taken to be ours. With `baselines`, the paper's and then
    ours, the two values must also lie on the same side of them.
    """
    theirs = error if published_error is None else published_error
    allowed = 2 * math.hypot(error, theirs) + 0.5 * 10.0**-digits
    close = abs(ours - published) <= allowed
    if baselines is None:
        verdict = REPRODUCED if close else NOT_REPRODUCED
    elif (published - baselines[0]) * (ours - baselines[1]) > 0:
        verdict = REPRODUCED if close else IN_DIRECTION
    else:
        verdict = NOT_REPRODUCED
    return Claim(claim, f"{published:.{digits}f}", plus_minus(ours, error, digits + 1), verdict)


def check(claim: str, published: str, ours: str, holds: bool) -> Claim:
    """Judge a claim that is no single number, by a test that the chapter computes."""
    return Claim(claim, published, ours, REPRODUCED if holds else NOT_REPRODUCED)


def record(anchor: str, *claims: Claim) -> None:
    """Show the claims, and store them with the cell's output for the ledger to find."""
    cells = pd.DataFrame(claims).rename(columns=str.capitalize)
    html = f'<span id="{anchor}"></span>' + table_html(
        cells.map(text), "Against the paper. ± is one standard error."
    )
    show(
        html,
        cells.to_string(index=False),
        {_KEY: {"anchor": anchor, "claims": [list(c) for c in claims]}},
    )


def collect(folder: Path, chapters: Sequence[str]) -> pd.DataFrame:
    """Every claim stored in these notebooks, with a link to the cell that judged it."""
    rows = []
    for chapter in chapters:
        cells = json.loads((folder / f"{chapter}.ipynb").read_text(encoding="utf-8"))["cells"]
        outputs = [
            output.get("metadata", {}) for cell in cells for output in cell.get("outputs", [])
        ]
        found = [output[_KEY] for output in outputs if _KEY in output]
        if not found:
            raise ValueError(f"{chapter}.ipynb records no claims. Run it first.")
        rows += [
            (*claim, f"{chapter}.html#{each['anchor']}")
            for each in found
            for claim in each["claims"]
        ]
    return pd.DataFrame(rows, columns=[*Claim._fields, "link"])


def show_ledger(claims: pd.DataFrame) -> None:
    plain = claims.drop(columns="link").rename(columns=str.capitalize)
    cells = plain.map(text)
    cells["Claim"] = '<a href="' + claims.link + '">' + cells["Claim"] + "</a>"
    caption = "Each claim links to the cell that judged it. ± is one standard error."
    show(table_html(cells, caption), plain.to_string(index=False))
