"""Many policies are optimal on a log. These are three ways to pick one, for two features."""

import numpy as np

from ipwmfs.program import Program

from .._progress import Clock
from .margin import widen
from .sweep import sweep, thresholds

# The replication uses the first, because it agrees best with SCIP on the same logs.
TIE_BREAKS = TIGHTEST, ANY_OPTIMUM, SELECTS_MOST = (
    "tightest first rule",
    "any optimum",
    "selects most",
)


def optimum(program: Program, ties: str, seed: int) -> list[np.ndarray] | None:
    """An optimal policy under one tie-break, or None if the program is infeasible."""
    rng = np.random.default_rng(seed)
    # Choose an optimal last rule, and then choose among the first rules that keep its selection.
    scramble = 0.0 if ties == SELECTS_MOST else rng.uniform(1e5, 1e6)
    rules = sweep(program, Clock(), scramble=scramble).rules
    if rules is None:
        return None
    if len(rules) == 2 and program.widths[0] == 1:
        firsts, rates = _first_rules(program, rules)
        if ties == TIGHTEST:
            rules[0] = firsts[rates.argmin()]
        elif ties == ANY_OPTIMUM:
            rules[0] = rng.choice(firsts)
        elif not program.nesting:  # with nesting, the sweep has taken the loosest already
            rules[0] = firsts[rates.argmax()]
    return widen(program, rules) if ties == SELECTS_MOST else rules  # as `FairSelector` does


def _first_rules(program: Program, rules: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """List the first rules under which the second selects as it does, and the rate of each."""
    selected = program.decisions(rules)[1]
    stopped_first = (program.scores(1, rules[1]) > 0) & ~selected
    firsts, rates = [], []
    for sign in (1.0, -1.0):
        x, levels = sign * program.features(0)[:, 0], thresholds(program, sign)
        completers = x[: len(selected)]
        levels = levels[levels < completers[selected].min()]
        levels = levels[levels > completers[stopped_first].max(initial=-np.inf)]
        order = np.argsort(-x)
        passing = np.searchsorted(-x[order], -levels)
        firsts.append(np.column_stack([np.full(len(levels), sign), -levels]))
        rates.append(program.weight[0, order].cumsum()[passing - 1])
    return np.concatenate(firsts), np.concatenate(rates)
