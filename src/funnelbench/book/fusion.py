"""The paper's Table 1 and Figure 3 through the Fusion model and SCIP, which `make bench` stores."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from .. import published
from ..synthetic import Synthetic
from .checkout import stored
from .experiments import run

STUDY = "paper_tables"
WEIGHTINGS = ["IPW", "No-IPW"]
# For each size, about as many nodes as SCIP searches in the paper's four minutes on a hard log.
NODES = {100: 10_000, 200: 8000, 400: 8000, 800: 6000, 2000: 3000, 3000: 2500}
BACKSTOP = 1800  # seconds


class Fit(NamedTuple):
    n: int
    method: str
    tolerance: float
    trial: int


KEYS = list(Fit._fields)


def plan() -> list[Fit]:
    """List the 60 fits of Table 1, and then the 120 of Figure 3."""
    table1 = _fits(published.TABLE1_SIZES, [1.0], published.TABLE1_TRIALS)
    figure3 = _fits([published.PARETO_SIZE], published.PARETO_TOLERANCES, published.PARETO_TRIALS)
    return table1 + figure3


def _fits(sizes: Sequence[int], tolerances: Sequence[float], trials: int) -> list[Fit]:
    return [Fit(*keys) for keys in product(sizes, WEIGHTINGS, tolerances, range(trials))]


def row_of(fit: Fit) -> dict[str, Any]:
    """Solve one fit with SCIP, and give its row without the policy."""
    (row,) = run(
        Synthetic(),
        [fit.method],
        [fit.n],
        [fit.trial],
        tolerances=[fit.tolerance],
        solver="scip",
        scip_limits={"limits/totalnodes": NODES[fit.n]},
        time_limit=BACKSTOP,
        workers=1,
    ).to_dict("records")
    return {str(name): value for name, value in row.items() if name != "policy"}


def stored_or_solved(
    n: int,
    tolerances: Sequence[float],
    trials: int,
    path: str | None,
    *,
    solver: str,
    seed: int,
    test_size: int,
    **settings: Any,
) -> pd.DataFrame:
    """Give both weightings' fits at one size, with a column `stored` that says where they are from.

    A call for the native solver gets SCIP's stored results instead, if these cover all its fits.
    So a mean is never over two solvers, and no long solve starts unasked.
    """
    rows = stored(path).get(STUDY, {}).get("rows", [])
    kept = {Fit(*(row[key] for key in KEYS)): row for row in rows}
    wanted = _fits([n], tolerances, trials)
    as_stored = (solver, seed, test_size) == ("native", 0, published.TEST_SIZE)
    if as_stored and wanted and all(fit in kept for fit in wanted):
        return pd.DataFrame([kept[fit] for fit in wanted]).assign(stored=True)
    settings |= {"tolerances": tolerances, "solver": solver, "seed": seed, "test_size": test_size}
    return run(Synthetic(), WEIGHTINGS, [n], trials, **settings).assign(stored=False)


def beside_native(fits: pd.DataFrame, **settings: Any) -> pd.DataFrame:
    """Add the native solver's results on the same logs, in columns that end in `_native`."""
    grid = {key: fits[key].unique() for key in KEYS}
    native = run(
        Synthetic(),
        list(grid["method"]),
        list(grid["n"]),
        grid["trial"],
        tolerances=grid["tolerance"],
        check_in_fusion=False,
        **settings,
    )
    return fits.merge(native, on=KEYS, how="left", suffixes=("", "_native"))
