"""Smaller programs that stand for a large one."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ipwmfs.program import Program, on_grid

_MOST_WATCHED = 300


def thinned(program: Program, stride: int, watched: np.ndarray) -> Program:
    """The program on one row in every `stride`. The `watched` rows join it with no weight."""
    if stride == 1:
        return program
    drawn = np.random.default_rng(0).random(program.rows[0]) * stride < 1
    kept = np.flatnonzero(drawn | watched)
    weight, share, subgroup = (
        program.weight[:, kept],
        program.share[:, kept],
        program.subgroup[kept],
    )
    weight, share = weight * drawn[kept], share * drawn[kept]
    totals = np.array([np.bincount(subgroup, part, program.present[0].size) for part in share])
    whole = program.weight.sum(axis=1, keepdims=True).round(8)  # 1, unless the rates divide by N
    weight = on_grid(whole * weight / weight.sum(axis=1, keepdims=True))
    return replace(
        program,
        x=np.ascontiguousarray(program.x[:, kept]),
        rows=np.searchsorted(kept, program.rows),
        weight=weight,
        good=weight[-1] * (program.good[kept] > 0),
        subgroup=subgroup,
        share=on_grid(share / np.where(totals > 0, totals, 1)[:, subgroup]),
        present=(totals > 0).reshape(program.present.shape),
        order=program.order[kept],
    )


def nearly_unnested(program: Program, rules: np.ndarray) -> tuple[np.ndarray, bool]:
    """The rows that come closest to passing a rule but not the one before, and whether any do."""
    scores = [
        program.scores(t, np.append(rule[:width], rule[-1])) / (np.abs(rule[:-1]).sum() or 1)
        for t, (rule, width) in enumerate(zip(rules, program.widths, strict=True))
    ]
    breach = np.full(program.rows[0], -np.inf)
    for before, after in pairwise(scores):
        rows = slice(len(after))
        breach[rows] = np.maximum(breach[rows], np.minimum(after, -before[rows]))
    return np.argsort(-breach, kind="stable")[:_MOST_WATCHED], bool(breach.max() > 0)
