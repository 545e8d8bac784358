"""Names for the kinds of array, and the few operations that every layer needs."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Vector: TypeAlias = Array
Matrix: TypeAlias = Array
Codes: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Operator: TypeAlias = Any
"""A NumPy or a SciPy sparse matrix: whatever supports ``@`` and slicing."""

EPSILON = float(np.finfo(float).eps)
CHUNK_ELEMENTS = 2_000_000


def dense(matrix: Operator) -> Matrix:
    """Return a sparse or dense matrix as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def chunks(rows: int, columns: int) -> Iterator[slice]:
    """Cut the rows of a matrix into pieces small enough to hold densely."""
    step = max(1, CHUNK_ELEMENTS // max(1, columns))
    return (slice(start, start + step) for start in range(0, rows, step))


def diagonal(matrices: Array) -> Array:
    """Return the diagonal of a matrix, or of each in a stack."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def standard_deviation(variance: Array) -> Array:
    """Return the root of a variance that rounding may have left just below an exact zero."""
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))


def ratio(numerator: Array, denominator: Array) -> Array:
    """Divide by an uncertainty, giving NaN where it is zero."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def symmetric_root(matrix: Matrix) -> Matrix:
    """Return the symmetric square root of a correlation matrix, which may be singular."""
    values, vectors = np.linalg.eigh(matrix)
    values[values < len(values) * EPSILON * values[-1]] = 0.0
    return np.asarray((vectors * np.sqrt(values)) @ vectors.T)


def correlation_of(covariance: Matrix) -> tuple[Vector, Matrix]:
    """Split a covariance into uncertainties and correlations; a constant is uncorrelated."""
    u = standard_deviation(diagonal(covariance))
    scale = np.where(u > 0, u, 1.0)
    correlation = covariance / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1.0)
    return u, correlation
