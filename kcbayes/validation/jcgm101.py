"""The validation of JCGM 101: draw until the digits settle (7.9), then compare intervals (8)."""

import numpy as np

from kcbayes.arrays import Array, Matrix, Vector
from kcbayes.montecarlo.running import BATCH
from kcbayes.montecarlo.tallies import K_95, TAILS, Bins, Moments
from kcbayes.validation.significance import Check

_FEWEST_BATCHES = 10
"""The standard allows 2, whose scatter says too little: a run could stop by luck."""


def numerical_tolerance(u: float, digits: int) -> float:
    """Return δ = 10^l / 2, where u rounded to the digits is c × 10^l (clause 7.9.2).

    >>> numerical_tolerance(0.00035, 2), numerical_tolerance(0.0996, 1)
    (5e-06, 0.05)
    """
    exponent = int(f"{u:.{digits - 1}e}".partition("e")[2])
    return float(f"5e{exponent - digits}")


class Settling:
    """Follows the mean, uncertainty and symmetric endpoints of successive batches."""

    def __init__(self, u: Vector, slope: Vector, digits: int, bins: Bins) -> None:
        """``slope`` takes the parameters to the unit whose digits count."""
        self.tolerance = np.array(
            [numerical_tolerance(x, digits) if x else np.nan for x in (u * slope).tolist()]
        )
        self._u, self._delta, self._bins = u, self.tolerance / slope, bins
        self._open: tuple[Moments, Array] | None = None
        self._batches = 0
        self._mean, self._squares = np.zeros((2, len(u), 4))

    def add(self, moments: Moments, histogram: Array) -> None:
        if self._open is not None:
            moments, histogram = moments + self._open[0], histogram + self._open[1]
        self._open = (moments, histogram) if moments.count < BATCH else None
        if self._open is None:
            batch = np.column_stack(
                [moments.mean, moments.sd, self._bins.quantiles(histogram, TAILS)]
            )
            self._batches += 1
            step = batch - self._mean
            self._mean += step / self._batches
            self._squares += step * (batch - self._mean)

    @property
    def unsettled(self) -> float:
        """The largest ratio of twice a standard error to δ / 5. Below 1, the digits hold."""
        h = self._batches
        if h < _FEWEST_BATCHES:
            return np.inf
        error = np.sqrt(self._squares / (h * (h - 1))).max(axis=1)
        return float((2 * error / (self._delta / 5))[self._u > 0].max(initial=0.0))

    def check(self, endpoints: Matrix) -> Check:
        """Compare the sampled endpoints, as errors, with ±1.96 u. Unsettled ones cannot pass."""
        gap = np.abs(endpoints - np.outer(self._u, [-K_95, K_95])).max(axis=1) / self._delta
        return Check(
            float(gap[self._u > 0].max(initial=0.0)) if self.unsettled < 1 else np.nan, 1.0
        )
