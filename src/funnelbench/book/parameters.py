"""Read a notebook's parameters as the types of their defaults, or name the one that is wrong."""

import ast
import json
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

_EXAMPLES = {"time_limit": 0.5, "chapters": ["ledger"]}  # where the default has another type
_OPTIONAL = {"time_limit", "chapters", "workers", "seed"}  # which may also be None


def defaults_of(notebook: Path) -> dict[str, Any]:
    """Read the values in the cell that is tagged `parameters`."""
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    tagged = (cell for cell in cells if "parameters" in cell["metadata"].get("tags", []))
    lines = ast.parse("\n".join("".join(cell["source"]) for cell in tagged)).body
    defaults = {}
    for line in lines:
        if isinstance(line, ast.Assign):
            with suppress(ValueError):  # a reader may have put an expression there
                defaults[ast.unparse(line.targets[0])] = ast.literal_eval(line.value)
    return defaults


def read(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Convert each of the `values` that has a default to that default's type."""
    return {
        name: _convert(name, values[name], _EXAMPLES.get(name, default))
        for name, default in defaults.items()
        if name in values and not (values[name] is None and name in _OPTIONAL)
    }


def _convert(name: str, value: Any, default: Any) -> Any:
    if isinstance(default, list):
        return [_convert(name, each, default[0] if default else None) for each in _items(value)]
    if isinstance(default, str) and not isinstance(value, str | Path):
        raise TypeError(f"The parameter {name} takes text, such as {default!r}, not {value!r}.")
    if isinstance(default, int | float) and not isinstance(default, bool):
        return _number(name, value, whole=isinstance(default, int))
    return value


def _items(value: Any) -> list[Any]:
    """Read a list, a single value, or the text that papermill's -p makes of a list."""
    if isinstance(value, str):
        words = (word.strip(" '\"") for word in value.strip(" []()").split(","))
        return [word for word in words if word]
    return list(value) if np.iterable(value) else [value]


def _number(name: str, value: Any, whole: bool) -> float:
    number = value
    if isinstance(value, str):
        with suppress(ValueError):
            number = float(value)
    is_number = isinstance(number, Real) and not isinstance(number, bool)
    if not is_number or (whole and number % 1 != 0):
        kind = "whole numbers" if whole else "numbers"
        raise TypeError(f"The parameter {name} takes {kind}, not {value!r}.")
    return int(number) if whole else number
