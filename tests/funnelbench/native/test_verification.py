import numpy as np
from support import plane_program

from benchmarks.race import builder
from funnelbench import native
from funnelbench._progress import Clock
from funnelbench.native.verification import violation


def test_the_check_against_fusion_can_fail():
    program = plane_program()
    first, last = native.solve(program, Clock(), 1, 0).rules
    assert violation(program, [first, last]) < 1e-9
    assert violation(program, [first, last + np.array([0, 0, 1.0])]) > 0.01  # selects too many
    assert violation(program, [-first, last]) >= 1  # not nested


def test_so_can_the_check_of_rules_with_many_features():
    program = builder("compas-200-stagewise")()
    first, last = native.solve(program, Clock(), 0.1, 0).rules
    assert violation(program, [first, last]) < 1e-9
    assert violation(program, [first, last + np.eye(len(last))[-1] * 99]) > 0.01
    assert violation(program, [-first, last]) >= 1
