"""Time and memory of one fit or audit on a large simulated log."""

import threading
import time
import warnings

import numpy as np
import pandas as pd
import psutil
from scipy.special import expit

from fairfunnel import FairSelector, Funnel, Stage, audit
from fairfunnel.paper.simulations.truth import count
from fairfunnel.paper.synthetic import Synthetic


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


def measure(method: str, rows: int, features: int) -> dict[str, object]:
    """Run this in a fresh process, so that the peak memory is this call's own."""
    warnings.simplefilter("ignore")
    log, funnel, _ = _draw(2000, features, 0)
    selector = FairSelector(funnel, method="stable" if method == "audit" else method)
    small = selector.fit(log).policy_  # loads the compiled kernels, and gives a policy to audit
    log, process, done = _draw(rows, features, 0)[0], psutil.Process(), threading.Event()
    samples, started = [process.memory_info().rss], time.perf_counter()
    watcher = threading.Thread(target=_watch, args=(process, samples, done))
    watcher.start()
    try:
        audit(log, funnel, small) if method == "audit" else selector.fit(log)
    finally:
        done.set()
        watcher.join()
    found = {"method": method, "rows": rows, "features": features}
    found |= {"seconds": time.perf_counter() - started}
    found |= {"extra_mib": (max(samples) - samples[0]) / 2**20}
    if method == "audit":
        return found
    new = _draw(500_000, features, 1)[2]
    precision, gap = count(np.array([selector.predict(new) == 1]), new, funnel)[:2]
    return found | {"status": selector.solution_.status, "precision": precision, "gap": gap}


def _watch(process: psutil.Process, samples: list[int], done: threading.Event) -> None:
    while not done.is_set():
        samples.append(process.memory_info().rss)
        time.sleep(0.005)
