"""Independent tasks through joblib."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from osbm.progress import progress_bar

Task = TypeVar("Task")
Result = TypeVar("Result")


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)

    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[Any]:
    """Run BLAS on one thread: sums then round alike, whatever the number of workers."""
    return _thread_pools().limit(limits=1)


def _run_one(function: Callable[[Task], Result], task: Task) -> Result:
    with single_threaded():
        return function(task)


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    n_jobs: int = 1,
    label: str = "",
    progress: bool = False,
) -> list[Result]:
    """`function` of each task, in the order of `tasks`. Each task carries its own seed."""
    results = []
    with progress_bar(label, len(tasks), progress) as bar:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
        for result in parallel(joblib.delayed(_run_one)(function, task) for task in tasks):
            results.append(result)
            bar.update()
    return results
