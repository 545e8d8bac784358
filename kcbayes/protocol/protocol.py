"""The protocol as one object, which can be applied again to any data sets of the same design."""

import typing
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from kcbayes.arrays import Array, Mask, Vector
from kcbayes.errors import InputError
from kcbayes.model.comparison import Comparison
from kcbayes.model.error_model import ErrorModel
from kcbayes.model.selection import Selection
from kcbayes.protocol.dark_uncertainty import Contrasts, estimate_tau
from kcbayes.protocol.subset_search import consistent_subset
from kcbayes.protocol.weights import rule_weights

T_co = TypeVar("T_co", covariant=True)


class Solver(typing.Protocol[T_co]):
    """Data sets that are solved as far as they can be without weights."""

    @property
    def errors(self) -> ErrorModel: ...
    @property
    def effects(self) -> Array: ...
    @property
    def effects_covariance(self) -> Array: ...
    def constrained(self, weights: Array, tau: Array) -> T_co: ...


class Choices(NamedTuple):
    """What a protocol chose. Each broadcasts against the data sets."""

    included: Mask
    tau: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Protocol:
    """Select the subset, estimate τ within it, and then derive the weights.

    ``dark`` and ``weights`` are each a rule's name or numbers, so ``replace`` holds either fixed.
    """

    included: Mask
    dark: str | float | None
    weights: str | Vector
    cut_off: float | None
    selection: Selection | None = None

    @classmethod
    def of(cls, c: Comparison) -> Self:
        """Return a comparison's protocol, with its exclusions taken as given."""
        weights = str(c.settings.weights) if c.given_weights is None else c.given_weights
        return cls(c.included, c.settings.dark, weights, c.settings.cut_off)

    @classmethod
    def whole(cls, c: Comparison) -> Self:
        """Return the protocol that also selects the subset again, if one was selected."""
        return replace(cls.of(c.unselected()), selection=c.selection) if c.selection else cls.of(c)

    def apply(self, solver: Solver[T_co]) -> tuple[Choices, T_co]:
        """Return the choices for one data set or for a batch, and the solution under them."""
        choices = self._choose(solver.effects, solver.effects_covariance, solver.errors.C)
        return choices, solver.constrained(choices.weights, choices.tau)

    def _choose(self, effects: Array, covariance: Array, C: Array) -> Choices:
        if self.selection is not None:
            return self._select(self.selection, effects, covariance, C)
        tau = self._tau(effects, covariance)
        if not isinstance(self.weights, str):
            return Choices(self.included, tau, self.weights)
        C = C + tau[..., None, None] ** 2 * np.eye(C.shape[-1]) if tau.any() else C
        weights = rule_weights(self.weights, C, effects, self.included, self.cut_off)
        return Choices(self.included, tau, weights)

    def _tau(self, effects: Array, covariance: Array) -> Array:
        if not isinstance(self.dark, str):
            return np.asarray(self.dark or 0.0)
        if self.included.sum() < 2:
            raise InputError("dark: estimating τ needs two included participants. Give a number.")
        return estimate_tau(Contrasts.among(self.included, effects, covariance), self.dark)

    def _select(self, selection: Selection, effects: Array, covariance: Array, C: Array) -> Choices:
        """Search each data set. Those that keep the same subset then go on as one batch."""
        shape = effects.shape
        covariance, C = (np.broadcast_to(M, (*shape, shape[-1])) for M in (covariance, C))
        included = np.broadcast_to(self.included, shape).copy()
        for i in np.ndindex(shape[:-1]):
            for level in selection.levels:
                included[i] = consistent_subset(
                    effects[i], covariance[i], included[i], level, selection.max_steps
                )
        tau, weights = np.empty(shape[:-1]), np.empty(shape)
        for subset in np.unique(included.reshape(-1, shape[-1]), axis=0):
            same = (included == subset).all(axis=-1)
            batch = effects[same], covariance[same], C[same]
            _, tau[same], weights[same] = self._within(subset)._choose(*batch)
        return Choices(included, tau, weights)

    def _within(self, subset: Mask) -> Self:
        weights = self.weights
        if not isinstance(weights, str):
            if not weights[subset].any():
                raise InputError("weights: all the weight is outside the consistent subset.")
            weights = weights * subset / weights[subset].sum()
        return replace(self, included=subset, weights=weights, selection=None)
