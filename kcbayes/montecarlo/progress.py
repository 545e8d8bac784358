"""A share of the work that is true: it never goes back, and is whole only at the end.

Each piece of work reports its own 0 to 100 %. Whoever calls several gives each a part of its own
progress, by ``divided``.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeAlias, TypeVar

S = TypeVar("S")
T = TypeVar("T")
Progress: TypeAlias = Callable[[int, int], None]
"""Called with the work done and the work expected, in one unit. The second may be revised."""

WHOLE = 1_000_000
"""The total of work that has no unit of its own."""


@dataclass
class _Job:
    """Whom to tell, and the share that is still to be done."""

    progress: Progress
    left: float = 1.0


@dataclass
class _Stage:
    """One stage of a job, with the cost that it has left and that of the stages after it."""

    job: _Job
    cost: float
    later: float
    done: int = 0

    def __call__(self, done: int, total: int) -> None:
        if (done := min(done, total)) <= self.done:
            return
        spent = self.cost * ((done - self.done) / (total - self.done))
        if spent:
            self.job.left *= 1 - spent / (self.cost + self.later)
        self.cost, self.done = self.cost - spent, done
        self.job.progress(round(WHOLE * (1 - self.job.left)), WHOLE)


def divided(progress: Progress | None, *costs: float) -> list[Progress | None]:
    """Return the progress of each of the stages that a job takes in turn, by their expected costs.

    Every step takes its part of what is then left. So a stage that is skipped or ends early leaves
    its part to the later ones, and one whose total grows slows the share but never turns it back.
    """
    if progress is None:
        return [None] * len(costs)
    job, later = _Job(progress), [*accumulate(reversed(costs), initial=0.0)][-2::-1]
    return [_Stage(job, cost, after) for cost, after in zip(costs, later, strict=True)]


def finish(progress: Progress | None) -> None:
    """Report that a stage is over, which may have reported only some of its work, or none."""
    if isinstance(progress, _Stage):
        progress(progress.done + 1, progress.done + 1)
    elif progress is not None:
        progress(1, 1)


def counted(step: Callable[[S], T], count: int, progress: Progress | None) -> Callable[[S], T]:
    """Return a function that reports each of its ``count`` calls, also one that fails."""
    stages = iter(divided(progress, *[1] * count))

    def reporting(given: S) -> T:
        try:
            return step(given)
        finally:
            finish(next(stages, None))

    return reporting


@contextmanager
def to_the_end(progress: Progress | None) -> Iterator[Progress | None]:
    """Yield the progress of a whole job. It passes on each advance, and the total only on exit."""
    if progress is None:
        yield None
        return
    last = 0, WHOLE

    def advance(done: int, total: int) -> None:
        nonlocal last
        if done < total and done * last[1] > last[0] * total:
            last = int(done), int(total)
            progress(*last)
        elif not last[0]:
            last = 0, int(total)

    yield advance
    progress(last[1], last[1])
