"""Equations 21 and 22: the solution for given weights, and its covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kcbayes.arrays import EPSILON, Matrix, Vector, diagonal, standard_deviation
from kcbayes.gls.theorem import Solution, augmented_gain, projector, sandwich
from kcbayes.gls.whitening import Whitener
from kcbayes.model.error_model import ErrorModel


@dataclass(frozen=True, eq=False)
class Constrained:
    """The problem y = X (β − origin) + errors, with w′β = d.

    Attributes:
        errors: with τ, if there is one.
        origin: about the size of β, and on the constraint. Gains work on deviations from it.
        R, z: the whitened X and y, reduced to n − 1 rows.
    """

    errors: ErrorModel
    weights: Vector
    origin: Vector
    y: Vector
    whiten: Whitener
    R: Matrix
    z: Vector

    @property
    def w(self) -> Vector:
        return self.errors.design.constraint(self.weights)

    @property
    def f(self) -> Vector:
        return self.errors.design.null_vector

    @cached_property
    def F(self) -> Matrix:
        return projector(self.f, self.w)

    def inflation(self, A: Matrix) -> Matrix:
        """Return FAF′ for a participants' block of A (Corollary 1.1)."""
        if not A.any():
            return np.zeros((len(self.origin),) * 2)
        return sandwich(self.F[:, self.errors.design.delta], A)

    def random_part(self, gain: Matrix) -> Matrix:
        """Return the covariance that V0 gives the estimates: P⁻¹F′ of equation 22."""
        return np.asarray(gain @ gain.T + self.inflation(self.whiten.absorbed))

    @cached_property
    def _gain(self) -> Matrix:
        return augmented_gain(self.R, self.f, self.w)

    @cached_property
    def deviation(self) -> Vector:
        """The estimates less the origin (eq. 21)."""
        return np.asarray(self._gain @ self.z)

    @cached_property
    def solution(self) -> Solution:
        parts = self.random_part(self._gain), self.inflation(self.errors.A)
        return self.settled(Solution(self.deviation, *parts))

    @property
    def estimate(self) -> Vector:
        return self.solution.estimate

    @cached_property
    def u(self) -> Vector:
        """The standard uncertainties of the parameters."""
        return standard_deviation(diagonal(self.solution.covariance))

    def settled(self, found: Solution) -> Solution:
        """Add the origin, and make exact the zeros that rounding blurs, such as a standard's."""
        pinned = ~self.F.any(axis=1)
        own_u = np.sqrt(diagonal(self.errors.C))
        terms = (np.abs(self.F[:, self.errors.design.delta]) @ own_u) ** 2
        # A coefficient has no such terms, and can never have the variance 0.
        keep = ~(pinned | (terms > 0) & (diagonal(found.covariance) <= 16 * EPSILON * terms))
        parts = found.covariance_random, found.covariance_systematic
        return Solution(
            self.origin + np.where(pinned, 0.0, found.estimate),
            *(parts if keep.all() else (part * np.outer(keep, keep) for part in parts)),
        )
