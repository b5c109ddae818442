"""A log from a file."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from ..funnel import Funnel
from ..tables.cells import Column, Labels, holds_numbers
from ..tables.frames import find_columns
from ..tables.reading import read_sheet
from .columns import check_funnel
from .log import Log, encode


def read_log(path: str | PathLike[str], funnel: Funnel) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or Parquet log, and check it against the funnel.

    Returns:
        The rows in file order. The funnel's columns have its spelling of their names, and hold
        clean numbers and labels. Other columns are as in the file.

    Raises:
        ValueError: The file is ambiguous or cannot be right. The message names the column, the
            first rows as a spreadsheet numbers them, and the cause.

    Example:
        >>> from fairfunnel.paper.hiring import FUNNEL_FILE, LOG_FILE
        >>> read_log(LOG_FILE, Funnel.load(FUNNEL_FILE)).shape
        (3000, 12)
    """
    return load_log(path, funnel).table


def load_log(path: str | PathLike[str], funnel: Funnel) -> Log:
    check_funnel(funnel)
    table, delimiter = read_sheet(Path(path), funnel.columns, funnel.encoding, funnel.sheet)
    log, columns = encode(table, funnel, point_may_group=delimiter == ";")
    return replace(log, table=_tidied(table, columns, funnel))


def _tidied(table: pd.DataFrame, columns: dict[str, Column], funnel: Funnel) -> pd.DataFrame:
    """The table with its clean columns in place of the file's."""
    # Columns in the user's own two words keep them, or a second reading could flip their meaning.
    worded = [stage.passed for stage in funnel.stages if stage.pass_value is not None]
    worded += [str(funnel.outcome)] if funnel.good_outcome is not None else []
    as_they_are = {*(funnel.undecided or {}), funnel.applicant}
    statuses = {name for name in worded if funnel.applicant or worded.count(name) > 1}
    places = pd.DataFrame([range(table.shape[1])], columns=table.columns)
    table, headers = table.copy(deep=False), list(table.columns)
    for name, place in find_columns(places, funnel.columns).items():
        position, cut = int(place.iloc[0]), name in (funnel.bands or {})
        headers[position] = name
        if name in as_they_are or (name in statuses and not cut):
            continue
        if isinstance(column := columns[name], Labels):
            table.isetitem(position, _label_column(column, name, funnel))
        elif name in worded and not cut:
            table.isetitem(position, table.iloc[:, position].where(~np.isnan(column)))
        else:
            table.isetitem(position, column)
    return table.set_axis(headers, axis=1).reset_index(drop=True)


def _label_column(labels: Labels, name: str, funnel: Funnel) -> object:
    """Text, except that a group coded 0 and 1 stays numeric, as pandas would have read it."""
    if name not in funnel.feature_columns and all(
        re.fullmatch(r"0|[1-9]\d{0,8}", n) for n in labels.names
    ):
        return np.array([*map(float, labels.names), np.nan])[labels.codes]
    levels = pd.Categorical.from_codes(labels.codes, labels.names)
    text = levels.astype("str")
    return levels if holds_numbers(pd.Series(text)) else text
