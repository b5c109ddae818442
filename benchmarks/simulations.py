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
AUDITED_LOGS, FITTED_LOGS = 150, 20
AUDIT_SEED, FIT_SEED = 20, 21  # their logs were not used in development
METHODS: dict[str, dict[str, Any]] = {
    "free weights": {"scorecard": False},
    "scorecard": {},
    "scorecard with directions": {},
    "scorecard with confidence": {"confidence": 0.9},
}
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


def audits(name: str, logs: int, seed: int = 0, first: int | None = None) -> pd.DataFrame:
    """One row for each log, subject, hidden bias and figure, with the truth beside it."""
    seeds = range(_AUDITED + seed * logs, _AUDITED + (seed + 1) * logs)
    biases = (1, 3) if name == "hidden" else (1,)
    tables = run_all(partial(_audit_one, name, biases), seeds[:first])
    rows = pd.concat(dict(enumerate(tables)), names=["trial", "row"]).reset_index()
    true = dict(zip(SUBJECTS, (truth(name, best_policy(name)), truth(name, None)), strict=True))
    rows["truth"] = [true[subject][row] for subject, row in rows[["subject", "row"]].to_numpy()]
    keys = ["funnel", "trial", "subject", "bias", "figure"]
    return rows.assign(funnel=name)[[*keys, "estimate", "low", "high", "truth"]]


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


def fits(
    name: str,
    method: str,
    logs: int,
    seed: int = 0,
    tolerance: float | None = None,
    first: int | None = None,
) -> pd.DataFrame:
    """One row for each log, in the columns of `compare`: how a fit does on new applicants."""
    funnel = _SAMPLE if name == "sample" else SIMULATIONS[name].funnel
    better = DIRECTIONS[name] if "directions" in method else None
    funnel = replace(funnel, better=better, tolerance=tolerance or funnel.tolerance)
    seeds, rows = range(1 + seed * logs, 1 + (seed + 1) * logs), []
    policies = run_all(partial(_fit_one, name, funnel, METHODS[method]), seeds[:first])
    for trial, policy in enumerate(policies):
        row = {"funnel": name, "method": method, "tolerance": funnel.tolerance, "trial": trial}
        row["no_policy"] = policy is None
        if policy:
            true = _sample_truth(policy) if name == "sample" else truth(name, policy)
            precision, gap, *rates = true
            limits = zip(funnel.stages, rates, strict=True)
            hold = all(stage.min_rate <= rate <= stage.max_rate for stage, rate in limits)
            row |= {"precision": precision, "gap": gap, "violation_any": 1.0 - hold}
            row["all_limits_hold"] = float(hold and gap <= funnel.tolerance)
        rows.append(row)
    return pd.DataFrame(rows)


def all_audits() -> pd.DataFrame:
    return pd.concat(audits(name, AUDITED_LOGS, AUDIT_SEED) for name in SIMULATIONS)


def all_fits() -> pd.DataFrame:
    """Each kind of rules on the same logs, and then with a `confidence`."""
    *kinds, confident = METHODS
    parts = [fits(name, kind, FITTED_LOGS, FIT_SEED) for name in DIRECTIONS for kind in kinds]
    return pd.concat([*parts, fits("lending", confident, 100, FIT_SEED)])


def directions() -> pd.DataFrame:
    """The frontier of `hiring`, without and with its directions."""
    return pd.concat(
        fits("hiring", method, FITTED_LOGS, FIT_SEED, tolerance)
        for method in ("scorecard", "scorecard with directions")
        for tolerance in (0.03, 0.05, 0.07, 0.1, 1.0)
    )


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
