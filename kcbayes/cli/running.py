"""A progress bar, and the connection to a Dask cluster."""

import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager, nullcontext
from dataclasses import replace

from kcbayes.errors import InputError
from kcbayes.evaluation.request import Request
from kcbayes.montecarlo.running import Progress

_SECONDS_TO_CONNECT = 3
_SECONDS_FOR_A_WORKER = 20


@contextmanager
def running(request: Request) -> Iterator[Request]:
    """Yield the request with the executor and the progress bar that it is to use."""
    if not request.runs_blocks:
        yield replace(request, running={"progressbar": sys.stderr.isatty()})
        return
    address = request.options.get("scheduler")
    with _dask_executor(str(address)) if address else nullcontext() as pool, _progress_bar() as bar:
        yield replace(request, running={"executor": pool, "progress": bar})


@contextmanager
def _progress_bar() -> Iterator[Progress | None]:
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
def _dask_executor(address: str) -> Iterator[Executor]:
    """The scheduler runs a lost worker's blocks again, from the same seeds."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask, which comes with the extra "cluster". In a clone of kcbayes, '
            'run: pip install ".[cluster]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check the address, such as "
            "tcp://HOST:8786, and that the scheduler runs."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {address} has no workers. Start some."
            ) from None
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, distributed.KilledWorker, OSError, ImportError) as error:
            raise InputError(
                f"The cluster at {address} failed during the run ({error!r}). Check that it is "
                "up, and that its workers have the same kcbayes."
            ) from None
