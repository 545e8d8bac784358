"""The errors of the rows in a fit, divided as the paper divides them: into V0 and A."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from kcbayes.arrays import Array, Codes, Mask, Operator, Vector, correlation_of, diagonal
from kcbayes.model.design import Design, indicator
from kcbayes.model.source import NOBODY, Source

DARK, INSTABILITY = "dark", "instability"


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

    def take(self, rows: Mask) -> Self:
        """Return the model of some rows, with the participants that have any."""
        if rows.all():
            return self
        sources = tuple(source.take(rows) for source in self.sources)
        u_random = None if self.u_random is None else self.u_random[rows]
        return type(self)(self.design.take(rows), sources, u_random)

    def with_dark(self, tau: Array | float) -> Self:
        """Return the model with an unexplained spread between participants as its last source.

        That is a standard deviation τ, or for a vector measurand a covariance of all the Δ.
        """
        if not np.any(tau):
            return self
        who, count = self.design.participant, len(self.design.participants)
        u, between = (
            correlation_of(np.asarray(tau)) if np.ndim(tau) else (np.full(count, tau), None)
        )
        dark = Source(DARK, u[who], who, np.full(count, np.inf), between, "participant")
        return replace(self, sources=(*self.sources, dark))

    def with_instability(self, size: Array | float) -> Self:
        """Return the model with another instability: one number, or one for each data set."""
        u = np.asarray(size)[..., None] * np.ones(self.design.rows)
        shape = np.broadcast_shapes(u.shape, self.sources[0].u.shape)
        each = (u if source.kind == "transit" else source.u for source in self.sources)
        return self.restated([np.broadcast_to(x, shape) for x in each])

    @property
    def visits(self) -> Operator:
        """The sparse rows × visits matrix by which a unit instability acts."""
        source = next(source for source in self.sources if source.kind == "transit")
        return indicator(source.group, source.groups)

    @property
    def V0_sources(self) -> list[Source]:
        """The sources that make up V0, the covariance by which GLS weighs the rows."""
        return [source for source in self.sources if not source.in_A]

    @cached_property
    def row_u(self) -> Array:
        """Each row's standard uncertainty, from all sources."""
        return np.asarray(np.sqrt(sum(source.u**2 for source in self.sources)))

    @cached_property
    def precision(self) -> Array:
        """Each row's weight in its participant's own mean, before the weights are normalised."""
        first = self.sources[0].u if self.u_random is None else self.u_random
        variance = sum((s.u**2 for s in self.sources[1:] if s.kind == "row"), first**2)
        if not np.all(variance):
            # Such a row has some other error to itself, or is its participant's only one.
            others = sum(source.u**2 for source in self.V0_sources if source.is_own)
            variance = np.where(variance > 0, variance, others)
        precision = np.asarray(1 / np.where(variance > 0, variance, 1.0))
        for s in (s for s in self.sources if s.kind == "repeats"):
            # Beside a result on another artefact, repeats that count as one must weigh as one.
            precision = precision / (1 + s.u**2 * sums(precision, s.group, s.groups)[..., s.group])
        return precision

    @cached_property
    def share(self) -> Array:
        """Each row's share of its participant's own mean."""
        who, count = self.design.participant, len(self.design.participants)
        return np.asarray(self.precision / sums(self.precision, who, count)[..., who])

    @cached_property
    def own_means(self) -> Operator:
        """The sparse matrix that takes the rows of one data set to the own means."""
        return indicator(self.design.participant, len(self.design.participants), self.share).T

    @cached_property
    def A(self) -> Array:
        """The participants' block of A."""
        return self.of_own_means([s for s in self.sources if s.kind == "participant"])

    @cached_property
    def A_theta(self) -> Array | None:
        """The artefacts' block of A, if it has one."""
        terms, any_row = [], _any_row(self.design.artefact, len(self.design.artefacts))
        for source in (s for s in self.sources if s.kind == "artefact"):
            u, group = source.u[..., any_row], source.group[any_row]
            terms.append(u[..., :, None] * u[..., None, :] * (group[:, None] == group))
        return np.sum(terms, axis=0) if terms else None

    @cached_property
    def own_random(self) -> Array:
        """The covariance that V0 gives the own means."""
        return self.of_own_means(self.V0_sources)

    @cached_property
    def C(self) -> Array:
        """The covariance of the own means."""
        C: Array = self.own_random + self.A
        of_artefacts = [source for source in self.sources if source.kind == "artefact"]
        return C + self.of_own_means(of_artefacts) if of_artefacts else C

    @property
    def own_variance(self) -> Array:
        """The variance that the participants state for their own means."""
        own = [source for source in self.sources if source.is_own and source.name != DARK]
        return diagonal(self.C if len(own) == len(self.sources) else self.of_own_means(own))

    @property
    def travel_variance(self) -> Array:
        """The variance that the artefacts' transfer and instability give the own means."""
        return diagonal(self.of_own_means([s for s in self.sources if s.is_of_travel]))

    @cached_property
    def participant_variance(self) -> Array:
        """The variance of the own means that is the participants' alone: without those."""
        alone = [s for s in self.sources if s.is_own and s.name != DARK and not s.is_of_travel]
        return diagonal(self.of_own_means(alone))

    def of_own_means(self, sources: Sequence[Source]) -> Array:
        """Return the covariance that some of the sources give the own means."""
        who, count = self.design.participant, len(self.design.participants)
        total, everyone = np.zeros((*self.sources[0].u.shape[:-1], count, count)), np.arange(count)
        for source in sources:
            u = self.share * source.u
            if source.is_diagonal:
                total[..., everyone, everyone] += sums(u**2, who, count)
            elif (owner := source.owners(who)).min() == NOBODY and u.ndim == 1:
                total += source.covariance_of(self.own_means)
            elif owner.min() == NOBODY:
                M = sums(u, who * source.groups + source.group, count * source.groups)
                M = M.reshape(*u.shape[:-1], count, -1)
                total += M @ M.mT
            elif source.correlation is None:
                u = sums(u, source.group, source.groups)
                total[..., everyone, everyone] += sums(u**2, owner, count)
            else:
                u = sums(u, source.group, source.groups)
                between_groups = u[..., :, None] * u[..., None, :] * source.correlation
                total += sums(sums(between_groups, owner, count).mT, owner, count)
        return total


def _any_row(codes: Codes, count: int) -> Codes:
    """Return the position of one row for each of ``count`` codes."""
    rows, placed = np.zeros(count, dtype=np.intp), np.flatnonzero(codes >= 0)
    rows[codes[placed]] = placed
    return rows


def sums(values: Array, codes: Codes, count: int) -> Array:
    """Add up the entries of the last axis that have the same code."""
    if values.ndim == 1:
        return np.bincount(codes, values, count)
    total: Array = values.reshape(-1, len(codes)) @ indicator(codes, count)
    return total.reshape(*values.shape[:-1], count)
