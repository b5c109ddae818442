import ast
import base64
import json
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import nbformat
import pandas as pd
import papermill
import pytest
from support import ROOT

from fairfunnel import Policy
from fairfunnel.paper.hiring import FUNNEL_FILE, simulate_hiring
from funnelbench.book import ledger, verdicts
from funnelbench.book.checkout import chapters
from funnelbench.book.claims import CLAIMS
from funnelbench.book.results import stored_trials
from scripts.notebooks import NOTEBOOKS, execute

FEW = {"trials": 1, "test_size": 2000, "seed": 1}
# For each notebook: smaller parameters, and words that show they were used.
SMALLER = {
    # More must be selected than are qualified, so its last check compares optima below 1.
    "from_scratch": (
        {"n": 70, "max_rate_1": 1, "min_rate_2": 0.5, "max_rate_2": 0.8, "time_limit": 300},
        "From scratch: 0.",
    ),
    "selection_bias": ({"applicants": 3000, "trials": 1, "seed": 1}, "of 3,000 applicants"),
    "conic_program": ({"n": 50, "tolerance": 0.5, "check_logs": 1, "seed": 1}, "99 variables"),
    "ipw_vs_no_ipw": (
        FEW
        | {"sizes": [60, 150], "fusion_sizes": [60], "larger_sizes": []}
        | {"verdict_logs": 1, "population": 1000},
        "Solved by Fusion and SCIP: 2 of 2 fits proven optimal",
    ),
    "pareto_frontier": (
        FEW | {"n": 50, "tolerances": [0.2], "verdict_logs": 1, "solver": "scip", "small_size": 60},
        "Solved by Fusion and SCIP",
    ),
    "readings": (
        {"sizes": [150], "pareto_size": 200, "tolerances": [0.05, 0.2], "verdict_logs": 1}
        | {
            "generator_runs": 1,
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
            "trials": 1,
            "n": 120,
            "splits": 2,
            "seed": 1,
            "tolerance_from": "published",
        },
        "of 2 fits proven optimal",
    ),
    "repairs": (
        {"sizes": [150], "largest_size": 400, "logs": 2, "caps": [0.3], "cap_size": 300}
        | {"cap_logs": 2, "tied_logs": 1, "population": 1000, "test_size": 2000, "seed": 1}
        | {"datasets": ["COMPAS"], "processes": 1, "real_trials": 2}
        | {"map_noises": [0.25, 1], "map_tolerances": [0.03, 1], "map_size": 200, "map_logs": 2},
        "2 logs of 300",
    ),
    "real_logs": ({"n": 500, "marks_per_stage": [1, 3], "trials": 2, "seed": 1}, "2 logs of 500"),
    "baselines": (
        FEW | {"small": 150, "large": 300, "splits": 1, "tolerances": [], "datasets": ["COMPAS"]},
        "COMPAS, N = 300",
    ),
    "ledger": ({"chapters": ["pareto_frontier"]}, "Of 2 numbers"),
    "solvers": (
        {"results_file": str(ROOT / "benchmarks" / "results.json")},
        "Times faster than SCIP",
    ),
    "your_own_method": ({"sizes": [150], "trials": 2, "seed": 1}, "150  IPW"),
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
        {"log_file": "mine.xlsx", "funnel_file": "mine.toml", "tolerances": [], "folds": 2},
        "first of 900",
    ),
}
TOOLKIT = {"trusting_an_audit", "beyond_the_paper", "your_own_funnel"}
WITHOUT_TRIALS = {"from_scratch", "ledger", "solvers", "your_own_funnel"}
REPLICATION = set(ledger.collect(ROOT / "notebooks").claims.chapter)


def read(path):
    return nbformat.read(path, as_version=4)


def shown(path, kind="text/plain"):
    outputs = [output for cell in read(path).cells for output in cell.get("outputs", [])]
    return "\n".join(each.get("data", {}).get(kind, each.get("text", "")) for each in outputs)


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
        assert "Warning" not in shown(path)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_with_other_parameters(name, tmp_path, monkeypatch):
    parameters, words = SMALLER[name]
    if name not in TOOLKIT:
        (blocked := tmp_path / "blocked").mkdir()
        (blocked / "fairfunnel.py").write_text("raise ImportError('The toolkit is blocked.')")
        monkeypatch.setenv("PYTHONPATH", str(blocked))
    if name not in WITHOUT_TRIALS:
        parameters = parameters | {"output_folder": "saved"}
    if name == "your_own_funnel":
        simulate_hiring(900, 1).replace("Master", "<i>$M$</i>").to_excel(tmp_path / "mine.xlsx")
        (tmp_path / "mine.toml").write_text(FUNNEL_FILE.read_text().replace("Master", "<i>$M$</i>"))
    ran = execute(name, tmp_path, **parameters)
    assert words in shown(ran)
    assert not re.search(r"\b(nan|NaN|inf)\b|Warning", shown(ran))
    if name not in WITHOUT_TRIALS:
        assert list((tmp_path / "saved").glob("*.csv"))
        figures = re.findall(r"^Figure \d", shown(ran), re.MULTILINE)
        drawn = 1 if name == "your_own_method" else len(figures)  # it has no captions
        assert len(list((tmp_path / "saved").glob("*.pdf"))) == drawn
    if name in REPLICATION:
        assert "gives no verdicts on the paper, because" in shown(ran)
        claims, withheld = ledger.collect(tmp_path)
        assert claims.empty and list(withheld) == [name]
    if name == "your_own_funnel":
        assert (
            "degree=<i>$M$</i>"
            in Policy.load(tmp_path / "output" / "policy.json").stages[0].weights
        )
        assert "<i>" not in shown(ran, "text/html")


def test_your_own_funnel_gives_findings_and_no_card_for_a_log_with_no_outcome(tmp_path):
    (tmp_path / "mine.csv").write_text("gpa,sex,in\n" + "3.8,F,yes\n3,F,no\n2.5,M,yes\n" * 40)
    (tmp_path / "mine.toml").write_text('group = "sex"\n[[stage]]\npassed = "in"\n')
    text = shown(execute("your_own_funnel", tmp_path, log_file="mine.csv", funnel_file="mine.toml"))
    assert "Verdict:" in text and "There is no card" in text
    assert "3.8" in text.partition("Verdict:")[0] and not (tmp_path / "output").exists()


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"n": 50}, "The model has no solution"),
        ({"n": 50, "min_rate_2": 0.35}, "The model has no solution"),  # not even the first
        ({"n": 500, "time_limit": 1}, "The solver was stopped"),
    ],
)
def test_the_teaching_chapter_finishes_on_a_small_or_a_large_log(parameters, words, tmp_path):
    printed = shown(execute("from_scratch", tmp_path, **parameters))
    assert words in printed and "Counted on everyone" in printed


def test_the_teaching_chapter_leaves_its_model_as_it_was_and_forbids_the_rules_own_sign(tmp_path):
    notebook = read(ROOT / "notebooks" / "from_scratch.ipynb")
    checks = [
        "again = best_rules()",
        "assert all(np.array_equal(np.append(*again[t]), np.append(*rules[t])) for t in stages)",
        "assert rules[2][0][1] < 0 <= restricted[2][0][1]",
    ]
    notebook.cells.append(nbformat.v4.new_code_cell("\n".join(checks)))
    nbformat.write(notebook, path := tmp_path / "again.ipynb")
    assert "The model has no" not in shown(execute(str(path.with_suffix("")), tmp_path, n=60))


@pytest.mark.parametrize("name", ["from_scratch", "pareto_frontier"])
def test_a_parameter_of_the_wrong_type_is_named_at_once(name, tmp_path):
    with pytest.raises(papermill.PapermillExecutionError, match="parameter test_size takes"):
        execute(name, tmp_path, test_size="many")


@pytest.mark.parametrize("name", ["from_scratch", "your_own_method"])
def test_a_chapter_that_readers_copy_uses_only_exported_names(name):
    cells = read(ROOT / "notebooks" / f"{name}.ipynb").cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    assert not re.search(r"(from|import) fairfunnel|from (ipwmfs|funnelbench)", code)
    used = re.findall(r"\b(ipwmfs|funnelbench)\.(\w+)", code)
    assert used and all(each in import_module(package).__all__ for package, each in used)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_the_prose_has_no_markup_that_jupyter_would_show_raw(name):
    cells = read(ROOT / "notebooks" / f"{name}.ipynb").cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert not re.search(r"\{[a-z:]+\}`|^\(.*\)=|^: |^\$\$ \(", prose, re.MULTILINE)
    for target in re.findall(r"\]\((?!http)([^)# ]+)", prose):
        assert (ROOT / "notebooks" / target).exists()
    if name in REPLICATION | {"ledger"}:
        assert "**Exercise" in prose


@pytest.mark.parametrize("name", sorted(REPLICATION | {"baselines", "ledger", "real_logs"}))
def test_a_chapters_opening_says_whose_run_it_is_and_its_figures_are_in_the_outputs(name):
    path = ROOT / "notebooks" / f"{name}.ipynb"
    opening = read(path).cells[0].source
    assert "In the default run" in opening
    # A figure's text form is left out, since a reader never sees it.
    seen = shown(path, "text/html")
    figures = re.findall(r"\d+\.\d+%?|\d+%", opening)
    assert [each for each in figures if not re.search(rf"\b{re.escape(each)}(?!\d)", seen)] == []


def test_jupyterlab_can_follow_the_links_in_outputs_and_meets_no_sphinx_directive():
    outputs = "".join(shown(path, "text/html") for path in (ROOT / "notebooks").glob("*.ipynb"))
    targets = re.findall(r'href="([^"#]+)', outputs)
    assert len(targets) > 20 and all((ROOT / "notebooks" / each).exists() for each in targets)
    for path in (ROOT / "book").glob("*.md"):
        in_view = re.sub(r"(?s)<!--.*?-->", "", path.read_text("utf-8"))
        assert set(re.findall(r"^(?:```|:::)\{(\S+)\}", in_view, re.M)) <= {
            "table",
            "figure",
            "admonition",
        }


def prose_of(path):
    if path.suffix == ".md":
        return path.read_text("utf-8")
    return "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "markdown")


def test_in_jupyterlab_a_link_leads_to_its_section_or_names_it():
    links = [
        (page.parent / file, words, fragment)
        for page in [*ROOT.glob("book/*.md"), *ROOT.glob("notebooks/*.ipynb")]
        for words, file, fragment in re.findall(
            r"\[([^]]+)\]\(([\w./]+)#([\w'?-]+)\)", prose_of(page)
        )
    ]
    assert len(links) > 50
    for target, words, fragment in links:
        headings = re.findall(r"^#+ (.+)$", prose_of(target), re.MULTILINE)
        if target.suffix == ".ipynb":
            assert fragment in [heading.replace(" ", "-") for heading in headings]
        else:  # where JupyterLab opens the top of the page
            assert fragment.rstrip("s") in re.sub(r"[^\w -]", "", words).lower().replace(" ", "-")
    assert not any("{cite" in page.read_text("utf-8") for page in ROOT.glob("book/*.md"))


def test_a_link_to_an_equation_shows_its_number():
    labels = re.findall(r"^\$\$ \((.+)\)$", (ROOT / "book/model.md").read_text("utf-8"), re.M)
    pages = [path.read_text("utf-8") for path in (ROOT / "book").glob("*.md")]
    for name in NOTEBOOKS:
        pages += [cell.source for cell in read(ROOT / "notebooks" / f"{name}.ipynb").cells]
    links = re.findall(r'\[\(1\.(\d+)\)\]\(\S+ "(.+?)"\)', "\n".join(pages))
    assert len(links) > 5
    assert [int(number) for number, _ in links] == [labels.index(label) + 1 for _, label in links]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_papermill_sees_every_parameter(name):
    path = ROOT / "notebooks" / f"{name}.ipynb"
    (cell,) = (cell for cell in read(path).cells if "parameters" in cell.metadata.get("tags", []))
    written = [line.targets[0].id for line in ast.parse(cell.source).body]
    assert list(papermill.inspect_notebook(path)) == written


def test_the_ledger_judges_every_claim_once():
    claims, withheld = ledger.collect(ROOT / "notebooks")
    assert sorted(claims.key) == sorted(CLAIMS) and withheld == {}
    assert set(claims.verdict) <= set(verdicts.VERDICTS)
    assert list(claims.section.unique()) == list(ledger.SECTIONS)
    assert claims.explanation[claims.verdict != verdicts.REPRODUCED].all()
    assert claims.measure.all()


def test_no_number_is_called_not_reproduced_if_some_interpretation_gives_it():
    claims, _ = ledger.collect(ROOT / "notebooks")
    fitted = claims[claims.explanation.str.match("If .*, the range is")]
    assert len(fitted) and (fitted.verdict == verdicts.INCONCLUSIVE).all()


def test_the_ledger_reads_a_folder_of_reruns_under_any_names(tmp_path):
    (reruns := tmp_path / "reruns").mkdir()
    shutil.copy(ROOT / "notebooks" / "pareto_frontier.ipynb", reruns / "mine.ipynb")
    execute("selection_bias", reruns, applicants=3000, trials=1)
    ran = execute("ledger", tmp_path, folder="reruns")
    assert "Of 1 qualitative claim:" in shown(ran) and "Of 2 numbers:" in shown(ran)
    assert "selection_bias.ipynb gives no verdicts, because applicants is 3000" in shown(ran)
    assert 'href="mine.ipynb#' in shown(ran, "text/html")

    shutil.copy(reruns / "mine.ipynb", reruns / "again.ipynb")
    with pytest.raises(ValueError, match=r"again\.ipynb and mine\.ipynb judge the same"):
        ledger.collect(reruns)
    with pytest.raises(ValueError, match="No notebook in"):
        ledger.collect(tmp_path / "nowhere")


def test_the_ledger_refuses_a_run_of_an_earlier_release(tmp_path):
    cells = [{"outputs": [{"metadata": {ledger.KEY: {"claims": [], "details": []}}}]}]
    (tmp_path / "older.ipynb").write_text(json.dumps({"cells": cells}))
    with pytest.raises(ValueError, match=r"older\.ipynb .* Run it again"):
        ledger.collect(tmp_path)


def test_the_headline_figures_are_the_notebooks():
    figures = {
        output.metadata.scrapbook.name: next(iter(output.data.values())).strip("'")
        for name in NOTEBOOKS
        for cell in read(ROOT / "notebooks" / f"{name}.ipynb").cells
        for output in cell.get("outputs", [])
        if "scrapbook" in output.get("metadata", {})
    }
    words = " ".join(re.sub(r"\]\(\S+\)", "", (ROOT / "README.md").read_text("utf-8")).split())
    for sentence in (
        "ours is {gain}",
        "more precise by {adult_lead}",
        "falls to {biased_printed}",
        "keeps {biased_without_nesting}",
    ):
        assert sentence.format(**figures) in words


def test_the_readme_counts_scips_proofs():
    fits = pd.concat(stored_trials(f"{name}-scip") for name in ("ipw_vs_no_ipw", "pareto_frontier"))
    words = " ".join((ROOT / "README.md").read_text("utf-8").split())
    assert f"all {len(fits)} fits" in words and f"proves it in {fits.proven.sum()}." in words


def test_the_readmes_example_and_each_call_of_its_table_run_as_pasted(tmp_path):
    readme, names = (ROOT / "README.md").read_text("utf-8"), {}
    exec(example := re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], names)
    calls = re.findall(r"^\| To .* \| `(.+)` \|$", readme, re.MULTILINE)
    assert len(calls) == 5
    for call in calls:
        if not call.startswith(("papermill", "fairfunnel")):
            new = names["new"]
            assert new.y[eval(call, names).predict(new) == 1].mean() > new.y[new.s2 == 1].mean()
            continue
        program, *arguments = call.split()
        arguments = [ROOT / each if (ROOT / each).is_file() else each for each in arguments]
        subprocess.run(
            [Path(sys.executable).with_name(program), *arguments], cwd=tmp_path, check=True
        )
    assert {path.suffix for path in tmp_path.iterdir()} == {".ipynb", ".html"}
    exec(
        example.replace("(400,", "(3000,")
        + "selected = ipwmfs.solve_smoothed(program).predict(new)",
        names,
    )
    assert names["new"].y[names["selected"] == 1].mean() > 0.9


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


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_captions_count_up_under_the_chapters_number(name):
    number = [path.name for path in chapters()].index(name) + 1
    words = ""
    for cell in read(ROOT / "notebooks" / f"{name}.ipynb").cells:
        words += f"\n{cell.source}" * (cell.cell_type == "markdown")
        for output in cell.get("outputs", []):
            words += "\n" + output.get("data", {}).get("text/plain", "")
    for kind in ("Table", "Figure"):
        labels = re.findall(rf"^\**{kind} (\d+\.\d+)\.", words, re.MULTILINE)
        assert labels == [f"{number}.{place + 1}" for place in range(len(labels))]


def test_the_pictures_of_the_prose_pages_are_the_notebooks():
    exported = {
        cell.metadata.export: base64.b64decode(data["image/png"])
        for cell, data in pictures()
        if "export" in cell.metadata
    }
    stored = (ROOT / "book" / "figures").glob("*.png")
    assert exported == {path.name: path.read_bytes() for path in stored}


@pytest.mark.parametrize(
    ("parameters", "words"),
    [({"trails": 3}, 'trails.*"trials"'), ({"output_folder": 2027_01_02}, "20270102.*-r")],
)
def test_a_misspelt_or_misread_parameter_is_refused(parameters, words, tmp_path):
    with pytest.raises(papermill.PapermillExecutionError, match=words):
        execute("selection_bias", tmp_path, **parameters)


def test_asking_for_the_native_solver_gives_no_stored_fit_of_scips(tmp_path):
    parameters = {"sizes": [400], "fusion_sizes": [], "larger_sizes": [], "verdict_logs": 1}
    printed = shown(execute("ipw_vs_no_ipw", tmp_path, solver="native", **parameters))
    assert "the native solver" in printed and "Fusion and SCIP" not in printed


@pytest.mark.parametrize("name", ["ipw_vs_no_ipw", "pareto_frontier", "real_data", "baselines"])
def test_the_experiment_is_in_view(name):
    cells = read(ROOT / "notebooks" / f"{name}.ipynb").cells
    code = [each for each in cells if each.cell_type == "code" and not each.metadata.get("tags")]
    assert "compare(" in code[0].source
