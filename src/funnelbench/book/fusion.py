"""The paper's Table 1 and Figure 3 through the Fusion model and SCIP, which `make bench` stores."""

import time
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .. import published
from ..synthetic import Synthetic
from ..trials import Trial, design, run_trial, run_trials
from .checkout import stored

STUDY = "paper_tables"
# For each size, about as many nodes as SCIP searches in the paper's four minutes on a hard log.
NODES = {100: 10_000, 200: 8000, 400: 8000, 800: 6000, 2000: 3000, 3000: 2500}
BACKSTOP = 1800  # seconds
KEYS = ["n", "method", "tolerance", "number"]


def plan() -> list[Trial]:
    """List the 60 trials of Table 1, and then the 120 of Figure 3."""
    methods = ["IPW", "No-IPW"]
    table1 = published.TABLE1_SIZES, methods, [1.0], published.TABLE1_TRIALS
    figure3 = [published.PARETO_SIZE], methods, published.PARETO_TOLERANCES, published.PARETO_TRIALS
    return [
        trial._replace(scip_limits={"limits/totalnodes": NODES[trial.n]})
        for settings in (table1, figure3)
        for trial in design(Synthetic(), *settings, solver="scip", time_limit=BACKSTOP)
    ]


def timed_row(trial: Trial) -> dict[str, Any]:
    """Run a trial, and give its row with the processor's seconds in place of the policy."""
    started = time.process_time()
    (row,) = run_trial(trial)
    del row["policy"]
    return row | {"seconds": time.process_time() - started}


def stored_or_solved(
    trials: Sequence[Trial], path: str | None, scheduler: str | None = None, workers: int = -1
) -> pd.DataFrame:
    """Give a row for each trial, with a column `stored` that says where it came from.

    Trials that ask for the native solver get SCIP's stored results instead, if these cover every
    trial of that size. So a mean is never over two solvers, and no long solve starts unasked.
    """
    kept = {
        tuple(row[key] for key in KEYS): row for row in stored(path).get(STUDY, {}).get("rows", [])
    }

    def key_of(trial: Trial) -> tuple:
        return tuple(getattr(trial, key) for key in KEYS)

    uncovered = {
        trial.n
        for trial in trials
        if key_of(trial) not in kept
        or trial._replace(time_limit=None) != Trial(Synthetic(), *key_of(trial))
    }
    read = pd.DataFrame([kept[key_of(trial)] for trial in trials if trial.n not in uncovered])
    solved = run_trials([trial for trial in trials if trial.n in uncovered], scheduler, workers)
    parts = [read.assign(stored=True), solved.assign(stored=False)]
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def beside_native(
    fits: pd.DataFrame, trials: Sequence[Trial], scheduler: str | None = None, workers: int = -1
) -> pd.DataFrame:
    """Add the native solver's results on the same logs, in columns that end in `_native`."""
    again = [trial._replace(solver="native", check_in_fusion=False) for trial in trials]
    native = run_trials(again, scheduler, workers)
    return fits.merge(native, on=KEYS, how="left", suffixes=("", "_native"))
