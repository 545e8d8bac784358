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
from kcbayes.gls.estimator import Estimator
from kcbayes.gls.reduction import Reduction
from kcbayes.model.design import indicator
from kcbayes.model.error_model import ErrorModel
from kcbayes.protocol.fitted import Fitted

_FITTED_EXACTLY = 1e-9
"""The share of a row's variance below which its residual's is taken for rounding error."""


def residuals(fitted: Fitted) -> tuple[Vector, Vector]:
    """Return each listed row's residual, and the same over its standard deviation.

    φ cancels from a residual. A row that the fit must pass through has no normalised residual.
    """
    c, reduction = fitted.comparison, fitted.reduction
    listed = c.listed
    residual = listed.y - reduction.centre[listed.artefact] - listed.X @ reduction.free
    residual[listed.artefact < 0] = np.nan
    own = np.sum([s.u**2 for s in fitted.listed_sources if not s.in_A], axis=0)
    of_fit = np.diag(reduction.mean_covariance)[listed.participant]
    of_fit = of_fit + reduction.within_variance(listed.X)
    variance = own - of_fit
    if not c.used.all():
        left_out = ~c.used
        variance[left_out] = (own + of_fit)[left_out] - 2 * _covariance_with_fit(fitted, left_out)
    exact = (variance <= _FITTED_EXACTLY * own) | (own == 0) & c.used
    if not reduction.dof:
        exact |= c.used
    return residual, ratio(residual, standard_deviation(variance) * ~exact)


def _covariance_with_fit(fitted: Fitted, left_out: Mask) -> Vector:
    """A row that is left out can share a round's error with rows that are not."""
    c = fitted.comparison
    X = c.listed.X[left_out]
    covariance = np.zeros(X.shape[0])
    shared = [s.factor for s in fitted.listed_sources if not (s.in_A or s.is_diagonal)]
    if shared:
        L, estimator = sparse.hstack(shared, format="csr"), Estimator(fitted.gls)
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


def doe_by_artefact(
    reduction: Reduction, residual: Vector, doe: Vector, u_doe: Vector
) -> tuple[Matrix, Matrix]:
    """Return each participant's own mean on each artefact less its reference value, and u.

    That is its DoE plus the mean of those residuals, and residuals are uncorrelated with every
    estimate, so the two variances add.
    """
    design, (places, who, means, own) = reduction.errors.design, Cells.of(reduction.errors)
    of_fit = np.diag(reduction.mean_covariance)[who] + reduction.within_variance(means @ design.X)
    variance = (own - of_fit) * (own - of_fit > _FITTED_EXACTLY * own)
    value, u = np.full((2, len(design.participants), len(design.artefacts)), np.nan)
    value.flat[places] = doe[who] + means @ residual
    u.flat[places] = np.sqrt(u_doe[who] ** 2 + variance)
    return value, u
