"""The design matrix of the rules, in which a declared direction is a bound on one weight.

A number under `better` is signed so that more is better, and its flag for a blank so that a blank
is worse. An ordered category becomes steps from each level to the next.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import listed, quoted
from ..logs.encoding import Encoding
from ..logs.log import Log
from ..policies.rules import MISSING
from ..tables.matching import match_values

Better = Mapping[str, Any]  # "higher", "lower", or levels from worst to best
_FEWEST_BLANKS = 30  # among completers. With fewer, a blank's own points would be mostly noise.


class Design(NamedTuple):
    matrix: np.ndarray  # encoded column, design column: from weights to points in the data's units
    widths: np.ndarray  # stage: how many design columns it can see
    bounded: np.ndarray  # design column: whether its weight must not be negative

    def points(self, weights: np.ndarray) -> np.ndarray:
        return self.matrix[:, : len(weights)] @ weights


def design(log: Log, better: Better) -> Design:
    encoding, columns, stages, bounded = log.encoding, [], [], []
    blanks = np.flatnonzero([encoding.level(j) == MISSING for j in range(len(encoding.keys))])
    rare = blanks[(log.values[np.ix_(log.labelled, blanks)] == 1).sum(axis=0) < _FEWEST_BLANKS]
    for name, places in encoding.features.items():
        for column in _columns(encoding, np.setdiff1d(places, rare), better.get(name)):
            columns.append(column)
            stages.append(encoding.stage[places[0]])
            bounded.append(name in better)
    matrix = np.reshape(columns, (len(columns), len(encoding.keys))).T
    widths = np.bincount(np.array(stages, int), minlength=len(encoding.widths)).cumsum()
    return Design(matrix, widths, np.array(bounded, bool))


def _columns(
    encoding: Encoding, places: np.ndarray, direction: str | Sequence[object] | None
) -> Iterator[np.ndarray]:
    """One feature's design columns, each on the scale of a standard deviation or half a flag."""
    position = np.arange(len(encoding.keys))
    if direction is None or isinstance(direction, str):
        for j in places[encoding.used[places]]:
            column = encoding.unstandardise(np.append(position[encoding.used] == j, 0)[None])[
                0, :-1
            ]
            is_worse = direction == "lower" or (direction and j not in encoding.numeric)
            yield -column if is_worse else column
        return
    levels = [encoding.level(j) for j in places]
    rank = match_values(levels, direction, context=levels)
    ladder = [places[k] for k in np.argsort(rank) if rank[k] >= 0]
    for step in range(1, len(ladder)):
        yield 2.0 * np.isin(position, ladder[step:])
    if ladder and MISSING in levels:
        yield -2.0 * (position == places[levels.index(MISSING)])


def check_directions(encoding: Encoding, better: Better) -> None:
    """Refuse a direction that does not suit the column as the log holds it."""
    for name, direction in better.items():
        places, where = encoding.features[name], f'"better" for {quoted(name)}'
        if places[0] in encoding.numeric:
            if not isinstance(direction, str):
                raise ValueError(
                    f'{where} lists levels, but the column holds numbers. Give "higher" or '
                    '"lower", or list the column in "categorical".'
                )
            continue
        held = [level for level in map(encoding.level, places) if level != MISSING]
        if isinstance(direction, str):
            raise ValueError(
                f"{where} is {quoted(direction)}, but the column is a category. List its levels "
                f"from worst to best: {listed(held, 12)}."
            )
        rank = match_values(held, direction, context=held)
        if unknown := [level for k, level in enumerate(direction) if k not in rank]:
            raise ValueError(
                f"{where} lists {listed(unknown)}, which is not in the log. "
                f"The column holds {listed(held, 12)}."
            )
        if absent := [level for level, k in zip(held, rank, strict=True) if k < 0]:
            raise ValueError(f"{where} leaves out {listed(absent, 12)}. It must order every level.")
