"""Put rules from any solver into the Fusion model, and see whether they keep its constraints."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipwmfs.conic import theorem, without_nesting
from ipwmfs.program import Program
from ipwmfs.translation import read_task, variable_columns


def violation(program: Program, rules: Sequence[np.ndarray]) -> float:
    """The most by which these rules break any constraint of the Fusion model.

    The model is built with the rules' own ε and M: their smallest margin and their largest score.
    """
    rules = [rule / max(1.0, np.abs(rule[:-1]).max(initial=0)) for rule in rules]
    if program.widths[-1] > len(rules):
        program, rules = _on_scores(program, rules)
    decisions = program.decisions(rules)
    sizes = [np.abs(program.scores(t, rule)) for t, rule in enumerate(rules)]
    margin = min(
        size[program.decided_by(t, decisions)].min(initial=1) for t, size in enumerate(sizes)
    )
    if margin == 0 or not decisions[-1].any():
        return np.inf  # no ε > 0 would do, or there is no precision
    precision = program.precision(decisions[-1])
    if precision == 0:
        return np.inf  # no finite f would do
    offset_limit = max(abs(rule[-1]) for rule in rules)
    formulation = theorem if program.nesting else without_nesting
    with formulation(program, margin / 2, 2 * np.concatenate(sizes).max(), offset_limit) as model:
        task, columns = read_task(model), variable_columns(model)
    point = np.ones(len(task.cost))  # Fusion adds one variable of its own, fixed at 1
    point[columns["f"]] = 1 / precision
    for t, (rule, selected) in enumerate(zip(rules, decisions, strict=True), 1):
        point[columns[f"Wb{t}"]] = rule
        for name, marked in (f"g{t}", selected), (f"p{t}", ~selected):
            if name in columns:
                point[columns[name]] = marked
            if f"R{name}" in columns:
                point[columns[f"R{name}"]] = np.nan_to_num(program.shares(t - 1, marked)).ravel()
    rows, (u, v, *z) = task.rows @ point, task.cone @ point
    breaches = [
        task.bounds[0] - point,
        point - task.bounds[1],
        task.row_bounds[0] - rows,
        rows - task.row_bounds[1],
        [np.square(z).sum() - 2 * u * v, 0.0],
    ]
    return float(np.concatenate(breaches).max())


def _on_scores(program: Program, rules: list[np.ndarray]) -> tuple[Program, list[np.ndarray]]:
    """Give each stage its W·x as one new feature, since Fusion copies every feature many times."""
    x = np.zeros((len(rules), program.x.shape[1]))
    for t, rule in enumerate(rules):
        x[t, : program.rows[t]] = program.scores(t, np.append(rule[:-1], 0))
    picking = [np.append(np.eye(t + 1)[t], rule[-1]) for t, rule in enumerate(rules)]
    return replace(program, x=x, widths=np.arange(len(rules)) + 1), picking
