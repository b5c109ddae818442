"""From trials to a table and a figure."""

import numpy as np
import pandas as pd
import pytest

from funnelbench import METHODS, BiasedScreening, Synthetic, compare, plot_frontier, summarise

ODD = "_a $ 5% & more"


@pytest.fixture(scope="module")
def fits():
    methods = {ODD: METHODS["logistic, turned"], "logistic": METHODS["logistic"]}
    funnels = [Synthetic(), BiasedScreening()]
    return compare(funnels, methods, [200], 4, tolerances=[0.1, 0.02], test_size=2000, workers=1)


def test_changes_are_paired_and_each_log_counts_once(fits):
    logs = fits.pivot_table("precision", ["funnel", "trial"], "method")
    change = logs[ODD] - logs.logistic
    row = summarise(fits.sample(frac=1, random_state=0), baseline="logistic").loc[ODD]
    figures = ["precision", "precision_se", "precision_change", "precision_change_se", "logs"]
    expected = [logs[ODD].mean(), logs[ODD].sem(), change.mean(), change.sem(), 8]
    assert row[figures].tolist() == pytest.approx(expected)


def test_a_refusal_is_counted_and_leaves_its_pair_out():
    rows = {"method": [*"aabb"], "trial": [0, 1] * 2, "precision": [0.5, 0.9, 0.6, np.nan]}
    fits = pd.DataFrame(rows).assign(gap=0.0, violation_any=0.0, no_policy=[False] * 3 + [True])
    row = summarise(fits, baseline="a").loc["b"]
    assert [row.precision_change, row.no_policy] == pytest.approx([0.1, 1])


def test_the_latex_needs_no_tidying(fits):
    summary = summarise(fits, ["method", "tolerance"])[["precision", "precision_se"]]
    latex = summary.to_latex()
    assert rf"\_a \$ 5\% \& more & 0.1 & {summary.precision.iloc[0]:.3f} &" in latex
    assert r"precision\_se" in latex and "multirow" not in latex


@pytest.mark.parametrize("options", [{"by": "methd"}, {"baseline": "logit"}])
def test_an_unknown_name_is_refused(fits, options):
    with pytest.raises(ValueError, match=next(iter(options.values()))):
        summarise(fits, **options)


def test_the_frontier_has_a_line_for_each_method_in_the_order_of_the_tolerances(fits, tmp_path):
    ax = plot_frontier(fits)
    ax.figure.savefig(tmp_path / "frontier.pdf")
    means = fits[fits.method == ODD].groupby("tolerance")[["gap", "precision"]].mean()
    np.testing.assert_allclose(ax.containers[0].lines[0].get_xydata().astype(float), means)
    assert len(ax.get_legend().get_texts()) == 2


def test_any_column_can_be_averaged():
    fits = pd.DataFrame({"method": "mine", "trial": [0, 1], "seconds": [1, 3], "no_policy": False})
    row = summarise(fits, figures=["seconds"]).loc["mine"]
    assert row.to_dict() == {"seconds": 2, "seconds_se": 1, "logs": 2, "no_policy": 0}
