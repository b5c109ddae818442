"""The toolkit's speed, memory and results beside those of the last release, in the same run.

Both versions run this same file, so it may use only names that the release has too.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from fairfunnel import FairSelector, NoPolicyError
from fairfunnel.cli import main
from fairfunnel.paper.hiring import FUNNEL_FILE, LOG_FILE
from fairfunnel.paper.simulations.funnels import SIMULATIONS, Simulation
from fairfunnel.paper.simulations.truth import count, decisions
from fairfunnel.paper.synthetic import Synthetic

from . import scale

RELEASE = "caf36cc"
FIRST_SEED = 900_000  # these logs were not used in development
_ROOT = Path(__file__).parents[1]
_LOGS, _SYNTHETIC_LOGS, _NEW_APPLICANTS = 20, 100, 500_000


def _fits(simulation: Simulation, logs: int) -> dict[str, float]:
    """Means over the fits that gave a policy, on new applicants. The time counts refusals too."""
    funnel, new = simulation.funnel, simulation.draw(_NEW_APPLICANTS, 0)[1]
    rows, seconds = [], 0.0
    for seed in range(FIRST_SEED, FIRST_SEED + logs):
        log, policy = simulation.draw(simulation.n, seed)[0], None
        started = time.perf_counter()
        with contextlib.suppress(NoPolicyError):
            policy = FairSelector(funnel).fit(log).policy_
        seconds += time.perf_counter() - started
        if policy:
            rows.append(count(decisions(policy, new), new, funnel)[:2])
    precision, gap = np.mean(rows, axis=0)
    refusals = logs - len(rows)
    return {"precision": precision, "gap": gap, "refusals": refusals, "seconds": seconds / logs}


def _synthetic_fits(tolerance: float) -> dict[str, float]:
    process = Synthetic()
    simulation = Simulation(
        lambda n, seed: process.sample(n, seed)[:2], 800, process.funnel(tolerance)
    )
    return _fits(simulation, _SYNTHETIC_LOGS)


def _report(groups: int | None) -> dict[str, float]:
    """The whole command but for its imports, which a first report loads."""
    log = pd.read_csv(LOG_FILE)
    with tempfile.TemporaryDirectory() as folder:
        words = [
            "report",
            f"{folder}/log.csv",
            "--spec",
            str(FUNNEL_FILE),
            "--out",
            f"{folder}/r.html",
        ]

        def seconds(table: pd.DataFrame, *flags: str) -> float:
            table.to_csv(words[1], index=False)
            started = time.perf_counter()
            with (
                contextlib.redirect_stdout(io.StringIO()),
                contextlib.redirect_stderr(io.StringIO()),
            ):
                if main([*words, *flags]):
                    raise RuntimeError("The report failed.")
            return time.perf_counter() - started

        seconds(log.head(600), "--folds", "2")
        if groups:
            log["gender"] = [
                f"Group {k}" for k in np.random.default_rng(0).integers(groups, size=len(log))
            ]
        return {"seconds": seconds(log)}


def _million_rows(method: str) -> dict[str, float]:
    found = scale.toolkit(method, 1_000_000, 10)
    return {"seconds": found["seconds"], "MiB": found["extra_mib"]}


WORK: dict[str, Callable[[], dict[str, float]]] = {
    "report on the sample": partial(_report, None),
    "report on the sample with 40 groups": partial(_report, 40),
    "audit on a million rows": partial(_million_rows, "audit"),
    "fit on a million rows": partial(_million_rows, "stable"),
    **{f"the paper's funnel at {eta}": partial(_synthetic_fits, eta) for eta in (0.01, 0.03, 0.1)},
    **{name: partial(_fits, each, _LOGS) for name, each in SIMULATIONS.items()},
}


def _start(source: str, work: str) -> subprocess.Popen:
    """A new process with the package at this path, on one core."""
    environment = os.environ | {"PYTHONPATH": source, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-m", __name__, work]
    return subprocess.Popen(command, cwd=_ROOT, env=environment, stdout=subprocess.PIPE)


def study() -> list[dict]:
    """The two versions run side by side, so that both meet the same load."""
    command = ["git", "archive", RELEASE, "src"]
    archive = subprocess.run(command, cwd=_ROOT, check=True, capture_output=True).stdout
    rows = []
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        for work in WORK:
            processes = _start(f"{folder}/src", work), _start(f"{_ROOT}/src", work)
            theirs, ours = (json.loads(process.communicate()[0]) for process in processes)
            for measure, now in ours.items():
                ratio = now / theirs[measure] if measure in ("seconds", "MiB") else None
                rows.append(
                    {"work": work, "measure": measure, "release": theirs[measure], "now": now}
                    | {"ratio": ratio}
                )
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(WORK[sys.argv[1]]()))
