"""Can the quoted interval be trusted? The answer that a rehearsal gives, and its reasons."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from kcbayes.arrays import Mask, Vector
from kcbayes.errors import FunctionError, InputError
from kcbayes.finding import Finding, answer, note
from kcbayes.methods.costs import ENOUGH_DRAWS
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Runner
from kcbayes.montecarlo.tallies import TAILS
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.rehearsal.blunders import Readings
from kcbayes.rehearsal.durations import Durations
from kcbayes.rehearsal.plan import Plan, Rehearsal, calibrated_variables
from kcbayes.rehearsal.widening import Widened
from kcbayes.results.labelling import Units, Variable

TRUSTED = 0.93
"""The least coverage of a 95 % interval that counts as right."""
_A_LOSS = 0.01
"""The least loss of coverage that is worth a word."""
_BORDERLINE = 0.025
"""The margin below which a coverage that may or may not be trusted is called borderline."""
_USELESS = 2
"""A widened interval is of no use if its factor is this many times Student's, and it reaches
beyond all the results. That happens where a few small uncertainties take all the weight."""


class Rehearsed(NamedTuple):
    """A validation's part of a rehearsal. ``draws`` is 0 where it took none."""

    variables: dict[str, Variable]
    answer: Finding
    notes: list[Finding]
    draws: int


def at_the_observed_spread(
    plan: Plan, runner: Runner, most_draws: int, discrepant: Mask
) -> Rehearsed:
    """Rehearse for a validation, which shows the coverage at the observed spread alone.

    A rehearsal that would take too long, or that fails, is left out. The answer then says why. Only
    the fault of a user's function is an error, since that is theirs to mend.
    """
    c, observed = plan.fitted.comparison, plan.spread.observed
    rehearsal, why_not = None, [note("too-large-to-rehearse-quickly")]
    of_coverage, of_widening, of_causes = runner.divided(*Durations.of(plan, None, most_draws))
    try:
        if plan.is_exact or plan.draws:
            is_reference_value = np.arange(c.design.size) < len(c.artefacts)
            judged = is_reference_value | (plan.true_tau == observed)[:, None]
            draws = min(most_draws, plan.draws)
            rehearsal = Rehearsal(plan, of_coverage, draws, of_causes, judged)
    except FunctionError:
        raise
    except InputError as error:
        why_not = [replace(each, level="note") for each in error.faults]
    if rehearsal is None:
        share, factor = np.full((2, c.design.size), np.nan)
        widened, notes = Widened(share, factor), []
        on_interval = _without_coverage("not-rehearsed", observed, 0, why_not)
    else:
        found, row = rehearsal.coverage, rehearsal.at(observed)
        share, factor, notes = found.share[row], found.factor[row], rehearsal.notes
        widened = Widened.of(plan, of_widening, None, min(most_draws, ENOUGH_DRAWS))
        on_interval = interval_answer(rehearsal, widened, Readings.of(rehearsal, discrepant))
        if rehearsal.draws < most_draws:
            notes += plan.on_the_draws
    variables = {
        "true_tau": Variable((), observed, "spread that the data show", Units(c).doe),
        "coverage_protocol": Variable("parameter", share, "coverage of the whole protocol"),
        "coverage_factor_protocol": Variable("parameter", factor, "k that it needs for 95 %"),
        **widened.variables(plan),
        **calibrated_variables(plan, rehearsal),
    }
    return Rehearsed(variables, on_interval, notes, 0 if rehearsal is None else rehearsal.draws)


def interval_answer(r: Rehearsal, widened: Widened, readings: Readings | None) -> Finding:
    """Return the answer "interval", for the least covered reference value at the observed τ."""
    plan, c, spread = r.plan, r.plan.fitted.comparison, r.plan.spread
    own = r.coverage.share[r.at(spread.observed), c.design.theta]
    if np.isnan(own).all():
        return _without_coverage("no-uncertainty", spread.observed, r.draws)
    shares = own[None]
    if readings is not None:
        shares = np.array([readings.if_blunder, readings.if_spread])[:, c.design.theta]
    j = int(np.nanargmin(np.fmin.reduce(shares).round(9)))
    margin = max(_margin(share, r.draws) for share in shares[:, j])
    outcome, case = _outcome(plan, shares[:, j], margin)
    figures = {"coverage": own[j], "margin": margin, "true_tau": spread.observed}
    facts = {"trusted": TRUSTED, **_of_reference_value(c, j), **_scale_of(c)}
    facts["artefacts_alike"] = np.ptp(shares, axis=1).max() < _A_LOSS / 10

    details = []
    if outcome == "no" and own[j] < TRUSTED and plan.method.linear is not None:
        details = _causes(r, j, max(_A_LOSS, 1.5 * margin))
    if readings is None:
        facts |= figures | {"is_given": bool(plan.protocol.given_tau)}
        if c.settings.reference:  # No spread moves a given value.
            facts["true_tau"] = 0.0
        reasons = [note("rehearsed-coverage", **facts), *details[:1]]
        del details[:1]
    else:
        facts |= {"if_blunder": shares[0, j], "if_spread": shares[1, j], "tau": readings.shared_tau}
        reasons = [
            note("blunder-or-spread", participant=c.design.names(readings.suspects), **facts)
        ]
    reasons += _what_to_do(plan, case, widened, readings, j)
    if (residuals := plan.fitted.residual_test()).p < LEVEL and case != "residuals-too-large":
        reasons.append(note("assumes-random-uncertainties", test=residuals.figures))
    # A bare yes would be read as one for every interval.
    (reasons if outcome == "yes" else details).extend(_other_parameters(r))
    return answer(
        "interval",
        answer=outcome,
        case=case,
        **figures,
        **_of_reference_value(c, j),
        draws=r.draws,
        offers_widened=any(reason.code == "widened-interval" for reason in reasons),
        reasons=reasons,
        details=[*details, *_other_spreads(r, margin, outcome), *_assumptions(r)],
    )


def _what_to_do(
    plan: Plan, case: str, widened: Widened, readings: Readings | None, j: int
) -> list[Finding]:
    """Return what to do about reference value ``j``, if its interval fails or may fail."""
    c = plan.fitted.comparison
    if not plan.can_test_spread:
        count, tau = plan.protocol.included.sum(), plan.spread.observed
        return [note("too-few-to-test-spread", count=count, true_tau=tau)]
    if case not in ("undercovers", "depends-on-blunder", "given-tau-too-small"):
        return []
    if readings is None:
        return [_remedy(plan, widened, j, if_no_cause=False)]
    # The widened interval takes all whom no person has excluded as sharing one spread.
    suspects, is_widened_for = readings.suspects, (readings.suspects & plan.protocol.included).any()
    if readings.if_blunder[j] >= TRUSTED > readings.if_spread[j] and not is_widened_for:
        return [note("include-without-cause", participant=c.design.names(suspects))]
    if readings.if_spread[j] >= TRUSTED > readings.if_blunder[j] and (suspects & c.included).any():
        return [note("exclude-with-cause", participant=c.design.names(suspects & c.included))]
    return [_remedy(plan, widened, j, if_no_cause=bool(is_widened_for))]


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
        offers_widened=False,
        reasons=reasons,
    )


def _outcome(plan: Plan, shares: Vector, margin: float) -> tuple[str, str]:
    """Return "yes", "no" or "doubt", and the case, from the coverage in each reading."""
    if margin > max(_A_LOSS, np.abs(shares - TRUSTED).min()):
        return "doubt", "borderline" if margin < _BORDERLINE else "too-few-draws"
    if not (shares >= TRUSTED).any():
        return "no", "undercovers"
    if not (shares >= TRUSTED).all():
        return "doubt", "depends-on-blunder"
    if plan.fitted.comparison.settings.reference:
        return "doubt", "rests-on-given-reference"
    if _given_too_small(plan):
        return "doubt", "given-tau-too-small"
    if plan.fitted.residual_test().p < LEVEL:
        return "doubt", "residuals-too-large"
    if not plan.can_test_spread:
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
        if protocol.dark == "mandel-paule-95":
            causes.append(note("cause-least-spread"))
        elif protocol.estimates_tau or plan.fitted.has_own_u:
            causes.append(note("cause-estimated-spread", count=protocol.included.sum()))
        elif protocol.scale_factor is not None:
            causes.append(note("cause-scale-factor"))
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


def _other_spreads(r: Rehearsal, margin: float, outcome: str) -> list[Finding]:
    """Return the least coverage at any τ that the data allow, if only that is too low."""
    c, grid = r.plan.fitted.comparison, r.plan.spread.grid
    if outcome == "no" or not r.plan.can_test_spread:
        return []
    shares = r.coverage.share[r.at(grid), c.design.theta]
    if not np.fmin.reduce(shares, axis=None) + margin < TRUSTED:
        return []
    worst, j = divmod(int(np.nanargmin(shares.round(9))), len(c.artefacts))
    figures = {"coverage": shares[worst, j], "trusted": TRUSTED, "true_tau": grid[worst]}
    return [
        note("coverage-at-another-spread", **figures, **_of_reference_value(c, j), **_scale_of(c))
    ]


def _remedy(plan: Plan, widened: Widened, j: int, if_no_cause: bool) -> Finding:
    """Return the widened interval of reference value ``j``, or why there is none."""
    c, factor = plan.fitted.comparison, widened.factor[j]
    if not np.isfinite(factor):
        return note(
            "no-widened-interval", reasons=[replace(f, level="note") for f in widened.faults]
        )
    half_width, included = factor * widened.u[j], plan.protocol.included
    facts = {"value": plan.values[j].item(), "half_width": half_width, "draws": widened.draws}
    facts |= _of_reference_value(c, j) | _scale_of(c)
    how = note("how-widened", u=widened.u[j], factor=factor, draws=widened.draws, unit=c.unit)
    reach = np.ptp(plan.estimate.value[c.design.delta][included]) * plan.scale.slope[j]
    if half_width > reach and factor > _USELESS * special.stdtrit(included.sum() - 1, TAILS[1]):
        return note("widened-interval-too-wide", **facts, details=[how])
    is_rough = widened.draws < ENOUGH_DRAWS / 2
    return note(
        "widened-interval", **facts, if_no_cause=if_no_cause, is_rough=is_rough, details=[how]
    )


def _other_parameters(r: Rehearsal) -> list[Finding]:
    """Return the least coverage of a DoE and of a coefficient, where that is surely too low.

    A DoE is to hold its participant's true effect, which only a method with weights defines.
    """
    method, observed, found = r.plan.method, r.plan.spread.observed, []
    c, row = r.plan.fitted.comparison, r.at(observed)
    judged = {"coefficient-undercovered": (c.design.kappa, r.coverage.share[row, c.design.kappa])}
    if method.linear is not None or method.weights is not None:
        judged["doe-undercovered"] = c.design.delta, r.coverage.of_effects[row]
    for code, (part, shares) in judged.items():
        least = np.fmin.reduce(shares, initial=np.nan)
        if least + _margin(least, r.draws) < TRUSTED:
            worst = c.design.parameters[part][int(np.nanargmin(shares))]
            found.append(note(code, coverage=least, trusted=TRUSTED, parameter=worst))
    return found


def _assumptions(r: Rehearsal) -> list[Finding]:
    """Return what the repeats take for granted, where this comparison gives cause to say so."""
    plan, assumptions = r.plan, []
    if (lost := float(r.coverage.without_result[r.at(plan.spread.observed)])) > _A_LOSS:
        assumptions.append(note("repeats-left-out", share=lost, trusted=TRUSTED))
    if plan.fitted.instability is not None:
        assumptions.append(note("assumes-instability"))
    if not plan.protocol.included.all():
        by_hand = plan.fitted.comparison.design.names(~plan.protocol.included)
        assumptions.append(note("assumes-blind-exclusions", participant=by_hand))
    return assumptions
