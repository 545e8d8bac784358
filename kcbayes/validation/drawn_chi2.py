"""The χ² of the fit and of consistency in each draw: a part from its z, and one from its result."""

import numpy as np
from scipy import sparse

from kcbayes.arrays import Matrix, Operator, Vector
from kcbayes.gls.differences import Differences
from kcbayes.gls.projection import Projection
from kcbayes.montecarlo.draws import DataMaker
from kcbayes.protocol.chi_squared import white_contrasts
from kcbayes.protocol.fitted import Fitted, FreeBias


class FromEstimates:
    """In the paper's model the estimates hold nearly all that it takes."""

    def __init__(self, fitted: FreeBias, maker: DataMaker, groups_of_V0: int) -> None:
        free, self._epsilon = fitted.reduction, slice(groups_of_V0)
        self._whiten, self._R, self._has_residuals = free.whiten, free.R, free.dof > 0
        self._contrasts = _contrasts(fitted)
        self._to_epsilon = sparse.csr_array(maker.loading[:, self._epsilon])
        # With the stated random errors alone, whitening ε only gives back its standard draws.
        (random, *shared), drawn = free.errors.V0_sources, maker.sources[0]
        alone = not shared and random.is_diagonal and groups_of_V0 == len(random.u)
        self._is_white = (
            alone and drawn.is_diagonal and random.u.all() and (drawn.u == random.u).all()
        )

    def of_draws(self, z: Matrix) -> Matrix:
        squares = np.zeros((2, z.shape[1]))
        if self._has_residuals:
            own = z[self._epsilon]
            white = own if self._is_white else self._whiten(self._to_epsilon @ own)
            squares[0] = _sum_of_squares(white)
        return squares

    def of_estimates(self, without_phi: Matrix, doe_without_tau: Matrix) -> Matrix:
        explained = _sum_of_squares(self._R @ without_phi)
        return np.array([-explained, _sum_of_squares(self._contrasts @ doe_without_tau)])


class FromRows:
    """In the other models the rows are needed. ``loading`` takes z, without τ's, to them."""

    def __init__(self, fitted: Fitted, gls: Differences, loading: Operator) -> None:
        errors = fitted.listed.take(gls.in_fit)
        self._loading = sparse.csr_array(gls.as_rows(sparse.csr_array(loading)))[gls.in_fit]
        self._within = Projection(errors, free=True)
        self._whole: Projection | Matrix
        if isinstance(fitted, FreeBias):
            self._whole = _contrasts(fitted) @ gls.H[errors.design.delta, gls.in_fit]
        else:
            self._whole = Projection(errors, free=False)

    def of_draws(self, z: Matrix) -> Matrix:
        Y, whole = self._loading @ z[: self._loading.shape[1]], self._whole
        white = whole.residuals(Y) if isinstance(whole, Projection) else whole @ Y
        return np.array([self._within.chi2(Y), _sum_of_squares(white)])

    def of_estimates(self, without_phi: Matrix, doe_without_tau: Matrix) -> float:
        return 0.0


def _contrasts(fitted: FreeBias) -> Matrix:
    included = fitted.comparison.included
    return white_contrasts(fitted.reduction.effects_covariance, included, np.eye(len(included)))


def _sum_of_squares(M: Matrix) -> Vector:
    return np.asarray(np.einsum("ij,ij->j", M, M))
