"""The errors of the rows in a fit, divided as the paper divides them: into V0 and A."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from kcbayes.arrays import Array, Codes, Operator, Vector
from kcbayes.model.design import Design, indicator
from kcbayes.model.source import Source


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A design's sources, and the covariances that they give the participants' own means.

    Where the sources' u have a leading dimension of data sets, the arrays here have it too.

    Attributes:
        u_random: weighs the rows in an own mean where the first source, a given V0, does not.
    """

    design: Design
    sources: tuple[Source, ...]
    u_random: Vector | None = None

    def restated(self, u: Sequence[Array]) -> Self:
        """Return the model with other uncertainties, one array for each source."""
        pairs = zip(self.sources, u, strict=True)
        return replace(self, sources=tuple(replace(source, u=x) for source, x in pairs))

    def with_dark(self, tau: float) -> Self:
        """Return the model with an unexplained spread τ between participants as one more source."""
        if not tau:
            return self
        who, count = self.design.participant, len(self.design.participants)
        u, dof = np.full(len(who), tau), np.full(count, np.inf)
        dark = Source("dark", u, who, np.arange(count), dof, in_A=True)
        return replace(self, sources=(*self.sources, dark))

    @property
    def V0_sources(self) -> list[Source]:
        return [source for source in self.sources if not source.in_A]

    @cached_property
    def precision(self) -> Array:
        u = self.sources[0].u if self.u_random is None else self.u_random
        # Only a participant's lone row can have u_random 0, and any weight gives the same mean.
        return np.where(u > 0, u, 1.0) ** -2.0

    @cached_property
    def share(self) -> Array:
        """Each row's share of its participant's own mean."""
        who, count = self.design.participant, len(self.design.participants)
        return np.asarray(self.precision / _sums(self.precision, who, count)[..., who])

    @cached_property
    def own_means(self) -> Operator:
        """The sparse matrix that takes the rows of one data set to the own means."""
        return indicator(self.design.participant, len(self.design.participants), self.share).T

    @cached_property
    def A(self) -> Array:
        """The participants' block of A."""
        any_row = np.zeros(len(self.design.participants), dtype=np.intp)
        any_row[self.design.participant] = np.arange(self.design.rows)
        return self._covariance([(s, s.u[..., any_row]) for s in self.sources if s.in_A])

    @cached_property
    def own_random(self) -> Array:
        """The covariance that V0 gives the own means."""
        return self._covariance(
            [(s, _sums(self.share * s.u, s.group, s.groups)) for s in self.V0_sources]
        )

    @cached_property
    def C(self) -> Array:
        """The covariance of the own means."""
        return np.asarray(self.own_random + self.A)

    def _covariance(self, terms: list[tuple[Source, Array]]) -> Array:
        """Each term is a source, with the u that each of its groups gives its owner's mean."""
        count = len(self.design.participants)
        total, everyone = np.zeros((*self.sources[0].u.shape[:-1], count, count)), np.arange(count)
        for source, u in terms:
            if source.correlation is None:
                total[..., everyone, everyone] += _sums(u**2, source.owner, count)
            else:
                between_groups = u[..., :, None] * u[..., None, :] * source.correlation
                total += _sums(_sums(between_groups, source.owner, count).mT, source.owner, count)
        return total


def _sums(values: Array, codes: Codes, count: int) -> Array:
    """Add up the entries of the last axis that have the same code."""
    if values.ndim == 1:
        return np.bincount(codes, values, count)
    sums: Array = values.reshape(-1, len(codes)) @ indicator(codes, count)
    return sums.reshape(*values.shape[:-1], count)
