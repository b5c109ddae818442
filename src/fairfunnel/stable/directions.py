"""The directions in `better`, checked against the log."""

from collections.abc import Mapping, Sequence
from typing import Any

from funnelbench._messages import listed, quoted

from ..logs.encoding import Encoding
from ..logs.log import Log
from ..policies.rules import MISSING
from ..tables.matching import is_a_no, is_yes_or_no, match_values

# For a number "higher" or "lower", and for a category its levels from worst to best.
Directions = Mapping[str, str | Sequence[Any]]


def directions_of(log: Log) -> Directions:
    """Refuses one that does not suit the column as the log holds it."""
    return {name: _suited(log.encoding, name, way) for name, way in log.funnel.directions.items()}


def _suited(encoding: Encoding, name: str, direction: Any) -> str | Sequence[Any]:
    """A yes/no feature may be a number or a category, so it takes either kind of direction."""
    places, where = encoding.features[name], f'"better" for {quoted(name)}'
    if places[0] in encoding.numeric:
        if isinstance(direction, str):
            return direction
        if len(direction) == 2 and is_yes_or_no(direction) and encoding.is_binary[places[0]]:
            return "higher" if is_a_no(direction[0]) else "lower"
        raise ValueError(
            f'{where} lists levels, but the column holds numbers. Give "higher" or '
            '"lower", or list the column in "categorical".'
        )
    held = [level for level in map(encoding.level, places) if level != MISSING]
    if isinstance(direction, str):
        if is_yes_or_no(held):
            return ("no", "yes") if direction == "higher" else ("yes", "no")
        raise ValueError(
            f"{where} is {quoted(direction)}, but the column is a category. List its levels "
            f"from worst to best: {listed(held, 12)}."
        )
    ranks = match_values(held, direction, context=held)
    if absent := [level for level, rank in zip(held, ranks, strict=True) if rank < 0]:
        raise ValueError(f"{where} leaves out {listed(absent, 12)}. It must order every level.")
    return direction
