from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from fairlearn.metrics import MetricFrame, selection_rate
from scipy.stats import fisher_exact
from support import berkeley, passes, random_funnel

from fairfunnel import Funnel, Policy, Stage, impact
from fairfunnel.audits.impact import measure_impact
from fairfunnel.logs.records import read_records
from fairfunnel.paper import DATA
from fairfunnel.policy import Rule
from fairfunnel.reporting.summaries import impact_summaries


def test_rates_and_ratios_are_fairlearns():
    log, funnel, _ = random_funnel(0, 2000, [1, 1], "demographic_parity", 1.0, groups=3)
    found = (
        impact(log, replace(funnel, group=["a", "c"]))
        .set_index(["attribute", "stage"])
        .sort_index()
    )
    for stage, rows, column in (
        ("1", log, "s1"),
        ("2", log[log.s1 == 1], "s2"),
        ("overall", log, "s2"),
    ):
        for attribute in (["a"], ["c"], ["a", "c"]):
            passed = rows[column] == 1
            theirs = MetricFrame(
                metrics=selection_rate,
                y_true=passed,
                y_pred=passed,
                sensitive_features=rows[attribute],
            )
            ours = found.loc[" & ".join(attribute), stage].sort_values("group")
            assert ours.rate.tolist() == pytest.approx(theirs.by_group.tolist())
            assert ours.ratio.tolist() == pytest.approx(list(theirs.by_group / theirs.group_max()))


@pytest.mark.parametrize("highest", [(n, place) for n in range(2, 6) for place in range(n)])
def test_each_group_has_its_own_ratio_and_test_wherever_the_highest_sorts(highest):
    groups, place = highest
    passed = [90 if group == place else 20 + 15 * group for group in range(groups)]
    rows = [(f"g{group}", i < yes) for group, yes in enumerate(passed) for i in range(100)]
    found = impact(pd.DataFrame(rows, columns=["g", "s"]), Funnel([Stage(passed="s")], "g"))
    for row, yes in zip(found[found.stage == "1"].itertuples(), passed, strict=True):
        test = np.nan if yes == 90 else fisher_exact([[yes, 100 - yes], [90, 10]]).pvalue
        assert (row.ratio, row.p_value) == pytest.approx((yes / 90, test), 1e-9, 0, nan_ok=True)
        assert row.low <= row.ratio <= row.high


def test_berkeleys_departments_disagree_with_the_whole():
    log, funnel = berkeley(), Funnel([Stage(passed="admitted")], "sex")
    whole = impact(log, funnel).set_index(["group", "stage"]).loc["Women", "overall"]
    assert whole.ratio == pytest.approx((557 / 1835) / (1198 / 2691))
    assert whole.p_value == pytest.approx(fisher_exact([[557, 1278], [1198, 1493]]).pvalue, abs=0)
    apart = impact(log, funnel, by="department").query("stage == 'overall' and group == 'Women'")
    assert apart.department[apart.ratio == 1].tolist() == [*"ABDF"]


def test_a_single_stage_is_shown_once():
    funnel = Funnel([Stage(passed="admitted")], "sex")
    measured = measure_impact(read_records(berkeley(), funnel), None, None, 0.9)
    ((_, shown),) = impact_summaries(measured, funnel)
    assert shown.Passed.tolist() == ["1,198 of 2,691", "557 of 1,835"]


def test_a_tiny_group_is_never_the_reference_and_the_missing_have_no_ratio():
    counts = {"A": (250, 500), "B": (0, 470), "tiny": (10, 10), None: (20, 20)}
    rows = [(g, i < passed) for g, (passed, n) in counts.items() for i in range(n)]
    found = impact(pd.DataFrame(rows, columns=["g", "s"]), Funnel([Stage(passed="s")], "g"))
    overall = found[found.stage == "overall"].set_index("group")
    assert overall.ratio.fillna(-1).to_dict() == {"A": 1, "B": 0, "tiny": 2, "(missing)": -1}
    assert overall.low["B"] == 0 < overall.high["B"] < 0.02


def test_a_policys_table_holds_estimates_and_no_test():
    log, funnel, full = random_funnel(0, 20_000, [1, 1], "equal_opportunity", 1.0)
    policy = Policy([Rule({"x10": 1}, 0.5), Rule({"x20": 1}, 0.0)])
    full["one"], full["both"] = np.logical_and.accumulate(passes(policy, full))
    found = impact(log, funnel, policy, by="c")
    second, overall = found[found.stage == "2"], found[found.stage == "overall"]
    for ours, truth in (
        (second.rate, full[full.one]),
        (overall.rate, full),
        (overall.qualified_rate, full[full.y == 1]),
    ):
        assert ours.tolist() == pytest.approx(
            truth.groupby(["c", "a"]).both.mean().tolist(), abs=0.025
        )
    assert found.p_value.isna().all() and (found.low <= found.ratio).all()


def test_by_follows_the_bands():
    funnel = Funnel.load(DATA / "tracking-system.toml")
    found = impact(pd.read_csv(DATA / "tracking-system.csv"), funnel, by="Age")
    assert set(found.Age) == {"under 40", "40 and over"}
    folded = impact(pd.read_csv(DATA / "tracking-system.csv"), funnel, by="age")
    assert folded.age.equals(found.Age)
