"""Between a batch and its hierarchical posteriors: what is asked of them, and what they say."""

from dataclasses import replace

import numpy as np

from kcbayes.arrays import Array, Mask, Matrix, diagonal, dot, median_among
from kcbayes.bayes.hierarchy import own_reference, robust_spread
from kcbayes.bayes.summary import mixture_ends
from kcbayes.estimators.estimator import Quoted
from kcbayes.estimators.mixtures import Mixture, Problems
from kcbayes.gls.normal_equations import FreeBatch
from kcbayes.protocol.fitted import FreeBias


class Targets:
    """The θ, or all the parameters: in the place of each DoE is the own mean's reference value.

    Attributes:
        scale: that of each data set's prior of τ, which is the unit of ``problems``.
    """

    def __init__(
        self, base: FreeBias, batch: FreeBatch, included: Mask, is_diagonal: bool, with_doe: bool
    ) -> None:
        design, self._shape = base.comparison.design, batch.effects.shape[:-1]
        maps = np.eye(design.size)
        maps[design.delta] = own_reference(base.of_doe)
        self._of_theta = maps[design.delta, design.theta]
        maps = maps if with_doe else maps[design.theta]
        self._doe = design.delta if with_doe else None
        self._rest, level = maps[:, batch.rest], -maps @ design.null_vector

        x, included = self._flat(batch.effects), self._flat(included)
        middle, own = median_among(x, included)[:, None], self._flat(diagonal(batch.errors.C))
        self.scale = scale = robust_spread(x - middle, np.sqrt(own), included)[:, None]
        variance = dot(self._rest @ batch.others_covariance, self._rest)
        if (common := batch.errors.A_theta) is not None:
            variance = variance + dot(maps[:, design.theta] @ common, maps[:, design.theta])
        S, square = batch.effects_covariance, scale[..., None] ** 2
        self.problems = Problems(
            (x - middle) / scale,
            self._flat(diagonal(S)) / scale**2 if is_diagonal else self._flat(S, 2) / square,
            included,
            level,
            (self._flat(batch.others @ self._rest.T) + middle * level) / scale,
            self._flat(variance) / scale**2,
            self._flat(batch.cross @ self._rest.T, 2) / square,
        )
        self._own = self._flat(batch.effects + batch.beyond) / scale
        own = own if batch.marks is None else self._flat(batch.marks.own_variance)
        self._own_variance, self._batch = own / scale**2, batch

    def _flat(self, values: Array, axes: int = 1) -> Array:
        rest = values.shape[-axes:]
        return np.broadcast_to(values, (*self._shape, *rest)).reshape(-1, *rest)

    def copies(self, count: int) -> Problems:
        """Return a lone data set's problem for many chains."""
        p = self.problems
        parts = {k: np.repeat(v, count, axis=0) for k, v in vars(p).items() if k != "level"}
        return replace(p, **parts)

    def quoted(self, found: Mixture) -> Quoted:
        """A DoE's law is that of the own mean less a replicate of it, by a new participant."""
        weight, tau = found.weight[..., None], found.tau[..., None]
        mean, variance = found.mean.copy(), np.maximum(found.variance, 0.0)
        if (doe := self._doe) is not None:
            mean[..., doe] = self._own - mean[..., doe]
            variance[..., doe] += self._own_variance * found.error
        estimate = (weight * mean).sum(axis=0)
        total = (weight * (variance + (mean - estimate) ** 2)).sum(axis=0)
        if doe is not None:
            total[..., doe] += (weight * tau**2).sum(axis=0)
            sd = tau * found.effect.sd
            mean[..., doe] -= sd * found.effect.pull
            variance[..., doe] += sd**2
        columns = (x.reshape(len(mean), -1) for x in np.broadcast_arrays(weight, mean, variance))
        ends = mixture_ends(*columns).reshape(2, *estimate.shape)
        # With two included participants, τ and all that moves with it have no finite variance.
        few = self.problems.included.sum(-1, keepdims=True) < 3
        u = np.sqrt(np.where(few & (self.problems.level != 0), np.inf, total))
        parts = ((x * self.scale).reshape(*self._shape, -1) for x in (estimate, u, *ends))
        return Quoted(*parts)

    def references(self, found: Mixture) -> Matrix:
        """Return a covariance of one data set's own reference values, for their differences."""
        rest, scale = self._rest[self._doe], self.scale.item()
        covariance = scale**2 * np.cov(found.mean[:, 0, self._doe].T, ddof=0)
        if not self.problems.is_diagonal:
            cross = self._batch.cross @ rest.T
            covariance += rest @ self._batch.others_covariance @ rest.T
            covariance -= cross.T @ found.precision.mean(axis=0) @ cross / scale**2
        if (common := self._batch.errors.A_theta) is not None:
            covariance += self._of_theta @ common @ self._of_theta.T
        return np.asarray(covariance)
