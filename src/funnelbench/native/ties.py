"""Many policies are optimal on a log. These are three ways to pick one, for two features."""

import numpy as np

from ipwmfs.program import SLACK, Program

from .._progress import Clock
from .margin import widen
from .sweep import sweep

# The replication uses the first, because it agrees best with SCIP on the same logs.
TIE_BREAKS = TIGHTEST, ANY_OPTIMUM, SELECTS_MOST = (
    "tightest first rule",
    "any optimum",
    "selects most",
)


def optimum(program: Program, ties: str, seed: int) -> list[np.ndarray] | None:
    """An optimal policy under one tie-break, or None if the program is infeasible."""
    if ties == SELECTS_MOST:  # as `FairSelector` does
        loosest = sweep(program, Clock()).rules
        return loosest and widen(program, loosest)
    # Draw an optimal last rule at random, and then choose among the first rules that fit it.
    rng = np.random.default_rng(seed)
    rules = sweep(program, Clock(), scramble=rng.uniform(1e5, 1e6)).rules
    if rules is None or len(rules) == 1 or program.widths[0] == 0:
        return rules
    firsts, rates = _first_rules(program, program.scores(1, rules[1]) > 0)
    return [firsts[rates.argmin()] if ties == TIGHTEST else rng.choice(firsts), rules[1]]


def _first_rules(program: Program, selected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every threshold, in either direction, that passes the `selected` and keeps the rate."""
    rules, rates = [], []
    for sign in (1.0, -1.0):
        x = sign * program.features(0)[:, 0]
        order = np.argsort(-x)
        thresholds = (x[order] + np.append(x[order][1:], x.min() - 1)) / 2
        rate = program.weight[0, order].cumsum()
        fits = (thresholds < x[: len(selected)][selected].min()) & (
            rate <= program.limits[0, 1] + SLACK
        )
        rules.append(np.column_stack([np.full(fits.sum(), sign), -thresholds[fits]]))
        rates.append(rate[fits])
    return np.concatenate(rules), np.concatenate(rates)
