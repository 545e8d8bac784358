"""What a fit says of each parameter, and its notes: all that a table of results needs."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Vector, diagonal, is_diagonal, ratio, standard_deviation
from kcbayes.errors import InputError, check_choice
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.formulations import METHODS, solve_by
from kcbayes.gls.theorem import Solution
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.tallies import K_95
from kcbayes.protocol.costly_weights import costly_weights
from kcbayes.protocol.dark_uncertainty import q_profile
from kcbayes.protocol.findings import on_instability
from kcbayes.protocol.fitted import Fitted, FreeBias
from kcbayes.protocol.instability import testable
from kcbayes.protocol.others import doe_others
from kcbayes.protocol.weights import default_cut_off
from kcbayes.results.labelling import (
    K_EXPANDED,
    Scale,
    Units,
    Variable,
    estimates,
    intervals,
)
from kcbayes.wording.phrases import listing

ESTIMANDS = ("participant-effect", "total-systematic-error")


class Estimates(NamedTuple):
    """The variables of a fit that have at most one number for each parameter, and its notes."""

    solution: Solution
    variables: dict[str, Variable]
    notes: list[str]

    @classmethod
    def of(
        cls,
        fitted: Fitted,
        method: str = "augmented",
        estimand: str = "participant-effect",
        with_others: bool = True,
    ) -> Self:
        c, delta = fitted.comparison, fitted.comparison.design.delta
        with_phi = check_choice("estimand", estimand, ESTIMANDS) == "participant-effect"
        solution, notes = _solved(fitted, method, with_phi)
        scale, units = Scale(c, solution.estimate), Units(c)
        estimate = scale.values(solution.estimate)
        u = standard_deviation(solution.variance) * scale.slope
        doe, quoted = (
            estimate.nearest[delta],
            fitted.quoted_u * scale.slope if fitted.has_own_u else u,
        )
        ends = intervals(c, estimate + -K_95 * quoted, estimate + K_95 * quoted, "95 % interval")
        others = partial(doe_others, fitted, with_phi)
        weight = (
            "weight in the constraint" if c.settings.has_bias else "share in the reference values"
        )
        variables = {
            **estimates(c, estimate, u),
            **scores(c, doe, u[delta], Variable("participant", fitted.gls.weights.copy(), weight)),
            **_dark(fitted, solution, with_phi, units.doe),
            **instability_variables(fitted, units.doe),
            **_of_the_weight_rule(fitted, doe, scale, units),
            **(against_others(c, others, notes) if with_others else {}),
            **_own_results(fitted, units.doe),
            **{name: end for name, end in ends.items() if name.startswith("reference_value")},
        }
        return cls(solution, variables, notes + notes_on(fitted, with_phi))


def scores(c: Comparison, doe: Vector, u_doe: Vector, weight: Variable) -> dict[str, Variable]:
    """An infinite uncertainty gives no En."""
    U, unit = K_EXPANDED * u_doe, Units(c).doe
    en = ratio(doe, np.where(np.isinf(U), 0.0, U))
    return {
        "expanded_u_doe": Variable(
            "participant", U, "expanded uncertainty of the DoE (k = 2)", unit
        ),
        "en": Variable("participant", en, "DoE over its expanded uncertainty"),
        "weight": weight,
        "included": Variable("participant", c.included.copy(), "participant is not excluded"),
    }


def _solved(fitted: Fitted, method: str, with_phi: bool) -> tuple[Solution, list[str]]:
    if isinstance(gls := fitted.gls, Constrained):
        return solve_by(method, gls, gls.errors.A if with_phi else 0 * gls.errors.A)
    if check_choice("method", method, METHODS) != METHODS[0] or not with_phi:
        marks = fitted.comparison.settings.has_bias
        raise InputError(
            f"{'method' if with_phi else 'estimand'}: that choice is for DoE that are the paper's "
            f"Δ, and here {'use_for_doe gives others' if marks else 'no participant has one'}. "
            "Leave it out."
        )
    return gls.solution, []


def against_others(
    c: Comparison, others: Callable[[], tuple[Vector, Vector]], notes: list[str]
) -> dict[str, Variable]:
    unit = Units(c).doe
    try:
        doe, u = others()
    except InputError as error:
        notes.append(f"doe_others was not computed. {error}")
        doe, u = np.full((2, len(c.participants)), np.nan)
    doe = np.where(np.isnan(u), np.nan, doe + c.design.offset)
    return {
        "doe_others": Variable("participant", doe, "DoE by the protocol without it", unit),
        "u_doe_others": Variable("participant", u, "standard uncertainty of doe_others", unit),
    }


def _dark(fitted: Fitted, solution: Solution, with_phi: bool, unit: str) -> dict[str, Variable]:
    if fitted.comparison.settings.dark is None:
        return {}
    has_contrasts = fitted.comparison.included.sum() > 1 or fitted.consistency_test().dof
    contrasts = fitted.contrasts() if has_contrasts else None
    lower, upper = q_profile(contrasts) if contrasts and contrasts.dof else (np.nan, np.nan)
    stated = fitted.gls.stated_variance if with_phi else solution.variance
    u = standard_deviation(stated[fitted.comparison.design.delta])
    return dark_variables(fitted.tau, (lower, upper), u, unit)


def dark_variables(
    tau: float, ends: tuple[float, float], u: Vector, unit: str, interval: str = "Q-profile"
) -> dict[str, Variable]:
    text = f"end of the 95 % {interval} interval of tau"
    return {
        "tau": Variable((), tau, "dark uncertainty", unit),
        "tau_lower": Variable((), ends[0], f"lower {text}", unit),
        "tau_upper": Variable((), ends[1], f"upper {text}", unit),
        "u_doe_without_tau": Variable(
            "participant", u, "standard uncertainty of the DoE without tau", unit
        ),
    }


def _own_results(fitted: Fitted, unit: str) -> dict[str, Variable]:
    """These let a link to the table of ``--csv`` be the link to the comparison itself."""
    c, errors = fitted.comparison, fitted.of_doe
    C = errors.C
    if c.design.given is not None:
        C = errors.of_own_means([source for source in errors.sources if source.kind != "given"])
    is_mean = c.settings.has_bias or c.design.given is not None or c.design.rows == len(C)
    alone = (np.count_nonzero(C, axis=1) == 1) & (c.design.is_plain_mean and is_mean)
    if c.has_marks:
        alone &= ~(c.marked & c.included)
    u, systematic = np.sqrt(errors.own_variance), np.sqrt(diagonal(errors.A))
    return {
        "u_own": Variable("participant", u, "standard uncertainty stated for the own mean", unit),
        "u_own_systematic": Variable("participant", systematic, "part of u_own due to φ", unit),
        "independent": Variable("participant", alone, "one independent result on one artefact"),
    }


def instability_variables(fitted: Fitted, unit: str) -> dict[str, Variable]:
    c, found = fitted.comparison, fitted.instability
    if c.settings.instability is None:
        return {}
    size = next(source.u[0] for source in fitted.listed.sources if source.kind == "transit")
    lower, upper = found.interval if found else (np.nan, np.nan)
    text = "end of the instability's 95 % interval"
    can_test = testable(fitted.of_doe)
    return {
        "instability": Variable((), size, "standard deviation of an artefact at a visit", unit),
        "instability_lower": Variable((), lower, f"lower {text}", unit),
        "instability_upper": Variable((), upper, f"upper {text}", unit),
        "testable": Variable("participant", can_test, "own u is over half of its instability"),
    }


def _of_the_weight_rule(
    fitted: Fitted, doe: Vector, scale: Scale, units: Units
) -> dict[str, Variable]:
    c = fitted.comparison
    if c.settings.weights == "cut-off":
        floor, own_u = c.settings.cut_off, np.sqrt(diagonal(fitted.gls.errors.C))
        floor = float(default_cut_off(own_u, c.included)) if floor is None else floor
        return {"cut_off": Variable((), floor, "least uncertainty in the weights", units.doe)}
    if c.settings.weights == "power-moderated":
        u = fitted.quoted_u * scale.slope * (1.0 if fitted.has_own_u else np.nan)
        u_doe, states = u[c.design.delta], "that the power-moderated mean states"
        U, text = K_EXPANDED * u_doe, f"standard uncertainty {states}"
        return {
            "u_reference_value_pmm": Variable("artefact", u[c.design.theta], text, units.value),
            "u_doe_pmm": Variable("participant", u_doe, f"{text} for the DoE", units.doe),
            "expanded_u_doe_pmm": Variable("participant", U, f"U (k = 2) {states}", units.doe),
            "en_pmm": Variable("participant", ratio(doe, U), "DoE over expanded_u_doe_pmm"),
        }
    return {}


def notes_on(fitted: Fitted, with_phi: bool = True) -> list[str]:
    """Return the notes that only the solution can give."""
    c, notes = fitted.comparison, on_instability(fitted)
    if with_phi and isinstance(fitted, FreeBias):
        notes += costly_weights(fitted)
    negative = c.design.names(fitted.gls.weights < 0)
    if negative and (c.settings.has_bias or c.design.is_plain_mean):
        notes.append(
            f"The minimum-variance weight of {listing(negative)} is negative, as strong "
            "correlations can make it. The reference value may then lie outside the results."
        )
    if c.settings.weights == "power-moderated" and not c.design.is_plain_mean:
        notes.append(
            "The power-moderated weights were derived from the fitted DoE. That method states an "
            "uncertainty only for the plain mean of one artefact, so u_reference_value_pmm is NaN."
        )
    if fitted.has_own_u and not is_diagonal(fitted.of_doe.C):
        notes.append(
            "Warning: the power-moderated mean takes the results as independent, and these are "
            "correlated. Its own uncertainties can then be far too small for the reference value, "
            "and too large for the DoE. The propagated ones allow for the correlations."
        )
    if not with_phi:
        dark = f" τ = {fitted.tau:.4g} is left out too." if fitted.tau else ""
        notes.append(f"The DoE estimate each total systematic error, so they carry no FAF′.{dark}")
    elif c.settings.dark is not None:
        notes.append(
            f"Uncertainties include the dark uncertainty τ = {fitted.tau:.4g}. The test of "
            "consistency is on the stated uncertainties alone."
        )
    return notes
