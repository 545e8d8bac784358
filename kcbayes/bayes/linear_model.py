"""The Bayesian model's normal layer, as arrays. It knows nothing of the sampler.

The unknowns x are β − origin, and the standard draws of every source that rows share. Given the
variances, all of the model is blocks of normal terms that are linear in x. Least squares at the
stated variances gives coordinates t, with x = centre + T t, in which the posterior is standard
normal. That is a preconditioner only: were it wrong, the sampler would be slower, not wrong.

Some linear functions of x are conditions, and t moves only on the plane where they hold. The PyMC
model may move that plane by e, for a parameter that is a variable of its own, or for an exact row
with a term in its mean. Then x = centre + T t + S e.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from kcbayes.arrays import (
    Array,
    Codes,
    Mask,
    Matrix,
    Vector,
    dense,
    diagonal,
    dot,
    symmetric_root,
    times,
)
from kcbayes.errors import refusal
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.gls.theorem import column_norms
from kcbayes.limits import MAX_PARAMETERS, require_memory
from kcbayes.model.error_model import ErrorModel
from kcbayes.model.source import Source

_TAKEN = ("y", "effects", "given", "fully_correlated", "tau", "reference_value", "coefficient")


@dataclass(frozen=True, eq=False)
class Block:
    """Terms ``matrix @ x − target`` in units of their stated sd.

    They are standard normal once divided by σ / u and then multiplied by ``decorrelate``. In a
    block over t, ``shift`` is their slope on e.
    """

    matrix: Matrix
    target: Vector
    decorrelate: Matrix | None = None
    shift: Matrix | None = None

    def terms(self, x: Matrix) -> Matrix:
        """Return the block's terms at each row of x."""
        return np.asarray(x @ self.matrix.T - self.target)

    def whitened(self) -> Matrix:
        """Return the matrix with the target as its last column, without correlations."""
        both = np.column_stack([self.matrix, self.target])
        return both if self.decorrelate is None else np.asarray(self.decorrelate @ both)


@dataclass(frozen=True, eq=False)
class Latent:
    """A source whose draws are variables: ``groups`` have the draws ``basis @ x[columns]``."""

    source: Source
    groups: Codes
    basis: Matrix
    columns: slice

    @property
    def is_singular(self) -> bool:
        return bool(self.basis.shape[0] > self.basis.shape[1])


def variable_name(source: Source) -> str:
    """Return the name of a source's variable in the model.

    A systematic error in V0 needs a name apart from φ's, and a user's column a harmless one.
    """
    if source.name == "systematic" and not source.in_A:
        return "fully_correlated"
    name = re.sub(r"\W", lambda found: f"_{ord(found[0]):x}_", source.name)
    return f"shared_{name}" if name in _TAKEN else name


class LinearModel:
    """The blocks ``"y"``, one for each latent source and, with a τ, ``"effects"``, all in t.

    Attributes:
        noise: the sources that are the likelihood's own error.
        observed: the rows in the likelihood. A row without noise is an exact condition on x.
        fitted: the map from x to each row's mean, less the centre of its artefact.
        S: the slope of x on e, which has the exact rows and then the parameters that are ``apart``.
    """

    def __init__(
        self,
        errors: ErrorModel,
        y: Vector,
        gls: Constrained | Differences,
        included: Mask,
        tau: float | None,
        apart: Mask,
    ) -> None:
        """The rows are those of ``errors`` and ``y``. ``gls`` gives any constraint, and a scale.

        ``apart`` marks the parameters that are variables of their own, and so are not in t.
        """
        design, (random, *others) = errors.design, errors.sources
        self.noise = [random]
        if random.correlation is None:
            self.noise += [s for s in others if s.is_diagonal and not s.in_A]
        self.latents = _latents([s for s in others if s not in self.noise], design.size)
        size = self.latents[-1].columns.stop if self.latents else design.size
        if size > MAX_PARAMETERS:
            raise refusal("too-many-bayesian-variables", count=size, limit=MAX_PARAMETERS)
        require_memory(10 * design.rows * size, "bayesian-model-too-large")
        self.fitted = np.hstack(
            [dense(design.X), *(k.source.loading[:, k.groups] @ k.basis for k in self.latents)]
        )
        sd = np.sqrt(np.sum([source.u**2 for source in self.noise], axis=0))
        natural = np.where(gls.u > 0, gls.u, np.sqrt(np.diag(gls.errors.C).min()))
        if design.given is not None:
            # The rows have the given values' errors as a source, and may not revise those values.
            self.fitted[:, design.theta] = 0.0
        self.observed: Mask = sd > 0
        self.sd = sd[self.observed]

        identity = np.eye(size)
        self.blocks = {
            "y": Block(
                self.fitted[self.observed] / self.sd[:, None],
                y[self.observed] / self.sd,
                _decorrelate_rows(random),
            )
        }
        for k in self.latents:
            terms, decorrelate = identity[k.columns], None
            if k.source.correlation is not None and not k.is_singular:
                terms, decorrelate = k.basis @ terms, np.linalg.inv(k.basis)
            self.blocks[variable_name(k.source)] = Block(terms, np.zeros(len(terms)), decorrelate)
        conditions = np.vstack([self.fitted[~self.observed], identity[: design.size][apart]])
        values, movable = np.pad(y[~self.observed], (0, apart.sum())), len(conditions)
        if design.given is not None:
            terms = identity[design.theta] / natural[design.theta, None]
            self.blocks["given"] = Block(terms, np.zeros(len(terms)))
        pinned = gls.pinned if isinstance(gls, Constrained) else design.null_vector > 0
        if tau is not None:
            terms = identity[design.delta][included] / tau
            self.blocks["effects"] = Block(terms, np.zeros(len(terms)))
        elif not apart[design.delta].any():
            held = gls.w.T if isinstance(gls, Constrained) else np.eye(design.size)[pinned]
            conditions = np.vstack([conditions, held @ identity[: design.size]])
            values = np.pad(values, (0, len(held)))

        self._precondition(conditions, values, np.r_[natural, np.ones(size - design.size)], movable)
        exact = pinned.copy() if tau is None else np.zeros_like(pinned)
        if design.given is not None:
            exact[design.theta] = gls.u[design.theta] == 0
        self.centre[np.flatnonzero(exact)], self.T[np.flatnonzero(exact)] = 0.0, 0.0

    def products(self, without: Collection[str]) -> Matrix:
        """Return the sum of squares of all blocks but those named, as a matrix over (t, −1)."""
        known = (block.whitened() for name, block in self.blocks.items() if name not in without)
        return sum((B.T @ B for B in known), np.zeros((self.T.shape[1] + 1,) * 2))

    def _precondition(
        self, conditions: Matrix, values: Vector, scale: Vector, movable: int
    ) -> None:
        """Find T and the centre on the plane where the conditions hold, and put the blocks in t.

        The first ``movable`` of the conditions are those of e.
        """
        plane, inverse = np.diag(scale), np.zeros((len(scale), 0))
        if len(conditions):
            norms = column_norms((conditions * scale).T)
            scaled = conditions * scale / norms[:, None]
            plane = scale[:, None] * linalg.null_space(scaled)
            inverse = scale[:, None] * linalg.lstsq(scaled, np.diag(1 / norms))[0]
        start, moves = inverse @ values, inverse[:, :movable]
        stacked = np.vstack([block.whitened() for block in self.blocks.values()])
        B, target = stacked[:, :-1], stacked[:, -1]
        Q, R = np.linalg.qr(B @ plane)
        self.T: Matrix = linalg.solve_triangular(R, plane.T, trans="T").T
        self.centre: Vector = start + self.T @ (Q.T @ (target - B @ start))
        self.S: Matrix = moves - self.T @ (Q.T @ (B @ moves))
        if "effects" in self.blocks:
            # Along these axes, τ alone changes only the diagonal of the precision.
            terms = self.blocks["effects"].matrix @ self.T
            self.T = self.T @ np.linalg.eigh(terms.T @ terms)[1]
        self.blocks = {
            name: Block(
                b.matrix @ self.T,
                b.target - b.matrix @ self.centre,
                b.decorrelate,
                b.matrix @ self.S,
            )
            for name, b in self.blocks.items()
        }


def _latents(sources: list[Source], start: int) -> list[Latent]:
    """Return the sources that have any error, with their places in x from ``start`` on."""
    latents = []
    for source in sources:
        groups = np.flatnonzero(source.group_u > 0)
        require_memory(3 * len(groups) ** 2, "bayesian-model-too-large")
        basis = np.eye(len(groups))
        if source.correlation is not None and len(groups):
            values, vectors = np.linalg.eigh(source.correlation[np.ix_(groups, groups)])
            basis = vectors[:, values > 1e-12] * np.sqrt(values[values > 1e-12])
        if len(groups):
            latents.append(Latent(source, groups, basis, slice(start, start + basis.shape[1])))
            start += basis.shape[1]
    return latents


def _decorrelate_rows(random: Source) -> Matrix | None:
    """Return the matrix that makes the rows' random errors independent, or None if they are."""
    if random.correlation is None:
        return None
    if np.linalg.eigvalsh(random.correlation)[0] < 1e-12 or not random.u.all():
        raise refusal("perfect-correlation-without-likelihood")
    return np.asarray(np.linalg.inv(symmetric_root(random.correlation)))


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
    """The normal posterior of t, given the real standard deviation of every term.

    It holds the sum of squares of the blocks that do not vary, as a matrix over (t, −1).
    """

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
        """Return the change in the log likelihood when τ is multiplied by each of the factors.

        t is integrated out, and ``normal`` is its law at the effects' present ``ratio``. Along the
        axes of the standardised effects' posterior, a change of τ reweighs independent normal laws.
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
    """Solve a lower triangular system. SciPy's checks would take longer than the solution."""
    return np.asarray(linalg.lapack.dtrtrs(root, right_side, lower=True)[0])


def factorised(products: Array) -> Normal:
    """Return the normal laws of t whose sums of squares over (t, −1) are ``products``."""
    # Cholesky's last row is half_way. The corner is raised since a perfect fit would leave it 0.
    raised = products.copy()
    raised[:, -1, -1] += products[:, -1, -1] + 1
    both = np.linalg.cholesky(raised)
    return Normal(both[:, :-1, :-1], both[:, -1, :-1])
