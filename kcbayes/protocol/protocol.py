"""The protocol as one object, which can be applied again to any data sets of the same design."""

import typing
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from kcbayes.arrays import Array, Mask, Vector, diagonal, ratio, standard_deviation
from kcbayes.errors import InputError
from kcbayes.gls.normal_equations import Marks
from kcbayes.model.comparison import Comparison
from kcbayes.model.error_model import ErrorModel
from kcbayes.model.selection import Selection
from kcbayes.protocol.dark_uncertainty import Contrasts, estimate_tau
from kcbayes.protocol.subset_search import consistent_subset
from kcbayes.protocol.weights import power_moderated, rule_weights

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
    """Estimate the instability, select the subset, estimate τ in it, and derive the weights.

    ``dark`` and ``weights`` are each a rule's name or numbers, so ``replace`` holds either fixed.
    ``included`` may have leading dimensions, which broadcast against the data sets.
    """

    included: Mask
    dark: str | float | None
    weights: str | Vector
    cut_off: float | None
    estimates_instability: bool = False
    selection: Selection | None = None

    @classmethod
    def of(cls, c: Comparison) -> Self:
        """Return a comparison's protocol, with its exclusions taken as given."""
        weights = str(c.settings.weights) if c.given_weights is None else c.given_weights
        return cls(
            c.included,
            c.settings.dark,
            weights,
            c.settings.cut_off,
            c.settings.instability == "reml",
        )

    @classmethod
    def whole(cls, c: Comparison) -> Self:
        """Return the protocol that also selects the subset again, if one was selected."""
        return replace(cls.of(c.unselected()), selection=c.selection) if c.selection else cls.of(c)

    @property
    def estimates_tau(self) -> bool:
        return isinstance(self.dark, str)

    @property
    def is_power_moderated(self) -> bool:
        return isinstance(self.weights, str) and self.weights == "power-moderated"

    @property
    def is_minimum_variance(self) -> bool:
        return isinstance(self.weights, str) and self.weights == "minimum-variance"

    @property
    def factorises(self) -> bool:
        """Whether τ or the weights need a factorisation of a matrix over the participants."""
        return self.estimates_tau or self.is_power_moderated or self.is_minimum_variance

    @property
    def is_linear(self) -> bool:
        """Whether nothing is chosen from the values, but only from their uncertainties."""
        estimates = self.estimates_tau or self.estimates_instability
        return not (estimates or self.is_power_moderated or self.selection)

    def apply(self, solver: Solver[T_co]) -> tuple[Choices, T_co]:
        """Return the choices for one data set or for a batch, and the solution under them."""
        choices = self.choose(solver.effects, solver.effects_covariance, solver.errors.C)
        return choices, solver.constrained(choices.weights, choices.tau)

    def choose(self, effects: Array, covariance: Array, C: Array) -> Choices:
        """The weights are NaN for a data set that has no result, such as one without a subset."""
        included = self.subset(effects, covariance)
        tau = self.tau(included, effects, covariance)
        if isinstance(self.weights, str):
            g = rule_weights(self.weights, C, tau, effects, included, self.cut_off)
        else:
            g = self.weights * included
        return Choices(included, tau, ratio(g, g.sum(-1, keepdims=True)))

    def subset(self, effects: Array, covariance: Array) -> Mask:
        included = self.included
        if (selection := self.selection) is not None:
            for level in selection.levels:
                included = consistent_subset(
                    effects, covariance, included, level, selection.max_steps
                )
        return included

    def tau(self, included: Mask, effects: Array, covariance: Array) -> Array:
        if not isinstance(self.dark, str):
            return np.asarray(self.dark or 0.0)
        if included.ndim == 1 and included.sum() < 2:
            raise InputError("dark: estimating τ needs two included participants. Give a number.")
        return estimate_tau(Contrasts.among(included, effects, covariance), self.dark)


def u_power_moderated(solver: Solver[object], choices: Choices, marks: Marks | None) -> Array:
    """Return the uncertainties that the power-moderated mean states for itself, and for the DoE."""
    g = power_moderated(solver.effects, diagonal(solver.errors.C), choices.tau, choices.included)
    of_mean = ratio(np.ones(1), g.sum(-1, keepdims=True))
    own, share = (marks.own_variance, marks.share) if marks else (diagonal(solver.errors.C), 1.0)
    of_doe = (1 - 2 * share * choices.weights) * (own + choices.tau[..., None] ** 2) + of_mean
    of_mean = np.broadcast_to(of_mean, (*of_doe.shape[:-1], 1))
    return standard_deviation(np.concatenate([of_mean, of_doe], axis=-1))
