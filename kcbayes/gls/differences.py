"""A solution whose DoE are own means of some rows, less the reference values.

That is so where no participant has a free bias, and where ``use_for_doe`` marks the rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from kcbayes.arrays import EPSILON, Mask, Matrix, Operator, Vector, chunks, dense, dot
from kcbayes.gls.theorem import Solution, Solved
from kcbayes.model.error_model import DARK, ErrorModel
from kcbayes.model.source import Source


@dataclass(frozen=True, eq=False)
class Differences(Solved):
    """The estimates are origin + G y. Given reference values follow the rows in y, one for each.

    Attributes:
        errors: of the listed rows, with τ. They count a given value's error among each row's.
        y: the listed rows less the origin's reference values.
        H: takes those to all parameters as fitted. Its Δ are 0 where none is free.
        in_fit, doe_rows: the rows that H uses, and those that give the DoE.
        unmarked: the participants whose DoE is their Δ as fitted.
        weights: those of the constraint, or each participant's mean share in the θ.
    """

    errors: ErrorModel
    origin: Vector
    y: Vector
    H: Matrix
    in_fit: Mask
    doe_rows: Mask
    unmarked: Mask
    weights: Vector

    @cached_property
    def own_means(self) -> Operator:
        """The sparse matrix that takes the listed rows to the means that give the DoE."""
        rows = sparse.eye_array(len(self.y), format="csr")[self.doe_rows]
        return self.errors.take(self.doe_rows).own_means @ rows

    def against_reference(self, means: Operator) -> tuple[Vector, Vector]:
        """Return some means of the rows less their reference values, and the variances."""
        places = self.errors.design.estimated
        X, H = dense(means @ self.errors.design.X[:, places]), self.H[places]
        own, cross, covariance = np.zeros(len(X)), np.zeros(X.shape), np.zeros((len(H), len(H)))
        for source in self.errors.sources:
            of_means, of_fit = means @ source.factor, H @ source.factor
            own += (of_means**2).sum(axis=1)
            cross += of_means @ of_fit.T
            covariance += of_fit @ of_fit.T
        variance = own + dot(X @ covariance - 2 * cross, X)
        # Where a mean nearly fixes its reference value, that difference has lost its digits.
        close = np.flatnonzero(variance < 1e-4 * own)
        for part in (close[rows] for rows in chunks(len(close), len(self.y))):
            G = self._less_reference(means[part])
            gains = (G @ source.factor for source in self.errors.sources)
            variance[part] = sum(dot(gain, gain) for gain in gains)
        return means @ self.y - X @ (H @ self.y), variance

    def _less_reference(self, means: Operator) -> Matrix:
        places = self.errors.design.estimated
        G: Matrix = dense(means) - dense(means @ self.errors.design.X[:, places]) @ self.H[places]
        # A mean that alone fixes a reference value differs from it by exactly 0.
        sd = self.errors.row_u
        G[np.abs(G) @ sd <= 1e3 * EPSILON * (means @ sd)] = 0.0
        return G

    @cached_property
    def G(self) -> Matrix:
        design, G, doe = self.errors.design, self.H.copy(), self._less_reference(self.own_means)
        G[design.delta] = np.where(self.unmarked[:, None], G[design.delta], doe)
        if design.given is None:
            return G
        return np.hstack(
            [G, np.eye(design.size, len(design.given)) - G @ design.X[:, design.theta]]
        )

    def __call__(self, Y: Matrix) -> Matrix:
        return np.asarray(self.G @ Y)

    def matrix(self) -> Matrix:
        return self.G

    @cached_property
    def sources(self) -> tuple[Source, ...]:
        """The errors of what G takes, where a given value's error is in its own row."""
        if (given := self.errors.design.given) is None:
            return self.errors.sources

        def extended(source: Source) -> Source:
            u, group = np.r_[source.u, 0 * given], np.r_[source.group, np.zeros(len(given), int)]
            if source.kind == "given":
                u, group[len(self.y) :] = np.r_[0 * source.u, source.group_u], range(len(given))
            return replace(source, u=u, group=group)

        return tuple(map(extended, self.errors.sources))

    def as_rows(self, Y: Matrix) -> Matrix:
        """Return what G takes as listed rows, less their given reference values."""
        design, rows = self.errors.design, len(self.y)
        return Y if design.given is None else Y[:rows] - design.X[:, design.theta] @ Y[rows:]

    @property
    def expected(self) -> Vector:
        """Rows that give these very estimates."""
        return np.pad(self.y, (0, self.G.shape[1] - len(self.y)))

    @cached_property
    def deviation(self) -> Vector:
        return self(self.expected)

    def _covariance(self, sources: list[Source]) -> Matrix:
        terms = (source.covariance_of(self.G) for source in sources)
        total = sum(terms, np.zeros((len(self.G),) * 2))
        return np.asarray((total + total.T) / 2)

    @cached_property
    def solution(self) -> Solution:
        parts = ([s for s in self.sources if s.in_A == in_A] for in_A in (False, True))
        return Solution(self.origin + self.deviation, *map(self._covariance, parts))

    @property
    def response(self) -> Matrix:
        """How the estimates move with an error of all of one participant's rows."""
        design = self.errors.design
        return np.asarray(self.G[:, : design.rows] @ design.X[:, design.delta])

    @property
    def stated_variance(self) -> Vector:
        """The variance of the estimates without τ."""
        return self._covariance([s for s in self.sources if s.name != DARK]).diagonal()
