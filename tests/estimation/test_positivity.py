import numpy as np
import pytest
from scipy.special import expit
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

from fairfunnel import Policy, audit
from fairfunnel.paper.simulations.funnels import SIMULATIONS
from fairfunnel.paper.synthetic import Synthetic
from fairfunnel.policy import Rule

POLICY = Policy([Rule({"x": 1.0}, 0.0)])
KNOCK_OUTS = {
    "nobody with score under 670, 3": lambda t: t.score < 670,
    "nobody with score over 700, 4": lambda t: t.score > 700,
    'nobody whose degree is "none of these"': lambda t: t.degree == "none of these",
    "nobody whose licence is 0": lambda t: t.licence == 0,
    "kind marked by low ": lambda t: (t.score < 700) & (t.licence == 0),
    'nobody in group "F"': lambda t: t.g == "F",
}


@pytest.mark.parametrize("words", KNOCK_OUTS)
def test_those_never_passed_are_described_and_the_intervals_allow_for_them(words):
    people, rng = applicants(6000)
    people["score"] = rng.normal(np.where(people.g == "M", 710, 670), 50).round()
    people["degree"] = rng.choice(["BSc", "MSc", "none of these"], 6000)
    people["licence"] = (rng.random(6000) < np.where(people.g == "M", 0.8, 0.4)) * 1
    barred = KNOCK_OUTS[words](people)
    people["s"] &= ~barred
    people["good"] = rng.random(6000) < expit(people.x + 0.5 - 4 * barred)
    funnel = one_stage(["x", "score", "degree", "licence"])
    assert words in said(lambda: audit(logged(people), funnel))
    for policy, chosen in ((None, people.s), (POLICY, people.x > 0)):
        table = audit(logged(people), funnel, policy, 0.99)
        gap = np.ptp(chosen[people.good].groupby(people.g).mean())
        truth = np.array([people.good[chosen].mean(), gap])
        assert ((table.low[:2] <= truth) & (truth <= table.high[:2])).all()


@pytest.mark.parametrize("notion", NOTIONS)
def test_a_cut_off_at_the_first_stage_also_hides_later_features(notion):
    log, funnel, full = random_funnel(0, 8000, [1, 1], notion, 1.0)
    barred = log.x10 < 0
    log.loc[barred, ["s1", "x20", "s2", "y"]] = [0, np.nan, np.nan, np.nan]
    full["x20"] += np.where(full.a, 5, 1) * barred
    policy = Policy([Rule({"x10": 1}, 1.0), Rule({"x20": 1}, 0.0)])
    running = np.logical_and.accumulate(passes(policy, full))
    gap = plain_unfairness(full, notion, running[1], np.ones(8000))
    truth, table = (
        [full.y[running[1]].mean(), gap, *running.mean(axis=1)],
        audit(log, funnel, policy),
    )
    assert abs(table.estimate["rate_2"] - truth[3]) > 0.05
    assert ((table.low <= truth) & (truth <= table.high)).all()
    assert table.high["rate_1"] - table.low["rate_1"] < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_a_chance_that_is_merely_small_is_no_violation(seed):
    lending = SIMULATIONS["lending"]
    assert "nobody" not in said(lambda: audit(lending.draw(4000, seed)[0], lending.funnel))
    assert "nobody" not in said(
        lambda: audit(Synthetic().sample(4000, seed).log, Synthetic().funnel())
    )


@pytest.mark.parametrize("size", [1000, 15])
def test_a_group_of_whom_nobody_was_selected_is_the_largest_gap(size):
    people, _ = applicants(3000, groups="AB")
    people.loc[people.index < size, ["g", "s"]] = ["X", False]
    truth = people[people.good].groupby("g").s.mean().max()
    assert audit(logged(people), one_stage()).estimate["unfairness"] == pytest.approx(
        truth, abs=0.05
    )
