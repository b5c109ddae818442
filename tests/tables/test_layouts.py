import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import applicants, logged, one_stage, said

from fairfunnel import Policy, read_log
from fairfunnel.cli import main
from fairfunnel.policy import Rule

LOG = logged(applicants(200)[0])[["g", "x", "s", "y"]]


@pytest.mark.parametrize("title", ["", 'Our "best applicants\n\n'])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_header_may_wrap(title, delimiter, tmp_path):
    text = LOG.rename(columns={"x": "test\nscore"}).to_csv(index=False, sep=delimiter)
    (tmp_path / "log.csv").write_text(title + text)
    assert np.allclose(
        read_log(tmp_path / "log.csv", one_stage(["test score"]))["test score"], LOG.x
    )


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("rows", [[["Total", 9, 100, 50]], [["Grand total:", 9], ["Average", 0.5]]])
def test_closing_rows_of_totals_are_passed_over_with_a_warning(suffix, rows, tmp_path):
    path, totals = (
        tmp_path / f"log.{suffix}",
        pd.DataFrame(rows).rename(columns=LOG.columns.__getitem__),
    )
    getattr(pd.concat([LOG, totals]), f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    assert "Row 202" in said(lambda: read_log(path, one_stage()))
    assert len(read_log(path, one_stage())) == 200


def test_a_label_that_happens_to_be_total_is_no_total(tmp_path):
    LOG.assign(g=["Partial", "Total"] * 100).to_csv(tmp_path / "log.csv", index=False)
    assert len(read_log(tmp_path / "log.csv", one_stage())) == 200


def test_a_parquet_index_may_repeat_a_column(tmp_path):
    LOG.set_index(["g", "x"], drop=False).drop(columns="x").to_parquet(tmp_path / "log.parquet")
    assert np.allclose(read_log(tmp_path / "log.parquet", one_stage()).x, LOG.x)


def test_apply_keeps_whole_numbers_from_parquet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Policy([Rule({"x": 1.0}, 0.0)]).save("policy.json")
    pq.write_table(
        pa.table({"id": [9007199254740995, None, 1000], "x": [1.0, -1, 2]}), "new.parquet"
    )
    assert main(["apply", "policy.json", "new.parquet", "--out", "out.csv"]) == 0
    ids = pd.read_csv("out.csv", dtype=str, keep_default_na=False).id
    assert list(ids) == ["9007199254740995", "", "1000"]
