"""One comparison under its protocol, in plain arrays: what every labelled result starts from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from kcbayes.arrays import Mask, Matrix, Vector, dense, diagonal
from kcbayes.errors import InputError
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.gls.estimator import gain_of
from kcbayes.gls.normal_equations import Marks
from kcbayes.gls.projection import Projection
from kcbayes.gls.reduction import Reduction, centre_of
from kcbayes.limits import require_memory
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.error_model import ErrorModel
from kcbayes.model.source import Source
from kcbayes.protocol.chi_squared import ChiSquared, white_contrasts
from kcbayes.protocol.dark_uncertainty import Contrasts, estimate_tau
from kcbayes.protocol.instability import Instability
from kcbayes.protocol.protocol import Choices, Protocol, u_power_moderated


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    """What a fit has in either model.

    Attributes:
        listed: the errors of every listed row, with the instability as estimated, and without τ.
        gls: the solution, with τ among its errors.
    """

    comparison: Comparison
    listed: ErrorModel
    instability: Instability | None
    tau: float
    gls: Constrained | Differences

    @staticmethod
    def of(
        c: Comparison, protocol: Protocol | None = None, sources: Sequence[Source] | None = None
    ) -> "FreeBias | NoBias":
        """A study may put in its own sources, or its own protocol for the same subset."""
        if (estimator := require_comparison(c).settings.estimator) != "gls":
            raise InputError(
                f'This analysis needs a linear estimator: give --estimator gls. "{estimator}" '
                "works with fit, validate, rehearse, report, leave-one-out and methods."
            )
        if c.origin.is_blank:
            raise InputError(f"{c.origin.name} has no values, so it serves only for advice.")
        model = FreeBias if c.settings.has_bias else NoBias
        return model.under(c, protocol or Protocol.of(c), c.errors(sources))

    @cached_property
    def of_doe(self) -> ErrorModel:
        """The errors of the rows that give the DoE, without τ."""
        is_plain = isinstance(self.gls, Constrained) and not self.tau
        return self.gls.errors if is_plain else self.listed.take(self.comparison.doe_rows)

    @property
    def has_own_u(self) -> bool:
        """Whether the results are quoted with the power-moderated mean's own uncertainties."""
        c = self.comparison
        return c.settings.weights == "power-moderated" and c.design.is_plain_mean

    @property
    def quoted_u(self) -> Vector:
        """The standard uncertainties that people are shown."""
        return self.gls.u

    @abstractmethod
    def contrasts(self, among: Mask | None = None) -> Contrasts:
        """Return the contrasts between participants, by default the included, without τ."""

    @abstractmethod
    def residual_test(self) -> ChiSquared:
        """Return the test of V0, by the differences within each participant."""

    @abstractmethod
    def consistency_test(self, random: float = 1.0, among: Mask | None = None) -> ChiSquared:
        """Return the test that no included participant is biased, with a factor on V0's u."""

    def rescaled_test(self) -> ChiSquared:
        """Return that test with V0 rescaled by the Birge ratio, where that is above 0."""
        birge = self.residual_test().birge_ratio
        if birge > 0:
            return self.consistency_test(random=birge)
        return ChiSquared(np.nan, self.consistency_test().dof)


@dataclass(frozen=True, eq=False)
class FreeBias(Fitted):
    """The paper's model.

    Attributes:
        reduction: what the data say before τ and the weights are chosen.
        constrained: the solution for those. It is ``gls``, unless marked rows give some DoE.
    """

    reduction: Reduction
    constrained: Constrained

    @classmethod
    def under(cls, c: Comparison, protocol: Protocol, listed: ErrorModel) -> Self:
        instability = None
        if protocol.estimates_instability:
            instability = Instability.of(listed.take(c.used), free=True)
            listed = listed.with_instability(instability.size)
        reduction = Reduction.of(listed.take(c.used))
        choices, constrained = protocol.apply(reduction)
        tau = float(choices.tau)
        gls = (
            _marked(c, listed.with_dark(tau), reduction, constrained)
            if c.has_marks
            else constrained
        )
        return cls(c, listed, instability, tau, gls, reduction, constrained)

    @cached_property
    def marks(self) -> Marks | None:
        if isinstance(gls := self.gls, Constrained):
            return None
        c, delta = self.comparison, self.comparison.design.delta
        effects, gaps = gls.H[delta], (gls.G - gls.H)[delta]
        both = np.sum([s.covariance_of(np.vstack([gaps, effects])) for s in self.listed.sources], 0)
        own, cross = np.hsplit(both[: len(gaps)], 2)
        share = self.reduction.errors.own_means @ c.doe_rows[c.used]
        return Marks(gaps @ gls.y, diagonal(own), cross, diagonal(self.of_doe.C), share)

    @cached_property
    def quoted_u(self) -> Vector:
        if not self.has_own_u:
            return self.gls.u
        choices = Choices(self.comparison.included, np.array(self.tau), self.gls.weights)
        return u_power_moderated(self.reduction, choices, self.marks)

    def contrasts(self, among: Mask | None = None) -> Contrasts:
        free, included = self.reduction, self.comparison.included if among is None else among
        return Contrasts.among(included, free.effects, free.effects_covariance)

    def residual_test(self) -> ChiSquared:
        return ChiSquared(self.reduction.chi2, self.reduction.dof)

    def consistency_test(
        self, random: float = 1.0, among: Mask | None = None, systematic: float = 1.0
    ) -> ChiSquared:
        """This is Wald's test for equal Δ."""
        free, included = self.reduction, self.comparison.included if among is None else among
        covariance = random**2 * free.effects_random + systematic**2 * free.errors.A
        contrasts = white_contrasts(covariance, included, free.effects[:, None])
        return ChiSquared(float(np.sum(contrasts**2)), len(contrasts))


def _marked(c: Comparison, errors: ErrorModel, free: Reduction, gls: Constrained) -> Differences:
    H = _room_for_gain(c)
    H[:, c.used] = gain_of(gls)
    y = _less(c, free.centre)
    return Differences(errors, gls.origin, y, H, c.used, c.doe_rows, ~c.marked, gls.weights)


def _room_for_gain(c: Comparison) -> Matrix:
    shape = c.design.size, c.listed.rows
    require_memory(6 * shape[0] * shape[1], "This model", "Evaluate a part of the comparison.")
    return np.zeros(shape)


def _less(c: Comparison, centre: Vector) -> Vector:
    return np.asarray((c.listed.y - centre[c.listed.artefact]) * (c.listed.artefact >= 0))


@dataclass(frozen=True, eq=False)
class NoBias(Fitted):
    """Every error is stated, or is τ. The reference values are estimated, or given."""

    gls: Differences

    @classmethod
    def under(cls, c: Comparison, protocol: Protocol, listed: ErrorModel) -> Self:
        """Where τ is estimated too, the instability comes first, from within the participants."""
        rows, design = c.used & protocol.included[c.listed.participant], c.design
        origin = np.zeros(design.size)
        origin[design.theta] = centre_of(listed.take(rows))[design.theta]
        y, instability = _less(c, origin), None
        tau = 0.0 if isinstance(protocol.dark, str) else protocol.dark or 0.0
        if protocol.estimates_instability:
            instability = Instability.of(listed.with_dark(tau).take(rows), protocol.estimates_tau)
            listed = listed.with_instability(instability.size)
        if isinstance(protocol.dark, str):
            tau = float(estimate_tau(_of_participants(listed.take(rows), y[rows]), protocol.dark))
        if np.isnan(tau):
            raise InputError("dark: estimating τ needs two included participants. Give a number.")

        errors, H = listed.with_dark(tau), _room_for_gain(c)
        projection = Projection(errors.take(rows), free=False)
        if len(projection.columns) < len(design.estimated):
            raise InputError("The included rows leave a reference value or a coefficient open.")
        H[np.ix_(design.estimated, rows)] = projection.gain
        shares = H[design.theta] @ c.listed.X[:, design.delta]
        nobody = np.zeros(len(design.participants), dtype=bool)
        gls = Differences(
            errors, origin, y, H, rows, c.doe_rows, nobody, dense(shares).mean(axis=0)
        )
        return cls(c, listed, instability, tau, gls)

    def _rows(self, among: Mask | None) -> Mask:
        c = self.comparison
        return self.gls.in_fit if among is None else c.used & among[c.listed.participant]

    def contrasts(self, among: Mask | None = None) -> Contrasts:
        rows = self._rows(among)
        return _of_participants(self.listed.take(rows), self.gls.y[rows])

    def _test(self, errors: ErrorModel, rows: Mask, free: bool) -> ChiSquared:
        if not rows.any():
            return ChiSquared(0.0, 0)
        projection = Projection(errors.take(rows), free)
        return ChiSquared(float(projection.chi2(self.gls.y[rows])), projection.dof)

    @cached_property
    def _within(self) -> ChiSquared:
        return self._test(self.listed, self.gls.in_fit, free=True)

    def residual_test(self) -> ChiSquared:
        return self._within

    def consistency_test(self, random: float = 1.0, among: Mask | None = None) -> ChiSquared:
        """This is the χ² of the residuals against all the stated errors."""
        factors = (1.0 if s.in_A or s.kind == "given" else random for s in self.listed.sources)
        u = [source.u * factor for source, factor in zip(self.listed.sources, factors, strict=True)]
        return self._test(self.listed.restated(u), self._rows(among), free=False)


def _of_participants(errors: ErrorModel, y: Vector) -> Contrasts:
    design = errors.design
    return Contrasts.of(*Projection(errors, free=False).contrasts(y, design.X[:, design.delta]))
