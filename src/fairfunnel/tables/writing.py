"""Tables as CSV files that are safe to open in a spreadsheet."""

import csv
import re
from pathlib import Path

import pandas as pd

from funnelbench._messages import quoted

from .files import write_whole

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"\s*[+-]([$€£]?[\d.,' ]*\d\.?([eE][+-]?\d+)?\s*[%€]?)?\s*")


def as_text(cell: object) -> object:
    """A leading apostrophe stops a spreadsheet from running the cell. Numbers need none."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the table whole or not at all, with tabs if the name ends in .tsv."""
    if path.suffix.lower() in (".xlsx", ".xls", ".parquet"):
        raise ValueError(f"The output is CSV, so {quoted(path.name)} should end in .csv.")
    safe = (
        table.astype(object)
        .map(as_text)
        .set_axis([as_text(name) for name in table.columns], axis=1)
    )
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    text = safe.to_csv(index=False, sep=delimiter, lineterminator="\r\n")
    if re.search(r"[;\t]\s*[=+\-@]", text):  # a spreadsheet may split unquoted text there too
        text = safe.to_csv(index=False, sep=delimiter, lineterminator="\r\n", quoting=csv.QUOTE_ALL)
    # Without the mark, Excel reads UTF-8 as a Windows code page.
    write_whole(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))
