import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import (
    NOTIONS,
    applicants,
    logged,
    one_stage,
    passes,
    plain_unfairness,
    random_funnel,
    run,
    said,
)

from benchmarks.simulations import fits
from fairfunnel import FairSelector, Funnel, NoPolicyError, Stage, audit
from fairfunnel.paper.simulations.funnels import SIMULATIONS
from fairfunnel.paper.synthetic import Synthetic, paper_funnel
from fairfunnel.stable import objective
from funnelbench import Semisynthetic
from funnelbench.book.population import sampling_floor
from funnelbench.trials import Trial
from ipwmfs.weights import logistic


@pytest.mark.parametrize("notion", NOTIONS)
@pytest.mark.parametrize(("widths", "groups"), [([3], 2), ([2, 2], 3), ([1, 2, 1], 2)])
def test_limits_hold_by_estimate_and_nearly_on_new_applicants(notion, widths, groups):
    tolerance = 0.2 if notion == "disparate_impact" else 0.08
    log, funnel, _ = random_funnel(0, 3000, widths, notion, tolerance, groups)
    new = random_funnel(1, 50_000, widths, notion, tolerance, groups)[2]
    fitted = FairSelector(funnel).fit(log)
    solution, running = fitted.solution_, np.logical_and.accumulate(passes(fitted.policy_, new))
    assert (solution.status, solution.bound) == ("feasible", None)
    assert solution.unfairness <= tolerance
    for stage, rate in zip(funnel.stages, solution.rates, strict=True):
        assert stage.min_rate <= rate <= stage.max_rate
    assert solution.rates == pytest.approx(running.mean(axis=1), abs=0.03)
    assert plain_unfairness(new, notion, running[-1], np.ones(len(new))) <= tolerance + 0.03
    assert new.y[running[-1]].mean() > 0.8


def test_a_tolerance_on_an_earlier_stage():
    log, funnel, full = random_funnel(0, 4000, [2, 1], "demographic_parity", 1.0)
    gaps = []
    for tolerance in (None, 0.02):
        stages = [replace(funnel.stages[0], tolerance=tolerance), funnel.stages[1]]
        log["x11"] = full["x11"] = (
            full.x10 / 2 + full.x11 / 2 + (full.a - 0.5) * (tolerance is None)
        )
        first = passes(FairSelector(replace(funnel, stages=stages)).fit(log).policy_, full)[0]
        gaps.append(plain_unfairness(full, funnel.fairness, first, np.ones(len(full))))
    assert gaps[1] < 0.03 < 0.06 < gaps[0]


def test_a_large_log_is_searched_on_a_sample_and_corrected_on_all(monkeypatch, selector):
    monkeypatch.setattr(objective, "_MOST_ROWS", 1000)
    solution = selector.fit(Synthetic().sample(5000, 0).log).solution_
    assert solution.precision > 0.95
    assert solution.unfairness <= 0.05


ADULT = [Semisynthetic("Adult", number, seed=11) for number in range(1, 11)]


@pytest.mark.parametrize(
    ("processes", "n", "tolerance", "precision"),
    [([Synthetic()], 100, 1.0, 0.93), ([Synthetic()], 800, 0.03, 0.90), (ADULT, 1000, 0.05, 0.5)],
)
def test_it_is_precise_and_leaves_smaller_gaps_than_the_papers_method(
    processes, n, tolerance, precision
):
    each, papers = 40 // len(processes), "IPW, selects most"
    methods = ["Stable", papers] if tolerance < 1 else ["Stable"]
    settings = {"tolerances": [tolerance], "seed": 11, "workers": 1}
    fits = pd.concat(run(funnel, methods, n, each, **settings) for funnel in processes)
    means = fits.groupby("method")[["no_policy", "precision", "gap"]].mean()
    assert means.no_policy["Stable"] == 0
    assert means.precision["Stable"] >= precision
    assert tolerance == 1 or means.gap["Stable"] < means.gap[papers]
    if tolerance < 1 and len(processes) == 1:
        # At the floor, a gap is half-normal. Its mean over 40 logs gets three standard errors.
        error = sampling_floor(n) * np.sqrt((np.pi / 2 - 1) / 40)
        assert means.gap["Stable"] < sampling_floor(n) + 3 * error


def precision_of_a_ranking_cut_on_the_batch(trial, rate):
    """Logistic regressions on completers, cut on the batch at the first cap and at this rate."""
    log, people = trial.sample()
    funnel = paper_funnel(*trial.funnel.features, tolerance=1.0)
    completers, n, features = log[log.y.notna()], len(people), []
    for stage in funnel.stages:
        features += stage.features
        model = make_pipeline(StandardScaler(), logistic()).fit(completers[features], completers.y)
        order = np.argsort(-model.decision_function(people[features]), kind="stable")
        people = people.iloc[order[: round(n * (rate if stage.min_rate else stage.max_rate))]]
    return people.y.mean()


def test_without_a_fairness_limit_it_matches_a_ranking_cut_on_the_batch():
    plan = [Trial(funnel, 1000, number, seed=11) for funnel in ADULT for number in range(2)]
    fits = pd.concat(run(funnel, ["Stable"], 1000, 2, seed=11, workers=1) for funnel in ADULT)
    ranking = np.mean([*map(precision_of_a_ranking_cut_on_the_batch, plan, fits.adjusted_rate)])
    assert fits.precision.mean() >= ranking


def test_confidence_refuses_a_log_that_is_too_small(selector):
    with pytest.raises(
        NoPolicyError, match=r"too small to support confidence=0\.9.* roughly [\d,]{3}"
    ) as caught:
        selector.set_params(confidence=0.9, effort=0.5).fit(Synthetic().sample(100, 0).log)
    assert not caught.value.proven


@pytest.mark.parametrize("sign", [1, -1], ids=["more is better", "less is better"])
@pytest.mark.parametrize("seed", [*range(4), 11, 12])
def test_the_first_stage_does_not_prefer_the_worse_when_every_feature_is_biased(seed, sign):
    log, funnel, full = random_funnel(seed, 2000, [1, 1, 1], "equal_opportunity", 0.1)
    for name in funnel.feature_columns:
        log[name] = sign * (log[name] + 0.8 * log.a)
        full[name] = sign * (full[name] + 0.8 * full.a)
    policy = FairSelector(funnel).fit(log).policy_
    assert sign * policy.stages[0].weights["x10"] > 0
    assert full.y[policy.predict(full) == 1].mean() > full.y.mean()


@pytest.mark.parametrize("notion", ["demographic_parity", "conditional_parity", "disparate_impact"])
def test_a_gap_that_can_be_counted_is_reported_and_held_exactly(notion):
    tolerance = 0.2 if notion == "disparate_impact" else 0.05
    log, funnel, _ = random_funnel(3, 1500, [3], notion, tolerance, groups=3)
    fitted = FairSelector(funnel).fit(log)
    counted = plain_unfairness(log, notion, fitted.predict(log) == 1, np.ones(len(log)))
    assert fitted.solution_.unfairness == pytest.approx(counted)
    assert counted <= tolerance


@pytest.mark.parametrize("notion", NOTIONS)
def test_fit_and_audit_give_one_figure(notion):
    log, funnel, _ = random_funnel(1, 1500, [2, 1], notion, 0.15, groups=3)
    fitted = FairSelector(funnel).fit(log)
    found = fitted.solution_
    audited = audit(log, funnel, fitted.policy_).estimate.tolist()
    assert [found.precision, found.unfairness, *found.rates] == audited


@settings(max_examples=20)
@given(
    st.integers(0, 10_000),
    st.sampled_from([[2], [2, 1]]),
    st.sampled_from(["equal_opportunity", "demographic_parity"]),
    st.sampled_from(["max_rate", "min_rate", "tolerance"]),
    st.sampled_from([None, 1.0]),
)
def test_loosening_a_limit_never_costs_precision(seed, widths, notion, limit, grid):
    log, funnel, _ = random_funnel(seed, 1500, widths, notion, 0.05, grid=grid)
    new = random_funnel(seed + 1, 30_000, widths, notion, 0.05, grid=grid)[2]
    changes = {"max_rate": {"max_rate": 1.0}, "min_rate": {"min_rate": 0.1}, "tolerance": {}}[limit]
    stages = [*funnel.stages[:-1], replace(funnel.stages[-1], **changes)]
    looser = replace(funnel, stages=stages, tolerance=0.05 if changes else 0.15)
    strict, loose = (
        new.y[FairSelector(each).fit(log).predict(new) == 1].mean() for each in (funnel, looser)
    )
    assert loose >= strict - 0.02


def test_a_tolerance_that_is_granted_is_used():
    results = run(Synthetic(), ["Stable"], 3000, 5, tolerances=[0.03, 0.15], workers=1)
    tight, loose = results.groupby("tolerance")[["precision", "gap"]].mean().to_numpy()
    assert loose[0] > tight[0] + 0.005
    assert 0.075 < loose[1] < 0.15


@pytest.mark.parametrize(("name", "precision"), [("lending", 0.805), ("admissions", 0.83)])
def test_policies_are_near_the_best_on_funnels_with_cut_offs(name, precision):
    scores = fits(name, "scorecard", 4, seed=7).mean(numeric_only=True)
    assert scores.no_policy == 0 and scores.precision >= precision
    assert scores.gap <= SIMULATIONS[name].funnel.tolerance + 0.01


@pytest.mark.parametrize("seed", range(6))
def test_a_few_coarse_features_are_not_refused_where_the_papers_method_finds_a_policy(seed):
    log, funnel, _ = random_funnel(seed, 600, [3], "demographic_parity", 0.02, grid=2.0)
    FairSelector(funnel, method="paper").fit(log)
    assert FairSelector(funnel).fit(log).solution_.unfairness <= 0.02


def test_a_tight_tolerance_is_not_met_by_reversing_the_funnel():
    precisions = []
    for seed in range(100, 108):
        log, _, new = Synthetic().sample(800, seed, new=5000)
        with contextlib.suppress(NoPolicyError):
            selected = FairSelector(Synthetic().funnel(0.01)).fit(log).predict(new) == 1
            precisions.append(new.y[selected].mean())
    assert min(precisions) > 0.8


def test_a_policy_that_is_fair_only_by_selecting_the_unqualified_is_named():
    log = pd.DataFrame({"x": [0, 0, 1, 1, 2, 2] * 100, "g": [*"FMFFMM"] * 100, "s": 1})
    log["y"] = log.x > 0
    funnel = Funnel([Stage(["x"], "s", 0.4, 0.25)], "g", "y", tolerance=0.1)
    assert "below a lottery's" in said(lambda: FairSelector(funnel).fit(log))
    assert "lottery" not in said(lambda: FairSelector(replace(funnel, tolerance=1)).fit(log))


def test_a_rate_is_not_met_by_selecting_the_worst():
    log = pd.DataFrame({"x": np.repeat([0, 1, 2], [150, 150, 300]), "g": [*"FM"] * 300, "s": 1})
    log["y"] = log.x > 0
    with pytest.raises(NoPolicyError, match="_rate"):
        FairSelector(Funnel([Stage(["x"], "s", 0.3, 0.2)], "g", "y")).fit(log)


def test_an_outcome_that_never_varies_is_named():
    selector = FairSelector(one_stage(stage={"min_rate": 0.2}))
    assert '"y" is the same' in said(
        lambda: selector.fit(logged(applicants()[0].assign(good=True)))
    )
