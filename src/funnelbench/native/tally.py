"""What both native kernels keep up to date as applicants cross a rule: a tally of the selected.

No kernel uses BLAS or fast-math, and weights add up exactly, so every processor finds the same.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba import njit

from ipwmfs.program import SLACK, Program

Function = TypeVar("Function", bound=Callable[..., Any])

# A tally's entries: the rate, its qualified part, and then the subgroups' shares.
WEIGHT, QUALIFIED, SHARES = 0, 1, 2

# Numba's cache notices an edit to a kernel's own file only, but kernels also build in these.
_SHARED_SOURCE = inspect.getsource(sys.modules[__name__]) + repr(SLACK)
_FINGERPRINT = hashlib.sha256(_SHARED_SOURCE.encode()).hexdigest()[:8]


class Arrays(NamedTuple):
    """The fields of a `Program` that kernels read. Numba takes tuples, but not dataclasses."""

    x: np.ndarray
    rows: np.ndarray
    widths: np.ndarray
    weight: np.ndarray
    good: np.ndarray
    subgroup: np.ndarray
    share: np.ndarray
    present: np.ndarray
    limits: np.ndarray
    nesting: bool


def arrays_of(program: Program) -> Arrays:
    arrays = {name: np.ascontiguousarray(getattr(program, name)) for name in Arrays._fields[:-1]}
    return Arrays(**arrays, nesting=program.nesting)


def _compile(function: Function, **options: Any) -> Function:
    return cast(Function, njit(error_model="numpy", **options)(function))


def kernel(function: Function, **options: bool) -> Function:
    """Compile on first use, and cache the result if there is anywhere to write it."""
    function.__qualname__ += f"_{_FINGERPRINT}"  # the cache files are named after it
    try:
        return _compile(function, cache=True, **options)
    except RuntimeError:
        return _compile(function, **options)


def tight(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A step of an inner loop, where a call would cost more than the work."""
    only_from_kernels = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _compile(function, forceinline=True, _nrt=False, **only_from_kernels)


@inlined
def count(
    tally: np.ndarray, sign: float, weight: float, qualified: float, subgroup: int, share: float
) -> None:
    """Add one applicant to the tally, or with a sign of -1 take one out."""
    tally[WEIGHT] += sign * weight
    tally[QUALIFIED] += sign * qualified
    tally[SHARES + subgroup] += sign * share


@inlined
def excess(
    tally: np.ndarray, present: np.ndarray, limits: tuple[float, float, float, float]
) -> float:
    """By how much, in all, a stage's tally breaks its rates and its fairness limit."""
    low, high, ratio, slack = limits
    total = max(0.0, low - tally[WEIGHT], tally[WEIGHT] - high)
    strata, groups = present.shape
    for stratum in range(strata):
        least, most = 1.0, 0.0
        for group in range(groups):
            if present[stratum, group]:
                share = tally[SHARES + stratum * groups + group]
                least, most = min(least, share), max(most, share)
        total += max(0.0, ratio * most - least - slack)
    return total


@inlined
def limits_at(limits: np.ndarray, t: int) -> tuple[float, float, float, float]:
    return limits[t, 0], limits[t, 1], limits[t, 2], limits[t, 3]


@inlined
def sort_together(keys: np.ndarray, items: np.ndarray, n: int) -> None:
    """Sort the first n keys, and their items with them. Shell's method needs no memory."""
    gap = 1
    while gap < n // 9:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, n):
            key, item, j = keys[i], items[i], i
            while j >= gap and keys[j - gap] > key:
                keys[j], items[j] = keys[j - gap], items[j - gap]
                j -= gap
            keys[j], items[j] = key, item
        gap //= 3
