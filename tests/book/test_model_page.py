"""The page on the model has no code, so its hand calculations are checked here."""

import re

import numpy as np
import pytest
from support import ROOT

import ipwmfs
from scripts.model_page import explorer
from scripts.model_page.example import ten_applicants

PAGE = (ROOT / "book" / "model.md").read_text(encoding="utf-8")
LOG = ten_applicants()


def program_of(weighting="paper"):
    return ipwmfs.build_program(
        LOG,
        features=[["x1"], ["x2"]],
        passed=["s1", "s2"],
        propensities=["p1", "p2"],
        group="a",
        outcome="y",
        max_rates=[1, 0.5],
        min_rate=0.3,
        weighting=weighting,
    )


def test_its_table_is_the_log_that_its_tree_is_drawn_from():
    rows = [line.split("|")[2:-1] for line in re.findall(r"^\| \d+ \|.*", PAGE, re.MULTILINE)]
    table = [[float(cell.strip() or "nan") for cell in row] for row in rows]
    np.testing.assert_array_equal(table, LOG[["a", "x1", "s1", "x2", "s2", "y"]])
    assert LOG.p1.equals(LOG.groupby("x1").s1.transform("mean"))
    assert LOG.p2.equals(LOG.groupby("x2").s2.transform("mean"))


def test_its_figures_are_those_of_ipwmfs():
    program = program_of()
    completers = LOG.iloc[program.order]
    good_cv, good_interview = (completers[name].to_numpy() == 1 for name in ("x1", "x2"))
    weights = dict(zip(completers.index, program.weight[1], strict=True))
    assert weights == pytest.approx({1: 0.1, 2: 0.1, 3: 0.2, 5: 0.2, 6: 0.4})
    assert program.rate(0, good_cv) == pytest.approx(3 / 7)
    assert (program.rate(1, good_cv), program.precision(good_cv)) == pytest.approx((0.4, 0.5))
    assert program.shares(1, good_cv)[0] == pytest.approx([1 / 3, 1])
    assert program_of("none").precision(good_cv) == pytest.approx(2 / 3)
    best = ipwmfs.solve(program)
    assert (best.precision, program.precision(good_interview)) == (1, 1)
    assert np.ptp(program.shares(1, good_interview)) == pytest.approx(0)


def test_the_explorers_stored_log_is_todays():
    assert (ROOT / "book" / "_static" / "explorer-log.js").read_text() == explorer.script()
