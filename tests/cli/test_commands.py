import csv
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

from fairfunnel import Policy
from fairfunnel.cli import main
from fairfunnel.paper.hiring import FUNNEL_FILE, simulate_hiring

FIT = "fit log.csv --spec funnel.toml --out new.json"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulate_hiring(1000, seed=5).to_csv("log.csv", index=False)
    shutil.copy(FUNNEL_FILE, "funnel.toml")
    shutil.copy(ROOT / "tests" / "data" / "policy-format-1.json", "policy.json")

    def run(command):
        status = main(command.split())
        return status, *capsys.readouterr()

    return run


def test_fit_audit_and_apply(run):
    status, text, warnings = run(FIT)
    assert status == 0
    assert str(Policy.load("new.json")) in text
    assert warnings.count("warning: Values are missing") == 1
    fitted = json.loads(run(f"{FIT} --json")[1])
    before = json.loads(run("audit log.csv --spec funnel.toml --json")[1])
    after = json.loads(run("audit log.csv --spec funnel.toml --policy new.json --json")[1])
    assert before["precision"]["high"] < after["precision"]["low"] < fitted["precision"]
    assert "cross-validated" in run("audit log.csv --spec funnel.toml --folds 2")[1]
    counts = json.loads(run("apply new.json log.csv --out out.csv --json")[1])
    assert counts["rejected"] + counts["waiting"] + counts["selected"] == 1000
    assert [line.rsplit(",", 4)[0] for line in Path("out.csv").read_text().splitlines()] == Path(
        "log.csv"
    ).read_text().splitlines()


def test_flags_reach_the_selector(run):
    flags = "--method paper --weighting none --effort 0.2 --time-limit 600 --random-state 3"
    fitted = json.loads(run(f"{FIT} {flags} --max-weight 3 --propensity-model boosting --json")[1])
    assert fitted["bound"] >= fitted["precision"]
    assert fitted["clipped"] > 0


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit nowhere.csv --spec funnel.toml --out new.json", "nowhere.csv"),
        ("fit log.csv --spec funnel.toml --out log.csv", "also an input"),
        ("fit log.csv --spec funnel.toml --out ./funnel.toml", "also an input"),
        ("fit log.csv --spec funnel.toml --out no/new.json", "does not exist"),
        ("fit log.csv --spec log.csv --out new.json", "Funnel file"),
        (f"{FIT} --solver scip", 'belongs to method="paper"'),
        (f"{FIT} --confidence 0.99 --effort 0.3", "too small"),
        ("audit log.csv --spec funnel.toml --policy log.csv", "damaged"),
        ("apply policy.json log.csv --out policy.json", "also an input"),
        ("apply policy.json log.csv --out out.csv", '"years" is missing'),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(command, message, run):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, text, error = run(command)
    *warnings, last = error.splitlines()
    assert (status > 0, text) == (True, "") and all(w.startswith("warning: ") for w in warnings)
    assert last.startswith("error: ") and message in last
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def test_no_cell_runs_as_a_formula_and_other_cells_stay_as_they_are(run):
    notes = ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", " =1", "007", "-5", "NA", "Zoë", "a;=1"]
    with Path("new.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(
            [["years", "degree", "=note"], *([5, "MSc", note] for note in notes)]
        )
    assert run("apply policy.json new.csv --out out.csv --rank")[0] == 0
    text = Path("out.csv").read_text(encoding="utf-8-sig")
    written = [row[2] for row in csv.reader(text.splitlines())]
    assert written == [f"'{cell}" for cell in ["=note", *notes[:5]]] + notes[5:]
    assert '"a;=1"' in text


def test_help_and_import_load_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "fairfunnel", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--confidence" in done.stdout
    assert not [
        name for name in ("numpy", "numba", "mosek", "pyscipopt", "sklearn") if name in done.stderr
    ]


@pytest.mark.parametrize(("solver", "status"), [("native", 0), ("scip", 1), ("mosek", 1)])
def test_without_the_mosek_package_only_the_conic_model_is_refused(solver, status, run):
    script = "import sys; sys.modules['mosek'] = None; import fairfunnel.cli as c; exit(c.main())"
    flags = f"{FIT} --method paper --effort 0.1 --solver {solver}".split()
    done = subprocess.run([sys.executable, "-c", script, *flags], capture_output=True, text=True)
    assert done.returncode == status
    assert bool(re.search("^error: .* needs the mosek package", done.stderr, re.M)) == bool(status)


def test_hidden_bias_and_the_tipping_point(run):
    command = "audit log.csv --spec funnel.toml --folds 2"
    plain, biased = (json.loads(run(f"{command} --hidden-bias {g} --json")[1]) for g in (1, 2))
    assert biased["precision"]["low"] < plain["precision"]["low"]
    assert plain["tipping_point"] > plain["strongest_feature"]["hidden_bias"] > 1
    assert f"hidden bias of {plain['tipping_point']:.1f} would wipe out" in run(command)[1]


def test_fit_sets_the_policy_beside_the_existing_one(run):
    _, text, warnings = run(FIT)
    assert re.search(r"Existing policy +New policy\n *Precision.*\(.* to .*\).*\(.* to .*\)", text)
    assert 'A good outcome is "meets"' in text and '"Man" is furthest ahead of "Woman"' in text
    assert "not clearly better" not in warnings


@pytest.mark.parametrize("seed", range(4))
def test_a_policy_fitted_to_coin_tosses_is_not_called_better(seed, run):
    log = simulate_hiring(1000, seed=5)
    coin = np.random.default_rng(seed).choice(["meets", "below"], 1000)
    log["first_review"] = log.first_review.where(log.first_review.isna(), coin)
    log.assign(gender=log.index % 2).to_csv("log.csv")
    assert "not clearly better" in run(FIT)[2]


def test_an_audit_of_counts_stands_when_nobody_has_passed_the_last_stage(run):
    Path("log.csv").write_text("g,a,b\n" + "F,1,0\nF,0,\nM,1,0\n" * 40)
    Path("funnel.toml").write_text('group = "g"\n[[stage]]\npassed = "a"\n[[stage]]\npassed = "b"')
    figures = json.loads(run("audit log.csv --spec funnel.toml --json")[1])
    assert figures["impact"][0]["ratio"] == 0.5 and figures["stages"]["2"]["effective_size"] == 0
