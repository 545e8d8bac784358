"""Estimators whose uncertainties come from applying them to simulated results."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, TypeAlias

import numpy as np

from kcbayes.arrays import Array, Matrix, Vector
from kcbayes.estimators.estimator import Quoted
from kcbayes.estimators.means import Means, OfMeans, joined
from kcbayes.montecarlo.running import Runner, block_size, generator
from kcbayes.montecarlo.tallies import PROBABILITY, TAILS, Bins, Moments, Tally

Replicates: TypeAlias = Callable[[np.random.Generator, int], Matrix]
"""Returns parameters × draws."""
_PILOT_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class _Sums(Tally):
    moments: Moments
    histogram: Array


def summarised(
    replicates: Replicates, runner: Runner, draws: int, block: int, shortest: bool
) -> Quoted:
    """Return the draws' means, standard deviations and intervals, in bounded memory."""
    pilot = replicates(generator(runner.seed, 1), _PILOT_DRAWS)
    centre = pilot.mean(axis=1)
    bins = Bins.around(centre, pilot.std(axis=1))
    sums = runner.total(partial(_block, replicates, centre, bins), draws, block)
    ends = bins.shortest(sums.histogram) if shortest else bins.quantiles(sums.histogram, TAILS)
    return Quoted(centre + sums.moments.mean, sums.moments.sd, *ends.T)


def _block(
    replicates: Replicates, centre: Vector, bins: Bins, rng: np.random.Generator, draws: int
) -> _Sums:
    values = replicates(rng, draws)
    return _Sums(Moments.of(values - centre[:, None]), bins.count(values).astype(np.int64))


class Drawn(OfMeans):
    """Its value is that of the results themselves, unless it ``propagates``.

    Attributes:
        inner_draws: for each data set of a batch. One less than a multiple of 40, so that two of
            their order statistics enclose 95 % on average.
        propagates: whether the value is the draws' mean, and the intervals are the shortest.
        nanoseconds: what one result of one draw takes.
    """

    inner_draws: ClassVar[int] = 399
    propagates: ClassVar[bool] = False
    nanoseconds: ClassVar[float]

    @abstractmethod
    def centre(self, means: Means) -> Array:
        """Return the estimator's value for the results as they are."""

    @abstractmethod
    def changes(self, means: Means, rng: np.random.Generator, draws: int) -> tuple[Array, Array]:
        """Return draws of that value and of the results that give the DoE, less those observed."""

    def _replicates(
        self, means: Means, rng: np.random.Generator, draws: int, with_doe: bool = True
    ) -> Array:
        value, own = self.changes(means, rng, draws)
        value = value[..., None]
        return np.asarray(joined(value, own - value) if with_doe else value).mT

    def _about_the_centre(self, means: Means, changes: Quoted) -> Quoted:
        value, wanted = self.centre(means)[..., None], changes.u.shape[-1]
        observed = joined(value, means.own - value)[..., :wanted]
        shift = self.propagates * changes.estimate[..., :1] * self.design.null_vector[:wanted]
        return Quoted(
            observed - shift, changes.u, observed + changes.lower, observed + changes.upper
        )

    def drawn(self, draws: int, runner: Runner) -> Quoted:
        replicates, block = partial(self._replicates, self.means), block_size(40 * self.design.size)
        changes = summarised(replicates, runner, draws, block, self.propagates)
        return self._about_the_centre(self.means, changes)

    def of_means(self, means: Means, rng: np.random.Generator, with_doe: bool) -> Quoted:
        ordered = np.ascontiguousarray(self._replicates(means, rng, self.inner_draws, with_doe))
        ordered.sort()
        span = round(PROBABILITY * (self.inner_draws + 1))
        lower, upper = ordered[..., :-span], ordered[..., span:]
        middle = np.full((*lower.shape[:-1], 1), lower.shape[-1] // 2)
        first = (upper - lower).argmin(-1, keepdims=True) if self.propagates else middle
        ends = (np.take_along_axis(end, first, -1)[..., 0] for end in (lower, upper))
        changes = Quoted(ordered.mean(-1), ordered.std(-1, ddof=1), *ends)
        return self._about_the_centre(means, changes)

    def cost(self, with_doe: bool) -> tuple[float, float]:
        numbers = self.inner_draws * self.design.size
        return 1e-3 * numbers * (self.nanoseconds + 15 * with_doe), 4 * numbers

    @property
    def usual_draws(self) -> int:
        return 100_000

    def seconds(self, draws: int) -> float:
        each = self.design.size * (self.nanoseconds + 20 + 0.03 * self.design.size)
        return super().seconds(draws) + 2e-9 * draws * each
