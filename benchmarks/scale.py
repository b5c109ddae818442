"""Time and memory of one fit on a large simulated log."""

import threading
import time
import warnings

import numpy as np
import pandas as pd
import psutil
from scipy.special import expit

from fairfunnel import FairSelector, Funnel
from fairfunnel.paper.process import censor, paper_funnel
from fairfunnel.paper.synthetic import Synthetic


def wide_log(n: int, features: int) -> tuple[pd.DataFrame, Funnel]:
    """Noisy readings of one talent, half at each stage, some of them biased against a group."""
    rng = np.random.default_rng(0)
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
    return censor(table, second), paper_funnel(first, second, tolerance=0.03)


def measure(method: str, rows: int, features: int) -> dict[str, object]:
    """Run this in a fresh process, so that the peak memory is this fit's own."""
    warnings.simplefilter("ignore")
    for n in (500, rows):  # the small fit loads the compiled kernels
        log, funnel = (
            wide_log(n, features)
            if features > 2
            else (Synthetic().sample(n, 0).log, Synthetic().funnel(0.03))
        )
        selector = FairSelector(funnel, method=method)
        process, done = psutil.Process(), threading.Event()
        samples = [process.memory_info().rss]
        watcher = threading.Thread(target=_watch, args=(process, samples, done))
        watcher.start()
        try:
            solution = selector.fit(log).solution_
        finally:
            done.set()
            watcher.join()
    return {
        "method": method,
        "rows": rows,
        "features": features,
        "seconds": solution.seconds,
        "extra_mib": (max(samples) - samples[0]) / 2**20,
        "status": solution.status,
        "precision": solution.precision,
    }


def _watch(process: psutil.Process, samples: list[int], done: threading.Event) -> None:
    while not done.is_set():
        samples.append(process.memory_info().rss)
        time.sleep(0.005)
