"""``kc.gls.solve``: Theorem 1 for any design matrix, once its conditions have been checked."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from kcbayes.arrays import EPSILON, Array, Matrix, correlation_of
from kcbayes.errors import check_number, refusal
from kcbayes.gls import theorem


def solve(
    X: ArrayLike,
    y: ArrayLike,
    V0: ArrayLike,
    w: ArrayLike | None = None,
    d: ArrayLike = 0.0,
    A: ArrayLike | None = None,
) -> theorem.Solution:
    """Return the best linear unbiased estimate of β in y = Xβ + Xφ + ε, subject to w′β = d.

    This is Theorem 1 of Clare, Koo and Davies for any design. ε are the random errors, and φ are
    systematic errors that the data cannot tell from β.

    Args:
        X: the m × n design matrix. Its rank is n less the number of constraints. With rank n, the
            solution is that of eqs. 5 and 6.
        y: the m observations.
        V0: the m × m positive definite covariance of ε, or a vector of m variances.
        w: the constraint's n weights, or an n × k matrix with a column for each of k constraints.
            A k × n matrix is taken as its transpose. Leave it out if X has rank n.
        d: the offset of every constraint, or one for each. It needs ``w``.
        A: the n × n covariance of φ, by default 0. It adds to the covariance, and does not move
            the estimate.

    Returns:
        A ``Solution``, with the n values of ``estimate``, their ``variance`` and their
        ``covariance``. That is the sum of ``covariance_random``, from V0, and
        ``covariance_systematic``, from A.

    Raises:
        InputError: if an array has the wrong shape, V0 or A is no covariance, or the constraints
            do not fix the solution.

    Two laboratories measure one artefact. β is its value and their two biases, whose mean is 0:

    >>> import kcbayes as kc
    >>> X, y = [[1, 1, 0], [1, 0, 1]], [10.0, 12.0]
    >>> A = [[0, 0, 0], [0, 4, 0], [0, 0, 4]]
    >>> solution = kc.gls.solve(X, y, V0=[1.0, 1.0], w=[0, 0.5, 0.5], A=A)
    >>> solution.estimate.round(9).tolist()
    [11.0, -1.0, 1.0]
    >>> solution.variance.round(9).tolist()
    [2.5, 2.5, 2.5]
    """
    design = _array("X", X)
    if design.ndim != 2 or not design.size:
        raise refusal("design-not-a-matrix", option="X")
    m, n = design.shape
    observed, constraints = _array("y", y, (m,)), _constraints(w, n)
    count = constraints.shape[1]
    offsets = _array("d", d, (count,)) if np.ndim(d) else check_number("d", np.asarray(d).item())
    systematic = np.zeros((n, n)) if A is None else _semi_definite(_array("A", A, (n, n)))
    root = _cholesky(_array("V0", V0, (m, m), (m,)))

    def whiten(values: Array) -> Array:
        if root.ndim == 1:
            return np.asarray((values.T / root).T)
        return np.asarray(linalg.solve_triangular(root, values, lower=True))

    f = _null_vectors(design, count)
    if not count:
        if np.any(offsets):
            raise refusal("offset-without-constraint", option="d")
        gain, F, estimate = theorem.least_squares_gain(whiten(design)), np.eye(n), np.zeros(n)
    else:
        sizes = theorem.column_norms(constraints / theorem.column_norms(design)[:, None])
        if linalg.svdvals((constraints / sizes).T @ f).min() <= 1e-10:
            raise refusal("constraint-fixes-nothing", option="w")
        gain = theorem.augmented_gain(whiten(design), f, constraints)
        F = theorem.projector(f, constraints)
        estimate = f @ np.linalg.solve(constraints.T @ f, offsets * np.ones(count))
    # The second pass works on the residuals of the first, which centres the values for any X.
    for _ in range(2):
        estimate = estimate + gain @ whiten(observed - design @ estimate)
    return theorem.Solution(estimate, gain @ gain.T, theorem.sandwich(F, systematic))


def _array(name: str, value: ArrayLike | None, *shapes: tuple[int, ...]) -> Array:
    """Return an argument as an array of finite numbers, in one of the shapes if any are given."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise refusal("array-not-numeric", option=name) from None
    if shapes and array.shape not in shapes:
        raise refusal("array-of-wrong-shape", option=name, shape=array.shape, expected=shapes[0])
    if not np.isfinite(array).all():
        raise refusal("array-not-finite", option=name)
    return array


def _constraints(w: ArrayLike | None, n: int) -> Matrix:
    """Return the argument w with a column for each constraint. There are fewer than n of them."""
    if w is None:
        return np.zeros((n, 0))
    given = _array("w", w)
    if given.ndim == 2 and n in given.shape:
        return given if len(given) == n else given.T
    return _array("w", w, (n,))[:, None]


def _symmetric_correlation(name: str, covariance: Matrix) -> Matrix:
    """Return a covariance's correlation matrix, and refuse one that is not symmetric."""
    correlation = correlation_of(covariance)[1]
    if np.abs(correlation - correlation.T).max() > 1e-10:
        raise refusal("array-not-symmetric", option=name)
    return correlation


def _semi_definite(A: Matrix) -> Matrix:
    variances = np.diag(A)
    lowest = np.linalg.eigvalsh(_symmetric_correlation("A", A))[0]
    if variances.min() < 0 or A[variances == 0].any() or lowest < -1e-10:
        raise refusal("array-not-semi-definite", option="A")
    return A


def _cholesky(V0: Array) -> Array:
    """Return V0's lower Cholesky factor, or the square roots of a vector of variances."""
    if V0.ndim == 1 and (V0 > 0).all():
        return np.asarray(np.sqrt(V0))
    if V0.ndim == 2:
        _symmetric_correlation("V0", V0)
        factor, failed = linalg.lapack.dpotrf(V0, lower=True)
        if not failed:
            return np.asarray(factor)
    raise refusal("array-not-positive-definite", option="V0")


def _null_vectors(X: Matrix, constraints: int) -> Matrix:
    """Return the columns f of X f = 0, orthonormal in X's own scale: one for each constraint."""
    n, scale = X.shape[1], theorem.column_norms(X)
    null = linalg.null_space(np.linalg.qr(X / scale, mode="r"), rcond=max(X.shape) * EPSILON)
    needed = null.shape[1]
    if needed == constraints:
        # What rounding leaves of a zero would let A leak into parameters that it cannot reach.
        return np.asarray(np.where(np.abs(null) > n * EPSILON, null, 0.0) / scale[:, None])
    if not needed:
        raise refusal("constraint-not-needed", option="w")
    if needed == 1 and not constraints:
        raise refusal("constraint-needed", option="w")
    facts = {"parameters": n, "rank": n - needed, "constraints": constraints}
    if needed < constraints:
        raise refusal("too-many-constraints", option="w", **facts)
    raise refusal("rank-too-low", option="X", **facts)
