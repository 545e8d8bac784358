"""Normal random effects with known variances, in any design, by one quadrature over τ.

Given τ the posterior is normal. The parameters are what they would be if all included Δ were 0,
plus a linear map of those Δ. The prior shrinks each of their independent contrasts by
τ² / (λ + τ²), and gives their mean, of which the data say nothing, the variance τ² / n.
"""

from functools import cached_property

import numpy as np
from scipy import special

from kcbayes.arrays import Mask, Matrix, Vector, diagonal, dot, standard_deviation
from kcbayes.bayes.hierarchy import own_reference, own_results
from kcbayes.bayes.summary import Summary, log_half_cauchy, mixture_ends
from kcbayes.problems.free_bias import FreeBias
from kcbayes.protocol.tau import Contrasts
from kcbayes.protocol.without_each import WithoutEach

_DEPTH = 30
"""How far below its peak the log density of the posterior counts."""


class NormalEffects:
    """The posterior of normal effects, given the scale of τ's half-Cauchy prior.

    ``tau`` and ``weight`` are the trapezoidal rule in ln τ, which converges exponentially.
    """

    def __init__(self, fitted: FreeBias, tau_scale: float) -> None:
        self._fitted, self._tau_scale = fitted, tau_scale
        self._contrasts = contrasts = fitted.contrasts()
        self.tau: Vector = self._nodes(contrasts, np.array([tau_scale]))
        self.weight: Vector = special.softmax(self._log_density(self.tau))

    def _nodes(self, contrasts: Contrasts, scales: Vector) -> Vector:
        """Return the τ that hold the posterior, and τ² too, of each row of some contrasts."""
        own, dof = self._contrasts, int(contrasts.dof.min())
        sizes = np.r_[scales, np.sqrt(own.variance)]
        largest = max(sizes.max(), np.abs(own.z).max(initial=0.0))
        low, high = np.log(sizes.min()) - 32, np.log(largest) + 32
        # The last step is below the posterior's narrowest width, 1 / √(2 dof). The first finds the
        # range, and can miss a peak by the margin.
        for step, margin in (0.2, 0.05 * dof), (min(0.2, 0.55 / np.sqrt(own.dof + 1)), 0.0):
            t = np.arange(low, high, step)[:, None]
            log_weight = contrasts.log_likelihood(np.exp(2 * t)).reshape(len(t), -1)
            log_weight = log_weight + log_half_cauchy(np.exp(t), scales)
            terms = np.hstack([log_weight, log_weight + min(dof, 2) * t])
            t = t[(terms > terms.max(axis=0) - _DEPTH - margin).any(axis=1), 0]
            low, high = t[0] - step, t[-1] + step
        return np.asarray(np.exp(np.arange(t[0], t[-1] + step / 2, step)))

    def _log_density(self, tau: Vector) -> Vector:
        likelihood = self._contrasts.log_likelihood(tau**2)
        return np.asarray(likelihood + log_half_cauchy(tau, self._tau_scale))

    @cached_property
    def _regression(self) -> tuple[Vector, Matrix, Matrix]:
        """Return β and its covariance where the included Δ are 0, and its slope on their contrasts.

        The Δ's own rows are set and not computed, since a huge u would cancel out of them.
        """
        c, gls, contrasts = self._fitted.comparison, self._fitted.constrained, self._contrasts
        included, C = c.design.delta.start + np.flatnonzero(c.included), gls.solution.covariance
        H = C[:, included] @ contrasts.axes
        slope = H / contrasts.variance
        start, rest = gls.deviation - slope @ contrasts.z, C - slope @ H.T
        slope += gls.f @ (gls.w[included].T @ contrasts.axes)
        start[included], slope[included] = 0.0, contrasts.axes
        rest[included], rest[:, included] = 0.0, 0.0
        return start, rest, slope

    def _given(self, tau: Vector) -> tuple[Matrix, Matrix, Matrix, Vector]:
        """Return the means and variances, by τ, of the parameters and then the unshrunk DoE.

        Their slopes on the contrasts of the included Δ follow, and those on the mean of the Δ.
        """
        f, contrasts = self._fitted.comparison.design.null_vector, self._contrasts
        (errors, own), n, tau2 = own_results(self._fitted), len(f), tau[:, None] ** 2
        start, rest, slope = self._regression
        kept = tau2 / (contrasts.variance + tau2)
        maps = np.vstack([np.eye(n), -own_reference(errors)])
        G, level = maps @ slope, maps @ f
        means = maps @ start + (kept * contrasts.z) @ G.T
        variances = np.maximum(dot(maps @ rest, maps), 0.0) + (kept * contrasts.variance) @ (G**2).T
        variances += tau2 / (contrasts.dof + 1) * level**2
        means[:, n:] += own
        variances[:, n:] += diagonal(errors.C) + tau2
        return means, variances, G, level

    def without_each(self, scales: Vector) -> tuple[Vector, Vector]:
        """Return each included participant's unshrunk DoE and its u, were it excluded.

        ``scales`` are those of the prior without each. Its Δ then has a free shift, of which the
        others' prior shrinks nothing.
        """
        included, variance = self._fitted.comparison.included, self._contrasts.variance
        each = WithoutEach.from_all(self._contrasts, np.ones(included.sum(), dtype=bool))
        tau = self._nodes(each, scales)[:, None]
        weight = special.softmax(each.log_likelihood(tau**2) + log_half_cauchy(tau, scales), axis=0)
        own = len(self._fitted.comparison.design.null_vector) + np.flatnonzero(included)
        means, variances, G, level = self._given(tau[:, 0])
        slope = variance / (variance + tau**2) @ (G[own] * each.axes).T + level[own] / len(own)
        shift, information = each.shift(tau**2)
        means = means[:, own] + slope * (each.taken + shift)
        mean = np.sum(weight * means, axis=0)
        variances = variances[:, own] + slope**2 / information + (means - mean) ** 2
        return mean, np.sqrt(np.sum(weight * variances, axis=0))

    def summary(self, with_ends: Mask) -> Summary:
        """Return the posterior means, uncertainties and some intervals, summed over the nodes."""
        f, contrasts, weight = (
            self._fitted.comparison.design.null_vector,
            self._contrasts,
            self.weight,
        )
        means, variances, _, _ = self._given(self.tau)
        mean = weight @ means
        u = standard_deviation(weight @ (variances + (means - mean) ** 2))
        matters = weight > 1e-10
        ends, some = np.full((2, len(mean)), np.nan), np.ix_(matters, with_ends)
        ends[:, with_ends] = mixture_ends(weight[matters], means[some], variances[some])

        (_, rest, slope), tau2 = self._regression, self.tau[:, None] ** 2
        kept = tau2 / (contrasts.variance + tau2)
        shrunk = (kept - weight @ kept) * contrasts.z
        inner = (shrunk.T * weight) @ shrunk + np.diag(weight @ kept * contrasts.variance)
        level = weight @ tau2 / (contrasts.dof + 1)
        covariance = rest + slope @ inner @ slope.T + level * np.outer(f, f)
        return Summary(mean, u, ends, covariance, self.tau, weight, self._log_density)
