"""A χ² test, and Wald's statistic for equal effects."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from kcbayes.arrays import (
    EPSILON,
    Array,
    Codes,
    Mask,
    Matrix,
    Vector,
    correlation_of,
    diagonal,
    dot,
    ratio,
)
from kcbayes.errors import refusal
from kcbayes.protocol.subset_search import are_independent
from kcbayes.results.labelling import Variable

LEVEL = 0.05


class ChiSquared(NamedTuple):
    """A χ² statistic and its degrees of freedom."""

    chi2: float
    dof: int

    @property
    def p(self) -> float:
        """The upper tail, or NaN where there is nothing to test. It is never 0."""
        if not self.dof or math.isnan(self.chi2):
            return math.nan
        return max(float(special.chdtrc(self.dof, self.chi2)), 1e-300)

    @property
    def birge_ratio(self) -> float:
        return math.sqrt(self.chi2 / self.dof) if self.dof else math.nan

    @property
    def figures(self) -> dict[str, Any]:
        """The test as the data of a finding."""
        return {"chi2": self.chi2, "dof": self.dof, "p": self.p}

    def variables(self, name: str, purpose: str) -> dict[str, Variable]:
        """Return the result variables ``chi2_NAME``, ``dof_NAME`` and ``p_NAME``."""
        return {
            f"chi2_{name}": Variable((), self.chi2, f"chi-squared {purpose}"),
            f"dof_{name}": Variable((), self.dof, f"degrees of freedom of chi2_{name}"),
            f"p_{name}": Variable((), self.p, f"p-value of chi2_{name}"),
        }


def wald_test(
    covariance: Matrix, included: Mask, effects: Vector, component: Codes | None = None
) -> ChiSquared:
    """Return Wald's test that the included effects, which have this covariance, are all equal.

    With a ``component`` for each, they need only be equal within one.
    """
    contrasts = white_contrasts(covariance, included, effects[:, None], component)
    return ChiSquared(float(np.sum(contrasts**2)), len(contrasts))


def wald_of_each(covariance: Array, included: Mask, effects: Array) -> Array:
    """Return Wald's χ² for each data set of a batch, which may include other participants."""
    variance = diagonal(covariance)
    d = (effects - weighted_mean(effects, variance, included)[..., None]) * included
    if are_independent(covariance):
        return dot(d, d / variance)
    # An error that all share changes no difference, and gives a variance to an effect that is held.
    shared = np.where(variance > 0, variance, np.inf).min(-1)
    u, correlation = correlation_of(covariance + shared[..., None, None])
    both = included[..., :, None] & included[..., None, :]
    columns = np.stack(np.broadcast_arrays(d / u, included / u), axis=-1)
    try:
        solved = np.linalg.solve(np.where(both, correlation, np.eye(u.shape[-1])), columns)
    except np.linalg.LinAlgError:
        raise refusal("difference-without-uncertainty") from None
    sums = columns.mT @ solved
    return np.asarray((sums[..., 0, 0] - ratio(sums[..., 0, 1] ** 2, sums[..., 1, 1])).clip(0))


def weighted_mean(values: Array, variance: Array, included: Mask) -> Array:
    """Return the mean of the included with the weights 1 / variance, of those that have one."""
    precision = included / np.where(variance > 0, variance, np.inf)
    return ratio(dot(precision, values), precision.sum(-1))


def chi2_about(
    value: Array, effects: Array, covariance: Array, variance: Array, included: Mask
) -> Array:
    """Return the χ² of some effects about a value. ``variance`` is that of their own means.

    For independent results that is Σ (x − value)² / variance. It is written as the χ² about their
    weighted mean and a term for the distance from there, so that it allows for any covariance.
    """
    distance = value - weighted_mean(effects, variance, included)
    of_distance = distance**2 * dot(included, 1 / variance)
    return np.asarray(wald_of_each(covariance, included, effects) + of_distance)


def white_contrasts(
    covariance: Matrix, included: Mask, effects: Matrix, component: Codes | None = None
) -> Matrix:
    """Return K times the columns of ``effects``, where |K effects|² is the Wald χ².

    They are NaN if some difference has no variance.
    """
    members, variance = included.nonzero()[0], diagonal(covariance)
    own = (
        [members]
        if component is None
        else [members[component[members] == k] for k in np.unique(component)]
    )
    anchor = np.array([each[variance[each].argmin()] for each in own])
    others = members[(members[:, None] != anchor).all(axis=1)]
    if component is not None:
        anchor = anchor[component[others]]
    differences: Matrix = effects[others] - effects[anchor]
    if not len(others):
        return differences
    between = covariance[others] - covariance[anchor]
    between = between.take(others, axis=1) - between[:, anchor]
    root, failed = linalg.lapack.dpotrf(between.T, lower=True, overwrite_a=True)
    scale = variance[others] + variance[anchor]
    if failed or (diagonal(root) ** 2 <= 16 * EPSILON * scale).any():
        return np.full_like(differences, np.nan)
    return np.asarray(linalg.blas.dtrsm(1.0, root, differences, lower=True))
