"""A little of each stored experiment and timing, computed again by today's code.

If one fails after a deliberate change, `make bench PARTS=...` renews it. Times and memory do not
repeat, so the comparison with the last release has no test.
"""

import json
from functools import partial

import nbformat
import pandas as pd
import pytest
from support import ROOT

from benchmarks import ablations, fusion, nesting, race, run, scale, simulations, smoothed
from fairfunnel.paper.simulations.comparison import TOOLKIT_METHODS
from fairfunnel.paper.simulations.optimism import optimism
from funnelbench import METHODS, BiasedScreening, Synthetic, compare, native, published
from funnelbench.book import table2
from funnelbench.book.cases import MANY_MARKS, TWO_MARKS, real_funnels
from funnelbench.book.results import stored_trials, timings
from funnelbench.book.studies import natively
from funnelbench.native import sweep
from funnelbench.one_hot import OneHot
from funnelbench.protocol import figure_names
from funnelbench.published import DATASETS
from funnelbench.trials import Trial
from ipwmfs import solve_smoothed
from ipwmfs.conic import conic_model, proof_counts

pytestmark = pytest.mark.filterwarnings("ignore::ipwmfs.checks.DataWarning")

FIGURES = [*figure_names(2), "no_policy", "proven", "stopped", "precision_on_log"]
KNOWN = METHODS | TOOLKIT_METHODS
KNOWN |= {
    "without margin": partial(METHODS["smoothed"], confidence=0.5),
    "no confidence": TOOLKIT_METHODS["Stable"],
    "confidence 0.9": partial(TOOLKIT_METHODS["Stable"], confidence=0.9),
}
TEST_SIZES = {"plain-formulation": 10_000, "smoothed": smoothed.NEW}  # which joined several calls
NOISES = 0.25, 0.5, 1, 1.5
NOISY = [Synthetic(name=f"Synthetic({noise:g})", noise=noise) for noise in NOISES]
NOISY += map(BiasedScreening, NOISES)
BY_SCIP = {"solver": "scip"}
# For each file that `compare` made: which of its logs to fit again, and the methods' keywords.
COMPARED = {
    "ipw_vs_no_ipw-scip": ("n <= 400", BY_SCIP),
    "pareto_frontier-scip": ("tolerance == 0.03", BY_SCIP),
    "plain-formulation": ("n == 100", BY_SCIP | {"strengthen": False}),
    "repairs-growing-logs": ("n == 800", {}),
    "repairs-nesting-map": ("tolerance == 0.03", {}),
    "real_data-calibrated": ("funnel in ['Adult 1', 'COMPAS 1']", {}),
    "repairs-real-data": ("funnel in ['Adult 1', 'COMPAS 1']", {}),
    "baselines-synthetic": ("tolerance == 0.05", {}),
    "baselines-real-data": ("n == 200 and tolerance == 0.05 and funnel.str.endswith(' 1')", {}),
    "smoothed": ("n == 200 and (funnel == 'Adult 1' or funnel.str.contains('tied'))", {}),
    "beyond_the_paper-synthetic": ("n == 100", {}),
    "beyond_the_paper-small": ("funnel == 'COMPAS 1'", {}),
    "beyond_the_paper-large": ("funnel == 'Adult 1'", {}),
    "beyond_the_paper-confidence": ("n > 0", {}),
}


def methods_of_the_baselines_chapter():
    cells = nbformat.read(ROOT / "notebooks" / "baselines.ipynb", as_version=4).cells
    _, set_up, reduction, experiment, *_ = (
        each.source for each in cells if each.cell_type == "code"
    )
    names = {}
    for source in (
        set_up.partition("\nchapter(")[0],
        reduction,
        experiment.partition("\nreal = ")[0],
    ):
        exec(source, names)
    return names["methods"]


def rows_of(part, query):
    rows = timings(part)[0].query(query)
    assert len(rows)
    return rows


def assert_same(again, kept, columns):
    again, kept = (pd.DataFrame(rows)[columns].reset_index(drop=True) for rows in (again, kept))
    assert len(kept)
    pd.testing.assert_frame_equal(again, kept, check_dtype=False, rtol=0, atol=1e-5)


def test_everything_that_is_stored_is_recomputed_here():
    tested = {name.removeprefix("test_") for name in globals() if name.startswith("test_")}
    tested |= {name.replace("_", "-") for name in tested}
    files = {path.stem for path in (ROOT / "benchmarks" / "trials").iterdir()}
    parts = set(json.loads((ROOT / "benchmarks" / "results.json").read_text()))
    assert files - tested == set(COMPARED)
    assert parts - tested - set(run.TRIALS) == {"format", "release"}


@pytest.mark.parametrize("name", COMPARED)
def test_the_first_trial_of_a_comparison(name, monkeypatch):
    query, keywords = COMPARED[name]
    if keywords:  # so that only SCIP can answer
        monkeypatch.delattr(native, "solve")
        monkeypatch.delattr(sweep, "applies")
    first = stored_trials(name).query(f"trial == 0 and {query}")
    assert len(first)
    known = methods_of_the_baselines_chapter() if name.startswith("baselines") else KNOWN
    for (funnel, n, eta, seed), kept in first.groupby(["funnel", "n", "tolerance", "seed"]):
        funnels = [*TWO_MARKS.values(), *MANY_MARKS.values(), *NOISY]
        real = real_funnels(DATASETS, 1, seed)
        funnels += (
            map(table2.calibrated, real)
            if name.endswith("calibrated")
            else [*real, OneHot(real[0])]
        )
        again = compare(
            next(each for each in funnels if each.name == funnel),
            {method: partial(known[method], **keywords) for method in kept.method},
            [n],
            1,
            tolerances=[eta],
            test_size=kept.test_size.iloc[0] if "test_size" in kept else TEST_SIZES[name],
            seed=seed,
            workers=1,
        )
        assert_same(again, kept, FIGURES)


@pytest.mark.parametrize(("chapter", "fits"), [("ipw_vs_no_ipw", 60), ("pareto_frontier", 120)])
def test_no_stored_fit_beats_the_native_optimum_and_no_proven_one_is_below_it(chapter, fits):
    kept = stored_trials(f"{chapter}-scip")
    shortfall = natively(kept).precision_on_log - kept.precision_on_log
    assert shortfall.count() == fits
    assert shortfall.min() > -1e-9 and shortfall[kept.proven].max() < 1e-6


def test_solvers():
    kept = rows_of("solvers", "solver == 'native'")
    for row in kept.query(
        "kind != 'best_known' or instance == 'compas-200-stagewise'"
    ).itertuples():
        again = race.native_row(race.builder(row.instance))
        assert (again["status"], again["stopped"]) == (row.status, row.stopped)
        assert row.kind == "infeasible" or again["precision"] == pytest.approx(row.precision)


def test_the_peers_that_finished_have_a_proof_by_todays_rule():
    for row in rows_of("solvers", "solver in ['HiGHS', 'SCIP'] and not stopped").itertuples():
        program = race.builder(row.instance)()
        assert (row.status in ("optimal", "infeasible")) == proof_counts(program, None)


def test_formulations():
    (trial,) = fusion.hard_logs(200, 1)
    again = fusion.both_formulations(trial, ("strengthened",))
    kept = timings("formulations")[0][:1]
    assert_same([again], kept, ["trial", "optimum", "strengthened", "strengthened_stopped"])


def test_building():
    program = fusion.program_to_build(3000, 2)
    for row in rows_of("building", "n == 3000").itertuples():
        with conic_model(program, row.strengthen) as model:
            assert model.getTask().getnumcon() == row.constraints


def test_stopped_scip():
    kept = stored_trials("stopped-scip")
    quickest = kept.loc[kept.seconds[(kept.method == "SCIP, stopped") & ~kept.no_policy].idxmin()]
    funnels = [each for each in fusion.TABLE2 if each.name == quickest.funnel]
    again = fusion.stopped_on_real_data(funnels, [quickest.trial])
    assert_same(
        again, kept.query("funnel == @quickest.funnel and trial == @quickest.trial"), FIGURES
    )
    on_log = kept.pivot(index=["funnel", "trial"], columns="method", values="precision_on_log")
    assert not (on_log["SCIP, stopped"] < on_log["the start"] - 1e-9).any()


def test_existing_policies():
    kept = stored_trials("existing-policies")
    assert_same(table2.existing_policies(DATASETS, 1, 0), kept[kept.number == 1], list(kept))
    ours = kept[kept.interpretation == table2.CALIBRATED].groupby("dataset")[["precision", "gap"]]
    theirs = published.table2().logged.groupby(["dataset", "metric"]).mean().unstack()
    assert (ours.mean() - theirs).abs().max(axis=None) < 0.025


def test_nesting_cost():
    kept = rows_of("nesting_cost", "funnel == 'Opposite biases' and tolerance < 1")
    logs = [nesting.solve_both("Opposite biases", 0.03, number) for number in range(nesting.LOGS)]
    assert_same([pd.DataFrame(logs).mean()], kept, ["nested", "revised"])


def test_smoothed_speed():
    funnel, n, _ = smoothed.TIMED["Adult"]
    rules = solve_smoothed(smoothed.program_of(Trial(funnel, n, 0, smoothed.SEED)))
    assert_same([vars(rules)], rows_of("smoothed_speed", "funnel == 'Adult'"), ["precision"])


def test_revised_proofs():
    kept = rows_of("revised_proofs", "n > 0")
    assert_same({"optimum": map(smoothed.optimum, smoothed.hard_logs())}, kept, ["optimum"])
    assert (kept.precision <= kept.optimum).all()
    assert (kept.precision == kept.optimum)[kept.proven].all()


def test_scale():
    again = [scale.solver(*size) for size in scale.SIZES if size[-1] == 2]
    assert_same(again, rows_of("scale", "features == 2"), ["proven", "precision", "gap"])


def test_audits():
    design = simulations.AUDITED_LOGS, simulations.AUDIT_SEED
    kept = stored_trials("audits").query("funnel == 'admissions' and trial == 0")
    assert_same(simulations.audits("admissions", *design, first=1), kept, list(kept))


def refit(funnel, method, tolerance=None):
    design = simulations.FITTED_LOGS, simulations.FIT_SEED
    return simulations.fits(funnel, method, *design, tolerance, first=3)


def test_fits():
    kept = stored_trials("fits").query("funnel == 'admissions' and method == 'scorecard'")
    assert_same(refit("admissions", "scorecard"), kept[:3], list(kept))


def test_directions():
    method = "scorecard with directions"
    kept = stored_trials("directions").query(f"method == '{method}' and tolerance == 1")
    assert_same(refit("hiring", method, 1.0), kept[:3], list(kept))


def test_optimism():
    kept = stored_trials("optimism").query("trial == 0")
    assert_same(optimism(kept.n[0], 1, kept.seed[0]), kept, list(kept))


def test_ablations():
    mechanism = "Regularisation by the data"
    chosen = [each.mechanism for each in ablations.ABLATIONS].index(mechanism)
    kept = stored_trials("ablations").query(f"mechanism == '{mechanism}'")
    assert_same(ablations.experiment([chosen], first=10), kept[:10], list(kept))
