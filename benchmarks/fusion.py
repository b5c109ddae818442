"""The experiments that solve the Fusion model with SCIP."""

import time
import tracemalloc
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd

import ipwmfs
from funnelbench import METHODS, compare, published, solving
from funnelbench.book.cases import real_funnels
from funnelbench.book.table2 import calibrated
from funnelbench.datasets import Semisynthetic
from funnelbench.funnels import problem_of
from funnelbench.parallel import quietly, run_all
from funnelbench.synthetic import Synthetic
from funnelbench.trials import Trial
from ipwmfs.program import Program
from ipwmfs.rules import Answer, recount

PLAIN_LOGS = {100: 100, 200: 40}  # for each size of log
HARD_LOGS, HARD_SEED = 8, 32  # its logs were not used in tuning
PLAIN_LIMIT = 120  # seconds
TABLE2 = real_funnels(list(published.DATASETS), published.TABLE2_FUNNELS, 0)
STOPPED_LOGS, DRAWS = 5, 20_000  # for each funnel, and for each start


def plain_formulation(logs: Mapping[int, int] = PLAIN_LOGS) -> pd.DataFrame:
    """Solve Table 1's first two rows on many logs, without the valid inequalities."""
    methods = {
        name: partial(METHODS[name], solver="scip", strengthen=False) for name in ("IPW", "No-IPW")
    }
    return pd.concat(compare(Synthetic(), methods, [n], trials) for n, trials in logs.items())


def program_of(trial: Trial, tolerance: float = 0.03) -> Program:
    log, _ = trial.sample()
    return ipwmfs.build_program(log, **problem_of(trial.funnel, tolerance), weighting="paper")


def hard_logs(n: int, logs: int) -> list[Trial]:
    """Give the first trials whose optimum is between 0 and 1, so that a solve needs a proof."""
    trials = (Trial(Synthetic(), n, number, HARD_SEED) for number in count())
    return list(islice((trial for trial in trials if 0 < quietly(optimum, trial) < 1), logs))


def optimum(trial: Trial) -> float:
    try:
        return solving.solve(program_of(trial)).precision
    except ipwmfs.NoSolutionError:
        return np.nan


def formulations() -> pd.DataFrame:
    """Time each formulation on the same hard logs of 200."""
    return pd.DataFrame(run_all(both_formulations, hard_logs(200, HARD_LOGS)))


def both_formulations(trial: Trial, names: tuple[str, ...] = ("plain", "strengthened")) -> dict:
    program = program_of(trial)
    ipwmfs.conic_model(program).dispose()  # loads MOSEK
    row = {"trial": trial.number, "optimum": optimum(trial)}
    for name in names:
        started = time.process_time()
        try:
            rules = ipwmfs.solve(program, "scip", PLAIN_LIMIT, strengthen=name != "plain")
            precision, stopped = rules.precision, rules.stopped
        except ipwmfs.NoSolutionError as error:
            precision, stopped = np.nan, error.stopped
        seconds = time.process_time() - started
        row |= {name: precision, f"{name}_stopped": stopped, f"{name}_seconds": seconds}
    return row


def program_to_build(n: int, groups: int) -> Program:
    log = Synthetic().sample(n, HARD_SEED).log.assign(a=np.arange(n) % groups)
    return ipwmfs.build_program(log, **problem_of(Synthetic(), 0.03), weighting="paper")


def building() -> pd.DataFrame:
    """Measure the time and Python's peak memory that building a model takes."""
    rows = []
    for n, groups in [(200, 2), (3000, 2), (30_000, 2), (30_000, 50)]:
        program = program_to_build(n, groups)
        for strengthen in (False, True):
            tracemalloc.start()
            ipwmfs.conic_model(program, strengthen).dispose()
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()  # as tracing slows the code down
            started = time.process_time()
            with ipwmfs.conic_model(program, strengthen) as model:
                size = {"n": n, "groups": groups, "constraints": model.getTask().getnumcon()}
            seconds = time.process_time() - started
            rows.append(size | {"strengthen": strengthen, "seconds": seconds, "peak_mib": peak})
    return pd.DataFrame(rows)


def random_start(log: pd.DataFrame, problem: dict[str, Any], seed: int) -> ipwmfs.Rules:
    """Draw one rule for both stages, which is then nested, until it keeps the limits."""
    program = ipwmfs.build_program(log, **problem, weighting="paper")
    rng, (first, both) = np.random.default_rng(seed), program.widths
    for _ in range(DRAWS):
        weights = rng.normal(size=first)
        offset = -rng.choice(np.unique(program.features(0) @ weights)).round(2) - 0.005
        rules = [np.append(np.pad(weights, (0, width - first)), offset) for width in (first, both)]
        if program.allows(program.decisions(rules)) and program.precision_of(rules):
            return recount(program, Answer(rules, proven=False))
    raise ipwmfs.NoSolutionError(f"None of {DRAWS:,} random rules keeps the limits.")


def stopped_scip(log: pd.DataFrame, problem: dict[str, Any], seed: int) -> ipwmfs.Rules:
    """Solve the plain formulation from the random start, for 5,000 nodes."""
    program = ipwmfs.build_program(log, **problem, weighting="paper")
    start, limit = random_start(log, problem, seed), solving.NODE_LIMIT
    return ipwmfs.solve(program, "scip", None, parameters=limit, strengthen=False, start=start)


def stopped_on_real_data(
    funnels: Sequence[Semisynthetic] = TABLE2, trials: int | Sequence[int] = STOPPED_LOGS
) -> pd.DataFrame:
    """Fit Table 2's fair model to the first logs of each calibrated funnel, in three ways."""
    return compare(
        [calibrated(funnel) for funnel in funnels],
        {"the start": random_start, "SCIP, stopped": stopped_scip, "annealing": METHODS["IPW"]},
        [published.TABLE2_SIZE],
        trials,
        tolerances=lambda funnel: [funnel.logged_gap()],
    )
