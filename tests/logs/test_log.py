from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fairfunnel import FairSelector, Stage, audit, read_log
from fairfunnel.errors import FunnelWarning
from fairfunnel.logs import records
from fairfunnel.logs.log import as_log
from fairfunnel.paper.synthetic import Synthetic

FUNNEL = Synthetic(known=True).funnel(0.1)


def with_cell(column, value, where="s2 == 1"):
    def spoil(log):
        row = log.query(where).index[0]
        return log.astype({column: object}).assign(
            **{column: lambda t: t[column].mask(t.index == row, value)}
        )

    return spoil


def with_feature(name):
    return replace(
        FUNNEL, stages=[replace(FUNNEL.stages[0], features=["x1", name]), FUNNEL.stages[1]]
    )


BAD_LOGS = [
    (with_cell("s2", 1, "s1 == 0"), r'"s2", row \d+.*after a rejection'),
    (with_cell("s2", None), r'"s2", row \d+.*no decision'),
    (with_cell("s1", "maybe"), r'"s1", row \d+ \("maybe"\).*"pass_value"'),
    (with_cell("p1", 0), r'"p1", row \d+.*\(0, 1\]'),
    (with_cell("p2", 1.2), r'"p2", row \d+.*\(0, 1\]'),
    (with_cell("x1", "1.5o"), r'"x1", row \d+ \("1.5o"\): text in a numeric column'),
    (with_cell("x2", np.inf), r'"x2", row \d+.*infinite'),
    (with_cell("y", 2), r'"y", row \d+ \("2"\)'),
    (lambda log: log.assign(y=np.nan), '"y" has no outcomes'),
    (lambda log: log.assign(s2=0), '"s2": nobody passed'),
    (lambda log: log.assign(a="all"), '"a" holds only one group'),
    (lambda log: log.assign(a=log.index % 150), '"a" makes 150 groups'),
    (lambda log: log.assign(x2=np.nan), '"x2" is empty'),
    (lambda log: log.rename(columns={"x2": "x22"}), '"x2" is missing.*Did you mean "x22"'),
    (lambda log: pd.concat([log, log.x1 + 1], axis=1), '"x1" appears 2 times'),
    (lambda log: log.iloc[:0], "0 rows"),
]


@pytest.mark.parametrize(("spoil", "message"), BAD_LOGS)
def test_a_bad_log_is_refused_from_a_frame_and_a_file_alike(spoil, message, log, tmp_path):
    with pytest.raises(ValueError, match=message):
        FairSelector(FUNNEL).fit(spoil(log))
    spoil(log).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(ValueError, match=message):
        read_log(tmp_path / "log.csv", FUNNEL)


@pytest.mark.parametrize("rows", [100, 600])
def test_an_id_is_refused_as_a_feature(rows, log):
    with pytest.raises(ValueError, match=r'"id" has .* Is it an ID'):
        as_log(log.assign(id="A" + log.index.astype(str)).head(rows), with_feature("id"))


def test_the_limits_on_rows_and_encoded_features(log, monkeypatch):
    wide = {f"c{j}": "L" + (log.index % 260).astype(str) for j in range(4)}
    funnel = replace(FUNNEL, stages=[Stage(list(wide), "s1"), FUNNEL.stages[1]])
    with pytest.raises(ValueError, match="1,041 encoded features"):
        as_log(log.assign(**wide), funnel)
    monkeypatch.setattr(records, "MAX_ROWS", 599)
    with pytest.raises(ValueError, match="600 rows"):
        as_log(log, FUNNEL)


@pytest.mark.parametrize(
    "retype",
    [
        lambda log: log.convert_dtypes(),
        lambda log: log.astype({"s1": bool, "a": "category"}),
        lambda log: log.astype(object),
        lambda log: log.set_axis(["same"] * len(log)),
        lambda log: log.assign(s2=log.s2.fillna(0)),
        lambda log: log.assign(
            s1=log.s1.map({1: "YES", 0: " no"}), y=log.y.map({1: "True", 0: "FALSE"})
        ),
    ],
)
def test_other_types_and_spellings_give_the_same_log(retype, log):
    ours, clean = as_log(retype(log), FUNNEL), as_log(log, FUNNEL)
    for name in ("values", "depth", "outcome"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(clean, name))
    np.testing.assert_array_equal(ours.group.codes, clean.group.codes)


@pytest.mark.parametrize(("good", "bad"), [("Repaid", "Default"), (0, 1), ("no", "yes"), (1, 2)])
def test_the_funnel_can_name_the_good_outcome(good, bad, log, tmp_path):
    worded, funnel = log.assign(y=log.y.map({1: good, 0: bad})), replace(FUNNEL, good_outcome=good)
    worded.to_csv(tmp_path / "log.csv")
    for table in (worded, read_log(tmp_path / "log.csv", funnel)):
        np.testing.assert_array_equal(as_log(table, funnel).outcome, log.y)
    with pytest.raises(ValueError, match="a third value"):
        as_log(with_cell("y", "pending")(worded), funnel)


def test_group_columns_intersect_and_small_groups_are_named(log):
    table = log.assign(age=np.where(log.index < 20, "old", "young"))
    with pytest.warns(FunnelWarning, match='"0 & old", "1 & old".*too small'):
        encoded = as_log(table, replace(FUNNEL, group=["a", "age"]))
    names = np.array(encoded.group.names)[encoded.group.codes]
    assert names.tolist() == (table.a.astype(str) + " & " + table.age).tolist()


def test_missing_values_are_counted_and_no_row_is_dropped(log):
    rows = log.index[log.s2 == 1]
    log.loc[rows[:3], "x2"], log.loc[rows[3:8], "y"] = np.nan, np.nan
    log["a"] = log.a.mask(log.index < 4)
    with pytest.warns(FunnelWarning, match='3 in "x2", 4 in "a", 5 in "y"'):
        encoded = as_log(log, FUNNEL)
    assert encoded.encoding.keys == ("x1", "x2", "x2=(missing)")
    assert encoded.values[rows[0]].tolist() == pytest.approx([log.x1[rows[0]], log.x2.mean(), 1])
    assert len(encoded.depth) == len(log)


def test_outcomes_missing_by_feature_do_not_bias_the_audit():
    log = Synthetic().sample(20_000, 0).log
    truth = audit(log, FUNNEL).estimate
    lost = np.random.default_rng(0).random(len(log)) < np.where(log.x1 > 2, 0.7, 0.05)
    censored = log.assign(y=log.y.mask(lost))
    assert censored.y.mean() < truth["precision"] - 0.08
    assert audit(censored, FUNNEL).estimate.tolist() == pytest.approx(truth.tolist(), abs=0.015)
