import os
import shutil
import subprocess
import sys

from support import ROOT

LOOSEST_THRESHOLD = """
import numpy as np
from funnelbench.native.sweep_kernels import feasible_thresholds
from funnelbench.native.tally import Arrays

x, tenths = np.arange(10.0), np.full((1, 10), 0.1)
known = dict(weight=tenths, share=tenths, subgroup=np.zeros(10, int))
known |= dict(present=np.ones((1, 1, 1), bool), limits=np.array([[0, 0.65, 1, 1]]))
program = Arrays(**dict.fromkeys(Arrays._fields, x) | known)
print(np.nanmin(feasible_thresholds(program, x, np.argsort(-x))))
print(sum(feasible_thresholds.stats.cache_hits.values()))
"""


def test_an_edit_to_an_inlined_function_reaches_the_cached_kernels(tmp_path):
    package = tmp_path / "funnelbench"
    shutil.copytree(
        ROOT / "src" / "funnelbench", package, ignore=lambda *_: ["__pycache__", "data"]
    )

    def threshold_and_cache_hits():
        variables = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(
            [sys.executable, "-c", LOOSEST_THRESHOLD], env=variables
        ).split()

    assert threshold_and_cache_hits() == [b"3.5", b"0"]
    assert threshold_and_cache_hits() == [b"3.5", b"1"]
    tally = package / "native" / "tally.py"
    tally.write_text(tally.read_text().replace("+= sign * weight", "+= 2 * sign * weight"))
    assert threshold_and_cache_hits() == [b"6.5", b"0"]
