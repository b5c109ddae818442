"""Run the notebooks through papermill, and render the book.

book      run every notebook in a copy of the sources, then render that copy
render    render the stored outputs, without running anything
refresh   run the notebooks, or only those named, and store their outputs and the pages' pictures
"""

import argparse
import asyncio
import base64
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import papermill
from jupyter_client import AsyncKernelManager
from traitlets.config import Config

from funnelbench.book.checkout import chapters

ROOT = Path(__file__).resolve().parents[1]
STAGING = ROOT / "_build" / "source"
SOURCES = ["README.md", "_config.yml", "_toc.yml", "book", "notebooks", "tests/data"]
SOURCES += ["benchmarks/results.json", "benchmarks/trials"]
# In the book's order, so the ledger runs after the chapters that it reads.
NOTEBOOKS = [path.name for path in chapters() if path.parent.name == "notebooks"]


class GentleManager(AsyncKernelManager):
    """Let a kernel exit as a script does, and stop it by force only if it stays busy.

    Jupyter's shutdown starts with an interrupt, which a kernel that is just finishing its last
    reply logs as an error. It then kills the kernel, which is left waiting for joblib's resource
    tracker, a child that ends only after its parent.
    """

    async def shutdown_kernel(self, now: bool = False, restart: bool = False) -> None:
        client = self.client()
        client.execute("get_ipython().ask_exit()", silent=True)
        deadline = time.monotonic() + self.shutdown_wait_time
        while await self.is_alive() and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
        client.stop_channels()
        if await self.is_alive():
            await super().shutdown_kernel(now, restart)


def execute(name: str, folder: Path, /, **parameters: object) -> Path:
    """Run one notebook in `folder`, with a kernel of this Python, and save it there."""
    source, target = ROOT / "notebooks" / f"{name}.ipynb", folder / f"{name}.ipynb"
    # Jupyter would otherwise prefer a "python3" kernel that the user installed elsewhere.
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
    papermill.execute_notebook(
        source,
        target,
        parameters,
        cwd=folder,
        progress_bar={"desc": name, "leave": False},
        kernel_manager_class=GentleManager,
        # Encrypted TCP works everywhere. IPC fails on Windows and under long paths.
        config=Config(KernelManager={"transport_encryption": "auto"}),
    )
    return target


def tidy(path: Path) -> None:
    """Drop the paths and clock times that a run leaves behind, so that diffs show results only."""
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata = {
        "kernelspec": notebook.metadata.kernelspec,
        "language_info": {"name": "python"},
    }
    for cell in notebook.cells:
        cell.metadata = {
            k: v for k, v in cell.metadata.items() if v and k not in ("papermill", "execution")
        }
    nbformat.write(notebook, path)


def export_figures(path: Path, folder: Path) -> None:
    """Save the figure of each cell with `export` in its metadata, for the README and first page."""
    for cell in nbformat.read(path, as_version=4).cells:
        if "export" in cell.metadata:
            (image,) = (
                out.data["image/png"] for out in cell.outputs if "image/png" in out.get("data", {})
            )
            (folder / "book" / "figures" / cell.metadata.export).write_bytes(
                base64.b64decode(image)
            )


def stage(copy: Path = STAGING) -> None:
    shutil.rmtree(copy, ignore_errors=True)
    for name in SOURCES:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, copy / name)


def run(names: list[str]) -> None:
    for number, name in enumerate(names, 1):
        print(f"[{number}/{len(names)}] Running {name}", flush=True)
        started = time.perf_counter()
        path = execute(name, STAGING / "notebooks")
        tidy(path)
        export_figures(path, STAGING)
        print(f"      done in {time.perf_counter() - started:.0f} s", flush=True)


def render(copy: Path = STAGING, output: Path = ROOT) -> None:
    print("Rendering the book", flush=True)
    for stale in ("html", ".doctrees"):
        shutil.rmtree(output / "_build" / stale, ignore_errors=True)
    command = "from jupyter_book.cli.main import main; main()"
    options = [
        "build",
        copy,
        "--path-output",
        output,
        "--warningiserror",
        "--keep-going",
        "--quiet",
    ]
    subprocess.run([sys.executable, "-c", command, *options], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["book", "render", "refresh"])
    parser.add_argument("names", nargs="*", metavar="NOTEBOOK")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NOTEBOOKS):
        parser.error(f"no notebook {sorted(unknown)}; choose from {NOTEBOOKS}")
    names = [name for name in NOTEBOOKS if name in options.names or not options.names]
    stage()
    if options.action != "render":
        run(names)
    if options.action != "refresh":
        render()
        return
    for name in names:
        stored = Path(shutil.copy(STAGING / "notebooks" / f"{name}.ipynb", ROOT / "notebooks"))
        export_figures(stored, ROOT)
    subprocess.run([sys.executable, "-m", "scripts.model_page"], cwd=ROOT, check=True)


if __name__ == "__main__":
    main()
