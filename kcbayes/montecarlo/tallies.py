"""Summaries of draws that add up block by block, so that memory does not grow with the draws."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Matrix, Vector, standard_deviation

PROBABILITY = 0.95
TAILS = ((1 - PROBABILITY) / 2, (1 + PROBABILITY) / 2)
K_95 = float(special.ndtri(TAILS[1]))
BINS = 4096
_REACH = 7.0
"""Chebyshev's inequality puts every 95 % interval within 6.4 standard deviations of the mean."""


class Tally:
    """A dataclass of sums, which adds field by field."""

    def __add__(self, other: Self) -> Self:
        this: Any = self
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(this)))


@dataclass(frozen=True, eq=False)
class Moments(Tally):
    """Sums of draws, one draw a column, and of their products.

    The draws must be deviations from about their mean, for raw sums to keep their digits.
    """

    count: int
    total: Vector
    products: Matrix

    @classmethod
    def of(cls, deviations: Matrix) -> Self:
        return cls(deviations.shape[1], deviations.sum(axis=1), deviations @ deviations.T)

    @property
    def mean(self) -> Vector:
        return np.asarray(self.total / self.count)

    @property
    def covariance(self) -> Matrix:
        return np.asarray((self.products - np.outer(self.total, self.mean)) / (self.count - 1))

    @property
    def sd(self) -> Vector:
        return standard_deviation(
            (np.diag(self.products) - self.total * self.mean) / (self.count - 1)
        )


@dataclass(frozen=True, eq=False)
class Bins:
    """Equal bins for each of several quantities. The two at the ends take all that lies beyond."""

    start: Vector
    width: Vector

    @classmethod
    def around(cls, centre: Vector, sd: Vector) -> Self:
        """Return bins that hold any 95 % interval of quantities with these means and sd."""
        return cls(centre - _REACH * sd, 2 * _REACH * sd / BINS)

    def count(self, values: Matrix) -> Array:
        """Return the histogram of each row."""
        counts = np.empty((len(values), BINS), dtype=np.int32)
        for i, (row, start, width) in enumerate(zip(values, self.start, self.width, strict=True)):
            position = row - start
            position *= 1 / width if width else 0.0
            position.clip(0, BINS - 1, out=position)
            counts[i] = np.bincount(position.astype(np.intp), minlength=BINS)
        return counts

    def quantiles(self, counts: Array, probabilities: Any) -> Matrix:
        """Return quantities × probabilities, taking the draws as spread evenly within a bin."""
        positions = np.empty((len(counts), len(probabilities)))
        for i, row in enumerate(counts):
            cumulative = row.cumsum()
            rank = np.maximum(np.asarray(probabilities) * cumulative[-1], 1e-9)
            k = np.minimum(cumulative.searchsorted(rank), cumulative.argmax())
            positions[i] = k + 1 - (cumulative[k] - rank) / row[k]
        return np.asarray(self.start[:, None] + positions * self.width[:, None])

    def shortest(self, counts: Array) -> Matrix:
        """Return the two ends of each quantity's shortest 95 % interval (JCGM 101, 7.7.2)."""
        below = np.linspace(0, 1 - PROBABILITY, 501)
        lower, upper = self.quantiles(counts, below), self.quantiles(counts, below + PROBABILITY)
        best = np.arange(len(counts)), (upper - lower).argmin(axis=1)
        return np.column_stack([lower[best], upper[best]])
