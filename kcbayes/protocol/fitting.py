"""``kc.fit``: the GLS solution as a labelled dataset."""

from collections.abc import Mapping
from copy import deepcopy

import numpy as np
import xarray as xr

from kcbayes.arrays import Matrix, Vector, diagonal, ratio, standard_deviation
from kcbayes.errors import InputError, check_choice, listing
from kcbayes.gls.formulations import solve_by
from kcbayes.gls.theorem import Solution
from kcbayes.model.comparison import Comparison
from kcbayes.protocol.chi_squared import ChiSquared
from kcbayes.protocol.costly_weights import costly_weights
from kcbayes.protocol.dark_uncertainty import q_profile
from kcbayes.protocol.findings import chi2_findings
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.others import against_others, without_each
from kcbayes.protocol.protocol import Protocol, u_power_moderated
from kcbayes.protocol.residuals import doe_by_artefact, residuals
from kcbayes.protocol.weights import default_cut_off
from kcbayes.results.labelling import (
    K_EXPANDED,
    PARAMETER_PAIR,
    Scale,
    Units,
    Variable,
    estimates,
    labelled,
)
from kcbayes.results.provenance import provenance
from kcbayes.results.stacking import stack_measurands

ESTIMANDS = ("participant-effect", "total-systematic-error")


def fit(
    comparison: Comparison | Mapping[str, Comparison],
    *,
    method: str = "augmented",
    estimand: str = "participant-effect",
) -> xr.Dataset:
    """Return the reference values and degrees of equivalence, with their covariance.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
        method: the formulation: ``"augmented"``, ``"null-space"``, ``"reprojection"``,
            ``"sutton"``, ``"white"`` or ``"woolliams"``. All give the same results.
        estimand: with ``"total-systematic-error"``, the DoE stand for Δ + φ, so A is left out of
            the covariance. The weights are the same either way.
    """
    if isinstance(comparison, Mapping):
        return stack_measurands(
            {name: fit(c, method=method, estimand=estimand) for name, c in comparison.items()}
        )
    return labelled_fit(Fitted.of(comparison), method, estimand, with_others=True)


def plain_fit(c: Comparison) -> xr.Dataset:
    """Return the fit for a study, which goes without ``doe_others`` and its cost."""
    return labelled_fit(Fitted.of(c))


def labelled_fit(
    fitted: Fitted,
    method: str = "augmented",
    estimand: str = "participant-effect",
    with_others: bool = False,
) -> xr.Dataset:
    c, design, free = fitted.comparison, fitted.comparison.design, fitted.reduction
    with_phi = check_choice("estimand", estimand, ESTIMANDS) == "participant-effect"
    A, A_stated = (fitted.gls.errors.A, free.errors.A) if with_phi else (0 * free.errors.A,) * 2
    solution, notes = solve_by(method, fitted.gls, A)
    scale, units = Scale(c, solution.estimate), Units(c)
    estimate = scale.values(solution.estimate)
    random, systematic = map(
        scale.covariance, (solution.covariance_random, solution.covariance_systematic)
    )
    u = standard_deviation(diagonal(random) + diagonal(systematic))
    doe, u_doe = estimate.nearest[design.delta], u[design.delta]
    test = fitted.consistency_test(systematic=float(with_phi))
    variables = {
        **estimates(c, estimate, u),
        "expanded_u_doe": Variable(
            "participant", K_EXPANDED * u_doe, "expanded uncertainty of the DoE (k = 2)", units.doe
        ),
        "en": Variable(
            "participant", ratio(doe, K_EXPANDED * u_doe), "DoE over its expanded uncertainty"
        ),
        "weight": Variable("participant", fitted.gls.weights.copy(), "weight in the constraint"),
        "included": Variable("participant", c.included.copy(), "participant is not excluded"),
        **bilateral(free.effects, free.effects_random + A, units.doe),
        "estimate": Variable("parameter", deepcopy(estimate), "estimate", units.parameter),
        "covariance": Variable(
            PARAMETER_PAIR, random + systematic, "covariance of the estimates", units.covariance
        ),
        "covariance_random": Variable(
            PARAMETER_PAIR, random, "part of the covariance due to V0", units.covariance
        ),
        "covariance_systematic": Variable(
            PARAMETER_PAIR, systematic, "part of the covariance due to A: FAF′", units.covariance
        ),
        **_by_row(fitted, doe, u_doe, units.doe),
        **chi2_tests(fitted, test),
        **_dark(fitted, solution, A_stated, units.doe),
        **_of_the_weight_rule(fitted, scale, units),
    }
    if with_others:
        variables |= _against_others(fitted, with_phi, units.doe, notes)
    notes += notes_on(fitted, with_phi)
    findings = chi2_findings(fitted, test, variables["normalised_residual"].values)
    verdict = " ".join(findings) if with_phi else None
    options = {"method": method, "estimand": estimand}
    return labelled(c, variables, provenance(c, "fit", options, notes, verdict))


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


def chi2_tests(fitted: Fitted, consistency: ChiSquared) -> dict[str, Variable]:
    on_residuals = fitted.residual_test().variables("fit", "of the residuals against V0")
    return on_residuals | consistency.variables("consistency", "for equal Δ")


def bilateral(effects: Vector, covariance: Matrix, unit: str) -> dict[str, Variable]:
    variance = diagonal(covariance)
    u = standard_deviation(variance[:, None] + variance - covariance - covariance.T)
    np.fill_diagonal(u, 0.0)
    pair = ("participant", "participant_other")
    return {
        "bilateral": Variable(pair, effects[:, None] - effects, "DoE, row less column", unit),
        "u_bilateral": Variable(pair, u, "standard uncertainty of the bilateral DoE", unit),
    }


def _by_row(fitted: Fitted, doe: Vector, u_doe: Vector, unit: str) -> dict[str, Variable]:
    used = fitted.comparison.used
    residual, normalised = residuals(fitted)
    by_artefact, u = doe_by_artefact(fitted.reduction, residual[used], doe, u_doe)
    cell = ("participant", "artefact")
    return {
        "doe_by_artefact": Variable(cell, by_artefact, "own mean less the reference value", unit),
        "u_doe_by_artefact": Variable(cell, u, "standard uncertainty of doe_by_artefact", unit),
        "residual": Variable("measurement", residual, "value less the fitted value", unit),
        "normalised_residual": Variable(
            "measurement", normalised, "residual over its standard deviation"
        ),
        "in_fit": Variable("measurement", used.copy(), "row enters the fit"),
    }


def _dark(fitted: Fitted, solution: Solution, A_stated: Matrix, unit: str) -> dict[str, Variable]:
    if fitted.comparison.settings.dark is None:
        return {}
    several = fitted.comparison.included.sum() > 1
    lower, upper = q_profile(fitted.contrasts()) if several else (np.nan, np.nan)
    stated = diagonal(solution.covariance_random) + diagonal(fitted.gls.inflation(A_stated))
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
