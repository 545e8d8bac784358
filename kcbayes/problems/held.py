"""Estimates with the protocol's choices held, for which Theorem 1 says what any spread does."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcbayes.arrays import Array, dot, times
from kcbayes.model.design import Design


class Response(ABC):
    """How the estimates move with the participants' effects: errors in all the rows of one."""

    @abstractmethod
    def to(self, effects: Array) -> Array:
        """Return the change of every estimate, for effects along the last axis."""

    @abstractmethod
    def variance(self) -> Array:
        """Return the variance that independent effects of variance 1 give to every estimate."""


@dataclass(frozen=True, eq=False)
class ByWeights(Response):
    """The response F = I − f w′ of the paper's model, without forming that matrix."""

    design: Design
    weights: Array

    def to(self, effects: Array) -> Array:
        moved = -self.design.null_vector * dot(self.weights, effects)[..., None]
        moved[..., self.design.delta] += effects
        return np.asarray(moved)

    def variance(self) -> Array:
        variance = self.design.null_vector**2 * dot(self.weights, self.weights)[..., None]
        variance[..., self.design.delta] += 1 - 2 * self.weights
        return np.asarray(variance.clip(0))


@dataclass(frozen=True, eq=False)
class ByMatrix(Response):
    """Any response, as parameters × participants for each data set or for all."""

    matrix: Array

    def to(self, effects: Array) -> Array:
        return times(effects, self.matrix.mT)

    def variance(self) -> Array:
        return dot(self.matrix, self.matrix)


class Held(NamedTuple):
    """Standard uncertainties ``u`` that allow for a spread ``tau``, and their estimates' response.

    ``tau`` is infinite where they follow any spread that the results show.
    """

    u: Array
    tau: Array | float
    response: Response

    def widened(self, tau: Array | float) -> Array:
        """Return the standard uncertainties for another spread, if that is larger."""
        added = np.maximum(np.square(tau) - np.square(self.tau), 0.0)[..., None]
        return np.asarray(np.sqrt(self.u**2 + added * self.response.variance()))
