"""What a fit says of each parameter, and its notes: all that a table of results needs."""

from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import diagonal, ratio, standard_deviation
from kcbayes.errors import InputError, check_choice, listing
from kcbayes.gls.formulations import solve_by
from kcbayes.gls.theorem import Solution
from kcbayes.protocol.costly_weights import costly_weights
from kcbayes.protocol.dark_uncertainty import q_profile
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.others import against_others, without_each
from kcbayes.protocol.protocol import Protocol, u_power_moderated
from kcbayes.protocol.weights import default_cut_off
from kcbayes.results.labelling import (
    K_EXPANDED,
    Scale,
    Units,
    Variable,
    estimates,
)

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
        A = fitted.gls.errors.A
        solution, notes = solve_by(method, fitted.gls, A if with_phi else 0 * A)
        scale, units = Scale(c, solution.estimate), Units(c)
        estimate = scale.values(solution.estimate)
        u = standard_deviation(solution.variance) * scale.slope
        doe, U = estimate.nearest[delta], K_EXPANDED * u[delta]
        variables = {
            **estimates(c, estimate, u),
            "expanded_u_doe": Variable(
                "participant", U, "expanded uncertainty of the DoE (k = 2)", units.doe
            ),
            "en": Variable("participant", ratio(doe, U), "DoE over its expanded uncertainty"),
            "weight": Variable(
                "participant", fitted.gls.weights.copy(), "weight in the constraint"
            ),
            "included": Variable("participant", c.included.copy(), "participant is not excluded"),
            **_dark(fitted, solution, with_phi, units.doe),
            **_of_the_weight_rule(fitted, scale, units),
            **(_against_others(fitted, with_phi, units.doe, notes) if with_others else {}),
        }
        return cls(solution, variables, notes + notes_on(fitted, with_phi))


def _against_others(
    fitted: Fitted, with_phi: bool, unit: str, notes: list[str]
) -> dict[str, Variable]:
    c, free = fitted.comparison, fitted.reduction
    try:
        choices = without_each(Protocol.whole(c), free)
    except InputError as error:
        notes.append(f"doe_others was not computed. {error}")
        doe, u = np.full((2, len(c.participants)), np.nan)
    else:
        if not with_phi:
            choices = choices._replace(tau=0 * choices.tau)
        covariance = free.effects_covariance if with_phi else free.effects_random
        doe, u = against_others(choices, free.effects, covariance)
    doe = np.where(np.isnan(u), np.nan, doe + c.design.offset)
    return {
        "doe_others": Variable("participant", doe, "DoE by the protocol without it", unit),
        "u_doe_others": Variable("participant", u, "standard uncertainty of doe_others", unit),
    }


def _dark(fitted: Fitted, solution: Solution, with_phi: bool, unit: str) -> dict[str, Variable]:
    if fitted.comparison.settings.dark is None:
        return {}
    several = fitted.comparison.included.sum() > 1
    lower, upper = q_profile(fitted.contrasts()) if several else (np.nan, np.nan)
    systematic = fitted.gls.inflation(fitted.reduction.errors.A * with_phi)
    stated = diagonal(solution.covariance_random) + diagonal(systematic)
    u = standard_deviation(stated[fitted.comparison.design.delta])
    return {
        "tau": Variable((), fitted.tau, "dark uncertainty", unit),
        "tau_lower": Variable((), lower, "lower end of the 95 % Q-profile interval of tau", unit),
        "tau_upper": Variable((), upper, "upper end of the 95 % Q-profile interval of tau", unit),
        "u_doe_without_tau": Variable(
            "participant", u, "standard uncertainty of the DoE from the stated ones alone", unit
        ),
    }


def _of_the_weight_rule(fitted: Fitted, scale: Scale, units: Units) -> dict[str, Variable]:
    c = fitted.comparison
    if c.settings.weights == "cut-off":
        floor, own_u = c.settings.cut_off, np.sqrt(diagonal(fitted.gls.errors.C))
        floor = float(default_cut_off(own_u, c.included)) if floor is None else floor
        return {"cut_off": Variable((), floor, "least uncertainty in the weights", units.doe)}
    if c.settings.weights == "power-moderated":
        u = u_power_moderated(fitted.reduction, fitted.tau, c.included)
        u = u * scale.slope[c.design.theta] * (1.0 if c.design.is_plain_mean else np.nan)
        text = "standard uncertainty that the power-moderated mean states"
        return {"u_reference_value_pmm": Variable("artefact", u, text, units.value)}
    return {}


def notes_on(fitted: Fitted, with_phi: bool = True) -> list[str]:
    """Return the notes that only the solution can give."""
    c, notes = fitted.comparison, costly_weights(fitted) if with_phi else []
    negative = c.design.names(fitted.gls.weights < 0)
    if negative:
        notes.append(
            f"The minimum-variance weight of {listing(negative)} is negative, as strong "
            "correlations can make it. The reference value may then lie outside the results."
        )
    if c.settings.weights == "power-moderated" and not c.design.is_plain_mean:
        notes.append(
            "The power-moderated weights were derived from the fitted DoE. That method states an "
            "uncertainty only for the plain mean of one artefact, so u_reference_value_pmm is NaN."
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
