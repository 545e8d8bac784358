"""Names for the kinds of array, and the few operations that every layer needs."""

from collections.abc import Callable, Iterator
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
MAD_TO_SD = 1.4826
CHUNK_ELEMENTS = 2_000_000
_MOST_STEPS = 200


def dense(matrix: Operator) -> Matrix:
    """Return a sparse or dense matrix as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def chunks(rows: int, columns: int) -> Iterator[slice]:
    """Cut the rows of a matrix into pieces small enough to hold densely."""
    step = max(1, CHUNK_ELEMENTS // max(1, columns))
    return (slice(start, start + step) for start in range(0, rows, step))


def diagonal(matrices: Array) -> Array:
    """Return the diagonal of a matrix, or of each in a stack."""
    return matrices.diagonal(0, -2, -1)


def is_diagonal(matrix: Matrix) -> bool:
    return bool(np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()))


def standard_deviation(variance: Array) -> Array:
    """Return the root of a variance that rounding may have left just below an exact zero."""
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))


def ratio(numerator: Array, denominator: Array) -> Array:
    """Divide by an uncertainty, giving NaN where it is zero."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def times(vectors: Array, matrices: Array) -> Array:
    """Return v′M for each vector of a stack, with one matrix for all or one for each."""
    if matrices.ndim == 2:
        return np.asarray(vectors @ matrices)
    return np.asarray((vectors[..., None, :] @ matrices)[..., 0, :])


def dot(a: Array, b: Array) -> Array:
    """Return a′b along the last axis. Where that is short, a sum takes several times as long."""
    return np.asarray(np.einsum("...i,...i->...", a, b))


def symmetric_root(matrix: Array) -> Array:
    """Return the symmetric square root of a correlation matrix, which may be singular."""
    values, vectors = np.linalg.eigh(matrix)
    values[values < values.shape[-1] * EPSILON * values[..., -1:]] = 0.0
    return np.asarray((vectors * np.sqrt(values)[..., None, :]) @ vectors.mT)


def correlation_of(covariance: Array) -> tuple[Array, Array]:
    """Split a covariance into uncertainties and correlations; a constant is uncorrelated."""
    u = standard_deviation(diagonal(covariance))
    scale = np.where(u > 0, u, 1.0)
    correlation = covariance / (scale[..., :, None] * scale[..., None, :])
    return u, np.where(np.eye(u.shape[-1], dtype=bool), 1.0, correlation)


def roots(falling: Callable[[Array], Array], lower: Array, upper: Array, scale: Array) -> Array:
    """Find many bracketed roots at once, with less overhead than SciPy's elementwise solver.

    This is the Illinois method. A root is ``lower`` where the function is not positive there, and
    is found to the last digits of itself plus ``scale``.
    """
    a, at_a = lower, falling(lower)
    b = np.where(at_a > 0, upper, lower)
    at_b = falling(b)
    searching = (at_a > 0) & (at_a != at_b)
    for _ in range(_MOST_STEPS):
        step = np.divide(at_b * (b - a), at_a - at_b, out=np.zeros_like(b), where=searching)
        found = np.clip(b + step, lower, upper)
        searching = searching & (np.abs(found - b) > 8 * EPSILON * (found + scale))
        if not searching.any():
            break
        at_found = falling(found)
        crossed = (at_found > 0) != (at_b > 0)
        a, at_a = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2)
        b, at_b = found, at_found
        searching &= at_a != at_b
    return np.asarray(found)


def median_among(values: Array, included: Mask) -> Array:
    """Return the median of the included entries of the last axis."""
    ordered = np.sort(np.where(included, values, np.inf))
    count = np.broadcast_to(included.sum(-1, keepdims=True), (*ordered.shape[:-1], 1))
    middle = (np.take_along_axis(ordered, k, -1) for k in ((count - 1) // 2, count // 2))
    return np.asarray(np.add(*middle)[..., 0] / 2)
