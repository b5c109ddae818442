"""What was written against a release keeps working. Add to these tests, and never edit one."""

import ast
import inspect
import json
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from support import ROOT

import fairfunnel
from fairfunnel.cli import main

RELEASE = Path(__file__).parent / "50d9551"
SIGNATURES = {
    "Stage": "features passed max_rate min_rate propensity tolerance pass_value",
    "Funnel": "stages group outcome fairness tolerance control good_outcome categorical missing "
    "decimal encoding sheet",
    "Policy": "stages columns means missing decimal",
    "NoPolicyError": "message proven tolerance",
    "FairSelector": "funnel",
    "read_log": "path funnel",
    "audit": "log funnel policy confidence",
    "cross_audit": "log selector folds confidence",
    "diagnose": "log funnel policy",
}
FIGURES = ["precision", "unfairness", "rate_1", "rate_2", "rate_3"]
INTERVAL = ["estimate", "low", "high"]
WEIGHTS = {"reached", "passed", "effective_size", "largest_weights", "clipped", "no_overlap"}


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_and_places(name):
    released = SIGNATURES[name].split()
    places = inspect.signature(getattr(fairfunnel, name)).parameters.values()
    positional = [place.name for place in places if place.kind == place.POSITIONAL_OR_KEYWORD]
    assert positional[: len(released)] == released


def test_a_program_with_the_nine_names(tmp_path):
    from fairfunnel import (
        FairSelector,
        Funnel,
        NoPolicyError,
        Policy,
        Stage,
        audit,
        cross_audit,
        diagnose,
        read_log,
    )

    funnel = Funnel.load(RELEASE / "funnel.toml")
    log = read_log(RELEASE / "log.csv", funnel)
    weighting = {"propensity_model": None, "max_weight": 50}
    search = {"effort": 0.3, "time_limit": 600, "random_state": 1, "confidence": None}
    selector = FairSelector(funnel, method="stable", **weighting, **search).fit(log, None)
    policy, solution = selector.policy_, selector.solution_
    assert (solution.status, solution.bound, len(solution.rates)) == ("feasible", None, 3)
    assert min(solution.precision, solution.unfairness, solution.seconds, solution.clipped) >= 0
    assert np.array_equal(selector.predict(log), policy.predict(log))
    rule = policy.stages[0]
    assert (rule.min_rate, rule.max_rate, type(rule.offset)) == (0, 0.6, float)
    assert "degree=Master" in rule.weights
    policy.save(tmp_path / "policy.json")
    assert Policy.load(tmp_path / "policy.json") == policy
    decided = policy.apply(log, rank=True, complete=True)
    assert list(decided) == [*log, "decision", "stage", "score", "reasons"]

    for table in (
        audit(log, funnel),
        audit(log, funnel, policy, 0.8, **weighting),
        cross_audit(log, selector, 2, 0.8),
    ):
        assert (list(table.index), list(table)) == (FIGURES, INTERVAL)
        assert table.attrs["clipped"] >= 0
    found = diagnose(log, funnel, policy, **weighting)
    assert set(found.stages) >= WEIGHTS | {"unsupported"}
    assert list(found.balance.loc[1]) == ["before", "after"]
    assert list(found.overlap.loc[1]) == ["propensity", "passed"]
    assert found.missing == {"years_of_experience": 11, "gender": 8, "first_review": 2}
    assert len(found.plot().axes) >= 6

    # No route brings as few as 2% of applicants, so no rule on it has that rate.
    stage = Stage(["source"], "screened", 0.02, 0.01)
    impossible = Funnel([stage], "gender", "first_review", good_outcome="meets")
    paper = FairSelector(impossible, method="paper", solver="native", weighting="none", effort=0.1)
    with paper.conic_model(log) as model:
        assert model.getTask().getnumvar() > 100
    with pytest.raises(NoPolicyError) as caught:
        paper.fit(log)
    assert (caught.value.proven, caught.value.tolerance) == (False, None)


def test_what_the_references_examples_import():
    from fairfunnel.diagnostics import Diagnostics
    from fairfunnel.errors import FunnelWarning, NoPolicyError, UndefinedFairnessError
    from fairfunnel.paper.datasets import Semisynthetic, load
    from fairfunnel.paper.hiring import FUNNEL_FILE, LOG_FILE
    from fairfunnel.paper.synthetic import Synthetic
    from fairfunnel.policy import Rule
    from fairfunnel.solution import Solution

    funnel, log = Synthetic().funnel(tolerance=0.05), Synthetic().sample(400, seed=0).log
    assert isinstance(fairfunnel.diagnose(log, funnel), Diagnostics)
    assert isinstance(fairfunnel.FairSelector(funnel).fit(log).solution_, Solution)
    assert fairfunnel.read_log(LOG_FILE, fairfunnel.Funnel.load(FUNNEL_FILE)).shape == (3000, 12)
    assert fairfunnel.Policy([Rule({"x1": 1.0}, offset=-1.0)]).predict(log).sum() == sum(log.x1 > 1)
    assert len(Semisynthetic("German", 1).sample(200, 0).new) == len(load("German")) - 200
    assert NoPolicyError is fairfunnel.NoPolicyError
    assert issubclass(FunnelWarning, UserWarning) and issubclass(UndefinedFairnessError, ValueError)


FIT = "fit log.csv --spec funnel.toml --out new.json"
FIT_KEYS = "status precision bound unfairness rates seconds clipped policy"
AUDIT = "audit log.csv --spec funnel.toml"
AUDIT_KEYS = " ".join([*FIGURES, "stages", "missing"])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (f"{FIT} --method stable --confidence 0.01 --propensity-model logistic", FIT_KEYS),
        (
            f"{FIT} --method paper --solver native --weighting paper --effort 0.2 --time-limit 600 "
            "--random-state 1 --max-weight 20 --propensity-model logistic",
            FIT_KEYS,
        ),
        (f"{AUDIT} --policy policy.json --confidence 0.8 --max-weight 20", AUDIT_KEYS),
        (f"{AUDIT} --folds 2", AUDIT_KEYS),
        (f"{AUDIT} --propensity-model boosting", AUDIT_KEYS),
        (
            "apply policy.json log.csv --out new.csv --rank --complete --decimal . "
            "--encoding utf-8 --sheet Log",
            "applicants rejected waiting selected stages",
        ),
    ],
)
def test_each_subcommand_with_its_flags_and_json_keys(command, keys, folder, capsys):
    assert main([*command.split(), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert set(found) >= {*keys.split(), "warnings"}
    if command.startswith("audit"):
        assert all(set(found[figure]) >= set(INTERVAL) for figure in FIGURES)
        assert set(found["stages"]["3"]) >= WEIGHTS
    if command.startswith("apply"):
        assert set(found["stages"]["3"]) >= {"rejected", "waiting", "selected"}


def test_exit_statuses(folder):
    assert main(["fit", "nowhere.csv", "--spec", "funnel.toml", "--out", "new.json"]) == 1
    with pytest.raises(SystemExit, match="2"):
        main(["fit"])
    assert main(f"{FIT} --confidence 0.999 --effort 0.2".split()) == 3


@pytest.mark.parametrize(
    ("name", "released"), json.loads((RELEASE / "parameters.json").read_text()).items()
)
def test_a_notebook_keeps_and_uses_its_parameters(name, released):
    cells = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4).cells
    (parameters,) = (cell for cell in cells if "parameters" in cell.metadata.get("tags", []))
    assert {line.targets[0].id for line in ast.parse(parameters.source).body} >= set(released)
    code = ast.parse("\n".join(cell.source for cell in cells if cell.cell_type == "code"))
    names = [node for node in ast.walk(code) if isinstance(node, ast.Name)]
    assert {node.id for node in names if isinstance(node.ctx, ast.Load)} >= set(released)
