from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import paper, program_of

from fairfunnel.paper.synthetic import Synthetic
from funnelbench import METHODS, compare, solve
from funnelbench.book import resampling, studies
from funnelbench.book.interpretations import (
    INTERPRETATIONS,
    OURS,
    WithFittedPropensities,
    explain,
    native_methods,
    under,
)
from funnelbench.book.results import stored_trials
from funnelbench.book.verdicts import Result
from funnelbench.native import ties
from funnelbench.protocol import POOLS


def test_the_books_interpretation_gives_the_chapters_own_trials():
    run = partial(compare, Synthetic(), sizes=[150], trials=3, tolerances=[0.05, 1.0])
    names = ["IPW", "No-IPW"]
    many = run(native_methods(names, ties.TIE_BREAKS), pools=POOLS)
    for method, rows in run({name: METHODS[name] for name in names}).groupby("method"):
        figures = ["precision", "gap", "violation_any"]
        np.testing.assert_array_equal(under(OURS, many, method)[figures], rows[figures])
    assert len(set(INTERPRETATIONS)) == 24


def test_the_books_tie_break_is_the_one_that_agrees_best_with_scip():
    by_scip = stored_trials("plain-formulation")
    native = {name: studies.natively(by_scip, name) for name in ties.TIE_BREAKS}
    distance = pd.DataFrame({k: studies.disagreement(by_scip, v) for k, v in native.items()}).T
    assert distance.sum(axis=1).idxmin() == distance.precision.idxmin() == OURS.ties


@pytest.mark.parametrize(
    ("weighting", "tolerance"), [("paper", 0.1), ("stagewise", 1), ("none", 1)]
)
def test_every_way_to_break_ties_gives_an_optimum(weighting, tolerance):
    log, funnel = Synthetic().sample(200, 3).log, Synthetic().funnel(tolerance)
    program = replace(program_of(paper(funnel, weighting=weighting), log), nesting=True)
    best = solve(program, ties=ties.SELECTS_MOST)
    selections = set()
    for seed in range(20):
        rates = []
        for rules in (ties.optimum(program, name, seed) for name in ties.TIE_BREAKS):
            passes = [program.scores(t, rule) > 0 for t, rule in enumerate(rules)]
            assert program.allows(passes)
            assert program.precision(passes[1]) == pytest.approx(best.precision, abs=1e-12)
            rates.append(program.rate(0, passes[0]))
            selections.add(passes[1].tobytes())
        assert rates[0] <= rates[1] <= rates[2] == best.rates[0]
    assert len(selections) > 5 or weighting != "none"


def test_resampled_studies_have_the_spread_of_real_ones_and_signed_gaps_cancel():
    rng, logs = np.random.default_rng(0), 2000
    gap = rng.normal(0, 0.1, logs)
    rows = pd.DataFrame({"trial": range(logs), "signed_gap": gap, "gap": abs(gap)}).assign(
        precision=rng.normal(0.9, 0.05, logs), violation_any=0.0, n=800, tolerance=0.1, method="IPW"
    )
    rows = rows.assign(pool=OURS.pool)
    (precision, absolute), (_, signed) = (
        resampling.results(rows, ["IPW"], resampling.pareto_point, 25, each).values()
        for each in (OURS, OURS._replace(average="signed gaps"))
    )
    assert precision[:2] == pytest.approx((0.9, 0.05 / logs**0.5), rel=0.06)
    assert precision.high - precision.low == pytest.approx(2 * 2.576 * 0.05 / 5, rel=0.06)
    assert (absolute.mean, signed.mean) == pytest.approx((0.08, 0.08 / 5), rel=0.06)


def test_the_quoted_point_is_fixed_in_advance_and_is_not_the_best_of_the_study():
    gaps = np.array([[0.001, 0.05, 0.002]])
    means = resampling.Means(np.array([0.01, 0.03, 0.06]), 1 - gaps, gaps, gaps)
    assert [value[0] for value in resampling.pareto_point(means).values()] == [0.95, 0.05]


def test_the_share_of_studies_that_fall_low_is_binomial():
    values = pd.Series([0.0, 1.0, 1.0, 1.0, np.nan])
    assert (resampling.experiment_means(values, 2) <= 0.5).mean() == pytest.approx(7 / 16, abs=0.02)


def test_a_reduction_turns_the_range_around():
    reduction = resampling.reduction(Result(0.04, 0.001, 0.02, 0.06), baseline=0.05)
    assert reduction == pytest.approx((0.2, 0.02, -0.2, 0.6))


def test_an_explanation_names_the_fewest_departures_or_says_that_none_fits():
    near, nearer, far = (Result.normal(mean, 0.001, 0.01) for mean in (0.51, 0.5, 0.9))
    one = OURS._replace(pool="all applicants")
    results = {OURS: far, one._replace(average="signed gaps"): nearer, one: near}
    assert explain(results, 0.5) == (
        "If empty places are filled from all applicants, the range is 0.484 to 0.536."
    )
    assert explain(results, 0.2) == "None of 3 interpretations fits. The nearest gives 0.500."


def test_fitting_the_propensities_once_for_a_log_changes_no_figure():
    methods = native_methods(["IPW", "IPW, stagewise", "No-IPW"])
    once, each_time = (
        compare(funnel, methods, [100, 400], 3, tolerances=[1, 0.05], workers=1)
        for funnel in (WithFittedPropensities(), Synthetic())
    )
    figures = ["precision", "gap", "rate", "precision_on_log"]
    np.testing.assert_allclose(once[figures], each_time[figures], rtol=1e-12)
