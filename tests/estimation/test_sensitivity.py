import numpy as np
import pytest
from scipy.special import expit
from support import (
    applicants,
    logged,
    one_stage,
)

from fairfunnel import Policy, audit
from fairfunnel.audits.evaluation import selected_by
from fairfunnel.estimation.estimates import Estimator
from fairfunnel.estimation.sensitivity import strongest_feature, tipping_point
from fairfunnel.estimation.weights import weigh
from fairfunnel.logs.log import as_log
from fairfunnel.policy import Rule


def examined(people, features):
    log = as_log(logged(people), one_stage(features))
    return Estimator(log, weigh(log))


@pytest.mark.parametrize("odds", [{"F": 1 / 3, "M": 1 / 3}, {"F": 3, "M": 1 / 3}])
def test_intervals_hold_at_the_true_hidden_bias_and_not_without_it(odds):
    people, rng = applicants(20_000)
    shift = np.log(people.g.map(odds)) * ~people.s
    people["good"] = rng.random(20_000) < expit(people.x + shift)
    chosen, policy = people.x > 0, Policy([Rule({"x": 1.0}, 0.0)])
    gap = np.ptp(chosen[people.good].groupby(people.g).mean())
    truth = np.array([people.good[chosen].mean(), gap])
    tables = [audit(logged(people), one_stage(), policy, hidden_bias=bias) for bias in (1, 3.2)]
    assert [((t.low[:2] <= truth) & (truth <= t.high[:2])).all() for t in tables] == [False, True]
    assert tables[0].estimate.equals(tables[1].estimate)
    assert tables[0].loc["rate_1"].equals(tables[1].loc["rate_1"])


def test_at_the_tipping_point_the_gain_is_gone():
    people, _ = applicants(20_000)
    estimator, chosen = examined(people, ["x"]), people.x > 0.3
    bias = tipping_point(estimator, selected_by(estimator, Policy([Rule({"x": 1.0}, -0.3)])))
    worst = np.where(people.s, people.good, expit(people.x - np.log(bias)))
    assert worst[chosen].mean() == pytest.approx(people.good[people.s].mean(), abs=0.005)
    assert tipping_point(estimator, selected_by(estimator, Policy([Rule({"x": -1.0}, 0)]))) == 1


def test_the_yardstick_is_the_bias_that_dropping_a_feature_causes():
    people, rng = applicants(20_000)
    people["weak"], people["strong"] = rng.normal(size=20_000), rng.random(20_000) < 0.5
    people["s"] = rng.random(20_000) < np.where(people.strong, 0.8, 0.2)
    people["good"] = rng.random(20_000) < np.where(people.strong, 0.7, 0.3)
    # Without it, completers succeed 62% of the time, and the others 38%.
    name, bias = strongest_feature(examined(people, ["weak", "strong"]))
    assert (name, bias) == ("strong", pytest.approx((0.62 / 0.38) ** 2, rel=0.1))


@pytest.mark.parametrize("bias", [0.5, "3", float("inf")])
def test_a_hidden_bias_that_cannot_be(bias):
    with pytest.raises(ValueError, match='"hidden_bias"'):
        audit(logged(applicants()[0]), one_stage(), hidden_bias=bias)
