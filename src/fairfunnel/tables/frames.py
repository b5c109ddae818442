"""Tables in memory: taking them in, finding their columns, and pointing at their rows."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd
import pyarrow

from ..errors import listed, quoted, suggestion
from .cells import fold_header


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
    """The named columns, whatever their spacing and letter case."""
    names, headers = list(names), defaultdict(list)
    for header in table.columns:
        headers[fold_header(header)].append(header)
    wanted = Counter(map(fold_header, names))
    found = {}
    for name in names:
        matches = headers.get(fold_header(name), [])
        if wanted[fold_header(name)] > 1:  # the funnel itself tells "x" from "X"
            matches = [header for header in matches if header == name]
        if len(matches) > 1:
            raise ValueError(f"Column {quoted(name)} appears {len(matches)} times.")
        if matches:
            column = table[matches[0]]
            found[name] = column if matches[0] == name else column.rename(name)
        elif name not in optional:
            spare = [str(header) for header in table.columns if fold_header(header) not in wanted]
            raise ValueError(
                f"Column {quoted(name)} is missing. The table has {listed(table.columns, 12)}."
                + suggestion(name, spare)
            )
    return found
