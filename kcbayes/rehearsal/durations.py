"""The seconds that the stages of a rehearsal should take, by which its progress is divided."""

from dataclasses import replace
from typing import NamedTuple, Self

from kcbayes.errors import InputError
from kcbayes.methods.costs import ENOUGH_DRAWS, FEWEST_DRAWS, LEAST_SQUARES, USUAL, Cost, Effort
from kcbayes.protocol.protocol import Protocol
from kcbayes.rehearsal.plan import Plan, estimating

_TRUE_SPREADS, _SPREADS_TO_WIDEN = 10, 8


def rough_effort(plan: Plan, protocol: Protocol, variants: int, method: Cost) -> Effort:
    """Return an effort from sizes alone. ``Effort.of`` would try a search out, which takes time."""
    try:
        effort = Effort.of(plan.repeats, replace(protocol, selection=None), 0, variants, method)
    except InputError:  # The stage itself will fail in the same way, and say so.
        return Effort(1, 1)
    n = int(protocol.included.sum())
    a_search = 8 + 0.1 * n**2 + 0.06 * n**3 if protocol.selection else 0
    return effort._replace(microseconds=effort.microseconds + variants * a_search)


def of_a_test(plan: Plan, protocol: Protocol, most: int) -> float:
    """Return the seconds to simulate a statistic of a weighted mean at one true τ."""
    effort = rough_effort(plan, protocol, 1, LEAST_SQUARES)
    return 1e-6 * effort.microseconds * min(most, effort.draws(), ENOUGH_DRAWS)


class Durations(NamedTuple):
    """The seconds of the coverage, the widened interval, and the search for causes of a loss."""

    coverage: float
    widening: float
    causes: float

    @classmethod
    def of(cls, plan: Plan, wanted: int | None, most: int | None = None) -> Self:
        """Return them for the draws that are ``wanted``, or else the usual ones up to ``most``."""
        cost = plan.method.cost()
        effort = rough_effort(plan, plan.protocol, _TRUE_SPREADS, cost)
        draws = wanted or effort.draws(cost.patience) or (0 if most else FEWEST_DRAWS)
        draws = 0 if plan.is_exact else min(draws, most or draws)
        causes = 1e-6 * effort.microseconds * min(draws, ENOUGH_DRAWS) / _TRUE_SPREADS
        if plan.protocol.selection:  # It is also rehearsed with a blunder.
            causes *= 2

        wide = rough_effort(plan, estimating(plan.protocol), _SPREADS_TO_WIDEN, cost)
        widening = wanted or wide.draws(USUAL._replace(longest=cost.patience.longest))
        if most:
            widening = min(widening, most, ENOUGH_DRAWS)
        return cls(1e-6 * effort.microseconds * draws, 1e-6 * wide.microseconds * widening, causes)
