"""DerSimonian and Laird's mean, with the parametric bootstrap of the NIST Consensus Builder."""

import numpy as np

from kcbayes.arrays import Array, Mask, dot
from kcbayes.methods.method import Dark, Estimate
from kcbayes.methods.of_means import Drawn, Means
from kcbayes.montecarlo.running import Runner
from kcbayes.protocol.tau import Contrasts, q_profile


class Bootstrap(Drawn):
    """Each draw has its own τ, results and stated variances, and is weighed anew."""

    dark_rules = ("dersimonian-laird",)

    def centre(self, means: Means) -> Array:
        return dot(_weights(means.x, means.variance, means.included)[0], means.x)

    def changes(self, means: Means, rng: np.random.Generator, draws: int) -> tuple[Array, Array]:
        errors, of_own = means.errors(rng, draws)
        dark = _taus(_contrasts(means), rng, draws)[..., None] * rng.standard_normal(errors.shape)
        variance, finite = means.variance[..., None, :], np.isfinite(self.dof)
        if finite.any():
            factors, dof = np.ones(errors.shape), self.dof[finite]
            chi2 = rng.chisquare(dof, factors[..., finite].shape)
            factors[..., finite] = dof / np.maximum(chi2, 1e-100)
            variance = variance * factors
        x = errors + dark
        return dot(_weights(x, variance, means.included[..., None, :])[0], x), of_own + dark

    def estimate(self, draws: int, runner: Runner) -> Estimate:
        means = self.means
        weights, tau2 = _weights(means.x, means.variance, means.included)
        tau = float(np.sqrt(tau2))
        dark = Dark(tau, q_profile(_contrasts(means)), means.stated_u(weights))
        return self.completed(self.drawn(means, draws, runner), dark=dark, weights=weights)


def _contrasts(means: Means) -> Contrasts:
    return Contrasts.among(means.included, means.x, means.covariance)


def _weights(x: Array, variance: Array, included: Mask) -> tuple[Array, Array]:
    """Return DerSimonian and Laird's weights and τ².

    Every draw has variances of its own, for which ``Contrasts`` would factorise a matrix.
    """
    w = included / variance
    total = np.einsum("...i->...", w)
    Q = dot(w, (x - (dot(w, x) / total)[..., None]) ** 2)
    # This is S₁ − S₂/S₁, which would lose its digits to a dominant weight.
    c = 2 * dot(w[..., 1:], w[..., :-1].cumsum(-1)) / total
    tau2 = np.maximum(Q - included.sum(-1) + 1, 0.0) / c
    w = included / (variance + tau2[..., None])
    return w / np.einsum("...i->...", w)[..., None], tau2


def _taus(contrasts: Contrasts, rng: np.random.Generator, draws: int) -> Array:
    """Draw τ from a gamma law of Cochran's Q (Biggerstaff and Tweedie 1997)."""
    precision, dof = 1 / contrasts.variance, contrasts.dof[..., None]
    Q, c = contrasts.chi2(0.0)[..., None], precision.sum(-1, keepdims=True)
    # Each contrast adds a multiple of χ²₁ to Q. Tied results leave Q and its variance at 0.
    multiples = (1 + (Q - dof) / c * precision) * (precision > 0)
    scale = np.maximum(2 * dot(multiples, multiples)[..., None], 1e-100) / np.maximum(Q, 1e-100)
    G = scale * rng.standard_gamma(Q / scale, (*Q.shape[:-1], draws))
    return np.asarray(np.sqrt(np.maximum(G - dof, 0.0) / c))
