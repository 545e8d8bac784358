"""Estimates of τ, the unexplained spread between participants.

Take orthonormal contrasts of the participants' effects, along the axes of their covariance. They
are independent, with values z and variances λ, and a spread τ makes those variances λ + τ².
Every estimator is then a sum over the contrasts. All functions accept leading batch dimensions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from kcbayes.arrays import (
    EPSILON,
    Array,
    Mask,
    correlation_of,
    diagonal,
    dot,
    ratio,
    roots,
    symmetric_root,
    times,
)
from kcbayes.errors import refusal
from kcbayes.protocol.chi_squared import LEVEL

_REML_STEP = 0.25
"""In ln(λ + τ²), along which each contrast's own likelihood has a peak about 1 wide."""


@dataclass(frozen=True, eq=False)
class Contrasts:
    """The contrasts ``z = axes′ effects``, and their variances without τ.

    Where the data sets of a batch include different participants, each has as many as its ``dof``,
    and is padded with ones of infinite variance.
    """

    z: Array
    variance: Array
    axes: Array
    dof: Array

    @classmethod
    def among(cls, included: Mask, effects: Array, covariance: Array) -> Self:
        """Return the contrasts between the included participants' effects."""
        ever = included.reshape(-1, included.shape[-1]).any(axis=0) | ~included.any()
        included, effects = included[..., ever], effects[..., ever]
        basis, dof = _helmert(included), np.maximum(included.sum(-1) - 1, 0)
        is_real = np.arange(basis.shape[-1]) < dof[..., None]
        variance, rotation = _principal_axes(basis, covariance[..., ever, :][..., ever], is_real)
        axes = basis @ rotation
        z = times(effects - np.median(effects, axis=-1, keepdims=True), axes)
        return cls(z * is_real, np.where(is_real, variance, np.inf), axes, dof)

    @classmethod
    def of(cls, z: Array, variance: Array) -> Self:
        """Return contrasts that were found in another way, as of the residuals."""
        return cls(z, variance, np.empty(0), np.array(z.shape[-1]))

    @cached_property
    def _squares(self) -> Array:
        return self.z**2

    @cached_property
    def least_variance(self) -> Array:
        least = self.variance.min(-1, initial=np.inf)
        return np.where(self.dof > 0, least, 1.0)

    def _precision(self, tau2: Array | float) -> Array:
        return np.asarray(1 / (self.variance + np.asarray(tau2)[..., None]))

    def chi2(self, tau2: Array | float) -> Array:
        """Return the χ² of consistency, with τ² added to every participant's variance."""
        return dot(self._squares, self._precision(tau2))

    def log_likelihood(self, tau2: Array | float) -> Array:
        """Return the restricted log likelihood, less a constant."""
        widening = np.log1p(np.asarray(tau2)[..., None] / self.variance)
        return np.asarray(-(np.einsum("...i->...", widening) + self.chi2(tau2)) / 2)

    def score(self, tau2: Array) -> Array:
        """Return twice the slope of the log likelihood in τ²."""
        precision = self._precision(tau2)
        return dot(self._squares * precision - 1, precision)

    def total_precision(self, tau2: Array | float) -> Array:
        """Return the sum of the contrasts' inverse variances."""
        return np.asarray(self._precision(tau2).sum(-1))

    @property
    def largest_square(self) -> Array:
        """A bound on every z²."""
        return np.asarray(self._squares.max(-1, initial=0.0))

    def tau2_at(self, chi2: Array) -> Array:
        """Return the τ² that brings χ² down to a value, or 0 if it is no higher already."""
        upper = dot(self.z, self.z) / chi2

        def excess(tau2: Array) -> Array:
            # 1 / χ² is nearly linear in τ², so this takes few steps.
            return np.asarray(1 - chi2 / np.maximum(self.chi2(tau2), 1e-300))

        return roots(excess, np.zeros_like(upper), upper, self.least_variance)


def _helmert(included: Mask) -> Array:
    """Return columns that set each included participant against the mean of those before it."""
    n, before = included.shape[-1], (included.cumsum(-1) - included)[..., None, :]
    columns = (np.triu(np.ones((n, n)), 1) - np.eye(n) * before) * included[..., :, None]
    length = np.sqrt(np.maximum(before * (before + 1), 1))
    return np.asarray(columns * included[..., None, :] / length)[..., 1:]


def _principal_axes(basis: Array, covariance: Array, is_real: Mask) -> tuple[Array, Array]:
    """Return the variances along the axes of the basis's covariance, largest first, and those."""
    own = diagonal(covariance)
    if not basis.size or (covariance.ndim > 2 and (own.max(-1) < 1e8 * own.min(-1)).all()):
        variance, rotation = np.linalg.eigh(basis.mT @ covariance @ basis)
        return variance[..., ::-1], rotation[..., ::-1]
    # The singular values of a root keep the digits that eigenvalues lose when one participant's
    # uncertainty dwarfs the others. A stack takes three times as long that way.
    u, correlation = correlation_of(covariance)
    root = (basis.mT * u[..., None, :]) @ symmetric_root(correlation)
    rotation, singular, _ = np.linalg.svd(root, full_matrices=False)
    if (is_real & (singular <= 1e-13 * u.max(-1, keepdims=True))).any():
        raise refusal("difference-without-uncertainty")
    return singular**2, rotation


def _reml(contrasts: Contrasts) -> Array:
    # The likelihood can have two peaks, so find the higher on a grid before climbing it.
    # It falls for every τ² beyond the largest z².
    least = contrasts.least_variance
    reach = np.log1p(contrasts.largest_square / least)
    steps = int(reach.max() / _REML_STEP) + 2

    def at(step: Array | int) -> Array:
        return np.asarray(least * np.expm1(reach * np.clip(step, 0, steps) / steps))

    best = np.argmax([contrasts.log_likelihood(at(step)) for step in range(steps + 1)], axis=0)
    below = best - (contrasts.score(at(best)) <= 0)
    return roots(contrasts.score, at(below), at(below + 1), least)


def _limit(contrasts: Contrasts) -> Array:
    """Return the 95 % point of χ²."""
    return np.asarray(special.chdtri(np.maximum(contrasts.dof, 1), LEVEL))


def _down_to_the_limit(contrasts: Contrasts, chi2: Callable[[Array], Array]) -> Array:
    """Return the τ² at which a function of it falls to the 95 % point of χ²."""
    limit, least = _limit(contrasts), contrasts.least_variance

    def excess(tau2: Array) -> Array:
        return np.asarray(1 - limit / np.fmax(chi2(tau2), 1e-300))

    upper = dot(contrasts.z, contrasts.z) / limit + least
    while (is_short := excess(upper) > 0).any():
        upper = np.where(is_short, 4 * upper, upper)
    return roots(excess, np.zeros_like(upper), upper, least)


def estimate_tau(
    contrasts: Contrasts, method: str, chi2: Callable[[Array], Array] | None = None
) -> Array:
    """Return τ by one of ``TAU_ESTIMATORS``, or NaN for a data set without contrasts.

    For ``"mandel-paule-95"``, a function of τ² may give ``chi2`` in place of the contrasts.
    """
    if method == "dersimonian-laird":
        excess = np.maximum(contrasts.chi2(0.0) - contrasts.dof, 0.0)
        tau2 = ratio(excess, contrasts.total_precision(0.0))
    elif method == "mandel-paule":
        tau2 = contrasts.tau2_at(np.maximum(contrasts.dof, 1))
    elif method == "reml":
        tau2 = _reml(contrasts)
    elif chi2 is None:
        tau2 = contrasts.tau2_at(_limit(contrasts))
    else:
        tau2 = _down_to_the_limit(contrasts, chi2)
    is_rounding = tau2 < 16 * EPSILON * contrasts.least_variance
    return np.where(contrasts.dof > 0, np.sqrt(np.where(is_rounding, 0.0, tau2)), np.nan)


def q_profile(contrasts: Contrasts) -> tuple[float, float]:
    """Return the τ at which χ² meets its 97.5 % and its 2.5 % point: a 95 % interval."""
    lower, upper = (contrasts.tau2_at(special.chdtri(contrasts.dof, p)) for p in (0.025, 0.975))
    return float(np.sqrt(lower)), float(np.sqrt(upper))
