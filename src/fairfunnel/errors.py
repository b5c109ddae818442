"""How the package says no: its error and warning types, and the checks that every input shares."""

import math
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from functools import wraps
from importlib import import_module
from numbers import Real
from traceback import walk_stack
from typing import ParamSpec, TypeVar

# Far above real use. Past them the input is a mistake, and is refused before anything is allocated.
MAX_ROWS = 20_000_000
MAX_ENCODED_FEATURES = 1_000
MAX_CELLS = 500_000_000  # rows times encoded features: 4 GB
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_LEVELS = 300
MAX_GROUPS = 100
MAX_STAGES = 20
MAX_COUNT = 10**12  # applicants in a table of counts

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_given: ContextVar[list[str] | None] = ContextVar("warnings given in this call", default=None)


class NoPolicyError(Exception):
    """There is no policy to return.

    Attributes:
        proven: True if no policy exists, False if none was found.
        tolerance: The smallest fairness tolerance found that works, if fairness is in the way.
    """

    def __init__(self, message: str, proven: bool = False, tolerance: float | None = None) -> None:
        super().__init__(message)
        self.proven = proven
        self.tolerance = tolerance


class UndefinedFairnessError(ValueError):
    """No two groups have the applicants that the fairness notion compares."""


class FunnelWarning(UserWarning):
    """Something in the data that weakens a result without stopping it."""


def warn(message: str) -> None:
    """Warn at the line that called into the package, unless this call has said so already."""
    given = warnings_given()
    if message in given:
        return
    given.append(message)
    modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe())]
    ours = [level for level, name in enumerate(modules, 1) if name.split(".")[0] == __package__]
    warnings.warn(message, FunnelWarning, stacklevel=ours[-1] + 1)


def warnings_given() -> list[str]:
    """The warnings of the current call so far. One that is added to the list is not given again."""
    given = _given.get()
    return [] if given is None else given


def warns_once(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public function: within one call, each warning appears once."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        token = _given.set(warnings_given())
        try:
            return function(*args, **kwargs)
        finally:
            _given.reset(token)

    return call


@contextmanager
def silenced() -> Iterator[None]:
    """For work that repeats on parts of a log what has been said of the whole."""
    token = _given.set(None)
    try:
        with warnings.catch_warnings(action="ignore", category=FunnelWarning):
            yield
    finally:
        _given.reset(token)


def quoted(text: object) -> str:
    """Users' text for a message: in quotes, on one line, and short."""
    shown = printable(str(text))
    return f'"{shown if len(shown) <= 80 else shown[:77] + "..."}"'


def printable(text: str) -> str:
    """The text with line breaks and terminal control codes spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def listed(names: Iterable[object], most: int = 5) -> str:
    shown = list(names)
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(map(quoted, shown[:most])) + rest


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def suggestion(word: object, choices: Iterable[str]) -> str:
    nearest = get_close_matches(str(word).lower(), list(choices), n=1, cutoff=0.5)
    return f" Did you mean {quoted(nearest[0])}?" if nearest else ""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f'"{name}" must be one of {listed(choices, 9)}, not {quoted(value)}.'
            + suggestion(value, choices)
        )


def check_number(
    name: str, value: object, low: float, high: float = math.inf, *, strict: bool = False
) -> None:
    """Refuse anything but a finite number from `low` to `high`, ends excluded if `strict`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and (low < number < high if strict else low <= number <= high)):
        span = f"above {low:g}" if strict else f"of at least {low:g}"
        if high < math.inf:
            span += f" and below {high:g}" if strict else f" and at most {high:g}"
        raise ValueError(f'"{name}" must be a number {span}, not {value!r}.')


def require_mosek(user: str) -> None:
    try:
        import_module("mosek")
    except ImportError:
        raise ImportError(
            f"{user} needs the mosek package to build the conic model, and it is not installed. "
            'It has no wheel for Intel Macs or Python 3.15. solver="native" works without it.'
        ) from None
