import numpy as np
import pandas as pd
import pytest
from mosek.fusion import Model, OptimizeError

from fairfunnel.logs import log as toolkit_log
from funnelbench.book.figures.tables import solved_by
from funnelbench.native import verification
from funnelbench.solving import FIRST_POLICY, solve
from funnelbench.synthetic import Synthetic
from funnelbench.trials import design, run_trials
from ipwmfs.solvers import LicenceError


@pytest.mark.parametrize("seed", range(4))
def test_scips_choice_among_ties_does_not_hang_on_the_last_bits(seed):
    log, _, new = Synthetic().sample(60, seed, new=2000)
    (trial,) = design(Synthetic(), [60], ["No-IPW"], [1.0], 1)
    nudged = log.assign(x1=np.nextafter(log.x1, np.inf), x2=log.x2 * (1 - 1e-15))
    first, second = (solve(trial.program(table), "scip") for table in (log, nudged))
    assert np.array_equal(first.predict(new), second.predict(new))


def test_an_early_stop_repeats_and_proves_nothing():
    plan = design(Synthetic(), [100], ["IPW"], [1.0], 6, solver="scip", scip_limits=FIRST_POLICY)
    first, second = run_trials(plan), run_trials(plan, workers=1)
    assert first.policy.tolist() == second.policy.tolist()
    assert (first.stopped & ~first.proven & ~first.no_policy).any() and not first.timed_out.any()


def test_a_misspelt_tie_break_is_refused():
    with pytest.raises(ValueError, match="Did you mean"):
        run_trials(
            design(Synthetic(), [100], ["IPW"], [1.0], 1, tie_breaks=["select most"]), workers=1
        )


def test_mosek_is_asked_when_it_is_named(monkeypatch):
    def refuse(model):
        raise OptimizeError("rescode.err_missing_license_file(1008)")

    monkeypatch.setattr(Model, "solve", refuse)
    with pytest.raises(LicenceError):
        run_trials(design(Synthetic(), [100], ["IPW"], [1.0], 1, solver="mosek"), workers=1)


def test_every_way_that_a_fit_can_end_is_counted():
    fits = pd.DataFrame(
        {"proven": [1, 1, 1, 0, 0], "no_policy": [0, 0, 1, 0, 1], "timed_out": [0, 0, 0, 0, 1]}
    )
    fits["stopped"] = [0, 0, 0, 1, 1]
    assert solved_by(fits.astype(bool).assign(solver="scip")) == (
        "Solved by Fusion and SCIP: 2 of 5 fits proven optimal; 1 with no feasible policy; "
        "1 with a policy but no proof; 1 with neither a policy nor a proof. "
        "A limit stopped it in 2 of them. In 1 that was the clock, so the result may not repeat."
    )


def test_a_trial_meets_the_fusion_model_but_never_the_toolkits_encoder(monkeypatch):
    monkeypatch.delattr(toolkit_log, "encode_features")
    plan = design(Synthetic(), [100], ["IPW"], [1.0], 1)
    assert run_trials(plan, workers=1).proven.all()
    monkeypatch.setattr(verification, "violation", lambda program, rules: 1e-6)
    with pytest.raises(AssertionError, match="Fusion model"):
        run_trials(plan, workers=1)
