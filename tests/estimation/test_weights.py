import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from fairfunnel import FairSelector, audit, diagnose
from fairfunnel.errors import FunnelWarning
from fairfunnel.estimation.weights import weigh
from fairfunnel.logs.log import as_log
from fairfunnel.paper.synthetic import Synthetic

FUNNEL = Synthetic().funnel()


def test_a_pipeline_can_drop_the_group(log):
    blind = make_pipeline(
        make_column_transformer(("drop", ["a"]), remainder="passthrough"), LogisticRegression()
    )
    chances = [
        weigh(as_log(table, FUNNEL), blind).propensity
        for table in (log, log.assign(a=log.index % 2))
    ]
    np.testing.assert_array_equal(*chances)


def test_a_stage_that_passes_everyone_has_propensity_one():
    everyone = Synthetic().sample(100, 0).everyone.assign(s1=1, s2=1)
    assert (weigh(as_log(everyone, FUNNEL)).reach == 1).all()


def test_weights_are_finite_even_for_a_chance_of_zero(log):
    never = DummyClassifier(strategy="constant", constant=0)
    assert np.isfinite(weigh(as_log(log, FUNNEL), never).reach).all()
    tiny = log.assign(p1=1e-300, p2=1e-300)
    assert np.isfinite(weigh(as_log(tiny, Synthetic(known=True).funnel())).reach).all()


def test_an_unseeded_model_gives_the_same_weights_twice(log):
    forest = RandomForestClassifier(5)
    np.testing.assert_array_equal(*(weigh(as_log(log, FUNNEL), forest).reach for _ in range(2)))


def test_max_weight_clips_the_same_way_everywhere(log):
    funnel = Synthetic(known=True).funnel()
    heavy = int(
        (((log.s1 == 1) & (1 / log.p1 > 4)) | ((log.s2 == 1) & (1 / log.p1 / log.p2 > 4))).sum()
    )
    with pytest.warns(FunnelWarning, match=f"clipped the weights of {heavy} applicants"):
        assert audit(log, funnel, max_weight=4).attrs["clipped"] == heavy > 0
    for method in ("paper", "stable"):
        assert FairSelector(funnel, method=method, max_weight=4).fit(log).solution_.clipped == heavy
    assert diagnose(log, funnel, max_weight=4).stages.largest_weights[2] == (4, 4, 4)
