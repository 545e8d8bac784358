"""Equations 21 and 22: the solution for given weights, and its covariance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kcbayes.arrays import EPSILON, Array, Mask, Matrix, Vector, diagonal, dot
from kcbayes.gls.theorem import Solution, Solved, projector, shares
from kcbayes.gls.whitening import Whitener
from kcbayes.model.error_model import DARK, ErrorModel
from kcbayes.model.source import Source


@dataclass(frozen=True, eq=False)
class Constrained(Solved):
    """The problem y = X (β − origin) + errors, with w′β = d.

    A constraint is one more observation, and only those depend on the moves along f. So the
    augmented system is triangular: the reduction has solved all its other rows, and F solves
    these. As F differs from I by rank one for each component, it takes no large product.

    Attributes:
        errors: with τ, if there is one.
        weights: of the Δ. A vector measurand has a row of them for each component.
        origin: about the size of β, and on the constraint. Gains work on deviations from it.
        R: a root of X′V0⁻¹X.
        free: the solution with one θ of each component held fixed.
        mean_covariance: the random covariance of the participants' GLS means.
        within_root: a root of the covariance that the differences within participants add.
    """

    errors: ErrorModel
    weights: Array
    origin: Vector
    y: Vector
    whiten: Whitener
    R: Matrix
    free: Vector
    mean_covariance: Matrix
    within_root: Matrix

    @property
    def w(self) -> Matrix:
        return self.errors.design.constraints(self.weights)

    @property
    def f(self) -> Matrix:
        return self.errors.design.null_vectors

    @cached_property
    def F(self) -> Matrix:
        return projector(self.f, self.w)

    @property
    def pinned(self) -> Mask:
        """The Δ that the constraints fix: that of a participant with all the weight."""
        weighted = self.w != 0
        return np.asarray(weighted[:, weighted.sum(axis=0) == 1].any(axis=1))

    @cached_property
    def _levels(self) -> Matrix:
        """(w′f)⁻¹w′ on the Δ, which takes them to their weighted mean in each component."""
        design, w = self.errors.design, self.w
        totals = np.array([w[delta].sum(axis=0) for _, delta in design.components])
        return shares(totals.T, w[design.delta])

    def _projected(self, b: Array) -> Array:
        """Return F b, for a vector or for the columns of a matrix."""
        moved, design = b.copy(), self.errors.design
        levels = self._levels @ b[design.delta]
        for (theta, delta), level in zip(design.components, levels, strict=True):
            moved[theta] += level
            moved[delta] -= level
        return moved

    def inflation(self, A: Matrix) -> Matrix:
        """Return FAF′ for a participants' block of A (Corollary 1.1), exactly symmetric."""
        product = self.errors.design.embed(A)
        if A.any():
            product = self._projected(self._projected(product).T)
            product += product.T
            product /= 2
        return product

    def systematic_part(self, inflation: Matrix) -> Matrix:
        """Add the artefacts' block of A to that of the participants. F leaves it as it is."""
        if (A := self.errors.A_theta) is None:
            return inflation
        return np.asarray(inflation + np.pad(A, (0, len(inflation) - len(A))))

    def random_part(self, gain: Matrix) -> Matrix:
        """Return the covariance that V0 gives the estimates: P⁻¹F′ of equation 22."""
        return np.asarray(gain @ gain.T + self.inflation(self.whiten.absorbed))

    @cached_property
    def deviation(self) -> Vector:
        """The estimates less the origin (eq. 21)."""
        return self._projected(self.free)

    @cached_property
    def solution(self) -> Solution:
        root = self._projected(self.within_root)
        random = self.inflation(self.mean_covariance)
        random += root @ root.T
        return self.settled(Solution(self.deviation, random, self.inflation(self.errors.A)))

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.errors.sources

    @property
    def expected(self) -> Vector:
        """Rows that give these very estimates."""
        return np.asarray(self.errors.design.X @ self.deviation)

    @property
    def response(self) -> Matrix:
        """How the estimates move with an error of all of one participant's rows."""
        return self.F[:, self.errors.design.delta]

    @property
    def stated_variance(self) -> Vector:
        """The variance of the estimates without τ."""
        stated = [s for s in self.sources if s.kind == "participant" and s.name != DARK]
        systematic = self.systematic_part(self.inflation(self.errors.of_own_means(stated)))
        return np.asarray(diagonal(self.solution.covariance_random) + diagonal(systematic))

    def settled(self, found: Solution) -> Solution:
        """Add the origin and the artefacts' block of A.

        Also make exact the zeros that rounding blurs, such as a standard's.
        """
        design, w, own_u = self.errors.design, self._levels, np.sqrt(diagonal(self.errors.C))
        pinned = self.pinned
        if self.errors.A_theta is not None:
            own_u = np.sqrt(diagonal(self.errors.own_random + self.errors.A))
            found = replace(
                found, covariance_systematic=self.systematic_part(found.covariance_systematic)
            )
        terms, own_w = np.abs(self.f) @ (np.abs(w) @ own_u), dot(self.f[design.delta], w.T)
        terms[design.delta] += (np.abs(1 - own_w) - np.abs(own_w)) * own_u
        # A coefficient has no such terms, and can never have the variance 0.
        keep = ~(pinned | (terms > 0) & (found.variance <= 16 * EPSILON * terms**2))
        parts = found.covariance_random, found.covariance_systematic
        return Solution(
            self.origin + np.where(pinned, 0.0, found.estimate),
            *(parts if keep.all() else (part * np.outer(keep, keep) for part in parts)),
        )
