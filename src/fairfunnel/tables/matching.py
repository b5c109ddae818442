"""The one rule for matching a column's name, and the one for matching a value.

Both ignore letter case and stray spaces. In a name, a space also matches an underscore. Among
values, 1.0 is 1, and in a yes/no column all the spellings of yes are one value, as are those of no.
An exact match always comes first.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from funnelbench._messages import listed, quoted

from ..errors import warn

# The second set may be labels: NA is also North America.
NEVER_A_LABEL = {"", ".", "nan", "null", "<na>", "\\n", "nat", "(null)", "<null>", "[null]"}
MAYBE_MISSING = {"na", "n/a", "n.a", "n.a.", "none", "-", "--", "–", "—", "?", "nil", "missing"}
ERROR_CODE = re.compile(r"#(n/a|na|nv|null!|div/0!|value!|ref!|num!|name\?)|\.[a-z]")
YES_OR_NO = dict.fromkeys(["yes", "true", "y", "t", "1"], "yes")
YES_OR_NO |= dict.fromkeys(["no", "false", "n", "f", "0"], "no")


def tidy(value: object) -> str:
    """A value as text, without stray spaces or a needless ".0"."""
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    text = " ".join(text.split())
    whole = re.fullmatch(r"(-?\d+)[.,]0{1,2}", text) if text.endswith("0") else None
    return whole[1] if whole else text


def fold(value: object) -> str:
    """The form in which values are compared."""
    word = tidy(value).casefold()
    word = word if word.isascii() else unicodedata.normalize("NFKC", word)
    return word[:-1] if word.endswith(".") and word[-2:-1].isalpha() else word


def fold_name(name: object) -> str:
    """The form in which the names of columns are compared."""
    return fold(name).replace("_", " ")


def find_name(name: str, names: Collection[str]) -> str | None:
    """The one of `names` that `name` spells."""
    if name in names:
        return name
    return next((other for other in names if fold_name(other) == fold_name(name)), None)


def may_be_missing(value: object) -> bool:
    word = fold(value)
    return word in NEVER_A_LABEL or word in MAYBE_MISSING or ERROR_CODE.fullmatch(word) is not None


def is_a_no(value: object) -> bool:
    return value is not None and YES_OR_NO.get(fold(value)) == "no"


def is_yes_or_no(values: Iterable[object]) -> bool:
    """Whether a column holds only yes and no. Letters such as F, N and Y may be codes instead."""
    words = {word for word in map(fold, values) if not may_be_missing(word)}
    if not words <= YES_OR_NO.keys():
        return False
    if any(len(word) > 1 for word in words):
        return True
    are_codes = {"y", "t"} <= words or {"n", "f"} <= words
    return not are_codes and len({YES_OR_NO[word] for word in words}) == 2


def synonyms(values: Collection[object]) -> Mapping[str, str]:
    """For a column with these values, the folded words that mean "yes" or "no"."""
    if is_yes_or_no(values):
        return YES_OR_NO
    if {"yes", "no"} & set(map(fold, values)):  # beside a third value, such as "unknown"
        return {word: YES_OR_NO[word] for word in ("yes", "y", "no", "n")}
    return {}


def match_values(
    cells: Iterable[object], values: Collection[object], context: Collection[object] = ()
) -> np.ndarray:
    """Each cell's position among the values, or -1. `""` stands for a blank.

    The values, and any `context`, show whether the column is one of yes and no.
    """
    same = synonyms([*values, *context])
    exact = {fold(value): place for place, value in enumerate(values)}
    meanings = {same[word]: place for word, place in exact.items() if word in same}
    loose = {word: meanings[meaning] for word, meaning in same.items() if meaning in meanings}
    if "" in exact:
        loose |= dict.fromkeys(NEVER_A_LABEL, exact[""])
    position = loose | exact
    return np.array([position.get(fold(cell), -1) for cell in cells], dtype=int)


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def as_floats(column: pd.Series) -> np.ndarray:
    """A numeric column as it was typed: in single precision, 3.3 is stored as 3.2999999."""
    values = np.asarray(column.array, dtype=float)
    if column.dtype.kind != "f" or column.dtype.itemsize != 4:
        return values
    with np.errstate(all="ignore"):
        scale = 10 ** (6 - np.floor(np.log10(np.abs(values))))  # for seven significant digits
        rounded = np.round(values * scale) / scale
    return np.where((scale >= 1) & (rounded.astype(np.float32) == values), rounded, values)


def spellings(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's index into the column's distinct spellings. A null is the last one, a blank."""
    if column.dtype.kind == "f":
        codes, distinct = pd.factorize(as_floats(column))
    else:
        codes, distinct = pd.factorize(column.to_numpy() if is_numeric(column) else column)
    return codes, [*map(str, distinct.tolist()), ""]


def which_of(column: pd.Series, values: Collection[Any], key: str | None = None) -> np.ndarray:
    """Each row's position among the values, or -1.

    With the funnel's `key`, a value that never occurs gets a warning, since it may be misspelt.
    """
    if not values:
        return np.full(len(column), -1)
    codes, cells = spellings(column)
    result = match_values(cells, values, context=cells)[codes]
    occurs = np.bincount(result + 1, minlength=len(values) + 1)[1:]
    if key and (absent := [value for value, n in zip(values, occurs, strict=True) if not n]):
        held = {fold(cell): cell.strip() for cell in cells if fold(cell)}
        warn(
            f'Column {quoted(column.name)} never holds {listed(absent)}, from "{key}". '
            f"It holds {listed(sorted(held.values()), 12) or 'nothing'}."
        )
    return result


def is_blank(column: pd.Series) -> np.ndarray:
    return which_of(column, [""]) == 0


def recoded(column: pd.Series, table: Mapping[str, Any]) -> pd.Series:
    """Each cell is looked up once, so two values may swap. A new value of `""` is missing."""
    place = which_of(column, table)
    if column.dtype.kind == "f":
        column = pd.Series(as_floats(column), column.index, name=column.name)
    new = np.array([*(np.nan if value == "" else value for value in table.values()), 0], object)
    cells = np.where(place < 0, column.astype(object).where(column.notna(), np.nan), new[place])
    result = pd.Series(cells, column.index, name=column.name).infer_objects()
    return result.astype("category") if column.dtype == "category" else result
