"""When there is no policy: which limit is in the way, found by lifting them one at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from funnelbench._progress import Clock

from .errors import NoPolicyError
from .funnel import Funnel

_ATTEMPTS = 4  # so that with the fit that failed, a refusal costs at most five

# Fits a looser funnel. Returns a tolerance at which that fit succeeds, or None if it fails.
Attempt = Callable[[Funnel], float | None]


def explain(
    funnel: Funnel,
    attempt: Attempt,
    proven: bool,
    clock: Clock,
    nearest: float | None = None,
) -> NoPolicyError:
    """The error to raise. `nearest` is the least unfairness met within the rates, if known."""
    if clock.cut_short:
        return NoPolicyError(
            "The time limit ran out before any policy was found. Raise time_limit."
        )
    opening = (
        "No policy meets the limits on this log."
        if proven
        else "No policy was found within the limits."
    )
    attempts = _ATTEMPTS
    strictest, unfair = min(funnel.tolerances), with_least_tolerance(funnel, 1.0)
    if strictest < 1:
        attempts -= 1
        if (works := attempt(unfair)) is not None:
            tolerance = _smallest_tolerance(funnel, attempt, works, nearest, attempts, clock)
            advice = f"the smallest tolerance found that works is {tolerance:g}"
            return NoPolicyError(
                f"{opening} The fairness tolerance of {strictest:g} is in the way: "
                f"{advice if tolerance < 1 else 'every policy found shuts a group out'}.",
                proven,
                tolerance if tolerance < 1 else None,
            )
    anyway = ", whatever the tolerance" if strictest < 1 else ""
    lifted = dict(_without_each_rate(unfair))
    for rate, looser in list(lifted.items())[:attempts]:
        if clock.remaining and attempt(looser) is not None:
            return NoPolicyError(f"{opening} {rate} is in the way{anyway}.", proven)
    if not clock.remaining:
        return NoPolicyError(f"{opening} Time ran out before the cause was found.", proven)
    return NoPolicyError(
        f"{opening} The rates are in the way{anyway}: {', '.join(lifted)}.", proven
    )


def _without_each_rate(funnel: Funnel) -> Iterator[tuple[str, Funnel]]:
    """Each rate that the user set, from the last stage back, and the funnel without it."""
    for t, stage in reversed(list(enumerate(funnel.stages))):
        # The last stage cannot do without a lowest rate, so that one is cut to a tenth.
        least = stage.min_rate / 10 if stage is funnel.stages[-1] else 0.0
        for name, looser in (
            ("max_rate", replace(stage, max_rate=1.0)),
            ("min_rate", replace(stage, min_rate=least)),
        ):
            if looser != stage:
                stages = [*funnel.stages[:t], looser, *funnel.stages[t + 1 :]]
                rate = f'"{name}" of stage {t + 1} ({getattr(stage, name):g})'
                yield rate, replace(funnel, stages=stages)


def with_least_tolerance(funnel: Funnel, least: float) -> Funnel:
    """The funnel with every tolerance raised to at least this."""
    stages = [
        stage if stage.tolerance is None else replace(stage, tolerance=max(stage.tolerance, least))
        for stage in funnel.stages
    ]
    return replace(funnel, stages=stages, tolerance=max(funnel.tolerance, least))


def _smallest_tolerance(
    funnel: Funnel, attempt: Attempt, works: float, guess: float | None, tries: int, clock: Clock
) -> float:
    """Bisect between the tolerance that failed and one that `works`, unless the guess is right."""
    fails, works = min(funnel.tolerances), _rounded_up(works)
    for _ in range(tries):
        middle = _rounded_up(guess or (fails + works) / 2)
        if middle < works and clock.remaining:
            result = attempt(with_least_tolerance(funnel, middle))
            if result is not None and guess:
                return middle
            fails, works = (middle, works) if result is None else (fails, _rounded_up(result))
        guess = None
    return works


def _rounded_up(tolerance: float) -> float:
    nearest = round(tolerance, 3)
    return nearest if nearest >= tolerance else round(nearest + 0.001, 3)
