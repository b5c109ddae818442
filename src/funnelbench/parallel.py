"""Run independent trials on all cores, or on a Dask cluster, with the same results."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from joblib import Parallel, delayed

from ipwmfs.checks import DataWarning

from ._numerics import one_thread
from ._progress import bar

Task = TypeVar("Task")
Result = TypeVar("Result")


def run_all(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    scheduler: str | None = None,
    workers: int = -1,
) -> list[Result]:
    """Give the results in the tasks' order. `scheduler` is the address of a Dask scheduler."""
    run = partial(quietly, function)
    with bar("Trials", len(tasks)) as advance:
        if scheduler:
            return _on_dask(run, tasks, scheduler, advance)
        results = []
        for result in Parallel(workers, return_as="generator")(map(delayed(run), tasks)):
            results.append(result)
            advance()
        return results


def quietly(function: Callable[[Task], Result], task: Task) -> Result:
    """Run one task on one thread, without the warnings that small simulated logs often deserve."""
    with one_thread(), warnings.catch_warnings(action="ignore", category=DataWarning):
        return function(task)


def _on_dask(
    run: Callable[[Task], Result],
    tasks: Sequence[Task],
    scheduler: str,
    advance: Callable[[], object],
) -> list[Result]:
    """Each task holds only its parameters, so Dask can rerun it when a worker is lost."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ImportError(
            'A scheduler needs Dask: pip install ".[dask]" in the checkout.'
        ) from None
    with Client(scheduler, set_as_default=False) as client:
        futures = client.map(run, tasks, pure=False)
        for future in as_completed(futures, loop=client.loop):
            if future.status != "finished":
                future.result()  # raises now, and leaving the client cancels the other tasks
            advance()
        return client.gather(futures)
