"""Reduce any number of rows to n − m that hold all they say about the n parameters.

m is the number of components, which is 1 for a scalar measurand.
This is a QR factorisation of the whitened X that uses its structure. The participants' columns
give their means. What is left, the differences within each participant, gives θ and κ.
Neither the weights nor A enter.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from kcbayes.arrays import (
    Array,
    Codes,
    Matrix,
    Operator,
    Vector,
    chunks,
    dense,
    diagonal,
    is_diagonal,
)
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.whitening import Whitener
from kcbayes.model.error_model import ErrorModel


@dataclass(frozen=True, eq=False)
class Reduction:
    """What the rows say of β − centre, and the solution with one θ of each component held fixed.

    Attributes:
        centre: a value of each artefact, taken out first so that no digits are lost.
        y: the values less that centre.
        R: (n − m) × n, with R′R = X′V0⁻¹X.
        free: the solution, less the centre. Its Δ are the DoE up to a common constant.
        mean_covariance: the random covariance of the participants' GLS means.
        within_root: a root of the covariance that the differences within participants add.
        chi2: the residuals' sum of squares.
    """

    errors: ErrorModel
    whiten: Whitener
    centre: Vector
    y: Vector
    R: Matrix
    free: Vector
    mean_covariance: Matrix
    within_root: Matrix
    chi2: float

    @classmethod
    def of(cls, errors: ErrorModel, whiten: Whitener | None = None) -> Self:
        """Return the reduction of an error model's rows, whitened by V0 or by ``whiten``."""
        design = errors.design
        whiten = whiten or Whitener(errors.V0_sources, design, diagonal(errors.C))
        delta, count, n = design.delta, len(design.participants), design.size
        centre = centre_of(errors)
        centred = design.y - centre[design.artefact]
        X, y = whiten(design.X), whiten(centred)

        held, rest = held_and_rest(errors)
        Z, T = X[:, delta], X[:, rest]
        between, M = root_and_inverse(dense(Z.T @ Z))
        means = M @ np.column_stack([dense(Z.T @ T), Z.T @ y])
        within = _triangle(Z, T, y, means)

        R, root = np.zeros((n - len(held), n)), np.zeros((n, len(rest)))
        R[:count, delta], R[:count, rest] = between, between @ means[:, :-1]
        R[count:, rest] = within[:-1, :-1]
        R[:, held] = R @ design.null_vectors
        root[rest] = triangular_inverse(within[:-1, :-1])
        root[delta] = -means[:, :-1] @ root[rest]
        free = root @ within[:-1, -1]
        free[delta] += means[:, -1]
        chi2 = within[-1, -1] ** 2 if design.rows > len(R) else 0.0
        M += whiten.absorbed
        return cls(errors, whiten, centre, centred, R, free, M, root, float(chi2))

    @property
    def dof(self) -> int:
        """The residuals' degrees of freedom."""
        return len(self.y) - len(self.R)

    @property
    def effects(self) -> Vector:
        """The DoE up to a common constant. Only contrasts of their covariance have a meaning."""
        return self.free[self.errors.design.delta]

    @cached_property
    def effects_random(self) -> Matrix:
        """The covariance that V0 gives the effects."""
        root = self.within_root[self.errors.design.delta]
        return np.asarray(self.mean_covariance + root @ root.T)

    @cached_property
    def effects_covariance(self) -> Matrix:
        return np.asarray(self.effects_random + self.errors.A)

    @cached_property
    def others_covariances(self) -> tuple[Matrix, Matrix]:
        """The covariance of the θ and κ that are not held, and that of the effects with them."""
        root = self.within_root[held_and_rest(self.errors)[1]]
        return root @ root.T, self.within_root[self.errors.design.delta] @ root.T

    def constrained(self, weights: Array, tau: Array | float) -> Constrained:
        """Return the problem with the constraint of these weights, and a dark uncertainty τ."""
        errors = self.errors.with_dark(tau)
        origin = self.centre + errors.design.offset * errors.design.null_vector
        solved = self.R, self.free, self.mean_covariance, self.within_root
        return Constrained(errors, weights, origin, self.y, self.whiten, *solved)

    def within_variance(self, X: Operator) -> Vector:
        """Return what θ and κ add to the variance of each fitted row, beyond its participant's."""
        parts = (
            X[rows] @ self.within_root for rows in chunks(X.shape[0], self.within_root.shape[1])
        )
        return np.concatenate([np.einsum("ij,ij->i", part, part) for part in parts])


def centre_of(errors: ErrorModel) -> Vector:
    """Return parameters near the solution: each artefact's given value, or its best row."""
    design = errors.design
    centre, by_precision = np.zeros(design.size), np.argsort(errors.precision, kind="stable")
    centre[design.artefact[by_precision]] = design.y[by_precision]
    if design.given is not None:
        centre[design.theta] = design.given
    return centre


def held_and_rest(errors: ErrorModel) -> tuple[Codes, Codes]:
    """Return each component's θ to hold fixed, and the other θ and the κ.

    Holding the best measured artefact keeps a poor one's variance out of every effect.
    """
    design = errors.design
    precision = np.bincount(design.artefact, errors.precision)
    held = np.array([theta.start + precision[theta].argmax() for theta, _ in design.components])
    others = design.null_vector <= 0
    others[held] = False
    return held, others.nonzero()[0]


def root_and_inverse(normal: Matrix) -> tuple[Matrix, Matrix]:
    """Return the Cholesky factor and the inverse of the participants' block of X′V0⁻¹X.

    That block is diagonal, unless they share an error in V0.
    """
    if is_diagonal(normal):
        return np.diag(np.sqrt(diagonal(normal))), np.diag(1 / diagonal(normal))
    root = linalg.cholesky(normal, check_finite=False)
    inverse = triangular_inverse(root)
    return root, inverse @ inverse.T


def triangular_inverse(triangle: Matrix) -> Matrix:
    return np.asarray(linalg.lapack.dtrtri(triangle)[0]) if triangle.size else triangle


def _triangle(Z: Operator, T: Operator, y: Vector, means: Matrix) -> Matrix:
    """Return R of (T, y) less each participant's means, a bounded number of rows at a time."""
    size = means.shape[1]
    R = np.zeros((size, size))
    for rows in chunks(len(y), min(size, 500)):
        deviations = np.column_stack([dense(T[rows]), y[rows]]) - Z[rows] @ means
        R = linalg.lapack.dtpqrt(0, min(size, 8), R, deviations)[0]
    return R
