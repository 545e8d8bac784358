"""Residuals of the rows, and the DoE for each artefact, which are built on them."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from kcbayes.arrays import (
    Codes,
    Mask,
    Matrix,
    Operator,
    Vector,
    chunks,
    dense,
    ratio,
    standard_deviation,
)
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.gls.estimator import Estimator
from kcbayes.model.design import indicator
from kcbayes.model.error_model import ErrorModel
from kcbayes.protocol.fitted import Fitted, FreeBias, NoBias

_FITTED_EXACTLY = 1e-9
"""The share of a row's variance below which its residual's is taken for rounding error."""


def residuals(fitted: Fitted) -> tuple[Vector, Vector]:
    """Return each listed row's residual, and the same over its standard deviation."""
    residual, u = with_uncertainties(fitted)
    return residual, ratio(residual, u)


def with_uncertainties(fitted: Fitted) -> tuple[Vector, Vector]:
    """Return each listed row's residual, and its standard deviation.

    A free Δ takes φ out of a residual. That of a row that the fit must pass through is 0.
    """
    if isinstance(fitted, FreeBias):
        return _beside_the_bias(fitted)
    assert isinstance(fitted, NoBias)
    rows = sparse.eye_array(len(fitted.gls.y), format="csr")
    residual, variance = fitted.gls.against_reference(rows)
    residual[fitted.comparison.listed.artefact < 0] = np.nan
    return residual, np.sqrt(variance)


def _beside_the_bias(fitted: FreeBias) -> tuple[Vector, Vector]:
    c, reduction = fitted.comparison, fitted.reduction
    listed = c.listed
    residual = listed.y - reduction.centre[listed.artefact] - listed.X @ reduction.free
    residual[listed.artefact < 0] = np.nan
    own = np.sum([s.u**2 for s in fitted.listed.V0_sources], axis=0)
    of_fit = np.diag(reduction.mean_covariance)[listed.participant]
    of_fit = of_fit + reduction.within_variance(listed.X)
    variance = own - of_fit
    if not c.used.all():
        left_out = ~c.used
        variance[left_out] = (own + of_fit)[left_out] - 2 * _covariance_with_fit(fitted, left_out)
    exact = (variance <= _FITTED_EXACTLY * own) | (own == 0) & c.used
    if not reduction.dof:
        exact |= c.used
    return residual, standard_deviation(variance) * ~exact


def _covariance_with_fit(fitted: FreeBias, left_out: Mask) -> Vector:
    """A row that is left out can share a round's error with rows that are not."""
    c = fitted.comparison
    X = c.listed.X[left_out]
    covariance = np.zeros(X.shape[0])
    shared = [s.factor for s in fitted.listed.V0_sources if not s.is_diagonal]
    if shared:
        L, estimator = sparse.hstack(shared, format="csr"), Estimator(fitted.constrained)
        inside, outside = L[c.used], L[left_out]
        for rows in chunks(X.shape[0], c.design.rows):
            pull = estimator(dense(inside @ outside[rows].T))
            covariance[rows] = np.einsum("ij,ji->i", dense(X[rows]), pull)
    return covariance


class Cells(NamedTuple):
    """The pairs of participant and artefact that have rows.

    Attributes:
        places: in a flat participants × artefacts array.
        means: takes the rows to each cell's own mean, to which V0 gives the ``variance``.
    """

    places: Codes
    who: Codes
    means: Operator
    variance: Vector

    @classmethod
    def of(cls, errors: ErrorModel) -> Self:
        design, count = errors.design, len(errors.design.artefacts)
        places, cell = np.unique(design.participant * count + design.artefact, return_inverse=True)
        share = errors.precision / np.bincount(cell, errors.precision)[cell]
        means, variance = indicator(cell, len(places), share).T, np.zeros(len(places))
        for source in errors.V0_sources:
            if source.is_diagonal:
                variance += np.bincount(cell, (share * source.u) ** 2)
            else:
                variance += ((means @ source.factor) ** 2).sum(axis=1)
        return cls(places, places // count, means, variance)

    @classmethod
    def of_doe(cls, gls: Constrained | Differences) -> Self:
        """Return the cells of the rows that give the DoE, with means of all the solution's rows."""
        if isinstance(gls, Constrained):
            return cls.of(gls.errors)
        cells = cls.of(gls.errors.take(gls.doe_rows))
        rows = sparse.eye_array(len(gls.y), format="csr")[gls.doe_rows]
        return cells._replace(means=cells.means @ rows)


def doe_by_artefact(
    fitted: Fitted, residual: Vector, doe: Vector, u_doe: Vector
) -> tuple[Matrix, Matrix]:
    """Return each participant's own mean on each artefact less its reference value, and u.

    In the paper's model that is its DoE plus the mean of those residuals. Residuals are
    uncorrelated with every estimate, so the two variances add.
    """
    c, gls = fitted.comparison, fitted.gls
    places, who, means, own = Cells.of_doe(gls)
    if isinstance(gls, Differences):
        found, variance = gls.against_reference(means)
        found += c.design.offset
    else:
        assert isinstance(fitted, FreeBias)
        free = fitted.reduction
        of_fit = np.diag(free.mean_covariance)[who] + free.within_variance(means @ c.design.X)
        variance = u_doe[who] ** 2 + (own - of_fit) * (own - of_fit > _FITTED_EXACTLY * own)
        found = doe[who] + means @ residual[c.used]
    value, u = np.full((2, len(c.participants), len(c.artefacts)), np.nan)
    value.flat[places], u.flat[places] = found, np.sqrt(variance)
    return value, u
