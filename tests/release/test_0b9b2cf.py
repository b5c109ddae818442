"""Programs and files of the release 0b9b2cf, which wrote the folder of that name.

Add to these tests, and never edit one.
"""

import inspect
import json
import pickle
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import parameters_in_use, run_as_a_script

import fairfunnel
import ipwmfs
from fairfunnel.cli import main

RELEASE = Path(__file__).parent / "0b9b2cf"
EARLIER = RELEASE.with_name("2efae70")  # whose log and applicants the toolkit's files describe
FITTED = json.loads((RELEASE / "fitted.json").read_text())
OPTIMUM = FITTED["rules"]["fields"]["precision"]
COLUMNS = {"features": [["x1"], ["x2"]], "passed": ["s1", "s2"], "group": "a", "outcome": "y"}
LIMITS = {"max_rates": [0.8, 0.65], "min_rate": 0.5, "tolerance": 0.2}
BY_PLACE = {
    "Funnel": "stages group outcome fairness tolerance control good_outcome categorical missing "
    "decimal encoding sheet applicant undecided bands better rejected recode exclude count "
    "reference passed_counts",
    "Stage": "features passed max_rate min_rate propensity tolerance pass_value",
    "Policy": "stages columns means missing decimal rates frequencies recode ranges "
    "stage_features exclude rare_levels passing_averages",
}


def unpickled(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


def plain(value):
    return json.loads(json.dumps(value, default=np.generic.item))


@pytest.fixture
def marks():
    return pd.read_csv(RELEASE / "marks.csv")


@pytest.fixture
def program(marks):
    return ipwmfs.build_program(marks, **COLUMNS, **LIMITS)


def test_a_program_that_solves(program, marks):
    rules = ipwmfs.solve(program, "scip", 60, parameters={"limits/totalnodes": 100_000})
    assert isinstance(rules, ipwmfs.rules.Rules)
    assert (rules.precision, rules.proven, rules.stopped) == (pytest.approx(OPTIMUM), True, False)
    assert rules.gap <= 0.2 and 0.5 <= rules.rates[1] <= 0.65
    weights, offset = rules.stages[1]
    done = marks.dropna()
    assert (
        rules.predict(done).tolist()
        == (done[list(weights)].dot(pd.Series(weights)) > -offset).tolist()
    )


@pytest.mark.parametrize(
    "options",
    [
        {"weighting": "none"},
        {"weighting": "stagewise", "estimator": "horvitz-thompson"},
        {"weighting": "paper", "estimator": "horvitz-thompson"},
        {"propensities": ["known", "known"]},
    ],
)
def test_each_option_of_a_program(options, marks):
    program = ipwmfs.build_program(marks.assign(known=0.6), **COLUMNS, **LIMITS, **options)
    assert program.limits.tolist() == [[0, 0.8, 1, 1], [0.5, 0.65, 1, 0.2]]
    assert (marks.s2.to_numpy()[program.order[: program.rows[1]]] == 1).all()


def test_a_program_that_adds_a_constraint(program):
    with ipwmfs.conic_model(program) as model:
        for stage in ("Wb1", "Wb2"):
            model.constraint(model.getVariable(stage)[:-1] >= 0)
        monotone = ipwmfs.solve(program, model=model)
    assert all(weight > -1e-6 for rule in monotone.stages for weight in rule.weights.values())
    assert monotone.proven and monotone.precision <= OPTIMUM + 1e-9


def test_a_program_that_constrains_one_applicant(program, marks):
    completers = marks.x1.where(marks.s2 == 1)
    position = (completers - completers.median()).abs().idxmin()
    entry = program.order.tolist().index(position)
    with ipwmfs.conic_model(program) as model:
        model.constraint(model.getVariable("g2")[entry] >= 1)
        model.constraint(model.getVariable("p1")[entry] <= 0)
        assert ipwmfs.solve(program, model=model).predict(marks.loc[[position]]).tolist() == [1]


def test_a_program_that_removes_a_constraint(program, marks):
    unlimited = ipwmfs.build_program(marks, **COLUMNS, **LIMITS | {"tolerance": 1.0})
    with ipwmfs.conic_model(program) as model:
        model.getConstraint("fairness2").remove()
        without = ipwmfs.solve(unlimited, model=model)
    assert without.precision == pytest.approx(ipwmfs.solve(unlimited).precision)


def test_a_program_that_removes_our_constraint_to_get_the_printed_one():
    from fairfunnel.paper.solving import solve

    ten = pd.DataFrame(
        {"x": [2, 2] + [1] * 6 + [0, 0], "y": [1, 0, 1, 1] + [0] * 6, "a": 0, "s": 1}
    )
    columns = {"features": [["x"]], "passed": ["s"], "group": "a", "outcome": "y"}
    program = ipwmfs.build_program(ten, **columns, max_rates=[0.5], min_rate=0.2)
    with ipwmfs.conic_model(program) as model:
        model.getConstraint("off_boundary1").remove()
        assert 1 / solve(model)["f"][0] == pytest.approx(0.75)


def test_a_program_that_catches_a_refusal(program):
    with ipwmfs.conic_model(program) as model:
        model.constraint(model.getVariable("g2") <= 0)
        with pytest.raises(ipwmfs.NoSolutionError) as caught:
            ipwmfs.solve(program, model=model)
    assert (caught.value.proven, caught.value.stopped) == (True, False)


def test_pickled_rules():
    rules, kept = unpickled("rules"), FITTED["rules"]
    selected = rules.predict(pd.read_csv(RELEASE / "new-marks.csv"))
    assert selected.nonzero()[0].tolist() == kept["selected"]
    assert str(rules) == kept["printed"]
    assert plain(asdict(rules)).items() >= kept["fields"].items()


def test_a_pickled_program():
    from fairfunnel.paper.replication.fitting import solve

    program = unpickled("program")
    fields = "x scaling rows widths weight good subgroup share present limits order"
    assert all(len(getattr(program, name)) for name in fields.split())
    assert ipwmfs.solve(program).precision == pytest.approx(OPTIMUM)
    assert solve(program, "native").precision == pytest.approx(OPTIMUM)


def test_a_students_copy_of_the_teaching_chapter_runs(tmp_path):
    printed = run_as_a_script(RELEASE / "from_scratch.ipynb", tmp_path)
    assert "From scratch: 1.0000\nNative solver: 1.0000" in printed


@pytest.mark.parametrize(
    ("name", "released"), json.loads((RELEASE / "parameters.json").read_text()).items()
)
def test_a_notebook_keeps_and_uses_its_parameters(name, released):
    assert parameters_in_use(name) >= set(released)


@pytest.mark.parametrize("name", BY_PLACE)
def test_arguments_keep_their_places(name):
    released = BY_PLACE[name].split()
    assert (
        list(inspect.signature(getattr(fairfunnel, name)).parameters)[: len(released)] == released
    )


def test_the_funnel_file_compares_with_its_reference():
    funnel = fairfunnel.Funnel.load(RELEASE / "funnel.toml")
    table = fairfunnel.impact(fairfunnel.read_log(EARLIER / "log.csv", funnel), funnel)
    kept = pd.read_csv(RELEASE / "impact.csv")
    assert table.reached.tolist() == kept.reached.tolist()
    assert table.passed.tolist() == kept.passed.tolist()
    by_stage = (kept.stage != "overall").to_numpy()
    expected = pytest.approx(kept.ratio[by_stage].tolist(), abs=1e-6, nan_ok=True)
    assert table.ratio[by_stage].tolist() == expected
    assert set(table) >= {"reference_group", "highest_group"}
    assert set(table.attrs) >= {"findings", "reading", "pooled"}


def test_the_funnel_file_of_a_table_of_totals():
    funnel = fairfunnel.Funnel.load(RELEASE / "totals.toml")
    table = fairfunnel.impact(fairfunnel.read_log(RELEASE / "totals.csv", funnel), funnel)
    assert table.groupby("group").rate.first().to_dict() == {"F": 90 / 400, "M": 210 / 600}


def test_an_audits_new_json_keys(capsys):
    files = ["--spec", RELEASE / "funnel.toml", "--policy", RELEASE / "policy.json"]
    assert main(["audit", *map(str, [EARLIER / "log.csv", *files]), "--by", "team", "--json"]) == 0
    assert set(json.loads(capsys.readouterr().out)) >= {"pooled", "limits", "findings"}


def test_the_policy_file_decides_as_it_did():
    policy = fairfunnel.Policy.load(RELEASE / "policy.json")
    written = json.loads((RELEASE / "policy.json").read_text())
    assert (plain(asdict(policy)) | {"format": 1}).items() >= written.items()
    released = pd.read_csv(RELEASE / "decisions.csv")
    decided = policy.apply(pd.read_csv(EARLIER / "applicants.csv"))
    assert decided.decision.tolist() == released.decision.tolist()
    assert decided.score.tolist() == pytest.approx(released.score.tolist(), abs=1e-6, nan_ok=True)


# The pickle names the scikit-learn that wrote it, and a newer one warns of that.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("kind", ["scorecard", "paper"])
def test_a_pickled_selector(kind):
    selector = unpickled(f"{kind}-selector")
    selected = selector.predict(pd.read_csv(EARLIER / "applicants.csv"))
    assert selected.nonzero()[0].tolist() == FITTED[kind]["selected"]
    assert plain(asdict(selector.solution_)).items() >= FITTED[kind]["solution"].items()
    assert selector.funnel == fairfunnel.Funnel.load(RELEASE / "funnel.toml")
