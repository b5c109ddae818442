"""A log means the same thing in every command, and under every key."""

import signal
import subprocess
import sys
import tracemalloc
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.ensemble import StackingClassifier
from sklearn.linear_model import LogisticRegression
from support import said

from fairfunnel import (
    FairSelector,
    Funnel,
    Policy,
    Stage,
    audit,
    cross_audit,
    diagnose,
    impact,
    read_log,
)
from fairfunnel.policy import Rule

COUNTS = (
    'group = "sex"\ncount = "n"\nfairness = "demographic_parity"\n{}\n[[stage]]\npassed = "ok"\n'
)
TABLE = "sex,ok,n\nM,yes,50\nM,no,50\nF,yes,30\nF,no,70\n"
HEADER = "degree,years_of_experience,source,test_score,interview_rating\n"


def reached(figures):
    return {row["group"]: row["reached"] for row in figures["impact"] if row["stage"] == "overall"}


def funnel_of(first):
    return Funnel([Stage(first, "first"), Stage(["b"], "second", 0.2, 0.1)], "sex", "good")


# The log is read once.


def test_a_fold_keeps_the_types_of_the_whole_log(two_stages):
    kinds = np.array(["1", "2"] * 198 + ["A", "B"] * 202)
    log = two_stages.assign(kind=np.random.default_rng(0).permutation(kinds))
    assert cross_audit(log, FairSelector(funnel_of(["a", "kind"]))).notna().all(axis=None)


def test_an_audit_of_a_policy_reads_features_as_apply_does(command, hiring, hiring_funnel):
    log = hiring.head(1500).copy()
    log.loc[::5, "years_of_experience"] = "-99"
    command("fit", log, 'recode = { years_of_experience = { "-99" = "" } }\n' + hiring_funnel)
    command("apply", log)
    passed = (pd.read_csv("out.csv").stage > 1).mean()
    _, figures, _ = command("audit", log, hiring_funnel, "--policy", "policy.json")
    assert figures["rate_1"]["estimate"] == pytest.approx(passed, abs=0.005)


@pytest.mark.parametrize(
    "reading", [{"missing": ["-99"]}, {"recode": {"A": {"-99": ""}}}, {"recode": {"a": {"-99": 5}}}]
)
def test_every_audit_counts_whom_the_policy_itself_passes(reading, two_stages):
    log = two_stages.assign(a=two_stages.a.mask(two_stages.index % 4 == 0, -99))
    policy = FairSelector(replace(funnel_of(["a"]), **reading)).fit(log).policy_
    first, funnel = replace(policy, stages=policy.stages[:1]), funnel_of(["a"])
    policy = replace(policy, stages=[replace(first.stages[0], offset=0.5), policy.stages[1]])
    passed = policy.apply(log, complete=True).stage > 1
    assert audit(log, funnel, policy).estimate["rate_1"] == pytest.approx(passed.mean())
    rates = impact(log, funnel, policy).query("stage == '1'").rate
    assert rates.tolist() == pytest.approx(passed.groupby(log.sex).mean().tolist())


def test_a_policys_recode_changes_its_scores_but_not_the_groups(two_stages):
    rules = [Rule({"sex=M": 1.0}, -0.5)] * 2
    found = impact(two_stages, funnel_of(["sex"]), Policy(rules, recode={"sex": {"F": "M"}}))
    assert found.query("stage == '1'").set_index("group").rate.to_dict() == {"F": 1, "M": 1}


def test_a_fold_may_lack_every_value_of_a_number(two_stages):
    log = two_stages.assign(rare=np.where(two_stages.index == 0, 1.5, np.nan))
    assert cross_audit(log, FairSelector(funnel_of(["a", "rare"])), 2).notna().all(axis=None)


def test_the_frontier_replaces_the_last_stages_own_tolerance(command, two_stages, two_stage_funnel):
    log = two_stages.assign(a=two_stages.a + (two_stages.sex == "M"))
    pages = []
    for funnel in (
        two_stage_funnel() + "tolerance = 0.05",
        two_stage_funnel(keys="tolerance = 0.05"),
    ):
        assert command("report", log, funnel, "--folds", "2")[0] == 0
        pages.append(Path("report.html").read_text("utf-8"))
    assert pages[0] == pages[1]


# One rule matches names, and one matches values.


def test_recode_may_spell_its_column_in_another_case(command):
    events = "id,Sex,step\n1,M,Applied\n1,,Offer\n2,F,Applied\n2,,Offer\n3,M,Applied\n4,,Applied\n"
    funnel = 'applicant = "id"\ngroup = "Sex"\nrecode = { sex = { "" = "Unknown" } }\n'
    status, _, err = command(
        "audit", events, funnel + '[[stage]]\npassed = "step"\npass_value = "Offer"'
    )
    assert status == 0, err


def test_exclude_does_not_miss_another_spelling_of_no_in_silence(command):
    table = "sex,ok,n,eligible\nM,yes,50,Yes\nM,no,50,Y\nF,yes,30,Y\n"
    table += "F,no,70,Yes\nF,no,90,N\nF,no,9,No\n"
    _, figures, _ = command("audit", table, COUNTS.format('exclude = { eligible = ["no"] }'))
    assert reached(figures) == {"F": 100, "M": 100}


def test_a_yes_no_feature_is_read_in_any_of_its_spellings(command, hiring, hiring_funnel):
    log = hiring.assign(degree=np.where(hiring.degree == "Master", "yes", "no"))
    command("fit", log, hiring_funnel.replace('"School", "Bachelor", "Master"', '"no", "yes"'))
    command(
        "apply", HEADER + "".join(f"{yes},5,Agency,85,5\n" for yes in ("yes", "Y", "TRUE", "1"))
    )
    assert pd.read_csv("out.csv").score.nunique() == 1


def test_a_level_named_none_is_not_said_to_be_absent(command, hiring, hiring_funnel):
    log = hiring.replace({"degree": {"School": "None"}, "years_of_experience": {"": "None"}})
    status, _, err = command("fit", log, hiring_funnel.replace('"School"', '"None"'))
    assert status == 0, err
    assert "degree=None" in Policy.load("policy.json").stages[0].weights


def test_a_single_precision_mark_on_a_cut_point(tmp_path):
    log = pd.DataFrame({"gpa": np.float32([3.3, 2.0] * 20), "s": [1, 0, 0, 1] * 10})
    log.to_parquet(tmp_path / "log.parquet")
    funnel = Funnel([Stage(passed="s")], group="gpa", bands={"gpa": [3.3]})
    table = impact(read_log(tmp_path / "log.parquet", funnel), funnel)
    assert set(table.group) == {"under 3.3", "3.3 and over"}


def test_one_row_with_a_trailing_comma(command):
    status, _, err = command("audit", TABLE.replace("M,yes,50", "M,yes,50,"), COUNTS.format(""))
    assert status == 0, err


# Counts


def test_weights_with_three_decimals_are_not_thousands_of_people(command):
    weights = "sex,ok,n\nM,yes,1.250\nM,no,2.125\nF,yes,1\nF,no,3.375\n"
    assert "Survey weights" in command("audit", weights, COUNTS.format(""))[2]


def test_counts_in_round_thousands(command):
    table = 'sex,ok,n\nM,yes,"1,000"\nM,no,"2,000"\nF,yes,400\nF,no,"3,000"\n'
    status, figures, err = command("audit", table, COUNTS.format(""))
    assert status == 0 and reached(figures) == {"F": 3400, "M": 3000}, err


def test_a_total_in_the_decision_column_is_not_rejected_people(command):
    table = (
        "sex,ok,n\nM,Hired,50\nM,Rejected,50\nM,Total,100\nF,Hired,30\nF,Rejected,70\nF,Total,100\n"
    )
    err = command("audit", table, COUNTS.format("") + 'pass_value = ["Hired"]')[2]
    assert '"Total"' in err and '"exclude"' in err


def test_an_excluded_row_needs_no_valid_count(command):
    table = TABLE + "Unknown,yes,<5\nUnknown,no,<5\n"
    status, _, err = command("audit", table, COUNTS.format('exclude = { sex = ["Unknown"] }'))
    assert status == 0, err


def test_four_rows_of_counts_take_little_memory(command):
    command("audit", TABLE, COUNTS.format(""))  # for the imports
    tracemalloc.start()
    status, _, _ = command("audit", TABLE.replace("0\n", "0000\n"), COUNTS.format(""))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == 0 and peak < 20e6


def test_an_impact_table_takes_counts_of_any_size():
    log = pd.DataFrame({"sex": [*"MMFF"], "ok": [1, 0, 1, 0], "n": np.array([5, 5, 3, 7]) * 10**9})
    women = impact(log, Funnel([Stage(passed="ok")], "sex", count="n")).iloc[0]
    assert (women.reached, women.p_value) == (10**10, 0) and women.ratio == pytest.approx(0.6)


@pytest.mark.parametrize("seed", range(4))
def test_counts_give_the_figures_of_their_rows_written_out(seed, command):
    """With two stages, applicants who are undecided, unknown outcomes and a group never passed."""
    paths = ["no,,", "open,,", "yes,no,", "yes,open,", "yes,yes,1", "yes,yes,0", "yes,yes,"]
    rows = [f"{g},{path}".split(",") for g in ("A", "B", "") for path in paths] + [
        ["C", "no", "", ""]
    ]
    table = pd.DataFrame(rows, columns=["g", "s", "t", "y"])
    table["n"] = np.random.default_rng(seed).integers(60, size=len(table))
    funnel = 'group = "g"\noutcome = "y"\nfairness = "demographic_parity"\n'
    funnel += 'undecided = { s = "open", t = "open" }\n'
    funnel += '[[stage]]\npassed = "s"\n[[stage]]\npassed = "t"'
    _, counted, _ = command("audit", table, f'count = "n"\n{funnel}')
    _, plain, _ = command("audit", table.loc[table.index.repeat(table.pop("n"))], funnel)
    for key in ("precision", "unfairness", "rate_1", "rate_2", "missing"):
        assert counted[key] == pytest.approx(plain[key], abs=1e-5)
    pd.testing.assert_frame_equal(*(pd.DataFrame(x["impact"]) for x in (counted, plain)))
    pd.testing.assert_frame_equal(
        *(pd.DataFrame(x["stages"]).T for x in (counted, plain)), atol=1e-5
    )
    assert (counted["findings"], counted["warnings"]) == (plain["findings"], plain["warnings"])


# An error names its cause.


def test_a_report_does_not_hide_an_error_in_a_section(command, two_stages, two_stage_funnel):
    status, _, err = command("report", two_stages, two_stage_funnel(keys="better = { a = [1, 2] }"))
    assert status == 1 and "holds numbers" in err and not Path("report.html").exists()


def test_a_warning_points_at_the_callers_line_and_appears_once(two_stages, tmp_path):
    funnel = replace(funnel_of(["a"]), exclude={"sex": ["X"]}, tolerance=0.3)
    two_stages.assign(a=two_stages.a.mask(two_stages.index < 5)).to_csv(tmp_path / "log.csv")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cross_audit(read_log(tmp_path / "log.csv", funnel), FairSelector(funnel), 2)
    messages = [str(each.message) for each in caught]
    assert len(messages) == len(set(messages)) >= 2
    assert {each.filename for each in caught} == {__file__}


def test_python_gets_the_warnings_of_the_commands_fit(command, two_stages, two_stage_funnel):
    log = two_stages.assign(
        good=two_stages.good.where(two_stages.good.isna(), two_stages.index % 2)
    )
    printed = command("fit", log, two_stage_funnel())[1]["warnings"]
    assert any("not clearly better" in each for each in printed)
    assert said(lambda: FairSelector(Funnel.load("funnel.toml")).fit(log)) == " ".join(printed)


def test_a_misspelt_pass_value_is_named(command):
    table = TABLE.replace("yes", "Hired").replace("no", "Rejected")
    _, _, err = command("audit", table, COUNTS.format("") + 'pass_value = ["Hire", "Offer"]')
    assert "pass_value" in err, err


def test_one_pass_value_in_a_column_of_three_points_to_a_list(command):
    table = "sex,ok,n\nM,low,5\nM,mid,5\nM,high,5\nF,low,5\nF,mid,5\nF,high,5\n"
    status, _, err = command("audit", table, COUNTS.format("") + 'pass_value = "low"')
    assert status == 1 and '["low"]' in err, err


def test_standard_output_that_cannot_be_written_gives_no_traceback(tmp_path):
    resource = pytest.importorskip("resource")

    def forbid_writing():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    (tmp_path / "log.csv").write_text(TABLE)
    (tmp_path / "funnel.toml").write_text(COUNTS.format(""))
    words = [sys.executable, "-m", "fairfunnel", "audit", "log.csv", "--spec", "funnel.toml"]
    with (tmp_path / "out.txt").open("w") as out:
        done = subprocess.run(
            words,
            cwd=tmp_path,
            stdout=out,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=forbid_writing,
        )
    assert done.returncode and "Traceback" not in done.stderr


# scikit-learn's conventions


def test_diagnose_under_pandas_output(two_stages):
    with sklearn.config_context(transform_output="pandas"):
        assert len(diagnose(two_stages, funnel_of(["a"])).stages) >= 2


def test_a_stacking_classifier_is_a_propensity_model(two_stages):
    model = StackingClassifier([("logistic", LogisticRegression())])
    assert FairSelector(funnel_of(["a"]), propensity_model=model).fit(two_stages).policy_.stages
