"""Normal random effects with known variances, in any design, by one quadrature over τ.

Given τ the posterior is normal. The parameters are what they would be if all included Δ were 0,
plus a linear map of those Δ. The prior shrinks each of their independent contrasts by
τ² / (λ + τ²), and gives their mean, of which the data say nothing, the variance τ² / n.
"""

import numpy as np

from kcbayes.arrays import Matrix, Vector, diagonal, dot, standard_deviation
from kcbayes.bayes.hierarchy import own_reference, own_results
from kcbayes.bayes.summary import Summary, log_half_cauchy, mixture_ends
from kcbayes.problems.free_bias import FreeBias

_NEGLIGIBLE = 1e-13


class NormalEffects:
    """The posterior of normal effects, given the scale of τ's half-Cauchy prior.

    ``tau`` and ``weight`` are the trapezoidal rule in ln τ, which converges exponentially.
    """

    def __init__(self, fitted: FreeBias, tau_scale: float) -> None:
        self._fitted, self._tau_scale = fitted, tau_scale
        self._contrasts = contrasts = fitted.contrasts()
        # The step is below the posterior's narrowest width, 1 / √(2 dof). The range holds τ² too.
        scales = np.r_[tau_scale, np.sqrt(contrasts.variance)]
        largest = max(scales.max(), np.abs(contrasts.z).max(initial=0.0))
        step = min(0.2, 0.55 / np.sqrt(contrasts.dof + 1))
        tau = np.exp(np.arange(np.log(scales.min()) - 32, np.log(largest) + 32, step))
        log_weight = self._log_density(tau)
        weight = np.exp(log_weight - log_weight.max())
        moment = weight * tau ** min(contrasts.dof, 2)
        matters = np.flatnonzero((weight > _NEGLIGIBLE) | (moment > _NEGLIGIBLE * moment.max()))
        kept = slice(matters[0], matters[-1] + 1)
        self.tau: Vector = tau[kept]
        self.weight: Vector = weight[kept] / weight[kept].sum()

    def _log_density(self, tau: Vector) -> Vector:
        likelihood = self._contrasts.log_likelihood(tau**2)
        return np.asarray(likelihood + log_half_cauchy(tau, self._tau_scale))

    def _regression(self) -> tuple[Vector, Matrix, Matrix]:
        """Return β and its covariance where the included Δ are 0, and its slope on their contrasts.

        The Δ's own rows are set and not computed, since a huge u would cancel out of them.
        """
        c, gls, contrasts = self._fitted.comparison, self._fitted.constrained, self._contrasts
        included, C = c.design.delta.start + np.flatnonzero(c.included), gls.solution.covariance
        H = C[:, included] @ contrasts.axes
        slope = H / contrasts.variance
        start, rest = gls.deviation - slope @ contrasts.z, C - slope @ H.T
        slope += np.outer(gls.f, gls.w[included] @ contrasts.axes)
        start[included], slope[included] = 0.0, contrasts.axes
        rest[included], rest[:, included] = 0.0, 0.0
        return start, rest, slope

    def summary(self) -> Summary:
        """Return the posterior means, uncertainties and intervals, summed over the nodes of τ."""
        gls, contrasts, weight = self._fitted.constrained, self._contrasts, self.weight
        (errors, own), n, tau2 = own_results(self._fitted), len(gls.f), self.tau[:, None] ** 2
        start, rest, slope = self._regression()
        kept = tau2 / (contrasts.variance + tau2)
        shrunk, spread = kept * contrasts.z, kept * contrasts.variance
        level = tau2 / (contrasts.dof + 1)

        # The parameters and the own reference values are summarised together, as linear maps of β.
        maps = np.vstack([np.eye(n), -own_reference(errors)])
        G = maps @ slope
        means = maps @ start + shrunk @ G.T
        variances = np.maximum(dot(maps @ rest, maps), 0.0) + spread @ (G**2).T
        variances += level * (maps @ gls.f) ** 2
        means[:, n:] += own
        variances[:, n:] += diagonal(errors.C) + tau2
        mean = weight @ means
        u = standard_deviation(weight @ (variances + (means - mean) ** 2))
        matters = weight > 1e-10
        ends = mixture_ends(weight[matters], means[matters], variances[matters])

        shrunk -= weight @ shrunk
        inner = (shrunk.T * weight) @ shrunk + np.diag(weight @ spread)
        covariance = rest + slope @ inner @ slope.T + weight @ level * np.outer(gls.f, gls.f)
        return Summary(mean, u, ends, covariance, self.tau, weight, self._log_density)
