"""The paper's model as a protocol sees it: the participants' effects, of one data set or many.

With a free bias, the effects and their covariance hold all that the rows say of who agrees. So the
subset, τ and the weights are chosen from those alone, and the constraint is applied last.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from kcbayes.arrays import (
    EPSILON,
    Array,
    Mask,
    diagonal,
    dot,
    is_diagonal,
    ratio,
    standard_deviation,
    times,
)
from kcbayes.errors import refusal
from kcbayes.gls.normal_equations import FreeBatch, Marks
from kcbayes.limits import MAX_LEFT_OUT_IN_TURN
from kcbayes.model.error_model import ErrorModel
from kcbayes.problems.batches import Batch, Solutions, StatedDoE
from kcbayes.problems.held import ByWeights, Held
from kcbayes.protocol.chi_squared import chi2_about, wald_of_each, weighted_mean
from kcbayes.protocol.protocol import Choices, Problem, Protocol
from kcbayes.protocol.subset_search import are_independent, consistent_subset
from kcbayes.protocol.tau import Contrasts
from kcbayes.protocol.weights import OwnMeans, power_moderated
from kcbayes.protocol.without_each import WithoutEach
from kcbayes.results.labelling import en_of


@dataclass(frozen=True, eq=False)
class Effects(Problem):
    """The participants' effects Δ, up to a level that they share.

    Attributes:
        covariance: that of the effects, without τ.
        errors: those of the rows, without τ. The weight rules work on their own means.
        level: with one artefact, what to add to the effects to get the participants' results. Only
            a user's function sees it.
    """

    values: Array
    covariance: Array
    errors: ErrorModel
    level: float = field(default=np.nan, kw_only=True)

    @cached_property
    def means(self) -> OwnMeans:
        return OwnMeans(self.values, self.errors, self.level)

    def results(self, included: Mask) -> tuple[Array, Array]:
        return self.values + self.level, diagonal(self.errors.C)

    def contrasts(self, included: Mask) -> Contrasts:
        return Contrasts.among(included, self.values, self.covariance)

    def consistent_subset(self, included: Mask, level: float, max_steps: int) -> Mask:
        return consistent_subset(self.values, self.covariance, included, level, max_steps)

    def en(self, protocol: Protocol) -> Array:
        weights, own = self.choices(protocol).weights, diagonal(self.covariance)
        shared = weights * own if self._is_independent else times(weights, self.covariance)
        variance = own - 2 * shared + dot(shared, weights)[..., None]
        u = standard_deviation(np.where(variance > 16 * EPSILON * own, variance, 0.0))
        return en_of(self.values - dot(weights, self.values)[..., None], u)

    @cached_property
    def _is_independent(self) -> bool:
        return are_independent(self.covariance)

    def consistency(self, protocol: Protocol) -> tuple[Array, Array]:
        included = protocol.included
        return wald_of_each(self.covariance, included, self.values), included.sum(-1) - 1

    def chi2_by_pdg(self, included: Mask) -> tuple[Array, Array]:
        variance = diagonal(self.errors.C)
        most = ratio(9 * included.sum(-1), dot(included, 1 / variance))[..., None]
        precise = included & (variance <= most * (1 + 1e-12))
        mean = weighted_mean(self.values, variance, included)
        chi2 = chi2_about(mean, self.values, self.covariance, variance, precise)
        return chi2, precise.sum(-1) - 1

    def chi2_about_reference(
        self, protocol: Protocol, included: Mask
    ) -> Callable[[Array], Array] | None:
        if not protocol.weighs_for_tau:
            return None

        def chi2(tau2: Array) -> Array:
            tau, means = np.sqrt(tau2), self.means
            value = dot(protocol.weigh(included, tau, means), self.values)
            raised = means.raised(protocol.rule, tau, included, protocol.cut_off)
            added = (raised + tau2[..., None])[..., None] * np.eye(included.shape[-1])
            variance = means.variance(tau) + raised
            return chi2_about(value, self.values, self.covariance + added, variance, included)

        return chi2

    def choices(self, protocol: Protocol) -> Choices:
        """Return what a protocol chooses for each data set."""
        included = protocol.subset(self)
        tau = protocol.tau(self, included)
        weights = protocol.weigh(included, tau, self.means)
        return Choices(included, tau, weights, protocol.factor(self, included))

    def without_each(self, protocol: Protocol) -> tuple["Effects", Protocol]:
        """Return the data set and a protocol, with a row for each participant that is excluded."""
        count, p = len(protocol.included), protocol
        has_own_matrix = p.selection or p.is_minimum_variance or p.is_power_moderated
        if count > MAX_LEFT_OUT_IN_TURN and (has_own_matrix or p.weighs_for_tau):
            raise refusal("too-many-to-leave-out", most=MAX_LEFT_OUT_IN_TURN)
        each = replace(self, values=self.values[None])
        if protocol.selection is None:
            each = _WithoutEach(each.values, self.covariance, self.errors, p, level=self.level)
        return each, protocol.without(np.eye(count, dtype=bool))

    def choices_without_each(self, protocol: Protocol) -> Choices:
        """Return the choices for one data set, with a row for each participant that is excluded."""
        each, without = self.without_each(protocol)
        return each.choices(without)

    def against_others(self, choices: Choices, marks: Marks | None) -> tuple[Array, Array]:
        """Return each DoE, less the offset, against the others' weighted mean, and its u.

        ``choices`` are those of ``choices_without_each``.
        """
        contrast = np.eye(self.values.shape[-1]) - choices.weights
        S = self.covariance
        product = contrast * diagonal(S) if is_diagonal(S) else contrast @ S
        variance = dot(product, contrast) + choices.tau**2 * dot(contrast, contrast)
        doe = dot(contrast, self.values[..., None, :])
        if marks is not None:
            doe, variance = doe + marks.gap, variance + marks.added_variance(choices.weights)
        return doe, choices.scale_factor * standard_deviation(variance)

    def u_power_moderated(self, choices: Choices, marks: Marks | None) -> Array:
        """Return the u that the power-moderated mean states for itself, and for each DoE."""
        variance = diagonal(self.errors.C)
        g = power_moderated(self.values, variance, choices.tau, choices.included)
        of_mean = ratio(np.ones(1), g.sum(-1, keepdims=True))
        own, share = (marks.own_variance, marks.share) if marks else (variance, 1.0)
        of_doe = (1 - 2 * share * choices.weights) * (own + choices.tau[..., None] ** 2) + of_mean
        of_mean = np.broadcast_to(of_mean, (*of_doe.shape[:-1], 1))
        return standard_deviation(np.concatenate([of_mean, of_doe], axis=-1))


@dataclass(frozen=True, eq=False)
class _WithoutEach(Effects):
    """One data set, from which each participant in turn is excluded beyond those of ``whole``."""

    whole: Protocol

    @cached_property
    def _contrasts(self) -> WithoutEach:
        included = self.whole.included
        of_all = Contrasts.among(included, self.values[0], self.covariance)
        return WithoutEach.from_all(of_all, included)

    def contrasts(self, included: Mask) -> Contrasts:
        return self._contrasts


def stated_doe_of(free: FreeBatch) -> StatedDoE:
    """Return the effects, as any marked rows give them. The gaps are taken as independent."""
    values, covariance = free.effects, free.effects_covariance
    if (marks := free.marks) is not None:
        of_gaps = marks.variance[..., None] * np.eye(values.shape[-1])
        values, covariance = values + marks.gap, covariance + marks.cross + marks.cross.mT + of_gaps
    return StatedDoE(values, covariance, diagonal(free.errors.C))


@dataclass(frozen=True, eq=False)
class EffectsBatch(Effects, Batch):
    """Simulated data sets in the paper's model.

    Attributes:
        free: their solutions without the constraint.
        beyond: returns how far each own mean lies beyond its effect, which few methods need.
    """

    free: FreeBatch
    beyond: Callable[[], Array]

    @classmethod
    def of(cls, free: FreeBatch, beyond: Callable[[], Array], level: float) -> Self:
        return cls(free.effects, free.effects_covariance, free.errors, free, beyond, level=level)

    def with_own_means(self) -> FreeBatch:
        """Return the free solutions together with the participants' own means."""
        return replace(self.free, beyond=self.beyond())

    def shifted(self, by: Array) -> Self:
        return self.of(self.free.shifted(by), self.beyond, self.level)

    def chi2(self, included: Mask) -> Array:
        return self.contrasts(included).chi2(0.0)

    def stated_doe(self) -> StatedDoE:
        return stated_doe_of(self.free)

    def solved(self, protocol: Protocol, own_u: bool = False) -> Solutions:
        choices = self.choices(protocol)
        estimates, variance = self.free.constrained(choices.weights, choices.tau)
        response = ByWeights(self.free.errors.design, choices.weights)
        held = Held(standard_deviation(variance), choices.tau, response)
        u = self.u_power_moderated(choices, self.free.marks) if own_u else held.u
        return Solutions(estimates, u * choices.scale_factor[..., None], held)
