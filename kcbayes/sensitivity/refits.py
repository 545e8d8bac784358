"""Many GLS fits of one design at once, each with its own stated variances.

This is ``Analysis`` with a leading dimension of draws. It forms normal equations, which batch far
better than a QR factorisation, and are accurate enough for counting draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kcbayes.arrays import Array, Codes, Matrix, Operator, Vector, dense, diagonal
from kcbayes.gls.analysis import Analysis
from kcbayes.limits import require_memory
from kcbayes.model.design import indicator
from kcbayes.model.source import Source
from kcbayes.model.spread import Contrasts, estimate_tau
from kcbayes.model.weights import rule_weights


@dataclass(frozen=True, eq=False)
class _Block:
    """Rows whose errors in V0 are correlated, and the columns of X that they touch."""

    rows: Codes
    columns: Codes
    X: Matrix
    correlations: list[Matrix]


class Refitter:
    """Holds what is the same in every draw.

    The unknowns are the participants' levels, then all θ but one and the κ. Each participant's
    first row is taken from its others, so that a precise participant cancels exactly.
    """

    def __init__(self, analysis: Analysis, held: Vector | None) -> None:
        design, c = analysis.design, analysis.comparison
        self.sources, self._who = analysis.stated, design.participant
        self._count = count = len(design.participants)
        self._delta, self._size, self._f = design.delta, design.size, analysis.f
        self._rule, self._cut_off = str(c.settings.weights), c.settings.cut_off
        self._weights = c.given_weights if held is None else held
        self._dark, self._included = c.settings.dark, c.included
        self._fixed_share = None if c.settings.random_covariance is None else analysis.share
        self._sum_by_participant = indicator(self._who, count)
        self._stand_in = np.where(
            self.sources[0].u > 0, 0.0, -np.diag(analysis.whiten.absorbed)[self._who]
        )

        pinned = int(np.bincount(design.artefact, analysis.precision).argmax())
        self._rest = np.delete(np.arange(design.size), np.r_[pinned, design.delta])
        T = sparse.csr_array(design.X)[:, self._rest]
        first = np.unique(self._who, return_index=True)[1]
        self._first = dense(T[first])
        X = sparse.csr_array(sparse.hstack([self._sum_by_participant, T - T[first[self._who]]]))
        X.eliminate_zeros()

        self._V0 = [k for k, source in enumerate(self.sources) if not source.in_A]
        self._all_lone = design.rows == count
        self._blocks = [] if self._all_lone else self._correlated_blocks(X)
        in_block = np.concatenate([np.arange(0), *(block.rows for block in self._blocks)])
        self._single = np.setdiff1d(np.arange(design.rows), in_block)
        self._X_single = X[self._single]
        self._products = _row_products(self._X_single)
        self._levels_independent = all((b.columns < count).sum() == 1 for b in self._blocks)
        largest = max((len(block.rows) for block in self._blocks), default=0)
        self.numbers_a_draw = 3 * design.size**2 + 6 * design.rows + 3 * largest**2
        require_memory(4 * self.numbers_a_draw, "One refit", "Split the largest round.")

    def _correlated_blocks(self, X: Operator) -> list[_Block]:
        V0 = [self.sources[k] for k in self._V0]
        touched = abs(sparse.hstack([source.factor for source in V0], format="csr")).sign()
        graph = sparse.block_array([[None, touched], [touched.T, None]])
        label = connected_components(graph, directed=False)[1][: X.shape[0]]
        order, blocks = np.argsort(label, kind="stable"), []
        for rows in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
            if len(rows) > 1:
                require_memory(12 * len(rows) ** 2, "One refit", "Split the largest round.")
                columns = np.unique(X[rows].indices)
                between = [_row_correlation(source, rows) for source in V0]
                blocks.append(_Block(rows, columns, dense(X[rows][:, columns]), between))
        return blocks

    def __call__(self, u: Sequence[Matrix], data: Array) -> list[tuple[Matrix, Matrix]]:
        """Return the estimates and their variances, draws × parameters, for each set of data.

        Args:
            u: for each source, draws × rows of stated uncertainties.
            data: draws × rows × sets, as deviations from the origin.
        """
        count = self._count
        N, rhs = self._normal_equations(u, data)
        between, cross = N[:, :count, :count], N[:, :count, count:]
        if self._levels_independent:
            variance = 1 / diagonal(between)
            M = variance[:, :, None] * np.eye(count)
            slopes, levels = variance[:, :, None] * cross, variance[:, :, None] * rhs[:, :count]
        else:
            M = np.linalg.inv(between)
            slopes, levels = M @ cross, M @ rhs[:, :count]
        within = np.linalg.inv(N[:, count:, count:] - cross.mT @ slopes)
        others = within @ (rhs[:, count:] - cross.mT @ levels)
        slopes += self._first
        effects = levels - slopes @ others
        with_effects = -slopes @ within

        own, A = self._own_covariances(u)
        if self._all_lone:
            M = own
        elif self._stand_in.any():
            M = M - np.diag(self._stand_in @ self._sum_by_participant)
        S, C = M - with_effects @ slopes.mT + A, own + A
        return [
            self._constrained(effects[..., k], others[..., k], S, C, with_effects, diagonal(within))
            for k in range(data.shape[-1])
        ]

    def _normal_equations(self, u: Sequence[Matrix], data: Array) -> tuple[Array, Array]:
        draws, size = len(data), self._size - 1
        variance = np.sum([u[k] ** 2 for k in self._V0], axis=0) + self._stand_in
        precision = 1 / variance[:, self._single]
        cells, products = self._products
        N = np.zeros((draws, size, size))
        N.reshape(draws, -1)[:, cells] = precision @ products
        single = data[:, self._single]
        rhs = np.stack([(precision * y) @ self._X_single for y in np.moveaxis(single, -1, 0)], -1)
        for block in self._blocks:
            V = np.diag(self._stand_in[block.rows]) + sum(
                u[k][:, block.rows, None] * u[k][:, None, block.rows] * correlation
                for k, correlation in zip(self._V0, block.correlations, strict=True)
            )
            weighted = np.linalg.solve(V, block.X[None]).mT
            N[:, block.columns[:, None], block.columns] += weighted @ block.X
            rhs[:, block.columns] += weighted @ data[:, block.rows]
        return N, rhs

    def _own_covariances(self, u: Sequence[Matrix]) -> tuple[Array, Array]:
        """Return the covariance of the own means from V0, and A."""
        share = self._fixed_share
        if share is None:
            precision = np.where(u[0] > 0, u[0], 1.0) ** -2.0
            share = precision / (precision @ self._sum_by_participant)[:, self._who]
        parts = np.zeros((2, len(u[0]), self._count, self._count))
        everyone = np.arange(self._count)
        for source, stated in zip(self.sources, u, strict=True):
            sums = (share * stated) @ indicator(source.group, source.groups)
            owners = indicator(source.owner, self._count)
            if source.correlation is None:
                parts[int(source.in_A)][:, everyone, everyone] += sums**2 @ owners
            else:
                loading = sums[:, :, None] * dense(owners)
                parts[int(source.in_A)] += loading.mT @ source.correlation @ loading
        return parts[0], parts[1]

    def _constrained(
        self, effects: Matrix, others: Matrix, S: Array, C: Array, cross: Array, variance: Matrix
    ) -> tuple[Matrix, Matrix]:
        """Estimate τ, derive the weights, and apply F to the estimates and their variances."""
        if self._dark is not None:
            tau = np.asarray(self._dark)
            if isinstance(self._dark, str):
                inside = self._included
                tau = estimate_tau(
                    Contrasts.of(effects[:, inside], S[:, inside][..., inside]), self._dark
                )
            dark = tau[..., None, None] ** 2 * np.eye(self._count)
            S, C = S + dark, C + dark
        w = self._weights
        if w is None:
            w = rule_weights(self._rule, C, effects, self._included, self._cut_off)
        w = np.broadcast_to(w, effects.shape)

        free, free_variance, with_mean = np.zeros((3, len(effects), self._size))
        free[:, self._delta], free[:, self._rest] = effects, others
        free_variance[:, self._delta], free_variance[:, self._rest] = diagonal(S), variance
        with_mean[:, self._delta] = (w[:, None] @ S)[:, 0]
        with_mean[:, self._rest] = (w[:, None] @ cross)[:, 0]
        mean = (w * effects).sum(axis=1, keepdims=True)
        mean_variance = (w * with_mean[:, self._delta]).sum(axis=1, keepdims=True)
        f = self._f
        return free - f * mean, free_variance - 2 * f * with_mean + f**2 * mean_variance


def _row_correlation(source: Source, rows: Codes) -> Matrix:
    group = source.group[rows]
    if source.correlation is None:
        return np.asarray(group[:, None] == group, dtype=float)
    return source.correlation[np.ix_(group, group)]


def _row_products(X: Operator) -> tuple[Codes, Operator]:
    """Return the cells of X′X that the rows reach, and each row's x x′ in those cells."""
    entries = sparse.coo_array(X)
    pairs = sparse.coo_array(X[entries.row])
    cells, cell = np.unique(
        entries.col[pairs.row].astype(np.intp) * X.shape[1] + pairs.col, return_inverse=True
    )
    values = entries.data[pairs.row] * pairs.data
    return cells, sparse.csr_array(
        (values, (entries.row[pairs.row], cell)), (X.shape[0], len(cells))
    )
