"""Put rules from any solver into the Fusion model, and see whether they keep its constraints."""

from collections.abc import Sequence

import numpy as np

from ipwmfs.conic import theorem
from ipwmfs.program import Program
from ipwmfs.translation import read_task, variable_columns


def violation(program: Program, rules: Sequence[np.ndarray]) -> float:
    """The most by which these rules break any constraint of the Fusion model.

    The model is built with the rules' own ε and M: their smallest margin and their largest score.
    """
    rules = [rule / max(1.0, np.abs(rule[:-1]).max(initial=0)) for rule in rules]
    scores = [program.scores(t, rule) for t, rule in enumerate(rules)]
    sizes = np.abs(np.concatenate(scores))
    if sizes.min() == 0 or not (scores[-1] > 0).any():
        return np.inf  # no ε > 0 would do, or there is no precision
    precision = program.precision(scores[-1] > 0)
    if precision == 0:
        return np.inf  # no finite f would do
    offset_limit = max(abs(rule[-1]) for rule in rules)
    with theorem(program, sizes.min() / 2, 2 * sizes.max(), offset_limit) as model:
        task, columns = read_task(model), variable_columns(model)
    point = np.ones(len(task.cost))  # Fusion adds one variable of its own, fixed at 1
    point[columns["f"]] = 1 / precision
    for t, (rule, score) in enumerate(zip(rules, scores, strict=True), 1):
        point[columns[f"Wb{t}"]] = rule
        point[columns[f"g{t}"]] = score > 0
        point[columns[f"p{t}"]] = score <= 0
        for name, marked in ((f"Rg{t}", score > 0), (f"Rp{t}", score <= 0)):
            if name in columns:
                point[columns[name]] = np.nan_to_num(program.shares(t - 1, marked)).ravel()
    rows, (u, v, *z) = task.rows @ point, task.cone @ point
    breaches = [
        task.bounds[0] - point,
        point - task.bounds[1],
        task.row_bounds[0] - rows,
        rows - task.row_bounds[1],
        [np.square(z).sum() - 2 * u * v, 0.0],
    ]
    return float(np.concatenate(breaches).max())
