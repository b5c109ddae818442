from dataclasses import replace

import numpy as np
import pytest
from support import NOTIONS, passes, plain_unfairness, random_funnel

from fairfunnel import FairSelector, NoPolicyError
from fairfunnel.paper.datasets import Semisynthetic
from fairfunnel.paper.synthetic import Synthetic
from fairfunnel.paper.trials import design, run_trials
from fairfunnel.stable import fit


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


def test_a_large_log_is_searched_on_a_sample_and_finished_on_all(monkeypatch, selector):
    monkeypatch.setattr(fit, "_SEARCH_ON", 1000)
    solution = selector.fit(Synthetic().sample(5000, 0).log).solution_
    assert solution.precision > 0.95
    assert solution.unfairness <= 0.05


ADULT = [Semisynthetic("Adult", number, seed=11) for number in range(1, 11)]


@pytest.mark.parametrize(
    ("processes", "n", "tolerance", "precision", "gap"),
    [
        ([Synthetic()], 100, 1.0, 0.93, 1),
        ([Synthetic()], 800, 0.03, 0.90, 0.031),
        (ADULT, 1000, 0.05, 0.5, 0.06),
    ],
)
def test_targets_as_means_over_trials_and_processes(processes, n, tolerance, precision, gap):
    each = 40 // len(processes)
    plan = [
        trial
        for process in processes
        for trial in design(process, [n], ["Stable"], [tolerance], each, seed=11)
    ]
    results = run_trials(plan, workers=1)
    assert results.no_policy.sum() == 0
    assert results.precision.mean() >= precision
    assert results.unfairness.mean() <= gap


def test_confidence_refuses_a_log_that_is_too_small(selector):
    with pytest.raises(NoPolicyError, match=r"too small to support confidence=0\.9") as caught:
        selector.set_params(confidence=0.9, effort=0.5).fit(Synthetic().sample(100, 0).log)
    assert not caught.value.proven


@pytest.mark.parametrize("seed", range(4))
def test_no_rule_prefers_the_worse_applicants_when_every_feature_is_biased(seed):
    log, funnel, full = random_funnel(seed, 2000, [1, 1, 1], "equal_opportunity", 0.1)
    for name in funnel.feature_columns:
        log[name] += 0.8 * log.a
        full[name] += 0.8 * full.a
    try:
        policy = FairSelector(funnel).fit(log).policy_
    except NoPolicyError as error:
        policy = FairSelector(replace(funnel, tolerance=error.tolerance)).fit(log).policy_
    assert policy.stages[0].weights["x10"] > 0
    assert full.y[policy.predict(full) == 1].mean() > full.y.mean()


@pytest.mark.parametrize("notion", ["demographic_parity", "conditional_parity", "disparate_impact"])
def test_a_gap_that_can_be_counted_is_reported_and_held_exactly(notion):
    tolerance = 0.2 if notion == "disparate_impact" else 0.05
    log, funnel, _ = random_funnel(3, 1500, [3], notion, tolerance, groups=3)
    fitted = FairSelector(funnel).fit(log)
    counted = plain_unfairness(log, notion, fitted.predict(log) == 1, np.ones(len(log)))
    assert fitted.solution_.unfairness == pytest.approx(counted)
    assert counted <= tolerance
