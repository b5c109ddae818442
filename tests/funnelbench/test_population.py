"""The true figures that the book's verdicts are measured against."""

import pandas as pd
import pytest

import ipwmfs
from funnelbench import BiasedScreening, Synthetic
from funnelbench.book import population
from funnelbench.book.paired import means_and_changes
from funnelbench.funnels import logged_figures
from ipwmfs.rules import Rule


@pytest.mark.parametrize("funnel", [Synthetic(), Synthetic(mark_downs=(0.9, 0), mix=(1, 0.2))])
def test_the_integral_agrees_with_a_simulation(funnel):
    simulated = logged_figures(funnel.sample(0, 3, new=2_000_000).new)
    assert list(population.existing_figures(funnel).values()) == pytest.approx(simulated, abs=0.003)


def test_nesting_leaves_a_good_target_only_where_the_first_mark_is_fair():
    papers, biased = (
        population.draw(each, 200_000, 3) for each in (Synthetic(), BiasedScreening())
    )
    top_fifth = papers.y[papers.x1 > papers.x1.quantile(0.8)].mean()
    assert population.nested_optimum(papers, 0.03) == pytest.approx(top_fifth, abs=1e-4)
    assert population.nested_optimum(biased, 0.03) < 0.01
    assert population.nested_optimum(biased, 1) > 0.95


def test_the_size_of_a_violation():
    applicants = pd.DataFrame({"x": range(10), "a": [0] * 9 + [1], "y": 1})

    def excess(first, second):
        stages = [Rule({"x": 1}, -first), Rule({"x": 1}, -second)]
        return population.excess(ipwmfs.Rules(stages, 1, 0, [], False, False), applicants, 0.5)

    assert excess(4.5, 6.5) == pytest.approx((0, 7 / 9 - 0.5))
    assert excess(0.5, 4.5) == pytest.approx((0.2, 5 / 9 - 0.5))  # the first cap, by most
    assert excess(9.5, 0.5) == pytest.approx((0.2, 0))  # nobody is selected


def test_a_change_is_paired_by_log_and_leaves_out_refusals():
    precision = [0.5, 0.7, 0.9, 0.6, 0.8, None]
    fits = pd.DataFrame({"method": [*"aaabbb"], "trial": [0, 1, 2] * 2, "precision": precision})
    fits = fits.assign(funnel="f", n=1, gap=0, violation_any=0, no_policy=fits.precision.isna())
    b = means_and_changes(fits, ["n"], "a").set_index("method").loc["b"]
    figures = [b.precision, b.precision_se, b.precision_change, b.precision_change_se, b.no_policy]
    assert figures == pytest.approx([0.7, 0.1, 0.1, 0, 1])
