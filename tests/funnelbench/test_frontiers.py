"""A lead at the same gap, and the encoding that the baselines' chapter adds."""

import numpy as np
import pandas as pd
import pytest

from funnelbench import Semisynthetic
from funnelbench.frontiers import lead, precision_at
from funnelbench.one_hot import OneHot


@pytest.mark.parametrize(("gap", "precision"), [(0, 0.5), (0.1, 0.5), (0.2, 0.6), (0.9, 0.7)])
def test_the_frontier_passes_over_dominated_points_and_is_flat_beyond_its_ends(gap, precision):
    gaps, precisions = np.array([[0.3, 0.1, 0.2, 0.5, np.nan], [0.7, 0.5, 0.4, 0.6, np.nan]])
    assert precision_at(gap, gaps, precisions) == pytest.approx(precision)


def test_a_lead_is_paired_by_log():
    luck, noise = np.random.default_rng(0).normal(0, [[0.1], [0.01]], (2, 100))
    points = [("mine", 0.05, 0.2, 0.65 + noise), ("rival", 0, 0.1, 0.5), ("rival", 1, 0.3, 0.7)]
    fits = pd.concat(
        pd.DataFrame({"trial": range(100), "precision": precision + luck}).assign(
            funnel="f", method=method, tolerance=eta, gap=gap
        )
        for method, eta, gap, precision in points
    )
    found = lead(fits, "mine", 0.05, ["rival"])
    assert found.lead == pytest.approx(0.05 + noise.mean())
    assert found.lead_se == pytest.approx(0.001, rel=0.25)


def test_the_error_counts_funnels_and_not_their_logs():
    leads = np.repeat(np.random.default_rng(0).normal(0, 0.1, 25), 4)
    keys = {
        "funnel": np.repeat(range(25), 4),
        "trial": [0, 1, 2, 3] * 25,
        "tolerance": 1,
        "gap": 0.1,
    }
    fits = pd.concat(
        pd.DataFrame(keys | {"method": method, "precision": precision})
        for method, precision in [("mine", 0.5 + leads), ("rival", 0.5)]
    )
    assert lead(fits, "mine", 1, ["rival"]).lead_se == pytest.approx(leads.std() / 5, rel=0.2)


def test_one_hot_keeps_the_applicants_and_what_the_log_hides():
    coded = Semisynthetic("Adult", 1)
    (log, _, new), (flagged, _, flagged_new) = (f.sample(300, 0) for f in (coded, OneHot(coded)))
    first, second = OneHot(coded).features
    assert len(first + second) == 61 and flagged.y.equals(log.y)
    assert flagged[second].isna().eq(log.s1 == 0, axis=0).all(axis=None)
    assert flagged_new.filter(like="race=").to_numpy().argmax(axis=1).tolist() == new.race.tolist()
