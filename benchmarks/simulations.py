"""How `audit` and `fit` do on the simulated funnels, against the truth on a million applicants."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from fairfunnel import FairSelector, Funnel, NoPolicyError, Policy
from fairfunnel.audits.evaluation import selected_by
from fairfunnel.errors import silenced
from fairfunnel.estimation.estimates import Estimator
from fairfunnel.estimation.measures import measure
from fairfunnel.logs.records import read_records
from fairfunnel.paper.hiring import FUNNEL_FILE, simulate_hiring
from fairfunnel.paper.simulations.funnels import SIMULATIONS
from fairfunnel.paper.simulations.truth import best_policy, truth
from funnelbench.parallel import run_all

SUBJECTS = ("a fixed policy", "the existing policy")
_AUDITED = 1000  # the first audited log's seed. The truth has 0, and fits those between.
_SAMPLE = Funnel.load(FUNNEL_FILE)
_MERITS = dict.fromkeys(["years", "degree", "referred", "test", "rating"], "higher")
DIRECTIONS = {
    "sample": _SAMPLE.better,
    "lending": {"score": "higher", "income": "higher", "debt": "lower"},
    "admissions": dict.fromkeys(["verbal", "maths", "essay"], "higher"),
    "hiring": _MERITS,
    "four-fifths": _MERITS,
}


def audits(
    name: str,
    logs: int,
    biases: tuple[float, ...] = (1.0,),
    seed: int = 0,
    first: int | None = None,
) -> pd.DataFrame:
    """One row for each log, subject, hidden bias and figure, with the truth beside it."""
    seeds = range(_AUDITED + seed * logs, _AUDITED + (seed + 1) * logs)
    rows = pd.concat(run_all(partial(_audit_one, name, biases), seeds[:first]))
    true = dict(zip(SUBJECTS, (truth(name, best_policy(name)), truth(name, None)), strict=True))
    rows["truth"] = [
        true[subject][row] for subject, row in zip(rows.subject, rows.index, strict=True)
    ]
    rows["covers"] = rows.truth.between(rows.low, rows.high)
    return rows.assign(funnel=name).reset_index(drop=True)


@silenced()
def _audit_one(name: str, biases: tuple[float, ...], seed: int) -> pd.DataFrame:
    simulation = SIMULATIONS[name]
    records = read_records(simulation.draw(simulation.n, seed)[0], simulation.funnel)
    estimator = Estimator.of(records)
    return pd.concat(
        measure(estimator, selected_by(estimator, policy), 0.9, bias)
        .reset_index(names="figure")
        .assign(subject=subject, bias=bias)
        for subject, policy in zip(SUBJECTS, (best_policy(name), None), strict=True)
        for bias in biases
    )


def audit_scores(rows: pd.DataFrame) -> pd.DataFrame:
    """How often the intervals cover, their median width, and the root mean square error.

    The standard error of that last comes from the delta method.
    """
    rows = rows.assign(width=rows.high - rows.low, square=(rows.estimate - rows.truth) ** 2)
    scores = rows.groupby(["funnel", "subject", "bias", "figure"], sort=False).agg(
        truth=("truth", "first"),
        first_log=("estimate", "first"),  # which the tests recompute
        covered=("covers", "mean"),
        width=("width", "median"),
        error=("square", lambda squares: squares.mean() ** 0.5),
        error_se=("square", lambda squares: squares.sem() / 2 / squares.mean() ** 0.5),
    )
    return scores.reset_index()


def fits(
    name: str,
    logs: int,
    seed: int = 0,
    directions: bool = False,
    tolerance: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """One row for each log: how a fit does on new applicants. A refusal has blanks."""
    funnel = _SAMPLE if name == "sample" else SIMULATIONS[name].funnel
    better = DIRECTIONS[name] if directions else None
    funnel = replace(funnel, better=better, tolerance=tolerance or funnel.tolerance)
    seeds, rows = range(1 + seed * logs, 1 + (seed + 1) * logs), []
    for policy in run_all(partial(_fit_one, name, funnel, options), seeds):
        if policy is None:
            rows.append({"refused": True})
            continue
        precision, gap, *rates = _sample_truth(policy) if name == "sample" else truth(name, policy)
        limits = zip(funnel.stages, rates, strict=True)
        hold = all(stage.min_rate <= rate <= stage.max_rate for stage, rate in limits)
        figures = {"precision": precision, "gap": gap, "violates": 1.0 - hold}
        rows.append(
            figures | {"all_hold": 1.0 * hold * (gap <= funnel.tolerance), "refused": False}
        )
    columns = ["precision", "gap", "violates", "all_hold", "refused"]
    return pd.DataFrame(rows, columns=columns).assign(tolerance=funnel.tolerance)


@silenced()
def _fit_one(name: str, funnel: Funnel, options: dict[str, Any], seed: int) -> Policy | None:
    if name == "sample":
        log = simulate_hiring(3000, seed)
    else:
        log = SIMULATIONS[name].draw(SIMULATIONS[name].n, seed)[0]
    try:
        return FairSelector(funnel, **options).fit(log).policy_
    except NoPolicyError:
        return None


@cache
def _sample_applicants() -> pd.DataFrame:
    return simulate_hiring(200_000, 0, censored=False).dropna(subset="first_review")


def _sample_truth(policy: Policy) -> list[float]:
    people, stages = _sample_applicants(), len(policy.stages)
    with silenced():  # among so many, a few lie far outside any log
        so_far = (replace(policy, stages=policy.stages[: t + 1]) for t in range(stages))
        running = [part.predict(people) == 1 for part in so_far]
    good = people.first_review == "meets"
    shares = pd.Series(running[-1], people.index)[good].groupby(people.gender).mean()
    return [good[running[-1]].mean(), np.ptp(shares), *np.mean(running, axis=1)]


def fit_scores(rows: pd.DataFrame) -> dict[str, float]:
    """Means over the fits that returned a policy, with standard errors."""
    errors = {f"{name}_se": rows[name].sem() for name in ("precision", "gap")}
    return rows.mean().to_dict() | errors | {"refused": rows.refused.sum(), "trials": len(rows)}
