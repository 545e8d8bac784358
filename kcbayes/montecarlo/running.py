"""Run blocks of draws on threads or on any executor, with one result for one seed.

A block's random numbers depend only on the seed and its index, its size only on the problem, and
the results are merged in order. So who computes a block cannot matter.
"""

import operator
import os
import secrets
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from kcbayes.errors import check_count, refusal
from kcbayes.montecarlo.progress import Progress as Progress
from kcbayes.montecarlo.progress import divided

T_co = TypeVar("T_co", covariant=True)
T = TypeVar("T")

BATCH = 10_000
"""The largest block, and the batch of JCGM 101, clause 7.9. Every block size divides it."""

_BLOCK_SIZES = (BATCH, 5000, 2000, 1000, 500, 200, 100, 50, 20, 10, 5, 2, 1)
_NUMBERS_A_BLOCK = 25_000_000
_MOST_WORKERS = 8
MOST_UNDER_WAY = 32
"""The most tasks that an executor has at a time."""


class Job(Protocol[T_co]):
    """Takes a generator and a number of draws, and returns a result that can be added."""

    def __call__(self, rng: np.random.Generator, draws: int, /) -> T_co: ...


def block_size(numbers_a_draw: float) -> int:
    """Return a block size that takes a fraction of a second, so that Ctrl-C is prompt."""
    return next((size for size in _BLOCK_SIZES if size * numbers_a_draw <= _NUMBERS_A_BLOCK), 1)


def resolve_seed(seed: int | None) -> int:
    """Return the seed, or a fresh one that is short enough to retype."""
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise refusal("bad-seed", value=repr(seed))
    return int(seed)


def generator(seed: int, *key: int) -> np.random.Generator:
    """Return a stream of random numbers. Those of one seed with other keys are independent."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


class _BlasLimit:
    """Holds BLAS to one thread while any block runs, and restores it after the last.

    BLAS threads would fight the workers, and their number can change a sum's last digit.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


@cache
def _controller() -> Any:
    return ThreadpoolController()


one_blas_thread = _BlasLimit()


def _run_block(job: Job[T], seed: int, index: int, draws: int) -> T:
    with one_blas_thread():
        return job(generator(seed, 0, index), draws)


@dataclass(frozen=True)
class Runner:
    """Where and how the blocks run. ``workers`` counts threads, and is unused with an executor."""

    seed: int
    workers: int | None = None
    executor: Executor | None = None
    progress: Progress | None = None

    def divided(self, *costs: float) -> list[Self]:
        """Return a runner for each stage of a job, with a part of the progress by its cost."""
        return [replace(self, progress=part) for part in divided(self.progress, *costs)]

    def total(self, job: Job[T], draws: int, size: int, after: int = 0) -> T:
        """Return the sum of the job's results."""
        with closing(self.blocks(job, draws, size, after)) as blocks:
            return reduce(operator.add, blocks)

    def blocks(
        self, job: Job[T], draws: int, size: int, after: int = 0
    ) -> Generator[T, None, None]:
        """Yield the job's result for each block in order. Closing it cancels the rest.

        The draws are independent of those of earlier calls, which took ``after`` draws in all.
        """
        tasks = (
            partial(_run_block, job, self.seed, index, min(size, draws - start))
            for index, start in enumerate(range(0, draws, size), after)
        )
        workers = worker_count(self.workers)
        with ExitStack() as stack:
            stack.enter_context(one_blas_thread())
            if self.executor is not None:
                results = in_order(self.executor, tasks)
            elif workers > 1 and draws > size:
                pool = stack.enter_context(ThreadPoolExecutor(workers))
                results = in_order(pool, tasks, 2 * workers)
            else:
                results = (task() for task in tasks)
            stack.callback(results.close)
            for index, result in enumerate(results, start=1):
                if self.progress is not None:
                    self.progress(min(index * size, draws), draws)
                yield result


def worker_count(workers: int | None) -> int:
    """Return the number of threads: as given, or one for each core up to a limit."""
    if workers is None:
        return min(os.cpu_count() or 1, _MOST_WORKERS)
    return check_count("workers", workers, at_least=1)


def in_order(
    executor: Executor, tasks: Iterator[Callable[[], T]], ahead: int = MOST_UNDER_WAY
) -> Generator[T, None, None]:
    """Yield the tasks' results, with at most ``ahead`` under way. Closing it cancels those."""
    pending: deque[Future[T]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(task))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
