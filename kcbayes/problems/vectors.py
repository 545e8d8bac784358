"""The paper's model for a vector measurand: matrix weights, a dark covariance, and joint tests.

The solver is the scalar one, with a constraint for each component. Arrays here end in participants
× components, or in a matrix of components, and may begin with a dimension of data sets.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Codes, Mask, Matrix, Vector, dense, diagonal, dot
from kcbayes.errors import refusal
from kcbayes.gls.reduction import Reduction
from kcbayes.model.comparison import Comparison
from kcbayes.model.components import Components
from kcbayes.model.error_model import ErrorModel
from kcbayes.montecarlo.tallies import PROBABILITY
from kcbayes.problems.effects import Effects
from kcbayes.problems.free_bias import EffectsAsDoE
from kcbayes.protocol.chi_squared import white_contrasts
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.tau_matrix import Likelihood


def inverse_on(present: Mask, matrices: Array) -> Array:
    """Return the inverse of each matrix's ``present`` rows and columns, and 0 elsewhere."""
    both = present[..., :, None] & present[..., None, :]
    return np.asarray(np.linalg.inv(np.where(both, matrices, np.eye(present.shape[-1]))) * both)


class JointTest(NamedTuple):
    """The χ² = d′V⁻¹d of some vectors. It is NaN for one without degrees of freedom."""

    chi2: Array
    dof: Array

    @classmethod
    def of(cls, d: Array, covariance: Array, tested: Mask) -> Self:
        """Return the test that the ``tested`` components of each vector are 0."""
        d, dof = np.where(tested, d, 0.0), tested.sum(axis=-1)
        chi2 = dot(d, (inverse_on(tested, covariance) @ d[..., None])[..., 0])
        return cls(np.where(dof > 0, chi2, np.nan), dof)

    @property
    def limit(self) -> Array:
        """The χ² on the 95 % ellipsoid."""
        return np.asarray(special.chdtri(np.maximum(self.dof, 1), 1 - PROBABILITY))

    @property
    def p(self) -> Array:
        return np.asarray(np.maximum(special.chdtrc(np.maximum(self.dof, 1), self.chi2), 1e-300))


@dataclass(frozen=True, eq=False)
class VectorEffects:
    """What a protocol needs of the participants' effects, apart from their values.

    Attributes:
        places: of each participant's components among the Δ, with −1 for one that it lacks.
        covariance: that of the Δ, without τ. Only its contrasts have a meaning.
        own: the covariance of each participant's own mean.
        given: one weight for each participant, or None for the inverse of ``own``.
        dark: the option of that name.
    """

    places: Codes
    covariance: Matrix
    own: Array
    included: Mask
    given: Vector | None
    dark: float | str | None

    @classmethod
    def of(cls, c: Comparison, parts: Components, free: Reduction) -> Self:
        delta, whole = parts.design.delta, parts.whole.delta
        places = np.maximum(parts.places[whole] - delta.start, -1)
        own = parts.blocks(parts.design.embed(_own_covariance(free.errors)))[whole]
        given = np.ones(len(places)) if c.settings.weights == "equal" else c.given_weights
        return cls(places, free.effects_covariance, own, c.included, given, c.settings.dark)

    @property
    def has(self) -> Mask:
        return self.places >= 0

    @property
    def component(self) -> Codes:
        """The component of each Δ."""
        return np.asarray(np.nonzero(self.has)[1][self.places[self.has].argsort()])

    def folded(self, effects: Array) -> Array:
        """Return the Δ on the last axis as participants × components, with 0 for gaps."""
        return np.asarray(effects[..., self.places] * self.has)

    def flat(self, folded: Array) -> Array:
        """The inverse of ``folded``."""
        return np.asarray(folded[..., self.has][..., self.places[self.has].argsort()])

    def of_all(self, T: Matrix) -> Matrix:
        """Return the covariance of the Δ if each participant has an error with the covariance T."""
        who = self.flat(np.arange(len(self.has))[:, None] * self.has)
        return np.asarray(T[np.ix_(self.component, self.component)] * (who[:, None] == who))

    @property
    def shows_spread(self) -> bool:
        """Whether each component has the two included participants that an estimate of T needs."""
        return bool((self.has[self.included].sum(axis=0) > 1).all())

    @cached_property
    def _likelihood(self) -> Likelihood:
        included = self.flat(self.included[:, None] & self.has)
        identity = np.eye(len(included))
        contrasts = white_contrasts(self.covariance, included, identity, self.component)
        if np.isnan(contrasts).any():
            raise refusal("difference-without-uncertainty")
        return Likelihood.of(self.folded(contrasts))

    def spread(self, x: Array, thorough: bool = True) -> Array:
        """Return the estimate of the dark covariance T for each data set of effects."""
        if not self.shows_spread:
            raise refusal("dark-covariance-needs-two", option="dark")
        return self._likelihood.estimate(x, self.has & self.included[:, None], thorough)

    def tau_covariance(self, x: Array, thorough: bool = True) -> Array:
        """Return the protocol's T: one for each data set, or one for all if it is not estimated."""
        if isinstance(self.dark, str):
            return self.spread(x, thorough)
        return np.asarray((self.dark or 0.0) ** 2 * np.eye(x.shape[-1])[None])

    def precisions(self, T: Array) -> Array:
        """Return the participants' matrix weights, in any scale."""
        counts = self.has & self.included[:, None]
        if self.given is None:
            return inverse_on(counts, self.own + T[..., None, :, :])
        one_each = (self.given[:, None] * counts)[..., None] * np.eye(T.shape[-1])
        return np.broadcast_to(one_each, (*T.shape[:-2], *one_each.shape))

    def weights(self, T: Array) -> Array:
        """Return the participants' matrix weights W, which sum to I."""
        G = self.precisions(T)
        is_weighted = diagonal(G) > 0
        if (is_weighted.sum(axis=-2) == 1).all():  # Rounding must not blur a DoE of exactly 0.
            return np.asarray(is_weighted[..., None] * np.eye(T.shape[-1]))
        return np.asarray(np.linalg.solve(G.sum(axis=-3, keepdims=True), G))

    def joint_tests(self, x: Array, T: Array) -> JointTest:
        """Return the test of each participant's DoE.

        It is made on the participant's difference from the weighted mean of the others. The DoE is
        that times I − W, so the χ² is the same. But W can be so near I that the DoE has no digits.
        """
        G, (count, m) = self.precisions(T), self.has.shape
        others = 1 - np.eye(count)
        total = np.einsum("ij,njab->niab", others, G)
        known = diagonal(total) > 0
        shares = inverse_on(known, total)[:, :, None] @ G[:, None] * others[:, :, None, None]
        by_participant = np.eye(count)[:, :, None, None] * np.eye(m) - shares
        contrast = self.flat(by_participant.swapaxes(2, 3))
        with_errors = contrast.reshape(-1, contrast.shape[-1]) @ self.covariance
        covariance = with_errors.reshape(contrast.shape) @ contrast.mT
        dark = self.flat((by_participant @ T[:, None, None]).swapaxes(2, 3))
        d = (contrast @ self.flat(x)[:, None, :, None])[..., 0]
        return JointTest.of(d, covariance + dark @ contrast.mT, known & self.has)


def _own_covariance(errors: ErrorModel) -> Matrix:
    """Return the covariance of the participants' own means.

    Each weighs its measurements by the inverse of their random covariance, as a scalar one does by
    1/u². So it turns with the axes of the components.
    """
    design = errors.design
    Z = dense(design.X[:, design.delta])
    means = Z.T
    if design.rows > len(design.participants):
        V = dense(sum(s.factor @ s.factor.T for s in errors.sources if s.kind == "row"))
        np.fill_diagonal(V, 1 / errors.precision)
        weighted = np.linalg.solve(V, Z).T
        means = np.linalg.solve(weighted @ Z, weighted)
    return np.asarray(sum(source.covariance_of(means) for source in errors.sources))


@dataclass(frozen=True, eq=False)
class VectorBias(EffectsAsDoE):
    """A vector measurand's solution. Its ``comparison`` is the stacked one.

    Attributes:
        whole: the comparison as the user has it.
        tau_covariance: the dark covariance T, of which ``tau`` is the root of the mean variance.
    """

    whole: Comparison
    parts: Components
    effects: VectorEffects
    tau_covariance: Matrix

    @classmethod
    def of(cls, c: Comparison) -> Self:
        """Return the solution of a comparison that has components."""
        if c.origin.is_blank:
            raise refusal("no-values-to-fit", file=c.origin.name)
        assert c.components is not None
        stacked, parts = c.stacked, c.components
        free = Reduction.of(stacked.errors().take(c.used))
        effects = VectorEffects.of(c, parts, free)
        T = effects.tau_covariance(effects.folded(free.effects)[None])[0]
        weights = effects.flat(effects.weights(T).swapaxes(0, 1))
        gls, tau = free.constrained(weights, effects.of_all(T)), np.sqrt(diagonal(T).mean())
        problem = Effects(free.effects, free.effects_covariance, free.errors)
        scalar = stacked, Protocol.of(stacked), problem, stacked.errors(), None, float(tau)
        return cls(*scalar, gls, free, gls, c, parts, effects, T)

    @property
    def component(self) -> Codes:
        return self.effects.component

    @property
    def values(self) -> Array:
        """The participants' effects, up to a level that they share, as a batch of one."""
        return self.effects.folded(self.reduction.effects)[None]

    @cached_property
    def doe_test(self) -> JointTest:
        """The test that each participant's DoE is 0."""
        chi2, dof = self.effects.joint_tests(self.values, self.tau_covariance[None])
        return JointTest(chi2[0], dof[0])
