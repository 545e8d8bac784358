"""What runs in a worker's process."""

import gc
import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import threading
import traceback
import warnings
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import psutil

from kcbayes.errors import InputError
from kcbayes.finding import fault
from kcbayes.web.work import Failure, Finished, Message, Work

STOP = None
"""Asks a worker to give up its call. An idle one passes over it."""


class _Stopped(BaseException):
    pass


def main(connection: Connection, folder: Path, is_urgent: bool) -> None:
    """Make each call that comes, after a first ``Finished`` to say that the worker is ready."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_server, args=[folder], daemon=True).start()
    sys.stdout = sys.stderr
    # Each of our own warnings is also a note, and is shown as one.
    warnings.filterwarnings("ignore", module=r"kcbayes\.(web|evaluation)")
    gc.set_threshold(200_000)
    if not is_urgent:
        with suppress(psutil.Error):
            psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10))
    from kcbayes.web import tasks

    if is_urgent:
        tasks.warm_up(folder)
    gc.freeze()
    with suppress(EOFError, OSError):
        connection.send(Finished([]))
        while True:
            if (call := connection.recv()) is not STOP:
                connection.send(Finished(_made(call, connection)))
                gc.collect()
    # The server has gone, and the other thread clears up.
    threading.Event().wait()


def _made(call: Work | bytes, connection: Connection) -> list[bytes]:
    """Make one call, and return the further ones, pickled. A failure is sent to the server."""
    from kcbayes.web.tasks import perform

    def tell(message: Message) -> None:
        if connection.poll():
            raise _Stopped
        connection.send(message)

    try:
        further = perform(call, tell) if isinstance(call, Work) else pickle.loads(call)(tell)
        return [*map(pickle.dumps, further or ())]
    except _Stopped:
        return []
    except InputError as error:
        failure = Failure(422, error.faults)
    except MemoryError:
        failure = Failure(422, [fault("job-out-of-memory")])
    except Exception as error:
        traceback.print_exc()
        failure = Failure(500, [fault("job-crashed", exception=type(error).__name__)])
    connection.send(failure)
    return []


def _end_with_the_server(folder: Path) -> None:
    """Wait for the server to end, then remove the uploads and end too: a killed one cannot."""
    if (server := multiprocessing.parent_process()) is not None:
        server.join()
        shutil.rmtree(folder, ignore_errors=True)
        kill(os.getpid())


def kill(pid: int) -> None:
    """End a process, and any that a sampler has started from it."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        for member in [*process.children(recursive=True), process]:
            with suppress(psutil.Error):
                member.kill()
