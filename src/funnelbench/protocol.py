"""The paper's test of a policy on new applicants, with its random adjustment of broken rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ipwmfs.rules import Rule

from ._numerics import whole_counts
from .funnels import MAX_RATES, MIN_RATE, precision_and_signed_gap

POOLS = ("nearest stage first", "all applicants")  # where the adjustment finds more people
FIGURES = (
    "precision",
    "unfairness",
    "signed_gap",
    "rate",
    "adjusted_rate",
    "unadjusted_precision",
    "violation_1",
    "violation_2",
    "violation_any",
    "all_limits_hold",
)


def decisions(policy: Any, people: pd.DataFrame) -> np.ndarray:
    """For each rule, whom it passes. Every feature of `people` is a known number."""
    rules = [Rule(dict(stage.weights), stage.offset) for stage in policy.stages]
    return np.array([rule.scores(people) > 0 for rule in rules])


def assess(
    passes: np.ndarray,
    people: pd.DataFrame,
    seed: int,
    *,
    max_rates: Sequence[float] = MAX_RATES,
    min_rate: float = MIN_RATE,
    tolerance: float = 1.0,
    pool: str = POOLS[0],
) -> dict[str, float]:
    """Violations are recorded before the adjustment, and precision and the gap after it.

    A stage over its highest rate drops people at random. A last stage under its lowest rate adds
    people at random, from the `pool`. Each stage sees the adjusted one before it.
    """
    rng, n = np.random.default_rng(seed), passes.shape[1]
    reached, broken = [np.ones(n, dtype=bool)], []
    min_rates = [*np.zeros(len(passes) - 1), min_rate]
    for rule, lowest, highest in zip(passes, min_rates, max_rates, strict=True):
        selected = reached[-1] & rule
        fewest, most = whole_counts(lowest, highest, n)
        broken.append(not fewest <= np.count_nonzero(selected) <= most)
        if (spare := np.count_nonzero(selected) - most) > 0:
            selected[rng.choice(np.flatnonzero(selected), spare, replace=False)] = False
        for others in reached[:1] if pool == "all applicants" else reached[::-1]:
            if (wanted := fewest - int(np.count_nonzero(selected))) > 0:
                left = np.flatnonzero(others & ~selected)
                selected[rng.choice(left, min(wanted, len(left)), replace=False)] = True
        reached.append(selected)
    precision, gap = precision_and_signed_gap(people, reached[-1])
    unadjusted = passes.all(axis=0)
    qualified = people.y.to_numpy()[unadjusted]
    return {
        "precision": precision,
        "unfairness": abs(gap),
        "signed_gap": gap,
        "rate": float(unadjusted.mean()),
        "adjusted_rate": float(reached[-1].mean()),
        "unadjusted_precision": float(qualified.mean()) if len(qualified) else np.nan,
        "violation_1": float(broken[0]),
        "violation_2": float(broken[-1] and not broken[0]),
        "violation_any": float(any(broken)),
        "all_limits_hold": float(not any(broken) and abs(gap) <= tolerance),
    }
