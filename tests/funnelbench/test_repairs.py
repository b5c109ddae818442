"""The faults of the printed program and our variants, on logs that the book does not use."""

import numpy as np
import pandas as pd
import pytest

import ipwmfs
from funnelbench import compare
from funnelbench.book.interpretations import native_methods
from funnelbench.book.population import sampling_floor
from funnelbench.datasets import Semisynthetic
from funnelbench.funnels import group_rates
from funnelbench.synthetic import Synthetic


def test_without_our_row_the_program_claims_a_precision_that_no_rule_has():
    log = pd.DataFrame({"x": [2, 2, *[1] * 6, 0, 0], "y": [1, 0, 1, 1, *[0] * 6], "a": 0, "s": 1})
    columns = {"features": [["x"]], "passed": ["s"], "group": "a", "outcome": "y"}
    program = ipwmfs.build_program(log, **columns, max_rates=[0.5], min_rate=0.2, weighting="paper")
    with ipwmfs.conic_model(program) as model:
        assert 1 / ipwmfs.solve_model(model)["f"][0] == pytest.approx(0.5)
        model.getConstraint("off_boundary1").remove()
        assert 1 / ipwmfs.solve_model(model)["f"][0] == pytest.approx(0.75)


def test_under_a_binding_cap_only_the_printed_weights_pass_the_worst():
    methods = native_methods(["IPW", "IPW, stagewise"])
    fits = compare(Synthetic(), methods, [3000], 6, max_rates=(0.3, 0.3), seed=77)
    precision = fits.groupby("method").unadjusted_precision.mean()
    assert precision["IPW"] < 0.05 and precision["IPW, stagewise"] > 0.98


def test_dividing_by_n_is_more_precise_and_violates_less():
    methods = native_methods(["IPW, stagewise", "revised, with nesting"])
    fits = compare(Synthetic(), methods, [800], 80, seed=77)
    by_log = fits.pivot(index="trial", columns="method", values=["precision", "violation_any"])
    gain = by_log.xs("revised, with nesting", axis=1, level=1) - by_log.xs(
        "IPW, stagewise", axis=1, level=1
    )
    assert gain.precision.mean() > 3 * gain.precision.sem()
    assert gain.violation_any.mean() < -2 * gain.violation_any.sem()


def test_the_mean_weight_is_that_of_a_simulation_where_one_can_see_it():
    mild = Synthetic(mix=(-0.5, 0.2))  # lighter tails than the paper's
    applicants = mild.sample(2_000_000, 0).everyone
    assert (1 / (applicants.p1 * applicants.p2)).mean() == pytest.approx(
        mild.mean_weight(), rel=0.03
    )
    assert Synthetic().mean_weight() == pytest.approx(4595, abs=1)


def test_the_floor_is_the_error_of_a_gap_counted_on_one_log():
    applicants = Synthetic().sample(800 * 1000, 0).everyone
    selected = (applicants.x1 > applicants.x1.quantile(0.8)).to_numpy()
    logs = np.split(np.arange(len(applicants)), 1000)
    groups, qualified = applicants.a.to_numpy(), applicants.y.to_numpy() == 1
    gaps = np.diff([group_rates(groups[i], qualified[i], selected[i]) for i in logs])
    assert np.abs(gaps - gaps.mean()).mean() == pytest.approx(sampling_floor(800), rel=0.08)


def test_the_existing_policy_is_more_precise_when_it_takes_fewer():
    funnel = Semisynthetic("COMPAS", 1)
    at_its_own_rate = funnel.logged_precision_at(funnel.logged_rate)
    assert at_its_own_rate == pytest.approx(funnel.logged[0], abs=0.01)
    assert funnel.logged_precision_at(0.25) > at_its_own_rate + 0.1
