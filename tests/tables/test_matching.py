"""Respelling a name or a value, in the table or under any key, changes no result."""

from functools import cache
from random import Random

import numpy as np
import pandas as pd
import pytest

from fairfunnel import FairSelector, Funnel, Stage, impact

YES, NO = ["yes", "Y", "TRUE", "t", "1", "1.0"], ["no", "N", "False", "F", "0"]
CASES = [str, str.upper, str.title, " {} ".format]


def results(name, value):
    """`name` spells each mention of a column, and `value` each mention of a value."""
    rng, n = np.random.default_rng(0), 300
    merit = rng.normal(size=n).round(2)
    step = np.array(["closed", "on hold", "interview", "offer"])[rng.integers(4, size=n)]
    cells = {
        "sex code": rng.choice(["m code", "f code"], n),
        "age now": rng.integers(20, 60, n),
        "last step": step,
        "is eligible": rng.choice(["yes"] * 9 + ["no"], n),
        "has licence": rng.choice(["yes", "no"], n),
        "top grade": rng.choice(["very low", "very high"], n),
        "test score": merit,
        "first review": np.where(step == "offer", np.where(merit > 0, "good one", "bad one"), ""),
    }

    def respelt(column):
        if column.dtype.kind != "U":
            return column
        # Some cells keep their word, since a feature of only 1 and 0 is a number.
        ways = {word: [word, value(word), value(word)] for word in np.unique(column).tolist()}
        return [ways[word][row % 3] for row, word in enumerate(column)]

    def table():
        return pd.DataFrame({name(key): respelt(column) for key, column in cells.items()})

    features = [name("test score"), name("has licence"), name("top grade")]
    stages = [
        Stage(features, name("last step"), 0.7, pass_value=[value("interview"), value("offer")]),
        Stage([], name("last step"), 0.4, 0.2, pass_value=value("offer")),
    ]
    funnel = Funnel(
        stages,
        [name("sex code"), name("age now")],
        name("first review"),
        good_outcome=value("good one"),
        categorical=[name("top grade")],
        bands={name("age now"): [40]},
        undecided={name("last step"): [value("on hold")]},
        rejected={name("last step"): [value("closed")]},
        exclude={name("is eligible"): [value("no")]},
        recode={name("sex code"): {value("m code"): "men", value("f code"): "women"}},
        better={
            name("test score"): "higher",
            name("has licence"): [value("no"), value("yes")],
            name("top grade"): [value("very low"), value("very high")],
        },
    )
    policy = FairSelector(funnel).fit(table()).policy_
    counts = impact(table(), funnel)[["group", "stage", "reached", "passed"]]
    estimates = impact(table(), funnel, policy, by=name("age now")).rate
    return counts, estimates.to_frame(), policy.apply(table())[["decision", "score"]]


@cache
def plain_results():
    return results(str, str)


@pytest.mark.parametrize("seed", range(12))
def test_respelling_changes_no_result(seed):
    random = Random(seed)

    def name(text):
        return random.choice(CASES)(text.replace(" ", random.choice([" ", "_", "  "])))

    def value(text):
        return random.choice(CASES)(random.choice({"yes": YES, "no": NO}.get(text, [text])))

    for ours, plain in zip(results(name, value), plain_results(), strict=True):
        pd.testing.assert_frame_equal(ours, plain)


@pytest.mark.parametrize("labels", [[*"FMNT"], [*"FN"], [*"NYF"], [*"ABCDF"], ["0", "1", "2", "N"]])
def test_letters_that_only_look_like_yes_and_no_stay_apart(labels):
    log = pd.DataFrame({"g": labels * 40, "ok": 1})
    assert set(impact(log, Funnel([Stage(passed="ok")], "g")).group) == set(labels)


def test_a_table_may_tell_two_names_apart_by_their_case():
    log = pd.DataFrame({"g": [*"AB"] * 40, "G": [*"CCDD"] * 20, "ok": 1})
    found = impact(log, Funnel([Stage(passed="ok")], ["g", "G"]))
    assert set(found[found.attribute == "G"].group) == {"C", "D"}


def test_one_column_in_two_spellings_under_one_key_is_refused():
    log = pd.DataFrame({"g": [*"AB"] * 40, "ok": 1})
    with pytest.raises(ValueError, match="lists a column twice"):
        impact(log, Funnel([Stage(passed="ok")], "g", recode={"g": {"A": "x"}, "G": {"B": "y"}}))
