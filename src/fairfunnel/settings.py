"""The values of a funnel's keys: each is checked, and put into one form."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from numbers import Real
from typing import Any, cast

import numpy as np

from .tables.matching import fold

Word = str | int | float | bool
Words = Word | Sequence[Word]


def check_name(setting: str, name: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f'"{setting}" must name a column, not {name!r}.')


def as_names(setting: str, value: Any) -> tuple[str, ...]:
    many = isinstance(value, Iterable) and not isinstance(value, str)
    names = tuple(value) if many else (value,)
    for name in names:
        check_name(setting, name)
    return names


def as_words(value: Any) -> tuple[Word, ...]:
    many = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return tuple(value) if many else (value,)


def one_or_more(setting: str, value: Any) -> Any:
    words = as_words(value)
    if value is not None and not (words and all(np.isscalar(word) for word in words)):
        raise ValueError(f'"{setting}" must be a word or a list of words, not {value!r}.')
    return value if value is None or np.isscalar(value) else words


def by_column(key: str, table: Any, read: Callable[[str, Any], Any]) -> dict[str, Any] | None:
    if table is None:
        return None
    if not isinstance(table, Mapping):
        raise ValueError(f'"{key}" must name columns, as in {key} = {{ Name = ... }}.')
    return {name: read(key, table[name]) for name in as_names(key, list(table))}


def as_values(key: str, value: Any) -> tuple[Word, ...]:
    if not all(word is None or np.isscalar(word) for word in as_words(value)):
        raise ValueError(f'"{key}" needs a list of values for each column, not {value!r}.')
    return as_words(value)


def as_one_value(key: str, value: Any) -> Word:
    if not np.isscalar(value):
        raise ValueError(f'"{key}" needs one value for each column, not {value!r}.')
    return cast(Word, value)


def as_replacements(key: str, table: Any) -> dict[str, Word]:
    if not isinstance(table, Mapping) or not all(isinstance(v, Word) for v in table.values()):
        raise ValueError(
            f'"{key}" needs a table for each column, as in {{ 1 = "men", 3 = "" }}, not {table!r}. '
            "A key with a point in it needs quotes."
        )
    if len(set(map(fold, table))) < len(table):
        raise ValueError(f'"{key}" lists a value twice in {table!r}.')
    return {str(old).strip(): new for old, new in table.items()}


def as_cut_points(key: str, value: Any) -> tuple[Any, ...]:
    cuts: tuple[Any, ...] = as_words(value)
    numbers = all(isinstance(cut, Real) and np.isfinite(float(cut)) for cut in cuts)
    if not cuts or not numbers or (np.diff(cuts) <= 0).any():
        raise ValueError(f'"{key}" needs numbers in rising order, not {value!r}.')
    return cuts


def as_direction(key: str, value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() in ("higher", "lower", "either"):
        return value.strip().lower()
    levels = as_words(value)
    if len(levels) < 2 or isinstance(value, Set) or not all(map(np.isscalar, levels)):
        raise ValueError(
            f'"{key}" needs "higher", "lower", "either", or levels from worst to best, '
            f"not {value!r}."
        )
    if len(set(map(fold, levels))) < len(levels):
        raise ValueError(f'"{key}" lists a level twice in {value!r}.')
    return levels
