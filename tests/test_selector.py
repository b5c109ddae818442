import pickle
from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from support import random_funnel

from fairfunnel import FairSelector, NoPolicyError, Policy
from fairfunnel.errors import FunnelWarning
from fairfunnel.paper.hiring import FUNNEL_FILE, simulate_hiring


@pytest.mark.parametrize("method", ["stable", "paper"])
def test_scikit_learn_conventions(method, selector, log):
    selector.set_params(method=method)
    with pytest.raises(NotFittedError):
        selector.predict(log)
    before = log.copy()
    twin = clone(selector).fit(log)
    restored = pickle.loads(pickle.dumps(selector.fit(log)))
    assert twin.policy_ == selector.policy_ == restored.policy_
    assert set(restored.predict(log)) == {0, 1}
    assert log.equals(before)


def test_no_policy_error_pickles():
    error = pickle.loads(pickle.dumps(NoPolicyError("none", True, 0.2)))
    assert (str(error), error.proven, error.tolerance) == ("none", True, 0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "scip"}, 'belongs to method="paper"'),
        ({"weighting": "none"}, 'belongs to method="paper"'),
        ({"method": "paper", "confidence": 0.9}, 'belongs to method="stable"'),
        ({"method": "papr"}, 'Did you mean "paper"'),
        ({"confidence": 90}, '"confidence"'),
        ({"method": "paper", "max_features": 2}, 'belongs to method="stable"'),
        ({"max_features": 0}, '"max_features"'),
        ({"effort": 0}, '"effort"'),
        ({"time_limit": -1}, '"time_limit"'),
        ({"max_weight": 0.5}, '"max_weight"'),
        ({"random_state": "seed"}, '"random_state"'),
        ({"propensity_model": "forest"}, '"propensity_model"'),
    ],
)
def test_a_wrong_option(options, message, selector, log):
    with pytest.raises(ValueError, match=message):
        selector.set_params(**options).fit(log)


def test_the_last_stage_needs_a_lowest_rate(selector, log):
    first, last = selector.funnel.stages
    with pytest.raises(ValueError, match='"min_rate"'):
        FairSelector(replace(selector.funnel, stages=[first, replace(last, min_rate=0)])).fit(log)


@pytest.mark.parametrize("method", ["stable", "paper"])
def test_a_group_without_a_qualified_completer(method, selector, log):
    log.loc[(log.a == 0) & log.y.notna(), "y"] = 0
    with pytest.raises(ValueError, match='"0" has no qualified completer'):
        selector.set_params(method=method).fit(log)
    free = selector.set_params(funnel=replace(selector.funnel, tolerance=1)).fit(log)
    # Only the paper's program has no model of who among the rejected is qualified.
    assert np.isnan(free.solution_.unfairness) == (method == "paper")


def test_a_control_level_that_lacks_a_group_is_skipped():
    log, funnel, _ = random_funnel(0, 400, [1, 1], "conditional_parity", 0.1)
    log.loc[(log.a == 0) & (log.index < 40), "c"] = 2
    with pytest.warns(FunnelWarning, match='"c" is "2".*skipped'):
        assert FairSelector(funnel, method="paper").fit(log).solution_.unfairness <= 0.1


@pytest.mark.parametrize("method", ["stable", "paper"])
def test_a_policy_file_is_readable_without_the_package(method, selector, tmp_path):
    log, funnel = simulate_hiring(1500, seed=3), selector.funnel.load(FUNNEL_FILE)
    FairSelector(funnel, method=method, effort=0.3).fit(log).policy_.save(tmp_path / "p.json")
    policy, seen = (
        Policy.load(tmp_path / "p.json"),
        log.dropna(subset=["years_of_experience", "interview_rating"]),
    )

    def value(key):
        column, _, level = key.partition("=")
        return seen[column] == level if level else seen[column]

    by_hand = [
        sum(w * value(key) for key, w in rule.weights.items()) + rule.offset > 0
        for rule in policy.stages
    ]
    assert policy.predict(seen).tolist() == np.all(by_hand, axis=0).tolist()
    assert {"degree=School", "degree=Bachelor", "degree=Master"} < policy.stages[0].weights.keys()
    assert not any("gender" in key for key in policy.stages[-1].weights)
