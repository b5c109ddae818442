"""One trial: simulate a log, learn a policy from it, and test that on new applicants."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import ipwmfs
from ipwmfs.build import UndefinedGapError
from ipwmfs.program import Program

from ._messages import check_choice
from ._progress import Clock
from .funnels import MAX_RATES, MIN_RATE, Process, Sample, seed_from
from .native.ties import TIGHTEST
from .parallel import run_all
from .protocol import FIGURES, POOLS, assess, decisions
from .solving import METHODS, NODE_LIMIT, solve
from .synthetic import Synthetic


class Trial(NamedTuple):
    process: Process
    n: int
    method: str
    tolerance: float
    number: int
    seed: int = 0
    new: int = 10_000
    solver: str = "native"
    time_limit: float | None = None
    scip_limits: Mapping[str, int] = NODE_LIMIT
    max_rates: Sequence[float] = MAX_RATES
    min_rate: float = MIN_RATE
    tie_breaks: Sequence[str] = (TIGHTEST,)
    pools: Sequence[str] = POOLS[:1]
    check_in_fusion: bool = True
    strengthen: bool = True

    @property
    def limits(self) -> dict[str, Any]:
        return {"max_rates": self.max_rates, "min_rate": self.min_rate, "tolerance": self.tolerance}

    def program(self, log: pd.DataFrame) -> Program:
        check_choice("method", self.method, METHODS)
        return ipwmfs.build_program(
            log,
            features=self.process.features,
            passed=["s1", "s2"],
            group="a",
            outcome="y",
            propensities=self.process.propensities,
            **self.limits | METHODS[self.method],
        )

    def sample(self) -> Sample:
        """Every method, tolerance and solver meets the same applicants in the same trial."""
        seed = seed_from(self.process.name, self.n, self.number, self.seed)
        if isinstance(self.process, Synthetic):  # a data set is tested on all its other rows
            return self.process.sample(self.n, seed, self.new)
        return self.process.sample(self.n, seed)

    @property
    def test_seed(self) -> int:
        return seed_from("test", self.process.name, self.n, self.number, self.seed)

    @property
    def tie_seed(self) -> int:
        return seed_from("ties", self.n, self.number, self.seed, float(self.tolerance))

    def blank_row(self) -> dict[str, Any]:
        """The trial's row of results, as it stays if there is no policy to test."""
        row = {"process": self.process.name, "dataset": self.process.name.split()[0]}
        row |= {name: getattr(self, name) for name in ("n", "method", "tolerance", "number")}
        return row | dict.fromkeys(FIGURES, np.nan)


def design(
    process: Process,
    sizes: Sequence[int],
    methods: Sequence[str],
    tolerances: Sequence[float],
    trials: int,
    **options: Any,
) -> list[Trial]:
    """Every combination, `trials` times over. `options` are the other fields of a Trial."""
    if trials < 1:
        raise ValueError(f"A study needs at least 1 trial, not {trials}.")
    return [
        Trial(process, *settings, **options)
        for settings in product(sizes, methods, tolerances, range(trials))
    ]


def run_trials(
    trials: Iterable[Trial], scheduler: str | None = None, workers: int = -1
) -> pd.DataFrame:
    """One row per trial, tie-break and pool. One without a policy has `no_policy` set."""
    results = run_all(run_trial, list(trials), scheduler, workers)
    return pd.DataFrame([row for rows in results for row in rows])


def run_trial(trial: Trial) -> list[dict[str, Any]]:
    log, _, new = trial.sample()
    try:
        program = trial.program(log)
    except UndefinedGapError:
        program = None
    rows = []
    for ties in trial.tie_breaks:
        fit = _fit(trial, program, ties)
        passes = None if fit["no_policy"] else decisions(fit["policy"], new)
        for pool in trial.pools:
            row = trial.blank_row() | fit | {"pool": pool}
            if passes is not None:
                row |= assess(passes, new, trial.test_seed, pool=pool, **trial.limits)
            rows.append(row)
    return rows


def _fit(trial: Trial, program: Program | None, ties: str) -> dict[str, Any]:
    """How the solve ended. Without a program the gap is undefined, so no policy meets its limit."""
    clock, rules, proven, stopped = Clock(trial.time_limit), None, True, False
    if program is not None:
        try:
            rules = solve(
                program,
                trial.solver,
                trial.time_limit,
                trial.tie_seed,
                ties=ties,
                scip_limits=trial.scip_limits,
                check_in_fusion=trial.check_in_fusion,
                strengthen=trial.strengthen,
            )
            proven, stopped = rules.proven, rules.stopped
        except ipwmfs.NoSolutionError as error:
            proven, stopped = error.proven, error.stopped
    return {
        "solver": trial.solver,
        "ties": ties if trial.solver == "native" else None,
        "policy": rules,
        "no_policy": rules is None,
        "proven": proven,
        "stopped": stopped,
        "timed_out": stopped and not clock.remaining,
        "precision_on_log": rules.precision if rules else np.nan,
        "unfairness_on_log": rules.gap if rules else np.nan,
    }
