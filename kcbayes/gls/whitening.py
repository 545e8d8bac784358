"""W with W V W′ = I, for the covariance V of a list of sources, without ever forming V.

The independent errors are scaled away first. Each shared source then leaves I + Z Z′, whose
inverse root is I − U diag(1 − 1 / √(1 + s²)) U′ for the thin SVD Z = U s V′. That is sparse,
grows in step with the rows, and stays accurate where a shared error dwarfs the random one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from kcbayes.arrays import (
    Codes,
    Matrix,
    Operator,
    Vector,
    correlation_of,
    dense,
    diagonal,
    is_diagonal,
)
from kcbayes.limits import require_memory
from kcbayes.model.design import Design, indicator
from kcbayes.model.source import Source

_FEW_ROWS = 100
"""Up to this many rows, making sparse matrices takes longer than the whole fit with dense ones."""


class Whitener:
    """Whitens the rows of a design.

    A participant's lone row is fitted exactly whatever its variance, because its Δ absorbs it.
    So where that variance is 0, or correlated with other lone rows, a plain positive one stands
    in for it without changing the estimator.

    Attributes:
        absorbed: the true covariance of the lone rows less the stand-in, by participant.
            It acts on the estimates as A does.
    """

    def __init__(self, sources: Sequence[Source], design: Design, fallback: Vector) -> None:
        """``fallback`` is each participant's total variance, which bounds a stand-in."""
        who, count = design.participant, len(design.participants)
        self.absorbed: Matrix = np.zeros((count, count))
        self._cholesky: Matrix | None = None
        self._stages: list[tuple[Operator, Operator, Vector]] = []

        if design.rows == count:
            variance = sum(source.u**2 for source in sources)
            for source in sources:
                if not source.is_diagonal:
                    self.absorbed += source.covariance_of(indicator(who, count).T)
            np.fill_diagonal(self.absorbed, 0.0)
            shared: list[Source] = []
        else:
            first, *others = sources
            if design.stacked and not first.u.all():
                # The rows' own errors are then in other sources, and are correlated.
                first, others = _as_one(sources), [source for source in others if source.in_A]
            if first.correlation is not None:
                self._cholesky = linalg.cholesky(first.correlation, lower=True)
            alone = [source.alone & (self._cholesky is None) for source in others]
            variance = sum(
                ((s.u * own) ** 2 for s, own in zip(others, alone, strict=True)), first.u**2
            )
            shared = [
                s.scaled(~own) for s, own in zip(others, alone, strict=True) if (s.u * ~own).any()
            ]
            # A source of few groups fills in whatever is whitened after it.
            shared.sort(key=lambda source: -len(np.unique(source.group[source.u > 0])))

        variances = np.array(variance, dtype=float)
        exact = variances == 0
        if exact.any():
            variances[exact] = np.minimum(
                fallback[who[exact]], variances[~exact].min(initial=np.inf)
            )
            self.absorbed[who[exact], who[exact]] -= variances[exact]
        self._scale = 1 / np.sqrt(variances)
        is_small = design.rows <= _FEW_ROWS and isinstance(design.X, np.ndarray)
        for source in shared:
            if is_small:
                U, singular = _dense_svd(self(dense(source.factor)))
            else:
                U, singular = sparse_svd(sparse.csc_array(self(source.factor)))
            self._stages.append((U, U.T, 1 - 1 / np.hypot(1, singular)))

    def __call__(self, M: Operator) -> Operator:
        """Return W M."""
        M = scale_rows(M, self._scale)
        if self._cholesky is not None:
            M = linalg.solve_triangular(self._cholesky, dense(M), lower=True)
        for stage in self._stages:
            M = _shrunk(M, *stage)
        return M

    def transposed(self, M: Operator) -> Operator:
        """Return W′ M."""
        for stage in reversed(self._stages):
            M = _shrunk(M, *stage)
        if self._cholesky is not None:
            M = linalg.solve_triangular(self._cholesky, dense(M), lower=True, trans="T")
        return scale_rows(M, self._scale)


def _as_one(sources: Sequence[Source]) -> Source:
    """Return those of some sources that are in V0 as one, with a draw for each row."""
    factors = [source.factor for source in sources if not source.in_A]
    u, between = correlation_of(dense(sum(factor @ factor.T for factor in factors)))
    return replace(sources[0], u=u, correlation=between)


def _shrunk(M: Operator, U: Operator, Ut: Operator, shrink: Vector) -> Operator:
    """Return (I − U diag(shrink) U′) M, which whitens one shared source."""
    along = scale_rows(Ut @ M, shrink)
    if sparse.issparse(along):
        # An error that crosses the participants leaves few zeros, and dense sums are far quicker.
        fill = np.bincount(U.indices, minlength=len(shrink)) @ np.diff(along.tocsr().indptr)
        if 4 * fill > (size := math.prod(M.shape)):
            require_memory(4 * size, "errors-shared-too-widely")
            M, along = dense(M), dense(along)
    return M - U @ along


def scale_rows(M: Operator, factors: Vector) -> Operator:
    if isinstance(M, np.ndarray):
        return M * factors.reshape(-1, *[1] * (M.ndim - 1))
    return sparse.diags_array(factors) @ M


def _dense_svd(Z: Matrix) -> tuple[Matrix, Vector]:
    """Return U and s of Z's thin SVD. Each block of overlapping columns keeps its own scale."""
    Z = Z[:, Z.any(axis=0)]
    overlap = np.abs(Z.T) @ np.abs(Z)
    if is_diagonal(overlap):
        return Z / np.sqrt(diagonal(overlap)), np.sqrt(diagonal(overlap))
    count, block = connected_components(sparse.csr_array(overlap), directed=False)
    U, singular = np.zeros_like(Z), np.zeros(Z.shape[1])
    for columns in (np.flatnonzero(block == k) for k in range(count)):
        rows = np.flatnonzero(Z[:, columns].any(axis=1))[:, None]
        vectors, values, _ = np.linalg.svd(Z[rows, columns], full_matrices=False)
        U[rows, columns[: len(values)]], singular[columns[: len(values)]] = vectors, values
    return U, singular


def sparse_svd(Z: Operator) -> tuple[Operator, Vector]:
    """Return U and s of a sparse Z's thin SVD, in time that grows in step with the rows."""
    Z = sparse.coo_array(Z[:, np.diff(Z.indptr) > 0])
    height, width = Z.shape
    links = sparse.coo_array((np.ones(Z.nnz), (Z.col, width + Z.row)), shape=(width + height,) * 2)
    count, block = connected_components(links, directed=False)
    of_column, of_row = block[:width], block[width:]
    (widths, column), (heights, row) = _places(of_column, count), _places(of_row, count)
    of_entry = of_column[Z.col]
    alone = widths[of_entry] == 1
    norms = np.sqrt(np.bincount(Z.col[alone], Z.data[alone] ** 2, width))
    lone = np.cumsum(widths[of_column] == 1) - 1
    singular = [norms[widths[of_column] == 1]]
    entries = [(Z.data[alone] / norms[Z.col[alone]], Z.row[alone], lone[Z.col[alone]])]

    # Blocks of one shape are decomposed as a stack.
    for m, n in sorted({*zip(heights[widths > 1], widths[widths > 1], strict=True)}):
        alike = (heights == m) & (widths == n)
        if n > _FEW_ROWS:
            require_memory(6.0 * alike.sum() * m * n, "errors-shared-too-widely")
        place, taken, inside = alike.cumsum() - 1, alike[of_entry], np.flatnonzero(alike[of_row])
        values, rows = np.zeros((alike.sum(), m, n)), np.zeros((alike.sum(), m, 1), dtype=np.intp)
        values[place[of_entry[taken]], row[Z.row[taken]], column[Z.col[taken]]] = Z.data[taken]
        rows[place[of_row[inside]], row[inside], 0] = inside
        U, s, _ = np.linalg.svd(values, full_matrices=False)
        columns = sum(map(len, singular)) + np.arange(s.size).reshape(len(s), 1, -1)
        rows, columns = (np.broadcast_to(places, U.shape) for places in (rows, columns))
        entries.append((U.ravel(), rows.ravel(), columns.ravel()))
        singular.append(s.ravel())
    data, *at = map(np.concatenate, zip(*entries, strict=True))
    shape = height, sum(map(len, singular))
    return sparse.csr_array((data, tuple(at)), shape=shape), np.concatenate(singular)


def _places(block: Codes, count: int) -> tuple[Codes, Codes]:
    """Return the size of each block, and each member's place in its own."""
    sizes, order = np.bincount(block, minlength=count), np.argsort(block, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(block)) - (sizes.cumsum() - sizes)[block[order]]
    return sizes, place
