"""Trials: simulate a log, learn a policy from it by each method, and test it on new applicants."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass
from hashlib import sha256
from inspect import signature
from itertools import product
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ipwmfs.checks import NOTIONS, DataWarning, check_limits, check_stages

from ._messages import check_choice
from .fitting import ENDING, decide, fit
from .funnels import MIN_RATE, SimulatedFunnel, problem_of, seed_from
from .methods import Method
from .parallel import as_finished
from .protocol import POOLS, assess, figure_names
from .published import TABLE1_SIZES, TABLE1_TRIALS, TEST_SIZE
from .storage import Row, TrialFile

_NEARLY_EVERYONE = 0.9
_LIMITS = "max_rates", "min_rate", "tolerance", "fairness"
_KEYS = ["funnel", "method", "n", "tolerance", "trial", "pool"]
# Only a file has these, so that it is not resumed with other settings or other logs.
_PROVENANCE = ["max_rates", "min_rate", "fairness", "test_size", "log"]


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
    funnel: SimulatedFunnel | Sequence[SimulatedFunnel],
    methods: Mapping[str, Method],
    sizes: Iterable[int] | Callable[[Any], Iterable[int]] = tuple(TABLE1_SIZES),
    trials: int | Iterable[int] = TABLE1_TRIALS,
    *,
    tolerances: Iterable[float] | Callable[[Any], Iterable[float]] = (1.0,),
    max_rates: Sequence[float] | None = None,
    min_rate: float = MIN_RATE,
    fairness: str = NOTIONS[0],
    pools: Iterable[str] = POOLS[:1],
    test_size: int = TEST_SIZE,
    seed: int = 0,
    workers: int = -1,
    scheduler: str | None = None,
    path: str | PathLike[str] | None = None,
    resume: bool = False,
) -> pd.DataFrame:
    """Fit every method on the same logs, test each policy, and give a row for each fit.

    The defaults are those of the paper's Table 1. If an error or Ctrl-C ends the run, the
    exception has the rows of the finished trials as ``fits``.

    Args:
        funnel: What draws the logs and the new applicants, or a list of those.
        methods: For each name, a function of a log, the problem and a seed.
        sizes: The numbers of applicants in a log, or a function that gives those of a funnel.
        trials: How many logs to draw at each size, or the numbers of those to draw.
        tolerances: The values of η, each of which is fitted on every log. 1 sets no limit. This
            too may be a function of the funnel.
        max_rates: As in ``assess``.
        min_rate: As in ``assess``.
        fairness: As in ``assess``.
        pools: The values of ``assess``'s ``pool``. A fit gets a row for each.
        test_size: How many new applicants to draw, unless the funnel decides that.
        seed: With the funnel's name, the size and the trial's number, it fixes each log.
        workers: How many processes to use. -1 takes all cores.
        scheduler: The address of a Dask scheduler, to use in their place.
        path: A CSV file, to which each trial is written as it finishes.
        resume: Keep the rows that the file has, and fit only what is missing.
    """
    if not isinstance(methods, Mapping) or not methods or not all(map(callable, methods.values())):
        raise TypeError('"methods" must map names to functions, as in {"mine": my_method}.')
    if isinstance(trials, Integral):
        trials = range(*_whole_numbers("trials", trials, 1))
    numbers = _whole_numbers("trials", trials, 0)
    pools = _distinct("pools", pools)
    (test_size,) = _whole_numbers("test_size", test_size, 1)
    check_choice("fairness", fairness, NOTIONS)
    if resume and path is None:
        raise ValueError('"resume" needs the "path" of the run to resume.')
    several: Any = [funnel] if hasattr(funnel, "sample") else funnel
    funnels = {each.name: each for each in several}
    if not 0 < len(funnels) == len(several):
        raise ValueError("Give one funnel or more, each with a name of its own.")
    limits = {"max_rates": max_rates, "min_rate": min_rate, "fairness": fairness}
    experiment = _Experiment(funnels, methods, limits, pools, seed, test_size)
    wanted = {}  # each row's key, and its method's own name, which need not be text
    for name, each in funnels.items():
        its_sizes = _whole_numbers("sizes", sizes(each) if callable(sizes) else sizes, 1)
        etas = _distinct("tolerances", tolerances(each) if callable(tolerances) else tolerances)
        problem = experiment.problem(name, 1.0)
        check_stages(problem["passed"], problem["max_rates"], features=problem["features"])
        for eta in etas:
            check_limits(problem["max_rates"], min_rate, float(eta))
        for n, method, eta, number, pool in product(its_sizes, methods, etas, numbers, pools):
            wanted[name, str(method), n, float(eta), number, pool] = method

    file = None if path is None else TrialFile(Path(path).expanduser(), experiment.columns, resume)
    rows = {_key(row): row for row in experiment.checked(file.rows)} if file else {}
    missing: dict[tuple[str, int, int], dict[tuple[str, float], None]] = {}
    for key, method in wanted.items():
        name, _, n, eta, number, _ = key
        if key not in rows:
            missing.setdefault((name, n, number), {})[method, eta] = None
    tasks = [_Task(*log, list(fits)) for log, fits in missing.items()]

    def finished() -> pd.DataFrame:
        found = [rows[key] | {"method": method} for key, method in wanted.items() if key in rows]
        return pd.DataFrame(found, columns=experiment.columns).drop(columns=_PROVENANCE)

    try:
        _run(experiment, tasks, rows, file, scheduler, workers)
    except BaseException as error:
        error.fits = finished()  # type: ignore[attr-defined]
        raise
    if file and (tasks or file.partial.exists()):
        file.finish([rows[key] for key in dict.fromkeys([*wanted, *rows])])
    return finished()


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


def _key(row: Row) -> tuple[Any, ...]:
    return tuple(str(row[name]) if name == "method" else row[name] for name in _KEYS)


class _Task(NamedTuple):
    funnel: str
    n: int
    number: int
    fits: list[tuple[str, float]]  # each method and tolerance


@dataclass(frozen=True)
class _Experiment:
    """What all the trials of one call share."""

    funnels: Mapping[str, Any]
    methods: Mapping[str, Method]
    limits: Mapping[str, Any]
    pools: Sequence[str]
    seed: int
    test_size: int

    @property
    def columns(self) -> list[str]:
        stages = max(len(funnel.features) for funnel in self.funnels.values())
        return [*_KEYS, "seed", *figure_names(stages), *ENDING, *_PROVENANCE]

    def problem(self, funnel: str, tolerance: float) -> dict[str, Any]:
        return problem_of(self.funnels[funnel], tolerance, **self.limits)

    def trial(self, funnel: str, n: int, number: int) -> Trial:
        return Trial(self.funnels[funnel], n, number, self.seed, self.test_size)

    def settings(self, funnel: str, log: pd.DataFrame) -> Row:
        """Give the seed and the columns of `_PROVENANCE`. A log is known by its decisions."""
        problem = self.problem(funnel, 1.0)
        if missing := [name for name in ("a", "y", *problem["passed"]) if name not in log]:
            raise ValueError(f"The log of {funnel} needs the columns {missing}.")
        record = log[["y", *problem["passed"]]].eq(1).fillna(False).to_numpy(dtype=bool).tobytes()
        return {
            "seed": self.seed,
            "max_rates": " ".join(str(float(rate)) for rate in problem["max_rates"]),
            "min_rate": problem["min_rate"],
            "fairness": problem["fairness"],
            "test_size": self.test_size,
            "log": sha256(repr(problem["features"]).encode() + record).hexdigest()[:12],
        }

    def checked(self, stored: list[Row]) -> list[Row]:
        """Refuse stored rows of other settings. One log of each funnel is drawn again."""
        first = {row["funnel"]: row for row in reversed(stored) if row["funnel"] in self.funnels}
        for funnel, row in first.items():
            log, _ = self.trial(funnel, row["n"], row["trial"]).sample()
            for name, value in self.settings(funnel, log).items():
                if row[name] != value:
                    raise ValueError(
                        f"The file's rows of {funnel} have another {name}: {row[name]}, and not "
                        f"{value}. Give another path, or leave out resume to replace them."
                    )
        return stored

    def __call__(self, task: _Task) -> tuple[float, list[Row]]:
        """Give the share of completers in the trial's log, and the rows of all its fits."""
        trial = self.trial(task.funnel, task.n, task.number)
        log, new = trial.sample()
        shared = {"funnel": task.funnel, "n": task.n, "trial": task.number}
        shared |= self.settings(task.funnel, log)
        passed, rows = self.problem(task.funnel, 1.0)["passed"], []
        undecided = new.drop(columns=["y", *passed], errors="ignore").reset_index(drop=True)
        for method, tolerance in task.fits:
            problem = self.problem(task.funnel, tolerance)
            try:
                # Copies, so that a method cannot change what the next one sees.
                seed = trial.method_seed(tolerance)
                ending = fit(self.methods[method], log.copy(), deepcopy(problem), seed)
                if not ending["no_policy"]:
                    passes = decide(ending["policy"], undecided, problem["features"])
            except Exception as error:
                error.add_note(f"In method {method!r}, on trial {task.number} with n = {task.n}.")
                raise
            for pool in self.pools:
                row = shared | {"method": method, "tolerance": tolerance, "pool": pool} | ending
                if not ending["no_policy"]:
                    limits = {limit: problem[limit] for limit in _LIMITS}
                    row |= assess(passes, new, trial.test_seed, pool=pool, **limits)
                rows.append(row)
        return float(np.mean(log[passed[-1]].eq(1).fillna(False))), rows


def _run(
    experiment: _Experiment,
    tasks: Sequence[_Task],
    rows: dict[tuple[Any, ...], Row],
    file: TrialFile | None,
    scheduler: str | None,
    workers: int,
) -> None:
    """Add each trial's rows to `rows` and to the file, as it finishes."""
    if not tasks:
        return
    if file:
        file.start()
    completers: dict[str, list[float]] = {}
    with closing(as_finished(experiment, tasks, scheduler, workers)) as results:
        for place, (share, found) in results:
            completers.setdefault(tasks[place].funnel, []).append(share)
            rows.update((_key(row), row) for row in found)
            if file:
                file.add(found)
    for funnel, shares in completers.items():
        if np.mean(shares) > _NEARLY_EVERYONE:
            warnings.warn(
                f"The existing policy of {funnel} selects {np.mean(shares):.0%} of applicants, so "
                "its logs have almost no selection bias to correct.",
                DataWarning,
                stacklevel=3,
            )
