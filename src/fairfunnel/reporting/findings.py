"""An impact table in plain sentences, which the command, the report and the notebook share."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from ..audits.comparisons import (
    CLEAR,
    FOUR_FIFTHS,
    distinct,
    is_reference,
    p_value,
    pairs,
)
from ..errors import counted, listed, quoted
from ..funnel import Funnel, stage_names
from ..tables.matching import fold, is_a_no
from .formats import people_text, rate_text, ratio_text

_FEW = " Some are large, but rest on too few people to be sure."
_TERMS = (
    "Passing is taken to be the favourable result. A ratio is one rate over the other, and a "
    "shortfall is how many more people would have passed at the higher rate."
)
_CHANCE = (
    '"Clear of chance" means a p-value under 0.05, after allowing for every comparison in the '
    "table. It does not say what caused a gap."
)


class Gap(NamedTuple):
    """Two rows of the table, for the same column and stage."""

    behind: Any
    ahead: Any
    clear: bool
    verb: str  # what the groups do more or less often

    @property
    def ratio(self) -> float:
        return self.behind.rate / self.ahead.rate

    @property
    def shortfall(self) -> float:
        return self.behind.reached * (self.ahead.rate - self.behind.rate)

    def claim(self, upward: bool = False) -> str:
        one, other = (self.ahead, self.behind) if upward else (self.behind, self.ahead)
        return (
            f"the {'small ' * upward}group {quoted(one.group)} in {quoted(one.attribute)} "
            f"{self.verb} "
            f"{'more' if upward else 'less'} often than {quoted(other.group)}"
        )

    def figures(self) -> str:
        ratio = f"a ratio of {ratio_text(self.ratio)}"
        if not isinstance(self.behind.reached, int):
            ratio += f" (its interval is {self.behind.low:.2f} to {min(self.behind.high, 99):.2f})"
        return f"{_rate(self.behind)} against {_rate(self.ahead)}, {ratio}"


class Gaps(NamedTuple):
    """Each list has the largest shortfall first."""

    clear: list[Gap]
    unclear: list[Gap]  # under four-fifths, but not clear of chance
    small_ahead: list[Gap]  # of the reference
    compared: bool


def findings(table: pd.DataFrame, funnel: Funnel, levels: pd.DataFrame | None = None) -> list[str]:
    """A verdict, then the gaps. `levels` is the same table for each level of some column."""
    tested, whole = table.reached.dtype.kind == "i", _gaps(table, funnel, pairs(table))
    verdict, details = _verdict(whole, tested), [*_sentences(whole, tested)]
    if levels is not None:
        by, count = str(levels.columns[0]), pairs(levels)
        parts = {name: _gaps(rows, funnel, count) for name, rows in levels.groupby(by, sort=False)}
        if not whole.clear and (within := sum(len(part.clear) for part in parts.values())):
            verdict = f"In total, {_lower(verdict.removesuffix(_FEW))} "
            verdict += f"But within the levels of {quoted(by)}, {_are_clear(within)}."
        details += _reversals(table, levels, whole, parts, _verb(funnel, "overall"))
        for name, part in parts.items():
            where = f"where {quoted(by)} is {quoted(name)}"
            if not part.clear:
                details.append(f"W{where[1:]}, {_lower(_verdict(part, tested))}")
            details += _sentences(part, tested, f", {where}")
    return [verdict, *details, f"{_TERMS} {_CHANCE}" if tested else _TERMS]


def _gaps(table: pd.DataFrame, funnel: Funnel, comparisons: int) -> Gaps:
    rated = distinct(table).dropna(subset="ratio")
    behind, ahead, compared = [], [], False
    for (_, stage), part in rated.groupby(["attribute", "stage"], sort=False):
        rows = list(part.itertuples())
        top, compared = next(filter(is_reference, rows)), compared or len(rows) > 1
        words = _verb(funnel, stage)
        for row in rows:
            if row.rate > top.rate:
                ahead.append(Gap(top, row, row.p_adjusted < CLEAR, words))
            elif row.p_adjusted >= CLEAR and (other := _clearly_above(row, rows, comparisons)):
                behind.append(Gap(row, other, True, words))
            elif row.rate < top.rate:
                behind.append(Gap(row, top, row.p_adjusted < CLEAR, words))
    behind.sort(key=lambda gap: -round(gap.shortfall, 9))
    return Gaps(
        [gap for gap in behind if gap.clear],
        [gap for gap in behind if not gap.clear and gap.ratio < FOUR_FIFTHS],
        [gap for gap in ahead if gap.clear or gap.ratio < FOUR_FIFTHS],
        compared,
    )


def _verb(funnel: Funnel, stage: str) -> str:
    """Where a pass is a "no", as to a search or an arrest, "selected" would read backward."""
    t = -1 if stage == "overall" else int(stage) - 1
    column, value = funnel.stages[t].passed, funnel.stages[t].pass_value
    if is_a_no(value) or fold(value).startswith(("no ", "not ")):
        ending = " in the end" * (stage == "overall" and len(funnel.stages) > 1)
        return f"has {quoted(value)} in {quoted(column)}{ending}"
    if stage == "overall":
        return "is selected"
    return f"passes stage {stage} ({quoted(stage_names(funnel)[t])})"


def _clearly_above(row: Any, rows: list[Any], comparisons: int) -> Any:
    """A reference of few people must not hide a clear gap between two larger groups."""
    top = next(filter(is_reference, rows))
    higher = [r for r in rows if row.rate < r.rate <= top.rate and r.reached > top.reached]
    higher.sort(key=lambda other: -other.rate)
    return next((r for r in higher if p_value(row, r) * comparisons < CLEAR), None)


def _verdict(gaps: Gaps, tested: bool) -> str:
    if not gaps.compared:
        return "No two groups can be compared."
    under = len(gaps.unclear)
    if not tested:
        count = counted(under, "ratio") if under else "no ratio"
        return f"These rates are estimates, and are not tested. They put {count} under four-fifths."
    if gaps.clear:
        first, count = gaps.clear[0], _are_clear(len(gaps.clear))
        link = ": " if len(gaps.clear) == 1 else ". The largest, in people, is that "
        return f"{count[0].upper()}{count[1:]}{link}{first.claim()}."
    if ahead := [gap for gap in gaps.small_ahead if gap.clear]:
        return f"Only a small group's lead is clear of chance: {ahead[0].claim(upward=True)}."
    if under or gaps.small_ahead:
        return f"No gap is clear of chance.{_FEW}"
    return "No gap is clear of chance, and no ratio is under four-fifths."


def _lower(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def _are_clear(count: int) -> str:
    return f"{'one gap is' if count == 1 else f'{count:,} gaps are'} clear of chance"


def _sentences(gaps: Gaps, tested: bool, where: str = "") -> Iterator[str]:
    for gap in gaps.clear:
        people = people_text(gap.shortfall)
        side = "under" if gap.ratio < FOUR_FIFTHS else "not under"
        yield (
            f"Clear of chance{where}: {gap.claim()}, {gap.figures()}, which is {side} four-fifths. "
            f"The shortfall is {people} {'person' if people == '1' else 'people'}."
        )
    for gap in gaps.unclear:
        status = "but could be chance" if tested else "as estimated"
        yield f"Under four-fifths, {status}{where}: {gap.claim()}, {gap.figures()}."
    for gap in gaps.small_ahead:
        chance = " That is clear of chance." if gap.clear else " That could be chance." * tested
        yield (
            f"Ahead, but too small to be the reference{where}: {gap.claim(upward=True)}, "
            f"{_rate(gap.ahead)} against {_rate(gap.behind)}.{chance}"
        )


def _rate(row: Any) -> str:
    counts = f" ({row.passed:,} of {row.reached:,})" if isinstance(row.reached, int) else ""
    return rate_text(row.rate) + counts


def _reversals(
    table: pd.DataFrame, levels: pd.DataFrame, whole: Gaps, parts: dict[str, Gaps], verb: str
) -> Iterator[str]:
    """Pairs whose order in total is reversed for most applicants, or clearly in some level."""
    by = levels.columns[0]
    totals = table[table.stage == "overall"].set_index(["attribute", "group"]).rate
    overall = levels[levels.stage == "overall"]
    rates = overall.pivot(index=by, columns=["attribute", "group"], values="rate")
    sizes = overall.pivot(index=by, columns=["attribute", "group"], values="reached")

    def of(gaps: list[Gap]) -> list[tuple[str, str, str]]:
        ends = (gap for gap in gaps if gap.behind.stage == "overall")
        return [(gap.behind.attribute, gap.behind.group, gap.ahead.group) for gap in ends]

    clearly = [(a, high, low) for part in parts.values() for a, low, high in of(part.clear)]
    for pair in dict.fromkeys(of(whole.clear + whole.unclear) + clearly):
        low, high = (pair[0], pair[1]), (pair[0], pair[2])
        lead = (rates[low] - rates[high]).dropna()
        turned = list(lead.index[lead > 0])
        people = (sizes[low] + sizes[high])[lead.index]
        most = 2 * people[lead > 0].sum() > people.sum()
        if totals[low] < totals[high] and (most or pair in clearly):
            yield (
                f"Levels of {quoted(by)} point the other way from the total. In total, "
                f"{quoted(pair[1])} {verb} less often than {quoted(pair[2])}, but more often in "
                f"{len(turned)} of {counted(len(lead), 'level')}: "
                f"{listed(turned, 12)}."
            )
