"""What a release stored still opens, whole. The files beside this one were written by it."""

import json
import pickle
import tomllib
from dataclasses import asdict
from pathlib import Path

import pytest
from sklearn.base import clone

from fairfunnel import Funnel, Policy, audit, read_log

RELEASE = Path(__file__).parent / "50d9551"
FITTED = json.loads((RELEASE / "fitted.json").read_text())


@pytest.fixture
def log():
    return read_log(RELEASE / "log.csv", Funnel.load(RELEASE / "funnel.toml"))


def plain(value):
    return json.loads(json.dumps(value))


def test_the_funnel_file():
    written = tomllib.loads((RELEASE / "funnel.toml").read_text())
    read = plain(asdict(Funnel.load(RELEASE / "funnel.toml")))
    for stage, table in zip(read["stages"], written.pop("stage"), strict=True):
        assert stage.items() >= table.items()
    assert read.items() >= written.items()


def test_the_policy_file(log):
    policy = Policy.load(RELEASE / "policy.json")
    written = json.loads((RELEASE / "policy.json").read_text())
    assert (plain(asdict(policy)) | {"format": 1}).items() >= written.items()
    assert policy.predict(log).nonzero()[0].tolist() == FITTED["stable"]["selected"]


# The pickle names the scikit-learn that wrote it, and a newer one warns of that.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("method", FITTED)
def test_a_pickled_selector(method, log):
    selector = pickle.loads((RELEASE / f"{method}-selector.pickle").read_bytes())
    assert selector.predict(log).nonzero()[0].tolist() == FITTED[method]["selected"]
    assert str(selector.policy_) == FITTED[method]["rules"]
    assert plain(asdict(selector.solution_)).items() >= FITTED[method]["solution"].items()
    assert selector.funnel == Funnel.load(RELEASE / "funnel.toml")
    assert "max_weight=50" in repr(selector)
    assert audit(log, selector.funnel, selector.policy_).notna().all(axis=None)
    assert clone(selector).fit(log).policy_ == selector.fit(log).policy_
