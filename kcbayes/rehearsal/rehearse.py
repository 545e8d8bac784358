"""``kc.rehearse``: the plan of a rehearsal, and its answer on the quoted interval."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kcbayes.arrays import Array, Vector
from kcbayes.errors import InputError, check_count, check_points
from kcbayes.finding import Finding, answer, note
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.costs import ENOUGH_DRAWS, FEWEST_DRAWS, Effort
from kcbayes.methods.fit import findings_of
from kcbayes.methods.method import Estimate, Method
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.draws import as_recorded
from kcbayes.montecarlo.running import Progress, Runner, one_blas_thread, resolve_seed
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.repeats import LEAST_SHARE, Repeats
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.protocol import Protocol
from kcbayes.rehearsal.coverage import Coverage, Rehearsing
from kcbayes.rehearsal.spread import Spread
from kcbayes.results.labelling import Scale, Units, Variable, labelled
from kcbayes.results.measurands import (
    Comparisons,
    Measurand,
    analysed,
)
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import provenance

TRUSTED = 0.93
"""The least coverage of a 95 % interval that counts as right."""
_A_LOSS = 0.01
"""The least loss of coverage that is worth a word."""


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
        distribution: str | Mapping[str, str],
        runner: Runner,
        asked: Sequence[float] = (),
    ) -> None:
        """The runner is for any draws of the method's own fit. ``asked`` are further true τ."""
        self.method, self.fitted = method, method.base
        self.protocol = Protocol.whole(self.fitted.comparison)
        self.repeats = Repeats(self.fitted, distribution)
        self._runner, self._asked = replace(runner, progress=None), asked

    @cached_property
    def estimate(self) -> Estimate:
        """The method's estimate for the comparison itself."""
        return self.method.estimate(self.method.cost().usual_draws, self._runner)

    @cached_property
    def spread(self) -> Spread:
        """The τ that the data show, and those that they allow."""
        dark = None if self.protocol.selection else self.estimate.dark
        return Spread.of(self.fitted, None if dark is None else dark.tau)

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
        """A note, if the size of the table limits the draws."""
        draws = self.draws or FEWEST_DRAWS
        if self.is_exact or draws >= ENOUGH_DRAWS:
            return []
        return [note("few-rehearsed-draws", draws=draws)]

    @property
    def notes(self) -> list[Finding]:
        """The notes on the fit that is rehearsed."""
        return findings_of(self.method, self.estimate)

    @property
    def is_exact(self) -> bool:
        """Whether the coverage has a closed form, and so needs no draws."""
        return self._has_closed_form(self.repeats)

    def _has_closed_form(self, repeats: Repeats) -> bool:
        # It is for the fit's own weights, which a selection has changed.
        return self.method.linear is not None and self.protocol.is_linear and repeats.is_ideal

    def coverage(
        self, protocol: Protocol, repeats: Repeats, true_tau: Vector, runner: Runner, draws: int
    ) -> Coverage:
        """Return what a protocol covers in these repeats, in closed form if there is one."""
        if self._has_closed_form(repeats):
            return Coverage.exact(self.fitted, true_tau)
        job = Rehearsing(self.method, repeats, protocol, true_tau)
        varies = self.estimate.propagated_u > 0
        return Coverage.simulated(job, runner, draws, self.effort.block, varies)


class Rehearsal:
    """A plan that was carried out.

    Attributes:
        draws: the number of repeats, or 0 for the closed form.
        estimate, u: as they are quoted, on the scale of the results.
        calibrated: by parameter, the largest coverage factor over the interval of τ.
    """

    def __init__(self, plan: Plan, runner: Runner, draws: int) -> None:
        fitted, c = plan.fitted, plan.fitted.comparison
        self.plan, self._runner = plan, replace(runner, progress=None)
        self.draws = 0 if plan.is_exact else draws
        self.coverage = plan.coverage(plan.protocol, plan.repeats, plan.true_tau, runner, draws)
        factors = self.coverage.factor[self.at(plan.spread.grid)]
        self.calibrated = np.fmax.reduce(factors, axis=0, initial=np.nan)

        estimate, u = fitted.gls.origin + plan.estimate.value, plan.estimate.u
        self.scale = Scale(c, estimate)
        self.estimate, self.u = self.scale.values(estimate), u * self.scale.slope

    def at(self, true_tau: Array | Sequence[float] | float) -> Array:
        """Return the rows of ``coverage`` that belong to some true τ."""
        return np.asarray(np.searchsorted(self.plan.true_tau, true_tau))

    def if_ideal(self, protocol: Protocol, true_tau: Vector) -> Coverage:
        """Return what a protocol would cover with normal errors of known variance."""
        repeats, draws = Repeats(self.plan.fitted, known=True), min(self.draws, ENOUGH_DRAWS)
        return self.plan.coverage(protocol, repeats, true_tau, self._runner, draws)

    @property
    def notes(self) -> list[Finding]:
        """The notes on how the repeats were drawn, and on the limits of the calibrated interval."""
        plan, lost = self.plan, self.coverage.without_result
        notes = [*plan.repeats.findings, *plan.method.on_batches]
        if lost.any():
            notes.append(note("repeats-without-subset", share=lost.max()))
        if plan.repeats.fewest_dof < 1:
            notes.append(note("drawn-u-bounded", share=LEAST_SHARE))
        if not plan.spread.grid.size:
            notes.append(note("no-calibrated-interval"))
        elif not plan.spread.grid.any():
            notes.append(note("calibrated-without-spread"))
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


@one_blas_thread()
def rehearse(
    comparison: Comparisons,
    *,
    true_tau: float | Iterable[float] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    distribution: str | Mapping[str, str] = "normal",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return what the quoted 95 % intervals really cover, and calibrated ones that cover 95 %.

    Each draw simulates a whole comparison, with the uncertainties that might have been reported,
    and applies the whole protocol to it again. A linear protocol needs no draws. Among the
    result's findings is the answer ``"interval"``.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
            Each measurand has NaN at the true τ that only the others have.
        true_tau: the standard deviation of an error of each participant that nobody stated. By
            default 0, the observed spread, and a grid over the 95 % interval of τ. The calibrated
            interval is for that grid in any case.
        draws: by default up to 50,000, and fewer where they would take more than a few seconds.
        seed: one seed gives one result, on any workers, and serves every measurand. Without it, a
            new one is recorded.
        distribution: of the errors: ``"normal"``, ``"rectangular"``, ``"triangular"``,
            ``"arcsine"`` or ``"laplace"``, or a mapping from source to one of these.
        workers: the number of threads; by default one for each core, up to 8.
        executor: runs the blocks of draws in place of those threads.
        progress: called with the draws done and the draws expected.

    >>> import kcbayes as kc
    >>> rehearsal = kc.rehearse(kc.read("examples/cct-k7.csv"), true_tau=[0, 30])
    >>> rehearsal["coverage"].isel(parameter=0).round(2).values.tolist()
    [0.95, 0.78]
    """
    bounds = {"at_least": 0, "at_most": 1e100}
    asked = None if true_tau is None else check_points("true_tau", true_tau, **bounds)
    wanted = None if draws is None else check_count("draws", draws, at_least=2)
    runner = Runner(resolve_seed(seed), workers, executor)

    def of(measurand: Measurand[Comparison]) -> xr.Dataset:
        own = replace(runner, progress=measurand.progress)
        return _rehearsed(measurand.given, asked, wanted, distribution, own)

    return analysed(comparison, of, progress)


def _rehearsed(
    comparison: Comparison,
    asked: list[float] | None,
    wanted: int | None,
    distribution: str | Mapping[str, str],
    runner: Runner,
) -> xr.Dataset:
    """Return the labelled rehearsal of one comparison, at any true τ and draws that were given."""
    plan = Plan(method_of(comparison), distribution, runner, asked or ())
    rehearsal = Rehearsal(plan, runner, wanted or plan.draws or FEWEST_DRAWS)

    shown = plan.true_tau if asked is None else asked
    found, rows, grid = rehearsal.coverage, rehearsal.at(shown), ("true_tau", "parameter")
    slope, units = rehearsal.scale.slope, Units(comparison)
    unit, (lower, upper) = units.parameter, plan.spread.interval
    variables = {
        "coverage": Variable(grid, found.share[rows], "share that the quoted interval covers"),
        "coverage_error": Variable(grid, found.error[rows], "Monte Carlo error of coverage"),
        "coverage_factor": Variable(grid, found.factor[rows], "k for which ±k u covers 95 %"),
        "bias": Variable(grid, found.bias[rows] * slope, "mean error", unit),
        "rms_error": Variable(grid, found.rms_error[rows] * slope, "root mean square error", unit),
        "estimate": Variable("parameter", rehearsal.estimate, "estimate", unit),
        "u_quoted": Variable("parameter", rehearsal.u, "standard uncertainty as quoted", unit),
        **calibrated_variables(rehearsal, plan.fitted),
        "observed_tau": Variable((), plan.spread.observed, "spread that the data show", units.doe),
        "tau_lower": Variable((), lower, "lower end of the 95 % interval of tau", units.doe),
        "tau_upper": Variable((), upper, "upper end of the 95 % interval of tau", units.doe),
    }
    options = {
        "true_tau": asked,
        "draws": wanted,
        "seed": runner.seed,
        "distribution": as_recorded(distribution),
    }
    notes = rehearsal.notes + plan.notes + ([] if wanted else plan.on_the_draws)
    attrs = provenance(comparison, "rehearsal", options, [*notes, interval_answer(rehearsal)])
    result = labelled(comparison, variables, attrs | {"draws": rehearsal.draws}, true_tau=shown)
    result["true_tau"].attrs |= {"long_name": "true unstated spread", "units": units.doe}
    return result


class Rehearsed(NamedTuple):
    """A validation's part of a rehearsal. ``draws`` is 0 where it took none."""

    variables: dict[str, Variable]
    answer: Finding
    notes: list[Finding]
    draws: int


def at_the_observed_spread(plan: Plan, runner: Runner, most_draws: int) -> Rehearsed:
    """Rehearse for a validation, which shows the coverage at the observed spread alone.

    A rehearsal that would take too long, or that fails, is left out. The answer then says why.
    """
    c, observed = plan.fitted.comparison, plan.spread.observed
    rehearsal, why_not = None, [note("too-large-to-rehearse-quickly")]
    try:
        if plan.is_exact or plan.draws:
            rehearsal = Rehearsal(plan, runner, min(most_draws, plan.draws))
    except InputError as error:
        why_not = [replace(each, level="note") for each in error.faults]
    if rehearsal is None:
        share, factor = np.full((2, c.design.size), np.nan)
        on_interval, notes = _without_coverage("not-rehearsed", observed, 0, why_not), []
    else:
        found, row = rehearsal.coverage, rehearsal.at(observed)
        share, factor = found.share[row], found.factor[row]
        on_interval, notes = interval_answer(rehearsal), rehearsal.notes
        if rehearsal.draws < most_draws:
            notes += plan.on_the_draws
    variables = {
        "true_tau": Variable((), observed, "spread that the data show", Units(c).doe),
        "coverage_protocol": Variable("parameter", share, "coverage of the whole protocol"),
        "coverage_factor_protocol": Variable("parameter", factor, "k that it needs for 95 %"),
        **calibrated_variables(rehearsal, plan.fitted),
    }
    return Rehearsed(variables, on_interval, notes, 0 if rehearsal is None else rehearsal.draws)


def interval_answer(r: Rehearsal) -> Finding:
    """Return the answer "interval", for the least covered reference value at the observed τ."""
    plan, c, spread = r.plan, r.plan.fitted.comparison, r.plan.spread
    of_theta = r.coverage.share[r.at(spread.observed), c.design.theta]
    if np.isnan(of_theta).all():
        return _without_coverage("no-uncertainty", spread.observed, r.draws)
    j = int(np.nanargmin(of_theta.round(9)))
    share, margin = of_theta[j], _margin(of_theta[j], r.draws)
    is_sure, is_trusted = margin <= max(_A_LOSS, abs(share - TRUSTED)), bool(share >= TRUSTED)
    figures = {"coverage": share, "margin": margin, "true_tau": spread.observed}

    reasons = [
        note(
            "rehearsed-coverage",
            **figures,
            **_of_reference_value(c, j),
            **_scale_of(c),
            trusted=TRUSTED,
            artefacts_alike=np.ptp(of_theta) < _A_LOSS / 10,
            estimator=None if plan.estimate.ends is None else plan.method.name,
            has_own_u=plan.fitted.has_own_u,
        )
    ]
    if (lost := float(r.coverage.without_result[r.at(spread.observed)])) > _A_LOSS:
        reasons.append(note("repeats-left-out", share=lost, trusted=TRUSTED))
    if is_sure and not is_trusted and plan.method.linear is not None:
        reasons += _causes(r, j, max(_A_LOSS, 1.5 * margin))
    if not spread.grid.size:
        if is_trusted:
            reasons.append(note("further-spread-untestable"))
    elif is_trusted or _given_too_small(plan):
        reasons += _other_spreads(r, margin, with_remedy=is_trusted)
    if not is_trusted:
        reasons += _remedy(r, j)
    reasons += _other_parameters(r) + _assumptions(plan)

    outcome, case = _outcome(plan, is_trusted) if is_sure else ("doubt", "too-few-draws")
    return answer(
        "interval",
        answer=outcome,
        case=case,
        **figures,
        **_of_reference_value(c, j),
        draws=r.draws,
        reasons=reasons,
    )


def _without_coverage(
    case: str, true_tau: float, draws: int, reasons: Sequence[Finding] = ()
) -> Finding:
    """Return the answer "interval" where no coverage was found."""
    return answer(
        "interval",
        answer="doubt",
        case=case,
        coverage=np.nan,
        margin=np.nan,
        true_tau=true_tau,
        draws=draws,
        reasons=reasons,
    )


def _outcome(plan: Plan, is_trusted: bool) -> tuple[str, str]:
    """Return "yes", "no" or "doubt", and the case, for a coverage that is known well enough."""
    if not is_trusted:
        return "no", "undercovers"
    if plan.fitted.comparison.settings.reference:
        return "doubt", "rests-on-given-reference"
    if _given_too_small(plan):
        return "doubt", "given-tau-too-small"
    if plan.fitted.residual_test().p < LEVEL:
        return "doubt", "residuals-too-large"
    if not plan.spread.grid.size:
        return "doubt", "spread-untestable"
    if not isinstance(dark := plan.protocol.dark, float):
        return "yes", "covers"
    if dark > plan.spread.interval[1]:
        return "yes", "covers-at-generous-tau"
    return "yes", "covers-at-given-tau"


def _given_too_small(plan: Plan) -> bool:
    """Return whether τ was given as a number below all those that the data allow."""
    dark = plan.protocol.dark
    return isinstance(dark, float) and dark < plan.spread.interval[0]


def _margin(share: float, draws: int) -> float:
    """Return two standard errors of a simulated share, or 0 without draws.

    Agresti and Coull's four more draws keep a few from looking certain.
    """
    centre = (share * draws + 2) / (draws + 4)
    return float(2 * np.sqrt(centre * (1 - centre) / (draws + 4))) if draws else 0.0


def _of_reference_value(c: Comparison, j: int) -> dict[str, Any]:
    """Return the facts that name reference value ``j``. A lone artefact needs no name."""
    artefact = c.artefacts[j] if len(c.artefacts) > 1 else None
    return {"parameter": c.design.parameters[j], "artefact": artefact}


def _scale_of(c: Comparison) -> dict[str, Any]:
    """Return the facts that give the unit of a finding's figures."""
    return {"unit": c.unit, "relative": c.settings.relative}


def _causes(r: Rehearsal, j: int, loss: float) -> list[Finding]:
    """Return why parameter ``j`` is covered too seldom.

    The causes are those of a linear method. One is named only if the coverage is better without it,
    by more than ``loss``.
    """
    plan, protocol, repeats = r.plan, r.plan.protocol, r.plan.repeats
    true_tau, short = np.array([0.0, plan.spread.observed]), 0.95 - loss
    real = r.coverage.share[r.at(true_tau), j]
    ideal = real if repeats.is_ideal else r.if_ideal(protocol, true_tau).share[:, j]
    causes, whole = [], ideal
    if protocol.selection:
        whole = r.if_ideal(replace(protocol, selection=None), true_tau).share[:, j]
        if ((ideal < short) & (whole - ideal > loss)).any():
            causes.append(note("cause-subset"))
    if max(ideal[1], whole[1]) < short and whole[0] - whole[1] > loss:
        if protocol.estimates_tau or plan.fitted.has_own_u:
            count, has_subset = protocol.included.sum(), bool(protocol.selection)
            causes.append(note("cause-estimated-spread", count=count, has_subset=has_subset))
        elif protocol.dark is None:
            causes.append(note("cause-unstated-spread"))
    if (instability := plan.fitted.instability) is not None and whole[0] < short:
        causes.append(note("cause-estimated-instability", dof=int(instability.contrasts.dof)))
    losses = np.where(real < short, ideal - real, 0.0)
    if losses.max() > loss:
        if not repeats.is_normal:
            causes.append(note("cause-not-normal"))
        if repeats.restates:
            causes.append(note("cause-few-dof", dof=repeats.fewest_dof))
        if losses[0] > losses[1]:
            causes.append(note("coverage-without-spread", coverage=real[0], trusted=TRUSTED))
        else:
            causes.append(note("coverage-with-ideal-errors", coverage=ideal[1], trusted=TRUSTED))
    return causes


def _other_spreads(r: Rehearsal, margin: float, with_remedy: bool) -> list[Finding]:
    """Return the least coverage of any reference value at any allowed τ, if that is too low."""
    c, grid = r.plan.fitted.comparison, r.plan.spread.grid
    shares = r.coverage.share[r.at(grid), c.design.theta]
    if not np.fmin.reduce(shares, axis=None) + margin < TRUSTED:
        return []
    worst, j = divmod(int(np.nanargmin(shares.round(9))), len(c.artefacts))
    doubt = note(
        "coverage-at-another-spread",
        coverage=shares[worst, j],
        trusted=TRUSTED,
        true_tau=grid[worst],
        least_tau=grid[0],
        given_too_small=_given_too_small(r.plan),
        **_of_reference_value(c, j),
        **_scale_of(c),
    )
    return [doubt, *_remedy(r, j)] if with_remedy else [doubt]


def _remedy(r: Rehearsal, j: int) -> list[Finding]:
    """Return an interval for reference value ``j`` that does cover, and what else to try."""
    plan, c, k = r.plan, r.plan.fitted.comparison, r.calibrated[j]
    if np.isnan(k):
        needed = r.coverage.factor[r.at(plan.spread.observed), j]
        if not np.isfinite(needed):
            return []
        return [note("coverage-factor-needed", factor=needed, **_of_reference_value(c, j))]
    half, has_subset = k * r.u[j], plan.protocol.selection is not None
    remedies = [
        note(
            "calibrated-interval",
            lower=(r.estimate[j] + -half).item(),
            upper=(r.estimate[j] + half).item(),
            half_width=half,
            factor=k,
            tau_lower=plan.spread.interval[0],
            tau_upper=plan.spread.interval[1],
            has_subset=has_subset,
            **_of_reference_value(c, j),
            **_scale_of(c),
        )
    ]
    if plan.method.linear is None:
        return [*remedies, note("try-other-estimators")]
    lacks_tau = (plan.protocol.dark is None or _given_too_small(plan)) and not plan.fitted.has_own_u
    if plan.spread.observed and (lacks_tau or has_subset):
        remedies.append(note("try-another-protocol", lacks_tau=lacks_tau, has_subset=has_subset))
    return remedies


def _other_parameters(r: Rehearsal) -> list[Finding]:
    """Return the least coverage of a DoE and of a coefficient, where that is surely too low."""
    c, observed, found = r.plan.fitted.comparison, r.plan.spread.observed, []
    shares = r.coverage.share[r.at(observed)]
    for code, part in (
        ("doe-undercovered", c.design.delta),
        ("coefficient-undercovered", c.design.kappa),
    ):
        least = np.fmin.reduce(shares[part], initial=np.nan)
        if least + _margin(least, r.draws) < TRUSTED:
            worst = c.design.parameters[part][int(np.nanargmin(shares[part]))]
            facts = {"parameter": worst, **_scale_of(c)}
            found.append(note(code, coverage=least, trusted=TRUSTED, true_tau=observed, **facts))
    return found


def _assumptions(plan: Plan) -> list[Finding]:
    """Return what the repeats take for granted, where this comparison gives cause to say so."""
    assumptions = []
    if plan.fitted.instability is not None:
        assumptions.append(note("assumes-instability"))
    if not plan.protocol.included.all():
        by_hand = plan.fitted.comparison.design.names(~plan.protocol.included)
        assumptions.append(note("assumes-blind-exclusions", participant=by_hand))
    if (residuals := plan.fitted.residual_test()).p < LEVEL:
        assumptions.append(note("assumes-random-uncertainties", test=residuals.figures))
    return assumptions
