"""The linear pool: the equal mixture of the participants' own laws."""

import numpy as np
from scipy import special

from kcbayes.arrays import Array, dot, roots
from kcbayes.estimators.estimator import Consensus, Quoted
from kcbayes.estimators.means import Means, OfMeans
from kcbayes.montecarlo.running import Runner
from kcbayes.montecarlo.tallies import TAILS
from kcbayes.wording.phrases import listing

_AS_GOOD_AS_NORMAL = 1e9


class LinearPool(OfMeans):
    def fitted(self, draws: int, runner: Runner) -> Consensus:
        means, notes = self.means, self.on_correlations
        notes.append(
            "The linear pool's u is the spread of all the results, and does not shrink as they "
            "become more."
        )
        if few := listing(self.design.names(~self._has_variance & means.included), 30):
            notes.append(
                f"With at most 2 degrees of freedom, as for {few}, Student's law has no variance. "
                "There the interval takes the stated u as that law's scale. The pool's u takes it "
                "as the standard deviation all the same."
            )
        weights = means.included / means.count
        return Consensus(self._pooled(means), self.between(), weights=weights, notes=notes)

    def of_means(self, means: Means, rng: np.random.Generator, with_doe: bool) -> Quoted:
        return self._pooled(means)

    def cost(self, with_doe: bool) -> tuple[float, float]:
        return 10 * self.design.size, 10 * self.design.size

    @property
    def _has_variance(self) -> Array:
        return self.dof > 2 + 1e-9

    def _pooled(self, means: Means) -> Quoted:
        """The reference value is one of the results, at random, which gives its correlations."""
        weights = means.included / means.count[..., None]
        value = dot(weights, means.x)
        d = means.x - value[..., None]
        quoted = means.against(value, np.sqrt(dot(weights, means.variance + d**2)), weights)
        dof = np.minimum(self.dof, _AS_GOOD_AS_NORMAL)
        scale = np.sqrt(means.variance * np.where(self._has_variance, 1 - 2 / dof, 1.0))
        quoted.lower[..., 0] = value + _lower_end(d, scale, dof, weights)
        quoted.upper[..., 0] = value - _lower_end(-d, scale, dof, weights)
        return quoted


def _lower_end(x: Array, scale: Array, dof: Array, weights: Array) -> Array:
    own = x + scale * special.stdtrit(dof, TAILS[0])
    least = np.where(weights > 0, own, np.inf).min(-1)
    most = np.where(weights > 0, own, -np.inf).max(-1)

    def lack(above: Array) -> Array:
        below = special.stdtr(dof, ((least + above)[..., None] - x) / scale)
        return np.asarray(TAILS[0] - dot(weights, below))

    return np.asarray(least + roots(lack, 0 * least, most - least, np.abs(least)))
