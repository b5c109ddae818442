"""Which trials are read from the stored Fusion study, and how that study resumes."""

import json

import pytest

from benchmarks.fusion import paper_tables
from funnelbench.book import fusion
from funnelbench.book.checkout import stored
from funnelbench.book.figures import tables

STORED, NATIVE = "Fusion and SCIP, stored", "the native solver"


def source(path=None, n=100, tolerances=(1.0,), trials=2, **changes):
    options = {"solver": "native", "seed": 0, "test_size": 10_000, "workers": 1} | changes
    fits = fusion.stored_or_solved(n, tolerances, trials, path, **options)
    assert len(fits) == 2 * len(tolerances) * trials
    return tables.source_of(fits)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, STORED),
        ({"tolerances": [1], "time_limit": 240}, STORED),
        ({"n": 150}, NATIVE),
        ({"solver": "scip"}, "Fusion and SCIP"),
        ({"seed": 1}, NATIVE),
        ({"trials": 6}, NATIVE),
        ({"test_size": 500}, NATIVE),
        ({"n": 800, "tolerances": [0.03, 0.2]}, NATIVE),
    ],
)
def test_a_size_is_read_only_if_all_its_trials_are_stored(changes, expected):
    assert source(**changes) == expected


def test_an_older_file_of_results_holds_none_of_them_and_has_older_names(tmp_path):
    older = {"fusion": [{"number": 3, "unfairness": 0.1}]}
    (path := tmp_path / "results.json").write_text(json.dumps(older))
    assert source(path) == NATIVE
    assert stored(path) == {"fusion": [{"trial": 3, "gap": 0.1}]}


def test_an_interrupted_study_resumes_where_it_stopped(tmp_path, monkeypatch):
    plan, solved, row_of = fusion.plan()[:3], [], fusion.row_of

    def interrupted_once(fit):
        solved.append(fit.trial)
        if len(solved) == 3:
            raise KeyboardInterrupt
        return row_of(fit)

    monkeypatch.setattr(fusion, "row_of", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        paper_tables(plan, tmp_path, workers=1)
    assert paper_tables(plan[::-1], tmp_path, workers=1).trial.tolist() == [2, 1, 0]
    assert paper_tables(plan, tmp_path, workers=1).trial.tolist() == [0, 1, 2]
    assert solved == [0, 1, 2, 2, 1, 0, 2]  # the other plan shared nothing with the first
    assert not list(tmp_path.iterdir())
