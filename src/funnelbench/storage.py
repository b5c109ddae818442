"""The rows of `compare` in a CSV file, which grows as trials finish and can be resumed."""

import io
import json
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from ipwmfs.rules import Rule, Rules

Row = dict[str, Any]
_TEXTS = ["funnel", "method", "pool", "reason", "policy", "max_rates", "fairness", "log"]
_NEEDS_APOSTROPHE = re.compile(r"\s*[=+\-@']|\t")  # a spreadsheet would run it, or it has one


def as_csv(rows: pd.DataFrame, header: bool = True) -> str:
    """Write rules as JSON at full precision, and keep a spreadsheet from running any text."""
    if "policy" in rows:
        policies = [json.dumps(asdict(p)) if isinstance(p, Rules) else "" for p in rows.policy]
        rows = rows.assign(policy=policies)
    texts = {name: rows[name].map(_as_text) for name in _TEXTS if name in rows}
    return rows.assign(**texts).to_csv(index=False, header=header, lineterminator="\n")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _NEEDS_APOSTROPHE.match(cell) else cell


def read_rows(path: Path) -> pd.DataFrame:
    """Read what `as_csv` wrote, without a last line that was cut off."""
    whole_lines = path.read_text(encoding="utf-8-sig").rpartition("\n")[0]
    cells = pd.read_csv(io.StringIO(whole_lines), dtype=str, na_filter=False)
    readers: dict[str, Any] = dict.fromkeys(_TEXTS, lambda cell: cell.removeprefix("'"))
    readers["policy"] = _rules
    return pd.DataFrame({name: [*map(readers.get(name, _value), cells[name])] for name in cells})


def _value(cell: str) -> float:
    """Python reads a number back exactly, which not every version of pandas does."""
    if cell in ("True", "False"):
        return cell == "True"
    return int(cell) if cell.lstrip("-").isdigit() else float(cell or "nan")


def _rules(text: str) -> Rules | None:
    if not text:
        return None
    fields = json.loads(text)
    return Rules(**fields | {"stages": [Rule(*stage) for stage in fields["stages"]]})


def partial_of(path: Path) -> Path:
    """Name the file of an unfinished run that is to replace this one."""
    return path.with_name(f"{path.stem}.partial{path.suffix}")


class TrialFile:
    """A run that would replace a file writes beside it, until the run is complete."""

    def __init__(self, path: Path, columns: Sequence[str], resume: bool) -> None:
        self.path, self.columns = path, list(columns)
        self.partial = partial_of(path)
        latest = self.partial if self.partial.exists() else path
        self.growing = latest if resume else self.partial if path.exists() else path
        self.rows: list[Row] = []
        if resume and latest.exists() and latest.stat().st_size:
            self._read(latest)

    def _read(self, path: Path) -> None:
        try:
            kept = read_rows(path)
        except (ValueError, TypeError, KeyError) as error:
            raise ValueError(f"{path.name} is not a file that compare wrote: {error}") from None
        if set(kept) != set(self.columns):
            different = sorted(set(kept) ^ set(self.columns))
            raise ValueError(f"{path.name} is of another experiment. It differs in {different}.")
        self.rows = [dict(zip(kept, row, strict=True)) for row in kept.astype(object).to_numpy()]

    def start(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._replace(self.growing, self.rows)
        if self.growing == self.path:  # or a later resume would take up an older run
            self.partial.unlink(missing_ok=True)

    def add(self, rows: Sequence[Row]) -> None:
        with self.growing.open("a", encoding="utf-8", newline="") as file:
            file.write(as_csv(pd.DataFrame(rows, columns=self.columns), header=False))

    def finish(self, rows: Sequence[Row]) -> None:
        self._replace(self.path, rows)
        self.partial.unlink(missing_ok=True)

    def _replace(self, path: Path, rows: Sequence[Row]) -> None:
        draft = path.with_name(f".{path.name}.draft")
        draft.write_text(as_csv(pd.DataFrame(rows, columns=self.columns)), "utf-8", newline="")
        draft.replace(path)
