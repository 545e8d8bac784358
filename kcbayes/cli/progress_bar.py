"""The bar on standard error, for work that does not end at once."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kcbayes.montecarlo.progress import Progress

_SECONDS_UNNOTICED = 0.7


@contextmanager
def progress_bar(doing: str = "Working") -> Iterator["Progress | None"]:
    """Yield a function that moves the bar, or None if nobody would see one.

    Until it is first called, the bar shows no share, and only that the command is at work.
    """
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    # The last column is the time left, and the share is too rough to tell that.
    columns = *progress.Progress.get_default_columns()[:-1], progress.TimeElapsedColumn()
    console = Console(stderr=True)
    bar = progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(doing, total=None)
    timer = threading.Timer(_SECONDS_UNNOTICED, bar.start)
    timer.daemon = True

    def move(done: int, total: int) -> None:
        # The bar rounds, and would show 100 % from 99.5 % on.
        share = 1 if done == total else min(done / total, 0.994)
        bar.update(task, completed=share, total=1)

    timer.start()
    try:
        yield move
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
