"""Start worker processes so that Ctrl-C does not reach them, and so that none is left behind."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker

import psutil

_SECONDS_BETWEEN_LOOKS = 0.2


@contextmanager
def deaf_to_the_terminal() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal. Those started in here leave it to this one."""
    if sys.platform == "win32":
        yield
        return
    signals = {signal.SIGINT, signal.SIGHUP, signal.SIGQUIT}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    try:
        resource_tracker.ensure_running()  # Its first start unblocks SIGINT.
        signal.pthread_sigmask(signal.SIG_BLOCK, signals)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def work_for(parent: int, clear_up: Callable[[], object] | None = None) -> None:
    """Make this process ignore Ctrl-C, and end when its parent does, which may be killed.

    ``clear_up`` is called first, and does what a killed parent could not.
    """

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
        if clear_up is not None:
            clear_up()
        kill(os.getpid())

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def work_for_a_command(parent: int) -> None:
    """Set up a worker of the command line. This loads no library, so that it cannot fail."""
    work_for(parent)
    # Each of our own warnings is also a note, which the command prints.
    warnings.filterwarnings("ignore", module=r"kcbayes\.(cli|evaluation)")


def kill(pid: int) -> None:
    """End a process, and any that a sampler has started from it."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        for member in [*process.children(recursive=True), process]:
            with suppress(psutil.Error):
                member.kill()
