"""The dark covariance T of a vector measurand, by restricted maximum likelihood.

Contrasts z of the participants' effects have the covariance Σ = I + Σᵢ Kᵢ T Kᵢ′, once they are
whitened. T is written as S², with S symmetric: so it is a covariance, a singular one is no
boundary, and no component is singled out. Newton's method then minimises ln det Σ + z′Σ⁻¹z.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from kcbayes.arrays import Array, Mask, Matrix, Vector, dot, symmetric_root
from kcbayes.errors import refusal

_MOST_STEPS, _MOST_HALVINGS = 300, 25
_LEAST_START, _MORE_STARTS, _WORK = 0.2, (6, 100), 1e7
"""A start's least size, the range of the number of further starts, and the work that sets it."""
_SETTLED = 1e-18
"""A step that promises to gain less than this leaves T right to nine digits."""
_NEARLY_SETTLED = 1e-6
"""What a step may still promise where rounding hides any gain."""
_LEVEL = 1e-4
"""Two values of −2 ln L that differ by less than this are equally good."""
_NOTHING = 1e-7
"""An eigenvalue of S below this, in units of a typical u, is what the steps leave of 0."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The restricted likelihood of T, in coordinates in which a typical covariance is I.

    Attributes:
        contrasts: takes participants × components of effects to z.
        unit: takes those coordinates to the components.
    """

    contrasts: Array
    unit: Matrix

    @classmethod
    def of(cls, contrasts: Array) -> Self:
        """Return it for the matrix, z × participants × components, that whitens the contrasts."""
        count, _, m = contrasts.shape
        root = np.linalg.qr(contrasts.reshape(-1, m), mode="r")
        return cls(contrasts, np.linalg.inv(root) * np.sqrt(count / m))

    def estimate(self, effects: Array, has: Mask, thorough: bool) -> Array:
        """Return T for each data set of effects, of which ``has`` marks those that count.

        There can be several maxima, so the best of some starts is taken. See ``_starts``.
        """
        z = np.tensordot(effects, self.contrasts, ((1, 2), (1, 2)))
        starts, m = self._starts(effects, has, thorough), len(self.unit)
        S, value, promise = self._minimised(starts.reshape(-1, m, m), np.tile(z, (len(starts), 1)))
        value, left = value.reshape(len(starts), -1), promise.reshape(len(starts), -1)
        # Of the starts that end at one height, take that which came nearest to a zero slope.
        are_level = value <= value.min(axis=0) + _LEVEL
        best = np.where(are_level, left, np.inf).argmin(axis=0) * len(z) + np.arange(len(z))
        if thorough and (promise[best] > _NEARLY_SETTLED).any():
            raise refusal("dark-covariance-unsettled", option="dark")
        sizes, axes = np.linalg.eigh(S[best])
        root = self.unit @ axes * np.where(np.abs(sizes) > _NOTHING, sizes, 0.0)[:, None]
        return np.asarray(root @ root.mT)

    def _starts(self, effects: Array, has: Mask, thorough: bool) -> Array:
        """Return starts × data sets of S: the effects' scatter, and nearly 0.

        A ``thorough`` search also takes the scatter with many unequal weights, since a maximum
        can follow some participants and pass over the others. The weights are always the same.
        """
        count, m = has.shape
        weights = [np.ones(count), np.zeros(count)]
        if thorough:
            more = int(np.clip(_WORK / len(self.contrasts) ** 3, *_MORE_STARTS))
            powers = np.random.default_rng(0).uniform(-6, 1, (more, count))
            weights += [*10 ** (powers - np.linspace(0, 2, more)[:, None])]
        counted = np.maximum(weights, 1e-9)[:, None, :, None] * has
        mean = (counted * effects).sum(axis=2, keepdims=True) / counted.sum(axis=2, keepdims=True)
        apart = (effects - mean) * np.sqrt(counted) @ np.linalg.inv(self.unit).T
        scatter = apart.mT @ apart / (has.any(axis=1).sum() - 1)
        return symmetric_root(scatter + _LEAST_START**2 * np.eye(m))

    @cached_property
    def _K(self) -> Array:
        return np.asarray(self.contrasts @ self.unit)

    @cached_property
    def _growth(self) -> Array:
        """How Σ grows with each element of T."""
        return np.tensordot(self._K, self._K, (1, 1)).transpose(1, 3, 0, 2).copy()

    @cached_property
    def _basis(self) -> Array:
        """An orthonormal basis of the symmetric matrices."""
        pairs = [*combinations_with_replacement(range(m := len(self.unit)), 2)]
        basis = np.zeros((len(pairs), m, m))
        for each, (a, b) in zip(basis, pairs, strict=True):
            each[a, b] = each[b, a] = 1.0 if a == b else 0.5**0.5
        return basis

    def _covariance(self, S: Array) -> Array:
        return np.asarray(np.eye(len(self._K)) + np.tensordot(S @ S, self._growth))

    def _value(self, S: Array, z: Matrix) -> Vector:
        covariance = self._covariance(S)
        solved = np.linalg.solve(covariance, z[..., None])[..., 0]
        return np.asarray(np.linalg.slogdet(covariance)[1] + dot(z, solved))

    def _step(self, S: Array, z: Matrix) -> tuple[Array, Vector]:
        """Return Newton's step, turned downhill where the curvature is negative, and its gain."""
        (count, P, m), n, basis = self._K.shape, len(S), self._basis
        K = self._K.reshape(count, -1)
        weighted = K.T @ np.linalg.inv(self._covariance(S))
        Q, v = weighted @ K, (weighted @ z[..., None]).reshape(n, P, m)
        blocks = Q.reshape(n, P, m, P, m)
        slope = np.einsum("niaib->nab", blocks) - v.mT @ v

        moves = basis @ S[:, None] + S[:, None] @ basis
        flat = blocks.transpose(0, 2, 4, 1, 3).reshape(n, m * m, -1)
        traces = (flat @ flat.mT).reshape(n, m, m, m, m).swapaxes(2, 3).reshape(n, m * m, -1)
        of_T, moved = (
            moves.reshape(n, len(basis), -1),
            (v[:, None] @ moves).reshape(n, len(basis), -1),
        )
        curvature = 2 * moved @ Q @ moved.mT - of_T @ traces @ of_T.mT
        curvature += 2 * np.tensordot(slope, basis[:, None] @ basis, ((1, 2), (2, 3)))
        gradient = (of_T @ slope.reshape(n, -1, 1))[..., 0]

        values, axes = np.linalg.eigh(curvature)
        values = np.abs(values)
        along = (gradient[:, None] @ axes)[:, 0]
        step = -along / np.maximum(values, 1e-14 * values.max(axis=1, keepdims=True))
        return np.tensordot((axes @ step[..., None])[..., 0], basis, 1), -dot(step, along)

    def _minimised(self, S: Array, z: Matrix) -> tuple[Array, Vector, Vector]:
        """Return each start's minimum, the value there, and what a further step would gain."""
        value, promise, going = self._value(S, z), np.zeros(len(S)), np.arange(len(S))
        for _ in range(_MOST_STEPS):
            step, promise[going] = self._step(S[going], z[going])
            # Far from a minimum the curvature can be near 0, and the step without bound.
            length, size = (np.linalg.norm(x, axis=(1, 2)) for x in (step, S[going]))
            step *= ((1 + size) / np.maximum(length, 1 + size))[:, None, None]
            unsettled = promise[going] > _SETTLED
            going, step = going[unsettled], step[unsettled]
            trying = going
            for _ in range(_MOST_HALVINGS):
                if not trying.size:
                    break
                found = self._value(S[trying] + step, z[trying])
                # Near the minimum a full step is right, though its gain is lost in rounding.
                gains = (found < value[trying]) | (promise[trying] < 1e-12)
                S[trying[gains]] += step[gains]
                value[trying[gains]] = found[gains]
                trying, step = trying[~gains], step[~gains] / 2
            going = np.setdiff1d(going[promise[going] >= 1e-12], trying)
            if not going.size:
                break
        return S, value, promise
