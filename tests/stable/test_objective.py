import numpy as np
import pytest
from scipy.optimize import approx_fprime
from support import NOTIONS, random_funnel

from fairfunnel.estimation.estimates import Estimator
from fairfunnel.logs.log import as_log
from fairfunnel.stable.objective import Limit, Objective


@pytest.mark.parametrize("strictness", [1, 4])
@pytest.mark.parametrize("notion", NOTIONS)
def test_the_gradient_is_that_of_the_value(notion, strictness):
    table, funnel, _ = random_funnel(0, 500, [2, 1, 1], notion, 0.02, 3)
    objective = Objective(Estimator.of(as_log(table, funnel)), np.eye(4))
    limits = dict.fromkeys([0, 2], Limit(0.02, 0.03, np.full(len(objective.pairs), 0.02)))

    def evaluate(point):
        return objective(point[3:].reshape(3, 4), point[:3], limits, strictness)

    point = np.append([0.7, 0.5, 0.3], np.random.default_rng(0).normal(0.5, 0.2, 12))
    _, by_weights, by_rates = evaluate(point)
    numerical = approx_fprime(point, lambda at: evaluate(at)[0], 1e-6)
    assert np.append(by_rates, by_weights) == pytest.approx(numerical, abs=1e-3, rel=1e-3)
