"""Which rows are which applicants: several events of one, many in one row, or none that count."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import MAX_COUNT, counted, listed, quoted, warn
from ..funnel import Funnel
from ..settings import as_words
from ..tables.cells import Column, Dialect, Labels, refuse
from ..tables.frames import column_positions, find_columns
from ..tables.matching import find_name, is_blank, is_numeric, may_be_missing, recoded, which_of


class Applicants(NamedTuple):
    """One entry for each applicant, or for each row of a table of counts."""

    of_row: np.ndarray  # each row's entry
    index: pd.Index  # their IDs in order, or the table's own index
    counts: np.ndarray  # how many applicants each entry stands for

    @classmethod
    def of(cls, table: pd.DataFrame, funnel: Funnel, counts: np.ndarray | None) -> "Applicants":
        if funnel.applicant:
            for column in find_columns(table, funnel.applicant_columns).values():
                _check_ids(column)
            of_row, index = pd.factorize(_ids(table, funnel), sort=True)
        else:
            of_row, index = np.arange(len(table)), table.index.to_flat_index()
        return cls(of_row, index, one_each(len(index)) if counts is None else counts)

    def total(self, entries: np.ndarray) -> int:
        """How many applicants these entries stand for."""
        return int(self.counts[entries].sum())

    def highest(self, values: np.ndarray) -> np.ndarray:
        """Each applicant's largest value, or NaN if none of their rows has one."""
        found = np.full(len(self.index), np.nan)
        np.fmax.at(found, self.of_row, values)
        return found

    def lowest(self, values: np.ndarray) -> np.ndarray:
        return -self.highest(-values)

    def any(self, rows: np.ndarray) -> np.ndarray:
        """Whether each applicant has one of these rows."""
        return self.highest(rows) == 1

    def agreed(self, name: str, column: Column) -> Column:
        """Each applicant's one value. An event may leave it blank, but not contradict it."""
        labels = isinstance(column, Labels)
        values = np.where(column[0] < 0, np.nan, column[0]) if labels else np.asarray(column)
        low, high = self.lowest(values), self.highest(values)
        if len(torn := np.flatnonzero(low < high)):
            both = [low[torn[0]], high[torn[0]]]
            shown = [column[1][int(v)] if labels else f"{v:.10g}" for v in both]
            others = f", as do those of {len(torn) - 1:,} more" if len(torn) > 1 else ""
            raise ValueError(
                f"Column {quoted(name)}: the events of applicant {quoted(self.index[torn[0]])} "
                f"disagree ({listed(shown)}){others}. Each applicant can have only one value. "
                'If people apply several times, "applicant" may list the ID and the job.'
            )
        return Labels(np.nan_to_num(high, nan=-1).astype(int), column[1]) if labels else high


def one_each(size: int) -> np.ndarray:
    """Counts of 1, which take no memory."""
    return np.broadcast_to(np.int64(1), size)


class Declared(NamedTuple):
    """A table after `recode`, `exclude` and `count`."""

    table: pd.DataFrame
    counts: np.ndarray | None  # for each row, if the funnel has a `count`
    account: list[str]  # what those keys did


def as_declared(
    table: pd.DataFrame, funnel: Funnel, policy_recode: Mapping[str, Mapping[str, Any]]
) -> Declared:
    """A policy under audit recodes its features as it does for new applicants."""
    table, account = _recoded(table, funnel, policy_recode), []
    excluded = np.zeros(len(table), dtype=bool)
    for name, values in (funnel.exclude or {}).items():
        column = table.iloc[:, _position(table, name, "exclude")]
        excluded |= which_of(column, as_words(values), "exclude") >= 0
    if funnel.applicant and excluded.any():
        ids = _ids(table, funnel)
        excluded = ids.isin(ids[excluded]).to_numpy()
    kept, counts = ~excluded, None
    if funnel.count:
        account.append(f"They are counted in {quoted(funnel.count)}, in {len(table):,} rows.")
        counts = _counts(table[kept], funnel)
        kept[kept], counts = counts > 0, counts[counts > 0]
    if excluded.any():
        if not kept.any():
            raise ValueError('"exclude" leaves out every applicant.')
        account.append(f'"exclude" leaves out {_how_many(table[excluded], funnel)}.')
        warn(account[-1])
    return Declared(table if kept.all() else table[kept], counts, account)


def _how_many(rows: pd.DataFrame, funnel: Funnel) -> str:
    if funnel.applicant:
        return counted(_ids(rows, funnel).nunique(), "applicant")
    if not funnel.count:
        return counted(len(rows), "applicant")
    try:
        return counted(int(_counts(rows, funnel).sum()), "applicant")
    except ValueError:  # a published table may suppress them, as in "<5"
        return f"{counted(len(rows), 'row')}, with counts that are not all known"


def _position(table: pd.DataFrame, name: str, key: str) -> int:
    try:
        return column_positions(table, [name])[name]
    except ValueError as error:
        raise ValueError(f'In "{key}": {error}') from None


def _recoded(
    table: pd.DataFrame, funnel: Funnel, policy_recode: Mapping[str, Mapping[str, Any]]
) -> pd.DataFrame:
    tables = {name: dict(values) for name, values in (funnel.recode or {}).items()}
    for name, values in tables.items():
        which_of(table.iloc[:, _position(table, name, "recode")], values, "recode")
    for name, own in policy_recode.items():
        if feature := find_name(name, funnel.feature_columns):
            tables.setdefault(feature, {}).update(own)
    result, once = table.copy(deep=False), [*funnel.described_columns, funnel.outcome]
    for name, values in tables.items():
        place = _position(table, name, "recode")
        cells = recoded(column := table.iloc[:, place], values)
        if funnel.applicant and "" in values and name in once:
            # An event may leave blank what another event of the same applicant records.
            blank, ids = is_blank(column), _ids(table, funnel)
            cells = cells.mask(blank & ids.isin(ids[~blank]).to_numpy())
        result.isetitem(place, cells.array)
    return result


def _counts(table: pd.DataFrame, funnel: Funnel) -> np.ndarray:
    name = str(funnel.count)
    column = table.iloc[:, _position(table, name, "count")]
    decimal = funnel.decimal or _decimal_mark_of_counts(column)
    counts = Dialect.of([column], [], (), decimal, point_may_group=True).numbers(column)
    refuse(column, ~(counts >= 0) | (counts % 1 != 0), 'a "count" is a whole number from 0.')
    if counts.sum() > MAX_COUNT:
        raise ValueError(
            f"{quoted(name)} adds up to {counts.sum():,.0f}; the limit is {MAX_COUNT:,}."
        )
    return counts.astype(np.int64)


def _decimal_mark_of_counts(column: pd.Series) -> str | None:
    """A count is whole, so the mark in 1,625 or in 1.625 can only group its thousands."""
    if is_numeric(column):
        return None
    text = column.astype(str).str.strip()
    if text.str.fullmatch(r"[1-9]\d{0,2},\d{3}").any():
        return "."
    points = text[text.str.fullmatch(r"[1-9]\d{0,2}\.(?!000)\d{3}")]
    if points.empty:
        return None
    warn(
        f"Column {quoted(column.name)}: {quoted(points.iloc[0])} is read as "
        f"{points.iloc[0].replace('.', '')} applicants, since a count is whole. If that is right, "
        'set decimal = ",". Survey weights cannot be used as counts.'
    )
    return ","


def _as_text(ids: pd.Series) -> pd.Series:
    """A spreadsheet may hold one ID both as 17 and as 17.0."""
    text = ids.astype(object).where(ids.notna(), "").astype(str).str.strip()
    return text.str.replace(r"^(\d+)\.0$", r"\1", regex=True)


def _ids(table: pd.DataFrame, funnel: Funnel) -> Any:
    first, *others = map(_as_text, find_columns(table, funnel.applicant_columns).values())
    return first.str.cat([other.to_numpy() for other in others], sep=" | ") if others else first


def _check_ids(column: pd.Series) -> None:
    """A word for "missing" would merge people, and a second spelling would split one."""
    text = _as_text(column)
    ids = text.drop_duplicates()
    absent = [word for word in ids[~ids.str.contains(r"[1-9]")] if may_be_missing(word)]
    refuse(column, text.isin(absent).to_numpy(), "no ID, so the event belongs to nobody.")
    where = f"Column {quoted(column.name)}"
    if len(rounded := ids[ids.str.fullmatch(r"\d[.,]\d{1,5}[Ee]\+\d+")]):
        warn(f"{where} has IDs that a spreadsheet rounded, which merges people: {listed(rounded)}.")
    plain = ids.str.lower().str.replace(r"[\s_]|(^|\D)0+(\d)", r"\1\2", regex=True)
    if len(twins := plain[plain.duplicated()]):
        warn(
            f"{where}: {counted(twins.nunique(), 'ID')} may have two spellings, such as "
            f"{listed(ids[(plain == twins.iloc[0]).to_numpy()])}. They count as different "
            "applicants. If they are the same, spell them alike."
        )
