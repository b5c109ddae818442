"""When there is no policy: which limit is in the way, found by lifting them one at a time."""

from collections.abc import Callable
from dataclasses import replace

from .errors import NoPolicyError
from .funnel import Funnel
from .progress import Clock

# Round numbers, so that the tolerance reported is exactly one that was tried.
_TOLERANCES = [step / 1000 for step in (*range(1, 100), *range(100, 1001, 10))]


def explain(
    funnel: Funnel, works: Callable[[Funnel], bool], proven: bool, clock: Clock
) -> NoPolicyError:
    """The error to raise. `works` says whether a policy is found for a looser funnel."""
    if clock.cut_short:
        return NoPolicyError(
            "The time limit ran out before any policy was found. Raise time_limit."
        )
    opening = (
        "No policy meets the limits on this log."
        if proven
        else "No policy was found within the limits."
    )
    strictest = min(funnel.tolerances)
    unfair = _with_tolerance(funnel, 1.0)
    if strictest < 1 and works(unfair):
        tolerance = _smallest_tolerance(funnel, works, clock)
        return NoPolicyError(
            f"{opening} The fairness tolerance of {strictest:g} is in the way: "
            f"the smallest tolerance found that works is {tolerance:g}.",
            proven,
            tolerance,
        )
    for t, stage in reversed(list(enumerate(funnel.stages))):
        for name, looser in (
            ("max_rate", replace(stage, max_rate=1.0)),
            ("min_rate", replace(stage, min_rate=min(stage.min_rate, 1e-6))),
        ):
            stages = [*unfair.stages[:t], replace(looser, tolerance=None), *unfair.stages[t + 1 :]]
            if looser != stage and clock.remaining and works(replace(unfair, stages=stages)):
                return NoPolicyError(
                    f'{opening} "{name}" of stage {t + 1} ({getattr(stage, name):g}) is in the '
                    "way, at any fairness tolerance. Widen the rates, or clip heavy weights.",
                    proven,
                )
    cause = (
        "Time ran out before the cause was found."
        if not clock.remaining
        else ("Several rates are in the way at once, at any fairness tolerance.")
    )
    return NoPolicyError(f"{opening} {cause}", proven)


def _with_tolerance(funnel: Funnel, least: float) -> Funnel:
    """The funnel with every tolerance raised to at least this."""
    stages = [
        stage if stage.tolerance is None else replace(stage, tolerance=max(stage.tolerance, least))
        for stage in funnel.stages
    ]
    return replace(funnel, stages=stages, tolerance=max(funnel.tolerance, least))


def _smallest_tolerance(funnel: Funnel, works: Callable[[Funnel], bool], clock: Clock) -> float:
    candidates = [value for value in _TOLERANCES if value > min(funnel.tolerances)]
    fails, holds = -1, len(candidates) - 1
    while holds - fails > 1 and clock.remaining:
        middle = (fails + holds) // 2
        if works(_with_tolerance(funnel, candidates[middle])):
            holds = middle
        else:
            fails = middle
    return candidates[holds]
