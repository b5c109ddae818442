"""Trials: simulate a log, learn a policy from it by each method, and test it on new applicants."""

import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from inspect import signature
from itertools import product
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import ipwmfs
from ipwmfs.checks import NOTIONS, DataWarning, UndefinedGapError, check_limits, check_stages

from ._messages import check_choice
from .funnels import MIN_RATE, SimulatedFunnel, problem_of, seed_from
from .methods import Method
from .parallel import run_all
from .protocol import POOLS, assess, figure_names, read_decisions
from .published import TABLE1_SIZES, TABLE1_TRIALS, TEST_SIZE

_NEARLY_EVERYONE = 0.9
_LIMITS = "max_rates", "min_rate", "tolerance", "fairness"


class Trial(NamedTuple):
    """One log of `n` applicants, and the new applicants who go with it."""

    funnel: SimulatedFunnel
    n: int
    number: int
    seed: int = 0
    test_size: int = TEST_SIZE

    def sample(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Draw the log and the new applicants."""
        arguments = [self.n, seed_from(self.funnel.name, self.n, self.number, self.seed)]
        if "new" in signature(self.funnel.sample).parameters:
            tables = self.funnel.sample(*arguments, new=self.test_size)
        else:  # as for a data set, which is tested on all its other rows
            tables = self.funnel.sample(*arguments)
        if not isinstance(tables, tuple | list) or len(tables) < 2 or not len(tables[-1]):
            raise ValueError(
                "A funnel's sample(n, seed, new) must return the log first, and the new "
                "applicants last."
            )
        return tables[0], tables[-1]

    @property
    def test_seed(self) -> int:
        return seed_from("test", self.funnel.name, self.n, self.number, self.seed)

    def method_seed(self, tolerance: float) -> int:
        return seed_from("ties", self.n, self.number, self.seed, float(tolerance))


def compare(
    funnel: SimulatedFunnel,
    methods: Mapping[str, Method],
    sizes: Iterable[int] = tuple(TABLE1_SIZES),
    trials: int | Iterable[int] = TABLE1_TRIALS,
    *,
    tolerances: Iterable[float] = (1.0,),
    max_rates: Sequence[float] | None = None,
    min_rate: float = MIN_RATE,
    fairness: str = NOTIONS[0],
    pools: Iterable[str] = POOLS[:1],
    test_size: int = TEST_SIZE,
    seed: int = 0,
    workers: int = -1,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Fit every method on the same logs, test each policy, and give a row for each fit.

    The defaults are those of the paper's Table 1.

    Args:
        funnel: What draws the logs and the new applicants.
        methods: For each name, a function of a log, the problem and a seed.
        sizes: The numbers of applicants in a log.
        trials: How many logs to draw at each size, or the numbers of those to draw.
        tolerances: The values of η, each of which is fitted on every log. 1 sets no limit.
        max_rates: As in ``assess``.
        min_rate: As in ``assess``.
        fairness: As in ``assess``.
        pools: The values of ``assess``'s ``pool``. A fit gets a row for each.
        test_size: How many new applicants to draw, unless the funnel decides that.
        seed: With the funnel's name, the size and the trial's number, it fixes each log.
        workers: How many processes to use. -1 takes all cores.
        scheduler: The address of a Dask scheduler, to use in their place.
    """
    if not isinstance(methods, Mapping) or not methods or not all(map(callable, methods.values())):
        raise TypeError('"methods" must map names to functions, as in {"mine": my_method}.')
    if isinstance(trials, Integral):
        trials = range(*_whole_numbers("trials", trials, 1))
    numbers = _whole_numbers("trials", trials, 0)
    sizes, pools = _whole_numbers("sizes", sizes, 1), _distinct("pools", pools)
    (test_size,) = _whole_numbers("test_size", test_size, 1)
    check_choice("fairness", fairness, NOTIONS)
    problems = [
        problem_of(funnel, tolerance, max_rates, min_rate, fairness)
        for tolerance in _distinct("tolerances", tolerances)
    ]
    for problem in problems:
        check_stages(problem["passed"], problem["max_rates"], features=funnel.features)
        check_limits(problem["max_rates"], min_rate, problem["tolerance"])

    logs = [Trial(funnel, n, number, seed, test_size) for n, number in product(sizes, numbers)]
    results = run_all(partial(_run, methods, problems, pools), logs, scheduler, workers)
    if (completers := np.mean([share for share, _ in results])) > _NEARLY_EVERYONE:
        warnings.warn(
            f"The existing policy of {funnel.name} selects {completers:.0%} of applicants, so its "
            "logs have almost no selection bias to correct.",
            DataWarning,
            stacklevel=2,
        )
    fits = pd.DataFrame([row for _, rows in results for row in rows])
    keys = [fits[name].factorize()[0] for name in ("tolerance", "method", "n")]
    return fits.iloc[np.lexsort(keys)].reset_index(drop=True)


def _distinct(name: str, values: Any) -> list[Any]:
    """Read one value or several as a list without repeats."""
    several = np.iterable(values) and not isinstance(values, str)
    if not (distinct := list(dict.fromkeys(values if several else [values]))):
        raise ValueError(f'"{name}" needs at least one value.')
    return distinct


def _whole_numbers(name: str, values: Any, least: int) -> list[int]:
    distinct = _distinct(name, values)
    for value in distinct:
        if not isinstance(value, Integral) or int(value) < least:
            raise ValueError(f'"{name}" takes whole numbers of at least {least}, not {value!r}.')
    return [int(value) for value in distinct]


def _run(
    methods: Mapping[str, Method],
    problems: Sequence[dict[str, Any]],
    pools: Sequence[str],
    trial: Trial,
) -> tuple[float, list[dict[str, Any]]]:
    """Give the share of completers in the trial's log, and the rows of all its fits."""
    log, new = trial.sample()
    passed = problems[0]["passed"]
    if missing := [name for name in ("a", "y", *passed) if name not in log]:
        raise ValueError(f"The log of {trial.funnel.name} needs the columns {missing}.")
    undecided = new.drop(columns=["y", *passed], errors="ignore")
    rows = []
    for (name, method), problem in product(methods.items(), problems):
        tolerance = problem["tolerance"]
        try:
            # Copies, so that a method cannot change what the next one sees.
            fit = _fit(method, log.copy(), deepcopy(problem), trial.method_seed(tolerance))
            passes = None if fit["no_policy"] else _decide(fit["policy"], undecided, len(passed))
        except Exception as error:
            error.add_note(f"In method {name!r}, on trial {trial.number} with n = {trial.n}.")
            raise
        keys = {"funnel": trial.funnel.name, "method": name, "n": trial.n}
        keys |= {"tolerance": tolerance, "trial": trial.number}
        limits = {limit: problem[limit] for limit in _LIMITS}
        for pool in pools:
            figures = dict.fromkeys(figure_names(len(passed)), np.nan)
            if passes is not None:
                figures = assess(passes, new, trial.test_seed, pool=pool, **limits)
            rows.append(keys | {"pool": pool} | figures | fit)
    return float(np.mean(log[passed[-1]].eq(1).fillna(False))), rows


def _fit(method: Method, log: pd.DataFrame, problem: dict[str, Any], seed: int) -> dict[str, Any]:
    """Call a method, and say how it ended."""
    started = time.perf_counter()
    try:
        policy = outcome = method(log, problem, seed)
    except ipwmfs.NoSolutionError as refusal:
        policy, outcome = None, refusal
    except UndefinedGapError as undefined:  # then no policy can meet a limit on the gap
        policy, outcome = None, ipwmfs.NoSolutionError(str(undefined), proven=True)
    rules = policy if isinstance(policy, ipwmfs.Rules) else None
    return {
        "seconds": time.perf_counter() - started,
        "no_policy": isinstance(outcome, ipwmfs.NoSolutionError) and policy is None,
        "proven": bool(getattr(outcome, "proven", False)),
        "stopped": bool(getattr(outcome, "stopped", False)),
        "precision_on_log": rules.precision if rules else np.nan,
        "gap_on_log": rules.gap if rules else np.nan,
        "policy": policy,
    }


def _decide(policy: Any, applicants: pd.DataFrame, stages: int) -> np.ndarray:
    decide = getattr(policy, "decisions", policy)
    if not callable(decide):
        raise TypeError(
            "A method must return a function of the new applicants, or an object with one as "
            f"`decisions`, not {type(policy).__name__}. To refuse, raise ipwmfs.NoSolutionError."
        )
    return read_decisions(decide(applicants.copy()), len(applicants), stages)
