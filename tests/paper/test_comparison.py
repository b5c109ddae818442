import numpy as np
import pandas as pd
from support import run

from fairfunnel.paper.hiring import LOG_FILE, simulate_hiring
from fairfunnel.paper.simulations.comparison import TOOLKIT_METHODS
from funnelbench import Semisynthetic, Synthetic


def test_the_sample_log_is_what_its_generator_gives():
    assert LOG_FILE.read_text() == simulate_hiring().to_csv(index=False, lineterminator="\n")


def test_the_rivals_are_steered_to_the_rates():
    fits = run(Synthetic(), ["logistic", "Fairlearn"], 3000, 2, tolerances=[0.03], workers=1)
    assert fits.rate.between(0.18, 0.24).all()
    gaps = fits.groupby("method").gap.mean()
    assert gaps["Fairlearn"] < gaps["logistic"] / 2


def test_fairlearn_does_not_hang_on_the_last_bits_of_a_score():
    compas = Semisynthetic("COMPAS", 1)  # few distinct scores, so many ties
    log, _, new = compas.sample(300, 0)
    problem = {"features": compas.features, "passed": ["s1", "s2"], "group": "a", "outcome": "y"}
    problem |= {"max_rates": [0.7, 0.35], "min_rate": 0.2, "tolerance": 0.05}
    nudged = log.assign(priors=log.priors * (1 + 1e-14))
    first, second = (
        TOOLKIT_METHODS["Fairlearn"](table, problem, 0)(new) for table in (log, nudged)
    )
    assert np.array_equal(first, second)


def test_one_worker_or_two_and_a_smaller_experiment_give_the_same_trials():
    small, large = (
        run(Semisynthetic("COMPAS", 1), TOOLKIT_METHODS, 150, k, tolerances=[0.1], workers=k)
        for k in (1, 2)
    )
    same = small.columns.drop(["seconds", "policy"])
    pd.testing.assert_frame_equal(
        large[large.trial == 0].reset_index(drop=True)[same], small[same], check_exact=True
    )
