"""The paper's test of a policy on new applicants, with its random adjustment of broken rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ipwmfs.checks import NOTIONS, check_limits, numbers

from ._messages import check_choice
from ._numerics import whole_counts
from .funnels import MIN_RATE, default_max_rates, group_rates

POOLS = ("nearest stage first", "all applicants")  # where the adjustment finds more applicants


def figure_names(stages: int) -> list[str]:
    """Name the figures that `assess` gives, in its order."""
    selection = ["precision", "gap", "signed_gap", "rate", "adjusted_rate", "unadjusted_precision"]
    violations = [f"violation_{t}" for t in range(1, stages + 1)]
    return [
        *selection,
        *violations,
        "violation_any",
        "all_limits_hold",
        "rate_excess",
        "gap_excess",
    ]


def assess(
    decisions: ArrayLike,
    new: pd.DataFrame,
    seed: int,
    *,
    max_rates: Sequence[float] | None = None,
    min_rate: float = MIN_RATE,
    tolerance: float = 1.0,
    fairness: str = NOTIONS[0],
    pool: str = POOLS[0],
) -> dict[str, float]:
    """Test one policy as the paper does, and give its figures by name.

    A stage over its highest rate drops applicants at random, and a last stage under its lowest
    rate adds some at random. Violations are recorded before that adjustment, and precision and
    the gap after it.

    Args:
        decisions: For each stage, whom its rule passes, as Booleans or as 0 and 1. A Series with
            the applicants' labels may be in any order.
        new: The applicants, each with a group ``a`` and an outcome ``y``.
        seed: The seed of the random adjustment.
        max_rates: For each stage, the largest share of all applicants who may pass it. None
            gives the paper's 0.35 to the last stage, and its 0.7 to every other.
        min_rate: The smallest share of all applicants who must pass the last stage.
        tolerance: The largest gap at which all limits count as holding.
        fairness: ``"equal_opportunity"`` or ``"demographic_parity"``.
        pool: Whom the adjustment adds. ``"nearest stage first"`` starts with those who got
            furthest, and ``"all applicants"`` draws from everyone.
    """
    check_choice("fairness", fairness, NOTIONS)
    check_choice("pool", pool, POOLS)
    passes = read_decisions(decisions, new.index, None if max_rates is None else len(max_rates))
    max_rates = default_max_rates(len(passes)) if max_rates is None else max_rates
    check_limits(max_rates, min_rate, tolerance)
    qualified, groups = _outcomes_and_groups(new)

    selected, broken = _adjust(passes, max_rates, min_rate, pool, np.random.default_rng(seed))
    counted = qualified if fairness == "equal_opportunity" else np.ones_like(qualified)
    rates = group_rates(groups, counted, selected)
    gap = np.ptp(rates) if len(rates) > 1 else np.nan
    passed = np.logical_and.accumulate(passes)
    unadjusted, passed_rates = passed[-1], passed.mean(axis=1)
    figures = [
        qualified[selected].mean(),
        gap,
        rates[1] - rates[0] if len(rates) == 2 else np.nan,
        unadjusted.mean(),
        selected.mean(),
        qualified[unadjusted].mean() if unadjusted.any() else np.nan,
        *(broken[t] and not any(broken[:t]) for t in range(len(passes))),
        any(broken),
        not any(broken) and (tolerance == 1 or gap <= tolerance),
        max(0, *(passed_rates - max_rates), min_rate - passed_rates[-1]),
        max(0, np.ptp(group_rates(groups, counted, unadjusted)) - tolerance) if len(rates) else 0,
    ]
    return dict(zip(figure_names(len(passes)), map(float, figures), strict=True))


def read_decisions(decisions: Any, index: pd.Index, stages: int | None) -> np.ndarray:
    """Give a row of Booleans for each stage, or say what is wrong with the decisions."""
    applicants = len(index)
    if isinstance(decisions, pd.DataFrame) and decisions.shape[1] == applicants:
        decisions = [decisions.iloc[t] for t in range(len(decisions))]
    if isinstance(decisions, list | tuple):
        decisions = [_aligned(row, index) for row in decisions]
    needed = "a row for each stage" if stages is None else f"a row for each of the {stages} stages"
    needed = f"The decisions need {needed}, and a column for each of the {applicants:,} applicants"
    try:
        values = np.atleast_2d(_aligned(decisions, index))
        values = values if values.dtype == bool else values.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{needed}, all Booleans or 0 and 1.") from error
    if values.shape != (stages or len(values), applicants):
        raise ValueError(f"{needed}, but have the shape {values.shape}.")
    if values.dtype != bool and len(others := values[(values != 0) & (values != 1)]):
        raise ValueError(f"The decisions must be Booleans, or 0 and 1, but one is {others[0]:g}.")
    return values.astype(bool)


def _aligned(row: Any, index: pd.Index) -> Any:
    """Put a Series of the applicants in their order. A default index only counts positions."""
    if not isinstance(row, pd.Series) or row.index.equals(index) or len(row) != len(index):
        return row
    is_default = row.index.equals(pd.RangeIndex(len(row))) and isinstance(row.index, pd.RangeIndex)
    if is_default or not row.index.is_unique or not index.isin(row.index).all():
        return row
    return row.reindex(index)


def _outcomes_and_groups(new: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    outcomes = numbers(new, "y")
    if not ((outcomes == 0) | (outcomes == 1)).all():
        raise ValueError("Every new applicant needs an outcome of 0 or 1 in the column 'y'.")
    if "a" not in new or pd.isna(groups := new["a"].to_numpy()).any():
        raise ValueError("Every new applicant needs a group in the column 'a'.")
    return outcomes == 1, groups


def _adjust(
    passes: np.ndarray,
    max_rates: Sequence[float],
    min_rate: float,
    pool: str,
    rng: np.random.Generator,
) -> tuple[np.ndarray, list[bool]]:
    """Give the selection once the rates hold, and whether each stage broke one.

    Each stage sees the adjusted one before it.
    """
    n = passes.shape[1]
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
    return reached[-1], broken
