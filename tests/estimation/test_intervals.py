import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from support import (
    logged,
    one_stage,
)

from fairfunnel import audit
from fairfunnel.estimation.intervals import lowest_difference, lowest_ratio, share_limits


@pytest.mark.parametrize("yes", [0, 3, 20])
def test_the_exact_limits_are_scipys(yes):
    ours = share_limits(np.array(yes / 20), np.array(20), 0.05, exact=True)
    assert ours == pytest.approx(tuple(binomtest(yes, 20).proportion_ci(0.9)), abs=1e-9)


@pytest.mark.parametrize(
    "limits", [(0.3, 0.2, 0.1, 0.15), (0.3, 0.2, 0.1, 0.4), (0.3, 0.1, 0, 0.2)]
)
def test_at_the_lowest_ratio_the_lowest_difference_is_zero(limits):
    a, a_low, b, b_high = limits
    ratio = lowest_ratio(*limits)
    assert lowest_difference(a, a_low, ratio * b, ratio * b_high) == pytest.approx(0, abs=1e-12)


def test_a_small_log_does_not_invent_disparate_impact():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(200):
        g, s = np.arange(280) < 60, rng.random(280) < 0.1
        log = logged(pd.DataFrame({"g": g, "x": rng.normal(size=280), "s": s, "good": True}))
        alarms += audit(log, one_stage(fairness="disparate_impact")).low["unfairness"] > 0
    assert alarms <= 20
