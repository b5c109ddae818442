"""The ledger's entries, which chapters store in the metadata of their outputs."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .verdicts import Claim

KEY = "fairfunnel_claims"
SECTIONS = ("The theory", "The existing policy", "Table 1", "Figure 3", "Table 2")


class Ledger(NamedTuple):
    claims: pd.DataFrame  # a Claim's fields, its section, chapter, anchor and explanation
    withheld: dict[str, list[str]]  # for each chapter that gave no verdicts, the reasons


def entry(
    anchor: str,
    section: str,
    claims: Sequence[Claim],
    explanations: Mapping[str, str],
    withheld: Sequence[str],
) -> dict[str, Any]:
    """Give an output's metadata. Explanations go by a claim's key, even another chapter's."""
    return {
        KEY: {
            "anchor": anchor,
            "section": section,
            "verdicts": [list(claim) for claim in claims],
            "explanations": dict(explanations),
            "withheld": list(withheld),
        }
    }


def collect(folder: Path, chapters: Sequence[str] | None = None) -> Ledger:
    """Every claim stored in these notebooks, or in all that the folder holds."""
    paths = [folder / f"{name}.ipynb" for name in chapters or []] or sorted(folder.glob("*.ipynb"))
    entries = [(path.stem, each) for path in paths for each in _entries(path)]
    if silent := set(chapters or []) - {chapter for chapter, _ in entries}:
        raise ValueError(f"{min(silent)}.ipynb records no claims. Run it first.")
    if not entries:
        raise ValueError(f"No notebook in {folder} records any claims. Run a chapter into it.")
    rows = [
        (*claim, each["section"], chapter, each["anchor"])
        for chapter, each in entries
        for claim in each["verdicts"]
    ]
    claims = pd.DataFrame(rows, columns=[*Claim._fields, "section", "chapter", "anchor"])
    if (twice := claims[claims.claim.duplicated(keep=False)]).size:
        runs = " and ".join(f"{name}.ipynb" for name in twice.chapter.unique())
        raise ValueError(f"{runs} judge the same claims. Name those to read in `chapters`.")
    claims["explanation"] = [
        " ".join(filter(None, (each["explanations"].get(key) for _, each in entries)))
        for key in claims.key
    ]
    return Ledger(
        claims.sort_values("section", key=lambda names: names.map(SECTIONS.index), kind="stable"),
        {chapter: each["withheld"] for chapter, each in entries if each["withheld"]},
    )


def _entries(path: Path) -> list[dict[str, Any]]:
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    outputs = [output.get("metadata", {}) for cell in cells for output in cell.get("outputs", [])]
    entries = [output[KEY] for output in outputs if KEY in output]
    if any("verdicts" not in each for each in entries):
        raise ValueError(f"{path.name} was judged by other rules than the ledger's. Run it again.")
    return entries
