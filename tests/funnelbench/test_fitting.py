import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from mosek.fusion import Model, OptimizeError

import ipwmfs
from funnelbench import METHODS, compare
from funnelbench.book.figures.tables import solved_by
from funnelbench.funnels import problem_of
from funnelbench.native import verification
from funnelbench.solving import FIRST_POLICY, solve
from funnelbench.synthetic import Synthetic
from ipwmfs.solvers import LicenceError


def run(n, trials, tolerance=1.0, workers=1, **keywords):
    methods = {"IPW": partial(METHODS["IPW"], **keywords)}
    return compare(Synthetic(), methods, [n], trials, tolerances=[tolerance], workers=workers)


@pytest.mark.parametrize("seed", range(4))
def test_scips_choice_among_ties_does_not_hang_on_the_last_bits(seed):
    log, _, new = Synthetic().sample(60, seed, new=2000)
    problem = problem_of(Synthetic()) | {"weighting": "none"}
    nudged = log.assign(x1=np.nextafter(log.x1, np.inf), x2=log.x2 * (1 - 1e-15))
    first, second = (
        solve(ipwmfs.build_program(table, **problem), "scip") for table in (log, nudged)
    )
    assert np.array_equal(first.predict(new), second.predict(new))


def test_an_early_stop_repeats_and_proves_nothing():
    first, second = (
        run(100, 6, solver="scip", scip_limits=FIRST_POLICY, workers=k) for k in (2, 1)
    )
    assert first.policy.tolist() == second.policy.tolist()
    assert (first.stopped & ~first.proven & ~first.no_policy).any()


def test_a_misspelt_tie_break_is_refused():
    with pytest.raises(ValueError, match="Did you mean"):
        run(100, 1, ties="select most")


def test_mosek_is_asked_when_it_is_named(monkeypatch):
    def refuse(model):
        raise OptimizeError("rescode.err_missing_license_file(1008)")

    monkeypatch.setattr(Model, "solve", refuse)
    with pytest.raises(LicenceError):
        run(100, 1, solver="mosek")


def test_every_way_that_a_fit_can_end_is_counted():
    fits = pd.DataFrame(
        {"proven": [1, 1, 1, 0, 0], "no_policy": [0, 0, 1, 0, 1], "stopped": [0, 0, 0, 1, 1]}
    )
    fits = fits.astype(bool).assign(solver="scip", seconds=[9, 1, 1, 1, 9])
    assert solved_by(fits, time_limit=5) == (
        "Solved by Fusion and SCIP: 2 of 5 fits proven optimal; 1 with no feasible policy; "
        "1 with a policy but no proof; 1 with neither a policy nor a proof. "
        "A limit stopped it in 2 of them. In 1 that was the clock, so the result may not repeat."
    )


def test_a_native_policy_is_checked_in_the_fusion_model(monkeypatch):
    assert run(100, 1).proven.all()
    monkeypatch.setattr(verification, "violation", lambda program, rules: 1e-6)
    with pytest.raises(AssertionError, match="Fusion model"):
        run(100, 1)


def test_a_trial_without_a_policy_keeps_its_row():
    fits = run(25, 6, tolerance=1e-6)
    assert len(fits) == 6
    assert fits.no_policy.sum() == fits.precision.isna().sum() > 0


def test_a_solve_that_the_clock_stops_is_marked():
    fits = run(200, 1, solver="scip", time_limit=1e-3)
    assert "In 1 that was the clock" in solved_by(fits.assign(solver="scip"), 1e-3)


def test_only_the_native_solver_works_without_the_mosek_package(monkeypatch):
    program = ipwmfs.build_program(Synthetic().sample(60, 0).log, **problem_of(Synthetic()))
    monkeypatch.setitem(sys.modules, "mosek", None)
    assert solve(program).proven
    with pytest.raises(ImportError, match='solver="scip" needs the mosek package'):
        solve(program, "scip")
