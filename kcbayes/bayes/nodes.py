"""The nodes of a quadrature, which crowd only where the integrand has detail."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Vector

_STENCIL = 8


class Nodes(NamedTuple):
    """The trapezoidal rule over the nodes' index, of which their place is a smooth function.

    ``spacing`` is the slope of that function, and so each node's weight.
    """

    at: Vector
    spacing: Vector

    @classmethod
    def walk(cls, start: float, end: float, step: Callable[[float], float]) -> Self:
        """Return nodes from ``start`` to just beyond ``end``, by a smooth function for the step."""
        walk = [start]
        while walk[-1] < end or len(walk) < 2:
            walk.append(walk[-1] + step(walk[-1]))
        at, index = np.array(walk), np.arange(len(walk), dtype=float)
        ahead, behind = (between(index, at, index + shift) for shift in (1e-3, -1e-3))
        return cls(at, (ahead - behind) / 2e-3)

    @classmethod
    def of_a_spread(
        cls, least: float, largest: float, floor: float, step: Callable[[float], float]
    ) -> Self:
        """Return nodes for the logarithm of a standard deviation, of which ``step`` is a function.

        Far below the ``floor`` the integrand is a mere power, so there the steps grow.
        """
        return cls.walk(
            math.log(least),
            math.log(largest),
            lambda t: step(math.exp(t)) * (1 + math.log1p(floor * math.exp(-t))),
        )

    def part(self, some: slice) -> Self:
        """Return a range of the nodes, or every so many of them."""
        return type(self)(self.at[some], self.spacing[some] * (some.step or 1))


def between(nodes: Vector, values: Vector, places: Vector) -> Vector:
    """Return a smooth function between its nodes, by Newton's polynomial through the nearest."""
    size = min(_STENCIL, len(nodes))
    first = np.clip(np.searchsorted(nodes, places) - size // 2, 0, len(nodes) - size)
    result, factor = np.zeros(len(places)), np.ones(len(places))
    for order in range(size):
        result += factor * values[first]
        factor *= places - nodes[first + order]
        values = np.diff(values) / (nodes[order + 1 :] - nodes[: -order - 1])
    return result
