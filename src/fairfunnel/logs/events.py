"""Rows that share an applicant's ID are events of that applicant, in any order."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import listed, quoted
from ..tables.cells import Column, Labels, refuse


class Applicants(NamedTuple):
    of_row: np.ndarray  # each row's applicant
    index: pd.Index  # their IDs in order, or the table's own index

    @classmethod
    def of(cls, table: pd.DataFrame, ids: pd.Series | None) -> "Applicants":
        if ids is None:
            return cls(np.arange(len(table)), table.index.to_flat_index())
        text = ids.astype(object).where(ids.notna(), "").astype(str).str.strip()
        refuse(ids, (text == "").to_numpy(), "no ID, so the event belongs to nobody.")
        # A spreadsheet may hold one ID both as 17 and as 17.0.
        return cls(*pd.factorize(text.str.replace(r"^(\d+)\.0$", r"\1", regex=True), sort=True))

    def highest(self, values: np.ndarray) -> np.ndarray:
        """Each applicant's largest value, or NaN if none of their rows has one."""
        found = np.full(len(self.index), np.nan)
        np.fmax.at(found, self.of_row, values)
        return found

    def agreed(self, name: str, column: Column) -> Column:
        """Each applicant's one value. An event may leave it blank, but not contradict it."""
        labels = isinstance(column, Labels)
        values = np.where(column[0] < 0, np.nan, column[0]) if labels else np.asarray(column)
        low, high = -self.highest(-values), self.highest(values)
        if len(torn := np.flatnonzero(low < high)):
            both = [low[torn[0]], high[torn[0]]]
            shown = [column[1][int(v)] if labels else f"{v:.10g}" for v in both]
            others = f", as do those of {len(torn) - 1:,} more" * (len(torn) > 1)
            raise ValueError(
                f"Column {quoted(name)}: the events of applicant {quoted(self.index[torn[0]])} "
                f"disagree ({listed(shown)}){others}. Each applicant can have only one value."
            )
        return Labels(np.nan_to_num(high, nan=-1).astype(int), column[1]) if labels else high
