"""How the package says no: its errors, its warnings, and its limits on the size of an input."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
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
