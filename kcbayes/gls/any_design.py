"""``kc.gls.solve``: Theorem 1 for any design matrix, once its conditions have been checked."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from kcbayes.arrays import EPSILON, Array, Matrix, Vector, correlation_of
from kcbayes.errors import InputError, check_number
from kcbayes.gls import theorem


def solve(
    X: ArrayLike,
    y: ArrayLike,
    V0: ArrayLike,
    w: ArrayLike | None = None,
    d: float = 0.0,
    A: ArrayLike | None = None,
) -> theorem.Solution:
    """Return the best linear unbiased estimate of β in y = Xβ + Xφ + ε, subject to w′β = d.

    Args:
        X: m × n, of rank n − 1; or of rank n with no constraint (eqs. 5 and 6).
        y: the m observations.
        V0: the positive definite covariance of ε, or a vector of variances.
        w: the constraint's n weights.
        d: the constraint's offset.
        A: the n × n covariance of φ. It does not move the estimate.

    >>> s = solve([[1, 1, 0], [1, 0, 1]], [10.0, 12.0], [1.0, 1.0], w=[0, 0.5, 0.5])
    >>> s.estimate.round(9).tolist()
    [11.0, -1.0, 1.0]
    """
    design = _array("X", X)
    if design.ndim != 2 or not design.size:
        raise InputError("X must be a matrix, with one row for each observation.")
    m, n = design.shape
    observed, d = _array("y", y, (m,)), check_number("d", d)
    systematic = np.zeros((n, n)) if A is None else _semi_definite(_array("A", A, (n, n)))
    root = _cholesky(_array("V0", V0, (m, m), (m,)))

    def whiten(values: Array) -> Array:
        if root.ndim == 1:
            return np.asarray((values.T / root).T)
        return np.asarray(linalg.solve_triangular(root, values, lower=True))

    f = _null_vector(design, constrained=w is not None)
    if f is None:
        if d:
            raise InputError("d is the offset of the constraint, so it needs w.")
        gain, F, estimate = theorem.least_squares_gain(whiten(design)), np.eye(n), np.zeros(n)
    else:
        weights, scale = _array("w", w, (n,)), theorem.column_norms(design)
        if abs(weights @ f) <= 1e-10 * np.linalg.norm(weights / scale):
            raise InputError(
                "The constraint does not fix the solution: w is orthogonal to the null vector "
                "of X, so (X; w′) does not have rank n (eq. 9)."
            )
        gain, F = theorem.augmented_gain(whiten(design), f, weights), theorem.projector(f, weights)
        estimate = d * f / (weights @ f)
    # The second pass works on the residuals of the first, which centres the values for any X.
    for _ in range(2):
        estimate = estimate + gain @ whiten(observed - design @ estimate)
    return theorem.Solution(estimate, gain @ gain.T, theorem.sandwich(F, systematic))


def _array(name: str, value: ArrayLike | None, *shapes: tuple[int, ...]) -> Array:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if shapes and array.shape not in shapes:
        raise InputError(f"{name} has the shape {array.shape}, but X asks for {shapes[0]}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a NaN or an infinity.")
    return array


def _symmetric_correlation(name: str, covariance: Matrix) -> Matrix:
    correlation = correlation_of(covariance)[1]
    if np.abs(correlation - correlation.T).max() > 1e-10:
        raise InputError(f"{name} is not symmetric.")
    return correlation


def _semi_definite(A: Matrix) -> Matrix:
    variances = np.diag(A)
    lowest = np.linalg.eigvalsh(_symmetric_correlation("A", A))[0]
    if variances.min() < 0 or A[variances == 0].any() or lowest < -1e-10:
        raise InputError("A is not positive semi-definite, so it is no covariance.")
    return A


def _cholesky(V0: Array) -> Array:
    if V0.ndim == 1 and (V0 > 0).all():
        return np.asarray(np.sqrt(V0))
    if V0.ndim == 2:
        _symmetric_correlation("V0", V0)
        factor, failed = linalg.lapack.dpotrf(V0, lower=True)
        if not failed:
            return np.asarray(factor)
    raise InputError("V0 is not positive definite.")


def _null_vector(X: Matrix, constrained: bool) -> Vector | None:
    """Return the f of X f = 0, of unit length in X's own scale, or None for a full rank."""
    n, scale = X.shape[1], theorem.column_norms(X)
    null = linalg.null_space(np.linalg.qr(X / scale, mode="r"), rcond=max(X.shape) * EPSILON)
    rank = n - null.shape[1]
    if rank == n - 1 and constrained:
        # What rounding leaves of a zero would let A leak into parameters that it cannot reach.
        return np.asarray(np.where(np.abs(null[:, 0]) > n * EPSILON, null[:, 0], 0.0) / scale)
    if rank == n and not constrained:
        return None
    if rank == n:
        raise InputError("X has full rank, so it takes no constraint. Leave w out.")
    if rank == n - 1:
        raise InputError("X has rank n − 1, so a constraint must fix the solution. Give w.")
    raise InputError(f"X has {n} columns but rank {rank}. One constraint needs rank {n - 1}.")
