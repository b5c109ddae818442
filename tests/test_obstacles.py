import pytest

from fairfunnel import Funnel, Stage
from fairfunnel.obstacles import explain
from funnelbench._progress import Clock

STAGES = [Stage([f"x{t}"], f"s{t}", 0.9 - t / 10, 0.1) for t in range(5)]


@pytest.mark.parametrize(
    ("tolerance", "attempt", "words", "advice"),
    [
        (0.01, lambda f: 0.2 if f.tolerance >= 0.2 else None, "that works is 0.2.", 0.2),
        (0.01, lambda f: 1.0 if f.tolerance == 1 else None, "shuts a group out", None),
        (0.01, lambda f: None, "The rates are in the way, whatever the tolerance", None),
        (1, lambda f: 0 if f.stages[4].max_rate == 1 else None, "5 (0.5) is in the way.", None),
    ],
)
def test_a_refusal_takes_four_more_fits_at_most_and_names_what_was_set(
    tolerance, attempt, words, advice
):
    funnel, calls = Funnel(STAGES, "a", "y", tolerance=tolerance), []
    error = explain(funnel, lambda looser: calls.append(looser) or attempt(looser), False, Clock())
    assert len(calls) <= 4
    assert words in str(error) and error.tolerance == advice
    assert ("tolerance" in str(error)) == (tolerance < 1)
