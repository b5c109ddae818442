"""The true figures that the book's verdicts are measured against."""

import pytest

from funnelbench import BiasedScreening, Synthetic
from funnelbench.book import population
from funnelbench.funnels import logged_figures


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
