"""Without a free bias, the fits without each participant, all at once.

Where the participants share no error, their rows are whitened once. Leaving one out then only
gives its rows the weight 0, and its own mean is independent of the fit that remains.
"""

from functools import cached_property

import numpy as np

from kcbayes.arrays import Array, Codes, Matrix, Vector, dense, diagonal, dot, times
from kcbayes.gls.blockwise import LEAST_PIVOT, Blockwise, by_participant
from kcbayes.gls.differences import Differences
from kcbayes.gls.whitening import Whitener
from kcbayes.limits import MAX_LEFT_OUT_AT_ONCE
from kcbayes.protocol.tau import Evidence, reml


class _LosesDigits(Exception):
    """Without some participant, a parameter is open, or too nearly so for normal equations."""


class _Fits(Evidence):
    """Independent rows with the variances 1 + s² × growth, without each ``owner``'s in turn.

    The first dimension of every result is that of the owners, and s² may have it too.
    """

    def __init__(self, X: Matrix, y: Vector, growth: Vector, owner: Codes) -> None:
        self._X, self._y, self._growth = X, y, growth
        self._kept = np.unique(owner)[:, None] != owner
        self.dof = self._kept.sum(axis=1) - X.shape[1]

    @cached_property
    def _products(self) -> Matrix:
        return np.asarray(self._X[:, :, None] * self._X[:, None]).reshape(len(self._X), -1)

    def _normal(self, weights: Matrix) -> Array:
        return np.asarray(weights @ self._products).reshape(len(weights), self._X.shape[1], -1)

    def _widening(self, s2: Array | float) -> Array:
        return np.asarray(np.asarray(s2)[..., None] * self._growth)

    def solved(self, s2: Array | float) -> tuple[Matrix, Array, Matrix, Matrix]:
        """Return the estimates, the normal matrices, the weights and the squared residuals."""
        weights = self._kept * (1 / (1 + self._widening(s2)))
        normal = self._normal(weights)
        try:
            pivots = diagonal(np.linalg.cholesky(normal)) ** 2
        except np.linalg.LinAlgError:
            raise _LosesDigits from None
        if (pivots < LEAST_PIVOT * diagonal(normal)).any():
            raise _LosesDigits
        right = weights @ (self._X * self._y[:, None])
        estimates = np.linalg.solve(normal, right[..., None])[..., 0]
        return estimates, normal, weights, (self._y - estimates @ self._X.T) ** 2

    @property
    def least_variance(self) -> Array:
        return np.array(1 / self._growth.max())

    @property
    def total(self) -> Array:
        return np.array(self._y**2 @ (1 / self._growth))

    def chi2(self, tau2: Array | float) -> Array:
        return dot(*self.solved(tau2)[2:])

    def log_likelihood(self, tau2: Array | float) -> Array:
        _, normal, weights, squares = self.solved(tau2)
        of_rows = (self._kept * np.log1p(self._widening(tau2))).sum(axis=1)
        return np.asarray(-(of_rows + np.linalg.slogdet(normal)[1] + dot(weights, squares)) / 2)

    def score(self, tau2: Array) -> Array:
        _, normal, weights, squares = self.solved(tau2)
        slopes = weights**2 * self._growth
        leverage = diagonal(np.linalg.solve(normal, self._normal(slopes))).sum(axis=1)
        return np.asarray(dot(slopes, squares) + leverage - weights @ self._growth)


def each_left_out(gls: Differences, estimates_instability: bool) -> tuple[Vector, Vector] | None:
    """Return the DoE and u of each participant in a fit, against the fit of the others.

    Any τ is held. None means that this table needs a fit for each participant.
    """
    errors, places = gls.errors, gls.errors.design.estimated
    design = errors.design
    inside = np.unique(design.participant[gls.in_fit])
    is_large = design.rows * max(len(inside), len(places) ** 2) > MAX_LEFT_OUT_AT_ONCE
    if is_large or design.given is not None or (design.artefact < 0).any():
        return None
    if estimates_instability:
        errors = errors.with_instability(0.0)
    of_fit, y = errors.take(gls.in_fit), gls.y[gls.in_fit]
    if (listed := by_participant(errors)) is None or (blocks := by_participant(of_fit)) is None:
        return None

    if estimates_instability:
        rows = Blockwise.of(of_fit, blocks, y)
        fits = _Fits(dense(rows.X), rows.y, rows.growth, rows.block)
        if len(rows.steady) or len(fits.dof) < len(inside) or fits.dof.min() < 1:
            return None
    else:
        whiten = Whitener(blocks.within, of_fit.design, of_fit.row_u)
        white = dense(whiten(of_fit.design.X[:, blocks.columns]))
        fits = _Fits(white, whiten(y), np.zeros_like(y), blocks.block)
    try:
        s2 = reml(fits) ** 2 if estimates_instability else 0.0
        estimates, normal, *_ = fits.solved(s2)
    except _LosesDigits:
        return None

    means = gls.own_means[inside]
    X = dense(means @ design.X[:, places])
    variance = dot(times(X, np.linalg.inv(normal)), X)
    variance += sum(((means @ source.loading) ** 2).sum(axis=1) for source in listed.within)
    if estimates_instability:
        variance += s2 * ((means @ errors.visits) ** 2).sum(axis=1)
    return means @ gls.y - dot(X, estimates), np.sqrt(variance)
