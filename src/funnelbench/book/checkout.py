"""Where the book's files are, and what its chapters are."""

from pathlib import Path

import yaml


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
