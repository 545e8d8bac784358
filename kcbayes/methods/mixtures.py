"""Hierarchical posteriors of many data sets at once, from the participants' effects alone.

With known variances the effects x, and the other parameters' covariance with them, hold all that
the rows say: x = μ + Δ + e, where μ is the θ that was held. Given the variances of Δ and e the
posterior is normal, so it is a mixture over nodes of τ, or over the sweeps of a Gibbs sampler.
Means and intervals come from those normal laws, which leaves far less noise than counting draws.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from kcbayes.arrays import (
    Array,
    Mask,
    Matrix,
    Vector,
    diagonal,
    dot,
    median_among,
    times,
)
from kcbayes.bayes.effect_laws import Given
from kcbayes.bayes.hierarchy import own_reference, robust_spread
from kcbayes.bayes.summary import log_half_cauchy, mixture_ends
from kcbayes.gls.normal_equations import FreeBatch
from kcbayes.methods.method import Estimate
from kcbayes.problems.free_bias import FreeBias
from kcbayes.protocol.tau import Contrasts


@dataclass(frozen=True, eq=False)
class Problems:
    """Data sets along the first axis, each in units of the scale of its prior of τ.

    A target is a linear function of θ and κ: ``level`` times μ, plus a part that the differences
    within participants estimate.

    Attributes:
        covariance: of the effects; only their variances, if they are independent.
        start, variance: the estimate of each target's second part, and its variance.
        cross: its covariance with the effects, in rows.
    """

    x: Matrix
    covariance: Array
    included: Mask
    level: Vector
    start: Matrix
    variance: Matrix
    cross: Array

    @property
    def is_diagonal(self) -> bool:
        return self.covariance.ndim == 2


class Mixture(NamedTuple):
    """Normal laws, by component and then by data set.

    Attributes:
        mean, variance: of the targets.
        effect: the law of a new effect of each participant.
        error: the factor on each participant's stated variance.
        precision: by data set, the mean inverse covariance of correlated effects less their level.
    """

    weight: Matrix
    mean: Array
    variance: Array
    tau: Matrix
    effect: Given
    error: Array | float = 1.0
    precision: Array = np.zeros(())

    def pooled(self) -> Self:
        """Return the sweeps of many chains of one data set as those of a single chain."""

        def pool(x: Any) -> Any:
            return x.reshape(-1, 1, *x.shape[2:]) if np.ndim(x) else x

        parts = self.weight / self.weight.shape[1], self.mean, self.variance, self.tau
        weight, mean, variance, tau, error = map(pool, (*parts, self.error))
        effect = Given(*map(pool, self.effect))
        return type(self)(weight, mean, variance, tau, effect, error, self.precision)


def over_tau(problems: Problems) -> Mixture:
    """Integrate normal effects with known variances.

    The targets start from the weighted mean of the effects, and the contrasts correct that. The
    rule is the midpoint one in arsinh τ, in which the integrand is even and smooth.
    """
    p = problems
    S = p.covariance[..., None] * np.eye(p.x.shape[-1]) if p.is_diagonal else p.covariance
    contrasts, w = Contrasts.among(p.included, p.x, S), p.included / diagonal(S)
    w /= w.sum(-1, keepdims=True)
    with_mean = times(w, S)
    H = p.cross + with_mean[..., None] * p.level
    variance = p.variance + p.level * (times(w, p.cross) + times(w, H))
    ever = p.included.any(axis=0)
    H, h = contrasts.axes.mT @ H[:, ever], contrasts.axes.mT @ w[:, ever, None] * p.level

    least = np.sqrt(np.minimum(contrasts.least_variance, 1.0))
    widest = np.where(np.isinf(contrasts.variance), 0, contrasts.variance + contrasts.z**2).max(-1)
    dof = int(contrasts.dof.min())
    reach = np.arcsinh(np.sqrt(1 + widest) / least) + 0.5 + 7 / max(dof - 1, 1)
    nodes = int(reach.max() / min(0.35, 0.7 / np.sqrt(contrasts.dof.max()))) + 1
    t = (np.arange(nodes)[:, None] + 0.5) * reach / nodes
    tau = least * np.sinh(t)
    log_weight = contrasts.log_likelihood(tau**2) + log_half_cauchy(tau, 1) - np.log(np.tanh(t))
    weight = np.exp(log_weight - log_weight.max(axis=0))

    # By data set and node. The covariance of the contrasts with the targets is H + τ² h.
    tau2 = tau.T[..., None] ** 2
    precision = 1 / (contrasts.variance[:, None] + tau2)
    scores = precision * contrasts.z[:, None]
    mean = (p.start + dot(w, p.x)[:, None] * p.level)[:, None] - scores @ H - tau2 * (scores @ h)
    variance = variance[:, None] + tau2 * dot(w, w)[:, None, None] * p.level**2
    variance -= precision @ H**2 + tau2 * (2 * precision @ (H * h) + tau2 * (precision @ h**2))
    by_node = mean.swapaxes(0, 1), variance.swapaxes(0, 1)
    return Mixture(weight / weight.sum(axis=0), *by_node, tau, Given())


class Targets:
    """Turns a batch into ``problems``, and their posteriors back into estimates.

    The targets are the θ, or all the parameters. In the place of each DoE is then the reference
    value that goes with the participant's own mean.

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

    def estimates(self, found: Mixture, with_ends: Mask | bool, tolerance: float) -> Estimate:
        """Return the posterior means, uncertainties and intervals of every data set.

        A DoE's law is that of the own mean less a replicate of it, by a new participant. The
        intervals have that ``tolerance`` in probability, and are NaN unless ``with_ends``.
        """
        weight, tau = found.weight[..., None], found.tau[..., None]
        mean, variance = found.mean.copy(order="K"), np.maximum(found.variance, 0.0)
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
        ends = np.full((2, *estimate.shape), np.nan)
        for i, wanted in enumerate(self._flat(np.full(estimate.shape[-1], True) & with_ends).T):
            parts = found.weight[:, wanted], mean[:, wanted, i], variance[:, wanted, i]
            ends[:, wanted, i] = mixture_ends(*parts, tolerance=tolerance)
        # With two included participants, τ and all that moves with it have no finite variance.
        few = self.problems.included.sum(-1, keepdims=True) < 3
        u = np.sqrt(np.where(few & (self.problems.level != 0), np.inf, total))
        value, u, lower, upper = (
            (x * self.scale).reshape(*self._shape, -1) for x in (estimate, u, *ends)
        )
        return Estimate(value, u, (lower, upper))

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
