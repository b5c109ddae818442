import os
import shutil
import subprocess
import sys

from support import ROOT

LOOSEST_CUT = """
import numpy as np
from funnelbench.native.sweep import _loosest_cut
from funnelbench.native.tally import Arrays

x, tenths = np.arange(10.0), np.full((1, 10), 0.1)
known = dict(weight=tenths, share=tenths, subgroup=np.zeros(10, int))
known |= dict(present=np.ones((1, 1, 1), bool), limits=np.array([[0, 0.65, 1, 1]]))
program = Arrays(**dict.fromkeys(Arrays._fields, x) | known)
print(_loosest_cut(program, x, np.argsort(-x)), sum(_loosest_cut.stats.cache_hits.values()))
"""


def test_an_edit_to_an_inlined_function_reaches_the_cached_kernels(tmp_path):
    package = tmp_path / "funnelbench"
    shutil.copytree(
        ROOT / "src" / "funnelbench", package, ignore=lambda *_: ["__pycache__", "data"]
    )

    def cut_and_cache_hits():
        variables = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", LOOSEST_CUT], env=variables).split()

    assert cut_and_cache_hits() == [b"3.5", b"0"]
    assert cut_and_cache_hits() == [b"3.5", b"1"]
    tally = package / "native" / "tally.py"
    tally.write_text(tally.read_text().replace("+= sign * weight", "+= 2 * sign * weight"))
    assert cut_and_cache_hits() == [b"6.5", b"0"]
