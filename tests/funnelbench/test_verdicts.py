import math

import numpy as np
import pandas as pd
import pytest

from funnelbench import METHODS, Synthetic, compare
from funnelbench.book import verdicts
from funnelbench.book.verdicts import Result, comparison, number


@pytest.mark.parametrize(
    ("published", "low", "high", "effect", "verdict"),
    [
        (0.5, 0.45, 0.6, False, "reproduced"),
        (0.5, 0.45, 0.6, True, "reproduced"),
        (0.5, 0.51, 0.6, False, "not reproduced"),
        (0.5, 0.5004, 0.6, False, "reproduced"),  # the paper rounds
        (0.116, 0.33, 0.43, True, "not reproduced"),  # the right direction is not the number
        (0.38, -0.31, 0.57, True, "inconclusive"),  # the range also holds no effect
        (0.38, -0.31, 0.2, True, "not reproduced"),
        (0.5, math.nan, math.nan, False, "inconclusive"),
    ],
)
def test_a_number(published, low, high, effect, verdict):
    ours = Result((low + high) / 2, 0.002, low, high)
    assert number("claim", published, ours, effect=effect).verdict == verdict


@pytest.mark.parametrize(
    ("published", "ours", "verdict"),
    [
        (0.5, 0.04, "reproduced"),
        (None, 0.02, "inconclusive"),
        (None, -0.02, "inconclusive"),
        (None, -0.04, "not reproduced"),
        (0.533, -0.146, "not reproduced"),
        (0.533, 0.02, "not reproduced"),  # flat, where the paper has a steep trend
        (0.05, 0.02, "inconclusive"),
        (0.5, math.nan, "inconclusive"),
    ],
)
def test_a_comparison(published, ours, verdict):
    assert comparison("claim", published, Result(ours, 0.01)).verdict == verdict


def test_a_number_that_only_another_interpretation_gives_is_inconclusive():
    ours, near, far = (Result(mean, 0.002, mean - 0.03, mean + 0.03) for mean in (0.96, 0.9, 0.8))
    found = [
        number("claim", published, ours, others=others).verdict
        for published, others in [(0.904, [far, near]), (0.904, [far]), (0.95, [far])]
    ]
    assert found == ["inconclusive", "not reproduced", "reproduced"]


def growing(precision, rate, gap):
    """Each figure is a pair: its mean on small logs and on large ones. The target is 0.9."""
    rng, columns = np.random.default_rng(0), {"n": np.repeat([100, 10_000], 100)}
    for name, means in {"rate_excess": rate, "gap_excess": gap}.items():
        columns[name] = rng.exponential(np.repeat(means, 100))
    return pd.DataFrame(columns).assign(
        unadjusted_precision=rng.normal(np.repeat(precision, 100), 0.01)
    )


@pytest.mark.parametrize(
    ("precision", "rate", "gap", "verdict"),
    [
        ((0.8, 0.897), (0.02, 0.001), (0.1, 0.01), "reproduced"),
        ((0.95, 0.903), (0.02, 0.001), (0, 0), "reproduced"),  # from above
        ((0.8, 0.88), (0.02, 0.001), (0, 0), "inconclusive"),  # slow, or a small bias
        ((0.92, 0.92), (0.02, 0.001), (0, 0), "inconclusive"),  # above the target is not on it
        ((0.8, 0.9), (0.001, 0.001), (0, 0), "inconclusive"),  # small, but not shrinking
        ((0.8, 0.9), (0.04, 0.01), (0, 0), "inconclusive"),  # shrinking, but not to sampling error
        ((0.2, 0.7), (0.02, 0.001), (0, 0), "inconclusive"),  # far off, but on its way
        ((0.9, 0.9), (0.11, 0.11), (0, 0), "not reproduced"),
        ((0.9, 0.9), (0.02, 0.001), (0.2, 0.2), "not reproduced"),
        ((0.99, 0.99), (0.02, 0.001), (0, 0), "not reproduced"),
        ((0.5, 0.1), (0.02, 0.001), (0, 0), "not reproduced"),
    ],
)
def test_consistency(precision, rate, gap, verdict):
    assert verdicts.consistency("claim", growing(precision, rate, gap), 0.9).verdict == verdict


@pytest.mark.parametrize("method", ["No-IPW", "logistic"])
def test_a_method_that_ignores_the_bias_or_the_limit_is_not_consistent(method):
    design = {"sizes": [300, 3000], "trials": 20, "tolerances": [0.03], "workers": 1}
    fits = compare(Synthetic(), {method: METHODS[method]}, **design)
    # Even if its target were exactly what it reaches.
    reached = fits.unadjusted_precision[fits.n == 3000].mean()
    assert verdicts.consistency("claim", fits, reached).verdict == "not reproduced"


@pytest.mark.parametrize("slope", [-0.002, 0.09, 0.16])  # as other seeds give
def test_a_slope_that_the_papers_experiment_could_not_measure_is_inconclusive(slope):
    ours = Result(slope, 0.05, slope - 0.8, slope + 0.8)
    assert verdicts.noisy_trend("claim", 0.465, ours).verdict == "inconclusive"
    assert verdicts.noisy_trend("claim", 1.2, ours).verdict == "not reproduced"


def test_our_own_claims_are_of_another_kind_than_the_papers():
    kinds = [verdicts.proof(key, [True]).kind for key in ("theorem_printed", "theorem_repaired")]
    assert kinds == [verdicts.QUALITATIVE, verdicts.OWN]


def test_one_log_refutes_a_proof_and_none_confirms_it():
    found = [verdicts.proof("claim", agrees).verdict for agrees in ([True], [True, False], [])]
    assert found == ["reproduced", "not reproduced", "inconclusive"]


def test_a_departure_is_another_design_or_too_few_trials():
    assert verdicts.departures({"sizes": ([2, 1], [1, 2])}, {"trials": (50, 5)}) == []
    assert verdicts.departures({"n": (100, 800)}, {"trials": (1, 5)}) == [
        "n is 100, where the paper has 800",
        "trials is 1, and a verdict needs at least 5",
    ]
