"""Batches of data sets in the models that ``NormalEquations`` does not cover.

Those are the ones without a free bias, with marked rows, or with an instability that is estimated
again in each draw. They hold a matrix of rows × rows, so they are for tables of modest size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from kcbayes.arrays import Array, Mask, Matrix, dense, diagonal, dot, times
from kcbayes.errors import InputError
from kcbayes.gls.estimator import estimator_of
from kcbayes.gls.normal_equations import FreeBatch, Marks
from kcbayes.gls.reduction import held_and_rest
from kcbayes.gls.spectrum import Spectrum, residual_basis, row_covariance
from kcbayes.model.error_model import ErrorModel
from kcbayes.protocol.dark_uncertainty import Contrasts, estimate_tau
from kcbayes.protocol.fitted import Fitted, FreeBias, NoBias
from kcbayes.protocol.protocol import Protocol

_MOST_ROWS = 2000


class _Refits:
    """Holds what is the same in every draw. The data are on the rows of the fit's solution."""

    def __init__(self, fitted: Fitted, errors: ErrorModel, in_fit: Mask, doe_rows: Mask) -> None:
        if (rows := errors.design.rows) > _MOST_ROWS:
            raise InputError(f"This model is refitted in bulk for at most {_MOST_ROWS:,} rows.")
        self.errors, self.in_fit, self.doe_rows = errors, in_fit, doe_rows
        self.X = dense(errors.design.X)
        self.of_visits = 0 if fitted.instability is None else int(fitted.instability.contrasts.dof)
        self.numbers_a_draw = (6 + rows // 10) * rows**2

    @cached_property
    def within(self) -> Matrix:
        return residual_basis(self.errors, self.in_fit, free=True)

    def of_instability(self, errors: ErrorModel, y: Array) -> tuple[Spectrum, Array]:
        """Return the spectrum within the participants, and any instability as estimated by it."""
        if not self.of_visits:
            nothing = np.zeros((len(self.in_fit), 0))
            return Spectrum.of(row_covariance(errors.V0_sources), nothing, self.within), np.zeros(
                ()
            )
        V = row_covariance([source for source in errors.V0_sources if source.kind != "transit"])
        spectrum = Spectrum.of(V, dense(errors.visits), self.within)
        return spectrum, _estimated(spectrum, y, self.of_visits, "reml")

    def own_means(self, errors: ErrorModel) -> Array:
        """Return the matrices that take the rows to the means that give the DoE."""
        marked, rows = errors.take(self.doe_rows), np.flatnonzero(self.doe_rows)
        means = np.zeros((*marked.share.shape[:-1], len(marked.design.participants), len(self.X)))
        means[..., marked.design.participant, rows] = marked.share
        return means


def _estimated(spectrum: Spectrum, y: Array, count: int, method: str) -> Array:
    return estimate_tau(Contrasts.of(*spectrum.contrasts(y, count)), method)


class FreeRefits(_Refits):
    """Called like ``NormalEquations``, or with None for the stated uncertainties."""

    def __init__(self, fitted: FreeBias) -> None:
        c = fitted.comparison
        rows = c.used | c.has_marks
        super().__init__(fitted, fitted.listed.take(rows), c.used[rows], c.doe_rows[rows])
        held, self._rest = held_and_rest(fitted.reduction.errors)
        G = estimator_of(fitted.constrained).matrix()
        self._unbiased = np.zeros(self.X.T.shape)
        self._unbiased[:, self.in_fit] = G + np.outer(c.design.null_vector, G[held])
        self._is_marked = c.marked

    def __call__(self, u: Sequence[Matrix] | None, data: Array) -> FreeBatch:
        errors = self.errors if u is None else self.errors.restated(u)
        delta = self.errors.design.delta
        spectrum, s = self.of_instability(errors, data)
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


class NoBiasRefits(_Refits):
    """Called in the same way."""

    def __init__(self, fitted: NoBias) -> None:
        gls, design = fitted.gls, fitted.comparison.design
        super().__init__(fitted, fitted.listed, gls.in_fit, gls.doe_rows)
        self.gls, self.unbiased = gls, gls.H[design.estimated]
        self.whole = residual_basis(self.errors, self.in_fit, free=False)
        self.of_participants = int(fitted.contrasts().dof)
        self.numbers_a_variant = 3 * design.size * len(gls.y)

    def __call__(self, u: Sequence[Matrix] | None, data: Array) -> "NoBiasBatch":
        errors, rows = self.errors if u is None else self.errors.restated(u), len(self.X)
        y, of_given = data[..., :rows], data[..., rows:]
        y = y - of_given @ self.X[:, : of_given.shape[-1]].T
        return NoBiasBatch(self, errors, y, y, of_given)


@dataclass(frozen=True, eq=False)
class NoBiasBatch:
    """Data sets ``y``, less any given reference values, whose own errors are ``of_given``.

    Within the participants, ``unshifted`` says the same as ``y``, and can be far smaller.
    """

    refits: NoBiasRefits
    errors: ErrorModel
    y: Array
    unshifted: Array
    of_given: Array

    def shifted(self, by: Array) -> Self:
        """Return the batch with an error added to all the rows of each participant."""
        return replace(self, y=self.y + by[..., self.errors.design.participant])

    def _spectrum(self, protocol: Protocol) -> tuple[Spectrum, Array]:
        """The steps are those of ``NoBias.under``."""
        r, errors, dark = self.refits, self.errors, protocol.dark
        Z, stated = r.X[:, errors.design.delta], [s for s in errors.sources if s.kind != "artefact"]
        if not r.of_visits:
            V = row_covariance(stated)
        else:
            V, L = row_covariance([s for s in stated if s.kind != "transit"]), dense(errors.visits)
            if not isinstance(dark, str):
                spectrum = Spectrum.of(V + (dark or 0.0) ** 2 * Z @ Z.T, L, r.whole)
                return spectrum, _estimated(spectrum, self.y, r.of_visits, "reml")
            V = V + r.of_instability(errors, self.unshifted)[1][..., None, None] ** 2 * (L @ L.T)
        spectrum = Spectrum.of(V, Z, r.whole)
        if isinstance(dark, str):
            return spectrum, _estimated(spectrum, self.y, r.of_participants, dark)
        return spectrum, np.asarray(dark or 0.0)

    def chi2(self) -> Array:
        """Return the χ² of consistency, with any instability held as it was fitted."""
        nothing, V = np.zeros((self.y.shape[-1], 0)), row_covariance(self.errors.sources)
        return Spectrum.of(V, nothing, self.refits.whole).chi2(self.y)

    def evaluated(self, protocol: Protocol) -> tuple[Array, Array]:
        """Return the estimates less the origin, and their variances."""
        r, design = self.refits, self.errors.design
        spectrum, s = self._spectrum(protocol)
        H, means, places = spectrum.gain(r.unbiased, s), r.own_means(self.errors), design.estimated
        doe = means - means @ r.X[:, places] @ H
        G = np.zeros((*doe.shape[:-2], *r.X.T.shape))
        G[..., places, :], G[..., design.delta, :] = H, doe
        estimates, variance = times(self.y, G.mT), dot(spectrum.spread(G, s), G)
        variance = variance + np.zeros_like(estimates)
        if self.errors.A_theta is not None:
            variance[..., design.theta] += diagonal(self.errors.A_theta)
        if design.given is not None:
            given = next(source for source in r.errors.sources if source.kind == "given")
            estimates[..., design.theta], variance[..., design.theta] = (
                self.of_given,
                given.group_u**2,
            )
        return estimates * (r.gls.u > 0), variance * (r.gls.u > 0)
