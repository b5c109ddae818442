"""The Fusion model read back as matrices, which needs no licence."""

from collections.abc import Sequence
from typing import NamedTuple

import mosek
import numpy as np
from mosek.fusion import Model
from scipy import sparse

from ..theorem.conic import theorem
from ..theorem.program import Program


class Task(NamedTuple):
    """Minimise `cost @ v` with `v` and `rows @ v` in bounds, `cone @ v` in a rotated cone."""

    names: list[str]
    cost: np.ndarray
    integer: np.ndarray
    bounds: np.ndarray  # lower and upper, for each variable
    rows: sparse.csr_array
    row_bounds: np.ndarray
    cone: sparse.csr_array

    def variable(self, name: str) -> list[int]:
        return [j for j, label in enumerate(self.names) if label.startswith(f"{name}[")]


def read_task(model: Model) -> Task:
    task = model.getTask()
    n, m = task.getnumvar(), task.getnumcon()
    shifted = any(task.getafegslice(0, task.getnumafe())) or any(task.getaccb(0))
    rotated = task.getdomaintype(task.getaccdomain(0)) == mosek.domaintype.rquadratic_cone
    if task.getnumacc() != 1 or shifted or not rotated:
        raise NotImplementedError("Only a model with one rotated cone can be read back.")
    cone = _matrix(task.getafeftrip(), (task.getnumafe(), n))
    return Task(
        names=[task.getvarname(j) for j in range(n)],
        cost=np.array(task.getc()),
        integer=np.array([task.getvartype(j) == mosek.variabletype.type_int for j in range(n)]),
        bounds=_bounds(*task.getvarboundslice(0, n)),
        rows=_matrix(task.getatrip(), (m, n)),
        row_bounds=_bounds(*task.getconboundslice(0, m)),
        cone=cone[np.array(task.getaccafeidxlist(0))],
    )


def _matrix(triplets: Sequence[Sequence[float]], shape: tuple[int, int]) -> sparse.csr_array:
    i, j, values = map(np.array, triplets)
    return sparse.csr_array((values, (i, j)), shape)


def _bounds(keys: Sequence[object], lower: Sequence[float], upper: Sequence[float]) -> np.ndarray:
    no_lower = [key in (mosek.boundkey.up, mosek.boundkey.fr) for key in keys]
    no_upper = [key in (mosek.boundkey.lo, mosek.boundkey.fr) for key in keys]
    return np.array([np.where(no_lower, -np.inf, lower), np.where(no_upper, np.inf, upper)])


def violation(program: Program, rules: Sequence[np.ndarray]) -> float:
    """The most by which these rules break any constraint of the Fusion model.

    The model is built with the rules' own ε and M: their smallest margin and their largest score.
    """
    rules = [rule / max(1.0, np.abs(rule[:-1]).max(initial=0)) for rule in rules]
    scores = [program.scores(t, rule) for t, rule in enumerate(rules)]
    sizes = np.abs(np.concatenate(scores))
    if sizes.min() == 0 or not (scores[-1] > 0).any():
        return np.inf  # no ε > 0 would do, or there is no precision
    precision = program.precision(scores[-1] > 0)
    if precision == 0:
        return np.inf  # no finite f would do
    offset_limit = max(abs(rule[-1]) for rule in rules)
    with theorem(program, sizes.min() / 2, 2 * sizes.max(), offset_limit) as model:
        task = read_task(model)
    point = np.ones(len(task.names))  # Fusion adds one variable of its own, fixed at 1
    point[task.variable("f")] = 1 / precision
    for t, (rule, score) in enumerate(zip(rules, scores, strict=True), 1):
        point[task.variable(f"Wb{t}")] = rule
        point[task.variable(f"g{t}")] = score > 0
        point[task.variable(f"p{t}")] = score <= 0
    rows, (u, v, *z) = task.rows @ point, task.cone @ point
    breaches = [
        task.bounds[0] - point,
        point - task.bounds[1],
        task.row_bounds[0] - rows,
        rows - task.row_bounds[1],
        [np.square(z).sum() - 2 * u * v, 0.0],
    ]
    return float(np.concatenate(breaches).max())
