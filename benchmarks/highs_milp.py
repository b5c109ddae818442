"""The peer for HiGHS: a compact MILP of the same program, with Dinkelbach's method for the ratio.

It improves on the theorem's model in every way that we know to help a general solver. There is one
binary for each distinct point instead of two for each row, every row has its own big-M, and a
first stage with one feature is settled beforehand, up to one binary for its direction.
"""

from itertools import pairwise

import highspy
import numpy as np

from funnelbench._progress import Clock
from funnelbench.native.sweep import first_rules
from ipwmfs.conic import constants, proof_counts
from ipwmfs.program import Program, ordered_pairs
from ipwmfs.rules import Answer


def solve(program: Program, clock: Clock) -> Answer:
    """Its rules need the conic model's margin, so the same rule says what is proven."""
    rules, finished = _dinkelbach(program, clock)
    return Answer(rules, finished and proof_counts(program, rules), stopped=not finished)


def _dinkelbach(program: Program, clock: Clock) -> tuple[list[np.ndarray] | None, bool]:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", 1e-7)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-7)
    epsilon = constants(program)[0]
    settled = int(len(program.rows) == 2 and program.widths[0] == 1)
    stages = [_add_stage(highs, program, t, epsilon) for t in range(settled, len(program.rows))]
    for (_, before, before_point), (_, after, point) in pairwise(stages):
        for i, j in set(zip(before_point, point, strict=False)):
            highs.addConstr(after[j] <= before[i])
    _, selected, point = stages[-1]
    if settled:
        firsts = [rule for (rule,) in first_rules(program)]
        if not firsts:
            return None, True
        second = highs.addBinary()
        for rule, chosen in ((firsts[0], 1 - second), (firsts[-1], second)):
            for j in set(point[program.scores(0, rule)[: len(point)] <= 0]):
                highs.addConstr(selected[j] + chosen <= 1)

    good, weight = (np.bincount(point, v[: len(point)]) for v in (program.good, program.weight[-1]))
    rules, precision, incumbent = None, 0.0, None
    while clock.remaining:
        # Until the last round any better policy will do, so a round stops after a few.
        highs.setOptionValue("time_limit", clock.remaining)
        highs.setOptionValue("mip_max_improving_sols", 1 if rules is None else 3)
        highs.setObjective(
            (selected * (good - precision * weight)).sum(), highspy.ObjSense.kMaximize
        )
        if incumbent is not None:
            highs.setSolution(incumbent)
        highs.run()
        status = highs.getModelStatus()
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return rules, status == highspy.HighsModelStatus.kInfeasible
        incumbent, chosen = highs.getSolution(), highs.vals(selected) > 0.5
        better = good[chosen].sum() / weight[chosen].sum()
        if rules is None or better > precision + 1e-9:
            rules = [highs.vals(rule) for rule, _, _ in stages]
            rules = [np.append(rule[:-1], rule[-1] - epsilon / 2) for rule in rules]
            rules = [firsts[-round(highs.val(second))], *rules] if settled else rules
            precision = better
        elif status == highspy.HighsModelStatus.kOptimal:
            return rules, True
    return rules, False


def _add_stage(highs: highspy.Highs, program: Program, t: int, epsilon: float) -> tuple:
    """A stage's rule, a binary for each distinct point, and the point of each row."""
    points, point = np.unique(program.features(t), axis=0, return_inverse=True)
    reach = np.abs(points).sum(axis=1)
    box = np.append(np.ones(points.shape[1]), reach.max() + epsilon)
    rule = highs.addVariables(len(box), lb=(-box).tolist(), ub=box.tolist())
    selected = highs.addBinaries(len(points))
    for x, g, big_m in zip(points, selected, reach + box[-1] + epsilon, strict=True):
        score = (rule * np.append(x, 1.0)).sum()
        highs.addConstr(epsilon - big_m <= score - big_m * g <= 0)
    low, high, ratio, slack = program.limits[t]
    n = len(point)
    highs.addConstr(low <= (selected * np.bincount(point, program.weight[t, :n])).sum() <= high)
    if ratio > 0 and slack < 1:
        for a, b in ordered_pairs(program.present[t]):
            side = ratio * (program.subgroup[:n] == a) - (program.subgroup[:n] == b)
            highs.addConstr(
                (selected * np.bincount(point, side * program.share[t, :n])).sum() <= slack
            )
    return rule, selected, point
