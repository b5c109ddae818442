"""Files of the book that the notebooks read: its contents, and the studies of `make bench`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import yaml


def project_root() -> Path:
    """The copy of the book that a notebook is running in, else the checkout of this package."""
    places = [Path.cwd(), *Path.cwd().parents, *Path(__file__).parents]
    return next((place for place in places if (place / "_toc.yml").exists()), Path.cwd())


def chapters() -> list[Path]:
    """The book's chapters in order, without their suffixes."""
    contents = yaml.safe_load((project_root() / "_toc.yml").read_text(encoding="utf-8"))
    return [Path(chapter["file"]) for part in contents["parts"] for chapter in part["chapters"]]


def stored(path: str | None = None) -> dict[str, Any]:
    """What `make bench` wrote, by part."""
    results = Path(path or project_root() / "benchmarks" / "results.json")
    return json.loads(results.read_text(encoding="utf-8"))


def stored_or_run(
    study: Callable[..., pd.DataFrame], path: str | None, scheduler: str | None, **settings: Any
) -> pd.DataFrame:
    """A long study as `make bench` stored it. With other settings it is run afresh."""
    kept = stored(path).get(study.__name__, {})
    if kept.get("settings") == settings:
        return pd.DataFrame(kept["rows"])
    return study(**settings, scheduler=scheduler)
