"""A χ² test, and Wald's statistic for equal effects."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from kcbayes.arrays import EPSILON, Mask, Matrix
from kcbayes.results.labelling import Variable

LEVEL = 0.05


class ChiSquared(NamedTuple):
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

    def __str__(self) -> str:
        p = "p < 0.0001" if self.p < 1e-4 else f"p = {self.p:.2g}"
        return f"χ² = {self.chi2:.4g} with {self.dof} degree{'s' * (self.dof != 1)} of freedom, {p}"

    def variables(self, name: str, purpose: str) -> dict[str, Variable]:
        return {
            f"chi2_{name}": Variable((), self.chi2, f"chi-squared {purpose}"),
            f"dof_{name}": Variable((), self.dof, f"degrees of freedom of chi2_{name}"),
            f"p_{name}": Variable((), self.p, f"p-value of chi2_{name}"),
        }


def contrast_whitener(covariance: Matrix, included: Mask) -> Matrix:
    """Return K such that |K effects|² is the Wald χ²; NaN if some difference has no variance."""
    members = np.flatnonzero(included)
    anchor = members[np.diag(covariance)[members].argmin()]
    differences: Matrix = np.eye(len(included))[members[members != anchor]]
    if not len(differences):
        return differences
    differences[:, anchor] = -1.0
    root, failed = linalg.lapack.dpotrf(differences @ covariance @ differences.T, lower=True)
    scale = np.abs(differences) @ np.diag(covariance)
    if failed or (np.diag(root) ** 2 <= 16 * EPSILON * scale).any():
        return np.full_like(differences, np.nan)
    return np.asarray(linalg.lapack.dtrtri(root, lower=True)[0] @ differences)
