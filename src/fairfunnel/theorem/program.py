"""The paper's optimisation problem, as plain arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..funnel import Funnel, Notion
from ..logs import subgroups
from ..logs.log import Log
from ..logs.weights import Weights
from ..numerics import SLACK
from .weighting import stage_weights

_GRID = 2.0**50  # multiples of 1/_GRID add up exactly, in any order


class Program(NamedTuple):
    """Maximise `good @ g[-1] / weight[-1] @ g[-1]` over linear rules with 0/1 decisions `g[t]`.

    Rows are sorted so that stage t decides on the first `rows[t]`, from the first `widths[t]`
    features. Each stage keeps `weight[t] @ g[t]` within its rates, keeps the subgroups' shares
    fair as `logs.subgroups` describes, and rejects whom the stage before it rejects.
    """

    x: np.ndarray  # feature, row
    rows: np.ndarray
    widths: np.ndarray
    weight: np.ndarray  # stage, row: sums to 1
    good: np.ndarray  # row: the last stage's weight, for the qualified only
    subgroup: np.ndarray  # row
    share: np.ndarray  # stage, row: sums to 1 within each subgroup
    present: np.ndarray  # stage, stratum, group: whether the subgroup has any weight
    limits: np.ndarray  # stage: min_rate, max_rate, ratio, slack
    order: np.ndarray  # row: its position in the log

    def features(self, t: int) -> np.ndarray:
        """Stage t's matrix, one row per applicant."""
        return self.x[: self.widths[t], : self.rows[t]].T

    def scores(self, t: int, rule: np.ndarray) -> np.ndarray:
        # einsum, because BLAS rounds differently with different numbers of threads.
        return np.einsum("ij,j->i", self.features(t), rule[:-1]) + rule[-1]

    def precision(self, selected: np.ndarray) -> float:
        last = self.rows[-1]
        return float(self.good[:last][selected].sum() / self.weight[-1, :last][selected].sum())

    def rate(self, t: int, selected: np.ndarray) -> float:
        return float(self.weight[t, : len(selected)][selected].sum())

    def shares(self, t: int, selected: np.ndarray) -> np.ndarray:
        """The selected part of each subgroup, or NaN for an empty subgroup."""
        present, n = self.present[t], len(selected)
        total = np.bincount(self.subgroup[:n], self.share[t, :n] * selected, present.size)
        return np.where(present, total.reshape(present.shape), np.nan)

    def allows(self, decisions: Sequence[np.ndarray]) -> bool:
        """Whether these decisions meet every limit."""
        for t, selected in enumerate(decisions):
            low, high, ratio, slack = self.limits[t]
            shares = self.shares(t, selected)
            gaps = ratio * np.fmax.reduce(shares, axis=1) - np.fmin.reduce(shares, axis=1)
            nested = t == 0 or not (selected & ~decisions[t - 1][: len(selected)]).any()
            within = low - SLACK <= self.rate(t, selected) <= high + SLACK
            if not (nested and within) or (gaps > slack + SLACK).any():
                return False
        return True


class Answer(NamedTuple):
    """What a solver returns. A rule is a stage's weights followed by its offset."""

    rules: list[np.ndarray] | None
    proven: bool  # that the rules are optimal or, without rules, that none exist
    bound: float = 1.0


def build_program(log: Log, weights: Weights, weighting: str) -> Program:
    notion = log.funnel.notion
    by_stage = stage_weights(weights, weighting)
    stages_deciding = (by_stage > 0).sum(axis=0)
    order = np.argsort(-stages_deciding, kind="stable")[: np.count_nonzero(stages_deciding)]
    by_stage = by_stage[:, order]
    subgroup = subgroups.membership(log)[order]
    in_subgroup, subgroup = subgroup >= 0, np.maximum(subgroup, 0)
    strata, groups = subgroups.grid(log)
    share, present = np.empty_like(by_stage), np.empty((log.stages, strata, groups), dtype=bool)
    for t, tolerance in enumerate(log.funnel.tolerances):
        # A notion that needs the outcome is measured with the last stage's weights, at any stage.
        mass = by_stage[-1 if notion.outcomes else t] * in_subgroup
        total = np.bincount(subgroup, mass, strata * groups)
        present[t] = (total > 0).reshape(strata, groups)
        share[t] = on_grid(mass / np.where(total > 0, total, 1)[subgroup])
        if tolerance < 1 or t == log.stages - 1:
            subgroups.check_subgroups(log, present[t], required=tolerance < 1)
    weight = on_grid(by_stage / by_stage.sum(axis=1, keepdims=True))
    return Program(
        x=np.ascontiguousarray(log.encoding.standardise(log.values[order]).T),
        rows=(by_stage > 0).sum(axis=1),
        widths=log.encoding.widths,
        weight=np.ascontiguousarray(weight),
        good=weight[-1] * (log.outcome[order] == 1),
        subgroup=subgroup,
        share=np.ascontiguousarray(share),
        present=present,
        limits=limits_of(log.funnel),
        order=order,
    )


def limits_of(funnel: Funnel) -> np.ndarray:
    notion = funnel.notion
    pairs = zip(funnel.stages, funnel.tolerances, strict=True)
    return np.array([(s.min_rate, s.max_rate, *notion.limit(eta)) for s, eta in pairs], dtype=float)


def on_grid(fractions: np.ndarray) -> np.ndarray:
    return np.rint(fractions * _GRID) / _GRID


def unfairness(shares: np.ndarray, notion: Notion) -> float:
    """The worst gap between two groups of one stratum. NaN shares are skipped."""
    gaps = []
    for stratum in shares:
        known = stratum[~np.isnan(stratum)]
        if len(known) >= 2:
            low, high = known.min(), known.max()
            gaps.append((high - low) / high if notion.relative and high > 0 else high - low)
    return float(max(gaps, default=np.nan))
