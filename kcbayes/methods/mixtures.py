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
    correlation_of,
    diagonal,
    dot,
    median_among,
    symmetric_root,
    times,
)
from kcbayes.bayes.effect_laws import Given, Law, State, prior_term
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
        precision: by data set, the mean of ``_Precision``'s matrix, if that is not diagonal.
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


class _Precision:
    """The inverse covariance of the included effects, with their level integrated out."""

    def __init__(self, covariance: Array, included: Mask) -> None:
        if covariance.ndim == 2:
            self.inverse = self.row_sums = included / covariance
        else:
            both = included[:, :, None] & included[:, None, :]
            self.inverse = np.linalg.inv(np.where(both, covariance, np.eye(both.shape[-1]))) * both
            self.row_sums = np.einsum("sij->si", self.inverse)
        self.total = np.einsum("si->s", self.row_sums)[:, None]

    def level(self, x: Matrix) -> Matrix:
        return np.asarray(dot(self.row_sums, x)[:, None] / self.total)

    def __call__(self, x: Matrix) -> Matrix:
        # A dominant participant's difference from the level would otherwise be rounding error.
        x = x - x[np.arange(len(x)), self.row_sums.argmax(-1), None]
        x -= self.level(x)
        return np.asarray(self.inverse * x if self.inverse.ndim == 2 else times(x, self.inverse))

    def matrix(self) -> Array:
        outer = self.row_sums[:, :, None] * self.row_sums[:, None, :]
        return np.asarray(self.inverse - outer / self.total[..., None])


class Chains:
    """One Gibbs chain for each data set.

    Independent effects may have finite ``dof``. Their σ then have half-Cauchy priors, whose scale
    is the median u.
    """

    def __init__(self, problems: Problems, law: Law, dof: Vector | None) -> None:
        self._p, self._law, self._dof = problems, law, dof
        if problems.is_diagonal:
            u = np.sqrt(problems.covariance)
            self._prior_scale = np.median(u, axis=-1, keepdims=True) / u
        else:
            u, correlation = correlation_of(problems.covariance)
            self._root = symmetric_root(correlation) * u[:, None, :]
        self._stated = _Precision(problems.covariance, problems.included)

    def run(self, rng: np.random.Generator, tune: int, sweeps: int, with_doe: bool) -> Mixture:
        """Return the normal laws of some sweeps of every chain, after ``tune`` that are dropped."""
        p, law, shape = self._p, self._law, self._p.x.shape
        state = law.start(rng, shape) | {"tau": rng.lognormal(0, 0.5, (shape[0], 1))}
        error, kept, precision = np.ones(shape), [], np.zeros(())
        for sweep in range(-tune, sweeps):
            sd, pull = law.given(state)
            sd = state["tau"] * sd
            S = p.covariance * error if p.is_diagonal else p.covariance
            spread = sd**2 if p.is_diagonal else (sd**2)[..., None] * np.eye(shape[1])
            P, x = _Precision(S + spread, p.included), p.x - sd * pull
            if sweep >= 0:
                new = law.given(state | law.latent(rng, state, shape)) if with_doe else Given()
                kept.append((*self._targets(P, x), state["tau"][:, 0], *new, error))
                precision = precision if p.is_diagonal else precision + P.matrix() / sweeps

            # A draw from the priors is moved to the posterior by the regression on its own x.
            z = rng.standard_normal((2, *shape))
            delta, e = sd * z[0], np.sqrt(S) * z[1] if p.is_diagonal else times(z[1], self._root)
            residual = P(x - delta - e)
            delta = (delta + sd * (pull + sd * residual)) * p.included
            if self._dof is not None:
                error = self._errors(rng, error, e + S * residual)
            state = self._effects(rng, state, delta, error)

        mean, variance, tau, sd, pull, error = (np.array(part) for part in zip(*kept, strict=True))
        effect = Given(sd if sd.ndim > 1 else 1.0, pull if pull.ndim > 1 else 0.0)
        weight = np.full(tau.shape, 1 / sweeps)
        return Mixture(weight, mean, variance, tau, effect, error, precision)

    def _targets(self, P: _Precision, x: Matrix) -> tuple[Matrix, Matrix]:
        """Return the targets' means and variances, given the variances of Δ and e."""
        p = self._p
        mean = p.start + P.level(x) * p.level
        if p.is_diagonal:
            return mean, p.variance + p.level**2 / P.total
        explained = np.einsum("sit,sit->st", P.inverse @ p.cross, p.cross)
        slope = p.level + times(P.row_sums, p.cross)
        return mean - times(P(x), p.cross), p.variance - explained + slope**2 / P.total

    def _errors(self, rng: np.random.Generator, error: Matrix, e: Matrix) -> Matrix:
        """Redraw the factors on the stated variances, given the errors e."""
        assert self._dof is not None
        finite = np.isfinite(self._dof)
        dof = np.where(finite, self._dof, 1.0)
        squares = (
            dof + prior_term(rng, np.sqrt(error), self._prior_scale) + e**2 / self._p.covariance
        )
        return np.where(finite, squares / rng.chisquare(dof + 2, e.shape), 1.0)

    def _effects(
        self, rng: np.random.Generator, state: State, delta: Matrix, error: Matrix
    ) -> State:
        """Redraw τ twice: as the slope of x on Δ / τ, and as the spread of Δ (Yu and Meng 2011).

        The first moves freely where τ is small, and the second where it is large. The slope may
        change its sign, which only mirrors the law.
        """
        p, standard = self._p, delta / state["tau"]
        P = self._stated if self._dof is None else _Precision(p.covariance * error, p.included)
        weighted = P(standard)
        prior = 2 * rng.standard_exponential(state["tau"].shape) / (1 + state["tau"] ** 2)
        precision = np.maximum(dot(weighted, standard)[:, None], 0.0) + prior
        slope = dot(weighted, p.x)[:, None] + np.sqrt(precision) * rng.standard_normal(prior.shape)
        slope /= precision
        mirrored = {"slant": state["slant"] * np.sign(slope)} if "slant" in state else {}
        state = state | mirrored | {"tau": np.abs(slope)}
        return self._law.redrawn(rng, state, slope * standard, p.included)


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

    def estimates(self, found: Mixture, tolerance: float | None) -> Estimate:
        """Return the posterior means, uncertainties and intervals of every data set.

        A DoE's law is that of the own mean less a replicate of it, by a new participant. The
        intervals have that ``tolerance`` in probability, and are NaN without one.
        """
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
        ends = np.full((2, *estimate.shape), np.nan)
        if tolerance is not None:
            w, m, v = (x.reshape(len(x), -1) for x in np.broadcast_arrays(weight, mean, variance))
            ends = mixture_ends(w, m, v, tolerance=tolerance).reshape(ends.shape)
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
