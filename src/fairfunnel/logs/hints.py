"""Warnings for a log that seems to need a key that its funnel lacks. None changes a result."""

import math
import re

import pandas as pd

from funnelbench._messages import listed, quoted

from ..errors import MAX_LEVELS, warn
from ..funnel import Funnel
from ..settings import as_words
from ..tables.frames import find_columns
from ..tables.matching import fold, fold_name, which_of
from .applicants import Applicants

_COUNT = r"freq(uency)?|counts?|n|(num(ber)?|no|total)( of)?( ?(applicants|people|cases))?"
_ID = r"((applicant|candidate|person|application|student) ?(id|no|number)|id)"
_JOB = r"(job|req(uisition)?|position|vacancy|posting|opening)( ?(id|title|code|name))?"
_TOTAL = r"((grand|sub) ?)?totals?\b.*|all( (applicants|applications|candidates|groups))?|overall"
_INELIGIBLE = r"ineligible|not eligible"
_UNDECIDED = r"withdr[ae]wn?\b.*|pending|in (progress|process|review)|active|on hold"
_UNWELCOME = (
    r"\b(search(ed|es)?|frisk(ed)?|arrest(ed)?|detained|cit(ed|ation)|den(y|ied|ial)"
    r"|reject(ed)?|declined|struck|flagged|failed|suspended|terminated)\b"
)
_WHOLE = re.compile(r" *\d+([,. ]\d{1,3})* *")  # with any marks between the thousands
_MOST_CELLS = 20_000  # rows of a published table of counts
_FEW_STATUSES = 50

Columns = dict[str, pd.Series]


def hint_at_keys(table: pd.DataFrame, funnel: Funnel, applicants: Applicants) -> None:
    declared = {*map(fold_name, [*funnel.columns, *(funnel.exclude or {})])}
    unused = {str(name): cells for name, cells in table.items() if fold_name(name) not in declared}
    if not (funnel.count or funnel.applicant) and len(table) <= _MOST_CELLS:
        _counts(table, unused)
    if not funnel.count:
        _repeats(unused, funnel, applicants)
    _statuses(table, unused, funnel)
    _unwelcome_passes(funnel)
    _mortgage_actions(table, funnel)
    _codes(table, funnel)
    _totals(table, unused, funnel)


def _named(columns: Columns, pattern: str) -> Columns:
    return {
        name: cells for name, cells in columns.items() if re.fullmatch(pattern, fold_name(name))
    }


def _counts(table: pd.DataFrame, unused: Columns) -> None:
    """Whole numbers, beside columns that hold each combination once."""
    # One cell at a time, because most columns fail at their first.
    whole = {
        name: cells
        for name, cells in unused.items()
        if all(_WHOLE.fullmatch(str(cell)) for cell in cells) and not _named({name: cells}, _ID)
    }
    if not whole:
        return
    text = table.astype(str)
    sizes = text.nunique().to_numpy()
    for name, cells in whole.items():
        others = (table.columns.map(str) != name) & (sizes < len(table))
        is_crossed = math.prod(sizes[others].tolist()) <= 2 * len(table)
        if not others.any() or not (is_crossed or _named({name: cells}, _COUNT)):
            continue
        counts_up = (pd.to_numeric(cells, errors="coerce").diff().iloc[1:] == 1).all()
        if not counts_up and not text.loc[:, others].duplicated().any():
            warn(
                "This looks like a table of counts, but each row is read as one applicant. "
                f"If {quoted(name)} says how many a row stands for, set count = {quoted(name)}."
            )


def _repeats(unused: Columns, funnel: Funnel, applicants: Applicants) -> None:
    if not funnel.applicant:
        for name, cells in _named(unused, _ID).items():
            if cells[cells != ""].dropna().duplicated().any():
                warn(
                    f"Column {quoted(name)} has repeated values, but each row is read as one "
                    'applicant. If rows are events, name the column in "applicant".'
                )
        return
    for name, cells in _named(unused, _JOB).items():
        jobs = cells.where(cells != "").groupby(applicants.of_row).nunique()
        if several := (jobs > 1).sum():
            warn(
                f"{several:,} of the applicants have more than one {quoted(name)}. Their events "
                'are taken together, unless that column is listed in "applicant" too.'
            )


def _statuses(table: pd.DataFrame, unused: Columns, funnel: Funnel) -> None:
    for name in _named(unused, r"(is |not |in)?eligib(le|ility)"):
        warn(f'Column {quoted(name)} is not used. To leave out the ineligible, set "exclude".')
    statuses = [*(stage.passed for stage in funnel.stages), *(funnel.undecided or {})]
    columns = find_columns(table, dict.fromkeys(statuses)) | _named(unused, r"(.* )?status")
    said: list[object] = [*(funnel.undecided or {}).values(), *(funnel.rejected or {}).values()]
    said += [stage.pass_value for stage in funnel.stages]
    declared = {fold(word) for words in said for word in as_words(words)}
    for name, cells in columns.items():
        values = [value for value in cells.unique()[:_FEW_STATUSES] if fold(value) not in declared]
        for pattern, key in ((_INELIGIBLE, "exclude"), (_UNDECIDED, "undecided")):
            if found := sorted(value for value in values if re.fullmatch(pattern, fold(value))):
                warn(
                    f"Column {quoted(name)} holds {listed(found)}. Those who did not pass count "
                    f'as rejected, unless such a value is listed in "{key}".'
                )


def _unwelcome_passes(funnel: Funnel) -> None:
    for stage in funnel.stages:
        name = fold_name(stage.passed)
        is_plain = stage.pass_value is None and stage.passed not in (funnel.recode or {})
        if is_plain and re.search(_UNWELCOME, name) and not re.search(r"\b(no|not|pass)", name):
            advice = "count the others there" if funnel.passed_counts else 'set pass_value = "no"'
            warn(
                f"A yes in {quoted(stage.passed)} is taken as the favourable result. If it is "
                f"unwelcome, {advice}, or every finding points the wrong way."
            )


def _mortgage_actions(table: pd.DataFrame, funnel: Funnel) -> None:
    """In a public mortgage file (HMDA), three of the codes are no decision by the lender."""
    for stage in funnel.stages:
        if fold_name(stage.passed) == "action taken" and stage.pass_value is not None:
            cells = find_columns(table, [stage.passed])[stage.passed]
            declared = [*as_words(stage.pass_value)]
            for by_column in (funnel.undecided or {}, funnel.rejected or {}):
                declared += as_words(by_column.get(stage.passed, ()))
            if ((which_of(cells, [4, 5, 6]) >= 0) & (which_of(cells, declared) < 0)).any():
                warn(
                    f"In a mortgage file, {quoted(stage.passed)} is 4 or 5 for a withdrawn or "
                    "incomplete application, and 6 for a purchased loan. They count as denials "
                    'here, unless they are listed in "undecided" or "exclude".'
                )


def _totals(table: pd.DataFrame, unused: Columns, funnel: Funnel) -> None:
    columns = find_columns(table, funnel.group_columns)
    if funnel.count:
        columns |= find_columns(table, funnel.columns) | unused
    for name, cells in columns.items():
        if found := [
            value for value in cells.unique()[:MAX_LEVELS] if re.fullmatch(_TOTAL, fold(value))
        ]:
            warn(
                f"Column {quoted(name)} holds {listed(found)}. If such rows add up others, list "
                'that value in "exclude", or their applicants are counted twice.'
            )


def _codes(table: pd.DataFrame, funnel: Funnel) -> None:
    """A small number in `missing` may be a real group in another column."""
    codes = [code for code in funnel.missing if re.fullmatch(r"[0-8]", code)]
    described = find_columns(table, funnel.described_columns) if codes else {}
    hit = [name for name, cells in described.items() if (which_of(cells, codes) >= 0).any()]
    if len(hit) > 1 and set(hit) & set(funnel.group_columns):
        warn(
            f'"missing" erases {listed(codes)} in each of {listed(hit)}. If a code means no answer '
            'in only some of them, use "recode" instead.'
        )
