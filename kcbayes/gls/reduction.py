"""Reduce any number of rows to n − 1 that hold all they say about the parameters.

This is a QR factorisation of the whitened X that uses its structure. The participants' columns
give their means. What is left, the differences within each participant, gives θ and κ.
Neither the weights nor A enter.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from kcbayes.arrays import Matrix, Operator, Vector, chunks, dense
from kcbayes.gls.whitening import Whitener
from kcbayes.model.design import Design


@dataclass(frozen=True, eq=False)
class Reduction:
    """The problem z = R (β − centre) + white noise, and its solution with one θ held fixed.

    Attributes:
        centre: a value of each artefact, taken out first so that no digits are lost.
        R: (n − 1) × n, with R′R = X′V0⁻¹X.
        free: the solution, less the centre. Its Δ are the DoE up to a common constant.
        mean_covariance: the random covariance of the participants' GLS means.
        within_root: a root of the covariance that the differences within participants add.
        chi2: the residuals' sum of squares.
    """

    centre: Vector
    R: Matrix
    z: Vector
    free: Vector
    mean_covariance: Matrix
    within_root: Matrix
    chi2: float

    @classmethod
    def of(cls, design: Design, whiten: Whitener, precision: Vector) -> Self:
        delta, count, n = design.delta, len(design.participants), design.size
        centre = np.zeros(n)
        by_precision = np.argsort(precision, kind="stable")
        centre[design.artefact[by_precision]] = design.y[by_precision]
        y = whiten(design.y - centre[design.artefact])
        X = whiten(design.X)

        # Holding the best measured artefact keeps a poor one's variance out of every effect.
        held = int(np.bincount(design.artefact, precision).argmax())
        rest = np.delete(np.arange(n), np.r_[held, delta])
        Z, T = X[:, delta], X[:, rest]
        between = linalg.cholesky(dense(Z.T @ Z), check_finite=False)
        inverse = _inverse(between)
        M = inverse @ inverse.T
        means = M @ np.column_stack([dense(Z.T @ T), Z.T @ y])
        within = _triangle(Z, T, y, means)

        R, root = np.zeros((n - 1, n)), np.zeros((n, len(rest)))
        top = between @ means
        R[:count, delta], R[:count, rest], R[count:, rest] = between, top[:, :-1], within[:-1, :-1]
        R[:, held] = R @ design.null_vector
        root[rest] = _inverse(within[:-1, :-1])
        root[delta] = -means[:, :-1] @ root[rest]
        free = root @ within[:-1, -1]
        free[delta] += means[:, -1]
        z = np.concatenate([top[:, -1], within[:-1, -1]])
        chi2 = within[-1, -1] ** 2 if design.rows >= n else 0.0
        return cls(centre, R, z, free, M + whiten.absorbed, root, float(chi2))

    def within_variance(self, X: Operator) -> Vector:
        """Return what θ and κ add to the variance of each fitted row, beyond its participant's."""
        parts = (
            X[rows] @ self.within_root for rows in chunks(X.shape[0], self.within_root.shape[1])
        )
        return np.concatenate([np.einsum("ij,ij->i", part, part) for part in parts])


def _inverse(triangle: Matrix) -> Matrix:
    return np.asarray(linalg.lapack.dtrtri(triangle)[0]) if triangle.size else triangle


def _triangle(Z: Operator, T: Operator, y: Vector, means: Matrix) -> Matrix:
    """Return R of (T, y) less each participant's means, a bounded number of rows at a time."""
    size = means.shape[1]
    R = np.zeros((size, size))
    for rows in chunks(len(y), min(size, 500)):
        deviations = np.column_stack([dense(T[rows]), y[rows]]) - Z[rows] @ means
        R = linalg.lapack.dtpqrt(0, min(size, 8), R, deviations)[0]
    return R
