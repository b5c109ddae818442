"""A Fusion model read back as matrices, which needs no licence, and restated for SCIP."""

import math
import time
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import mosek
import numpy as np
import pyscipopt
from mosek.fusion import Model
from numpy.typing import ArrayLike
from scipy import sparse

_ONE = 0  # Fusion's first variable is fixed at 1, and carries the constants of its expressions


class Task(NamedTuple):
    """Optimise `cost @ v` with `v` and `rows @ v` in bounds, and `cone @ v` in a rotated cone."""

    cost: np.ndarray
    maximise: bool
    integer: np.ndarray
    bounds: np.ndarray  # lower and upper, for each variable
    rows: sparse.csr_array
    row_bounds: np.ndarray
    cone: sparse.csr_array  # empty if the model has none


def variable_columns(model: Model) -> dict[str, list[int]]:
    """Where each named variable lies in `v`."""
    task, columns = model.getTask(), dict[str, list[int]]()
    for j in range(task.getnumvar()):
        # An entry is called "name[index]", and either part may hold brackets of its own.
        name = task.getvarname(j).rpartition("[")[0]
        while name and name not in columns and not model.hasVariable(name):
            name = name.rpartition("[")[0]
        if name:
            columns.setdefault(name, []).append(j)
    return columns


def variable_values(model: Model, point: np.ndarray) -> dict[str, np.ndarray]:
    """Split `v` into the named variables, each flattened as Fusion's ``level`` gives it."""
    values = {}
    for name, columns in variable_columns(model).items():
        variable = model.getVariable(name)
        values[name] = point[columns]
        if len(columns) == variable.numInst() < variable.getSize():  # its other entries are 0
            places = np.zeros(len(columns), dtype=np.int64)
            variable.inst(0, places, 0, places.copy())
            values[name] = np.bincount(places, point[columns], variable.getSize())
    return values


def minimises(model: Model, name: str) -> bool:
    """Whether the objective is to minimise this one variable."""
    task = model.getTask()
    terms = {task.getvarname(j): cost for j, cost in enumerate(task.getc()) if cost}
    return task.getobjsense() == mosek.objsense.minimize and terms == {f"{name}[0]": 1}


def read_task(model: Model) -> Task:
    """Read all that Fusion can put into a task, and refuse what SCIP is not given."""
    model.flushParameters()  # or every Parameter would read as 0
    task = model.getTask()
    n, m, terms = task.getnumvar(), task.getnumcon(), task.getnumafe()
    # A removed cone stays in the task, with the whole space as its domain.
    domains = {k: task.getdomaintype(task.getaccdomain(k)) for k in range(task.getnumacc())}
    cones = {k: domain for k, domain in domains.items() if domain != mosek.domaintype.r}
    untranslated = {
        "a semidefinite variable": task.getnumbarvar() > 0,
        "a disjunction": task.getnumdjc() > 0,
        "a second cone": len(cones) > 1,
        "another kind of cone": set(map(str, cones.values()))
        - {str(mosek.domaintype.rquadratic_cone)},
    }
    if found := [what for what, present in untranslated.items() if present]:
        raise NotImplementedError(
            f"SCIP gets only linear constraints and one rotated cone, but the model has "
            f'{found[0]}. That needs solver="mosek".'
        )
    cone = sparse.csr_array((0, n))
    for k in cones:
        entries = np.array(task.getaccafeidxlist(k))
        constant = np.array(task.getafegslice(0, terms))[entries] - task.getaccb(k)
        places = np.arange(len(entries)), np.full(len(entries), _ONE)
        cone = _matrix(task.getafeftrip(), (terms, n))[entries]
        cone += _matrix((*places, constant), cone.shape)
    return Task(
        cost=np.array(task.getc()),
        maximise=task.getobjsense() == mosek.objsense.maximize,
        integer=np.array([task.getvartype(j) == mosek.variabletype.type_int for j in range(n)]),
        bounds=_bounds(*task.getvarboundslice(0, n)),
        rows=_matrix(task.getatrip(), (m, n)),
        row_bounds=_bounds(*task.getconboundslice(0, m)),
        cone=cone,
    )


def _matrix(triplets: Sequence[ArrayLike], shape: tuple[int, int]) -> sparse.csr_array:
    i, j, values = map(np.array, triplets)
    return sparse.csr_array((values, (i, j)), shape)


def _bounds(keys: Sequence[object], lower: Sequence[float], upper: Sequence[float]) -> np.ndarray:
    no_lower = [key in (mosek.boundkey.up, mosek.boundkey.fr) for key in keys]
    no_upper = [key in (mosek.boundkey.lo, mosek.boundkey.fr) for key in keys]
    return np.array([np.where(no_lower, -np.inf, lower), np.where(no_upper, np.inf, upper)])


def to_scip(
    task: Task, deadline: float = math.inf
) -> tuple[pyscipopt.Model, list[pyscipopt.Variable]]:
    """Restate the task, or raise TimeoutError once the `deadline` has passed."""
    scip = pyscipopt.Model()
    if task.maximise:
        scip.setMaximize()
    variables = [
        scip.addVar(vtype="I" if integer else "C", lb=low, ub=high, obj=cost)
        for integer, low, high, cost in zip(task.integer, *task.bounds, task.cost, strict=True)
    ]
    terms = [pyscipopt.scip.Term(variable) for variable in variables]

    def expressions(matrix: sparse.csr_array) -> Iterator[pyscipopt.Expr]:
        for start, end in pairwise(matrix.indptr.tolist()):
            if time.perf_counter() > deadline:
                raise TimeoutError
            row = zip(matrix.indices[start:end], matrix.data[start:end].tolist(), strict=True)
            yield pyscipopt.Expr({terms[j]: value for j, value in row})

    def as_variable(expression: pyscipopt.Expr) -> pyscipopt.Variable:
        variable = scip.addVar(lb=0)
        scip.addCons(variable == expression)
        scip.markDoNotMultaggrVar(variable)
        return variable

    for row, low, high in zip(expressions(task.rows), *task.row_bounds, strict=True):
        if np.isfinite([low, high]).any():  # Fusion keeps a removed constraint, without its bounds
            scip.addCons(pyscipopt.ExprCons(row, low, high))
    if task.cone.shape[0]:
        # SCIP recognises a rotated cone when its two sides are variables of their own.
        u, v = map(as_variable, expressions(task.cone[:2]))
        z = task.cone[2:]
        binary = task.integer & (task.bounds[0] >= 0) & (task.bounds[1] <= 1)
        if binary[z.indices].all() and (np.diff(z.indptr) <= 1).all():
            # A binary is its own square, and SCIP is much faster with one linear sum.
            (linear,) = expressions(sparse.csr_array(z.power(2).sum(axis=0)[None]))
            squares = as_variable(linear)
        else:
            squares = pyscipopt.quicksum(term * term for term in expressions(z))
        scip.addCons(squares <= 2 * u * v)
    return scip, variables
