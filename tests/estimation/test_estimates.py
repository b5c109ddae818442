"""The estimator against a hand computation, and on logs that once biased or unsettled it."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import clone
from support import applicants, logged, one_stage, random_funnel, said

from fairfunnel import (
    FairSelector,
    Funnel,
    NoPolicyError,
    Policy,
    Stage,
    audit,
    cross_audit,
    impact,
)
from fairfunnel.estimation.estimates import Estimator
from fairfunnel.estimation.shares import Shares, shrunk
from fairfunnel.logs.log import as_log
from fairfunnel.paper.synthetic import Synthetic
from fairfunnel.policy import Rule

FIRST, SECOND = (
    ["grade", *(f"form_{j}" for j in range(35))],
    ["test", *(f"trait_{j}" for j in range(8))],
)
FUNNEL = Funnel(
    [Stage(FIRST, "s1", max_rate=0.6), Stage(SECOND, "s2", min_rate=0.2, max_rate=0.3)],
    "a",
    "y",
    tolerance=0.05,
    undecided={"status": ["withdrew"]},
)


def agency(n, seed):
    """45 features, of which two carry signal. 8% withdraw at the last stage, purely at random.

    Returns the log, and the share that would have been hired had nobody withdrawn.
    """
    rng = np.random.default_rng(seed)
    a, merit = rng.random(n) < 0.3, rng.normal(size=n)
    log = pd.DataFrame({name: (rng.random(n) < 0.1 + j / 60) * 1.0 for j, name in enumerate(FIRST)})
    log = log.assign(**{name: rng.normal(50, 10, n).round() for name in SECOND}, a=a)
    log["grade"] = (3 + 0.25 * merit + 0.35 * rng.normal(size=n)).round(1)
    log["test"] = (60 + 9 * merit - 5 * a + 8 * rng.normal(size=n)).round()
    first = rng.random(n) < expit(3 * (log.grade - 2.95))
    second = first & (rng.random(n) < expit((log.test - 62) / 8))
    left = first & (rng.random(n) < 0.08)
    log[SECOND] = log[SECOND].where(first)
    return log.assign(
        s1=first,
        s2=np.where(first & ~left, second, np.nan),
        status=np.where(left, "withdrew", "closed"),
        y=np.where(second & ~left, merit + 0.8 * rng.normal(size=n) > 0, np.nan),
    ), second.mean()


def test_random_withdrawals_do_not_inflate_the_rate():
    logs, rates = zip(*(agency(400, seed) for seed in range(20)), strict=True)
    estimates = [audit(log, FUNNEL).estimate.rate_2 for log in logs]
    assert np.mean(estimates) == pytest.approx(np.mean(rates), abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_changes_no_estimate(seed):
    log = agency(400, seed)[0]
    shuffled = log.sample(frac=1, random_state=1)
    assert np.allclose(audit(log, FUNNEL), audit(shuffled, FUNNEL), atol=1e-4)


def test_unfairness_is_the_spread_of_the_table_beside_it():
    funnel = replace(Synthetic().funnel(0.2), fairness="disparate_impact")
    log = Synthetic().sample(800, seed=1).log
    policy = FairSelector(funnel).fit(log).policy_
    ratio = impact(log, funnel, policy).query("stage == 'overall'").ratio.min()
    assert audit(log, funnel, policy).estimate.unfairness == pytest.approx(1 - ratio, abs=0.002)


def test_a_tight_tolerance_is_not_met_by_selecting_the_unqualified():
    new = Synthetic().sample(10, seed=0, new=20_000).new
    reached = 0
    for seed in range(1, 21):
        try:
            selector = FairSelector(Synthetic().funnel(0.003)).fit(
                Synthetic().sample(800, seed).log
            )
        except NoPolicyError:
            continue
        assert new.y[selector.predict(new) == 1].mean() > 0.75, seed
        reached += 1
    assert reached >= 10


def test_cross_validation_survives_a_fold_with_no_policy():
    """Two stages with one feature each, and a minority that scores far lower."""
    funnel = Funnel(
        [Stage(["u"], "s1", 0.7), Stage(["v"], "s2", 0.4, 0.3)], "a", "y", tolerance=0.1
    )
    reached = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        a = rng.random(600) < 0.16
        u, v = rng.normal(size=(2, 600)) - np.outer([1.1, 0.6], a)
        s1 = rng.random(600) < expit(0.6 + 2 * (u + 0.5 * a))
        s2 = s1 & (rng.random(600) < expit(u + 1.4 * v + a))
        y = np.where(s2, rng.random(600) < expit(0.2 + 0.35 * u + 0.2 * v), np.nan)
        log = pd.DataFrame(
            {"a": a, "u": u, "v": np.where(s1, v, np.nan), "s1": s1, "s2": s2, "y": y}
        )
        try:
            selector = FairSelector(funnel).fit(log)
        except NoPolicyError:
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert np.isfinite(cross_audit(log, selector).estimate.precision)
        reached += any("folds no policy met" in str(each.message) for each in caught)
    assert reached >= 1


def test_a_librarys_own_warning_does_not_reach_the_user():
    """With equal rates in both groups, scikit-learn would complain about its line search."""
    log = pd.DataFrame(
        {"a": [*"FM"] * 90, "s1": np.repeat([0, 1, 1], 60), "s2": np.repeat([0, 0, 1], 60)}
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        audit(
            log,
            Funnel([Stage(passed="s1"), Stage(passed="s2")], "a", fairness="demographic_parity"),
        )
    assert not [note for note in caught if "fairfunnel" not in note.category.__module__]


def test_the_estimator_by_hand():
    """One stage with known propensities. Only the outcome model's q comes from the package."""
    people, _ = applicants(200)
    people["p"] = 0.3 + 0.6 * expit(people.x)
    funnel, policy = one_stage(stage={"propensity": "p"}), Policy([Rule({"x": 1.0}, -0.2)])
    estimator = Estimator.of(as_log(logged(people), funnel))
    q = pd.Series(estimator.population.q, estimator.log.index).sort_index()

    d, y = people.x > 0.2, q + people.s / people.p * (people.good - q)
    shares = []
    for _, rows in people.groupby("g").groups.items():
        robust, model_based = ((d * each)[rows].sum() / each[rows].sum() for each in (y, q))
        centred = (d - robust)[rows] / y[rows].sum()
        observed = ((centred * y[rows]) ** 2).sum()
        expected = (centred**2 * (q**2 + people.s / people.p**2 * q * (1 - q))[rows]).sum()
        delta = robust - model_based
        shares.append(model_based + delta * max(0, 1 - 4 * max(observed, expected) / delta**2))
        assert estimator.group_shares(estimator.selection(policy)).doubly_robust.variance[
            len(shares) - 1
        ] == pytest.approx(max(observed, expected))
    table = audit(logged(people), funnel, policy)
    assert table.estimate.tolist() == pytest.approx([y[d].mean(), np.ptp(shares), d.mean()])


def test_a_clear_correction_is_kept_and_a_doubtful_one_is_dropped():
    robust = Shares(np.array([0.52, 0.6]), np.ones(2), np.full(2, 0.02**2), np.zeros(2))
    assert shrunk(robust, np.full(2, 0.5)) == pytest.approx([0.5, 0.5 + 0.1 * (1 - 0.4**2)])


def test_two_stages_by_hand():
    """The second feature is a copy of the first, so its imputations are all but exact."""
    people, rng = applicants(300)
    people = people.assign(x=people.x.round(), p=0.6, p2=0.7, s=rng.random(300) < 0.6)
    done = people.s & (rng.random(300) < 0.7)
    log = people.assign(z=people.x.where(people.s), s2=done, y=people.good.where(done))
    stages = [Stage(["x"], "s", propensity="p"), Stage(["z"], "s2", propensity="p2")]
    funnel, policy = Funnel(stages, "g", "y"), Policy([Rule({}, 1.0), Rule({"z": 1.0}, 0.5)])
    estimator = Estimator.of(as_log(log, funnel))
    rows = pd.DataFrame({"q": estimator.population.q})
    rows["who"] = estimator.log.index[estimator.population.applicant]
    real = rows.groupby("who").q.last()  # an applicant's last row is their real one, if any
    imputed = rows[rows.who.duplicated(keep="last") | ~people.s[rows.who].to_numpy()]
    first = imputed.groupby("who").q.mean()
    w1, w2 = people.s / 0.6, done / 0.42
    y = (1 - w1) * first + w1 * real + w2 * (people.good - real)
    precision = audit(log, funnel, policy).estimate["precision"]
    assert precision == pytest.approx(y[people.x >= 0].mean(), abs=0.002)


@pytest.mark.parametrize("method", ["stable", "paper"])
def test_the_order_of_rows_changes_no_policy_and_no_cross_validation(method):
    log, funnel, _ = random_funnel(0, 400, [2, 2], "equal_opportunity", 0.1, grid=1.0)
    selector = FairSelector(funnel, method=method, effort=0.3)
    tables = log, log.sample(frac=1, random_state=1)
    first, second = (clone(selector).fit(table).policy_ for table in tables)
    assert first == second
    pd.testing.assert_frame_equal(*(cross_audit(table, selector, 2) for table in tables))


def test_the_order_of_rows_changes_nothing_under_boosted_trees():
    log = Synthetic().sample(600, 0).log
    first, second = (
        audit(table, Synthetic().funnel(), propensity_model="boosting")
        for table in (log, log[::-1])
    )
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize("notion", ["equal_opportunity", "demographic_parity", "disparate_impact"])
@pytest.mark.parametrize("fitted", [True, False])
def test_every_notion_agrees_with_the_impact_table_even_with_withdrawals(notion, fitted):
    log, funnel = agency(400, 0)[0], replace(FUNNEL, fairness=notion, tolerance=0.3)
    policy = FairSelector(funnel).fit(log).policy_ if fitted else None
    overall = impact(log, funnel, policy).query("stage == 'overall'")
    shares = overall.qualified_rate if notion == "equal_opportunity" else overall.rate
    spread = np.ptp(shares) / (shares.max() if notion == "disparate_impact" else 1)
    assert audit(log, funnel, policy).estimate.unfairness == pytest.approx(spread, abs=1e-6)


def test_outcomes_that_are_lost_at_random_do_not_move_the_precision():
    errors = []
    for seed in range(10):
        log = agency(400, seed)[0]
        lost = np.random.default_rng([seed, 1]).random(400) < 0.2
        errors.append(
            audit(log.assign(y=log.y.mask(lost)), FUNNEL).estimate.precision - log.y.mean()
        )
    assert abs(np.mean(errors)) < 0.02


@pytest.mark.parametrize("method", ["stable", "paper"])
def test_a_fold_with_no_policy_is_reported(method):
    log = pd.DataFrame({"x": [0, 1, 1, 2, 2, 3] * 50, "g": [*"FFFMMM"] * 50, "s": 1})
    log["y"] = np.random.default_rng(0).random(300) < 0.2 + log.x / 5
    funnel = Funnel([Stage(["x"], "s", 0.6, 0.4)], "g", "y", "demographic_parity", 0.05)
    told = said(lambda: cross_audit(log, FairSelector(funnel, method=method), 3))
    assert "In 3 of 3 folds no policy met the limits" in told


@pytest.mark.parametrize("seed", range(8))
def test_the_tolerance_that_a_refusal_gives_works(seed):
    log, funnel, _ = random_funnel(seed, 300, [1, 1], "demographic_parity", 0.001, 3, grid=0.5)
    with pytest.raises(NoPolicyError) as caught:
        FairSelector(funnel).fit(log)
    looser = replace(funnel, tolerance=caught.value.tolerance)
    assert FairSelector(looser).fit(log).solution_.unfairness <= looser.tolerance


def test_a_solution_says_that_it_is_optimistic(selector, log):
    assert "cross_audit" in repr(selector.fit(log).solution_)


def test_poor_overlap_is_not_called_a_failure_of_positivity():
    log, lenient = Synthetic().sample(3000, 0).log, Policy([Rule({"x1": 1.0}, 9.0)] * 2)
    told = said(lambda: audit(log, Synthetic().funnel(), lenient))
    assert "Poor overlap" in told and "ositivity" not in told
    cut = log[(log.x1 > 0) | (log.s1 == 0)]
    assert "Positivity fails" in said(lambda: audit(cut, Synthetic().funnel(), lenient))
