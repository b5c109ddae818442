"""The book's helpers: parameters, and tables and charts of any name."""

import json

import pandas as pd
import pytest

from funnelbench import METHODS, Synthetic, compare, published, summarise
from funnelbench.book import parameters
from funnelbench.book.figures import charts, display
from funnelbench.book.figures.tables import formatted
from funnelbench.book.figures.transcript import transcript

DEFAULTS = {"n": 100, "eta": 1.0, "sizes": [1], "etas": [0.1], "names": ["a"], "solver": "scip"}
DEFAULTS |= {"time_limit": 240, "folder": None, "chapters": None}


def test_labels_in_a_report_stay_text(monkeypatch):
    shown, label = [], "<u>$x$</u> \\(y\\)"
    monkeypatch.setattr(display, "display", lambda bundle, **_: shown.append(bundle["text/html"]))
    display.table(pd.DataFrame({label: [label]}), label)
    display.say(label)
    display.verbatim(label)
    assert len(shown) == 3
    assert not [html for html in shown if "<u>" in html or "$x$" in html or "\\(" in html]


@pytest.mark.parametrize(
    ("name", "given", "read"),
    [
        ("n", 1e3, 1000),
        ("n", "1e3", 1000),
        ("eta", 1, 1),
        ("sizes", 200, [200]),
        ("sizes", "100, 200", [100, 200]),
        ("etas", "[0.05,1e-1]", [0.05, 0.1]),
        ("etas", "[]", []),
        ("names", "COMPAS", ["COMPAS"]),
        ("names", "['Adult', \"German\"]", ["Adult", "German"]),
        ("time_limit", 0.5, 0.5),
        ("time_limit", None, None),
        ("folder", "a,b", "a,b"),
        ("chapters", "[a, b]", ["a", "b"]),
        ("chapters", None, None),
    ],
)
def test_a_parameter_is_read_where_its_meaning_is_plain(name, given, read):
    values = {name: given}
    assert repr(values | parameters.read(values, DEFAULTS)) == repr({name: read})


@pytest.mark.parametrize(
    ("name", "given"),
    [("n", 2.5), ("n", None), ("n", True), ("eta", [1]), ("sizes", "[a]"), ("solver", 3)],
)
def test_any_other_wrong_type_is_named(name, given):
    with pytest.raises(TypeError, match=f"parameter {name} takes"):
        parameters.read({name: given}, DEFAULTS)


def test_a_reader_may_write_an_expression_among_the_parameters(tmp_path):
    cell = {"metadata": {"tags": ["parameters"]}, "source": ["n = 5\n", "sizes = [n, 2 * n]"]}
    (path := tmp_path / "mine.ipynb").write_text(json.dumps({"cells": [cell]}))
    assert parameters.defaults_of(path) == {"n": 5}


def test_tables_and_charts_take_any_methods_name():
    fits = compare(Synthetic(), {"mine": METHODS["IPW"]}, [100, 200], 2, workers=1)
    assert "mine" in transcript(charts.lines(fits, "n", ["gap"], published=published.table1()))
    assert "mine" in transcript(charts.frontiers(fits.assign(case="Any")))
    means = fits.precision.groupby(fits.n).mean()
    table = formatted(summarise(fits), "precision", "violation_any", "no_policy", method="Who")
    assert table.to_dict("records") == [
        {
            "Who": "mine",
            "Precision": f"{means.mean():.3f} ± {fits.precision.sem():.3f}",
            "Violates a rate": f"{fits.violation_any.mean():.0%}",
        }
    ]
