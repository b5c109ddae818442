"""What gets worse when one mechanism of the audit or of the default fit is taken out.

Each is removed by replacing one function or constant, and both versions meet the same logs.
"""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit

from fairfunnel import FairSelector, Funnel, NoPolicyError, Policy, Stage, audit
from fairfunnel.errors import silenced
from fairfunnel.estimation import shares
from fairfunnel.paper.simulations.funnels import SIMULATIONS, Simulation, Tables
from fairfunnel.paper.simulations.truth import best_policy, count, decisions
from fairfunnel.paper.synthetic import Synthetic
from fairfunnel.policy import Rule
from funnelbench.parallel import run_all

FIRST_SEED = 50_000


def _wide(n: int, seed: int) -> Tables:
    """One stage with 40 features, of which two carry signal."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(rng.normal(size=(n, 40))).add_prefix("x").assign(a=rng.random(n) < 0.4)
    people["y"] = (rng.random(n) < expit(people.x0 + people.x1)) * 1.0
    passed = rng.random(n) < expit(people.x0 - 0.5)
    return people.assign(s1=passed, y=people.y.where(passed)), people


def _dense(n: int, seed: int) -> Tables:
    """One stage with 40 features, all of which carry signal."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(rng.normal(size=(n, 40))).add_prefix("x")
    merit = 0.4 * people.sum(axis=1)
    people = people.assign(a=rng.random(n) < 0.4, y=(rng.random(n) < expit(merit)) * 1.0)
    passed = rng.random(n) < expit(merit / 2 - 0.5)
    return people.assign(s1=passed, y=people.y.where(passed)), people


def _steps(n: int, seed: int, floor: float = 0.1) -> Tables:
    """One stage that passes 90% within a band of one score, and `floor` of the rest.

    Inside the band, success is also likelier than a smooth curve would suggest.
    """
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(rng.normal(size=(n, 2))).add_prefix("x").assign(a=rng.random(n) < 0.4)
    inside = people.x0.between(0.2, 1.0)
    people["y"] = (rng.random(n) < expit(people.x1 - 1 + 2 * inside)) * 1.0
    passed = rng.random(n) < np.where(inside, 0.9, floor)
    return people.assign(s1=passed, y=people.y.where(passed)), people


def _synthetic(n: int, seed: int) -> Tables:
    return Synthetic().sample(n, seed)[:2]


_WIDE = Funnel([Stage([f"x{j}" for j in range(40)], "s1", 0.4, 0.3)], "a", "y")
_NARROW = Funnel([Stage(["x0", "x1"], "s1", 0.4, 0.3)], "a", "y")
_SUM = Policy([Rule({"x0": 1.0, "x1": 1.0}, -0.5)])
CASES = {
    "lending": (SIMULATIONS["lending"], best_policy("lending")),
    "synthetic": (
        Simulation(_synthetic, 800, Synthetic().funnel(0.03)),
        Policy([Rule({"x1": 1.0}, 0.9), Rule({"x1": 0.4, "x2": 1.0}, -2.1)]),
    ),
    "tight": (Simulation(_synthetic, 800, Synthetic().funnel(0.005)), _SUM),
    "steps": (Simulation(_steps, 5000, _NARROW), _SUM),
    "cut-off": (Simulation(partial(_steps, floor=0.0), 5000, _NARROW), _SUM),
    "wide": (Simulation(_wide, 300, _WIDE), _SUM),
    "dense": (Simulation(_dense, 300, _WIDE), _SUM),
}


@cache
def _everyone(case: str) -> pd.DataFrame:
    return CASES[case][0].draw(300_000 if case in ("wide", "dense") else 1_000_000, 0)[1]


def _truth(case: str, policy: Policy) -> np.ndarray:
    return count(decisions(policy, _everyone(case)), _everyone(case), CASES[case][0].funnel)


@cache
def _fixed_truth(case: str) -> np.ndarray:
    return _truth(case, CASES[case][1])


def _audit(case: str, seed: int) -> dict[str, float]:
    simulation, policy = CASES[case]
    table = audit(simulation.draw(simulation.n, seed)[0], simulation.funnel, policy)
    truth = _fixed_truth(case)
    measures = {
        "error": (table.estimate - truth).abs(),
        "coverage": (table.low <= truth) & (truth <= table.high),
        "width": table.high - table.low,
    }
    names = {"precision": "precision", "unfairness": "the gap"}
    return {
        f"{measure} of {words}": float(values[figure])
        for measure, values in measures.items()
        for figure, words in names.items()
    }


def _fit(case: str, seed: int) -> dict[str, float]:
    simulation = CASES[case][0]
    try:
        selector = FairSelector(simulation.funnel).fit(simulation.draw(simulation.n, seed)[0])
    except NoPolicyError:
        return {"refusals of the fit": 1.0}
    precision, gap, *_ = _truth(case, selector.policy_)
    return {"refusals of the fit": 0.0, "precision of the fit": precision, "gap of the fit": gap}


class Ablation(NamedTuple):
    mechanism: str
    case: str
    measure: str
    logs: int
    target: str  # what is replaced, below `fairfunnel`
    replacement: Any


def _without_residuals(population: Any, weight: np.ndarray, residual_weight: np.ndarray) -> Any:
    return shares.qualified(population, weight, 0 * residual_weight)


# fmt: off
ABLATIONS = [
    Ablation("Weighted residuals", "wide", "error of precision", 200,
             "estimation.estimates.qualified", _without_residuals),
    Ablation("Regularisation by the data", "synthetic", "error of the gap", 200,
             "estimation.regression._prior_variance", lambda squares, effective, prior: prior),
    Ablation("Leave-one-out predictions", "dense", "coverage of precision", 200,
             "estimation.regression._leave_one_out", lambda x, y, beta, covariance: x @ beta),
    Ablation("Leave-one-out predictions", "wide", "error of precision", 200,
             "estimation.regression._leave_one_out", lambda x, y, beta, covariance: x @ beta),
    Ablation("Caps on the weights", "wide", "width of the gap", 200,
             "estimation.weights._default_caps", lambda log, reach: np.inf),
    Ablation("Boosted trees", "steps", "error of precision", 60,
             "estimation.propensities._ROWS_FOR_TREES", np.inf),
    Ablation("Shrinkage", "wide", "error of the gap", 200,
             "estimation.estimates.shrunk", lambda robust, model_based: robust.value),
    Ablation("The expected variance", "synthetic", "coverage of precision", 200,
             "estimation.shares._expected_variance", lambda *arguments: 0.0),
    Ablation("Bounds where positivity fails", "cut-off", "coverage of precision", 60,
             "estimation.estimates.find_violations", lambda log, weights: []),
    Ablation("Nonlinear terms", "lending", "precision of the fit", 20,
             "estimation.basis._WIDEST_BLOCK", 0),
    Ablation("The fit's allowance for error", "lending", "gap of the fit", 20,
             "stable.objective._LOGISTIC_SCALE", 0.0),
    Ablation("The fit's stricter attempts", "tight", "refusals of the fit", 200,
             "stable.search._ATTEMPTS", 1),
    Ablation("The fit's line search", "tight", "refusals of the fit", 200,
             "stable.search._LINE_STEPS", 0),
    Ablation("The fit's lower last cut-off", "tight", "refusals of the fit", 200,
             "stable.search._RATES_TRIED", 0),
]
# fmt: on


@silenced()
def _trial(number: int | None, run: Callable[[str, int], dict], case: str, seed: int) -> dict:
    if number is None:
        return run(case, seed)
    with patch(f"fairfunnel.{ABLATIONS[number].target}", ABLATIONS[number].replacement):
        return run(case, seed)


@cache
def trials(number: int | None, run: Callable, case: str, logs: int) -> pd.DataFrame:
    """One row for each log, with that ablation or with none."""
    seeds = range(FIRST_SEED, FIRST_SEED + logs)
    return pd.DataFrame(run_all(partial(_trial, number, run, case), seeds))


def experiment(
    numbers: Iterable[int] = range(len(ABLATIONS)), first: int | None = None
) -> pd.DataFrame:
    """One row for each mechanism and log, with its measure with and without the mechanism."""
    parts = []
    for number in numbers:
        mechanism, case, measure, logs, *_ = ABLATIONS[number]
        run = _fit if measure.endswith("of the fit") else _audit
        kept, removed = (trials(each, run, case, first or logs)[measure] for each in (None, number))
        keys = {"mechanism": mechanism, "funnel": case, "measure": measure, "trial": kept.index}
        parts.append(pd.DataFrame(keys | {"with": kept, "without": removed}))
    return pd.concat(parts)
