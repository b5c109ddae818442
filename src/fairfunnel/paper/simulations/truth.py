"""What a policy really does, counted on simulated applicants of whom everything is known."""

from functools import cache

import numpy as np
import pandas as pd

from ipwmfs.rules import Rule

from ...funnel import Funnel
from ...policy import Policy
from .. import DATA
from .funnels import SIMULATIONS, Tables


def best_policy(name: str) -> Policy:
    """The most precise linear policy known that meets the funnel's limits."""
    return Policy.load(DATA / "best" / f"{name}.json")


@cache
def _everyone(name: str) -> Tables:
    return SIMULATIONS[name].draw(1_000_000, 0)


def truth(name: str, policy: Policy | None) -> np.ndarray:
    """What an audit estimates, on a million applicants: precision, unfairness and the rates."""
    (log, people), funnel = _everyone(name), SIMULATIONS[name].funnel
    logged = np.array([log[stage.passed] == 1 for stage in funnel.stages])
    return count(decisions(policy, people) if policy else logged, people, funnel)


def decisions(policy: Policy, applicants: pd.DataFrame) -> np.ndarray:
    """Mark whom each rule passes, where every feature is a known number."""
    rules = [Rule(dict(stage.weights), stage.offset) for stage in policy.stages]
    return np.array([rule.scores(applicants) > 0 for rule in rules])


def count(passes: np.ndarray, people: pd.DataFrame, funnel: Funnel) -> np.ndarray:
    running = np.logical_and.accumulate(passes)
    good, group = people.y.to_numpy() == 1, people.a.to_numpy()
    counted = good if funnel.notion.outcomes else np.ones(len(good), dtype=bool)
    shares = np.bincount(group, running[-1] & counted) / np.bincount(group, counted)
    gap = np.ptp(shares) / (shares.max() if funnel.notion.relative else 1)
    return np.array([good[running[-1]].mean(), gap, *running.mean(axis=1)])
