"""Can the quoted interval be trusted? The answer that a rehearsal gives, and its reasons."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kcbayes.errors import InputError
from kcbayes.finding import Finding, answer, note
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Runner
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.rehearsal.plan import Plan, Rehearsal, calibrated_variables
from kcbayes.results.labelling import Units, Variable

TRUSTED = 0.93
"""The least coverage of a 95 % interval that counts as right."""
_A_LOSS = 0.01
"""The least loss of coverage that is worth a word."""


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
