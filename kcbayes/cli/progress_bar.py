"""The bar on standard error, for work that does not end at once."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from kcbayes.montecarlo.progress import Progress

_SECONDS_UNNOTICED = 0.7


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """Yield a function that moves the bar, or None if nobody would see one."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("Working", total=1000)
    timer = threading.Timer(_SECONDS_UNNOTICED, bar.start)
    timer.daemon = True

    def move(done: int, total: int) -> None:
        # The bar rounds, and would show 100 % from 99.5 % on.
        bar.update(task, completed=1000 if done == total else min(1000 * done / total, 994))

    timer.start()
    try:
        yield move
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
