"""What a column's cells mean: numbers, labels, yes and no, or nothing.

Text is interpreted once per distinct spelling, and numeric columns skip that work altogether.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from funnelbench._messages import listed, quoted

from .matching import (
    ERROR_CODE,
    MAYBE_MISSING,
    NEVER_A_LABEL,
    YES_OR_NO,
    as_floats,
    fold,
    is_numeric,
    is_yes_or_no,
    may_be_missing,
    spellings,
    synonyms,
    tidy,
)

_NUMERIC_CODE = re.compile(r"-?\d+(\.\d+)?")
_TRUTHS = {"true": 1.0, "false": 0.0}
_ANSWERS = {word: float(meaning == "yes") for word, meaning in YES_OR_NO.items()}
_CURRENCY = re.compile(r"(us|ca|au|r|c|a)?[$€£¥₹₩₽₺₪]|usd|eur|gbp|chf|cad|aud|jpy|inr|sek|kr\.?|zł")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other} '’]\d{{2,3}})*[{other} '’]\d{{3}}(?!e))"
        rf"([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?|-?\d+ days?,?"
_DATE += rf"|(\d\d?[- ]{_MONTH}|{_MONTH} \d\d?,?)[- ]\d\d(\d\d)?"
_TIME = re.compile(rf"({_DATE})([ t]\+?\d\d?:\d\d.*)?|\d+:\d\d(:.*)?")
_MOST_SPELLINGS = 100  # of yes, no and a blank
_SAMPLE = 2_000  # cells per column that vote on the decimal mark


class Labels(NamedTuple):
    """A column of labels: an index into `names` for each row, or -1 where it is missing."""

    codes: np.ndarray
    names: tuple[str, ...]

    def take(self, rows: np.ndarray) -> "Labels":
        return Labels(self.codes[rows], self.names)


Column = np.ndarray | Labels


def blanks(column: Column) -> np.ndarray:
    return column.codes < 0 if isinstance(column, Labels) else np.isnan(column)


def take(column: Column, rows: np.ndarray) -> Column:
    return column.take(rows) if isinstance(column, Labels) else column[rows]


def _plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).split()).casefold()


def refuse(column: pd.Series, wrong: np.ndarray, cause: str) -> None:
    """Raise for the rows marked `wrong`, if there are any."""
    if wrong.any():
        raise ValueError(f"{naming_rows(column, wrong)}: {cause}")


def naming_rows(column: pd.Series, marked: np.ndarray) -> str:
    """The column, and the first of the marked rows with their cells."""
    rows = np.flatnonzero(marked)
    rows = rows[~column.index[rows].duplicated()]  # a row with a count stands many times
    shown = ", ".join(
        f"{label} ({'blank' if pd.isna(value) or value == '' else quoted(value)})"
        for label, value in column.iloc[rows[:3]].items()
    )
    more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
    noun = "rows" if len(rows) > 1 else "row"
    return f"Column {quoted(column.name)}, {noun} {shown}{more}"


def _parse(word: str, decimal: str) -> float | None:
    """The number that a folded cell spells, with any currency, percent or thousands marks."""
    if word in _TRUTHS:
        return _TRUTHS[word]
    word = _CURRENCY.sub("", word.replace("−", "-")).strip()
    if word[:1] + word[-1:] == "()":  # how accountants write a negative
        word = "-" + word[1:-1]
    if word.lstrip("+-") in ("inf", "infinity", "∞"):
        return np.inf
    percent = word.endswith("%")
    word = re.sub(r"^([+-]) +", r"\1", word.removesuffix("%").strip())
    if not _NUMBER[decimal].fullmatch(word):
        return None
    digits, _, exponent = re.sub(rf"[^\de+\-{decimal}]", "", word).partition("e")
    # Moving the exponent is exact, where dividing by 100 is not.
    return float(f"{digits.replace(',', '.')}e{int(exponent or 0) - 2 * percent}")


def _vote(columns: Iterable[pd.Series]) -> str | None:
    """The decimal mark of most cells that can be read in only one way."""
    votes: Counter[str] = Counter()
    for column in columns:
        for cell in column.dropna().head(_SAMPLE).unique():
            if isinstance(cell, str) and ("," in cell or "." in cell):
                word = _plain(cell)
                marks = [mark for mark in ".," if _parse(word, mark) is not None]
                votes.update(marks if len(marks) == 1 else [])
    return max(".,", key=votes.__getitem__) if votes else None


@dataclass(frozen=True)
class Dialect:
    """How one table spells numbers and missing values."""

    missing: frozenset[str]
    decimal: str | None = None  # as the user set it
    usual_decimal: str | None = None  # as the other columns show it
    point_may_group: bool = False  # in a file with semicolons, 1.234 may be a whole number

    @classmethod
    def of(
        cls,
        columns: Iterable[pd.Series],
        unlabelled: Iterable[pd.Series],
        missing: Sequence[str] = (),
        decimal: str | None = None,
        point_may_group: bool = False,
    ) -> "Dialect":
        """Learn the dialect. NA means missing if a column that holds no labels uses it so."""
        texts = [column for column in columns if not is_numeric(column)]
        used = set()
        for column in unlabelled:
            if not is_numeric(column):
                used |= {fold(cell) for cell in spellings(column)[1] if len(cell) < 10}
        words = NEVER_A_LABEL | (MAYBE_MISSING & used) | {fold(word) for word in missing}
        return cls(frozenset(words), decimal, _vote(texts), point_may_group)

    def _is_missing(self, word: str) -> bool:
        return word in self.missing or ERROR_CODE.fullmatch(word) is not None

    def _is_void(self, word: str) -> bool:
        return word in MAYBE_MISSING or self._is_missing(word)

    def voids(self, column: pd.Series) -> np.ndarray:
        """The rows that hold nothing."""
        codes, cells = spellings(column)
        words = map(fold, cells)
        return np.array([self._is_void(word) and word != "none" for word in words])[codes]

    def numbers(self, column: pd.Series, advice: str = "") -> np.ndarray:
        """Finite floats, with NaN for missing values."""
        values = as_floats(column) if is_numeric(column) else self._parse_numbers(column, advice)
        codes = [
            float(word) for word in self.missing - NEVER_A_LABEL if _NUMERIC_CODE.fullmatch(word)
        ]
        if codes:
            values = np.where(np.isin(values, codes), np.nan, values)
        refuse(column, np.abs(values) > 1e100, "infinite, or too large to be a measurement.")
        return values

    def _parse_numbers(self, column: pd.Series, advice: str) -> np.ndarray:
        codes, cells = spellings(column)
        if len(cells) < _MOST_SPELLINGS and is_yes_or_no(cells):
            return np.array([_ANSWERS.get(fold(cell), np.nan) for cell in cells])[codes]
        decimal = self.decimal or _vote([column]) or self.usual_decimal
        plain = decimal == "." or (decimal is None and not self.point_may_group)
        values = np.full(len(cells), np.nan)
        text, unclear, percent = np.zeros((3, len(cells)), dtype=bool)
        # A spreadsheet cell typed as a number is one, whatever the marks in the text around it.
        typed = (
            {str(cell) for cell in column.unique() if isinstance(cell, float)}
            if column.dtype == object
            else set()
        )
        for i, cell in enumerate(cells):
            if (plain or cell in typed) and "_" not in cell:
                try:
                    values[i] = float(cell)
                    continue
                except ValueError:
                    pass
            word = _plain(cell)
            if not self._is_void(word):
                readings = {_parse(word, mark) for mark in decimal or ".,"} - {None}
                text[i], unclear[i], percent[i] = not readings, len(readings) > 1, "%" in word
                values[i] = readings.pop() if readings else np.nan
        refuse(column, text[codes], f"text in a numeric column.{advice}")
        refuse(
            column,
            unclear[codes],
            'the mark may be a decimal mark or a thousands separator. Set "decimal" to "." or ",".',
        )
        if percent.any():
            bare = ~percent & (np.abs(values) > 1)
            refuse(column, bare[codes], "no percent sign, though other rows have one.")
        return values[codes]

    def labels(
        self, column: pd.Series, literal: bool = False, known: Iterable[object] = ()
    ) -> Labels:
        """Labels in their commonest spelling.

        The cells of a `literal` column are labels as they stand. A `known` level is never missing.
        """
        codes, cells = spellings(column)
        counts = np.bincount(codes % len(cells), minlength=len(cells))
        words, levels = [*map(fold, cells)], set(map(fold, known))
        if not literal:
            words = ["" if self._is_missing(w) and w not in levels else w for w in words]
            same = synonyms(words)
            if len({same.get(level, level) for level in levels}) == len(levels):
                words = [same.get(word, word) for word in words]
        spelling: dict[str, str] = {}
        for i in np.argsort(-counts, kind="stable"):
            if words[i]:
                spelling.setdefault(words[i], tidy(cells[i]))
        position = {word: i for i, word in enumerate(sorted(spelling))}
        recoded = np.array([position.get(word, -1) for word in words])
        return Labels(recoded[codes], tuple(spelling[word] for word in position))

    def answers(self, column: pd.Series, good: object, setting: str, due: np.ndarray) -> np.ndarray:
        """1 for yes, 0 for no and NaN for missing.

        `good` is the user's own word for yes. Rows where no answer was `due` may also say "no".
        """
        if good is None and is_numeric(column):
            values = self.numbers(column)
            if not ((values != 0) & (values != 1) & ~np.isnan(values)).any():
                return values
        codes, cells = spellings(column)
        words = [fold(cell) for cell in cells]
        void = np.array([self._is_void(word) for word in words])
        meaning = _ANSWERS if good is None else self._two_words(column[due], fold(good), setting)
        values = np.array([meaning.get(word, np.nan) for word in words])
        excused = np.array([_ANSWERS.get(word) == 0 for word in words])[codes] & ~due
        is_stage = setting == "pass_value"
        if (wrong := (np.isnan(values) & ~void)[codes] & ~excused).any():
            refuse(column, wrong, _why_no_answer(column, good, setting))
        # After a rejection, a no is no pass even where "no" is the word for one.
        return np.where(excused & (good is not None and is_stage), np.nan, values[codes])

    def _two_words(self, column: pd.Series, good: str, setting: str) -> dict[str, float]:
        found = self.labels(column, literal=True)
        counts = np.bincount(found.codes + 1, minlength=len(found.names) + 1)[1:]
        words = [fold(found.names[i]) for i in np.argsort(-counts, kind="stable")]
        if good in _ANSWERS and all(word in _ANSWERS or self._is_void(word) for word in words):
            return {word: float(value == _ANSWERS[good]) for word, value in _ANSWERS.items()}
        if good not in words:
            raise ValueError(
                f'Column {quoted(column.name)} never holds {quoted(good)}, the "{setting}". '
                f"It holds {listed(found.names) or 'nothing'}. "
                '"recode" can give a blank that meaning.'
            )
        others = [word for word in words if word != good and not self._is_void(word)]
        # Where the bad outcome is spelled "none", there is no other word for it.
        others += [word for word in words if word == "none" != good]
        return {good: 1.0} | dict.fromkeys(others[:1], 0.0)


def _why_no_answer(column: pd.Series, good: object, setting: str) -> str:
    if good is None:
        sentences = [f'not yes/no, true/false or 1/0. For two other words, set "{setting}".']
        if setting == "pass_value" and holds_numbers(column):
            sentences.append(
                "If the cells say how many passed, set passed_counts = true, and name the column "
                'of how many applied in "count".'
            )
    else:
        sentences = [
            "a third value, where there can be only two.",
            f"With a list, as in {setting} = [{quoted(good)}], every other value means no.",
        ]
    sentences.append('"recode" can translate other values.')
    if setting == "pass_value":
        sentences.append('Some may belong in "undecided" or "exclude".')
    return " ".join(sentences)


def holds_numbers(column: pd.Series, missing: Iterable[str] = ()) -> bool:
    """Whether at least half of the cells are numbers. The rest are then typos, not categories."""
    if is_numeric(column):
        return True
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    filled = column[column.notna() & (column != "")]
    counts = filled.iloc[:: len(filled) // _SAMPLE + 1].value_counts()
    # A word such as "yes" makes a category of a yes/no column, however many of its cells say 1.
    if is_yes_or_no(counts.index) and {"yes", "no", *"yntf"} & set(map(fold, counts.index)):
        return False
    numbers, texts, absent = 0, 0, set(map(fold, missing))
    for cell, count in counts.items():
        word = fold(cell)
        if _parse(word, ".") is not None or _parse(word, ",") is not None:
            numbers += count
        elif word not in absent and not may_be_missing(word):
            texts += count
    return numbers >= texts


def holds_times(column: pd.Series) -> bool:
    """Whether most of the cells are dates, times or durations."""
    if column.dtype.kind in "mM" or is_numeric(column):
        return column.dtype.kind in "mM"
    cells = [word for word in map(fold, column.dropna().head(_SAMPLE).unique()) if word]
    return 2 * sum(_TIME.fullmatch(cell) is not None for cell in cells) > len(cells)
