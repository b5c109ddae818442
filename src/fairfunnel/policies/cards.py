"""A policy in words: a card of points, or else each stage's weights."""

from collections.abc import Iterator

import numpy as np

from ..errors import printable
from .rules import (
    AT_LEAST,
    MISSING,
    Points,
    Rule,
    RuleSet,
    is_scorecard,
    points_by_column,
    split_key,
)


def printed(policy: RuleSet) -> str:
    return "\n".join(_card(policy) if is_scorecard(policy) else _weights(policy))


def _weights(policy: RuleSet) -> Iterator[str]:
    for number, rule in enumerate(policy.stages, 1):
        terms = [(w, _in_words(*split_key(policy, key))) for key, w in rule.weights.items() if w]
        terms.append((rule.offset, "to start with"))
        width = max(len(f"{weight:+.4g}") for weight, _ in terms)
        yield f"Stage {number}: pass if the total is above 0"
        yield from (f"  {weight:<+{width}.4g}  {printable(words)}" for weight, words in terms)


def _card(policy: RuleSet) -> Iterator[str]:
    """Each stage's own points, its cut-off, and the share that it passes."""
    yield "Add up the points. The total carries over from one stage to the next."
    width = max((len(_signed(points)) for points in policy.stages[-1].weights.values()), default=0)
    before, rates = Rule({}, 0.0), [1.0, *(policy.rates or ())]
    for number, rule in enumerate(policy.stages, 1):
        yield f"\nStage {number}"
        own = {key: points for key, points in rule.weights.items() if key not in before.weights}
        for name, points in points_by_column(policy, Rule(own, 0.0)).items():
            for value, words in _lines(policy, name, points):
                yield f"  {_signed(value):>{width}}  {printable(words)}"
        if not own:
            yield "  This stage's own features earn no points."
        yield f"  Pass with a total of at least {round(AT_LEAST - rule.offset, 7) + 0.0:.12g}."
        share = f"{rates[number]:.1%}" if rates[number] < 0.1 else f"{rates[number]:.0%}"
        all_pass = rates[number] == rates[number - 1]
        everyone = ", which is everyone who reached this stage" if all_pass else ""
        yield f"  On the log, about {share} of all applicants pass{everyone}."
        before = rule


def _lines(policy: RuleSet, name: str, points: Points) -> list[tuple[float, str]]:
    """A category's levels in the order of their points, or a number and then its blank."""
    if None not in points:
        levels = sorted(points, key=points.__getitem__)
        return [(points[level], _in_words(name, level)) for level in levels]
    per_unit, mean = points[None], policy.means.get(name, 0.0)
    lines, blank = [], f"if {name} is blank"
    if 0 < abs(per_unit) < 0.01 and abs(mean) >= 1000:  # such as money
        lines.append((round(1000 * per_unit, 12), f"per 1,000 units of {name}"))
    elif per_unit:
        lines.append((per_unit, _in_words(name, None)))
    if per_unit:
        units = f"{mean:,.0f}" if abs(mean) >= 100 else f"{mean:.3g}"
        blank += f", plus the points for its mean of {units}"
    if MISSING in points:
        lines.append((points[MISSING], blank))
    return lines


def _signed(points: float) -> str:
    return np.format_float_positional(points, sign=True, trim="-") if points else "0"


def _in_words(column: str, level: str | None) -> str:
    return f"per unit of {column}" if level is None else f"if {column} is {level}"
