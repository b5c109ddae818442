"""How much longer the exact sweep takes without nesting."""

import time
from itertools import product

import pandas as pd

import ipwmfs
from funnelbench._progress import Clock
from funnelbench.book.cases import TWO_MARKS
from funnelbench.funnels import problem_of
from funnelbench.native.sweep import sweep
from funnelbench.trials import Trial
from ipwmfs.program import Program

SIZE, LOGS = 3000, 10


def programs(funnel: str, tolerance: float, number: int) -> dict[str, Program]:
    log, _ = Trial(TWO_MARKS[funnel], SIZE, number).sample()
    problem = problem_of(TWO_MARKS[funnel], tolerance) | ipwmfs.REVISED
    return {
        name: ipwmfs.build_program(log, **problem | {"nesting": nesting})
        for name, nesting in {"nested": True, "revised": False}.items()
    }


def solve_both(funnel: str, tolerance: float, number: int) -> dict[str, float]:
    """Give each program's optimum on one log, and the sweep's processor time for it."""
    row = {}
    for name, program in programs(funnel, tolerance, number).items():
        started = time.process_time()
        rules = sweep(program, Clock()).rules
        row[f"{name}_seconds"] = time.process_time() - started
        row[name] = program.precision_of(rules) if rules else float("nan")
    return row


def cost() -> pd.DataFrame:
    solve_both(next(iter(TWO_MARKS)), 1.0, 0)  # loads the compiled kernels
    rows = []
    for funnel, tolerance in product(TWO_MARKS, (1.0, 0.03)):
        logs = pd.DataFrame([solve_both(funnel, tolerance, number) for number in range(LOGS)])
        worst = (logs.revised_seconds / logs.nested_seconds).max()
        case = {"funnel": funnel, "tolerance": tolerance, "n": SIZE, "logs": LOGS}
        rows.append(case | dict(logs.mean()) | {"worst_ratio": worst})
    return pd.DataFrame(rows)
