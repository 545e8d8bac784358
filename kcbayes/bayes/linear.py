"""The Bayesian model's normal layer, as arrays. It knows nothing of the sampler.

The unknowns x are β − origin, and the standard draws of every source that rows share. Given the
variances, all of the model is blocks of normal terms that are linear in x. Least squares at the
stated variances gives coordinates t, with x = centre + T t, in which the posterior is standard
normal. That is a preconditioner only: were it wrong, the sampler would be slower, not wrong.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from kcbayes.arrays import Codes, Mask, Matrix, Vector, dense, symmetric_root
from kcbayes.errors import InputError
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

    They are standard normal once divided by σ / u and then multiplied by ``decorrelate``.
    """

    matrix: Matrix
    target: Vector
    decorrelate: Matrix | None = None

    def terms(self, x: Matrix) -> Matrix:
        """Return them at each row of x."""
        return np.asarray(x @ self.matrix.T - self.target)

    def whitened(self) -> Matrix:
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
    """A systematic error in V0 needs a name apart from φ's, and a user's column a harmless one."""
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
    """

    def __init__(
        self,
        errors: ErrorModel,
        y: Vector,
        gls: Constrained | Differences,
        included: Mask,
        tau: float | None,
    ) -> None:
        """The rows are those of ``errors`` and ``y``. ``gls`` gives any constraint, and a scale."""
        design, (random, *others) = errors.design, errors.sources
        self.noise = [random]
        if random.correlation is None:
            self.noise += [s for s in others if s.is_diagonal and not s.in_A]
        self.latents = _latents([s for s in others if s not in self.noise], design.size)
        size = self.latents[-1].columns.stop if self.latents else design.size
        if size > MAX_PARAMETERS:
            raise InputError(
                f"The Bayesian model would have {size:,} variables, with the errors of rounds "
                f"and transfers. The limit is {MAX_PARAMETERS:,}. Use exact_posterior or the fit."
            )
        require_memory(10 * design.rows * size, "The Bayesian model", "Use exact_posterior.")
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
        conditions, values = self.fitted[~self.observed], y[~self.observed]
        if design.given is not None:
            terms = identity[design.theta] / natural[design.theta, None]
            self.blocks["given"] = Block(terms, np.zeros(len(terms)))
        pinned = gls.pinned if isinstance(gls, Constrained) else design.null_vector > 0
        if tau is None:
            held = [gls.w] if isinstance(gls, Constrained) else np.eye(design.size)[pinned]
            conditions = np.vstack([conditions, held @ identity[: design.size]])
            values = np.pad(values, (0, len(held)))
        else:
            terms = identity[design.delta][included] / tau
            self.blocks["effects"] = Block(terms, np.zeros(len(terms)))

        self._precondition(conditions, values, np.r_[natural, np.ones(size - design.size)])
        exact = pinned & (tau is None)
        if design.given is not None:
            exact[design.theta] = gls.u[design.theta] == 0
        self.centre[np.flatnonzero(exact)], self.T[np.flatnonzero(exact)] = 0.0, 0.0

    def products(self, without: Collection[str]) -> Matrix:
        """Return the sum of squares of the other blocks, as a matrix over (t, −1)."""
        known = (block.whitened() for name, block in self.blocks.items() if name not in without)
        return sum((B.T @ B for B in known), np.zeros((self.T.shape[1] + 1,) * 2))

    def _precondition(self, conditions: Matrix, values: Vector, scale: Vector) -> None:
        """Find T and the centre on the plane where the conditions hold, and put the blocks in t."""
        plane, start = np.diag(scale), np.zeros(len(scale))
        if len(conditions):
            norms = column_norms((conditions * scale).T)
            scaled = conditions * scale / norms[:, None]
            plane = scale[:, None] * linalg.null_space(scaled)
            start = scale * linalg.lstsq(scaled, values / norms)[0]
        stacked = np.vstack([block.whitened() for block in self.blocks.values()])
        B, target = stacked[:, :-1], stacked[:, -1]
        Q, R = np.linalg.qr(B @ plane)
        self.T: Matrix = linalg.solve_triangular(R, plane.T, trans="T").T
        self.centre: Vector = start + self.T @ (Q.T @ (target - B @ start))
        if "effects" in self.blocks:
            # Along these axes, τ alone changes only the diagonal of the precision.
            terms = self.blocks["effects"].matrix @ self.T
            self.T = self.T @ np.linalg.eigh(terms.T @ terms)[1]
        self.blocks = {
            name: Block(b.matrix @ self.T, b.target - b.matrix @ self.centre, b.decorrelate)
            for name, b in self.blocks.items()
        }


def _latents(sources: list[Source], start: int) -> list[Latent]:
    latents = []
    for source in sources:
        groups = np.flatnonzero(source.group_u > 0)
        require_memory(3 * len(groups) ** 2, "The Bayesian model", "Use exact_posterior.")
        basis = np.eye(len(groups))
        if source.correlation is not None and len(groups):
            values, vectors = np.linalg.eigh(source.correlation[np.ix_(groups, groups)])
            basis = vectors[:, values > 1e-12] * np.sqrt(values[values > 1e-12])
        if len(groups):
            latents.append(Latent(source, groups, basis, slice(start, start + basis.shape[1])))
            start += basis.shape[1]
    return latents


def _decorrelate_rows(random: Source) -> Matrix | None:
    if random.correlation is None:
        return None
    if np.linalg.eigvalsh(random.correlation)[0] < 1e-12 or not random.u.all():
        raise InputError(
            "Perfectly correlated results have no likelihood to sample. Lower the correlation, or "
            "state the shared error as u_systematic."
        )
    return np.asarray(np.linalg.inv(symmetric_root(random.correlation)))
