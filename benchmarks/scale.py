"""Time and memory of one solve, fit or audit on a large simulated log."""

import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
import psutil
from scipy.special import expit

import funnelbench
import ipwmfs
from fairfunnel import FairSelector, Funnel, Stage, audit
from fairfunnel.paper.synthetic import Synthetic
from funnelbench.funnels import precision_and_gap

SIZES = [
    (name, rows, features)
    for name in ("native", "smoothed")
    for rows, features in [(10_000, 2), (20_000, 10), (30_000, 120), (1_000_000, 10)]
]


def wide_log(n: int, features: int, seed: int = 0) -> tuple[pd.DataFrame, Funnel, pd.DataFrame]:
    """Noisy readings of one talent, half at each stage, some of them biased against a group."""
    rng = np.random.default_rng(seed)
    talent, favoured = rng.normal(size=n), rng.random(n) < 0.5
    table = pd.DataFrame(
        {
            f"x{j}": talent + 0.3 * (j % 3) * favoured + rng.normal(0, 1.5, n)
            for j in range(features)
        }
    )
    first, second = np.split(table.columns, [features // 2])
    s1 = rng.random(n) < expit(0.5 + table[first].mean(axis=1))
    s2 = s1 & (rng.random(n) < expit(table.mean(axis=1)))
    flags = {"a": favoured, "y": talent > 0.5, "s1": s1, "s2": s2}
    table = table.assign(**{name: flag.astype(int) for name, flag in flags.items()})
    unseen = {name: table[name].where(s1) for name in [*second, "s2"]}
    stages = [Stage(first, "s1", max_rate=0.7), Stage(second, "s2", max_rate=0.35, min_rate=0.2)]
    funnel = Funnel(stages, group="a", outcome="y", tolerance=0.03)
    return table.assign(**unseen, y=table.y.where(s2)), funnel, table


def _draw(n: int, features: int, seed: int) -> tuple[pd.DataFrame, Funnel, pd.DataFrame]:
    if features > 2:
        return wide_log(n, features, seed)
    log, everyone, _ = Synthetic().sample(n, seed)
    return log, Synthetic().funnel(0.03), everyone


def _timed(work: Callable[[], Any]) -> tuple[Any, dict[str, Any]]:
    """Give the result, its time and its peak memory, which is its own only in a fresh process."""
    process, done = psutil.Process(), threading.Event()
    samples, started = [process.memory_info().rss], time.perf_counter()
    watcher = threading.Thread(target=_watch, args=(process, samples, done))
    watcher.start()
    try:
        result = work()
    finally:
        done.set()
        watcher.join()
    seconds = time.perf_counter() - started
    return result, {"seconds": seconds, "extra_mib": (max(samples) - samples[0]) / 2**20}


def toolkit(method: str, rows: int, features: int) -> dict[str, Any]:
    """Measure the toolkit's fit by this method, or its audit."""
    warnings.simplefilter("ignore")
    log, funnel, _ = _draw(2000, features, 0)
    selector = FairSelector(funnel, method="stable" if method == "audit" else method)
    small = selector.fit(log).policy_  # loads the compiled kernels, and gives a policy to audit
    log = _draw(rows, features, 0)[0]
    return _timed(lambda: audit(log, funnel, small) if method == "audit" else selector.fit(log))[1]


def solver(name: str, rows: int, features: int) -> dict[str, Any]:
    """Measure `build_program` and a solve, and test the rules on new applicants."""
    warnings.simplefilter("ignore")
    small, funnel, _ = _draw(2000, features, 0)
    problem = {"features": [list(stage.features) for stage in funnel.stages], "tolerance": 0.03}
    problem |= {"passed": ["s1", "s2"], "group": "a", "outcome": "y"}
    problem |= {"max_rates": [0.7, 0.35], "min_rate": 0.2}
    solve = ipwmfs.solve_smoothed if name == "smoothed" else funnelbench.solve
    solve(ipwmfs.build_program(small, **problem))  # loads the compiled kernels
    log = _draw(rows, features, 0)[0]
    rules, cost = _timed(lambda: solve(ipwmfs.build_program(log, **problem)))
    new = _draw(500_000, features, 1)[2]
    precision, gap = precision_and_gap(new, rules.predict(new) == 1)
    found = {"precision": precision, "gap": gap, "proven": rules.proven}
    return {"solver": name, "n": rows, "features": features} | found | cost


def large_logs() -> pd.DataFrame:
    rows = []
    for size in SIZES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(pool.submit(solver, *size).result())
    return pd.DataFrame(rows)


def _watch(process: psutil.Process, samples: list[int], done: threading.Event) -> None:
    while not done.is_set():
        samples.append(process.memory_info().rss)
        time.sleep(0.005)
