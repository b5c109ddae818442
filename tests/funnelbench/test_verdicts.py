import math

import pytest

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


@pytest.mark.parametrize(
    ("precision", "error", "verdict"),
    [
        (0.993, 0.001, "reproduced"),
        (0.993, 0.004, "inconclusive"),
        (0.979, 0.001, "inconclusive"),  # a slow approach and a small bias look alike
        (0.003, 0.001, "not reproduced"),
        (0.2, 0.1, "inconclusive"),
    ],
)
def test_consistency(precision, error, verdict):
    assert verdicts.consistency("claim", Result(precision, error), 0.997, 0.31).verdict == verdict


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
