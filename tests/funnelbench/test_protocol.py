import numpy as np
import pandas as pd
import pytest

from funnelbench import assess

NEW = pd.DataFrame({"y": [1] * 30 + [0] * 70, "a": [0, 1] * 50})


def the_first(*counts):
    return np.arange(100) < np.array(counts)[:, None]


@pytest.mark.parametrize(
    ("first", "second", "violations"),
    [
        (70, 30, (0, 0, 0)),
        (71, 30, (1, 0, 1)),
        (30, 5, (0, 1, 1)),
        (70, 36, (0, 1, 1)),
        (90, 5, (1, 0, 1)),
    ],
)
def test_violations_are_recorded_before_the_adjustment(first, second, violations):
    found = assess(the_first(first, second), NEW, 0)
    assert (found["violation_1"], found["violation_2"], found["violation_any"]) == violations


@pytest.mark.parametrize(
    ("first", "second", "excess"),
    [
        (50, 25, (0, 1 / 15 - 0.05)),
        (90, 50, (0.2, 0)),  # the first cap, by most
        (0, 90, (0.2, 0)),  # nobody is selected
    ],
)
def test_the_size_of_a_violation(first, second, excess):
    found = assess(the_first(first, second), NEW, 0, tolerance=0.05)
    assert (found["rate_excess"], found["gap_excess"]) == pytest.approx(excess)


def test_the_adjustment_adds_first_from_those_who_reached_the_last_stage():
    assert assess(the_first(30, 5), NEW, 0)["precision"] == 1
    assert 0.5 <= assess(the_first(10, 5), NEW, 0)["precision"] < 1
    assert assess(the_first(30, 5), NEW, 0, pool="all applicants")["precision"] < 0.8


@pytest.mark.parametrize("kind", [int, float, np.uint8, object])
def test_0_and_1_are_decisions_and_not_indices(kind):
    passes = the_first(80, 10)
    assert assess(passes.astype(kind), NEW, 0) == assess(passes, NEW, 0)
    assert assess(list(map(pd.Series, passes.astype(kind))), NEW, 0) == assess(passes, NEW, 0)


def test_either_notion_with_two_groups_or_three():
    two = assess(the_first(25), NEW, 0)
    assert (two["gap"], two["signed_gap"]) == pytest.approx((1 / 15, -1 / 15))
    three = NEW.assign(a=["X"] * 10 + ["F", "M"] * 45)
    assert assess(the_first(60, 50, 25), three, 0)["gap"] == pytest.approx(1 - 7 / 10)
    parity = assess(the_first(25), three, 0, fairness="demographic_parity", tolerance=0.5)
    assert parity["gap"] == pytest.approx(1 - 7 / 45) and not parity["all_limits_hold"]


@pytest.mark.parametrize(
    ("decisions", "new", "words"),
    [
        (the_first(70, 30) * 2, NEW, "one is 2"),
        (np.where(the_first(70, 30), 1, np.nan), NEW, "one is nan"),
        ([["yes"] * 100] * 2, NEW, "Booleans"),
        (the_first(70, 30).T, NEW, "shape"),
        (the_first(70, 30), NEW.assign(y=NEW.y.where(NEW.a == 1)), "outcome"),
        (the_first(70, 30), NEW.drop(columns="a"), "group"),
    ],
)
def test_what_cannot_be_tested_is_refused(decisions, new, words):
    with pytest.raises(ValueError, match=words):
        assess(decisions, new, 0)
