"""Tables in memory: taking them in, finding their columns, and pointing at their rows."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from funnelbench._messages import counted, listed, quoted, suggestion

from ..errors import warn
from .matching import fold, fold_name, is_numeric

_MOST_HEADERS = 10_000  # looked at, since a column may well hold its own name


def as_frame(table: Any) -> pd.DataFrame:
    """A pandas DataFrame, from one of those or from any Arrow table, such as polars's."""
    if isinstance(table, pd.DataFrame):
        return table
    if not hasattr(table, "__arrow_c_stream__") or isinstance(table, pd.Series):
        raise ValueError(f"Expected a pandas, polars or Arrow table, not {type(table).__name__}.")
    return from_arrow(pyarrow.table(table))


def from_arrow(table: pyarrow.Table) -> pd.DataFrame:
    """Whole numbers stay whole beside a missing value, where pandas would make them floats."""
    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pyarrow.types.is_integer(column.type) and column.null_count and name in frame:
            frame[name] = pd.array(column.to_pandas(integer_object_nulls=True).to_numpy())
    return frame


def find_columns(
    table: pd.DataFrame, names: Iterable[str], optional: Collection[str] = ()
) -> dict[str, pd.Series]:
    places = column_positions(table, names, optional)
    return {name: table.iloc[:, place].rename(name) for name, place in places.items()}


def column_positions(
    table: pd.DataFrame, names: Iterable[str], optional: Collection[str] = ()
) -> dict[str, int]:
    """Where the named columns are, whatever their spacing and letter case."""
    names, headers = list(names), defaultdict(list)
    for place, header in enumerate(table.columns):
        headers[fold_name(header)].append(place)
    wanted = Counter(map(fold_name, names))
    found = {}
    for name in names:
        matches = headers.get(fold_name(name), [])
        if wanted[fold_name(name)] > 1:  # the funnel itself tells "x" from "X"
            matches = [place for place in matches if table.columns[place] == name]
        if not all(table.iloc[:, matches[0]].equals(table.iloc[:, other]) for other in matches[1:]):
            raise ValueError(
                f"Column {quoted(name)} appears {len(matches)} times, and they differ."
            )
        if matches:
            found[name] = matches[0]
        elif name not in optional:
            spare = [str(header) for header in table.columns if fold_name(header) not in wanted]
            raise ValueError(
                f"Column {quoted(name)} is missing. The table has {listed(table.columns, 12)}."
                + suggestion(name, spare)
            )
    return found


def near_misses(name: str, headers: Iterable[str]) -> list[str]:
    """The headers that differ from the name by a slip, or by words that are added or left off."""
    wanted = fold_name(name)

    def is_near(header: str) -> bool:
        shorter, longer = sorted([wanted, fold_name(header)], key=len)
        is_cut_short = len(shorter) > 2 and longer.startswith(f"{shorter} ")
        return is_cut_short or SequenceMatcher(None, shorter, longer).ratio() >= 0.85

    return [header for header in headers if is_near(header)]


def without_repeated_headers(table: pd.DataFrame) -> pd.DataFrame:
    """Exports that are joined end to end each bring their header."""
    named = [place for place, header in enumerate(table.columns) if str(header).strip()]
    if len(named) < 2 or any(is_numeric(table.iloc[:, place]) for place in named):
        return table
    headers, first = [fold(table.columns[place]) for place in named], table.iloc[:, named[0]]
    spelt = [f"{mark}{table.columns[place]}" for place in named for mark in ("", "\ufeff")]
    repeats = np.zeros(len(table), dtype=bool)
    for row in np.flatnonzero(first.astype(str).str.strip().isin(spelt))[:_MOST_HEADERS]:
        cells = [*map(fold, table.iloc[row, named])]
        repeats[row] = cells == headers
        if not repeats[row] and sorted(cells) == sorted(headers):
            raise ValueError(f"Row {table.index[row]} repeats the header in another order.")
    if repeats.any():
        warn(
            f"The header is repeated in {counted(repeats.sum(), 'row')}, and is passed over there."
        )
    return table[~repeats] if repeats.any() else table
