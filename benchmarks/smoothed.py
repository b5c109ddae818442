"""How `solve_smoothed` does on new applicants, and the speed of it and of SCIP from its start."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import count, islice, product

import pandas as pd
from fairlearn.reductions import ExponentiatedGradient, TruePositiveRateParity
from sklearn.linear_model import LogisticRegression

import ipwmfs
from funnelbench import METHODS, compare, solve
from funnelbench.book.cases import MANY_MARKS, TWO_MARKS, real_funnels
from funnelbench.funnels import SimulatedFunnel, problem_of
from funnelbench.marks import ManyMarks
from funnelbench.parallel import quietly, run_all
from funnelbench.trials import Trial
from ipwmfs.program import Program
from ipwmfs.solvers import optimise

SEED = 2027  # its logs were not used in development
TOLERANCE, RIVALS_TOLERANCES = 0.05, [0, 0.025, 0.05, 0.1, 0.2, 1]
LOGS = {200: 48, 800: 48, 3000: 48, 20_000: 12}  # for each size
CASES: dict[str, list[SimulatedFunnel]] = {
    **{name: real_funnels([name], 6, SEED) for name in ("Adult", "COMPAS", "German")},
    **{name: [funnel] for name, funnel in (TWO_MARKS | MANY_MARKS).items()},
}
SIZES = {"German": [200, 800], "COMPAS": [200, 3000]}  # the others have room for 20,000
NEW = 100_000  # so many that their own sampling error seldom breaks a rate
PROOF_LIMIT = 60  # seconds


def program_of(trial: Trial, tolerance: float = TOLERANCE) -> Program:
    return ipwmfs.build_program(trial.sample()[0], **problem_of(trial.funnel, tolerance))


def accuracy() -> pd.DataFrame:
    cases = ((name, n) for name in CASES for n in SIZES.get(name, [200, 3000, 20_000]))
    return pd.concat(on_new_applicants(name, n, LOGS[n]) for name, n in cases)


def on_new_applicants(name: str, n: int, logs: int) -> pd.DataFrame:
    """Fit the default with and without its margin, and its rival at several tolerances."""
    ours = {
        "smoothed": METHODS["smoothed"],
        "without margin": partial(METHODS["smoothed"], confidence=0.5),
    }
    rival = {"logistic, turned": METHODS["logistic, turned"]}
    design = {"sizes": [n], "trials": logs // len(CASES[name]), "test_size": NEW, "seed": SEED}
    return pd.concat(
        compare(CASES[name], methods, tolerances=tolerances, **design)
        for methods, tolerances in [(ours, [TOLERANCE]), (rival, RIVALS_TOLERANCES)]
    )


def _fairlearn(program: Program) -> None:
    """Fit one fair classifier to the completers, which is less than the program asks for."""
    n = program.rows[-1]
    parity = TruePositiveRateParity(difference_bound=TOLERANCE)
    ExponentiatedGradient(LogisticRegression(), parity).fit(
        program.features(-1), program.good[:n] > 0, sensitive_features=program.subgroup[:n]
    )


SOLVERS: dict[str, Callable[[Program], object]] = {
    "without_folds": partial(ipwmfs.solve_smoothed, folds=None),
    "default": ipwmfs.solve_smoothed,
    "annealer": partial(solve, check_in_fusion=False),
    "fairlearn": _fairlearn,
}
TIMED = {
    "Adult": (CASES["Adult"][0], 5000, 3),
    "12 marks": (ManyMarks(), 5000, 3),
    "3 tied marks": (CASES["3 tied marks"][0], 5000, 3),
    "10 marks": (ManyMarks((5, 5)), 1_000_000, 1),
}


def speed() -> pd.DataFrame:
    """Give each solver's mean processor time on one thread, and the default's peak memory."""
    for each in SOLVERS.values():  # so that loading them is not timed
        quietly(each, program_of(Trial(ManyMarks(), 200, 0)))
    rows = []
    for name, (funnel, n, logs) in TIMED.items():
        programs = [program_of(Trial(funnel, n, number, SEED)) for number in range(logs)]
        row: dict = {"funnel": name, "n": n}
        for solver in SOLVERS if logs > 1 else ("without_folds", "default", "annealer"):
            started = time.process_time()
            for program in programs:
                quietly(SOLVERS[solver], program)
            row[solver] = (time.process_time() - started) / logs
        tracemalloc.start()
        row["precision"] = quietly(ipwmfs.solve_smoothed, programs[0]).precision
        rows.append(row | {"peak_mib": tracemalloc.get_traced_memory()[1] / 2**20})
        tracemalloc.stop()
    return pd.DataFrame(rows)


def hard_logs() -> list[Trial]:
    """Give the first two logs of each kind whose optimum is below 1, and so needs a proof."""
    trials = []
    for funnel, n in product(list(TWO_MARKS.values())[:2], (400, 800)):
        drawn = (Trial(funnel, n, number, SEED) for number in count())
        trials += islice((each for each in drawn if optimum(each) < 1), 2)
    return trials


def optimum(trial: Trial) -> float:
    return quietly(SOLVERS["annealer"], program_of(trial, 0.03)).precision


def proofs() -> pd.DataFrame:
    return pd.DataFrame(run_all(both_proofs, hard_logs()))


def both_proofs(trial: Trial) -> dict:
    """Time `solve`, and SCIP on the same model without the start and its settings."""
    program, started = program_of(trial, 0.03), time.process_time()
    rules = ipwmfs.solve(program, time_limit=PROOF_LIMIT)
    row = {"funnel": trial.funnel.name.partition("(")[0], "n": trial.n, "optimum": optimum(trial)}
    row |= {"precision": rules.precision, "proven": rules.proven, "stopped": rules.stopped}
    row["seconds"], started = time.process_time() - started, time.process_time()
    with ipwmfs.conic_model(program, strengthen=True) as model:
        row["cold_stopped"] = not optimise(model, "scip", PROOF_LIMIT).finished
    return row | {"cold_seconds": time.process_time() - started}
