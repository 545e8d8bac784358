"""The widened interval, which holds the true value in 95 % of comparisons at any spread τ.

By Theorem 1, a random effect of each participant leaves the estimates as they are, and adds τ²FF′
to their covariance. So the interval keeps its estimate, and takes its u at the estimated τ. The
factor on that u is simulated, and allows for all that the protocol takes from the data.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from kcbayes.arrays import Array, Vector
from kcbayes.errors import InputError, refusal
from kcbayes.finding import Finding
from kcbayes.methods.costs import USUAL, Effort
from kcbayes.methods.method import Estimate
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.batches import Batch
from kcbayes.problems.held import Held
from kcbayes.protocol.protocol import Problem, Protocol
from kcbayes.rehearsal.coverage import Rehearsing, Simulation
from kcbayes.rehearsal.plan import Plan, estimating
from kcbayes.results.labelling import Units, Variable

_STEP, _MOST_SPREADS = 1.8, 32
"""The ratio of one true τ to the last. The sharpest peaks of the factor then lose about 1 %."""
_FAR = 1000
"""The true τ at which the factor has settled, in units of the largest uncertainty."""
_FAR_FOR_A_SUBSET = 8
"""Beyond this, a subset is mostly a pair that agrees by chance, if there is one at all."""
_MOST_WITHOUT_RESULT = 0.5


class Widened(NamedTuple):
    """The widened u and its factor, by parameter and on the scale of the results.

    Attributes:
        factor: NaN if the results are too few to test for a spread, or for the ``faults``.
        draws: those from which the factor comes.
    """

    u: Vector
    factor: Vector
    draws: int = 0
    faults: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, plan: Plan, runner: Runner, draws: int | None, most: int | None = None) -> Self:
        """Return a plan's widened u and factor, from ``draws`` or the usual ones up to ``most``."""
        unknown = np.full(plan.method.design.size, np.nan)
        if not plan.spread.grid.size:
            return cls(unknown, unknown)
        held = plan.method.held(plan.estimate)
        u = _widened_u(held, plan.protocol, plan.fitted.problem) * plan.scale.slope
        if not plan.can_test_spread:
            return cls(u, unknown)
        try:
            return cls(u, *_factor(plan, runner, draws, most))
        except InputError as error:
            return cls(u, unknown, 0, error.faults)

    def variables(self, plan: Plan) -> dict[str, Variable]:
        unit, text = Units(plan.fitted.comparison).parameter, "end of the widened 95 % interval"
        half_width = self.factor * self.u
        lower, upper = plan.values + -half_width, plan.values + half_width
        return {
            "u_widened": Variable("parameter", self.u, "u at the estimated spread", unit),
            "widened_factor": Variable("parameter", self.factor, "factor for 95 % at every tau"),
            "widened_lower": Variable("parameter", lower, f"lower {text}", unit),
            "widened_upper": Variable("parameter", upper, f"upper {text}", unit),
        }


def _widened_u(held: Held, protocol: Protocol, problem: Problem) -> Array:
    """Return the u of each data set with its τ, as estimated before any subset is selected."""
    if np.all(np.isinf(held.tau)) or (protocol.estimates_tau and not protocol.selection):
        return held.u
    return held.widened(estimating(protocol).tau(problem, protocol.included))


@dataclass(frozen=True, eq=False)
class _Widening(Rehearsing):
    """The job that judges each estimate by its widened u.

    Reference values stay logarithms in a relative analysis, as no ratio ±k u can serve every τ.
    """

    judges_ratios: ClassVar[bool] = False

    def evaluated(self, batch: Batch, rng: np.random.Generator) -> Estimate:
        found = super().evaluated(batch, rng)
        assert found.held is not None
        return Estimate(found.value, _widened_u(found.held, self.protocol, batch))


def _factor(plan: Plan, runner: Runner, draws: int | None, most: int | None) -> tuple[Vector, int]:
    """Return the largest 95 % point of |error| / u over the true spreads, and the draws."""
    true_tau, cost = _every_spread(plan), plan.method.cost()
    protocol = estimating(plan.protocol)
    effort = Effort.of(plan.repeats, protocol, true_tau[-1], len(true_tau), method=cost)
    if draws is None:
        usual = effort.draws(USUAL._replace(longest=cost.patience.longest))
        draws = min(usual, most or usual)
    if not draws:
        raise refusal("too-large-to-widen")
    job = _Widening(plan.method, plan.repeats, plan.protocol, true_tau, judged=False)
    found = Simulation(job, effort.block, plan.varies).draw(runner, draws)
    factors = found.factor[found.without_result <= _MOST_WITHOUT_RESULT]
    return np.fmax.reduce(factors, axis=0, initial=np.nan), draws


def _every_spread(plan: Plan) -> Vector:
    """Return 0, spreads on the scale of the uncertainties, and one that dwarfs them.

    The factor changes with ln τ where τ is near some uncertainty, and nowhere else.
    """
    u = np.sqrt(plan.fitted.contrasts(plan.protocol.included).variance)
    least, largest = u.min() / 2, 2 * u.max()
    count = min(int(np.log(largest / least) / np.log(_STEP)) + 2, _MOST_SPREADS)
    far = [_FAR]
    if plan.protocol.selection:
        # A user's rule may give a result at any spread, or at hardly any.
        far = [_FAR_FOR_A_SUBSET, _FAR] if plan.protocol.select else [_FAR_FOR_A_SUBSET]
    return np.array([0.0, *np.geomspace(least, largest, count), *u.max() * np.array(far)])
