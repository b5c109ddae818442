"""The protected groups: each column's labels, and their intersections."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import chi2_contingency

from funnelbench._messages import listed, quoted

from ..errors import MAX_GROUPS, warn
from ..funnel import Funnel
from ..tables.cells import Column, Dialect, Labels, holds_numbers
from ..tables.matching import fold, match_values, may_be_missing
from .columns import FEW, SMALL_GROUP, levels

_NO_ANSWER = re.compile(
    r"unknown|undisclosed|unspecified|undeclared|refused|declined?\b.*|no (answer|response|data)"
    r"|.*\bnot (to|available|applicable|known|provided|specified|stated|reported|disclosed)\b.*"
)


def as_labels(column: Column, name: str) -> Labels:
    """A group or the control that doubles as a numeric feature is still a set of labels."""
    if isinstance(column, Labels):
        return column
    return levels(pd.Series(column, name=name), Dialect(frozenset()))


def intersections(parts: Mapping[str, Labels], counts: np.ndarray, funnel: Funnel) -> Labels:
    """One label for each combination of the group columns that occurs."""
    group, *others = parts.values()
    for part in others:
        known = (group.codes >= 0) & (part.codes >= 0)
        size = len(part.names)
        pairs, inverse = np.unique((group.codes * size + part.codes)[known], return_inverse=True)
        codes = np.full(len(known), -1)
        codes[known] = inverse
        group = Labels(
            codes, tuple(f"{group.names[p // size]} & {part.names[p % size]}" for p in pairs)
        )
    where, doubts = f"Column {listed(parts)}", _doubts(parts, funnel)
    if len(group.names) < 2:
        found = f"only one group, {quoted(group.names[0])}" if group.names else "no group"
        raise ValueError(f"{where} holds {found}. Fairness compares at least two.")
    if len(group.names) > MAX_GROUPS:
        limit = f"{where} makes {len(group.names):,} groups; the limit is {MAX_GROUPS}."
        raise ValueError(" ".join([limit, *doubts]))
    for doubt in doubts:
        warn(doubt)
    sizes = np.bincount(group.codes + 1, counts)[1:]
    if small := [name for name, n in zip(group.names, sizes, strict=True) if n < SMALL_GROUP]:
        warn(f"Group {listed(small)}: under {SMALL_GROUP} applicants, too small to measure well.")
    return group


def declared_references(parts: Mapping[str, Labels], funnel: Funnel) -> dict[str, int]:
    """For each column in `reference`, the code of its reference group."""
    codes = {}
    for name, value in (funnel.reference or {}).items():
        labels = parts[name].names
        codes[name] = int(match_values([value], labels)[0])
        if codes[name] < 0:
            raise ValueError(
                f'Column {quoted(name)} has no group {quoted(value)}, from "reference". '
                f"It holds {listed(labels, 12)}."
            )
    return codes


def warn_of_uneven_waiting(
    parts: Mapping[str, Labels], undecided: np.ndarray, counts: np.ndarray
) -> None:
    """Rates leave out the undecided, so they cannot show that one group is kept waiting."""
    if not undecided.any():
        return
    for name, (codes, labels) in parts.items():
        waiting, applied = (np.bincount(codes + 1, n)[1:] for n in (counts * undecided, counts))
        shares = waiting / applied
        if np.ptp(shares) > 0.1 and chi2_contingency([waiting, applied - waiting]).pvalue < 0.001:
            ends = shares.argmax(), shares.argmin()
            most, least = (f"{shares[k]:.0%} of {quoted(labels[k])}" for k in ends)
            warn(f"Column {quoted(name)}: {most} are undecided, and {least}. Rates leave them out.")


def _doubts(parts: Mapping[str, Labels], funnel: Funnel) -> list[str]:
    """Labels that were probably not meant as groups."""
    doubts = []
    for name, (_, labels) in parts.items():
        if name in funnel.categorical:
            continue
        if blank := [n for n in labels if may_be_missing(n) or _NO_ANSWER.fullmatch(fold(n))]:
            doubts.append(
                f"Column {quoted(name)}: {listed(blank)} is taken as a group. If it means no "
                'answer, list it in "missing". If not, list the column in "categorical".'
            )
        codes = sorted(int(n) for n in labels if re.fullmatch(r"-?\d{1,4}", n))
        if 2 < len(codes) == len(labels) <= FEW and (codes[0] < 0 or codes[-1] > codes[-2] + 2):
            doubts.append(
                f"Column {quoted(name)} holds the codes {listed(codes, FEW)}, and each is taken "
                'as a group. "recode" can name them, and mark any that mean no answer.'
            )
        if len(labels) > FEW and holds_numbers(pd.Series(labels)):
            doubts.append(
                f"Column {quoted(name)} holds {len(labels)} different numbers, and each is taken "
                'as a group. To cut them into ranges, set "bands".'
            )
    return doubts
