"""A rehearsal in plain arrays: the coverage at each true τ, and the calibrated interval."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from kcbayes.arrays import Array, Vector
from kcbayes.estimators.catalogue import estimator_of
from kcbayes.estimators.estimator import Consensus, Estimator
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Runner
from kcbayes.protocol.effort import ENOUGH_DRAWS, FEWEST_DRAWS, Effort
from kcbayes.protocol.estimates import notes_on
from kcbayes.protocol.findings import on_instability
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.repeats import LEAST_SHARE, Repeats
from kcbayes.results.labelling import Scale, Units, Variable
from kcbayes.results.precise import Precise
from kcbayes.validation.coverage import Coverage, Rehearsing
from kcbayes.validation.spread import Spread

_PATIENCE, _LONGEST = 2, 12
"""Multiples of the usual wait that an estimator may take: as a rule, and for the fewest draws."""


class Plan:
    """What a rehearsal will do.

    Attributes:
        fitted: by GLS: the base of any other ``estimator``, whose own result is ``found``.
        true_tau: holds 0, the observed spread, its grid and any that were ``asked`` for, in order.
    """

    def __init__(
        self,
        fitted: Fitted,
        distribution: str | Mapping[str, str],
        asked: Sequence[float] = (),
        estimator: Estimator | None = None,
        found: Consensus | None = None,
    ) -> None:
        self.fitted, self.estimator, self.found = fitted, estimator, found
        self.protocol = Protocol.whole(fitted.comparison)
        dark = None if found is None or self.protocol.selection else found.dark
        self.spread = Spread.of(fitted, None if dark is None else dark.tau)
        self.repeats = Repeats(fitted, distribution)
        self.true_tau = np.unique([0.0, self.spread.observed, *self.spread.grid, *asked])

    @classmethod
    def of(
        cls,
        c: Comparison,
        distribution: str | Mapping[str, str],
        runner: Runner,
        asked: Sequence[float] = (),
    ) -> Self:
        if (estimator := estimator_of(c)) is None:
            return cls(Fitted.of(c), distribution, asked)
        found = estimator.fitted(estimator.usual_draws, replace(runner, progress=None))
        return cls(estimator.base, distribution, asked, estimator, found)

    @cached_property
    def effort(self) -> Effort:
        own = (0, 0) if self.estimator is None else self.estimator.cost(with_doe=True)
        return Effort.of(self.repeats, self.protocol, self.true_tau[-1], len(self.true_tau), 1, own)

    @property
    def draws(self) -> int:
        """The usual draws, or 0 if even the fewest would take too long."""
        if self.estimator is None:
            return self.effort.draws
        return self.effort.or_fewest(_PATIENCE, _LONGEST)

    @property
    def on_the_draws(self) -> list[str]:
        """A note, if the size of the table limits the draws."""
        draws = self.draws or FEWEST_DRAWS
        if self.is_exact or draws >= ENOUGH_DRAWS:
            return []
        return [
            f"To keep the wait short, the rehearsal took only {draws:,} draws. kcbayes rehearse "
            "takes more with --draws."
        ]

    @property
    def notes(self) -> list[str]:
        """Those of the fit that is rehearsed."""
        if self.found is None:
            return notes_on(self.fitted)
        return [*self.found.notes, *on_instability(self.fitted)]

    @property
    def is_exact(self) -> bool:
        return self._has_closed_form(self.repeats)

    def _has_closed_form(self, repeats: Repeats) -> bool:
        # It is for the fit's own weights, which a selection has changed.
        return self.estimator is None and self.protocol.is_linear and repeats.is_ideal

    def coverage(
        self, protocol: Protocol, repeats: Repeats, true_tau: Vector, runner: Runner, draws: int
    ) -> Coverage:
        if self._has_closed_form(repeats):
            return Coverage.exact(self.fitted, true_tau)
        job = Rehearsing(repeats, protocol, true_tau, self.estimator)
        u = self.fitted.gls.u if self.found is None else self.found.quoted.u
        return Coverage.simulated(job, runner, draws, self.effort.block, u > 0)


class Rehearsal:
    """A plan that was carried out. ``draws`` is 0 for the closed form.

    Attributes:
        estimate, u: as they are quoted, on the scale of the results.
        calibrated: the largest coverage factor over the interval of τ.
    """

    def __init__(self, plan: Plan, runner: Runner, draws: int) -> None:
        fitted, c = plan.fitted, plan.fitted.comparison
        self.plan, self._runner = plan, replace(runner, progress=None)
        self.draws = 0 if plan.is_exact else draws
        self.coverage = plan.coverage(plan.protocol, plan.repeats, plan.true_tau, runner, draws)
        factors = self.coverage.factor[self.at(plan.spread.grid)]
        self.calibrated = np.fmax.reduce(factors, axis=0, initial=np.nan)

        estimate, u = fitted.gls.estimate, fitted.quoted_u
        if plan.found is not None:
            estimate, u = fitted.gls.origin + plan.found.quoted.estimate, plan.found.quoted.u
        self.scale = Scale(c, estimate)
        self.estimate, self.u = self.scale.values(estimate), u * self.scale.slope

    def at(self, true_tau: Array | Sequence[float] | float) -> Array:
        """Return the places of some true τ."""
        return np.asarray(np.searchsorted(self.plan.true_tau, true_tau))

    def if_ideal(self, protocol: Protocol, true_tau: Vector) -> Coverage:
        """Return what a protocol would cover with normal errors of known variance."""
        repeats, draws = Repeats(self.plan.fitted, known=True), min(self.draws, ENOUGH_DRAWS)
        return self.plan.coverage(protocol, repeats, true_tau, self._runner, draws)

    @property
    def notes(self) -> list[str]:
        plan, lost = self.plan, self.coverage.without_result
        notes = [*plan.repeats.notes, *(plan.estimator.on_batches if plan.estimator else ())]
        if lost.any():
            notes.append(
                f"In up to {100 * lost.max():.2g} % of the rehearsed comparisons, no subset was "
                "consistent or had any weight. The coverage is that of the others."
            )
        if plan.repeats.fewest_dof < 1:
            notes.append(
                f"No u was drawn below {LEAST_SHARE:g} of the stated one. With under 1 degree of "
                "freedom that can make the coverage factors too small."
            )
        if not plan.spread.grid.size:
            notes.append("The data give no interval of τ, so there is no calibrated interval.")
        elif not plan.spread.grid.any():
            notes.append(
                "The participants agree more closely than their uncertainties suggest, so the "
                "interval of τ holds 0 alone. The calibrated interval then allows for no spread, "
                "and can be narrower than the quoted one."
            )
        return notes


def calibrated_variables(rehearsal: Rehearsal | None, fitted: Fitted) -> dict[str, Variable]:
    """Return the calibrated interval, or NaN without a rehearsal."""
    k = u = np.full(fitted.comparison.design.size, np.nan)
    estimate = Precise(k)
    if rehearsal is not None:
        k, estimate, u = rehearsal.calibrated, rehearsal.estimate, rehearsal.u
    unit, text = Units(fitted.comparison).parameter, "end of the calibrated 95 % interval"
    return {
        "calibrated_factor": Variable("parameter", k, "largest k over the 95 % interval of tau"),
        "calibrated_lower": Variable("parameter", estimate + -k * u, f"lower {text}", unit),
        "calibrated_upper": Variable("parameter", estimate + k * u, f"upper {text}", unit),
    }
