"""A rehearsal in plain arrays: the spreads that the data allow, and the coverage at each."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Array, Mask, Vector
from kcbayes.errors import InputError
from kcbayes.finding import Finding, note
from kcbayes.methods.costs import ENOUGH_DRAWS, FEWEST_DRAWS, Effort
from kcbayes.methods.fit import findings_of
from kcbayes.methods.method import Estimate, Method
from kcbayes.montecarlo.laws import Distribution
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.repeats import LEAST_SHARE, Repeats
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.tau import Contrasts, q_profile
from kcbayes.rehearsal.coverage import Coverage, Rehearsing, Simulation
from kcbayes.results.labelling import Scale, Units, Variable, en_of
from kcbayes.results.precise import Precise

_POINTS = 9
FEWEST_FOR_A_SPREAD = 4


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
                protocol = estimating(protocol)
            own = float(protocol.tau(fitted.problem, protocol.included))
        return cls(own, allowed_spreads(contrasts, _POINTS))

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of the 95 % interval of τ, or NaN if there is none."""
        return (float(self.grid[0]), float(self.grid[-1])) if self.grid.size else (np.nan, np.nan)


def estimating(protocol: Protocol) -> Protocol:
    """Return a protocol that estimates τ: by its own rule, or else by Mandel and Paule's."""
    return protocol if protocol.estimates_tau else replace(protocol, dark="mandel-paule")


def allowed_spreads(contrasts: Contrasts, points: int) -> Vector:
    """Return a grid over the 95 % Q-profile interval of τ, ends included."""
    # Coverage changes with τ over the scale of the uncertainties, and beyond that with ln τ.
    ends, scale = q_profile(contrasts), np.sqrt(np.median(contrasts.variance)) / 2
    first, last = np.arcsinh(np.array(ends) / scale)
    grid = scale * np.sinh(np.linspace(first, last, points))
    return np.unique([*ends, *grid[1:-1].clip(*ends)])


class Plan:
    """What a rehearsal will do: which method and protocol it repeats, and with which errors.

    Attributes:
        fitted: the least-squares solution from which the method starts.
        protocol: what each repeat applies, with any search for a subset.
        repeats: draws the simulated comparisons.
    """

    def __init__(
        self,
        method: Method,
        distribution: Distribution,
        runner: Runner,
        asked: Sequence[float] = (),
    ) -> None:
        """The runner is for any draws of the method's own fit. ``asked`` are further true τ."""
        self.method, self.fitted = method.for_a_rehearsal, method.base
        self.distribution = distribution
        self.protocol = Protocol.whole(self.fitted.comparison)
        self.repeats = Repeats(self.fitted, distribution)
        self._runner, self._asked = runner, asked

    @cached_property
    def estimate(self) -> Estimate:
        """The method's estimate for the comparison itself."""
        return self.method.estimate(self.method.cost().usual_draws, self._runner)

    @cached_property
    def scale(self) -> Scale:
        return Scale(self.fitted.comparison, self.fitted.gls.origin + self.estimate.value)

    @cached_property
    def values(self) -> Precise:
        """The estimates on the scale of the results."""
        return self.scale.values(self.fitted.gls.origin + self.estimate.value)

    @property
    def u(self) -> Vector:
        """Their standard uncertainties as quoted, on the same scale."""
        return self.estimate.u * self.scale.slope

    @property
    def en(self) -> Vector:
        """Each DoE over its U as quoted."""
        return en_of(self.values.nearest, self.u)[self.method.design.delta]

    @property
    def varies(self) -> Mask:
        """Which parameters have an uncertainty."""
        return self.estimate.propagated_u > 0

    @cached_property
    def spread(self) -> Spread:
        """The τ that the data show, and those that they allow."""
        dark = None if self.protocol.selection else self.estimate.dark
        return Spread.of(self.fitted, None if dark is None else dark.tau)

    @property
    def can_test_spread(self) -> bool:
        """Whether the results are enough to say anything of use about a spread."""
        return bool(self.spread.grid.size and self.protocol.included.sum() >= FEWEST_FOR_A_SPREAD)

    @cached_property
    def true_tau(self) -> Vector:
        """The spreads to rehearse, in order: 0, the observed one, its grid and any asked for."""
        return np.unique([0.0, self.spread.observed, *self.spread.grid, *self._asked])

    @cached_property
    def effort(self) -> Effort:
        """The time that one draw takes, and the draws of a block."""
        largest, count = self.true_tau[-1], len(self.true_tau)
        return Effort.of(self.repeats, self.protocol, largest, count, method=self.method.cost())

    @property
    def draws(self) -> int:
        """The usual draws, or 0 if even the fewest would take too long."""
        return self.effort.draws(self.method.cost().patience)

    @property
    def on_the_draws(self) -> list[Finding]:
        """Notes, if the size of the table or a slow function limits the draws."""
        draws = self.draws or FEWEST_DRAWS
        if self.is_exact or draws >= ENOUGH_DRAWS:
            return []
        return [note("few-rehearsed-draws", draws=draws), *self.method.on_fewer_draws]

    @property
    def notes(self) -> list[Finding]:
        """The notes on the fit that is rehearsed."""
        return findings_of(self.method, self.estimate)

    @property
    def is_exact(self) -> bool:
        """Whether the coverage has a closed form, and so needs no draws."""
        return self._has_closed_form(self.protocol, self.repeats)

    def _has_closed_form(self, protocol: Protocol, repeats: Repeats) -> bool:
        # It is for the fit's own weights, and so for those whom the fit includes.
        is_fitted = np.array_equal(protocol.included, self.fitted.protocol.included)
        is_linear = self.method.linear is not None and protocol.is_linear
        return is_linear and is_fitted and repeats.is_ideal

    def coverage(self, job: Rehearsing, runner: Runner, draws: int) -> Coverage:
        """Return what a job of this method finds, in closed form if there is one."""
        if self._has_closed_form(job.protocol, job.repeats):
            return Coverage.exact(self.fitted, job.true_tau)
        return Simulation(job, self.effort.block, self.varies).draw(runner, draws)


class Rehearsal:
    """A plan that was carried out.

    Attributes:
        draws: the number of repeats, or 0 for the closed form.
    """

    def __init__(
        self, plan: Plan, runner: Runner, draws: int, further: Runner, judged: Mask | bool = True
    ) -> None:
        """``further`` runs the other protocols and readings that may be asked for.

        ``judged`` may spare some coverages, by true τ and parameter.
        """
        self.plan, self._further = plan, further
        self.draws = 0 if plan.is_exact else draws
        self._job = Rehearsing(plan.method, plan.repeats, plan.protocol, plan.true_tau)
        self.coverage = plan.coverage(replace(self._job, judged=judged), runner, draws)

    def at(self, true_tau: Array | Sequence[float] | float) -> Array:
        """Return the rows of ``coverage`` that belong to some true τ."""
        return np.asarray(np.searchsorted(self.plan.true_tau, true_tau))

    def if_ideal(self, protocol: Protocol, true_tau: Vector) -> Coverage:
        """Return what a protocol would cover with normal errors of known variance."""
        repeats = Repeats(self.plan.fitted, known=True)
        return self._of(replace(self._job, repeats=repeats, protocol=protocol, true_tau=true_tau))

    def share_if(self, protocol: Protocol, tau: float, blunders: Vector | float = 0.0) -> Vector:
        """Return what a protocol would cover at one true τ, with any blunders besides."""
        job = replace(self._job, protocol=protocol, true_tau=np.array([tau]), blunders=blunders)
        return np.asarray(self._of(job).share[0])

    def _of(self, job: Rehearsing) -> Coverage:
        runner, self._further = self._further.divided(2, 1)  # Nobody knows if more will follow.
        return self.plan.coverage(job, runner, min(self.draws, ENOUGH_DRAWS))

    @property
    def notes(self) -> list[Finding]:
        """The notes on how the repeats were drawn."""
        plan, lost = self.plan, self.coverage.without_result
        notes = [*plan.repeats.findings, *plan.method.on_batches]
        if lost.any():
            notes.append(note("repeats-without-subset", share=lost.max()))
        if plan.repeats.fewest_dof < 1:
            notes.append(note("drawn-u-bounded", share=LEAST_SHARE))
        return notes


def calibrated_variables(plan: Plan, rehearsal: Rehearsal | None) -> dict[str, Variable]:
    """Return the quoted u's largest factor over the interval of τ, or NaN without a rehearsal.

    Programs may rely on these variables. People are shown the widened interval instead.
    """
    k = np.full(plan.method.design.size, np.nan)
    if rehearsal is not None:
        factors = rehearsal.coverage.factor[rehearsal.at(plan.spread.grid)]
        k = np.fmax.reduce(factors, axis=0, initial=np.nan)
    unit, text = Units(plan.fitted.comparison).parameter, "end of the calibrated 95 % interval"
    lower, upper = plan.values + -k * plan.u, plan.values + k * plan.u
    return {
        "calibrated_factor": Variable("parameter", k, "largest k over the 95 % interval of tau"),
        "calibrated_lower": Variable("parameter", lower, f"lower {text}", unit),
        "calibrated_upper": Variable("parameter", upper, f"upper {text}", unit),
    }
