"""GLS for a batch of small tables, at any size s of one error, from one decomposition.

The residuals are turned to axes along which they are independent, with variances 1 + s² × growth.
The best estimate is any unbiased one, less its regression on those.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kcbayes.arrays import Array, Mask, Matrix, dense, times
from kcbayes.gls.projection import independent_columns
from kcbayes.model.error_model import ErrorModel
from kcbayes.model.source import Source


def row_covariance(sources: Sequence[Source]) -> Array:
    """Return the covariance V that the sources give the rows, or one for each data set."""
    terms = (s.u[..., :, None] * s.u[..., None, :] * s.between(slice(None)) for s in sources)
    return np.asarray(sum(terms))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The residuals' axes for rows with the covariance V + s² L L′, largest ``growth`` first."""

    V: Array
    L: Matrix
    axes: Array
    growth: Array

    @classmethod
    def of(cls, V: Array, L: Matrix, residuals: Matrix) -> Self:
        """Return the spectrum of V and L, on the basis that ``residual_basis`` gives."""
        white = np.linalg.solve(np.linalg.cholesky(residuals.T @ V @ residuals), residuals.T)
        B = white @ L
        growth, rotation = np.linalg.eigh(B @ B.mT)
        return cls(V, L, white.mT @ rotation[..., ::-1], np.maximum(growth[..., ::-1], 0.0))

    def chi2(self, y: Array) -> Array:
        """Return the residuals' χ² of each data set, at s = 0."""
        return np.asarray((times(y, self.axes) ** 2).sum(axis=-1))

    def contrasts(self, y: Array, count: int) -> tuple[Array, Array]:
        """Return the ``count`` contrasts to whose variances s² adds, and those variances."""
        variance = 1 / np.maximum(self.growth[..., :count], 1e-15 * self.growth[..., :1])
        return times(y, self.axes[..., :count]) * np.sqrt(variance), variance

    def gain(self, unbiased: Matrix, s: Array) -> Array:
        """Return the best linear map, from any that is unbiased for the same parameters."""
        s2 = s[..., None, None] ** 2
        cross = unbiased @ self.V @ self.axes + s2 * (unbiased @ self.L @ self.L.T @ self.axes)
        return np.asarray(unbiased - cross / (1 + s2 * self.growth[..., None, :]) @ self.axes.mT)

    def spread(self, G: Array, s: Array) -> Array:
        """Return G (V + s² L L′)."""
        return np.asarray(G @ self.V + s[..., None, None] ** 2 * (G @ self.L @ self.L.T))


def residual_basis(errors: ErrorModel, in_fit: Mask, free: bool) -> Matrix:
    """Return a basis of the functions of the rows in a fit that no parameter moves."""
    design = errors.design.take(in_fit)
    columns = list(independent_columns(design, free))
    if free:
        columns += range(design.size)[design.delta]
    # Rows of like weight keep the digits that one far more precise than the rest would take.
    sd = errors.row_u[in_fit, None]
    Q = np.linalg.qr(dense(design.X[:, columns]) / sd, mode="complete")[0]
    basis = np.zeros((len(in_fit), design.rows - len(columns)))
    basis[in_fit] = Q[:, len(columns) :] / sd
    return basis
