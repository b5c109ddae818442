"""The three faults of the printed program, on logs that the book does not use."""

import numpy as np
import pandas as pd
import pytest

import ipwmfs
from fairfunnel.paper.solving import solve
from funnelbench.book.interpretations import run_logs
from funnelbench.book.studies import sampling_floor
from funnelbench.datasets import Semisynthetic
from funnelbench.funnels import precision_and_signed_gap
from funnelbench.synthetic import Synthetic


def test_without_our_row_the_program_claims_a_precision_that_no_rule_has():
    log = pd.DataFrame({"x": [2, 2, *[1] * 6, 0, 0], "y": [1, 0, 1, 1, *[0] * 6], "a": 0, "s": 1})
    columns = {"features": [["x"]], "passed": ["s"], "group": "a", "outcome": "y"}
    program = ipwmfs.build_program(log, **columns, max_rates=[0.5], min_rate=0.2)
    with ipwmfs.conic_model(program) as model:
        assert 1 / solve(model)["f"][0] == pytest.approx(0.5)
        model.getConstraint("off_boundary1").remove()
        assert 1 / solve(model)["f"][0] == pytest.approx(0.75)


def test_under_a_binding_cap_only_the_printed_weights_pass_the_worst():
    fits = run_logs([3000], ["IPW", "IPW, stagewise"], [1.0], 6, max_rates=(0.3, 0.3), seed=77)
    precision = fits.groupby("method").unadjusted_precision.mean()
    assert precision["IPW"] < 0.05 and precision["IPW, stagewise"] > 0.98


def test_dividing_by_n_is_more_precise_and_violates_less():
    fits = run_logs([800], ["IPW, stagewise", "IPW, repaired"], [1.0], 80, seed=77)
    by_log = fits.pivot(index="number", columns="method", values=["precision", "violation_any"])
    gain = by_log.xs("IPW, repaired", axis=1, level=1) - by_log.xs(
        "IPW, stagewise", axis=1, level=1
    )
    assert gain.precision.mean() > 3 * gain.precision.sem()
    assert gain.violation_any.mean() < -2 * gain.violation_any.sem()


def test_the_mean_weight_is_that_of_a_simulation_where_one_can_see_it():
    mild = Synthetic(mix=(-0.5, 0.2))  # lighter tails than the paper's
    people = mild.sample(2_000_000, 0).everyone
    assert (1 / (people.p1 * people.p2)).mean() == pytest.approx(mild.mean_weight(), rel=0.03)
    assert Synthetic().mean_weight() == pytest.approx(4595, abs=1)


def test_the_floor_is_the_error_of_a_gap_counted_on_one_log():
    people = Synthetic().sample(800 * 1000, 0).everyone
    selected = (people.x1 > people.x1.quantile(0.8)).to_numpy()
    logs = np.split(np.arange(len(people)), 1000)
    gaps = np.array([precision_and_signed_gap(people.iloc[i], selected[i])[1] for i in logs])
    assert np.abs(gaps - gaps.mean()).mean() == pytest.approx(sampling_floor(800), rel=0.08)


def test_the_existing_policy_is_more_precise_when_it_takes_fewer():
    process = Semisynthetic("COMPAS", 1)
    at_its_own_rate = process.logged_precision_at(process.logged_rate)
    assert at_its_own_rate == pytest.approx(process.logged[0], abs=0.01)
    assert process.logged_precision_at(0.25) > at_its_own_rate + 0.1
