"""The figures that Jia, Hanasusanto, Vayanos and Xie (2024) report. None of them is ours."""

import pandas as pd

from . import DATA

LOGGED = {"precision": 0.6857, "unfairness": 0.050}
PARETO_POINT = {"precision": 0.7651, "unfairness": 0.031}
ABSTRACT = {"precision": 0.116, "unfairness": 0.38}  # the relative gain, and the relative cut
DATASETS = {"Adult": (45_222, 12), "German": (1_000, 19), "COMPAS": (6_172, 10)}  # rows, features
TABLE1_TRIALS, PARETO_TRIALS = 5, 10
LOGGED_APPLICANTS = 200_000


def table1() -> pd.DataFrame:
    table = pd.read_csv(DATA / "table1.csv").rename(columns={"scheme": "method"})
    return table.assign(violation_any=table.violation_1 + table.violation_2)


def table2() -> pd.DataFrame:
    return pd.read_csv(DATA / "table2.csv", index_col=["dataset", "process", "metric"]).sort_index()
