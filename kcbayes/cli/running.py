"""A progress bar, and the processes or the Dask cluster that do the work."""

import signal
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from kcbayes.errors import refusal
from kcbayes.evaluation.request import Request
from kcbayes.montecarlo.running import Progress, worker_count

_SECONDS_TO_CONNECT = 3
_SECONDS_FOR_A_WORKER = 20
_MANY = 32
"""From about this many measurands, new processes win back the time that they take to start."""


@contextmanager
def running(request: Request) -> Iterator[Request]:
    """Yield the request with the executor and the progress bar that it is to use."""
    if not request.runs_blocks:
        yield replace(request, running={"progressbar": sys.stderr.isatty()})
        return
    count = len(request.reading.comparisons) if request.command == "validate" else 1
    pools: dict[str, Executor] = {}
    with ExitStack() as stack:
        if address := request.options.get("scheduler"):
            pool, threads = stack.enter_context(_dask_executor(str(address)))
            pools["validator" if count >= max(threads, 2) else "executor"] = pool
        elif count >= _MANY and (workers := worker_count(request.options.get("workers"))) > 1:
            pools["validator"] = stack.enter_context(_processes(workers))
        yield replace(request, running={**pools, "progress": stack.enter_context(_progress_bar())})


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    """Yield a pool of processes, since threads would wait for Python's lock.

    Unlike Python's own pool, loky's can be stopped at once, and does not run the calling script
    again.
    """
    import loky

    pool = loky.ProcessPoolExecutor(
        workers, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield pool
    except loky.BrokenProcessPool:
        raise refusal("worker-process-killed") from None
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _progress_bar() -> Iterator[Progress | None]:
    """Yield a function that moves a bar on standard error, or None if nobody sees that."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Drawing", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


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
