"""The native solver beside HiGHS and SCIP, on the logs in `instances`.

Two instances race at a time, one on each core, so every solver meets the same load.
"""

import contextlib
import statistics
import time
import tomllib
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd

import ipwmfs
from funnelbench import native
from funnelbench._progress import Clock
from ipwmfs.checks import DataWarning
from ipwmfs.program import Program
from ipwmfs.rules import Answer, recount
from ipwmfs.solvers import LicenceError, find_rules

from . import highs_milp

INSTANCES = Path(__file__).parent / "instances"
SEEDS = 5
Builder = Callable[[], Program]


def builder(name: str) -> Builder:
    """Read an instance. Its reference is the optimum of a program with nesting."""
    funnel = tomllib.loads((INSTANCES / f"{name}.toml").read_text())
    stages = funnel["stage"]
    return partial(
        ipwmfs.build_program,
        pd.read_csv(INSTANCES / f"{name}.csv"),
        features=[stage["features"] for stage in stages],
        passed=[stage["passed"] for stage in stages],
        propensities=[stage["propensity"] for stage in stages],
        max_rates=[stage["max_rate"] for stage in stages],
        min_rate=stages[-1]["min_rate"],
        **{key: funnel[key] for key in ("group", "outcome", "fairness", "tolerance")},
        weighting=name.split("-")[2],
        estimator="hajek",
        nesting=True,
    )


def fit(build: Builder, solve: Callable[[Program], Answer]) -> dict[str, Any]:
    """Time a whole fit, from the table to the recounted rules."""
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        program = build()
        answer = solve(program)
        try:
            rules = recount(program, answer)
            status, precision = "optimal" if rules.proven else "feasible", rules.precision
        except ipwmfs.NoSolutionError as error:
            status, precision = "infeasible" if error.proven else "none", None
    found = {"seconds": time.perf_counter() - started, "status": status, "precision": precision}
    return found | {"stopped": answer.stopped}


def native_row(build: Builder, effort: int = 1) -> dict[str, Any]:
    """Give the median time and the mean precision of several seeds."""
    solvers = [partial(native.solve, clock=Clock(), effort=effort, seed=k) for k in range(SEEDS)]
    runs = [fit(build, solver) for solver in solvers]
    found = [run["precision"] for run in runs if run["precision"] is not None]
    return {
        "solver": "native" if effort == 1 else f"native, effort {effort}",
        "seconds": statistics.median(run["seconds"] for run in runs),
        "status": runs[0]["status"],
        "precision": statistics.mean(found) if len(found) == SEEDS else None,
        "stopped": any(run["stopped"] for run in runs),
        "worst": min(found) if len(found) == SEEDS else None,
    }


def race(name: str, kind: str, limit: float) -> list[dict[str, Any]]:
    build = builder(name)
    fit(build, partial(native.solve, clock=Clock(), effort=1, seed=0))  # loads the kernels
    rows = [native_row(build, effort) for effort in ((1, 20) if kind == "best_known" else (1,))]
    rows.append({"solver": "HiGHS"} | fit(build, partial(highs_milp.solve, clock=Clock(limit))))
    for solver in ("SCIP", "MOSEK"):
        solve = partial(find_rules, solver=solver.lower(), time_limit=limit, parameters=None)
        with contextlib.suppress(LicenceError):
            rows.append({"solver": solver} | fit(build, solve))
    return rows


def every_race(limit: float) -> dict[str, Any]:
    # The slowest first, so that both cores stay busy to the end.
    expected, instances = pd.read_csv(INSTANCES / "expected.csv")[::-1], []
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        races = pool.map(partial(race, limit=limit), expected.instance, expected.kind)
        for (name, _, kind, best), rows in zip(expected.to_numpy(), races, strict=True):
            known = {"instance": name, "kind": kind, "reference": None if pd.isna(best) else best}
            instances[:0] = [known | row for row in rows]
            print(pd.DataFrame(rows).assign(instance=name).to_string(), flush=True)
    versions = {name: version(name) for name in ("numba", "pyscipopt", "highspy")}
    return {"versions": versions, "limit": limit, "seeds": SEEDS, "rows": instances}
