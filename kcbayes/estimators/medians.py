"""The median, by procedure B of Cox (2002), and the weighted median."""

from dataclasses import replace

import numpy as np

from kcbayes.arrays import MAD_TO_SD, Array, median_among
from kcbayes.estimators.drawn import Drawn
from kcbayes.estimators.estimator import Consensus, Dark
from kcbayes.estimators.means import Means
from kcbayes.montecarlo.running import Runner

_ROUNDING = 1e-12
"""Weights that were stated alike must still make exactly one half."""


class Median(Drawn):
    """The stated errors are propagated through the median, around the observed results."""

    inner_draws, propagates, nanoseconds, ignores_correlations = 799, True, 22, False

    def centre(self, means: Means) -> Array:
        return median_among(means.x, means.included)

    def changes(self, means: Means, rng: np.random.Generator, draws: int) -> tuple[Array, Array]:
        errors, of_own = means.errors(rng, draws)
        x = means.x - self.centre(means)[..., None]
        return median_among(x[..., None, :] + errors, means.included[..., None, :]), of_own

    def fitted(self, draws: int, runner: Runner) -> Consensus:
        plain = float(self.centre(self.means))
        quoted, notes = self.drawn(draws, runner), self.on_correlations
        return Consensus(quoted, self.between(), draws=draws, notes=notes, plain_median=plain)


class WeightedMedian(Drawn):
    """Its bootstrap draws results around the value, with the stated errors and a robust τ.

    Resampling the participants gives a few distinct medians, and so a u that jumps with the data.
    """

    nanoseconds, ignores_correlations = 55, False

    def centre(self, means: Means) -> Array:
        return _weighted_median(means.x, means.included / means.variance)

    def _tau(self, means: Means) -> Array:
        """Half of the results lie within 0.674 of their standard deviation."""
        excess = (MAD_TO_SD * (means.x - self.centre(means)[..., None])) ** 2 - means.variance
        return np.asarray(np.sqrt(np.maximum(median_among(excess, means.included), 0.0)))

    def changes(self, means: Means, rng: np.random.Generator, draws: int) -> tuple[Array, Array]:
        errors, of_own = means.errors(rng, draws)
        tau = self._tau(means)[..., None, None]
        dark, weights = tau * rng.standard_normal(errors.shape), means.included / means.variance
        return _weighted_median(errors + dark, weights[..., None, :]), of_own + dark

    def fitted(self, draws: int, runner: Runner) -> Consensus:
        tau, stated = float(self._tau(self.means)), _WithoutTau(self.base, self.name)
        quoted = self.drawn(draws, runner)
        without = stated.drawn(draws, replace(runner, progress=None)) if tau else quoted
        notes, weights = self.on_correlations, self.means.included / self.means.variance
        if weights.max() > weights.sum() * (0.5 + _ROUNDING):
            notes.append(
                f"Warning: {self.design.participants[weights.argmax()]} has over half of the "
                "weight, so the weighted median is its result, whatever the others report."
            )
        dark = Dark(tau, (np.nan, np.nan), without.u[1:])
        return Consensus(quoted, self.between(tau), dark, draws=draws, notes=notes)


class _WithoutTau(WeightedMedian):
    def _tau(self, means: Means) -> Array:
        return np.zeros(())


def _weighted_median(x: Array, weights: Array) -> Array:
    """Return the first x whose cumulated share passes one half, or the midpoint at exactly that."""
    order = x.argsort(-1)
    shares = np.broadcast_to(weights / weights.sum(-1, keepdims=True), x.shape)
    cumulated = np.take_along_axis(shares, order, -1).cumsum(-1)
    places = [(cumulated > 0.5 + side * _ROUNDING).argmax(-1) for side in (-1, 1)]
    both = np.take_along_axis(x, np.take_along_axis(order, np.stack(places, -1), -1), -1)
    return np.asarray((both[..., 0] + both[..., 1]) / 2)
