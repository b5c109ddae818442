import base64

import nbformat
import pytest
from support import ROOT

from fairfunnel import Policy
from fairfunnel.paper.hiring import FUNNEL_FILE, simulate_hiring
from scripts.notebooks import NOTEBOOKS, execute

FEW = {"trials": 2, "test_size": 2000, "seed": 1}
# For each notebook: smaller parameters, and words that show they were used.
SMALLER = {
    "selection_bias": ({"applicants": 3000, "trials": 2, "seed": 1}, "on 3,000 applicants"),
    "conic_program": ({"n": 50, "tolerance": 0.5, "seed": 1}, "optimal"),
    "ipw_vs_no_ipw": (
        FEW | {"sizes": [100, 150], "larger_sizes": [], "verdict_logs": 4, "population": 1000},
        "of the 8 fits",
    ),
    "pareto_frontier": (
        FEW | {"n": 200, "tolerances": [0.05, 0.2], "verdict_logs": 4},
        "logs of 200",
    ),
    "readings": (
        {"sizes": [100, 150], "pareto_size": 200, "tolerances": [0.05, 0.2], "verdict_logs": 4}
        | {
            "generator_runs": 2,
            "stopped_size": 40,
            "stopped_trials": 2,
            "test_size": 2000,
            "seed": 1,
        },
        "2 stopped fits on logs of 40",
    ),
    "real_data": (
        {
            "datasets": ["COMPAS"],
            "processes": 1,
            "trials": 2,
            "n": 120,
            "tolerance_from": "published",
        },
        "0 of 4",
    ),
    "ledger": ({"chapters": ["pareto_frontier"]}, "Of 4 claims"),
    "solvers": (
        {"results_file": str(ROOT / "benchmarks" / "results.json")},
        "Times faster than SCIP",
    ),
    "trusting_an_audit": ({"logs": 2, "seed": 1}, "Over 2 logs"),
    "beyond_the_paper": (
        FEW
        | {
            "sizes": [150],
            "frontier_size": 300,
            "tolerances": [0.1],
            "datasets": ["COMPAS"],
            "processes": 1,
        }
        | {
            "trials_per_process": 1,
            "large_size": 300,
            "confidence_trials": 2,
            "audit_size": 500,
            "audit_logs": 4,
        },
        "on 4 logs of 500",
    ),
    "your_own_funnel": (
        {"log_file": "mine.xlsx", "funnel_file": str(FUNNEL_FILE), "tolerances": [], "folds": 2},
        "first of 900",
    ),
}


def read(path):
    return nbformat.read(path, as_version=4)


def shown(path, kind="text/plain"):
    outputs = [output for cell in read(path).cells for output in cell.get("outputs", [])]
    return "\n".join(output.get("data", {}).get(kind, "") for output in outputs)


def test_every_notebook_is_run_and_checked():
    assert (
        {path.stem for path in (ROOT / "notebooks").glob("*.ipynb")}
        == set(NOTEBOOKS)
        == set(SMALLER)
    )
    for name in NOTEBOOKS:
        path = ROOT / "notebooks" / f"{name}.ipynb"
        assert "nbval" not in path.read_text(encoding="utf-8").lower()  # no cell is exempt
        assert all(cell.execution_count for cell in read(path).cells if cell.cell_type == "code")


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_with_other_parameters(name, tmp_path):
    parameters, words = SMALLER[name]
    if name == "your_own_funnel":
        simulate_hiring(900, 1).replace("Master", "<i>$M$</i>").to_excel(tmp_path / "mine.xlsx")
    ran = execute(name, tmp_path, **parameters)
    assert words in shown(ran)
    if name == "your_own_funnel":
        assert (
            "degree=<i>$M$</i>"
            in Policy.load(tmp_path / "output" / "policy.json").stages[0].weights
        )
        assert "<i>" not in shown(ran, "text/html")


def test_the_readmes_headline_figures_are_the_notebooks():
    figures = {
        output.metadata.scrapbook.name: next(iter(output.data.values())).strip("'")
        for name in NOTEBOOKS
        for cell in read(ROOT / "notebooks" / f"{name}.ipynb").cells
        for output in cell.get("outputs", [])
        if "scrapbook" in output.get("metadata", {})
    }
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    for sentence in (
        "| {logged_precision} | {logged_gap} |",
        "| {rival_precision} | {rival_gap} |",
        "| {stable_precision} | {stable_gap} |",
        "{claims} claims that we checked, {reproduced} reproduce,",
        "{other_reading} more do under another reading, and {in_direction} in direction.",
        "{inconclusive} are inconclusive, and {not_reproduced} do not reproduce",
    ):
        assert sentence.format(**figures) in readme


def pictures():
    return [
        (cell, output.data)
        for name in NOTEBOOKS
        for cell in read(ROOT / "notebooks" / f"{name}.ipynb").cells
        for output in cell.get("outputs", [])
        if "image/png" in output.get("data", {})
    ]


def test_every_picture_has_a_text_form_for_nbval():
    assert {data["text/plain"][:7] for _, data in pictures()} == {"Figure:"}


def test_the_pictures_of_the_prose_pages_are_the_notebooks():
    exported = {
        cell.metadata.export: base64.b64decode(data["image/png"])
        for cell, data in pictures()
        if "export" in cell.metadata
    }
    stored = (ROOT / "book" / "figures").glob("*.png")
    assert exported == {path.name: path.read_bytes() for path in stored}
