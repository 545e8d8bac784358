"""The seconds that the stages of a validation should take, by which its progress is divided."""

from dataclasses import replace
from typing import NamedTuple, Self

from kcbayes.methods.costs import ENOUGH_DRAWS, Effort
from kcbayes.methods.fit import fit_seconds
from kcbayes.rehearsal.durations import Durations, of_a_test
from kcbayes.rehearsal.plan import Plan
from kcbayes.validation.stepwise import count_of_steps

_SPREADS = 4
_TO_LABEL = 0.03


class Stages(NamedTuple):
    """The seconds of each stage, in the order in which a validation takes them."""

    checks: float
    fit: float
    agreement: float
    rehearsal: float
    others: float

    @classmethod
    def of(cls, own: Plan, tested: Plan, draws: int, digits: int | None = None) -> Self:
        """Return them for a method's own plan, and that of the weighted mean which is tested."""
        checks, size = 0.0, own.method.design.size
        if own.method.linear is not None:
            # Each digit takes a hundred times the draws.
            expected = max(draws, 3000 * 100**digits if digits else 0)
            errors = sum(source.groups for source in own.fitted.comparison.sources)
            checks = 1e-6 * expected * (0.012 * errors + 0.06 * size)
        fit, others = fit_seconds(own.method)
        agreement, rehearsal = _of_agreement(tested, draws), sum(Durations.of(own, None, draws))
        return cls(checks, fit, agreement, rehearsal, others + _TO_LABEL)


def _of_agreement(plan: Plan, draws: int) -> float:
    """Return the seconds of the tests. The checks' own draws serve a protocol that is linear."""
    protocol, restates = plan.protocol, plan.repeats.restates
    of_all = of_a_test(plan, replace(protocol, selection=None, dark=None), draws) if restates else 0
    if protocol.estimates_tau:
        effort = Effort.stepwise(plan.repeats, _SPREADS, count_of_steps(protocol.included))
        return of_all + 1e-6 * effort.microseconds * min(draws, effort.draws(), ENOUGH_DRAWS)
    return 0.0 if protocol.is_linear and not restates else of_all + of_a_test(plan, protocol, draws)
