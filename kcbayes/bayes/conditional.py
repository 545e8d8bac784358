"""The normal posterior of t, given the real standard deviation of every term."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg

from kcbayes.arrays import Array, Matrix, Vector, diagonal, dot, times
from kcbayes.bayes.linear import LinearModel


class Normal(NamedTuple):
    """A batch of laws with the precision ``root @ root′`` and the mean ``root′⁻¹ half_way``.

    A diagonal root is held as its diagonal.
    """

    root: Array
    half_way: Matrix

    def at(self, z: Matrix) -> Matrix:
        """Return t for standard normal z, by the change of variables of the PyMC model."""
        if self.root.ndim == 2:
            return np.asarray((self.half_way + z) / self.root)
        return np.asarray(np.linalg.solve(self.root.mT, (self.half_way + z)[..., None])[..., 0])


class Conditional:
    """Holds the sum of squares of the blocks that do not vary, as a matrix over (t, −1)."""

    def __init__(self, linear: LinearModel, varying: Collection[str]) -> None:
        self._blocks, self._constant = linear.blocks, linear.products(without=varying)
        self._terms = {n: np.column_stack([b.matrix, b.target]) for n, b in linear.blocks.items()}

    def products(
        self, ratios: Mapping[str, Matrix], pull: Matrix | float = 0.0, start: Array | None = None
    ) -> Array:
        """Add the blocks whose real over stated sd are ``ratios``, with one row for each law.

        ``pull`` is the mean of the effects, in units of their real sd.
        """
        total = self._constant if start is None else start
        for name, ratio in ratios.items():
            B, decorrelate = self._terms[name] / ratio[..., None], self._blocks[name].decorrelate
            if name == "effects":
                B[..., -1] += pull
            B = B if decorrelate is None else decorrelate @ B
            total = total + B.mT @ B
        return total

    def fixed(self, z: Matrix) -> Matrix:
        """Return t for standard normal z, where no block varies."""
        root = linalg.cholesky(self._constant[:-1, :-1])
        half_way = linalg.solve_triangular(root, self._constant[:-1, -1], trans="T")
        return np.asarray(linalg.solve_triangular(root, (half_way + z).T).T)

    def by_tau(self, ratio: Vector) -> Normal:
        """Return the laws where only τ varies. The axes of t then keep the precision diagonal."""
        B, weight = self._terms["effects"], ratio[:, None] ** -2
        root = np.sqrt(diagonal(self._constant) + weight * dot(B.T, B.T))
        half_way = (self._constant[-1] + weight * (B[:, -1] @ B))[:, :-1] / root[:, :-1]
        return Normal(root[:, :-1], half_way)

    def log_evidence(self, ratios: Mapping[str, Matrix], pull: Matrix | float) -> Vector:
        """Return the log likelihood of each row of the ratios, with t integrated out."""
        normal = factorised(self.products(ratios, pull))
        t, total = normal.at(0 * normal.half_way), -np.log(diagonal(normal.root)).sum(axis=1)
        for name, block in self._blocks.items():
            terms = block.terms(t)
            ratio = np.broadcast_to(ratios.get(name, 1.0), terms.shape)
            terms = terms / ratio - (pull if name == "effects" else 0.0)
            terms = terms if block.decorrelate is None else terms @ block.decorrelate.T
            total -= dot(terms, terms) / 2 + np.log(ratio).sum(axis=1)
        return np.asarray(total)

    def log_likelihood(
        self, normal: Normal, ratio: Matrix, pull: Matrix | float, factors: Matrix
    ) -> Matrix:
        """Return that of τ times some factors, with t integrated out, less that of τ itself.

        ``normal`` is the law at the effects' present ``ratio``. Along the axes of the standardised
        effects' posterior, a change of τ reweighs independent normal laws.
        """
        B = self._terms["effects"] / ratio[..., None]
        W = np.array([_forward(root, b[:, :-1].T) for root, b in zip(normal.root, B, strict=True)])
        variance, axes = np.linalg.eigh(W.mT @ W)
        mean = times(times(normal.half_way, W) - B[..., -1], axes)
        variance, weight = np.clip(variance, 0, 1)[:, None], factors[..., None] ** -2
        change = (1 - variance) + weight * variance
        squares = (weight - 1) * mean[:, None] ** 2
        if isinstance(pull, np.ndarray):
            tilt = (1 / factors[..., None] - 1) * times(pull, axes)[:, None]
            squares -= tilt * (2 * mean[:, None] + tilt * variance)
        terms = np.log(change / weight) + squares / change
        return np.asarray(-terms.sum(axis=-1) / 2)


def _forward(root: Matrix, right_side: Matrix) -> Matrix:
    """SciPy's checked solver takes longer than the solution."""
    return np.asarray(linalg.lapack.dtrtrs(root, right_side, lower=True)[0])


def factorised(products: Array) -> Normal:
    # Cholesky's last row is half_way. The corner is raised since a perfect fit would leave it 0.
    raised = products.copy()
    raised[:, -1, -1] += products[:, -1, -1] + 1
    both = np.linalg.cholesky(raised)
    return Normal(both[:, :-1, :-1], both[:, -1, :-1])
