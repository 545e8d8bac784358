"""The restricted likelihood of an error at each visit, without a matrix of visits × visits.

The rows fall into blocks, by participant, by artefact or by visit. Within a block they are
whitened, and turned to axes along which an error of size s at each visit gives them the variances
1 + s² × growth. What crosses the blocks stays as a few columns: the parameters, and the draws of
any shared source, each with a row for its standard normal law. At any s, the fit is then weighted
least squares with those columns.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from kcbayes.arrays import Codes, Matrix, Operator, Vector, dense, dot
from kcbayes.gls.projection import ROUNDING, independent_among, independent_columns, within_groups
from kcbayes.gls.reduction import triangular_inverse
from kcbayes.gls.whitening import Whitener, scale_rows, sparse_svd
from kcbayes.limits import require_memory
from kcbayes.model.error_model import ErrorModel
from kcbayes.model.source import NOBODY, Source

_EVALUATIONS = 4
"""The fits at all the s that an estimate tries cost as much as this many SVD of their columns."""
_NARROW = 50
"""Up to this many columns, dense products are quicker than sparse ones."""
LEAST_PIVOT = 1e-4
"""The share of a column's squares that the others leave. Its inverse multiplies the rounding."""


class Partition(NamedTuple):
    """Blocks of rows, and the sources and parameters that lie within them or cross them."""

    block: Codes
    within: list[Source]
    crossing: list[Source]
    own_columns: Codes
    columns: Codes

    @property
    def width(self) -> int:
        """The number of columns that cross the blocks."""
        return len(self.columns) + sum(source.groups for source in self.crossing)

    def work(self, errors: ErrorModel) -> float:
        """Return the work to expect, where an SVD of m × n takes m n²."""
        rows, visits = np.bincount(self.block), errors.visits
        of_blocks = np.bincount(self.block, visits @ (1 / visits.sum(axis=0)))
        return float(rows @ of_blocks**2 + _EVALUATIONS * visits.shape[1] * self.width**2)


def partitions(errors: ErrorModel, free: bool) -> list[Partition]:
    """Return the ways to form blocks, with the least work first. Correlated rows have none."""
    design = errors.design
    columns = independent_columns(design, free)
    if free:
        columns = np.r_[columns, np.arange(design.size)[design.delta]]
    ways = (
        _partition(errors, free, columns, design.participant, design.delta),
        _partition(errors, free, columns, design.artefact, design.theta),
        _partition(errors, free, columns, _visit_of_rows(errors), slice(0)),
    )
    return sorted(filter(None, ways), key=lambda partition: partition.work(errors))


def by_participant(errors: ErrorModel) -> Partition | None:
    """Return the participants as blocks without a free bias, or None if they share an error."""
    design = errors.design
    found = _partition(errors, False, design.estimated, design.participant, design.delta)
    return None if found is None or found.crossing else found


def _partition(
    errors: ErrorModel, free: bool, columns: Codes, block: Codes, own: slice
) -> Partition | None:
    """Return the blocks with the parameters ``own``, if each row has an error to itself."""
    # The θ absorb an error of the artefacts, and free Δ one of the participants.
    absorbed = ("artefact", "participant") if free else ("artefact",)
    sources = [s for s in errors.sources if s.kind not in absorbed]
    within = [s for s in sources if s.correlation is None and s.owners(block).min() != NOBODY]
    if sources[0] not in within or not np.all(sum((s.u * s.alone) ** 2 for s in within)):
        return None
    crossing = [s for s in sources if s not in within and s.u.any()]
    is_own = np.isin(columns, np.arange(errors.design.size)[own])
    return Partition(block, within, crossing, columns[is_own], columns[~is_own])


def _visit_of_rows(errors: ErrorModel) -> Codes:
    return next(source.group for source in errors.sources if source.kind == "transit")


class Weighted(NamedTuple):
    """The fit at one s: its χ², the log determinant, and twice the likelihood's slope in s²."""

    chi2: float
    log_determinant: float
    score: float


@dataclass(frozen=True, eq=False)
class Blockwise:
    """Independent rows of X and y, with the variances 1 + s² × ``growth``.

    The residuals within the visits say nothing of s, and have been taken out.

    Attributes:
        block: the block from which each row comes.
        steady: further rows of X, whose variance is 1 at any s, and whose y is 0.
        dof: the number of residuals whose variance grows with s.
    """

    X: Operator
    y: Vector
    growth: Vector
    block: Codes
    steady: Matrix
    dof: int

    @classmethod
    def of(cls, errors: ErrorModel, partition: Partition, y: Vector) -> Self:
        """Return the rows ``y``, whose errors have no instability, turned block by block."""
        design, visits, width = errors.design, errors.visits, partition.width
        require_memory(6 * design.rows * width, "spread-too-large-to-estimate")
        whiten = Whitener(partition.within, design, errors.row_u)
        own = sparse.csr_array(whiten(sparse.csr_array(design.X[:, partition.own_columns])))
        own = own @ sparse.diags_array(1 / np.sqrt((own**2).sum(axis=0)))

        def less_own(white: Operator) -> Operator:
            return white - own @ (own.T @ white)

        loading = sparse.csc_array(whiten(sparse.csr_array(visits)))
        U, singular = sparse_svd(sparse.csc_array(less_own(loading)))
        real = singular > ROUNDING * np.sqrt((loading**2).sum(axis=0).max())
        U, growth = sparse.csc_array(U)[:, real], singular[real] ** 2
        block = partition.block[U.indices[U.indptr[:-1]]]

        X = dense(design.X[:, partition.columns])
        draws = [dense(source.factor) for source in partition.crossing]
        white = less_own(whiten(np.column_stack([X, *draws, y])))
        turned = U.T @ white
        steady = np.vstack([white - U @ turned, np.eye(width, width + 1)[X.shape[1] :]])

        # Only the draws, and covariates that change within a visit, reach the steady rows.
        changing = independent_among(within_groups(X, _visit_of_rows(errors)))
        reaching = np.r_[changing, np.arange(X.shape[1], width)]
        Q, R = np.linalg.qr(steady[:, reaching])
        steady = Q.T @ steady
        y = turned[:, -1] - turned[:, reaching] @ np.linalg.solve(R, steady[:, -1])
        dof = visits.shape[1] + len(changing) - X.shape[1] - own.shape[1]
        X = turned[:, :-1]
        is_sparse = width > _NARROW and 10 * np.count_nonzero(X) < X.size
        return cls(sparse.csr_array(X) if is_sparse else X, y, growth, block, steady[:, :-1], dof)

    @property
    def squares(self) -> float:
        """A number that s² χ² never exceeds."""
        return float(self.y**2 @ (1 / self.growth))

    def at(self, s2: float, with_score: bool = False) -> Weighted:
        """Return the fit at a variance s² of the visits. The score is NaN unless asked for."""
        precision = 1 / (1 + s2 * self.growth)
        X, y = scale_rows(self.X, np.sqrt(precision)), self.y * np.sqrt(precision)
        R = self._triangle(X)
        fitted = linalg.cho_solve((R, False), X.T @ y, check_finite=False) if R.size else R.sum(0)
        squares = (y - X @ fitted) ** 2
        chi2, score = squares.sum() + ((self.steady @ fitted) ** 2).sum(), np.nan
        log_determinant = np.log1p(s2 * self.growth).sum() + 2 * np.log(abs(R.diagonal())).sum()
        if with_score:
            Q = X @ triangular_inverse(R)
            score = (self.growth * precision) @ (squares + dot(Q, Q) - 1)
        return Weighted(float(chi2), float(log_determinant), float(score))

    @cached_property
    def _steady_products(self) -> Matrix:
        return np.asarray(self.steady.T @ self.steady)

    def _triangle(self, X: Operator) -> Matrix:
        """Return R of the weighted rows and the steady ones.

        Normal equations keep X sparse. Where they would lose digits, QR takes their place.
        """
        normal = dense(X.T @ X) + self._steady_products
        if not normal.size:
            return normal
        R, failed = linalg.lapack.dpotrf(normal)
        if failed or (R.diagonal() ** 2 < LEAST_PIVOT * normal.diagonal()).any():
            R = np.linalg.qr(np.vstack([dense(X), self.steady]), mode="r")
        return np.asarray(R)
