"""Independent tasks through joblib: in this process, on local ones, or on a Dask cluster."""

import os
import platform
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, closing, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from osbm.checks import InputError, warn
from osbm.progress import progress_bar

__all__ = ["cluster"]

Task = TypeVar("Task")
Result = TypeVar("Result")

_WAIT_SECONDS = 10.0
_ATTEMPTS = 3
_QUEUE = 256
# Read by OpenMP and by XLA when they start. The compiled sweeps use one thread anyway.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "PJRT_NPROC": "1"}
_client: ContextVar[Any] = ContextVar("client", default=None)


class WorkerError(InputError, RuntimeError):
    """Workers, or their scheduler, that died or could not be reached."""


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)

    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[Any]:
    """Run BLAS on one thread: sums then round alike, whatever the number of workers."""
    return _thread_pools().limit(limits=1)


def check_n_jobs(n_jobs: Any) -> int:
    """`n_jobs` as an int: a number of processes, or -1 for one a core."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(
            f"n_jobs must be a number of processes, or -1 for one on each core, not {n_jobs!r}."
        )
    return int(n_jobs)


def is_serial(n_jobs: int) -> bool:
    """Whether tasks would run in this process, one after another."""
    return check_n_jobs(n_jobs) == 1 and _client.get() is None


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Within this block, tasks go to the Dask scheduler at `address`, whatever `n_jobs` is.

    With None nothing changes. Scheduler and workers run what they are sent, so they belong on a
    trusted network.
    """
    if address is None:
        yield
        return
    with _connect(address) as client:
        try:
            client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except TimeoutError:
            raise WorkerError(
                f"The scheduler at {address} has no workers. Start some with "
                f"`dask worker {address} --nworkers auto --nthreads 1`."
            ) from None
        token = _client.set(client)
        try:
            yield
        finally:
            _client.reset(token)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install osbm with its extra [dask], or run "
            "`pip install 'dask[distributed]'`."
        ) from None
    # Given no address, Dask would start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"A scheduler's address looks like tcp://HOST:8786, not {address!r}.")
    try:
        return Client(address, timeout=_WAIT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WorkerError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786."
        ) from None


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    n_jobs: int = 1,
    label: str = "",
    progress: bool = False,
) -> list[Result]:
    """`function` of each task, in the order of `tasks`. Each task carries its own seed."""
    results = {}
    finished = as_finished(function, tasks, n_jobs)
    with progress_bar(label, len(tasks), progress) as bar, closing(finished):
        for index, result in finished:
            results[index] = result
            bar.update()
    return [results[index] for index in range(len(tasks))]


def as_finished(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int
) -> Generator[tuple[int, Result], None, None]:
    """Each task's position and result, as it finishes. The tasks of a dead worker run again."""
    if is_serial(n_jobs) or not tasks:
        for index, task in enumerate(tasks):
            with single_threaded():
                result = function(task)
            yield index, result
        return
    calls = {i: partial(_run_one, function, task, i, _process()) for i, task in enumerate(tasks)}
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            with _distributed(list(calls.values()), n_jobs) as results:
                for index, result in results:
                    del calls[index]
                    yield index, result
            return
        except BrokenProcessPool as error:
            if not attempts_left:
                raise WorkerError(
                    f"Worker processes died {_ATTEMPTS} times, perhaps for lack of memory. "
                    "Try a smaller n_jobs."
                ) from error
            warn(f"A worker process died. The {len(calls):,} unfinished tasks will run again.")


@contextmanager
def _distributed(calls: list[Any], n_jobs: int) -> Iterator[Iterator[Any]]:
    client = _client.get()
    if client is not None:
        config, n_jobs = joblib.parallel_config(_dask_backend(client)), -1
    else:
        config = joblib.parallel_config("loky", inner_max_num_threads=1)
        n_jobs = min(joblib.effective_n_jobs(n_jobs), max(len(calls), 2))
    try:
        with config:
            # A call has no arguments, since joblib would store large ones on a single Dask worker,
            # and lose them with it. One call a batch reports each result at once.
            results = joblib.Parallel(
                n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
            )(joblib.delayed(call)() for call in calls)
        try:
            yield results
        finally:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="joblib")  # of the tasks left undone
                results.close()
    except Exception as error:
        if client is not None and (
            client.status != "running" or type(error).__module__.startswith("distributed")
        ):
            raise WorkerError(
                f"The cluster failed ({type(error).__name__}: {error}). Check that the scheduler "
                "runs, and that the workers have enough memory and this version of osbm."
            ) from error
        raise


def _dask_backend(client: Any) -> Any:
    from joblib._dask import DaskDistributedBackend

    class Backend(DaskDistributedBackend):
        def effective_n_jobs(self, n_jobs: int) -> int:
            # joblib queues two tasks for each worker that it counts, and with one worker it uses
            # the caller's process instead. This keeps work waiting for workers that join later.
            return max(_QUEUE, sum(client.nthreads().values()))

    return Backend(client=client)


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _run_one(
    function: Callable[[Task], Result], task: Task, index: int, caller: tuple[str, int]
) -> tuple[int, Result]:
    if _process() != caller:
        # For good: on a worker with several threads, a task that restored the limit as it ended
        # would lift it for the others.
        os.environ.update(_ONE_THREAD)
        single_threaded()
    with single_threaded():
        return index, function(task)
