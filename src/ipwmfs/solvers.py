"""Solve a program, or a hand-built Fusion model, and read the result."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from mosek.fusion import Model

from .bridges import LicenceError as LicenceError  # callers catch it under this name
from .bridges import Result, with_mosek, with_scip
from .checks import warn
from .conic import conic_model, constants, finer_than_margin, model_name, proof_counts, rounded
from .inequalities import add_valid_inequalities
from .program import Program
from .rules import Answer, NoSolutionError, Rules, recount
from .translation import minimises


def solve(
    program: Program,
    solver: str = "scip",
    time_limit: float | None = None,
    *,
    model: Model | None = None,
    parameters: Mapping[str, Any] | None = None,
    strengthen: bool = True,
) -> Rules:
    """The most precise rules that a solver finds for equation 1.14.

    Args:
        program: What ``build_program`` returned.
        solver: ``"scip"``, or ``"mosek"`` with a licence.
        time_limit: Seconds, building the model included, after which the best rules so far are
            returned.
        model: The program's ``conic_model``, if you have changed it. It is solved as it stands.
        parameters: The solver's own settings, by its names for them.
        strengthen: Whether to add valid inequalities, where there is no ``model``.

    Raises:
        NoSolutionError: No rules exist, or the solver found none.
    """
    if model is not None:
        return _solve_changed_model(program, model, solver, time_limit, parameters)
    result = build_and_optimise(program, solver, time_limit, parameters, strengthen=strengthen)
    return _recount(program, read_answer(program, result))


def _solve_changed_model(
    program: Program,
    model: Model,
    solver: str,
    time_limit: float | None,
    parameters: Mapping[str, Any] | None,
) -> Rules:
    for t, width in enumerate(program.widths, 1):
        if not model.hasVariable(f"Wb{t}") or model.getVariable(f"Wb{t}").getSize() != width + 1:
            raise ValueError(
                f"The model is not this program's: it needs {width + 1} values in Wb{t}."
            )
    name = model.getName() or ""
    foreign = name.startswith("ipwmfs_") and name != model_name(program)
    if foreign:
        warn("The model was built from another program, so it proves nothing about this one.")
    answer = read_answer(program, optimise(model, solver, time_limit, parameters))
    rules = _recount(program, answer._replace(proven=False) if foreign else answer)
    return rules if minimises(model, "f") and not foreign else replace(rules, bound=1.0)


def _recount(program: Program, answer: Answer) -> Rules:
    if answer.rules is None and not answer.stopped and (names := finer_than_margin(program)):
        raise NoSolutionError(
            f"The conic model has no solution, but rules may exist: its margin ε is wider than "
            f"the step between two values of {', '.join(map(repr, names))}. Rounding the values, "
            "or capping a far one, may settle it."
        )
    return recount(program, answer)


def solve_model(
    model: Model, solver: str = "scip", time_limit: float | None = None
) -> dict[str, np.ndarray]:
    """Solve a Fusion model of your own, and give each named variable's values at the optimum.

    Raises:
        NoSolutionError: The model has no optimum, or the solver was stopped before it proved one.
    """
    values, finished, _ = optimise(model, solver, time_limit)
    if not finished:
        message = (
            "The solver was stopped before it finished. Use a smaller log, or allow more time."
        )
        raise NoSolutionError(message, stopped=True)
    if values is None:
        message = "The model has no solution. Loosen a limit, or draw another log."
        raise NoSolutionError(message, proven=True)
    return values


def build_and_optimise(
    program: Program,
    solver: str,
    time_limit: float | None,
    parameters: Mapping[str, Any] | None,
    tick: Callable[[], object] = lambda: None,
    strengthen: bool = True,
) -> Result:
    """Build the program's model and solve it, both within the time limit."""
    deadline = _deadline(time_limit)
    with conic_model(program) as model:
        if strengthen:
            add_valid_inequalities(model, rounded(program), deadline)
        return optimise(model, solver, max(0.0, deadline - time.perf_counter()), parameters, tick)


def optimise(
    model: Model,
    solver: str,
    time_limit: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    tick: Callable[[], object] = lambda: None,
) -> Result:
    """Hand a model to a solver. `tick` is called while the solver works."""
    bridges = {"scip": with_scip, "mosek": with_mosek}
    if solver not in bridges:
        raise ValueError(f'solver must be "scip" or "mosek", not {solver!r}.')
    return bridges[solver](model, _deadline(time_limit), dict(parameters or {}), tick)


def _deadline(time_limit: float | None) -> float:
    if time_limit is not None and not time_limit >= 0:
        raise ValueError(f"time_limit must be a number of seconds, not {time_limit}.")
    return math.inf if time_limit is None else time.perf_counter() + time_limit


def read_answer(program: Program, result: Result) -> Answer:
    """Read the rules from a solver's point, and say what its proof and its bound are worth."""
    rules = None
    if result.values is not None:
        rules = [result.values[f"Wb{t + 1}"].copy() for t in range(len(program.rows))]
        for rule in rules:  # each score is at most 0 or at least ε, so the threshold goes midway
            rule[-1] -= constants(program)[0] / 2
    exact = proof_counts(program, rules)
    bound = 1 / max(1.0, result.bound) if exact else 1.0
    return Answer(rules, result.finished and exact, bound, stopped=not result.finished)
