"""No finished trial is lost, and a resumed run is the run that it would have been."""

from functools import partial

import pandas as pd
import pytest

from funnelbench import METHODS, Semisynthetic, Synthetic, compare

run = partial(compare, test_size=1000, workers=1)
LOGISTIC = {"logistic": METHODS["logistic"]}


def counting(calls, stop_at=None, fault=KeyboardInterrupt):
    def method(log, problem, seed):
        calls.append(len(log))
        if len(calls) == stop_at:
            raise fault
        return METHODS["logistic"](log, problem, seed)

    return {"logistic": method}


def assert_same(one, other):
    pd.testing.assert_frame_equal(
        one.drop(columns="seconds"), other.drop(columns="seconds"), check_exact=True
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out" / "fits.csv"


@pytest.mark.parametrize("fault", [KeyboardInterrupt, ZeroDivisionError])
def test_a_run_that_ends_early_keeps_its_trials_and_resumes(fault, path):
    calls = []
    with pytest.raises(fault) as caught:
        run(Synthetic(), counting(calls, 4, fault), [100, 150], 3, path=path)
    assert len(caught.value.fits) == len(pd.read_csv(path)) == 3
    resumed = run(Synthetic(), counting(calls), [100, 150], 3, path=path, resume=True)
    assert len(calls) == 4 + 3
    assert_same(resumed, run(Synthetic(), LOGISTIC, [100, 150], 3))


def test_a_line_that_was_cut_off_is_fitted_again(path):
    whole, calls = run(Synthetic(), LOGISTIC, [100], 3, path=path), []
    path.write_bytes(path.read_bytes()[:-60])
    assert_same(run(Synthetic(), counting(calls), [100], 3, path=path, resume=True), whole)
    assert len(calls) == 1


def test_a_complete_file_is_replaced_only_by_a_complete_run(path):
    run(Synthetic(), LOGISTIC, [100], 4, path=path)
    before, calls = path.read_bytes(), []
    with pytest.raises(KeyboardInterrupt):
        run(Synthetic(), counting(calls, 3), [100], 4, seed=1, path=path)
    assert path.read_bytes() == before
    run(Synthetic(), counting(calls), [100], 4, seed=1, path=path, resume=True)
    assert len(calls) == 3 + 2 and pd.read_csv(path).seed.tolist() == [1] * 4
    assert list(path.parent.iterdir()) == [path]


def test_resuming_adds_methods_and_keeps_the_rows_that_it_was_not_asked_for(path):
    run(Synthetic(), LOGISTIC, [100, 150], 2, path=path)
    methods = counting(calls := []) | {"one mark": METHODS["one mark"]}
    fits = run(Synthetic(), methods, [100], 2, path=path, resume=True)
    assert not calls and len(fits) == 4 and len(pd.read_csv(path)) == 6


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"min_rate": 0.25},
        {"max_rates": [0.8, 0.35]},
        {"fairness": "demographic_parity"},
        {"test_size": 500},
    ],
)
def test_rows_of_other_settings_are_never_resumed(change, path):
    run(Synthetic(), LOGISTIC, [100], 1, path=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another {next(iter(change))}"):
        run(Synthetic(), LOGISTIC, [100], 2, path=path, resume=True, **change)
    assert path.read_bytes() == before


def test_rows_of_another_funnel_with_the_same_name_are_never_resumed(path):
    run(Semisynthetic("COMPAS", 1), LOGISTIC, [200], 1, path=path)
    with pytest.raises(ValueError, match="another log"):
        run(Semisynthetic("COMPAS", 1, seed=1), LOGISTIC, [200], 1, path=path, resume=True)


def test_another_file_is_not_resumed(tmp_path):
    (path := tmp_path / "notes.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match=r"notes\.csv"):
        run(Synthetic(), LOGISTIC, [100], 1, path=path, resume=True)


@pytest.mark.parametrize("name", ["=1+1", "'quoted", "NA", "007", 'a, "b"', "η", 3])
def test_a_name_stays_text_and_comes_back(name, path):
    methods, calls = {name: METHODS["logistic"]}, []
    first = run(Synthetic(), methods, [100], 1, path=path)
    assert not str(pd.read_csv(path).method[0]).startswith("=")
    again = run(Synthetic(), {name: counting(calls)["logistic"]}, [100], 1, path=path, resume=True)
    assert_same(again, first)
    assert not calls


def test_each_funnel_may_have_sizes_and_tolerances_of_its_own(path):
    funnels = [Synthetic(name="one"), Synthetic(name="three")]
    design = {"sizes": lambda f: [50 * len(f.name)], "tolerances": lambda f: [1 / len(f.name)]}
    fits = run(funnels, LOGISTIC, trials=1, path=path, **design)
    assert fits[["n", "tolerance"]].to_numpy().tolist() == [[150, 1 / 3], [250, 1 / 5]]
    calls = []
    assert_same(run(funnels, counting(calls), trials=1, path=path, resume=True, **design), fits)
    assert not calls
