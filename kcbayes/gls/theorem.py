"""The matrices of Theorem 1 and its corollaries.

A *gain* H takes whitened observations to the estimates, so their random covariance is H H′.
Normal matrices are never formed: R of a QR factorisation is their Cholesky factor, and it loses
half as many digits. The null vectors f and the constraints w are the columns of two matrices. The
paper has one of each, and a vector measurand one for each component.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from kcbayes.arrays import Matrix, Vector, diagonal, standard_deviation


@dataclass(frozen=True, eq=False)
class Solution:
    """An estimate, and its covariance in two parts: that of ε, and FAF′."""

    estimate: Vector
    covariance_random: Matrix
    covariance_systematic: Matrix

    @property
    def covariance(self) -> Matrix:
        return np.asarray(self.covariance_random + self.covariance_systematic)

    @property
    def variance(self) -> Vector:
        return np.asarray(diagonal(self.covariance_random) + diagonal(self.covariance_systematic))


class Solved(ABC):
    """A problem with its solution."""

    @property
    @abstractmethod
    def solution(self) -> Solution: ...

    @property
    def estimate(self) -> Vector:
        return self.solution.estimate

    @cached_property
    def u(self) -> Vector:
        """The standard uncertainties of the parameters."""
        return standard_deviation(self.solution.variance)


def shares(products: Matrix, w: Matrix) -> Matrix:
    """Return (w′f)⁻¹w′, given the ``products`` w′f. For one constraint that is a plain division."""
    return np.asarray(w.T / products if len(products) == 1 else np.linalg.solve(products, w.T))


def projector(f: Matrix, w: Matrix) -> Matrix:
    """Return F = I − f (w′f)⁻¹w′, which moves any solution onto w′b = 0 (eq. 13)."""
    return np.asarray(np.eye(len(f)) - f @ shares(w.T @ f, w))


def sandwich(F: Matrix, A: Matrix) -> Matrix:
    """Return F A F′, exactly symmetric."""
    product = F @ A @ F.T
    return np.asarray((product + product.T) / 2)


def least_squares_gain(X: Matrix) -> Matrix:
    """Return (X′X)⁻¹X′ for a whitened X of full rank (eq. 5)."""
    # Without sorted rows and pivoted columns, QR loses the light rows beside far heavier ones.
    rows = np.argsort(-np.abs(X).max(axis=1), kind="stable")
    Q, R, columns = linalg.qr(X[rows], mode="economic", pivoting=True, check_finite=False)
    # This is back substitution too, but solve_triangular wakes BLAS threads even for a tiny R.
    return np.asarray(np.linalg.solve(R, Q.T)[np.ix_(np.argsort(columns), np.argsort(rows))])


def column_norms(X: Matrix) -> Vector:
    """Return the scale of each column; 1 for a column of zeros."""
    norms = np.linalg.norm(X, axis=0)
    return np.where(norms > 0, norms, 1.0)


def augmented_gain(X: Matrix, f: Matrix, w: Matrix) -> Matrix:
    """Return F (X′X + c ww′)⁻¹ X′ for a whitened X (eqs. 20 and 21).

    Each constraint is appended as one more observation, √c w′, of the size of the others.
    F changes nothing but rounding: it makes the constraints hold to the last digit.
    """
    root_c = 1 / np.array([*map(np.linalg.norm, w.T / column_norms(X))])
    gain = least_squares_gain(np.vstack([X, (root_c * w).T]))[:, : len(X)]
    return np.asarray(gain - f @ (shares(w.T @ f, w) @ gain))
