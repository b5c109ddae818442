"""Which stored trials a chapter starts from, and what it leaves on disk."""

import json

import pandas as pd
import pytest
from matplotlib import pyplot as plt
from support import ROOT

from funnelbench import METHODS, Synthetic, compare
from funnelbench.book import results
from funnelbench.storage import read_rows

STORED = ROOT / "benchmarks" / "trials" / "ipw_vs_no_ipw-scip.csv"


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "_run", type(results._run)(**vars(results._run)))

    def start(**changes):
        values = {"seed": 0, "test_size": 10_000, "output_folder": tmp_path / "new"} | changes
        results.start("ipw_vs_no_ipw", values, values)

    return start


def fitted(seed=0, stop_at=None, **options):
    """Run two trials at each of two sizes, and give the sizes of those that had to be fitted."""
    calls = []

    def method(log, problem, seed):
        calls.append(len(log))
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return METHODS["IPW"](log, problem, seed)

    path = results.trials_file("scip", **options)
    design = Synthetic(), {"IPW": method}, [100, 200], 2
    assert len(compare(*design, seed=seed, workers=1, path=path, resume=True)) == 4
    return calls


def test_stored_trials_are_resumed_from_a_copy(start):
    before = STORED.read_bytes()
    start()
    assert fitted() == [] and fitted(afresh=[100]) == [100, 100]
    start(seed=1)
    assert len(fitted(seed=1)) == 4
    assert STORED.read_bytes() == before


def test_only_an_interrupted_run_with_the_same_parameters_is_resumed(start, tmp_path):
    start(seed=1)
    fitted(seed=1)
    complete = (path := tmp_path / "new" / "ipw_vs_no_ipw-scip.csv").read_bytes()
    for time_limit, left in (None, 2), (5, 4):
        start(seed=2, time_limit=None)
        with pytest.raises(KeyboardInterrupt):
            fitted(seed=2, stop_at=3)
        assert path.read_bytes() == complete
        start(seed=2, time_limit=time_limit)
        assert len(fitted(seed=2)) == left
        complete = path.read_bytes()


@pytest.mark.parametrize(
    ("changes", "trials", "expected"),
    [
        ({}, (100, [1], 5), True),
        ({}, (150, [1], 5), False),
        ({}, (100, [1], 6), False),
        ({}, (100, [1, 0.2], 5), False),
        ({"seed": 1}, (100, [1], 5), False),
        ({"test_size": 500}, (100, [1], 5), False),
    ],
)
def test_a_size_is_stored_only_if_all_its_trials_are(start, changes, trials, expected):
    start(**changes)
    assert results.is_stored("scip", *trials) == expected


def test_a_file_of_an_earlier_release_is_set_aside_with_a_word(start, tmp_path, capsys):
    (path := tmp_path / "old.json").write_text(json.dumps({"scale": [{"unfairness": 0.1}]}))
    start(results_file=str(path))
    assert "old.json is of an earlier release" in capsys.readouterr().out
    assert "gap" in results.timings("scale")[0] and fitted() == []


def test_a_file_of_ones_own_brings_the_trials_that_lie_beside_it(start, tmp_path):
    own = {"format": results.FORMAT, "scale": {"rows": [{"gap": 9}]}}
    (path := tmp_path / "own.json").write_text(json.dumps(own))
    start(results_file=str(path))
    assert results.timings("scale")[0].gap.tolist() == [9] and len(fitted()) == 4
    assert len(results.timings("solvers")[0]) and len(results.stored_trials("fits"))


def test_trials_are_saved_whole_and_figures_with_truetype_fonts(start, tmp_path):
    start()
    fits = compare(Synthetic(), {"IPW": METHODS["IPW"]}, [100], 2, workers=1)
    results.save_trials("trials", fits)
    path = tmp_path / "new" / "ipw_vs_no_ipw-trials.csv"
    assert pd.read_csv(path).gap.tolist() == pytest.approx(fits.gap.tolist(), abs=1e-15)
    assert read_rows(path).policy[0] == fits.policy[0]
    figure, _ = plt.subplots()
    results.save_figure("figure", figure)
    plt.close(figure)
    pdf = (tmp_path / "new" / "ipw_vs_no_ipw-figure.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
