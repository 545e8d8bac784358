"""A comparison solved, in plain arrays: what every labelled result starts from."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from kcbayes.arrays import (
    EPSILON,
    Array,
    Codes,
    Mask,
    Matrix,
    Operator,
    Vector,
    diagonal,
    standard_deviation,
)
from kcbayes.errors import InputError
from kcbayes.gls.reduction import Reduction
from kcbayes.gls.theorem import Solution, augmented_gain, projector, sandwich
from kcbayes.gls.whitening import Whitener
from kcbayes.model.comparison import Comparison
from kcbayes.model.design import indicator
from kcbayes.model.source import Source, dark_source, systematic_covariance
from kcbayes.model.spread import Contrasts, estimate_tau
from kcbayes.model.weights import rule_weights


class Analysis:
    """The GLS solution of a comparison, and the quantities on the way to it.

    A study may put its own ``sources`` (on the listed rows), ``weights`` or ``tau`` in place of
    those that the comparison implies.

    Attributes:
        stated: the stated sources, on the rows of the fit.
        sources: the same, and ``dark`` if there is one.
        effects: the DoE up to a common constant, which no weights enter.
        effects_random: their covariance from V0. Only contrasts of it have a meaning.
        A_stated, A: the participants' block of A, without and with τ².
        C: the covariance of the participants' own means, with τ².
    """

    def __init__(
        self,
        comparison: Comparison,
        *,
        sources: Sequence[Source] | None = None,
        weights: Vector | None = None,
        tau: float | None = None,
    ) -> None:
        self.comparison = c = require_comparison(comparison)
        self.design = design = c.design
        who, count = design.participant, len(design.participants)
        self.listed_sources = tuple(c.sources if sources is None else sources)
        self.stated = [source.take(c.used) for source in self.listed_sources]
        self.V0_sources = [source for source in self.stated if not source.in_A]
        self.A_stated = systematic_covariance(self.stated, count)

        self.precision = c.precision
        if sources is not None and c.settings.random_covariance is None:
            self.precision = np.where(self.stated[0].u > 0, self.stated[0].u, 1.0) ** -2.0
        self.share = self.precision / np.bincount(who, self.precision)[who]
        self.C_stated = self.A_stated + np.diag(self.V0_variance_of_means(who, count, self.share))
        for source in self.V0_sources:
            if source.correlation is not None:
                covariance = source.covariance_of(self.own_means)
                self.C_stated += covariance - np.diag(np.diag(covariance))

        self.whiten = Whitener(self.V0_sources, design, np.diag(self.C_stated))
        self.reduction = Reduction.of(design, self.whiten, self.precision)
        root = self.reduction.within_root[design.delta]
        self.effects = self.reduction.free[design.delta]
        self.effects_random = self.reduction.mean_covariance + root @ root.T

        self.tau = self._dark_uncertainty() if tau is None else tau
        self.sources = self.stated + ([dark_source(self.tau, who, count)] if self.tau else [])
        dark = self.tau**2 * np.eye(count)
        self.A, self.C = self.A_stated + dark, self.C_stated + dark
        self.weights = self.weights_for(self.C, self.effects) if weights is None else weights
        self.w, self.f = design.constraint(self.weights), design.null_vector

    @cached_property
    def own_means(self) -> Operator:
        """The sparse matrix that takes the rows to the participants' own means."""
        return indicator(self.design.participant, len(self.design.participants), self.share).T

    def V0_variance_of_means(self, label: Codes, count: int, share: Vector) -> Vector:
        """Return the variance that V0 gives to the weighted mean of each label's rows."""
        variance = np.zeros(count)
        for source in self.V0_sources:
            if source.is_diagonal:
                variance += np.bincount(label, (share * source.u) ** 2, count)
            else:
                variance += ((indicator(label, count, share).T @ source.factor) ** 2).sum(axis=1)
        return variance

    def weights_for(self, C: Array, effects: Array) -> Array:
        """Apply the comparison's weight rule to one C, or to a stack of them."""
        c = self.comparison
        if c.given_weights is not None:
            return c.given_weights
        return rule_weights(str(c.settings.weights), C, effects, c.included, c.settings.cut_off)

    @cached_property
    def contrasts(self) -> Contrasts:
        """The contrasts between the included participants, with their stated uncertainties."""
        included = self.comparison.included
        covariance = (self.effects_random + self.A_stated)[np.ix_(included, included)]
        return Contrasts.of(self.effects[included], covariance)

    def _dark_uncertainty(self) -> float:
        dark = self.comparison.settings.dark
        if not isinstance(dark, str):
            return dark or 0.0
        if self.comparison.included.sum() < 2:
            raise InputError("dark: estimating τ needs two included participants. Give a number.")
        return float(estimate_tau(self.contrasts, dark))

    @cached_property
    def F(self) -> Matrix:
        return projector(self.f, self.w)

    def inflation(self, A: Matrix) -> Matrix:
        """Return FAF′ for a participants' block of A."""
        if not A.any():
            return np.zeros((self.design.size, self.design.size))
        return sandwich(self.F[:, self.design.delta], A)

    @cached_property
    def origin(self) -> Vector:
        """The centre of the values, moved onto w′β = d. Gains work on deviations from it."""
        return np.asarray(self.reduction.centre + self.comparison.settings.offset * self.f)

    @cached_property
    def reduced_gain(self) -> Matrix:
        return augmented_gain(self.reduction.R, self.f, self.w)

    @cached_property
    def deviation(self) -> Vector:
        """The estimates less the origin."""
        return np.asarray(self.reduced_gain @ self.reduction.z)

    @cached_property
    def solution(self) -> Solution:
        """The default formulation (eqs. 21 and 22), on the reduced rows."""
        random = self.reduced_gain @ self.reduced_gain.T + self.inflation(self.whiten.absorbed)
        return self.settled(Solution(self.origin + self.deviation, random, self.inflation(self.A)))

    @cached_property
    def u(self) -> Vector:
        """The standard uncertainties of the parameters."""
        return standard_deviation(diagonal(self.solution.covariance))

    def settled(self, solution: Solution) -> Solution:
        """Make exact the zeros that rounding blurs, such as the standard participant's variance."""
        pinned = ~self.F.any(axis=1)
        terms = (np.abs(self.F[:, self.design.delta]) @ np.sqrt(np.diag(self.C))) ** 2
        # A coefficient has no such terms, and can never have the variance 0.
        cancelled = (terms > 0) & (diagonal(solution.covariance) <= 16 * EPSILON * terms)
        estimate = np.where(pinned, self.origin, solution.estimate)
        keep = ~(pinned | cancelled)
        if keep.all():
            return solution
        mask = np.outer(keep, keep)
        return Solution(
            estimate, solution.covariance_random * mask, solution.covariance_systematic * mask
        )

    @property
    def dof_fit(self) -> int:
        return self.design.rows - self.design.size + 1

    def consistency(self, A: Matrix, random_scale: float = 1.0) -> float:
        """Return the Wald χ² for equal Δ among the included, with V0 scaled if asked."""
        covariance = random_scale**2 * self.effects_random + A
        whitener = contrast_whitener(covariance, self.comparison.included)
        return float(np.sum((whitener @ self.effects) ** 2))


def contrast_whitener(covariance: Matrix, included: Mask) -> Matrix:
    """Return K such that |K effects|² is the Wald χ²; NaN if some difference has no variance."""
    members = np.flatnonzero(included)
    anchor = members[np.diag(covariance)[members].argmin()]
    differences: Matrix = np.eye(len(included))[members[members != anchor]]
    if not len(differences):
        return differences
    differences[:, anchor] = -1.0
    root, failed = linalg.lapack.dpotrf(differences @ covariance @ differences.T, lower=True)
    scale = np.abs(differences) @ np.diag(covariance)
    if failed or (np.diag(root) ** 2 <= 16 * EPSILON * scale).any():
        return np.full_like(differences, np.nan)
    return np.asarray(linalg.lapack.dtrtri(root, lower=True)[0] @ differences)


def require_comparison(comparison: object) -> Comparison:
    if not isinstance(comparison, Comparison):
        raise InputError(
            f"Expected a Comparison, not a {type(comparison).__name__}. Make one with kc.read or "
            "kc.Comparison.from_frame, or take one measurand from kc.read_all."
        )
    return comparison
