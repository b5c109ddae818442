import hashlib
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from funnelbench import Semisynthetic, Synthetic
from funnelbench.datasets import load
from funnelbench.funnels import logged_figures
from funnelbench.published import DATA


def own(n=400):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, 4)).round(2), columns=list("uvwz"))
    return table.assign(a=rng.integers(0, 2, n), y=(table.u + table.w > 0.5) * 1)


def test_the_shipped_data_is_what_its_checksums_say():
    for line in (DATA / "SHA256SUMS").read_text().splitlines():
        checksum, name = line.split()
        assert hashlib.sha256((DATA / name).read_bytes()).hexdigest() == checksum
    shapes = [load(name).shape for name in ("Adult", "German", "COMPAS")]
    assert shapes == [(45_222, 14), (1000, 21), (6172, 12)]


def test_the_synthetic_funnel_has_the_published_precision():
    precision, _ = logged_figures(Synthetic().sample(400_000, 0).everyone)
    assert precision == pytest.approx(0.6857, abs=0.005)


def test_another_seed_gives_another_funnel():
    funnel = Semisynthetic("COMPAS", 1)
    assert funnel == pickle.loads(pickle.dumps(funnel)) != Semisynthetic("German", 1)
    assert not funnel.sample(150, 0).log.equals(replace(funnel, seed=1).sample(150, 0).log)


@pytest.mark.parametrize(
    "resave",
    [
        lambda table: table.set_axis(table.index[::-1] // 2),
        lambda table: table.astype({"a": bool, "y": "Int8", "u": "Float64"}),
        lambda table: table[["y", "u", "v", "a", "w", "z"]],
        lambda table: table.rename(columns={"u": "s1", "v": "s2", "w": 3, "z": "p2"}),
    ],
)
def test_a_data_sets_seeds_depend_only_on_its_values(resave):
    first, second = Semisynthetic(own(), 1), Semisynthetic(resave(own()), 1)
    assert first.name == second.name
    np.testing.assert_array_equal(first.sample(100, 0).log, second.sample(100, 0).log)


def test_a_value_that_a_repr_would_hide_changes_the_funnel_but_a_later_edit_does_not():
    table = own()
    funnel = Semisynthetic(table, 1)
    table.loc[200, "u"] += 1
    assert Semisynthetic(own(), 1) == funnel != Semisynthetic(table, 1)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (own().drop(columns="a"), "one column 'a'"),
        (own().assign(y=2), "'y' must hold both 0 and 1"),
        (own().astype({"u": object}).replace({"u": {own().u[0]: "high"}}), "'u' is not numeric"),
        (own().assign(u=lambda table: table.index.map("A{}".format)), "'u' has .* levels"),
        (own().assign(u=np.nan), "'u' has a blank"),
        (own()[["u", "a", "y"]], "two features"),
    ],
)
def test_a_data_set_that_cannot_be_used_is_refused(table, words):
    with pytest.raises(ValueError, match=words):
        Semisynthetic(table, 1)


@pytest.mark.parametrize("kind", [str, "category"])
def test_a_category_is_revealed_whole_with_a_column_for_each_level(kind):
    table = own()
    table["region"] = pd.Series(np.resize(["N", "S", None], len(table))).astype(kind)
    levels = {"region=N", "region=S", "region=(missing)"}
    for number in range(1, 5):
        funnel = Semisynthetic(table.set_axis(table.index[::-1]), number, name="Regions")
        assert sorted(len(levels & set(stage)) for stage in funnel.features) == [0, 3]
        assert funnel.name == f"Regions {number}"


def test_two_data_sets_of_one_name_stay_apart():
    one, other = (Semisynthetic(own().assign(u=own().u * k), 1, name="Mine") for k in (1, 2))
    assert not one.sample(50, 0).new.u.equals(other.sample(50, 0).new.u)


def test_adult_has_the_papers_split_and_no_log_holds_a_new_applicant():
    funnel, rows = Semisynthetic("Adult", 1), load("Adult")
    _, everyone, new = funnel.sample(32_561, 0)
    assert (len(new), sum(map(len, funnel.features))) == (12_661, 12)
    assert sorted(everyone.fnlwgt) == sorted(rows.fnlwgt[:32_561])
    assert new.fnlwgt.tolist() == rows.fnlwgt[32_561:].tolist()
    assert new.equals(funnel.sample(200, 1).new)
    with pytest.raises(ValueError, match="32,561 rows"):
        funnel.sample(32_562, 0)


def test_another_interpretation_keeps_the_split_and_changes_the_existing_policy():
    printed = Semisynthetic("COMPAS", 1)
    changes = [{"swapped": "y"}, {"swapped": "a"}, {"classes": True}, {"factor": 2}]
    others = [replace(printed, **change) for change in changes]
    assert all(other.features == printed.features for other in others)
    assert len({funnel.logged for funnel in [printed, *others]}) == 5
    assert (others[0].sample(50, 0).new.y == 1 - printed.sample(50, 0).new.y).all()
    with pytest.raises(ValueError, match="swapped column"):
        replace(printed, swapped=["priors"])


def test_with_a_factor_of_0_the_existing_policy_ignores_merit():
    new = Semisynthetic("COMPAS", 1, factor=0).sample(1, 0).new
    assert new.y[new.s1 == 1].mean() == pytest.approx(new.y.mean(), abs=0.025)
