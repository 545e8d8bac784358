"""Errors of unknown σ, and Laplace and Student effects, as finite mixtures of normal laws.

Each is the trapezoidal rule in the logarithm of the standard deviation. The steps are under the
integrand's width, where that rule's error is below 1e-6.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from kcbayes.arrays import Matrix, Vector
from kcbayes.bayes.nodes import Nodes
from kcbayes.bayes.summary import log_half_cauchy

_LONGEST_STEP = 0.25
_BIN = 0.4
"""In the logarithm of a variance."""


def step_for(dof: float) -> float:
    """Return a step for the logarithm of a standard deviation that is known this well."""
    return min(_LONGEST_STEP, 0.9 / math.sqrt(2 * dof + 4))


def smooth_step(dof: float) -> float:
    """Return a little less than ``step_for``, as a smooth function of the degrees of freedom."""
    return 1 / math.sqrt(_LONGEST_STEP**-2 + 2.5 * dof)


@dataclass(frozen=True, eq=False)
class ErrorLaw:
    """An error that has each ``variance`` with the probability ``weight``."""

    variance: Vector
    weight: Vector

    @classmethod
    def known(cls, variance: float) -> Self:
        return cls(np.array([variance]), np.ones(1))

    @classmethod
    def stated(cls, u: float, dof: float, scale: float, span: float, gain: float) -> Self:
        """Return the law of an error whose σ has a half-Cauchy prior, given the stated u.

        An outlier can raise the log likelihood by ``gain``, with a σ of up to about ``span``.
        """
        depth, step = min(18 + gain, 600), step_for(dof)
        reach = np.sqrt(depth / dof)
        t = np.arange(-min(reach, 20), min(reach + 2 * depth / dof, 100), step)
        sigma = u * np.exp(t)
        log_weight = log_half_cauchy(sigma, scale) - dof * (t + np.expm1(-2 * t) / 2)
        log_weight -= log_weight.max()
        wanted = (t > 0) & (sigma < 30 * max(span, scale)) & (log_weight > -depth)
        kept = (log_weight > -18) | wanted
        weight = np.exp(log_weight[kept])
        # Beyond the last node, only σ² has weight left. Its terms fall as a geometric series.
        weight[-1] /= -np.expm1(-step * (dof if gain or dof <= 1 else dof - 1))
        return cls(sigma[kept] ** 2, weight / weight.sum())

    def __add__(self, other: Self) -> Self:
        """Return the law of the sum of two independent errors."""
        variance = np.add.outer(self.variance, other.variance).ravel()
        weight = np.outer(self.weight, other.weight).ravel()
        if min(len(self.weight), len(other.weight)) == 1:
            return type(self)(variance, weight)
        # Two nodes, as in Gauss's rule, keep the first three moments of all those in a bin.
        t, weight = np.log(variance[weight > 1e-290]), weight[weight > 1e-290]
        width = min(_BIN, *(4 * np.diff(np.log(law.variance)).max() for law in (self, other)))
        bins = np.unique(t // width, return_inverse=True)[1]
        mass = np.bincount(bins, weight)
        mean = np.bincount(bins, weight * t) / mass
        second, third = (np.bincount(bins, weight * (t - mean[bins]) ** k) / mass for k in (2, 3))
        second = np.maximum(second, 1e-20)
        lean = third / (2 * second)
        gap = np.sqrt(second + lean**2)
        share = (1 + np.array([[1], [-1]]) * lean / gap) / 2
        return type(self)(
            np.exp([mean + lean - gap, mean + lean + gap]).ravel(), (mass * share).ravel()
        )


@dataclass(frozen=True)
class EffectLaw:
    """Effects of standard deviation τ. ``dof`` is that of Student's law."""

    name: str
    dof: float

    @property
    def narrowest(self) -> float:
        """The finest detail of the density that counts, over τ."""
        return {"normal": 1.0, "laplace": 0.02, "student-t": math.sqrt(1 - 2 / self.dof)}[self.name]

    def log_mixing(self, t: Matrix) -> Matrix:
        """Return the log density, less a constant, of t = ln(an effect's variance / τ²)."""
        half = self.dof / 2
        is_laplace = self.name == "laplace"
        return np.asarray(t - np.exp(t) if is_laplace else -half * t - (half - 1) * np.exp(-t))

    def mixture(
        self, tau: Vector, floor: float, reach: float, surprise: Callable[[float], float]
    ) -> tuple[Vector, Matrix]:
        """Return variances, and their probabilities with one column for each τ.

        A spread far below ``floor`` has no effect, and no effect is beyond ``reach``. One whose
        variance is s has a log density at most ``surprise(s)`` below the peak.
        """
        if self.name == "normal":
            return tau**2, np.eye(len(tau))
        is_laplace = self.name == "laplace"
        if is_laplace:
            left, right = 7.0, np.log(surprise(tau[-1] ** 2) + 20) / 2
        else:
            left = 2 - np.log(self.narrowest)
            right = max(1.0, np.log(reach / tau[-1])) + 16 / self.dof

        def step(sd: float) -> float:
            return smooth_step(2 * surprise(sd**2) if is_laplace else self.dof)

        log_sd, spacing = Nodes.of_a_spread(
            tau[0] * np.exp(-left), tau[-1] * np.exp(right), floor, step
        )
        log_weight = self.log_mixing(2 * (log_sd[:, None] - np.log(tau)))
        weight = spacing[:, None] * np.exp(log_weight - log_weight.max(axis=0))
        return np.exp(2 * log_sd), weight / weight.sum(axis=0)
