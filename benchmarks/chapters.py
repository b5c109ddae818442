"""Renew the trials of a chapter's own calls of `compare`, by running the chapter without them."""

import json
import shutil
from collections.abc import Sequence
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from funnelbench.book.results import FORMAT
from funnelbench.storage import read_rows
from scripts.notebooks import ROOT, execute


def renewed(chapter: str, names: Sequence[str], **parameters: Any) -> dict[str, pd.DataFrame]:
    """Give the named trials afresh. An interrupted run resumes, unless the source has changed."""
    folder = ROOT / "_build" / "bench" / f"{chapter}-{_fingerprint(chapter)}"
    files = [f"{chapter}-{name}.csv" for name in names]
    stored, others = ROOT / "benchmarks" / "trials", shutil.ignore_patterns(*files)
    shutil.copytree(stored, folder / "trials", ignore=others, dirs_exist_ok=True)
    (results := folder / "results.json").write_text(json.dumps({"format": FORMAT}))
    execute(chapter, folder, results_file=str(results), output_folder=str(folder), **parameters)
    trials = {Path(file).stem: read_rows(folder / file) for file in files}
    shutil.rmtree(folder)
    return trials


def _fingerprint(chapter: str) -> str:
    """Digest what the results depend on, so that a run never resumes one of other code."""
    sources = [*sorted((ROOT / "src").rglob("*.py")), ROOT / "notebooks" / f"{chapter}.ipynb"]
    parts = [version("pyscipopt"), *(path.read_text("utf-8") for path in sources)]
    return sha256("".join(parts).encode()).hexdigest()[:12]
