"""A χ² test, and Wald's statistic for equal effects."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from kcbayes.arrays import EPSILON, Mask, Matrix, Vector, diagonal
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


def wald_test(covariance: Matrix, included: Mask, effects: Vector) -> ChiSquared:
    """Return Wald's test that the included effects, which have this covariance, are all equal."""
    contrasts = white_contrasts(covariance, included, effects[:, None])
    return ChiSquared(float(np.sum(contrasts**2)), len(contrasts))


def white_contrasts(covariance: Matrix, included: Mask, effects: Matrix) -> Matrix:
    """Return K times the columns of ``effects``, where |K effects|² is the Wald χ².

    They are NaN if some difference has no variance.
    """
    members, variance = included.nonzero()[0], diagonal(covariance)
    anchor = members[variance[members].argmin()]
    others = members[members != anchor]
    differences: Matrix = effects[others] - effects[anchor]
    if not len(others):
        return differences
    between = covariance[others] - covariance[anchor]
    between = between.take(others, axis=1) - between[:, anchor, None]
    root, failed = linalg.lapack.dpotrf(between.T, lower=True, overwrite_a=True)
    scale = variance[others] + variance[anchor]
    if failed or (diagonal(root) ** 2 <= 16 * EPSILON * scale).any():
        return np.full_like(differences, np.nan)
    return np.asarray(linalg.blas.dtrsm(1.0, root, differences, lower=True))
