"""The experiments on the revised program that are too long for its chapter.

`make bench` stores their results.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from ..parallel import run_all
from ..synthetic import BiasedScreening, Synthetic
from . import population as populations
from .experiments import on_real_data, run, run_many
from .paired import means_and_changes

METHODS = ["IPW", "IPW, stagewise", "revised, with nesting", "revised"]
PAPERS, BIASED = "The paper's funnel", "Biased screening"
FUNNELS: dict[str, Synthetic | BiasedScreening] = {PAPERS: Synthetic(), BIASED: BiasedScreening()}
_LOGS_SHOWN = 30


def growing_logs(
    sizes: Sequence[int],
    largest_size: int,
    logs: int,
    tolerance: float,
    population: int,
    test_size: int,
    seed: int,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Give each method's means at each size, its target, and the first logs' own precisions."""
    parts = []
    for name, eta in dict.fromkeys([(PAPERS, 1.0), (PAPERS, tolerance), (BIASED, tolerance)]):
        funnel = FUNNELS[name]
        settings: dict[str, Any] = {"seed": seed, "test_size": test_size, "scheduler": scheduler}
        fits = run_many(
            METHODS, [*sizes, largest_size], logs, funnel=funnel, tolerances=[eta], **settings
        )
        measure = partial(_excess, funnel, population, seed, eta)
        excess = pd.DataFrame(run_all(measure, list(fits.policy), scheduler))
        by = [fits.n, fits.method]
        extras = [
            excess.groupby(by).mean(),
            excess.groupby(by).sem().add_suffix("_se"),
            excess.gt(0)
            .where(excess.notna())
            .astype(float)
            .groupby(by)
            .mean()
            .add_suffix("_share"),
            fits.groupby(by).unadjusted_precision.agg(unadjusted="mean", unadjusted_se="sem"),
            fits.groupby(by).precision.agg(lambda x: list(x.round(3)[:_LOGS_SHOWN])).rename("each"),
        ]
        means = means_and_changes(fits, ["n"], "IPW").join(
            pd.concat(extras, axis=1), on=["n", "method"]
        )
        applicants = populations.draw(funnel, population, seed)
        nested = populations.nested_optimum(applicants, eta)
        free = populations.optimum_without_nesting(funnel, applicants, eta)
        targets = [free if method == "revised" else nested for method in means.method]
        parts.append(means.assign(funnel=name, tolerance=eta, target=targets))
    return pd.concat(parts, ignore_index=True)


def _excess(
    funnel: Synthetic | BiasedScreening, size: int, seed: int, tolerance: float, rules: Any
) -> dict[str, float]:
    names = "rate_excess", "gap_excess"
    if rules is None:
        return dict.fromkeys(names, float("nan"))
    applicants = populations.draw(funnel, size, seed)
    return dict(zip(names, populations.excess(rules, applicants, tolerance), strict=True))


def repairs_on_real_data(
    datasets: Sequence[str],
    processes: int,
    real_trials: int,
    real_size: int,
    seed: int,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Table 2's trials under each method, with the change from the printed one on the same logs."""
    experiment = partial(
        run, methods=METHODS, sizes=[real_size], trials=real_trials, scheduler=scheduler
    )
    return means_and_changes(
        on_real_data(experiment, datasets, processes, seed), ["dataset"], "IPW"
    )
