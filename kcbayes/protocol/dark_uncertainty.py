"""Estimates of τ, the unexplained spread between participants.

Take orthonormal contrasts of the participants' effects, along the axes of their covariance. They
are independent, with values z and variances λ, and a spread τ makes those variances λ + τ².
Every estimator is then a sum over the contrasts. All functions accept leading batch dimensions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, special

from kcbayes.arrays import EPSILON, Array, Mask, correlation_of, symmetric_root
from kcbayes.errors import InputError

_MOST_BISECTIONS = 200
_REML_GRID = np.concatenate([[0.0], np.geomspace(1e-16, 1, 160)])


@dataclass(frozen=True, eq=False)
class Contrasts:
    """The n − 1 contrasts ``z = axes′ effects``, and their variances without τ."""

    z: Array
    variance: Array
    axes: Array

    @classmethod
    def of(cls, effects: Array, covariance: Array) -> Self:
        basis = linalg.helmert(effects.shape[-1]).T
        if covariance.ndim == 2 and basis.size:
            # The singular values of a root keep the digits that eigenvalues lose when one
            # participant's uncertainty dwarfs the others. For a stack they cost too much.
            u, correlation = correlation_of(covariance)
            root = (basis.T * u) @ symmetric_root(correlation)
            rotation, singular, _ = np.linalg.svd(root, full_matrices=False)
            variance = singular**2
            if singular[-1] <= 1e-13 * u.max():
                raise InputError(
                    "Correlations of 1 leave a difference between participants without any "
                    "uncertainty, so their spread τ cannot be estimated. Lower the correlation."
                )
        else:
            variance, rotation = np.linalg.eigh(basis.T @ covariance @ basis)
        axes = basis @ rotation
        centred = effects - np.median(effects, axis=-1, keepdims=True)
        return cls(np.einsum("...i,...ij->...j", centred, axes), variance, axes)

    @classmethod
    def among(cls, included: Mask, effects: Array, covariance: Array) -> Self:
        return cls.of(effects[..., included], covariance[..., included, :][..., included])

    @property
    def dof(self) -> int:
        return int(self.z.shape[-1])

    def _precision(self, tau2: Array | float) -> Array:
        return np.asarray(1 / (self.variance + np.asarray(tau2)[..., None]))

    def chi2(self, tau2: Array | float) -> Array:
        return np.asarray((self.z**2 * self._precision(tau2)).sum(-1))

    def log_likelihood(self, tau2: Array | float) -> Array:
        """The restricted log likelihood, less a constant."""
        precision = self._precision(tau2)
        return np.asarray((np.log(precision) - self.z**2 * precision).sum(-1) / 2)

    def score(self, tau2: Array) -> Array:
        """Twice the slope of the log likelihood in τ²."""
        precision = self._precision(tau2)
        return np.asarray(((self.z * precision) ** 2 - precision).sum(-1))

    def tau2_at(self, chi2: float) -> Array:
        """Return the τ² that brings χ² down to a value, or 0 if it is no higher already."""
        upper = np.where(self.chi2(0.0) > chi2, (self.z**2).sum(-1) / chi2, 0.0)
        return _bisect(lambda tau2: self.chi2(tau2) - chi2, np.zeros_like(upper), upper)


def _bisect(falling: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    """Find many bracketed roots at once, with less overhead than SciPy's elementwise solver."""
    for _ in range(_MOST_BISECTIONS):
        if (upper - lower <= 2 * EPSILON * upper).all():
            break
        middle = (lower + upper) / 2
        below_root = falling(middle) > 0
        lower, upper = np.where(below_root, middle, lower), np.where(below_root, upper, middle)
    return lower


def _reml(contrasts: Contrasts) -> Array:
    # The likelihood can have two peaks, so find the higher on a grid before climbing it.
    # It falls for every τ² beyond the largest z².
    top = (contrasts.z**2).max(-1)
    best = np.argmax([contrasts.log_likelihood(top * point) for point in _REML_GRID], axis=0)
    lower = top * _REML_GRID[np.maximum(best - 1, 0)]
    upper = top * _REML_GRID[np.minimum(best + 1, len(_REML_GRID) - 1)]
    at_zero = np.zeros_like(top)
    peak = _bisect(contrasts.score, lower, np.where(contrasts.score(lower) > 0, upper, lower))
    gain = contrasts.log_likelihood(peak) - contrasts.log_likelihood(at_zero)
    return np.where((contrasts.score(at_zero) <= 0) & (gain < 1e-12), 0.0, peak)


def estimate_tau(contrasts: Contrasts, method: str) -> Array:
    """Return τ by one of ``TAU_ESTIMATORS``."""
    if method == "dersimonian-laird":
        excess = np.maximum(contrasts.chi2(0.0) - contrasts.dof, 0.0)
        return np.asarray(np.sqrt(excess / (1 / contrasts.variance).sum(-1)))
    tau2 = contrasts.tau2_at(contrasts.dof) if method == "mandel-paule" else _reml(contrasts)
    return np.asarray(np.sqrt(tau2))


def q_profile(contrasts: Contrasts) -> tuple[float, float]:
    """Return the τ at which χ² meets its 97.5 % and its 2.5 % point: a 95 % interval."""
    lower, upper = (contrasts.tau2_at(special.chdtri(contrasts.dof, p)) for p in (0.025, 0.975))
    return float(np.sqrt(lower)), float(np.sqrt(upper))
