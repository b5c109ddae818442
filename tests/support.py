"""Random funnels, and a plain recount that shares no code with the package."""

import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import ipwmfs
from fairfunnel import FairSelector, Funnel, Stage, program
from fairfunnel.estimation.weights import weigh
from fairfunnel.logs.log import as_log
from fairfunnel.paper import DATA
from fairfunnel.paper.simulations.comparison import TOOLKIT_METHODS
from funnelbench import METHODS, compare
from ipwmfs.checks import DataWarning

ROOT = Path(__file__).parents[1]
NOTIONS = [
    "equal_opportunity",
    "demographic_parity",
    "conditional_parity",
    "equalized_odds",
    "disparate_impact",
]
WEIGHTINGS = ["stagewise", "paper", "none"]


def instance(name):
    folder = ROOT / "benchmarks" / "instances"
    return pd.read_csv(folder / f"{name}.csv"), Funnel.load(folder / f"{name}.toml")


def paper(funnel, **options):
    return FairSelector(funnel, method="paper", **{"weighting": "paper"} | options)


def program_of(selector, log):
    """In the table's own order of rows."""
    encoded = as_log(log, selector.funnel)
    return program.program_of(encoded, weigh(encoded, as_published=True), selector.weighting)


def applicants(n=2000, groups="FM", seed=0):
    """One stage. `good` is everyone's outcome, which `logged` hides for the rejected."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    draws = {name: rng.random(n) < expit(x) for name in ("s", "good")}
    return pd.DataFrame({"g": rng.choice(list(groups), n), "x": x, **draws}), rng


def logged(people):
    return people.assign(y=np.where(people.s, people.good, np.nan))


def one_stage(features=("x",), group="g", stage=None, **options):
    return Funnel([Stage(features, "s", **stage or {})], group, "y", **options)


def berkeley():
    """One row for each applicant."""
    counts = pd.read_csv(DATA / "berkeley.csv")
    return counts.loc[counts.index.repeat(counts.pop("applicants"))].reset_index(drop=True)


def said(action):
    """Every warning that the action gives, as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return " ".join(str(each.message) for each in caught)


def random_funnel(seed, n, widths, notion, tolerance, groups=2, grid=None, first_tolerance=None):
    """A log with known propensities, its funnel, and the same applicants with nothing hidden."""
    rng = np.random.default_rng(seed)
    talent, group = rng.normal(size=n), rng.permutation(n) % groups
    full = pd.DataFrame(
        {"a": group, "c": rng.integers(2, size=n), "y": (talent + rng.normal(0, 0.7, n) > 0) * 1}
    )
    log, reached, stages = full.copy(), np.ones(n, dtype=bool), []
    for t, width in enumerate(widths, 1):
        names = [f"x{t}{j}" for j in range(width)]
        for j, name in enumerate(names):
            values = talent + 0.4 * (group == (t + j) % groups) + rng.normal(size=n)
            full[name] = values if grid is None else np.round(np.round(values / grid) * grid, 6)
            log[name] = full[name].where(reached)
        chance = 0.5 + 0.45 / (1 + np.exp(-full[names].sum(axis=1)))
        passed = reached & (rng.random(n) < chance)
        log[f"p{t}"], log[f"s{t}"] = chance.where(reached), pd.Series(passed * 1).where(reached)
        reached, last = passed, t == len(widths)
        rates = {"min_rate": 0.2, "max_rate": 0.45} if last else {"max_rate": 0.9 - 0.15 * t}
        stages.append(
            Stage(
                names,
                f"s{t}",
                propensity=f"p{t}",
                tolerance=first_tolerance if t == 1 else None,
                **rates,
            )
        )
    log["y"] = log.y.where(reached)
    control = "c" if notion == "conditional_parity" else None
    return log, Funnel(stages, "a", "y", notion, tolerance, control), full


def passes(policy, table):
    return [
        (sum(w * table[name] for name, w in rule.weights.items()) + rule.offset > 0).to_numpy()
        for rule in policy.stages
    ]


def plain_weights(log, funnel, weighting):
    done, last = log.y.notna().to_numpy(), len(funnel.stages) - 1
    chances = log[[stage.propensity for stage in funnel.stages]].to_numpy()
    for t in range(last + 1):
        if weighting == "none":
            yield done * 1.0
        elif weighting == "paper" or t == last:
            yield np.where(done, 1 / chances[:, : t + 1].prod(axis=1), 0)
        else:
            yield np.where(log[f"s{t + 1}"].notna(), 1 / chances[:, :t].prod(axis=1), 0)


def plain_unfairness(table, notion, selected, weight):
    strata = {
        "equal_opportunity": [table.y == 1],
        "equalized_odds": [table.y == 1, table.y == 0],
        "conditional_parity": [table.get("c") == 0, table.get("c") == 1],
    }.get(notion, [True])
    gaps = [0.0]
    for stratum in strata:
        cells = [weight * (stratum & (table.a == group)).to_numpy() for group in table.a.unique()]
        shares = [cell[selected].sum() / cell.sum() for cell in cells if cell.sum()]
        for pair in combinations(shares, 2):
            scale = max(pair) if notion == "disparate_impact" and max(pair) else 1
            gaps.append((max(pair) - min(pair)) / scale)
    return max(gaps)


def recount(log, funnel, weighting, decisions, nesting=None):
    """Whether every limit holds, then the precision, the unfairness and the rates."""
    if not (nesting or weighting != "stagewise"):
        decisions = np.logical_and.accumulate(decisions)
    weights = list(plain_weights(log, funnel, weighting))
    holds, rates = True, []
    for t, (stage, selected, weight) in enumerate(
        zip(funnel.stages, decisions, weights, strict=True)
    ):
        rates.append(weight[selected].sum() / weight.sum())
        needs_outcome = funnel.fairness in ("equal_opportunity", "equalized_odds")
        gap = plain_unfairness(
            log, funnel.fairness, selected, weights[-1] if needs_outcome else weight
        )
        limits = [stage.tolerance, funnel.tolerance if t == len(weights) - 1 else None]
        holds &= all(gap <= limit + 1e-7 for limit in limits if limit is not None)
        holds &= stage.min_rate - 1e-7 <= rates[-1] <= stage.max_rate + 1e-7
        holds &= t == 0 or not (selected & ~decisions[t - 1] & (weight > 0)).any()
    chosen = weights[-1] * decisions[-1]
    return holds, chosen[log.y == 1].sum() / max(chosen.sum(), 1e-300), gap, rates


def one_mark(n=24):
    """One stage that passed everyone, each with a known chance of 0.8."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=n).round(2)
    y = (rng.random(n) < expit(1.5 * x)) * 1.0
    return pd.DataFrame({"x": x, "a": np.arange(n) % 2, "s": 1, "y": y, "chance": 0.8})


def one_stage_program(log, features=("x",), **options):
    settings = {"max_rates": [0.7], "min_rate": 0.5, "propensities": ["chance"]}
    settings |= {"weighting": "paper"} | options
    columns = {"features": [list(features)], "passed": ["s"], "group": "a", "outcome": "y"}
    return ipwmfs.build_program(log, **columns, **settings)


def two_marks(n, seed=0):
    """Two stages, each of which passed people by one noisy mark of their talent."""
    rng = np.random.default_rng(seed)
    talent, a = rng.normal(0, 2, n), rng.integers(0, 2, n)
    x1, x2 = talent + rng.normal(0, 1, n), talent + rng.normal(0, 1, n)
    s1 = rng.random(n) < expit(x1)
    s2 = s1 & (rng.random(n) < expit(x2))
    log = pd.DataFrame({"x1": x1, "x2": x2, "a": a, "s1": s1 * 1, "s2": s2 * 1, "y": talent > 1})
    return log.assign(x2=log.x2.where(s1), y=(log.y * 1).where(s2))


def two_stage_program(log, **options):
    columns = {"features": [["x1"], ["x2"]], "passed": ["s1", "s2"], "group": "a", "outcome": "y"}
    settings = {"max_rates": [0.7, 0.35], "min_rate": 0.2, "weighting": "paper"}
    return ipwmfs.build_program(log, **columns | settings | options)


def plane_program():
    """A log of 100 whose optimum is 0.906195."""
    log = pd.read_csv(ROOT / "benchmarks" / "instances" / "plane-100-paper.csv")
    return two_stage_program(log, propensities=["p1", "p2"], tolerance=0.03)


def build(log, funnel, **options):
    """Give `ipwmfs` the columns and limits that a funnel lists, for the printed program."""
    stages = funnel.stages
    settings = {
        "features": [stage.features for stage in stages],
        "passed": [stage.passed for stage in stages],
        "propensities": [stage.propensity for stage in stages] if stages[0].propensity else None,
        "max_rates": [stage.max_rate for stage in stages],
        "min_rate": stages[-1].min_rate,
        "tolerance": funnel.tolerance,
        "weighting": "paper",
        "estimator": "hajek",
        "nesting": True,
    }
    return ipwmfs.build_program(log, group="a", outcome="y", **settings | options)


def run(funnel, names, n, trials, **settings):
    """Compare the named methods of the toolkit or of `funnelbench`, on logs of n."""
    methods = {name: (METHODS | TOOLKIT_METHODS)[name] for name in names}
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return compare(funnel, methods, [n], trials, **settings)
