import nbformat

from scripts import notebooks

WITH_WORKERS = """
import atexit
from pathlib import Path

from joblib import Parallel, delayed

atexit.register(Path("exited").touch)
Parallel(2)(delayed(abs)(number) for number in range(4))
"""


def test_a_kernel_with_workers_starts_and_exits_in_silence(tmp_path, monkeypatch, capfd):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(WITH_WORKERS)])
    notebook.metadata.kernelspec = {"name": "python3", "language": "python", "display_name": ""}
    (tmp_path / "notebooks").mkdir()
    nbformat.write(notebook, tmp_path / "notebooks" / "workers.ipynb")
    monkeypatch.setattr(notebooks, "ROOT", tmp_path)
    notebooks.execute("workers", tmp_path)
    assert "IPKernelApp" not in capfd.readouterr().err
    assert (tmp_path / "exited").exists()  # a kernel that is killed runs no exit handler
