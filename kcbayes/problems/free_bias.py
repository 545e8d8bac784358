"""The paper's model, in which each participant has a free bias Δ."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from kcbayes.arrays import (
    Array,
    Codes,
    Mask,
    Matrix,
    Operator,
    Vector,
    chunks,
    dense,
    diagonal,
    dot,
    standard_deviation,
    times,
)
from kcbayes.finding import Finding
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.gls.estimator import Estimator, estimator_of, gain_of
from kcbayes.gls.formulations import solve_by
from kcbayes.gls.normal_equations import FreeBatch, Marks, NormalEquations
from kcbayes.gls.reduction import Reduction, held_and_rest
from kcbayes.gls.theorem import Solution
from kcbayes.model.comparison import Comparison
from kcbayes.model.error_model import ErrorModel, sums
from kcbayes.problems.batches import BatchSolver, DenseSolver, StatedDoE
from kcbayes.problems.effects import Effects, EffectsBatch, stated_doe_of
from kcbayes.problems.fitted import Fitted, empty_gain, rows_less
from kcbayes.protocol.chi_squared import ChiSquared, wald_test
from kcbayes.protocol.instability import Instability
from kcbayes.protocol.protocol import Choices, Protocol

_FITTED_EXACTLY = 1e-9
"""The share of a row's variance below which its residual's is taken for rounding error."""


@dataclass(frozen=True, eq=False)
class FreeBias(Fitted):
    """What follows from a free bias, whichever rows give the DoE.

    Attributes:
        reduction: what the data say before τ and the weights are chosen.
        constrained: the solution for those.
    """

    problem: Effects
    reduction: Reduction
    constrained: Constrained

    @staticmethod
    def under(c: Comparison, protocol: Protocol, listed: ErrorModel) -> "FreeBias":
        """Return the solution under a protocol, for the errors of the listed rows."""
        instability = None
        if protocol.estimates_instability:
            instability = Instability.of(listed.take(c.used), free=True)
            listed = listed.with_instability(instability.size)
        free = Reduction.of(listed.take(c.used))
        level = float(free.centre[0]) if len(c.artefacts) == 1 else 0.0
        effects = Effects(free.effects, free.effects_covariance, free.errors, level=level)
        choices = effects.choices(protocol)
        gls, tau = free.constrained(choices.weights, choices.tau), float(choices.tau)
        if not c.has_marks:
            return EffectsAsDoE(c, protocol, effects, listed, instability, tau, gls, free, gls)
        H = empty_gain(c)
        H[:, c.used] = gain_of(gls)
        errors, y = listed.with_dark(tau), rows_less(c, free.centre)
        marked = Differences(errors, gls.origin, y, H, c.used, c.doe_rows, ~c.marked, gls.weights)
        return MarkedRows(c, protocol, effects, listed, instability, tau, marked, free, gls)

    def restated(self, listed: ErrorModel) -> "FreeBias":
        held = replace(self.protocol, weights=self.constrained.weights, scale_factor=None)
        return self.under(self.comparison, held, listed)

    @property
    def true_level(self) -> float:
        """The true value around which a user's function sees simulated results: the fitted one."""
        if len(self.comparison.artefacts) > 1:
            return 0.0
        return self.problem.level + float(self.constrained.weights @ self.problem.values)

    @property
    def marks(self) -> Marks | None:
        """What the marked rows change in the DoE, if there are any."""
        return None

    @property
    def component(self) -> Codes | None:
        """The component of each Δ, if the measurand is a vector."""
        return None

    @property
    def covariance_of_results(self) -> Matrix:
        return self.problem.covariance

    @property
    def means_in_fit(self) -> Operator:
        """The sparse matrix that takes the solution's rows to the own means of those in the fit."""
        return self.reduction.errors.own_means

    @property
    def observed(self) -> FreeBatch:
        """The comparison itself, as a batch without leading dimensions."""
        free = self.reduction
        beyond = self.doe_means @ self.gls.y - free.effects
        return replace(FreeBatch.of(free, free.free), marks=self.marks, beyond=beyond)

    @cached_property
    def quoted_u(self) -> Vector:
        if not self.has_own_u:
            return self.gls.u
        choices = Choices(self.comparison.included, np.array(self.tau), self.gls.weights)
        return self.problem.u_power_moderated(choices, self.marks)

    def residual_test(self) -> ChiSquared:
        return ChiSquared(self.reduction.chi2, self.reduction.dof)

    def consistency_test(
        self, random: float = 1.0, among: Mask | None = None, systematic: float = 1.0
    ) -> ChiSquared:
        """Return Wald's test for equal Δ, with factors on the uncertainties in V0 and in A."""
        free, included = self.reduction, self.comparison.included if among is None else among
        covariance = random**2 * free.effects_random + systematic**2 * free.errors.A
        return wald_test(covariance, included, free.effects, self.component)

    def residuals(self) -> tuple[Vector, Vector]:
        """Return each listed row's residual and its standard deviation, which has no φ.

        A row that the fit must pass through has the standard deviation 0.
        """
        c, free = self.comparison, self.reduction
        listed = c.listed
        residual = listed.y - free.centre[listed.artefact] - listed.X @ free.free
        residual[listed.artefact < 0] = np.nan
        own = np.sum([s.u**2 for s in self.listed.V0_sources], axis=0)
        of_fit = np.diag(free.mean_covariance)[listed.participant] + free.within_variance(listed.X)
        variance = own - of_fit
        if not c.used.all():
            left_out = ~c.used
            variance[left_out] = (own + of_fit)[left_out] - 2 * self._covariance_with_fit(left_out)
        exact = (variance <= _FITTED_EXACTLY * own) | (own == 0) & c.used
        if not free.dof:
            exact |= c.used
        return residual, np.where(exact, 0.0, standard_deviation(variance))

    def _covariance_with_fit(self, left_out: Mask) -> Vector:
        """Return each left-out row's covariance with its fitted value, as by a shared round."""
        c = self.comparison
        X = c.listed.X[left_out]
        covariance = np.zeros(X.shape[0])
        shared = [s.factor for s in self.listed.V0_sources if not s.is_diagonal]
        if shared:
            L, estimator = sparse.hstack(shared, format="csr"), Estimator(self.constrained)
            inside, outside = L[c.used], L[left_out]
            for rows in chunks(X.shape[0], c.design.rows):
                pull = estimator(dense(inside @ outside[rows].T))
                covariance[rows] = np.einsum("ij,ji->i", dense(X[rows]), pull)
        return covariance

    def against_others(self, with_phi: bool = True) -> tuple[Vector, Vector]:
        effects = self.problem
        choices = effects.choices_without_each(Protocol.whole(self.comparison))
        if not with_phi:
            choices = choices._replace(tau=0 * choices.tau)
            effects = replace(effects, covariance=self.reduction.effects_random)
        return effects.against_others(choices, self.marks)

    def stated_doe(self) -> StatedDoE:
        return stated_doe_of(self.observed)

    def batch_solver(self, restates: bool) -> BatchSolver:
        return _WithDenseRows(self)

    def own_means_of(self, errors: ErrorModel, data: Array) -> Array:
        """Return the own means that give the DoE in simulated rows, with their shares as stated."""
        flat = data.reshape(-1, data.shape[-1])
        return np.asarray(self.doe_means @ flat.T).T.reshape(*data.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class EffectsAsDoE(FreeBias):
    """The paper's own case: each DoE is the participant's Δ."""

    gls: Constrained

    @property
    def rows(self) -> Mask:
        return self.comparison.used

    @cached_property
    def of_doe(self) -> ErrorModel:
        return self.reduction.errors

    def formulated(self, formulation: str, with_phi: bool) -> tuple[Solution, list[Finding]]:
        A = self.gls.errors.A
        return solve_by(formulation, self.gls, A if with_phi else 0 * A)

    def for_differences(self, with_phi: bool = True) -> tuple[Vector, Matrix]:
        """Return the effects and their covariance, which need no weights and keep every digit."""
        free = self.reduction
        if not with_phi:
            return free.effects, free.effects_random
        return free.effects, free.effects_random + self.gls.errors.A

    def doe_of_cells(self, doe: Vector, u_doe: Vector) -> tuple[Vector, Vector]:
        """Return the DoE plus the mean of each cell's residuals, and the variance.

        Residuals are uncorrelated with every estimate, so the two variances add.
        """
        c, free, (_, who, means, own) = self.comparison, self.reduction, self.cells
        of_fit = np.diag(free.mean_covariance)[who] + free.within_variance(means @ c.design.X)
        left = np.where(own - of_fit > _FITTED_EXACTLY * own, own - of_fit, 0.0)
        residual = c.design.y - free.centre[c.design.artefact] - c.design.X @ free.free
        return doe[who] + means @ residual, u_doe[who] ** 2 + left

    def batch_solver(self, restates: bool) -> BatchSolver:
        if self.instability is not None:
            return _WithDenseRows(self)
        return _ByNormalEquations(self) if restates else _AsStated(self)

    def own_means_of(self, errors: ErrorModel, data: Array) -> Array:
        """Return the own means of simulated rows. A plain mean takes each draw's own shares."""
        design = errors.design
        if not design.is_plain_mean:
            return super().own_means_of(errors, data)
        return sums(errors.share * data, design.participant, len(design.participants))


@dataclass(frozen=True, eq=False)
class MarkedRows(FreeBias):
    """Some DoE come from the rows that ``use_for_doe`` marks, and not from those in the fit."""

    gls: Differences

    @property
    def means_in_fit(self) -> Operator:
        in_fit = sparse.eye_array(len(self.gls.y), format="csr")[self.gls.in_fit]
        return self.reduction.errors.own_means @ in_fit

    @cached_property
    def marks(self) -> Marks:
        c, gls, delta = self.comparison, self.gls, self.comparison.design.delta
        effects, gaps = gls.H[delta], (gls.G - gls.H)[delta]
        both = np.sum([s.covariance_of(np.vstack([gaps, effects])) for s in self.listed.sources], 0)
        own, cross = np.hsplit(both[: len(gaps)], 2)
        share = self.reduction.errors.own_means @ c.doe_rows[c.used]
        return Marks(gaps @ gls.y, diagonal(own), cross, diagonal(self.of_doe.C), share)

    def doe_of_cells(self, doe: Vector, u_doe: Vector) -> tuple[Vector, Vector]:
        found, variance = self.gls.against_reference(self.cells.means)
        return found + self.comparison.design.offset, variance


class _FreeSolver(BatchSolver):
    """Solves batches as far as they go without the constraint."""

    fitted: FreeBias

    @abstractmethod
    def free(self, u: Sequence[Matrix] | None, data: Array) -> FreeBatch:
        """Return the solutions with one θ held. The arguments are those of a call."""

    def __call__(self, u: Sequence[Matrix] | None, data: Array) -> EffectsBatch:
        free = self.free(u, data)
        return EffectsBatch.of(free, partial(self._beyond, free, data), self.fitted.true_level)

    def _beyond(self, free: FreeBatch, data: Array) -> Array:
        return np.asarray(self.fitted.own_means_of(free.errors, data) - free.effects)


class _AsStated(_FreeSolver):
    """Every draw has the stated uncertainties, so the fit's own linear map solves it."""

    numbers_a_draw = 0

    def __init__(self, fitted: FreeBias) -> None:
        self.fitted, self.errors = fitted, fitted.reduction.errors
        self._estimator = Estimator(fitted.constrained)

    def free(self, u: Sequence[Matrix] | None, data: Array) -> FreeBatch:
        estimates = self._estimator(data.reshape(-1, data.shape[-1]).T).T
        return FreeBatch.of(self.fitted.reduction, estimates.reshape(*data.shape[:-1], -1))


class _ByNormalEquations(_FreeSolver):
    """Each draw states its own uncertainties."""

    def __init__(self, fitted: FreeBias) -> None:
        self.fitted, self._equations = fitted, NormalEquations(fitted.reduction)
        self.errors, self.numbers_a_draw = self._equations.errors, self._equations.numbers_a_draw

    def free(self, u: Sequence[Matrix] | None, data: Array) -> FreeBatch:
        assert u is not None
        return self._equations(u, data)


class _WithDenseRows(_FreeSolver, DenseSolver):
    """Rows are marked, or each draw estimates the instability again."""

    def __init__(self, fitted: FreeBias) -> None:
        c = fitted.comparison
        rows = c.used | c.has_marks
        errors = fitted.listed.take(rows)
        super().__init__(errors, c.used[rows], c.doe_rows[rows], fitted.instability)
        held, self._rest = held_and_rest(fitted.reduction.errors)
        G = estimator_of(fitted.constrained).matrix()
        self._unbiased = np.zeros(self.X.T.shape)
        self._unbiased[:, self.in_fit] = G + np.outer(c.design.null_vector, G[held])
        self.fitted, self._is_marked = fitted, c.marked

    def free(self, u: Sequence[Matrix] | None, data: Array) -> FreeBatch:
        errors = self.errors if u is None else self.errors.restated(u)
        delta = self.errors.design.delta
        spectrum, s = self.within_participants(errors, data)
        if self.of_visits:
            errors = errors.with_instability(s)
        H, in_fit = spectrum.gain(self._unbiased, s), errors.take(self.in_fit)
        b0, HV = times(data, H.mT), spectrum.spread(H, s)
        covariance, marks = H[..., delta, :] @ HV.mT, None
        if self._is_marked.any():
            means = self.own_means(errors) * self._is_marked[:, None]
            gaps = means - means @ self.X @ H
            marks = Marks(
                times(data, gaps.mT),
                dot(spectrum.spread(gaps, s), gaps),
                gaps @ HV[..., delta, :].mT,
                diagonal(errors.take(self.doe_rows).C),
                in_fit.share * self.doe_rows[self.in_fit] @ self.X[self.in_fit, delta],
            )
        rest = self._rest
        of_others = H[..., rest, :] @ HV[..., rest, :].mT
        parts = covariance[..., delta] + in_fit.A, of_others, covariance[..., rest]
        return FreeBatch(in_fit, rest, b0[..., delta], b0[..., rest], *parts, marks)
