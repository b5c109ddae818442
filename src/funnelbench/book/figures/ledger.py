"""Verdicts as tables: a chapter's own, and the whole ledger."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..claims import WORKING
from ..ledger import entry
from ..verdicts import NUMBER, OWN, QUALITATIVE, REPRODUCED, Claim
from .display import numbered, say, show, table_html, text

_MEANING = {
    QUALITATIVE: "Verdicts on the paper's qualitative claims. Ours is given ± its standard error.",
    NUMBER: "Verdicts on the paper's numbers. If we repeat the paper's experiment with its own "
    "number of trials, 99% of the results fall in the range in brackets.",
    OWN: "Verdicts on our own claims, which are not the paper's.",
}


def record(
    section: str,
    claims: Sequence[Claim],
    basis: str = "",
    *,
    unless: Sequence[str] = (),
    explanations: Mapping[str, str] | None = None,
) -> None:
    """Show the verdicts and store them for the ledger, `unless` there are reasons to give none.

    `basis` says which solver and how many trials they rest on.
    """
    anchor = "claims-" + section.lower().replace(" ", "-")
    if unless:
        plain = f"This run gives no verdicts on the paper, because {'; '.join(unless)}."
        plain += " The prose around its tables describes the book's own run."
        html, claims, explanations = f'<p class="note">{text(plain)}</p>', [], {}
    else:
        rows = pd.DataFrame(claims)
        rows["explanation"] = rows.key.map(explanations or {})
        tables = [_table(part, basis) for _, part in rows.groupby("kind", sort=False)]
        html, plain = ("\n".join(forms) for forms in zip(*tables, strict=True))
    metadata = entry(anchor, section, claims, explanations or {}, unless)
    show(f'<span id="{anchor}"></span>{html}', plain, metadata)


def show_ledger(claims: pd.DataFrame, kind: str) -> None:
    """Show the claims of one kind by section, each linked to its notebook."""
    rows = claims[claims.kind == kind]
    if rows.empty:
        return say(f"These runs judge no claim of the kind: {kind}.")
    links = rows.chapter + ".ipynb#" + rows.key.map(WORKING).fillna(rows.anchor)
    show(*_table(rows.assign(link=links), "Each claim links to its working."))


def _table(rows: pd.DataFrame, basis: str) -> tuple[str, str]:
    """Claims of one kind as HTML and as plain text. Under each stands what its figures mean."""
    kind, in_ledger = rows.kind.iloc[0], "link" in rows
    plain = pd.DataFrame(
        {
            "Claim": rows.claim,
            "Verdict": rows.verdict,
            "Published": rows.published,
            "Ours": [_ours(Claim(*fields)) for fields in rows[list(Claim._fields)].to_numpy()],
        }
    )
    explanations = rows.explanation.astype(object).where(rows.verdict != REPRODUCED).fillna("")
    remarks = (rows.measure + " " + explanations).str.strip()
    cells, caption = plain.map(text), numbered("Table", f"{_MEANING[kind]} {basis}".strip())
    cells["Verdict"] = [f'<b class="{v.replace(" ", "-")}">{v}</b>' for v in cells["Verdict"]]
    if in_ledger:
        cells["Claim"] = '<a href="' + rows.link.map(text) + '">' + cells["Claim"] + "</a>"
    html = table_html(cells, caption, rows.section if in_ledger else None, remarks)
    lines = [" | ".join(row) for row in plain.assign(remarks=remarks).to_numpy()]
    return f'<div class="claims">{html}</div>', "\n".join([caption, *lines])


def _ours(claim: Claim) -> str:
    if claim.kind == NUMBER:
        return f"{claim.ours} ({claim.low} to {claim.high})"
    return claim.ours if claim.error == "–" else f"{claim.ours} ± {claim.error}"
