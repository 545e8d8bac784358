"""Equation 5 with the whole covariance V0 + XAX′, in time that grows in step with the rows.

The rows are split into differences within each participant, which V0 alone whitens, and the
participants' means, which also have A. A free Δ absorbs the second part, and leaves the first.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from kcbayes.arrays import EPSILON, Array, Codes, Matrix, Operator, Vector, dense, diagonal
from kcbayes.errors import refusal
from kcbayes.gls.reduction import root_and_inverse
from kcbayes.gls.theorem import column_norms
from kcbayes.gls.whitening import Whitener
from kcbayes.limits import require_memory
from kcbayes.model.design import Design
from kcbayes.model.error_model import ErrorModel

_DEPENDENT = 1e-9
ROUNDING = 1e-12


class Projection:
    """The fit of θ and κ to some rows, with a ``free`` Δ for each participant or without.

    Attributes:
        columns: the parameters that these rows determine.
        dof: that of the residuals.
    """

    def __init__(self, errors: ErrorModel, free: bool) -> None:
        design = errors.design
        self._X, self._W = design.X, Whitener(errors.V0_sources, design, diagonal(errors.C))
        self._Z = self._W(design.X[:, design.delta])
        self._M = root_and_inverse(dense(self._Z.T @ self._Z))[1]
        self._root = None if free else _root(self._M + self._W.absorbed + errors.A)
        self.columns = independent_columns(design, free)
        self.dof = design.rows - len(self.columns) - (len(design.participants) if free else 0)

    def _whitened(self, Y: Operator) -> Matrix:
        white = self._W(dense(Y))
        means = self._M @ (self._Z.T @ white)
        within: Matrix = white - self._Z @ means
        if self._root is None:
            return within
        return np.concatenate([within, linalg.solve_triangular(self._root, means, lower=True)])

    @cached_property
    def _qr(self) -> tuple[Matrix, Matrix]:
        Q, R = np.linalg.qr(self._whitened(self._X[:, self.columns]))
        return Q, R

    def residuals(self, Y: Operator) -> Matrix:
        """Return whitened residuals, for one data set or for one in each column."""
        Q, white = self._qr[0], self._whitened(Y)
        return np.asarray(white - Q @ (Q.T @ white))

    def chi2(self, Y: Array) -> Array:
        """Return the residuals' χ² for each data set. Without degrees of freedom it is 0."""
        squares = (self.residuals(Y) ** 2).sum(axis=0)
        return np.asarray(squares if self.dof else 0.0 * squares)

    @property
    def gain(self) -> Matrix:
        """The matrix that takes the rows to the estimates of ``columns``, without free Δ."""
        H = np.linalg.solve(self._qr[1], self._qr[0].T).T
        within, between = np.split(H, [self._X.shape[0]])
        between = linalg.solve_triangular(self._root, between, lower=True, trans="T")
        white = within + self._Z @ (self._M @ (between - self._Z.T @ within))
        return np.asarray(self._W.transposed(white).T)

    def contrasts(self, y: Vector, loading: Operator) -> tuple[Vector, Vector]:
        """Return what the residuals say of an error s × ``loading`` × z, for independent z.

        That is independent contrasts and their variances, to each of which it adds s².
        """
        require_memory(6 * np.prod(loading.shape), "spread-too-large-to-estimate")
        U, singular, _ = np.linalg.svd(self.residuals(loading), full_matrices=False)
        real = singular > ROUNDING * np.linalg.norm(dense(self._W(loading)), axis=0).max()
        real[self.dof :] = False
        return U[:, real].T @ self.residuals(y) / singular[real], singular[real] ** -2.0


def independent_columns(design: Design, free: bool) -> Codes:
    """Return the estimated θ and κ, less any that the others, or free Δ, can imitate."""
    columns = design.estimated
    require_memory(8 * design.rows * len(columns), "design-too-large")
    if free:
        X = within_groups(dense(design.X[:, columns]), design.participant)
        return np.sort(columns[independent_among(X)])
    if design.given is not None or (design.artefact < 0).any():
        return np.sort(columns[independent_among(dense(design.X[:, columns]))])
    # No two θ have a row in common, so only the κ need a test.
    X, places = dense(design.X[:, design.kappa]), np.arange(design.size)
    kappa = independent_among(within_groups(X, design.artefact), column_norms(X))
    return np.union1d(design.artefact, places[design.kappa][kappa])


def within_groups(X: Matrix, group: Codes) -> Matrix:
    """Return each row less the first of its group, which cancels what they share exactly."""
    _, first, place = np.unique(group, return_index=True, return_inverse=True)
    return np.asarray(X - X[first[place]])


def independent_among(X: Matrix, scale: Vector | None = None) -> Codes:
    """Return the places of as many columns as the rank, of which the others are combinations.

    A column is judged against its ``scale``, which is by default its own norm.
    """
    if not (places := np.flatnonzero(X.any(axis=0))).size:
        return places
    X = X[:, places] / (column_norms(X) if scale is None else scale)[places]
    R, order = linalg.qr(X, mode="r", pivoting=True)
    return np.asarray(places[order[: np.count_nonzero(np.abs(R.diagonal()) > _DEPENDENT)]])


def _root(covariance: Matrix) -> Matrix:
    """Return the lower Cholesky factor of the covariance of the participants' means."""
    root, failed = linalg.lapack.dpotrf(covariance, lower=True)
    if failed or (diagonal(root) ** 2 <= 64 * EPSILON * diagonal(covariance)).any():
        raise refusal("participants-perfectly-correlated")
    return np.asarray(root)
