"""The processes or the Dask cluster that do a command's work."""

import os
import re
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import psutil

from kcbayes.cli.progress_bar import progress_bar
from kcbayes.environment import environment_with
from kcbayes.errors import InputError, refusal
from kcbayes.evaluation.request import Request
from kcbayes.montecarlo.running import MOST_UNDER_WAY, worker_count
from kcbayes.processes import deaf_to_the_terminal, work_for_a_command
from kcbayes.results.workers import Workers

_SECONDS_TO_CONNECT = 3
_SECONDS_FOR_A_WORKER = 20
_SECONDS_TO_START = 1.5
"""What new processes must win back: the time until they have loaded the libraries."""


@contextmanager
def running(request: Request) -> Iterator[Request]:
    """Yield the request with the workers and the progress bar that it is to use."""
    if request.runs_nuts and len(request.reading.comparisons) == 1:
        yield replace(request, progressbar=sys.stderr.isatty())
        return
    with ExitStack() as stack:
        workers: Workers | None
        if request.runs_nuts:
            workers = None
        elif (address := request.options.get("scheduler")) and not request.is_quick_fit:
            workers = _Cluster(*stack.enter_context(_dask_executor(str(address))))
        else:
            workers = _Processes(worker_count(request.who_runs.threads), stack)
        yield replace(request, workers=workers, progress=stack.enter_context(progress_bar()))


class _Cluster(Workers):
    """Takes whole measurands if there is one for each of its threads, and otherwise the draws."""

    works_too = False

    def __init__(self, executor: Executor, threads: int) -> None:
        super().__init__(None, executor)
        self._pool = executor, min(threads, MOST_UNDER_WAY)

    def would_gain(self, count: int, seconds: float, cpu_seconds: float) -> bool:
        return count >= self._pool[1]

    def helpers(self) -> tuple[Executor, int]:
        return self._pool


class _Processes(Workers):
    """This process and further ones, which start when first needed and end with the ``stack``."""

    def __init__(self, count: int, stack: ExitStack) -> None:
        super().__init__(count)
        self._count, self._stack = count, stack
        self._pool: tuple[Executor, int] | None = None

    def would_gain(self, count: int, seconds: float, cpu_seconds: float) -> bool:
        # Where threads keep the cores busy already, processes have nothing to add.
        gain = seconds - cpu_seconds / min(self._count, count + 1, os.cpu_count() or 1)
        return self._count > 1 and gain > (0 if self._pool else _SECONDS_TO_START)

    def helpers(self) -> tuple[Executor, int]:
        if self._pool is None:
            room = psutil.virtual_memory().available // (2 * psutil.Process().memory_info().rss)
            further = max(min(self._count - 1, room), 1)
            self._pool = self._stack.enter_context(_processes(further)), further
        return self._pool


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Make Ctrl-C wait. A pool that is half started or half stopped prints tracebacks."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if pressed:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    """Yield a pool of processes, since threads would wait for Python's lock.

    Unlike Python's own pool, loky's can be stopped at once, and does not run the calling script
    again.
    """
    import loky
    from loky.backend import resource_tracker

    # After a kill the tracker removes our semaphores. That is its job, and needs no warning.
    filters = filter(None, [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"])
    # loky would take the memory of the libraries that a worker loads for a leak, and restart it.
    environment = {"PYTHONWARNINGS": ",".join(filters), "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
    with ExitStack() as stack:
        with _uninterrupted(), environment_with(environment):
            with deaf_to_the_terminal():
                resource_tracker.ensure_running()
            pool = loky.ProcessPoolExecutor(
                workers, initializer=work_for_a_command, initargs=[os.getpid()]
            )
            stack.callback(_stop, pool)
            with deaf_to_the_terminal():
                pool.submit(int)  # The first task starts every worker.
        try:
            yield pool
        except loky.BrokenProcessPool as error:
            raise _why_broken(error) from None


@_uninterrupted()
def _stop(pool: Any) -> None:
    pool.shutdown(kill_workers=True)


def _why_broken(error: Exception) -> InputError:
    """Return the error for a pool that has lost a worker. loky gives the cause only as text."""
    if error.__cause__ is not None:
        # The worker could not load its task, and has sent its traceback.
        cause = re.findall(r"^[\w.]+(?:Error|Exception)\b.*", str(error.__cause__), re.MULTILINE)
        return refusal("library-not-loaded", cause=cause[0] if cause else str(error))
    return refusal("worker-process-killed" if "SIGKILL" in str(error) else "worker-stopped")


@contextmanager
def _dask_executor(address: str) -> Iterator[tuple[Executor, int]]:
    """Yield the executor of a Dask cluster, and its number of threads.

    A lost worker's tasks run again, from the same seeds.
    """
    try:
        import distributed
    except ImportError:
        raise refusal("dask-not-installed") from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise refusal(
            "scheduler-unreachable", option="scheduler", address=address, cause=str(error)
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise refusal(
                "scheduler-without-workers", option="scheduler", address=address
            ) from None
        try:
            yield client.get_executor(pure=False), sum(client.nthreads().values())
        except (CancelledError, distributed.KilledWorker, OSError, ImportError) as error:
            raise refusal(
                "cluster-failed", option="scheduler", address=address, cause=repr(error)
            ) from None
