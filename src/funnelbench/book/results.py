"""The results that a chapter reads from `make bench`, and those that it saves."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..published import TEST_SIZE
from ..storage import as_csv, partial_of
from .checkout import project_root

FORMAT = 2  # of results.json. An earlier one held means, under other names.
_TRUE_TYPE = 42  # publishers often refuse matplotlib's default, which is Type 3
_run = SimpleNamespace(chapter="", names=[], values={}, folder=None, results=None)


def start(chapter: str, names: Iterable[str], values: Mapping[str, Any]) -> None:
    """Note a chapter's parameters. Its folder is made now, so that a bad path fails at once."""
    folder, results = values.get("output_folder"), values.get("results_file")
    if not isinstance(folder, str | Path | None):
        raise TypeError(
            f"output_folder was read as {folder!r}, which may not be the name that you typed. "
            "Give it with papermill's -r, and not -p."
        )
    _run.scratch = TemporaryDirectory()
    _run.folder = Path(folder or _run.scratch.name).expanduser()
    _run.folder.mkdir(parents=True, exist_ok=True)
    _run.chapter, _run.values = chapter, values
    _run.names = [name for name in names if name not in ("workers", "scheduler")]
    _run.results = Path(results).expanduser() if results else None
    if results and _read(_run.results).get("format") != FORMAT:
        print(f"{_run.results.name} is of an earlier release, so the book's results are shown.")
        _run.results = None


def _own() -> Path:
    return project_root() / "benchmarks" / "results.json"


def _read(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text(encoding="utf-8"))


def _stored_file(name: str) -> Path:
    return (_run.results or _own()).parent / "trials" / f"{name}.csv"


def timings(part: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Give a part's rows of time and memory, and what else is noted, such as the hardware."""
    entry = (_read(_own()) | _read(_run.results or _own()))[part]
    return pd.DataFrame(entry.get("rows")), entry


def stored_trials(name: str) -> pd.DataFrame:
    """Read an experiment's trials from beside `results_file`, or else the book's own."""
    path = _stored_file(name)
    path = path if path.exists() else _own().parent / "trials" / path.name
    return pd.read_csv(path)


def _reusable(name: str, test_size: int | None) -> pd.DataFrame:
    """Give this chapter's stored trials, unless the run has another seed or test."""
    if not (path := _stored_file(f"{_run.chapter}-{name}")).exists():
        return pd.DataFrame(columns=["n", "tolerance", "trial"])
    rows = pd.read_csv(path, dtype=str, na_filter=False)
    test_size = test_size or _run.values.get("test_size", TEST_SIZE)
    return rows[(rows.seed == str(_run.values["seed"])) & (rows.test_size == str(test_size))]


def is_stored(name: str, n: int, tolerances: Iterable[float], trials: int) -> bool:
    """Whether this chapter's stored experiment has all these trials."""
    keys = set(map(tuple, _reusable(name, None)[["n", "tolerance", "trial"]].astype(float).values))
    return all((n, eta, trial) in keys for eta in tolerances for trial in range(trials))


def trials_file(name: str, afresh: Iterable[int] = (), test_size: int | None = None) -> Path:
    """Give `compare` a path to resume, which starts with a copy of the stored trials.

    Those at the sizes `afresh` are left out. An interrupted run with the same parameters is kept.
    """
    path = _run.folder / f"{_run.chapter}-{name}.csv"
    record = path.with_suffix(".txt")
    parameters = "".join(f"{each} = {_run.values[each]!r}\n" for each in _run.names)
    if not (partial_of(path).exists() and record.exists() and record.read_text() == parameters):
        rows = _reusable(name, test_size)
        rows = rows[~rows.n.astype(int).isin(afresh)]
        partial_of(path).write_text(rows.to_csv(index=False) * bool(len(rows)), "utf-8", newline="")
        record.write_text(parameters)
    return path


def save_trials(name: str, rows: pd.DataFrame) -> None:
    """Write the rows as `compare` does, if the chapter has an `output_folder`."""
    if _run.values.get("output_folder"):
        (_run.folder / f"{_run.chapter}-{name}.csv").write_text(as_csv(rows), "utf-8", newline="")


def save_figure(name: str, figure: Figure) -> None:
    """Write the figure as PDF with its fonts embedded, if the chapter has an `output_folder`."""
    if _run.values.get("output_folder"):
        with rc_context({"pdf.fonttype": _TRUE_TYPE}):
            figure.savefig(_run.folder / f"{_run.chapter}-{name}.pdf", bbox_inches="tight")
