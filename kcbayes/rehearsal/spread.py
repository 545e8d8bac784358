"""The spread between participants that the data show, and the range that they allow."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Vector
from kcbayes.errors import InputError
from kcbayes.problems.fitted import Fitted
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.tau import Contrasts, q_profile

_POINTS = 9


class Spread(NamedTuple):
    """The spread τ between the participants, before any subset is selected.

    Attributes:
        observed: the estimator's or the protocol's own τ. Without one, it is Mandel and Paule's if
            the participants are not consistent, and otherwise 0.
        grid: covers the 95 % Q-profile interval of τ, ends included. It is empty if the data have
            no such interval, as with one participant.
    """

    observed: float
    grid: Vector

    @classmethod
    def of(cls, fitted: Fitted, own: float | None = None) -> Self:
        """Return the spread in a fit's data. ``own`` is the τ of a method that has one."""
        protocol = Protocol.whole(fitted.comparison)
        p = fitted.consistency_test(among=protocol.included).p
        try:
            contrasts = fitted.contrasts(protocol.included)
        except InputError:
            p = np.nan
        if np.isnan(p) or not contrasts.dof:
            return cls(fitted.tau if own is None else own, np.empty(0))
        if own is None:
            if protocol.dark is None and p < LEVEL:
                protocol = replace(protocol, dark="mandel-paule")
            own = float(protocol.tau(fitted.problem, protocol.included))
        return cls(own, allowed_spreads(contrasts, _POINTS))

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of the 95 % interval of τ, or NaN if there is none."""
        return (float(self.grid[0]), float(self.grid[-1])) if self.grid.size else (np.nan, np.nan)


def allowed_spreads(contrasts: Contrasts, points: int) -> Vector:
    """Return a grid over the 95 % Q-profile interval of τ, ends included."""
    # Coverage changes with τ over the scale of the uncertainties, and beyond that with ln τ.
    ends, scale = q_profile(contrasts), np.sqrt(np.median(contrasts.variance)) / 2
    first, last = np.arcsinh(np.array(ends) / scale)
    grid = scale * np.sinh(np.linspace(first, last, points))
    return np.unique([*ends, *grid[1:-1].clip(*ends)])
