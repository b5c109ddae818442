"""The baselines, and the funnel that tells them from the program."""

import numpy as np
import pandas as pd
import pytest
from support import random_funnel

from funnelbench import METHODS, BiasedScreening, Semisynthetic, Synthetic, compare
from funnelbench.funnels import precision_and_gap, problem_of
from ipwmfs import NoSolutionError

pytestmark = pytest.mark.filterwarnings("ignore::ipwmfs.checks.DataWarning")

BASELINES = ["one mark", "logistic", "logistic, turned", "logistic, tuned"]


def fit(name, funnel, tolerance=0.03, n=4000):
    log, _, new = funnel.sample(n, 5, new=100_000)
    rules = METHODS[name](log, problem_of(funnel, tolerance), 0)
    return rules, log, new


def test_biased_screening_has_the_stated_marks():
    new = BiasedScreening(noise=2, second_bias=-1).sample(0, 0, new=400_000).new
    means = new.groupby("a")[["x1", "x2", "y"]].mean()
    assert means.diff().iloc[1].tolist() == pytest.approx([1, -1, 0], abs=0.03)
    covariance = new[new.a == 1][["x1", "x2"]].cov().to_numpy()
    np.testing.assert_allclose(covariance, [[4.25, 4], [4, 8]], atol=0.08)


def test_its_name_and_so_its_logs_follow_its_values():
    assert BiasedScreening(2, 0).name == BiasedScreening(2.0, -0.0).name != BiasedScreening().name
    with pytest.raises(ValueError, match="noise of 0 or more"):
        BiasedScreening(noise=-1)


def test_one_mark_is_the_logs_top_fifth_by_the_first_on_the_papers_funnel():
    rules, log, _ = fit("one mark", Synthetic())
    assert rules.decisions(log.fillna(0)).all(axis=0).tolist() == list(log.x1.rank() > 3200)


@pytest.mark.parametrize(("tolerance", "mark"), [(0.03, "x2"), (1, "x1")])
def test_one_mark_gives_up_the_sharp_mark_only_for_fairness(tolerance, mark):
    weights = fit("one mark", BiasedScreening(), tolerance)[0].stages[1].weights
    assert [name for name, weight in weights.items() if weight] == [mark]


def test_turning_trades_precision_for_the_gap():
    figures = {}
    for name in ("logistic", "logistic, turned"):
        rules, _, new = fit(name, BiasedScreening(), n=20_000)
        figures[name] = precision_and_gap(new, rules.predict(new) == 1)
        assert rules.decisions(new)[0].mean() < 0.7
        assert rules.predict(new).mean() == pytest.approx(0.2, abs=0.01)
    assert figures["logistic"] == pytest.approx((0.95, 0.31), abs=0.03)
    assert figures["logistic, turned"] == pytest.approx((0.83, 0.03), abs=0.035)
    assert rules.gap <= 0.03


def test_without_a_limit_nothing_is_turned():
    assert fit("logistic, turned", Synthetic(), 1)[0] == fit("logistic", Synthetic(), 1)[0]


@pytest.mark.parametrize("name", BASELINES)
def test_a_reversed_and_rescaled_mark_changes_no_decision(name):
    rules, log, new = fit(name, BiasedScreening(), n=1000)
    log, flipped = (table.assign(x1=7 - 100 * table.x1) for table in (log, new))
    again = METHODS[name](log, problem_of(BiasedScreening(), 0.03), 0)
    assert (again.predict(flipped) != rules.predict(new)).mean() < 1e-4


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("widths", [[2], [0, 2], [2, 0, 1], [0]])
@pytest.mark.parametrize("fairness", ["equal_opportunity", "demographic_parity"])
def test_any_shape_of_funnel_gets_rules_that_fill_its_places(name, widths, fairness):
    log, funnel, everyone = random_funnel(0, 3000, widths, fairness, 0.05, groups=3, grid=0.25)
    stages = funnel.stages
    problem = {
        "features": [list(stage.features) for stage in stages],
        "passed": [stage.passed for stage in stages],
        "propensities": [stage.propensity for stage in stages],
        "max_rates": [
            stage.max_rate if sum(widths[: t + 1]) else 1 for t, stage in enumerate(stages)
        ],
    }
    problem |= {"group": "a", "outcome": "y", "min_rate": 0.2, "tolerance": 0.05}
    rules = METHODS[name](log, problem | {"fairness": fairness}, 0)
    rates = np.logical_and.accumulate(rules.decisions(everyone)).mean(axis=1)
    assert rates == pytest.approx(rules.rates, abs=0.02) and rules.rates[-1] >= 0.2 - 1e-9
    assert not sum(widths) or everyone.y[rules.predict(everyone) == 1].mean() > 0.7


@pytest.mark.parametrize("funnel", [Synthetic(known=True), Semisynthetic("German", 1)])
def test_they_fit_tiny_logs(funnel):
    methods = {name: METHODS[name] for name in [*BASELINES, "group thresholds"]}
    fits = compare(funnel, methods, [8, 30], 6, tolerances=[1, 0.01], seed=3, workers=1)
    fits = fits[fits.tolerance == 1]
    assert (fits.precision.notna() | fits.reason.str.contains("max_rates")).all()
    assert fits.precision[fits.n == 30].notna().mean() > 0.5


ONE_STAGE = {"passed": ["s"], "group": "a", "outcome": "y", "max_rates": [0.35], "min_rate": 0.2}


@pytest.mark.parametrize("name", BASELINES)
def test_a_printed_baseline_decides_as_the_baseline_does(name):
    year = np.repeat(np.arange(2010, 2020), 4)
    log = pd.DataFrame({"year": year, "a": np.arange(40) % 2, "s": 1, "y": (year > 2017) * 1})
    rules = METHODS[name](log, ONE_STAGE | {"features": [["year"]]}, 0)
    assert log.eval(str(rules).partition("pass if +")[2]).tolist() == rules.predict(log).tolist()


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_that_cannot_keep_the_cap_refuses(name):
    flag = np.arange(40) % 2
    log = pd.DataFrame({"flag": flag, "a": np.arange(40) // 20, "s": 1, "y": flag})
    with pytest.raises(NoSolutionError, match="max_rates"):
        METHODS[name](log, ONE_STAGE | {"features": [["flag"]]}, 0)


def test_one_mark_passes_over_a_mark_that_breaks_the_cap():
    flag, mark = np.arange(40) % 2, np.arange(40)
    log = pd.DataFrame({"flag": flag, "mark": mark, "a": mark // 2 % 2, "s": 1, "y": flag})
    assert METHODS["one mark"](log, ONE_STAGE | {"features": [["flag", "mark"]]}, 0).rates == [
        pytest.approx(0.2)
    ]


def test_the_turned_score_does_not_overshoot():
    funnel = BiasedScreening()
    log = funnel.sample(200, 19).log  # on which one degree takes the gap past the tolerance
    assert METHODS["logistic, turned"](log, problem_of(funnel, 0.03), 0).gap <= 0.03


def test_tuning_the_first_threshold_comes_near_the_best_linear_policy():
    methods = {"tuned": METHODS["logistic, tuned"]}
    fits = compare(BiasedScreening(), methods, [10_000], 8, tolerances=[0.03], workers=1)
    assert fits.precision.mean() == pytest.approx(0.889, abs=0.015) and fits.gap.mean() < 0.05


@pytest.mark.parametrize("tolerance", [0.0, 0.1])
@pytest.mark.parametrize("labels", [{0: 0, 1: 1}, {0: "women", 1: "men"}])
def test_group_thresholds_undo_a_biased_mark(tolerance, labels):
    funnel = BiasedScreening()
    log, _, new = funnel.sample(20_000, 5, new=100_000)
    decide = METHODS["group thresholds"](
        log.assign(a=log.a.map(labels)), problem_of(funnel, tolerance), 0
    )
    selected = decide(new.assign(a=new.a.map(labels))).all(axis=0)
    precision, gap = precision_and_gap(new, selected)
    assert precision > 0.97 and gap < tolerance + 0.03
    assert selected.mean() == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("fairness", ["equal_opportunity", "demographic_parity"])
def test_group_thresholds_close_a_gap_between_three_unequal_groups(fairness):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"a": rng.integers(3, size=30_000), "s": 1})
    log["x"] = rng.normal(log.a / 2)
    log["y"] = (rng.normal(log.x) > 0.5) * 1
    problem = ONE_STAGE | {"features": [["x"]], "tolerance": 0.05, "fairness": fairness}
    log["selected"] = METHODS["group thresholds"](log, problem, 0)(log)[0]
    shares = (log if "parity" in fairness else log[log.y == 1]).groupby("a").selected.mean()
    assert shares.max() - shares.min() == pytest.approx(0.05, abs=0.005)
    assert log.selected.mean() == pytest.approx(0.2, abs=0.001)
