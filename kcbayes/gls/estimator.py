"""The estimator as a linear map G from the rows to the parameters, to apply to many data sets."""

from collections.abc import Sequence

import numpy as np

from kcbayes.arrays import Matrix, dense
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.gls.reduction import Reduction
from kcbayes.gls.theorem import augmented_gain
from kcbayes.gls.whitening import Whitener
from kcbayes.limits import require_memory
from kcbayes.model.source import Source

_STIFF = 1e3


def estimator_of(gls: Constrained | Differences) -> "Estimator | Differences":
    """Return a solved problem's linear map, which takes data sets to their estimates."""
    return Estimator(gls) if isinstance(gls, Constrained) else gls


def gain_of(gls: Constrained | Differences) -> Matrix:
    """Return the matrix G from rows to estimates, exactly 0 for those without uncertainty."""
    return np.asarray(estimator_of(gls).matrix() * (gls.u > 0)[:, None])


class Estimator:
    """G = (X′V⁻¹X + c ww′)⁻¹X′V⁻¹, for the V of some sources; by default those of V0.

    With a dense design it is one matrix. With a sparse one it stays in factors, whose cost grows
    in step with the rows.
    """

    def __init__(self, gls: Constrained, sources: Sequence[Source] | None = None) -> None:
        design = gls.errors.design
        self._X, self._whiten = design.X, gls.whiten
        if sources is not None:
            self._whiten = Whitener(sources, design, np.diag(gls.errors.C))
        self._G: Matrix | None = None
        if isinstance(self._X, np.ndarray):
            gain = augmented_gain(self._whiten(self._X), gls.f, gls.w)
            self._G = np.ascontiguousarray(self._whiten.transposed(gain.T).T)
        else:
            R = gls.R if sources is None else Reduction.of(gls.errors, self._whiten).R
            self._gain = augmented_gain(R, gls.f, gls.w)
            u = np.concatenate([s.u[s.u > 0] for s in sources or gls.errors.V0_sources])
            self._stiff = u.max() > _STIFF * u.min() if u.size else False

    def __call__(self, Y: Matrix) -> Matrix:
        """Return the estimates for each column of Y, which holds deviations from the origin."""
        if self._G is not None:
            return np.asarray(self._G @ Y)
        b = self._from_normal_equations(Y)
        # Normal equations square the condition number. Solving again for the residuals mends it.
        for _ in range(2 if self._stiff else 0):
            b += self._from_normal_equations(Y - self._X @ b)
        return b

    def _from_normal_equations(self, Y: Matrix) -> Matrix:
        right_side = self._X.T @ self._whiten.transposed(self._whiten(Y))
        return np.asarray(self._gain @ (self._gain.T @ right_side))

    def matrix(self) -> Matrix:
        """Return G as one dense matrix, with a column for each row of the data."""
        if self._G is not None:
            return self._G
        rows, size = self._X.shape
        require_memory(4 * rows * size, "gain-too-large")
        return dense(self._whiten.transposed(self._whiten(self._X) @ self._gain @ self._gain.T).T)
