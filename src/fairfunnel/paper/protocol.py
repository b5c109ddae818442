"""The paper's test of a policy on new applicants, with its random repair of broken rates."""

import numpy as np
import pandas as pd

from ..funnel import Funnel
from ..numerics import whole_counts
from ..policy import Policy
from .process import precision_and_gap

FIGURES = (
    "precision",
    "unfairness",
    "rate",
    "violation_1",
    "violation_2",
    "violation_any",
    "all_limits_hold",
)


def decisions(policy: Policy, people: pd.DataFrame) -> np.ndarray:
    """For each rule, whom it passes. Every feature of `people` is a known number."""
    return np.array(
        [
            sum(weight * people[name].to_numpy() for name, weight in rule.weights.items())
            + rule.offset
            > 0
            for rule in policy.stages
        ]
    )


def assess(passes: np.ndarray, people: pd.DataFrame, funnel: Funnel, seed: int) -> dict[str, float]:
    """Violations are recorded before the repair, and precision and the gap after it.

    A stage over its highest rate drops people at random. A last stage under its lowest rate adds
    people at random, first from those who reached it. Each stage sees the repaired one before it.
    """
    rng, n = np.random.default_rng(seed), len(people)
    reached, broken = [np.ones(n, dtype=bool)], []
    for rule, stage in zip(passes, funnel.stages, strict=True):
        selected = reached[-1] & rule
        fewest, most = whole_counts(stage.min_rate, stage.max_rate, n)
        broken.append(not fewest <= selected.sum() <= most)
        selected[rng.permutation(np.flatnonzero(selected))[most:]] = False
        for pool in reversed(reached):
            wanted = max(0, fewest - selected.sum())
            selected[rng.permutation(np.flatnonzero(pool & ~selected))[:wanted]] = True
        reached.append(selected)
    precision, gap = precision_and_gap(people, reached[-1])
    unrepaired = passes.all(axis=0)
    return {
        "precision": precision,
        "unfairness": gap,
        "rate": float(unrepaired.mean()),
        "violation_1": float(broken[0]),
        "violation_2": float(broken[-1] and not broken[0]),
        "violation_any": float(any(broken)),
        "all_limits_hold": float(not any(broken) and gap <= funnel.tolerance),
    }
