"""A log from a file."""

import re
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import warnings_given, warns_once
from ..funnel import Funnel
from ..policy import Policy
from ..tables.cells import Labels, holds_numbers
from ..tables.frames import column_positions
from ..tables.matching import fold_name
from ..tables.reading import Sheet, read_sheet
from .columns import check_funnel
from .records import Records, read_records


@warns_once
def read_log(path: str | PathLike[str], funnel: Funnel) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet or Stata log, and check it against the funnel.

    Returns:
        The rows in file order. The funnel's columns have its spelling of their names, and hold
        clean numbers and labels. Other columns are as in the file. With ``recode``, ``exclude`` or
        ``count`` every cell is as in the file, because each function applies those keys itself.
        ``attrs["warnings"]`` lists the warnings that were given, and no function repeats them.

    Raises:
        ValueError: The file is ambiguous or cannot be right. The message names the column, the
            first rows as a spreadsheet numbers them, and the cause.

    Example:
        >>> from fairfunnel.paper.hiring import FUNNEL_FILE, LOG_FILE
        >>> read_log(LOG_FILE, Funnel.load(FUNNEL_FILE)).shape
        (3000, 12)
    """
    sheet = _sheet(path, funnel)
    records = read_records(sheet.table, funnel, point_may_group=sheet.point_may_group)
    if funnel.recode or funnel.exclude or funnel.count:
        table = _renamed(sheet.table, records.funnel).reset_index(drop=True)
    else:
        table = _with_typed_columns(records)
    table.attrs["warnings"] = list(warnings_given())
    return table


def load_records(path: Path, funnel: Funnel, policy: Policy | None = None) -> Records:
    """For a command, which has no use for the table."""
    sheet = _sheet(path, funnel)
    return read_records(sheet.table, funnel, policy, sheet.point_may_group)


def _sheet(path: str | PathLike[str], funnel: Funnel) -> Sheet:
    check_funnel(funnel)
    return read_sheet(Path(path), funnel.columns, funnel.encoding, funnel.sheet)


def _renamed(table: pd.DataFrame, funnel: Funnel) -> pd.DataFrame:
    names = {place: name for name, place in column_positions(table, funnel.columns).items()}
    return table.set_axis([names.get(*each) for each in enumerate(table.columns)], axis=1)


def _with_typed_columns(records: Records) -> pd.DataFrame:
    """The table with its clean columns in place of the file's."""
    table, columns, funnel = records.source.table, records.source.typed, records.funnel
    # Columns in the user's own two words keep them, or a second reading could flip their meaning.
    worded = [stage.passed for stage in funnel.stages if stage.pass_value is not None]
    worded += [str(funnel.outcome)] if funnel.good_outcome is not None else []
    as_they_are = {*(funnel.undecided or {}), *(funnel.rejected or {}), *funnel.applicant_columns}
    statuses = {name for name in worded if funnel.applicant or worded.count(name) > 1}
    places, table = column_positions(table, funnel.columns), _renamed(table, funnel)
    for name, position in places.items():
        cut = name in (funnel.bands or {})
        if name in as_they_are or (name in statuses and not cut):
            continue
        if isinstance(column := columns[name], Labels):
            table.isetitem(position, _label_column(column, name, funnel))
        elif name in worded and not cut:
            table.isetitem(position, table.iloc[:, position].where(~np.isnan(column)))
        else:
            table.isetitem(position, column)
    used, spelt = set(places.values()), set(map(fold_name, places))
    kept = [j in used or fold_name(name) not in spelt for j, name in enumerate(table.columns)]
    return table.loc[:, kept].reset_index(drop=True)


def _label_column(labels: Labels, name: str, funnel: Funnel) -> object:
    """Text, except that a group coded 0 and 1 stays numeric, as pandas would have read it."""
    if name not in funnel.feature_columns and all(
        re.fullmatch(r"0|[1-9]\d{0,8}", n) for n in labels.names
    ):
        return np.array([*map(float, labels.names), np.nan])[labels.codes]
    levels = pd.Categorical.from_codes(labels.codes, labels.names)
    text = levels.astype("str")
    return levels if holds_numbers(pd.Series(text)) else text
