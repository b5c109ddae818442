"""The ten applicants whom the page on the model carries through its equations."""

from io import StringIO

import pandas as pd

# The propensities are the shares who passed, so the weights add up to exactly 10.
_LOG = """\
applicant a x1 p1 s1 x2 p2 s2 y
1 1 1 1 1 1 1 1 1
2 0 1 1 1 1 1 1 1
3 1 1 1 1 0 0.5 1 0
4 0 1 1 1 0 0.5 0
5 0 0 0.5 1 1 1 1 1
6 1 0 0.5 1 0 0.5 1 0
7 0 0 0.5 1 0 0.5 0
8 1 0 0.5 0
9 0 0 0.5 0
10 1 0 0.5 0
"""


def ten_applicants() -> pd.DataFrame:
    """`x1` is 1 for a good CV, and `x2` for a good interview."""
    return pd.read_csv(StringIO(_LOG), sep=" ", index_col="applicant")
