"""The model without a free bias: every error is stated, or is τ.

The reference values are estimated, or given. An excluded participant's rows leave the fit, so each
subset has a least-squares problem of its own, and there are no weights to choose.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse, special

from kcbayes.arrays import (
    Array,
    Mask,
    Matrix,
    Vector,
    dense,
    diagonal,
    dot,
    standard_deviation,
    times,
)
from kcbayes.errors import InputError, refusal
from kcbayes.gls.differences import Differences
from kcbayes.gls.projection import Projection
from kcbayes.gls.reduction import centre_of
from kcbayes.gls.spectrum import Spectrum, residual_basis, row_covariance
from kcbayes.limits import MAX_REFITTED_NUMBERS
from kcbayes.model.comparison import Comparison
from kcbayes.model.design import Design
from kcbayes.model.error_model import ErrorModel
from kcbayes.model.settings import RULES
from kcbayes.montecarlo.running import one_blas_thread
from kcbayes.problems.batches import Batch, BatchSolver, DenseSolver, Solutions, StatedDoE
from kcbayes.problems.each_left_out import each_left_out
from kcbayes.problems.fitted import Fitted, empty_gain, rows_less
from kcbayes.problems.held import ByMatrix, Held
from kcbayes.problems.single_results import SingleResults, Tested
from kcbayes.protocol.chi_squared import ChiSquared
from kcbayes.protocol.instability import Instability
from kcbayes.protocol.protocol import Problem, Protocol
from kcbayes.protocol.subset_search import (
    STEPS_IN_A_BATCH,
    subset_by_trial,
)
from kcbayes.protocol.tau import Contrasts
from kcbayes.results.labelling import en_of

_KEPT_NUMBERS = 10**7
"""The most that a solver keeps of the matrices for other subsets, which it could make again."""
_MOST_SOLVERS = 4096


class _OfRows(Problem):
    """Rows ``y`` with their ``errors``, for which each subset has a fit of its own."""

    comparison: Comparison
    errors: ErrorModel
    y: Array

    @abstractmethod
    def refitted(self, protocol: Protocol) -> Tested:
        """Return the figures of the fit of those whom a protocol includes."""

    def _tested(self, protocol: Protocol) -> Tested:
        results = SingleResults.of(self.comparison, self.errors)
        if results is None or protocol.estimates_instability or self.comparison.has_marks:
            return self.refitted(protocol)
        return results.tested(self.comparison, self.y, protocol.included)

    def en(self, protocol: Protocol) -> Array:
        return self._tested(protocol).en

    def consistency(self, protocol: Protocol) -> tuple[Array, Array]:
        return self._tested(protocol)[1:]


def searches_by_trial(fitted: Fitted) -> bool:
    """Return whether the search for a subset, without a free bias, has to try one after another."""
    return SingleResults.of(fitted.comparison, fitted.listed) is None


def _own_variance(errors: ErrorModel) -> Array:
    """Return the variances of the own means, without that of any given reference value."""
    return diagonal(errors.of_own_means([s for s in errors.sources if s.kind != "given"]))


def _as_results(design: Design, estimates: Array) -> Array:
    """Return the DoE, plus the reference value if there is only one."""
    doe = estimates[..., design.delta]
    return doe + estimates[..., design.theta] if len(design.artefacts) == 1 else doe


@dataclass(frozen=True, eq=False)
class Rows(_OfRows):
    """The listed rows ``y`` of one comparison, less the origin, and their errors without τ."""

    comparison: Comparison
    errors: ErrorModel
    y: Vector

    def of(self, included: Mask) -> Mask:
        """Return the rows that some participants bring into the fit."""
        return self.comparison.used & included[self.comparison.listed.participant]

    def test(self, included: Mask, free: bool = False) -> ChiSquared:
        """Return the χ² of some participants' residuals, each with a ``free`` bias or without."""
        if not (rows := self.of(included)).any():
            return ChiSquared(0.0, 0)
        projection = Projection(self.errors.take(rows), free)
        return ChiSquared(float(projection.chi2(self.y[rows])), projection.dof)

    def contrasts(self, included: Mask) -> Contrasts:
        errors = self.errors.take(rows := self.of(included))
        of_participants = errors.design.X[:, errors.design.delta]
        return Contrasts.of(*Projection(errors, False).contrasts(self.y[rows], of_participants))

    def results(self, included: Mask) -> tuple[Array, Array]:
        c = self.comparison
        stated = Protocol(included, None, RULES[0], None)
        fitted = NoBias.under(c, stated, self.errors)
        return _as_results(c.design, fitted.gls.estimate), _own_variance(fitted.of_doe)

    def refitted(self, protocol: Protocol) -> Tested:
        fitted = NoBias.under(self.comparison, protocol, self.errors)
        en = en_of(fitted.gls.deviation, fitted.gls.u)[self.comparison.design.delta]
        return Tested(en, *map(np.array, fitted.consistency_test()))

    def consistent_subset(self, included: Mask, level: float, max_steps: int) -> Mask:
        if (results := SingleResults.of(self.comparison, self.errors)) is not None:
            return results.subset(self.comparison, self.y, included, level, max_steps)

        def p_of(subset: Mask, _: Mask) -> Array:
            return np.array([self.test(subset).p])

        return np.asarray(subset_by_trial(p_of, included[None], level, max_steps)[0])


@dataclass(frozen=True, eq=False)
class NoBias(Fitted):
    """One comparison without a free bias."""

    problem: Rows
    gls: Differences

    @classmethod
    def under(cls, c: Comparison, protocol: Protocol, listed: ErrorModel) -> Self:
        """Return the solution under a protocol, for the errors of the listed rows.

        Where τ is estimated too, the instability comes first, from within the participants.
        """
        rows, design = c.used & protocol.included[c.listed.participant], c.design
        origin = np.zeros(design.size)
        origin[design.theta] = centre_of(listed.take(rows))[design.theta]
        y, instability = rows_less(c, origin), None
        if protocol.estimates_instability:
            with_tau = listed.with_dark(protocol.given_tau).take(rows)
            instability = Instability.of(with_tau, free=protocol.estimates_tau)
            listed = listed.with_instability(instability.size)
        problem = Rows(c, listed, y)
        tau = float(protocol.tau(problem, protocol.included))

        errors, H = listed.with_dark(tau), empty_gain(c)
        projection = Projection(errors.take(rows), free=False)
        if len(projection.columns) < len(design.estimated):
            raise refusal("parameter-left-open")
        H[np.ix_(design.estimated, rows)] = projection.gain
        shares = dense(H[design.theta] @ c.listed.X[:, design.delta]).mean(axis=0)
        nobody = np.zeros(len(design.participants), dtype=bool)
        gls = Differences(errors, origin, y, H, rows, c.doe_rows, nobody, shares)
        return cls(c, protocol, problem, listed, instability, tau, gls)

    def restated(self, listed: ErrorModel) -> Self:
        return self.under(self.comparison, replace(self.protocol, scale_factor=None), listed)

    def among(self, included: Mask) -> Self | None:
        """Return the solution for other participants, or None if their rows give none."""
        if included.any():
            with suppress(InputError):
                protocol = replace(self.protocol, included=included)
                return self.under(self.comparison, protocol, self.listed)
        return None

    @cached_property
    def _test_within(self) -> ChiSquared:
        return self.problem.test(self.protocol.included, free=True)

    def residual_test(self) -> ChiSquared:
        return self._test_within

    def consistency_test(self, random: float = 1.0, among: Mask | None = None) -> ChiSquared:
        """Return the χ² of the residuals against all the stated errors, V0's times ``random``."""
        u = [s.u if s.in_A or s.kind == "given" else s.u * random for s in self.listed.sources]
        problem = replace(self.problem, errors=self.listed.restated(u))
        return problem.test(self.protocol.included if among is None else among)

    def residuals(self) -> tuple[Vector, Vector]:
        rows = sparse.eye_array(len(self.gls.y), format="csr")
        residual, variance = self.gls.against_reference(rows)
        residual[self.comparison.listed.artefact < 0] = np.nan
        return residual, np.sqrt(variance)

    def doe_of_cells(self, doe: Vector, u_doe: Vector) -> tuple[Vector, Vector]:
        return self.gls.against_reference(self.cells.means)

    @one_blas_thread()
    def against_others(self, with_phi: bool = True) -> tuple[Vector, Vector]:
        c, delta = self.comparison, self.comparison.design.delta
        protocol = Protocol.whole(c)
        doe, u = self.gls.deviation[delta].copy(), self.scale_factor * self.gls.u[delta]
        if self.protocol.is_linear and not len(c.design.estimated):
            return doe, u  # Nobody has a part in a given reference value.
        if not (
            protocol.selection or self.protocol.estimates_tau or self.protocol.estimates_factor
        ):
            found = each_left_out(self.gls, self.protocol.estimates_instability)
            if found is not None:
                inside = self.protocol.included
                doe[inside], u[inside] = found[0], self.scale_factor * found[1]
                return doe, u
        if protocol.included.sum() * c.listed.rows * c.design.size > MAX_REFITTED_NUMBERS:
            raise refusal("too-large-to-refit-for-each")
        for i in np.flatnonzero(protocol.included):
            other = self._selected(protocol.without(np.arange(len(doe)) == i))
            if other is None:
                doe[i] = u[i] = np.nan
            else:
                (doe[i],), (variance,) = other.gls.against_reference(other.gls.own_means[[i]])
                u[i] = other.scale_factor * np.sqrt(variance)
        return doe, u

    def _selected(self, protocol: Protocol) -> Self | None:
        """Return the solution for a protocol's participants and any subset of them, or None.

        Each search starts from a fit of its own, which may estimate the instability again.
        """
        fitted = self.among(protocol.included)
        if fitted is not None and protocol.selection and protocol.select:
            return self.among(protocol.subset(fitted.problem))
        if (selection := protocol.selection) is not None:
            for level in selection.levels:
                if fitted is None:
                    break
                search, included = fitted.problem.consistent_subset, fitted.protocol.included
                fitted = self.among(search(included, level, selection.max_steps))
        return fitted

    @property
    def to_doe(self) -> Matrix:
        """The linear map from the listed rows to the DoE."""
        return self.gls.G[self.comparison.design.delta, : len(self.gls.y)]

    def stated_doe(self) -> StatedDoE:
        covariance = np.sum([s.covariance_of(self.to_doe) for s in self.listed.sources], axis=0)
        return StatedDoE(self.to_doe @ self.gls.y, covariance, diagonal(self.of_doe.C))

    def batch_solver(self, restates: bool) -> BatchSolver:
        return _Solver(self)


class _Solver(DenseSolver):
    """Solves batches with the participants of one fit, and makes the solvers for other subsets.

    Attributes:
        unbiased: a linear map from the rows to the estimated θ and κ.
        whole: a basis of the residuals.
        of_participants: the degrees of freedom of τ.
    """

    def __init__(self, fitted: NoBias) -> None:
        gls, design = fitted.gls, fitted.comparison.design
        super().__init__(fitted.listed, gls.in_fit, gls.doe_rows, fitted.instability)
        self.fitted, self.unbiased = fitted, gls.H[design.estimated]
        self.whole = residual_basis(self.errors, self.in_fit, free=False)
        self.of_participants = int(fitted.contrasts().dof)
        self.numbers_a_variant = 3 * design.size * len(gls.y)
        self._solvers: dict[bytes, _Solver | None] = {}
        self._bases: dict[bytes, Matrix] = {}
        self._most_kept = _KEPT_NUMBERS // len(self.X) ** 2

    def __call__(self, u: Sequence[Matrix] | None, data: Array) -> "_RowsBatch":
        errors, rows = self.errors if u is None else self.errors.restated(u), len(self.X)
        y, of_given = data[..., :rows], data[..., rows:]
        y = y - of_given @ self.X[:, : of_given.shape[-1]].T
        return _RowsBatch(self.fitted.comparison, self, errors, y, y, of_given)

    def among(self, included: Mask) -> "_Solver | None":
        """Return the solver for some participants, or None if their rows give no solution."""
        if np.array_equal(included, self.fitted.protocol.included):
            return self
        if (key := included.tobytes()) in self._solvers:
            return self._solvers[key]
        fitted = self.fitted.among(included)
        solver = None if fitted is None else _Solver(fitted)
        if len(self._solvers) < min(self._most_kept // 4, _MOST_SOLVERS):
            self._solvers[key] = solver
        return solver

    def basis(self, included: Mask) -> Matrix:
        """Return a basis of the residuals of some participants' rows."""
        if (key := included.tobytes()) in self._bases:
            return self._bases[key]
        basis = residual_basis(self.errors, self.fitted.problem.of(included), free=False)
        if len(self._bases) < self._most_kept:
            self._bases[key] = basis
        return basis


@dataclass(frozen=True, eq=False)
class _RowsBatch(_OfRows, Batch):
    """Simulated data sets ``y``, less any given reference values, whose errors are ``of_given``.

    Within the participants, ``unshifted`` says the same as ``y``, and can be far smaller.
    """

    comparison: Comparison
    solver: _Solver
    errors: ErrorModel
    y: Array
    unshifted: Array
    of_given: Array

    def shifted(self, by: Array) -> Self:
        return replace(self, y=self.y + by[..., self.errors.design.participant])

    def chi2(self, included: Mask) -> Array:
        return _chi2(row_covariance(self.errors.sources), self.solver.basis(included), self.y)

    def contrasts(self, included: Mask) -> Contrasts:
        part = self._among(included)
        count = part.solver.of_participants
        return Contrasts.of(*part._along_tau.contrasts(part.y, count))

    def results(self, included: Mask) -> tuple[Array, Array]:
        fitted, part, errors = self.solver.fitted, self._among(included), self.errors
        estimates = part._solved(Protocol(included, None, RULES[0], None))[0]
        truth = fitted.gls.estimate * (errors.design.null_vector < 0)
        if self.solver.of_visits:
            errors = errors.with_instability(part._instability)
        variance = _own_variance(errors.take(self.solver.doe_rows))
        return _as_results(errors.design, estimates + truth), variance

    def refitted(self, protocol: Protocol) -> Tested:
        shape = (*self.y.shape[:-1], protocol.included.shape[-1])
        en, (chi2, dof) = np.full(shape, np.nan), np.full((2, *shape[:-1]), np.nan)
        for included, has_it, part in self._by_subset(np.broadcast_to(protocol.included, shape)):
            estimates, u, *_ = part._solved(replace(protocol, included=included))
            en[has_it] = en_of(estimates, u)[..., self.errors.design.delta]
            chi2[has_it] = _chi2(part._without_tau, part.solver.whole, part.y)
            dof[has_it] = part.solver.whole.shape[1]
        return Tested(en, chi2, dof)

    def consistent_subset(self, included: Mask, level: float, max_steps: int) -> Mask:
        """Return each data set's subset, with its instability as estimated before the search."""
        c, shape, errors = self.comparison, self.y.shape[:-1], self.errors
        candidates = np.broadcast_to(included, (*shape, len(c.participants)))
        if self.solver.of_visits and included.ndim > 1:
            found = np.zeros_like(candidates)
            for subset, has_it, part in self._by_subset(candidates):
                found[has_it] = part.consistent_subset(subset, level, max_steps)
            return found
        if self.solver.of_visits:
            errors = errors.with_instability(self._among(included)._instability)
        if (results := SingleResults.of(c, errors)) is not None:
            return results.subset(c, self.y, included, level, max_steps)
        V = row_covariance([source for source in errors.sources if source.kind != "artefact"])
        flat = candidates.reshape(-1, len(c.participants))
        try:
            found = subset_by_trial(self._p_of_subsets(V), flat, level, max_steps, STEPS_IN_A_BATCH)
        except InputError:
            raise refusal("search-too-long-to-repeat") from None
        return found.reshape(candidates.shape)

    def _p_of_subsets(self, V: Array) -> Callable[[Mask, Mask], Array]:
        """Return a function from a subset, and some of the flattened data sets, to their p."""
        shape, rows = self.y.shape[:-1], self.y.shape[-1]
        y, matrices = self.y.reshape(-1, rows), V.reshape(-1, rows, rows)
        matrix_of = np.broadcast_to(np.arange(len(matrices)).reshape(V.shape[:-2]), shape).ravel()

        def p_of(subset: Mask, wanted: Mask) -> Array:
            basis = self.solver.basis(subset)
            if not (dof := basis.shape[1]):
                return np.zeros(wanted.sum())
            own = V if V.ndim == 2 else matrices[matrix_of[wanted]]
            return np.asarray(special.chdtrc(dof, _chi2(own, basis, y[wanted])))

        return p_of

    def stated_doe(self) -> StatedDoE:
        G, own = self.solver.fitted.to_doe, self.errors.take(self.solver.doe_rows).C
        return StatedDoE(self.y @ G.T, G @ self._without_tau @ G.T, diagonal(own))

    def solved(self, protocol: Protocol, own_u: bool = False) -> Solutions:
        chosen = protocol.subset(self)
        if protocol.selection is None:
            estimates, u, tau, response = self._among(chosen)._solved(protocol)
        else:
            shape, size = self.y.shape[:-1], self.errors.design.size
            (estimates, u), tau = np.full((2, *shape, size), np.nan), np.zeros(shape)
            response = np.zeros((*shape, size, len(protocol.included)))
            for included, has_it, part in self._by_subset(chosen):
                found = part._solved(replace(protocol, included=included))
                estimates[has_it], u[has_it], tau[has_it], response[has_it] = found
        held = Held(u, tau, ByMatrix(response))
        return Solutions(estimates, u * protocol.factor(self, chosen)[..., None], held)

    def _by_subset(self, chosen: Mask) -> Iterator[tuple[Mask, Mask, Self]]:
        """Yield each chosen subset that has a solution, which data sets chose it, and those."""
        subsets, which = np.unique(
            chosen.reshape(-1, chosen.shape[-1]), axis=0, return_inverse=True
        )
        for k, included in enumerate(subsets):
            if (solver := self.solver.among(included)) is not None:
                has_it = which.reshape(chosen.shape[:-1]) == k
                yield included, has_it, self._part(has_it, solver)

    def _among(self, included: Mask) -> Self:
        """Return the same data sets, to be solved with some participants."""
        if (solver := self.solver.among(included)) is None:
            raise refusal("parameter-left-open")
        return self if solver is self.solver else replace(self, solver=solver)

    def _part(self, chosen: Mask, solver: _Solver) -> Self:
        """Return some of the data sets along one dimension, with another solver."""

        def taken(values: Array) -> Array:
            return np.asarray(np.broadcast_to(values, (*chosen.shape, values.shape[-1]))[chosen])

        errors = self.errors.restated(
            [source.u if source.u.ndim == 1 else taken(source.u) for source in self.errors.sources]
        )
        data = map(taken, (self.y, self.unshifted, self.of_given))
        return type(self)(self.comparison, solver, errors, *data)

    @cached_property
    def _stated(self) -> Array:
        """The covariance of the rows, without τ and without an instability that is estimated."""
        left_out = ("artefact", "transit") if self.solver.of_visits else ("artefact",)
        return row_covariance([s for s in self.errors.sources if s.kind not in left_out])

    @cached_property
    def _along_instability(self) -> Spectrum:
        """The spectrum for any instability, with a τ that is given."""
        solver, tau = self.solver, self.solver.fitted.protocol.given_tau
        Z, L = solver.X[:, self.errors.design.delta], dense(self.errors.visits)
        return Spectrum.of(self._stated + tau**2 * Z @ Z.T, L, solver.whole)

    @cached_property
    def _instability(self) -> Array:
        """Each data set's instability, estimated as in ``NoBias.under``."""
        if self.solver.fitted.protocol.estimates_tau:
            return self.solver.within_participants(self.errors, self.unshifted)[1]
        return self.solver.instability(self._along_instability, self.y)

    @property
    def _without_tau(self) -> Array:
        """The covariance of the rows, with the instability as stated or as estimated."""
        if not self.solver.of_visits:
            return self._stated
        L = dense(self.errors.visits)
        return np.asarray(self._stated + self._instability[..., None, None] ** 2 * (L @ L.T))

    @cached_property
    def _along_tau(self) -> Spectrum:
        """The spectrum for any τ."""
        Z = self.solver.X[:, self.errors.design.delta]
        return Spectrum.of(self._without_tau, Z, self.solver.whole)

    def _solved(self, protocol: Protocol) -> tuple[Array, Array, Array, Array]:
        """Return the estimates, their u, τ and the response, with the solver's own participants."""
        solver, design = self.solver, self.errors.design
        tau = protocol.tau(self, protocol.included)
        if solver.of_visits and not protocol.estimates_tau:
            spectrum, s = self._along_instability, self._instability
        else:
            spectrum, s = self._along_tau, tau
        H, means = spectrum.gain(solver.unbiased, s), solver.own_means(self.errors)
        doe = means - means @ solver.X[:, design.estimated] @ H
        G = np.zeros((*doe.shape[:-2], *solver.X.T.shape))
        G[..., design.estimated, :], G[..., design.delta, :] = H, doe
        estimates, variance = times(self.y, G.mT), dot(spectrum.spread(G, s), G)
        variance = variance + np.zeros_like(estimates)
        if self.errors.A_theta is not None:
            variance[..., design.theta] += diagonal(self.errors.A_theta)
        if design.given is not None:
            given = next(source for source in solver.errors.sources if source.kind == "given")
            estimates[..., design.theta] = self.of_given
            variance[..., design.theta] = given.group_u**2
        varies = solver.fitted.gls.u > 0
        response = G @ solver.X[:, design.delta] * varies[:, None]
        return estimates * varies, standard_deviation(variance * varies), tau, response


def _chi2(V: Array, basis: Matrix, y: Array) -> Array:
    """Return the χ² of rows with the covariance V, within a basis of their residuals."""
    root, residuals = np.linalg.cholesky(basis.T @ V @ basis), y @ basis
    if root.ndim == 2:
        white = residuals @ np.linalg.inv(root).T
    else:
        white = np.linalg.solve(root, residuals[..., None])[..., 0]
    return dot(white, white)
