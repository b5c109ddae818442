"""Which trials are read from the stored Fusion study, and how that study resumes."""

import json

import pytest

from benchmarks.fusion import paper_tables
from funnelbench.book import fusion
from funnelbench.book.figures import tables
from funnelbench.synthetic import Synthetic
from funnelbench.trials import design

STORED, NATIVE = "Fusion and SCIP, stored", "the native solver"


def sources(path=None, sizes=(100,), tolerances=(1.0,), trials=2, process=None, **options):
    plan = design(process or Synthetic(), sizes, ["IPW"], tolerances, trials, **options)
    fits = fusion.stored_or_solved(plan, path, workers=1)
    assert len(fits) == len(plan)
    return {n: tables.source_of(part) for n, part in fits.groupby("n")}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, {100: STORED}),
        ({"tolerances": [1], "time_limit": 240}, {100: STORED}),
        ({"sizes": [100, 150]}, {100: STORED, 150: NATIVE}),
        ({"solver": "scip"}, {100: "Fusion and SCIP"}),
        ({"seed": 1}, {100: NATIVE}),
        ({"trials": 6}, {100: NATIVE}),
        ({"new": 500}, {100: NATIVE}),
        ({"min_rate": 0.25}, {100: NATIVE}),
        ({"process": Synthetic(known=True)}, {100: NATIVE}),
        ({"sizes": [800], "tolerances": [0.03, 0.2]}, {800: NATIVE}),
    ],
)
def test_a_size_is_read_only_if_all_its_trials_are_stored(changes, expected):
    assert sources(**changes) == expected


def test_an_older_file_of_results_holds_none_of_them(tmp_path):
    (path := tmp_path / "results.json").write_text(json.dumps({"fusion": []}))
    assert sources(path) == {100: NATIVE}


def test_an_interrupted_study_resumes_where_it_stopped(tmp_path, monkeypatch):
    plan, solved, timed_row = fusion.plan()[:3], [], fusion.timed_row

    def interrupted_once(trial):
        solved.append(trial.number)
        if len(solved) == 3:
            raise KeyboardInterrupt
        return timed_row(trial)

    monkeypatch.setattr(fusion, "timed_row", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        paper_tables(plan, tmp_path, workers=1)
    assert paper_tables(plan[::-1], tmp_path, workers=1).number.tolist() == [2, 1, 0]
    assert paper_tables(plan, tmp_path, workers=1).number.tolist() == [0, 1, 2]
    assert solved == [0, 1, 2, 2, 1, 0, 2]  # the other plan shared nothing with the first
    assert not list(tmp_path.iterdir())
