"""Files of the book that the notebooks read: its contents, and the studies of `make bench`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

# The names that older files of results give to some columns.
_RENAMED = {
    "number": "trial",
    "process": "funnel",
    "unfairness": "gap",
    "unfairness_on_log": "gap_on_log",
    "unfairness_change": "gap_change",
    "unfairness_change_se": "gap_change_se",
}


def project_root() -> Path:
    """The copy of the book that a notebook is running in, else the checkout of this package."""
    places = [Path.cwd(), *Path.cwd().parents, *Path(__file__).parents]
    return next((place for place in places if (place / "_toc.yml").exists()), Path.cwd())


def chapters() -> list[Path]:
    """List the book's chapters in order, without their suffixes. Outside a checkout, list none."""
    if not (path := project_root() / "_toc.yml").exists():
        return []
    contents = yaml.safe_load(path.read_text(encoding="utf-8"))
    return [Path(chapter["file"]) for part in contents["parts"] for chapter in part["chapters"]]


def stored(path: str | None = None) -> dict[str, Any]:
    """Read what `make bench` wrote, by part."""
    results = Path(path or project_root() / "benchmarks" / "results.json")
    return json.loads(results.read_text(encoding="utf-8"), object_hook=_with_todays_names)


def _with_todays_names(row: dict[str, Any]) -> dict[str, Any]:
    return {_RENAMED.get(name, name): value for name, value in row.items()}


def stored_or_run(
    part: str,
    study: Callable[..., pd.DataFrame],
    path: str | None,
    scheduler: str | None,
    **settings: Any,
) -> pd.DataFrame:
    """Give the rows that `make bench` stored as this `part`, or say so and run the study."""
    kept = stored(path).get(part, {})
    if kept.get("settings") == settings:
        return pd.DataFrame(kept["rows"])
    print(f"No results of {part} are stored for these parameters, so it runs now.", flush=True)
    return study(**settings, scheduler=scheduler)
