"""Programs and files of the release 2efae70, which wrote the folder of that name.

Add to these tests, and never edit one.
"""

import inspect
import json
import pickle
import shutil
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pytest
from sklearn.base import clone
from support import parameters_in_use, run_as_a_script

import fairfunnel
from fairfunnel.cli import main

RELEASE = Path(__file__).parent / "2efae70"
FITTED = json.loads((RELEASE / "fitted.json").read_text())
COUNTS = ["attribute", "group", "stage", "reached", "passed"]
BY_PLACE = {
    "Funnel": "stages group outcome fairness tolerance control good_outcome categorical missing "
    "decimal encoding sheet applicant undecided bands better rejected recode exclude count",
    "Policy": "stages columns means missing decimal rates frequencies recode",
}


def declared():
    from fairfunnel import Funnel, Stage

    stages = [
        Stage(["degree", "years_of_experience"], "screened", max_rate=0.65),
        Stage(["test_score"], "hired", min_rate=0.15, max_rate=0.3),
    ]
    return Funnel(
        stages,
        "gender",
        "first_review",
        tolerance=0.1,
        good_outcome="meets",
        count="people",
        exclude={"eligible": ["no"]},
        undecided={"status": ["Withdrew"]},
        rejected={"status": ["Rejected"]},
        recode={
            "gender": {"1": "men", "2": "women", "9": ""},
            "degree": {"S": "School", "B": "Bachelor", "M": "Master"},
        },
        better={
            "degree": ["School", "Bachelor", "Master"],
            "years_of_experience": "higher",
            "test_score": "higher",
        },
    )


@pytest.fixture
def log():
    return fairfunnel.read_log(RELEASE / "log.csv", declared())


@pytest.fixture
def applicants():
    return pd.read_csv(RELEASE / "applicants.csv")


def plain(value):
    return json.loads(json.dumps(value))


@pytest.mark.parametrize("name", BY_PLACE)
def test_arguments_keep_their_places(name):
    released = BY_PLACE[name].split()
    arguments = inspect.signature(getattr(fairfunnel, name)).parameters
    positional = [key for key, each in arguments.items() if each.kind == each.POSITIONAL_OR_KEYWORD]
    assert positional[: len(released)] == released


def test_a_program_with_the_ten_names(log, applicants):
    from fairfunnel import FairSelector, impact

    funnel = declared()
    for scorecard in (True, False):
        policy = FairSelector(funnel, scorecard=scorecard).fit(log).policy_
        assert policy.stages[-1].weights["test_score"] > 0
    decided = policy.apply(applicants, rank=True, random_state=1)
    assert set(decided) >= {"decision", "stage", "score"}
    table = impact(log, funnel)
    assert set(table) >= {"p_adjusted", "shortfall"}
    assert set(table.attrs) >= {"findings", "reading"}


SPEC = "log.csv --spec funnel.toml"


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (
            f"fit {SPEC} --out new.json --no-scorecard",
            "status precision bound unfairness rates seconds clipped policy audit as_it_ran "
            "furthest_apart note",
        ),
        (
            f"audit {SPEC} --policy policy.json",
            "precision unfairness rate_1 rate_2 stages missing impact findings reading "
            "tipping_point strongest_feature",
        ),
        (
            "apply policy.json applicants.csv --out new.csv --rank --random-state 1",
            "applicants rejected waiting selected stages",
        ),
        (f"report {SPEC} --out new.html --folds 2 --no-scorecard", "findings"),
    ],
)
def test_each_subcommand_with_its_new_flags_and_json_keys(
    command, keys, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))
    assert main([*command.split(), "--json"]) == 0
    assert set(json.loads(capsys.readouterr().out)) >= {*keys.split(), "warnings"}


@pytest.mark.parametrize(
    ("name", "released"), json.loads((RELEASE / "parameters.json").read_text()).items()
)
def test_a_notebook_keeps_and_uses_its_parameters(name, released):
    assert parameters_in_use(name) >= set(released)


def test_a_students_copy_of_the_teaching_chapter_runs(tmp_path):
    printed = run_as_a_script(RELEASE / "from_scratch.ipynb", tmp_path)
    assert "From scratch: 1.0000\nFairSelector: 1.0000" in printed


def test_the_funnel_file_counts_the_same_applicants(log):
    funnel = fairfunnel.Funnel.load(RELEASE / "funnel.toml")
    assert funnel == declared()
    counts = fairfunnel.impact(log, funnel)[COUNTS]
    assert counts.to_csv(index=False, lineterminator="\n") == (RELEASE / "counts.csv").read_text()


def test_the_policy_file_decides_as_it_did(applicants):
    policy = fairfunnel.Policy.load(RELEASE / "policy.json")
    written = json.loads((RELEASE / "policy.json").read_text())
    assert (plain(asdict(policy)) | {"format": 1}).items() >= written.items()
    released = pd.read_csv(RELEASE / "decisions.csv")
    decided = policy.apply(applicants)
    assert decided.decision.tolist() == released.decision.tolist()
    assert decided.stage.tolist() == released.stage.tolist()
    assert decided.score.tolist() == pytest.approx(released.score.tolist(), abs=1e-6, nan_ok=True)


# The pickle names the scikit-learn that wrote it, and a newer one warns of that.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("kind", FITTED)
def test_a_pickled_selector(kind, log, applicants):
    selector = pickle.loads((RELEASE / f"{kind}-selector.pickle").read_bytes())
    assert selector.predict(applicants).nonzero()[0].tolist() == FITTED[kind]["selected"]
    assert plain(asdict(selector.solution_)).items() >= FITTED[kind]["solution"].items()
    assert selector.funnel == declared()
    assert (selector.max_weight, selector.scorecard) == (50, kind != "free")
    assert clone(selector).fit(log).policy_ == selector.fit(log).policy_
