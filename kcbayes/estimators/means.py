"""One result for each participant, which is all that the estimators for one artefact see."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from kcbayes.arrays import (
    Array,
    Mask,
    Matrix,
    Vector,
    correlation_of,
    diagonal,
    dot,
    standard_deviation,
    symmetric_root,
)
from kcbayes.estimators.estimator import Estimator, Quoted
from kcbayes.gls.normal_equations import FreeBatch
from kcbayes.model.error_model import ErrorModel, sums


@dataclass(frozen=True, eq=False)
class Means:
    """Any leading dimensions are of data sets. The covariances have at most the last of them.

    Attributes:
        own: the results that give the DoE. They are ``x`` itself, unless rows are marked.
        cross: the covariance of those, in rows, with ``x``.
    """

    x: Array
    covariance: Array
    included: Mask
    own: Array
    own_variance: Array
    cross: Array

    @classmethod
    def of(cls, batch: FreeBatch, included: Mask) -> Self:
        """Beside marked rows, the solver knows the covariances only of the GLS means."""
        included = np.broadcast_to(included, batch.effects.shape)
        if (marks := batch.marks) is None:
            x, C = batch.effects + batch.beyond, batch.errors.C
            return cls(x, C, included, x, diagonal(C), C)
        x, S, common = batch.effects, batch.effects_covariance, batch.errors.A_theta
        S = S if common is None else S + common
        variance = diagonal(S) + marks.variance + 2 * diagonal(marks.cross)
        return cls(x, S, included, x + marks.gap, variance, S + marks.cross)

    def uncorrelated(self) -> Self:
        identity = np.eye(self.x.shape[-1])
        return replace(self, covariance=self.covariance * identity, cross=self.cross * identity)

    @property
    def variance(self) -> Array:
        return diagonal(self.covariance)

    @property
    def count(self) -> Array:
        return np.asarray(self.included.sum(-1))

    def noise(self, draws: int) -> tuple[int, ...]:
        """Return the shape of some draws for each data set, which its variants share."""
        return *self.x.shape[-2:-1], draws, self.x.shape[-1]

    @cached_property
    def _root(self) -> Array | None:
        if np.count_nonzero(self.covariance) == np.count_nonzero(self.variance):
            return None
        u, correlation = correlation_of(self.covariance)
        return np.asarray(symmetric_root(correlation) * u[..., None, :])

    def errors(self, rng: np.random.Generator, draws: int) -> tuple[Array, Array]:
        """Return draws × participants of the stated errors of ``x``, and of ``own``."""
        z = rng.standard_normal(self.noise(draws))
        e = z * np.sqrt(self.variance)[..., None, :] if self._root is None else z @ self._root
        if self.own is self.x:
            return e, e
        u, correlation = correlation_of(self.covariance)
        inverse = np.linalg.pinv(correlation, rtol=1e-12, hermitian=True)
        slopes = (self.cross / u[..., None, :]) @ inverse / u[..., None, :]
        rest = standard_deviation(self.own_variance - dot(slopes, self.cross))
        return e, e @ slopes.mT + rest[..., None, :] * rng.standard_normal(z.shape)

    def against(self, value: Array, u: Array, slopes: Array) -> Quoted:
        """Return a reference value and the DoE, from how it moves with each independent result."""
        value, u = value[..., None], u[..., None]
        u_doe = standard_deviation(self.own_variance - 2 * slopes * diagonal(self.cross) + u**2)
        return Quoted.symmetric(joined(value, self.own - value), joined(u, u_doe))

    def stated_u(self, weights: Vector) -> Vector:
        """Return the uncertainty of each DoE from a weighted mean, without any τ."""
        of_mean = weights @ self.covariance @ weights
        return standard_deviation(self.own_variance - 2 * self.cross @ weights + of_mean)


def joined(reference: Array, doe: Array) -> Array:
    return np.concatenate([reference, doe], axis=-1)


def effective_dof(errors: ErrorModel) -> Vector:
    """Return the Welch–Satterthwaite degrees of freedom of the own means."""
    who, count = errors.design.participant, len(errors.design.participants)
    terms = np.zeros(count)
    for source in errors.sources:
        cells, cell = np.unique(who * source.groups + source.group, return_inverse=True)
        owner, group = np.divmod(cells, source.groups)
        share = sums(errors.share * source.u, cell, len(cells)) ** 2 / diagonal(errors.C)[owner]
        terms += sums(share**2 / source.dof[group], owner, count)
    with np.errstate(divide="ignore"):
        return np.asarray(1 / terms)


class OfMeans(Estimator):
    """An estimator that is a function of ``Means``."""

    ignores_correlations = True

    @abstractmethod
    def of_means(self, means: Means, rng: np.random.Generator, with_doe: bool) -> Quoted: ...

    def batch(
        self, batch: FreeBatch, included: Mask, rng: np.random.Generator, with_doe: bool
    ) -> Quoted:
        return self.of_means(self._seen(Means.of(batch, included)), rng, with_doe)

    def _seen(self, means: Means) -> Means:
        return means.uncorrelated() if self.ignores_correlations else means

    @cached_property
    def means(self) -> Means:
        return self._seen(Means.of(self.observed, self.base.comparison.included))

    @cached_property
    def dof(self) -> Vector:
        return effective_dof(self.base.reduction.errors)

    def between(self, tau: float = 0.0) -> Matrix:
        """Differences of the DoE need no reference value, so they allow for any correlations."""
        base, delta = self.base, self.design.delta
        covariance = base.gls.solution.covariance[delta, delta] if base.marks else base.of_doe.C
        return np.asarray(covariance + tau**2 * np.eye(len(covariance)))

    @property
    def on_correlations(self) -> list[str]:
        if not self.is_correlated:
            return []
        if not self.ignores_correlations:
            return [
                f'The estimator "{self.name}" ignores the correlations between the results in '
                "choosing its value, but its draws have them."
            ]
        return [
            f'Warning: the estimator "{self.name}" ignores correlations, and these results are '
            "correlated. The uncertainties of the reference value and the DoE can then be too "
            "small or too large. The bilateral DoE and the rehearsal allow for the correlations."
        ]
