"""The contrasts of one data set without each participant in turn, from one factorisation.

To leave a participant out is to give it a free shift δ. That moves the contrasts by δ times its
row a of their axes, so what remains are the residuals of a weighted regression of z on a.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from kcbayes.arrays import Array, Mask, Matrix, Vector, dot
from kcbayes.protocol.tau import Contrasts


@dataclass(frozen=True, eq=False)
class WithoutEach(Contrasts):
    """Contrasts with a row for each participant. One that was not included has all of them.

    Attributes:
        z: less the shift that fits at τ = 0, since a gross outlier would cancel out of each χ².
        axes: each row's a.
        taken: that shift.
    """

    taken: Vector

    @classmethod
    def from_all(cls, contrasts: Contrasts, included: Mask) -> Self:
        """Return them from the contrasts between all the included participants."""
        a: Matrix = np.zeros((len(included), len(contrasts.z)))
        a[included] = contrasts.axes
        weighted = a / contrasts.variance
        taken = _share(weighted @ contrasts.z, dot(weighted, a))
        z = contrasts.z - taken[:, None] * a
        return cls(z, contrasts.variance, a, np.maximum(contrasts.dof - included, 0), taken)

    @cached_property
    def _products(self) -> tuple[Matrix, Matrix]:
        return self.axes * self.z, self.axes**2

    def shift(self, tau2: Array | float) -> tuple[Array, Array]:
        """Return the estimate of each δ, less what was ``taken``, and its inverse variance."""
        precision = self._precision(tau2)
        pull, information = (dot(each, precision) for each in self._products)
        return _share(pull, information), information

    def chi2(self, tau2: Array | float) -> Array:
        shift, information = self.shift(tau2)
        return np.asarray(np.maximum(super().chi2(tau2) - shift**2 * information, 0.0))

    def log_likelihood(self, tau2: Array | float) -> Array:
        information = self.shift(tau2)[1]
        return super().log_likelihood(tau2) - np.log(np.where(information, information, 1)) / 2

    def score(self, tau2: Array) -> Array:
        scores = (self.z - self.shift(tau2)[0][..., None] * self.axes) * self._precision(tau2)
        return dot(scores, scores) - self.total_precision(tau2)

    def total_precision(self, tau2: Array | float) -> Array:
        precision = self._precision(tau2)
        terms = precision * self._products[1]
        # The others' terms are added up, since a dominant one would cancel out of the total.
        others = np.zeros_like(terms)
        others[..., 1:] = terms[..., :-1].cumsum(-1)
        others[..., :-1] += terms[..., :0:-1].cumsum(-1)[..., ::-1]
        total = terms.sum(-1)
        return np.where(total, _share(dot(others, precision), total), precision.sum(-1))

    @property
    def largest_square(self) -> Array:
        return dot(self.z, self.z)


def _share(part: Array, whole: Array) -> Array:
    """Return a quotient, which is 0 for a row that leaves nobody out."""
    return np.asarray(part / np.where(whole, whole, 1.0))
