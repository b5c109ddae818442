from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier
from support import (
    NOTIONS,
    applicants,
    logged,
    one_stage,
    passes,
    plain_unfairness,
    random_funnel,
    said,
)

from benchmarks.simulations import audits
from fairfunnel import FairSelector, Policy, audit, cross_audit, diagnose
from fairfunnel.errors import FunnelWarning
from fairfunnel.paper.simulations.truth import count, decisions
from fairfunnel.paper.synthetic import Synthetic
from fairfunnel.policy import Rule
from funnelbench.funnels import censor, seed_from

POLICY = Policy([Rule({"x1": 1.0}, 0.9), Rule({"x1": 0.4, "x2": 1.0}, -2.1)])
LOOSE = Policy([Rule({"x1": 1.0}, 0.9), Rule({"x1": 0.4, "x2": 1.0}, -0.7)])
FUNNEL = Synthetic().funnel()


def coverage_summary(audits):
    """Coverage, and the mean width over the narrowest fixed width that would cover 90%."""
    by_figure = audits.assign(
        width=audits.high - audits.low, miss=(audits.estimate - audits.truth).abs()
    ).groupby("figure", sort=False)
    return pd.DataFrame(
        {
            "truth": by_figure.truth.first(),
            "covered": by_figure.covers.mean(),
            "width_over_needed": by_figure.width.mean() / (2 * by_figure.miss.quantile(0.9)),
        }
    )


def true_figures(policy, people):
    passes = decisions(policy, people) if policy else people[["s1", "s2"]].to_numpy().T == 1
    return count(passes, people, Synthetic().funnel())


def coverage(policy, n, logs, seed):
    true = true_figures(policy, Synthetic().sample(1_000_000, seed_from("truth", seed)).everyone)
    drawn = (Synthetic().sample(n, seed_from("coverage", n, k, seed)).log for k in range(logs))
    rows = pd.concat(audit(log, Synthetic().funnel(), policy).assign(truth=true) for log in drawn)
    return rows.assign(covers=rows.truth.between(rows.low, rows.high)).reset_index(names="figure")


def test_intervals_cover_without_being_too_wide_when_precision_is_near_one():
    found = coverage_summary(coverage(POLICY, 2000, 300, seed=11))
    assert found.truth["precision"] > 0.97
    assert (found.covered >= 0.85).all()
    assert (found.width_over_needed <= 2).all()


def test_right_when_the_propensity_model_is_wrong():
    log, everyone, _ = Synthetic().sample(60_000, 0)
    truth = true_figures(LOOSE, everyone)
    assert abs(log.y[LOOSE.predict(log) == 1].mean() - truth[0]) > 0.04
    found = audit(log, FUNNEL, LOOSE, propensity_model=DummyClassifier())
    assert found.estimate.tolist() == pytest.approx(truth, abs=0.015)


def test_right_when_the_outcome_model_is_wrong_but_not_when_both_are():
    everyone = Synthetic().sample(200_000, 0).everyone
    rng = np.random.default_rng(0)
    everyone["x2"] += np.abs(everyone.x1) - 1.5
    everyone["y"] = (np.sin(6 * everyone.x1) + 0.3 * everyone.a > 0.2) * 1
    everyone["p1"], everyone["p2"] = (
        np.where(everyone.x1 > 1, 0.9, 0.3),
        np.where(everyone.x2 > 2, 0.9, 0.3),
    )
    everyone["s1"] = (rng.random(len(everyone)) < everyone.p1) * 1
    everyone["s2"] = everyone.s1 * (rng.random(len(everyone)) < everyone.p2)
    log, truth = censor(everyone, ["x2"]), true_figures(LOOSE, everyone)
    assert audit(log, Synthetic(known=True).funnel(), LOOSE).estimate.tolist() == pytest.approx(
        truth, abs=0.015
    )
    both_wrong = audit(log, FUNNEL, LOOSE, propensity_model=DummyClassifier())
    assert np.abs(both_wrong.estimate - truth).max() > 0.025


@pytest.mark.parametrize("notion", NOTIONS)
def test_every_notion_over_three_stages_and_groups(notion):
    log, funnel, full = random_funnel(0, 60_000, [1, 1, 1], notion, 1.0, groups=3)
    policy = Policy([Rule({"x10": 1}, 1), Rule({"x10": 1, "x20": 1}, 0), Rule({"x30": 1}, -0.5)])
    as_run = [log[f"s{t}"].to_numpy() == 1 for t in (1, 2, 3)]
    for subject, running in (
        (policy, np.logical_and.accumulate(passes(policy, full))),
        (None, as_run),
    ):
        gap = plain_unfairness(full, notion, running[-1], np.ones(len(full)))
        truth = [full.y[running[-1]].mean(), gap, *np.mean(running, axis=1)]
        assert audit(log, funnel, subject).estimate.tolist() == pytest.approx(truth, abs=0.025)


def test_cross_audit_removes_the_optimism_of_a_policys_own_log():
    log, funnel, _ = random_funnel(0, 400, [8, 8], "equal_opportunity", 1.0)
    log["y"] = log.y.where(log.y.isna(), np.random.default_rng(0).integers(2, size=400))
    selector = FairSelector(funnel, method="paper", effort=0.3)
    crossed = cross_audit(log, selector).loc["precision"]
    assert (
        crossed.low
        < 0.5
        < crossed.high
        < audit(log, funnel, selector.fit(log).policy_).estimate["precision"]
    )


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Policy(POLICY.stages[:1]), "1 stages"),
        (Policy(POLICY.stages[::-1]), 'uses "x2"'),
        (Policy([Rule({"z": 1}, 0)] * 2), 'uses "z"'),
        ("policy.json", "Expected a Policy"),
    ],
)
def test_a_policy_that_does_not_fit_the_funnel(policy, message, log):
    with pytest.raises(ValueError, match=message):
        audit(log, FUNNEL, policy)


def test_a_hard_cut_off_is_reported_with_its_share():
    everyone = Synthetic().sample(5000, 0).everyone
    everyone["s1"] = (everyone.x1 > 1) * 1
    everyone["s2"] *= everyone.s1
    log = censor(everyone, ["x2"])
    with pytest.warns(FunnelWarning, match=r"stage 1 .*: \d+% of those whom the policy passes"):
        found = diagnose(log, FUNNEL, POLICY)
    below_the_cut = (everyone.x1[everyone.x1 > -0.9] < 1).mean()
    # The logistic model rounds off the cut, so those just below it are not counted.
    well_below = everyone.x1[everyone.x1 > -0.9].lt(0.5).mean()
    assert well_below < found.stages.unsupported[1] <= below_the_cut
    with pytest.warns(FunnelWarning, match="Poor overlap"):
        assert np.isfinite(audit(log, FUNNEL, POLICY).to_numpy()).all()
    with pytest.warns(FunnelWarning, match="Poor overlap"):
        FairSelector(FUNNEL).fit(log)


def test_diagnostics_show_weighting_restoring_balance():
    log, funnel, _ = random_funnel(0, 20_000, [1, 1], "demographic_parity", 1.0)
    found, weight = diagnose(log, funnel), 1 / log.p1[log.s1 == 1]
    assert found.stages.effective_size[1] == pytest.approx(weight.sum() ** 2 / (weight**2).sum())
    assert found.stages.largest_weights[1] == pytest.approx(weight.nlargest(3).tolist())
    assert found.balance.after.abs().max() < 0.02 < 0.1 < found.balance.before.abs().max()


def test_a_label_never_becomes_mathtext(log):
    name = r"$\notacommand$"
    funnel = replace(FUNNEL, stages=[replace(FUNNEL.stages[0], features=[name]), FUNNEL.stages[1]])
    figure = diagnose(log.rename(columns={"x1": name}), funnel).plot()
    figure.draw_without_rendering()
    assert r"\$\notacommand\$" in [label.get_text() for label in figure.axes[1].get_yticklabels()]


def test_an_audit_names_levels_that_the_policy_never_saw():
    people, rng = applicants()
    log = logged(people).assign(degree=rng.choice(["bsc", "Master"], 2000))
    policy = Policy([Rule({"x": 1.0, "degree=BSc": -1.0, "degree=MSc": 1.0}, 0.0)])
    words = said(lambda: audit(log, one_stage(["x", "degree"]), policy))
    assert 'never seen: "Master". ' in words
    assert said(lambda: policy.predict(log)) in words


@pytest.mark.parametrize(("name", "error"), [("lending", 0.03), ("admissions", 0.04)])
def test_the_gap_is_right_on_funnels_with_cut_offs_and_overrides(name, error):
    rows = audits(name, 10, seed=7)
    squares = (rows.estimate - rows.truth)[rows.figure == "unfairness"] ** 2
    assert (squares.groupby(rows.subject).mean() ** 0.5 <= error).all()
    assert rows.truth.between(rows.low, rows.high).mean() >= 0.8
