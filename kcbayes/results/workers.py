"""Who computes the measurands: this thread, and others once that is seen to save time.

A measurand's result does not depend on who computes it, so this choice may go by the clock.
"""

import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from kcbayes.montecarlo.progress import WHOLE, Progress
from kcbayes.montecarlo.running import MOST_UNDER_WAY, Runner

S = TypeVar("S")
T = TypeVar("T")

_SECONDS_A_BATCH = 0.4
"""Quick measurands travel together, since each journey takes some hundredths of a second."""
_SECONDS_BETWEEN_LOOKS = 0.1
_SECONDS_TO_JUDGE = 0.3
"""Before this, the pace is mostly that of loading modules."""
_SECONDS_WORTH_SENDING = 0.5


@dataclass(frozen=True)
class Measurand(Generic[S]):
    """One turn of the loop over measurands.

    Attributes:
        name: empty for a comparison that was given alone.
        given: what the task works on, usually a comparison.
        progress: takes the progress of this turn, and reports it as a share of the whole loop.
        workers, executor: for its blocks of draws.
    """

    name: str
    given: S
    progress: Progress | None = None
    workers: int | None = None
    executor: Executor | None = None

    @property
    def running(self) -> dict[str, Any]:
        """The keywords that tell an analysis where to run, and whom to report to."""
        return {"workers": self.workers, "executor": self.executor, "progress": self.progress}

    def runner(self, seed: int) -> Runner:
        """Return the runner of this turn's draws."""
        return Runner(seed, **self.running)


class Workers:
    """The threads or the executor for blocks of draws. Every measurand stays in this thread.

    A subclass has helpers that take whole measurands. The task must then be one that pickles.
    """

    works_too = True
    """Whether this thread goes on taking measurands beside the helpers."""

    def __init__(self, threads: int | None = None, executor: Executor | None = None) -> None:
        self.threads, self.executor = threads, executor

    def would_gain(self, count: int, seconds: float, cpu_seconds: float) -> bool:
        """Return whether to call the helpers for measurands that would take so long without."""
        return False

    def helpers(self) -> tuple[Executor, int]:
        """Return the helpers' executor, and how many tasks it is to have at a time."""
        assert self.executor is not None
        return self.executor, MOST_UNDER_WAY


class OnExecutor(Workers):
    """A user's executor. It gets whole measurands if its blocks leave much work to this process."""

    works_too = False

    def would_gain(self, count: int, seconds: float, cpu_seconds: float) -> bool:
        return count > 1 and cpu_seconds > max(_SECONDS_WORTH_SENDING, seconds / 2)


def _run_batch(
    task: Callable[[Measurand[S]], T], turns: Sequence[Measurand[S]]
) -> tuple[list[T], float]:
    """Return the results of some turns, and the seconds that they took."""
    start = time.monotonic()
    return [task(turn) for turn in turns], time.monotonic() - start


class Loop(Generic[S, T]):
    """The turns of one task, of which whoever is free takes the next.

    Each helper is fed by a thread of its own, so that it need not wait for this thread's turn to
    end. Progress is reported from this thread alone.
    """

    def __init__(
        self,
        task: Callable[[Measurand[S]], T],
        turns: Sequence[Measurand[S]],
        workers: Workers,
        progress: Progress | None,
    ) -> None:
        self._task, self._turns, self._workers, self._progress = task, turns, workers, progress
        self._lock, self._taken, self._finished, self._helpers = threading.Lock(), 0, 0, 0
        self._arrived: SimpleQueue[tuple[range, list[T]] | BaseException] = SimpleQueue()
        self._found: dict[int, T] = {}
        self._start, self._cpu_start = time.monotonic(), time.process_time()
        self._last_finish, self._next_look, self._told = self._start, self._start, 0
        self._has_helpers = type(workers) is not Workers and len(turns) > 1

    def results(self) -> Generator[T, None, None]:
        """Yield the results in order. Once it is closed, nobody takes another turn."""
        try:
            self._consider_helpers()
            for index in range(len(self._turns)):
                while index not in self._found:
                    works = self._workers.works_too or not self._helpers
                    if works and (own := self._take(1)):
                        self._note(own, [self._task(self._own_turn(own[0]))])
                        self._collect(0)
                    else:
                        self._collect(_SECONDS_BETWEEN_LOOKS)
                        self._tell(0)
                yield self._found.pop(index)
                self._tell(0)
                self._consider_helpers()
        finally:
            self._take(len(self._turns))

    @property
    def _left(self) -> int:
        """How many turns nobody has taken."""
        return len(self._turns) - self._taken

    def _take(self, count: int) -> range:
        """Return the places of the next turns, which are fewer or none towards the end."""
        with self._lock:
            taken = range(self._taken, self._taken + min(count, self._left))
            self._taken = taken.stop
        return taken

    def _threads(self) -> int | None:
        """Return the threads for a turn: one while there are turns to keep every worker busy."""
        if not self._helpers:
            return self._workers.threads
        is_busy = self._left > self._helpers or not self._workers.works_too
        return 1 if is_busy else self._workers.threads

    def _own_turn(self, index: int) -> Measurand[S]:
        """Return a turn for this thread. Its progress is also the occasion to call for help."""

        def progress(done: int, total: int) -> None:
            self._consider_helpers()
            self._collect(0)
            self._tell(done / total)

        turn = self._turns[index]
        own = progress if self._progress is not None or self._has_helpers else None
        return Measurand(turn.name, turn.given, own, self._threads(), self._workers.executor)

    def _consider_helpers(self) -> None:
        """Call the helpers if the pace so far shows a gain. A turn under way counts as done."""
        now = time.monotonic()
        if not self._has_helpers or self._helpers or not self._left or now < self._next_look:
            return
        self._next_look = now + _SECONDS_BETWEEN_LOOKS
        seconds, cpu = now - self._start, time.process_time() - self._cpu_start
        factor = self._left / self._taken if self._taken and seconds > _SECONDS_TO_JUDGE else 0
        if self._workers.would_gain(self._left, factor * seconds, factor * cpu):
            executor, count = self._workers.helpers()
            self._helpers = min(count, self._left)
            for _ in range(self._helpers):
                threading.Thread(target=self._feed, args=[executor], daemon=True).start()

    def _feed(self, executor: Executor) -> None:
        """Hand one helper batch after batch, and pass on its results or what has gone wrong."""
        try:
            if self._workers.works_too:
                # A new process takes no turn until it has loaded the task, so none waits for it.
                executor.submit(_run_batch, self._task, []).result()
            size = 1
            while batch := self._take(size):
                turns = [replace(self._turns[i], workers=self._threads()) for i in batch]
                results, seconds = executor.submit(_run_batch, self._task, turns).result()
                self._arrived.put((batch, results))
                fitting = int(len(batch) * _SECONDS_A_BATCH / max(seconds, 1e-3))
                size = max(min(fitting, self._left // (2 * self._helpers + 2)), 1)
        except BaseException as error:
            self._arrived.put(error)

    def _collect(self, wait: float) -> None:
        """Note the batches that have arrived, waiting so many seconds for the first."""
        while self._helpers:
            try:
                arrived = self._arrived.get(timeout=wait)
            except Empty:
                return
            if isinstance(arrived, BaseException):
                raise arrived
            self._note(*arrived)
            wait = 0

    def _note(self, batch: range, results: list[T]) -> None:
        self._found.update(zip(batch, results, strict=True))
        self._finished, self._last_finish = self._finished + len(batch), time.monotonic()

    def _tell(self, own: float) -> None:
        """Report the finished turns, and the share ``own`` of this thread's.

        Helpers tell nothing of a turn under way, so they are taken to keep the pace so far.
        """
        if self._progress is None:
            return
        if self._helpers and self._finished:
            pace = self._finished / max(self._last_finish - self._start, 1e-3)
            at_that_pace = pace * (time.monotonic() - self._last_finish)
            own = max(own, min(at_that_pace, 0.9 * (self._taken - self._finished)))
        self._told = max(self._told, int(WHOLE * (self._finished + own)))
        self._progress(self._told, WHOLE * len(self._turns))
