"""The solver for a batch: many data sets of one design, each with its own stated variances.

It forms normal equations, which batch far better than the QR factorisation of ``Reduction``, and
are accurate enough for counting draws. The constraint is applied afterwards, as b = F b0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kcbayes.arrays import Array, Codes, Matrix, Operator, dense, diagonal, dot, times
from kcbayes.gls.reduction import Reduction, held_and_rest
from kcbayes.limits import require_memory
from kcbayes.model.design import indicator
from kcbayes.model.error_model import ErrorModel
from kcbayes.model.source import Source


@dataclass(frozen=True, eq=False)
class _Block:
    """Rows whose errors in V0 are correlated, and the columns of X that they touch."""

    rows: Codes
    columns: Codes
    X: Matrix
    correlations: list[Matrix]


class Marks(NamedTuple):
    """What ``use_for_doe`` changes, by participant.

    Attributes:
        gap: its DoE less its Δ, which has this ``variance``, and is the same for any weights.
        cross: the covariance of the gaps, in rows, with the effects.
        own_variance: that of the marked rows' mean, without τ.
        share: that of the marked rows in its own mean in the fit.
    """

    gap: Array
    variance: Array
    cross: Array
    own_variance: Array
    share: Array

    def added_variance(self, weights: Array) -> Array:
        """Return what the gaps add to the DoE's variances, for a row of weights each or for all."""
        return np.asarray(self.variance + 2 * (diagonal(self.cross) - dot(self.cross, weights)))


@dataclass(frozen=True, eq=False)
class FreeBatch:
    """The solutions b0 with one θ held fixed, by set of values and by draw.

    Attributes:
        rest: the places of the other θ and of the κ, whose estimates are ``others``.
        effects_covariance: by draw alone, like ``others_covariance`` and ``cross``, which is the
            covariance of the effects with the others.
        beyond: where it is known, how far the own mean that gives each DoE lies beyond the effect.
    """

    errors: ErrorModel
    rest: Codes
    effects: Array
    others: Array
    effects_covariance: Array
    others_covariance: Array
    cross: Array
    marks: Marks | None = None
    beyond: Array | float = 0.0

    def shifted(self, by: Array) -> Self:
        """Return the batch with an error added to all the rows of each participant."""
        return replace(self, effects=self.effects + by)

    @classmethod
    def of(cls, stated: Reduction, estimates: Array) -> Self:
        """Return the batch for data sets with the stated variances, from any of their solutions."""
        design, (held, rest) = stated.errors.design, held_and_rest(stated.errors)
        b0 = estimates + design.null_vector * estimates[..., held]
        parts = stated.effects_covariance, *stated.others_covariances
        return cls(stated.errors, rest, b0[..., design.delta], b0[..., rest], *parts)

    def constrained(self, weights: Array, tau: Array | float) -> tuple[Array, Array]:
        """Return the estimates less the origin, and their variances, for Σw = 1."""
        design, tau2 = self.errors.design, np.asarray(tau)[..., None] ** 2
        delta, f = design.delta, design.null_vector
        b0, variance, with_mean = np.zeros((3, *self.effects.shape[:-1], design.size))
        b0[..., delta], b0[..., self.rest] = self.effects, self.others
        variance[..., delta] = diagonal(self.effects_covariance) + tau2
        variance[..., self.rest] = diagonal(self.others_covariance)
        with_mean[..., delta] = times(weights, self.effects_covariance) + tau2 * weights
        with_mean[..., self.rest] = times(weights, self.cross)
        mean = dot(weights, self.effects)[..., None]
        mean_variance = dot(weights, with_mean[..., delta])[..., None]
        if self.errors.A_theta is not None:
            variance[..., design.theta] += diagonal(self.errors.A_theta)
        if self.marks is not None:
            b0[..., delta] += self.marks.gap
            variance[..., delta] += self.marks.added_variance(weights[..., None, :])
        return b0 - f * mean, variance - 2 * f * with_mean + f**2 * mean_variance


class NormalEquations:
    """Holds what is the same in every draw, which it takes from the stated comparison's solver.

    The unknowns are the participants' levels, then all θ but one and the κ. Each participant's
    first row is taken from its others, so that a precise participant cancels exactly.
    """

    def __init__(self, stated: Reduction) -> None:
        self.errors = errors = stated.errors
        design, who = errors.design, errors.design.participant
        count = len(design.participants)
        self._stand_in = np.where(
            errors.sources[0].u > 0, 0.0, -np.diag(stated.whiten.absorbed)[who]
        )
        self._rest = held_and_rest(errors)[1]
        T = sparse.csr_array(design.X)[:, self._rest]
        first = np.unique(who, return_index=True)[1]
        self._first = dense(T[first])
        X = sparse.csr_array(sparse.hstack([indicator(who, count), T - T[first[who]]]))
        X.eliminate_zeros()

        self._all_lone = design.rows == count
        self._blocks = [] if self._all_lone else self._correlated_blocks(X)
        in_block = np.concatenate([np.arange(0), *(block.rows for block in self._blocks)])
        self._single = np.setdiff1d(np.arange(design.rows), in_block)
        self._X_single = X[self._single]
        self._products = _row_products(self._X_single)
        self._levels_independent = all((b.columns < count).sum() == 1 for b in self._blocks)
        largest = max((len(block.rows) for block in self._blocks), default=0)
        self.numbers_a_draw = 3 * design.size**2 + 6 * design.rows + 3 * largest**2
        require_memory(4 * self.numbers_a_draw, "refit-too-large")

    def _correlated_blocks(self, X: Operator) -> list[_Block]:
        V0 = self.errors.V0_sources
        touched = abs(sparse.hstack([source.factor for source in V0], format="csr")).sign()
        graph = sparse.block_array([[None, touched], [touched.T, None]])
        label = connected_components(graph, directed=False)[1][: X.shape[0]]
        order, blocks = np.argsort(label, kind="stable"), []
        for rows in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
            if len(rows) > 1:
                require_memory(12 * len(rows) ** 2, "refit-too-large")
                columns = np.unique(X[rows].indices)
                between = [source.between(rows) for source in V0]
                blocks.append(_Block(rows, columns, dense(X[rows][:, columns]), between))
        return blocks

    def __call__(self, u: Sequence[Matrix], data: Array) -> FreeBatch:
        """Solve a batch. Several sets of values can share each draw's uncertainties.

        Args:
            u: for each source, draws × rows of stated uncertainties.
            data: sets × draws × rows, as deviations from the origin.
        """
        errors, count = self.errors.restated(u), len(self.errors.design.participants)
        N, rhs = self._normal_equations(errors.V0_sources, data)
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

        if self._all_lone:
            M = errors.own_random
        elif self._stand_in.any():
            M = M - np.diag(np.bincount(errors.design.participant, self._stand_in))
        S = M - with_effects @ slopes.mT + errors.A
        by_set = np.moveaxis(effects, -1, 0), np.moveaxis(others, -1, 0)
        return FreeBatch(errors, self._rest, *by_set, S, within, with_effects)

    def _normal_equations(self, V0: Sequence[Source], data: Array) -> tuple[Array, Array]:
        """Return each draw's X′V0⁻¹X, and its X′V0⁻¹y with a column for each set of values."""
        draws, size = data.shape[1], self.errors.design.size - 1
        variance = np.sum([source.u**2 for source in V0], axis=0) + self._stand_in
        precision = 1 / variance[:, self._single]
        cells, products = self._products
        N = np.zeros((draws, size, size))
        N.reshape(draws, -1)[:, cells] = precision @ products
        rhs = np.stack([(precision * y[:, self._single]) @ self._X_single for y in data], -1)
        for block in self._blocks:
            V = np.diag(self._stand_in[block.rows]) + sum(
                source.u[:, block.rows, None] * source.u[:, None, block.rows] * correlation
                for source, correlation in zip(V0, block.correlations, strict=True)
            )
            weighted = np.linalg.solve(V, block.X[None]).mT
            N[:, block.columns[:, None], block.columns] += weighted @ block.X
            rhs[:, block.columns] += weighted @ np.moveaxis(data[..., block.rows], 0, -1)
        return N, rhs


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
