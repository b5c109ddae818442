"""Write a chapter's trials and figures into its `output_folder`, if it has one."""

from pathlib import Path

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from ipwmfs import Rules

_TRUE_TYPE = 42  # publishers often refuse matplotlib's default, which is Type 3
_prefix: Path | None = None


def start(chapter: str, folder: str | None) -> None:
    """Make the folder now, so that a bad path fails before any long run."""
    global _prefix
    _prefix = None if folder in (None, "") else Path(str(folder)).expanduser() / chapter
    if _prefix:
        _prefix.parent.mkdir(parents=True, exist_ok=True)


def save_trials(name: str, rows: pd.DataFrame) -> None:
    """Write the rows as CSV, with the rules of each policy as text."""
    if _prefix is None:
        return
    if "policy" in rows:
        rows = rows.assign(policy=[str(p) if isinstance(p, Rules) else "" for p in rows.policy])
    rows.to_csv(f"{_prefix}-{name}.csv", index=False)


def save_figure(name: str, figure: Figure) -> None:
    """Write the figure as PDF, with its fonts embedded."""
    if _prefix:
        with rc_context({"pdf.fonttype": _TRUE_TYPE}):
            figure.savefig(f"{_prefix}-{name}.pdf", bbox_inches="tight")
