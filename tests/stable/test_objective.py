import numpy as np
import pytest
from scipy.optimize import approx_fprime
from support import NOTIONS, random_funnel

from fairfunnel.inference.estimates import Estimator
from fairfunnel.logs.log import as_log
from fairfunnel.logs.weights import weigh
from fairfunnel.stable.objective import Goal, Objective


@pytest.mark.parametrize("sharpness", [1, 4])
@pytest.mark.parametrize("notion", NOTIONS)
def test_the_gradient_is_that_of_the_value(notion, sharpness):
    table, funnel, _ = random_funnel(0, 500, [2, 1, 1], notion, 0.02, 3, first_tolerance=0.05)
    log = as_log(table, funnel)
    objective = Objective(Estimator(log, weigh(log)))
    point = objective.start(np.array([0.7, 0.5, 0.3]))
    point[3:] += np.random.default_rng(0).normal(0, 0.2, len(point) - 3)
    goal = Goal(funnel.tolerances, margins={2: np.zeros(len(objective.pairs))}, sharpness=sharpness)
    numerical = approx_fprime(point, lambda at: objective(at, goal)[0], 1e-6)
    assert objective(point, goal)[1] == pytest.approx(numerical, abs=1e-3, rel=1e-3)
