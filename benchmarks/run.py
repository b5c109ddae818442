"""The experiments that are too long for a notebook, stored for the book to show.

Run it as `make bench`. Each experiment's trials go to a CSV file in the folder `trials`, and the
measurements of time and memory go to `results.json` beside it.
"""

import argparse
import json
import os
import platform
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fairfunnel.paper.simulations.optimism import optimism
from funnelbench.book.results import FORMAT
from funnelbench.book.table2 import existing_policies
from funnelbench.datasets import DATASETS
from funnelbench.storage import as_csv

from . import ablations, fusion, nesting, race, release, scale, simulations, smoothed
from .chapters import renewed

HERE = Path(__file__).parent
_BY_SCIP: dict[str, Any] = {"solver": "scip", "time_limit": 1800}  # so that only nodes stop it

# Each part gives its files of trials by name.
TRIALS: dict[str, Callable[[], dict[str, pd.DataFrame]]] = {
    "paper_tables": lambda: (
        renewed("ipw_vs_no_ipw", ["scip"], **_BY_SCIP)
        | renewed("pareto_frontier", ["scip"], **_BY_SCIP)
    ),
    "fusion": lambda: {"plain-formulation": fusion.plain_formulation()},
    "existing_policies": lambda: {"existing-policies": existing_policies(list(DATASETS), 60, 0)},
    "calibrated": partial(renewed, "real_data", ["calibrated"]),
    "scip_on_real_data": lambda: {"stopped-scip": fusion.stopped_on_real_data()},
    "nesting_map": partial(renewed, "repairs", ["nesting-map"]),
    "growing_logs": partial(renewed, "repairs", ["growing-logs"]),
    "repairs_on_real_data": partial(renewed, "repairs", ["real-data"]),
    "smoothed": lambda: {"smoothed": smoothed.accuracy()},
    "baselines_on_synthetic": partial(renewed, "baselines", ["synthetic"]),
    "baselines_on_real_data": partial(renewed, "baselines", ["real-data"]),
    "audits": lambda: {"audits": simulations.all_audits()},
    "ablations": lambda: {"ablations": ablations.experiment()},
    "fits": lambda: {"fits": simulations.all_fits()},
    "directions": lambda: {"directions": simulations.directions()},
    "against_rivals": partial(renewed, "beyond_the_paper", ["synthetic", "small", "large"]),
    "with_confidence": partial(renewed, "beyond_the_paper", ["confidence"]),
    "optimism": lambda: {"optimism": optimism(2000, 100, seed=0)},
}
TIMES: dict[str, Callable[[], pd.DataFrame]] = {
    "scale": scale.large_logs,
    "formulations": fusion.formulations,
    "building": fusion.building,
    "nesting_cost": nesting.cost,
    "smoothed_speed": smoothed.speed,
    "revised_proofs": smoothed.proofs,
    "release": lambda: pd.DataFrame(release.study()),
}
PARTS = ["solvers", *TIMES, *TRIALS]


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{os.cpu_count()} cores of {processor}, {platform.system()}"


def store(trials: pd.DataFrame, path: Path) -> None:
    """Leave out the policies and the figures' last digits, which would be most of the file."""
    if "policy" in trials:
        trials = trials.assign(policy=None)
    rounded = trials.columns.difference(["tolerance", "precision_on_log"])
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(as_csv(trials.round(dict.fromkeys(rounded, 6))), "utf-8", newline="")


def measured(part: str, limit: float, folder: Path) -> dict[str, Any]:
    """Run one part, store its trials in the folder, and give its entry of `results.json`."""
    if part == "solvers":
        return race.every_race(limit)
    if part in TIMES:
        return {"rows": json.loads(TIMES[part]().to_json(orient="records", double_precision=5))}
    for name, trials in TRIALS[part]().items():
        store(trials, folder / f"{name}.csv")
    return {}


def _a_line_for_each_row(value: object, indent: str = "") -> str:
    """Write JSON in which each item of a list of rows takes one line."""
    inner = indent + " "
    if isinstance(value, dict):
        lines = [
            f'{inner}"{key}": {_a_line_for_each_row(each, inner)}' for key, each in value.items()
        ]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + json.dumps(row) for row in value) + f"\n{indent}]"
    return json.dumps(value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="what to rerun (default: all)")
    parser.add_argument(
        "--limit", type=float, default=60, help="seconds after which a peer is stopped"
    )
    parser.add_argument("--out", type=Path, default=HERE / "results.json")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part {sorted(unknown)}; choose from {PARTS}")
    warnings.filterwarnings("ignore", "The existing policy of")  # the book discusses those funnels
    for part in options.parts or PARTS:
        print(f"Running {part}", flush=True)
        entry = {"hardware": hardware()} | measured(
            part, options.limit, options.out.parent / "trials"
        )
        results = json.loads(options.out.read_text()) if options.out.exists() else {}
        results = results if results.get("format") == FORMAT else {"format": FORMAT}
        options.out.write_text(_a_line_for_each_row(results | {part: entry}) + "\n")


if __name__ == "__main__":
    main()
