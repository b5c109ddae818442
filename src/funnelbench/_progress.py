"""The clock of a fit: its time limit, and a progress bar once it runs long."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

Step = TypeVar("Step")
_DELAY = 1.0  # seconds before a bar appears


class Clock:
    """Solvers work in short steps, so that Ctrl-C and the time limit act between two of them."""

    def __init__(self, time_limit: float | None = None) -> None:
        self.started = time.perf_counter()
        self.time_limit = math.inf if time_limit is None else time_limit
        self.cut_short = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        return max(0.0, self.time_limit - self.elapsed)

    def steps(self, steps: Sequence[Step], title: str) -> Iterator[Step]:
        """Yield the steps until time is up, and always the first."""
        with bar(title, len(steps)) as advance:
            for number, step in enumerate(steps):
                if number and not self.remaining:
                    self.cut_short = True
                    return
                yield step
                advance()


class _NotebookLine:
    """A file for tqdm that rewrites one notebook output, and empties it at the end."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self.handle: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        shown = {"text/plain": text.strip()} if text.strip() else {}
        if self.handle is not None:
            self.handle.update(shown, raw=True)
        elif shown:
            self.handle = display(shown, raw=True, display_id=True)


def _screen() -> Any:
    """Where a person would see a bar. papermill and nbval take no input, so nobody is there."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if kernel := getattr(shell, "kernel", None):
        watched = kernel.get_parent().get("content", {}).get("allow_stdin")
        return _NotebookLine() if watched else None
    return sys.stderr if sys.stderr is not None and sys.stderr.isatty() else None


@contextmanager
def bar(title: str, total: int | None) -> Iterator[Callable[[], object]]:
    """A function to call after each step."""
    screen = _screen()
    if screen is None:
        yield lambda: None
        return
    layout = "{l_bar}{bar}| {elapsed}<{remaining}" if total else "{desc}: {elapsed}"
    with tqdm(
        desc=title, total=total, file=screen, delay=_DELAY, leave=False, bar_format=layout
    ) as shown:
        yield shown.update
