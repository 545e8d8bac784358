"""``kc.fit``: the GLS solution as a labelled dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from kcbayes.arrays import Matrix, Vector, diagonal, ratio, standard_deviation
from kcbayes.errors import check_choice, listing
from kcbayes.gls.analysis import Analysis
from kcbayes.gls.findings import chi2_findings, p_value
from kcbayes.gls.formulations import solve_by
from kcbayes.gls.residuals import doe_by_artefact, residuals
from kcbayes.gls.results import (
    K_EXPANDED,
    PARAMETER_PAIR,
    Scale,
    Units,
    Variable,
    estimates,
    labelled,
    provenance,
)
from kcbayes.gls.stacking import stack_measurands
from kcbayes.gls.theorem import Solution
from kcbayes.model.comparison import Comparison
from kcbayes.model.spread import q_profile
from kcbayes.model.weights import default_cut_off, power_moderated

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
    return labelled_fit(Analysis(comparison), method, estimand)


def labelled_fit(
    analysis: Analysis, method: str = "augmented", estimand: str = "participant-effect"
) -> xr.Dataset:
    c, design = analysis.comparison, analysis.design
    with_phi = check_choice("estimand", estimand, ESTIMANDS) == "participant-effect"
    A, A_stated = (analysis.A, analysis.A_stated) if with_phi else (0 * analysis.A,) * 2
    solution, notes = solve_by(method, analysis, A)
    scale, units = Scale(c, solution.estimate), Units(c)
    estimate = scale.values(solution.estimate)
    random, systematic = map(
        scale.covariance, (solution.covariance_random, solution.covariance_systematic)
    )
    u = standard_deviation(diagonal(random) + diagonal(systematic))
    doe, u_doe = estimate[design.delta], u[design.delta]
    chi2 = analysis.consistency(A_stated)
    variables = {
        **estimates(c, estimate, u),
        "expanded_u_doe": Variable(
            "participant", K_EXPANDED * u_doe, "expanded uncertainty of the DoE (k = 2)", units.doe
        ),
        "en": Variable(
            "participant", ratio(doe, K_EXPANDED * u_doe), "DoE over its expanded uncertainty"
        ),
        "weight": Variable("participant", analysis.weights.copy(), "weight in the constraint"),
        "included": Variable("participant", c.included.copy(), "participant is not excluded"),
        **bilateral(analysis.effects, analysis.effects_random + A, units.doe),
        "estimate": Variable("parameter", estimate.copy(), "estimate", units.parameter),
        "covariance": Variable(
            PARAMETER_PAIR, random + systematic, "covariance of the estimates", units.covariance
        ),
        "covariance_random": Variable(
            PARAMETER_PAIR, random, "part of the covariance due to V0", units.covariance
        ),
        "covariance_systematic": Variable(
            PARAMETER_PAIR, systematic, "part of the covariance due to A: FAF′", units.covariance
        ),
        **_by_row(analysis, doe, u_doe, units.doe),
        **chi2_test(
            "fit", "of the residuals against V0", analysis.reduction.chi2, analysis.dof_fit
        ),
        **chi2_test("consistency", "for equal Δ", chi2, int(c.included.sum()) - 1),
        **_dark(analysis, solution, A_stated, units.doe),
        **_of_the_weight_rule(analysis, scale, units),
    }
    if not with_phi:
        notes.append("The DoE estimate each total systematic error, so they carry no FAF′.")
    verdict = " ".join(chi2_findings(analysis, chi2)) if with_phi else None
    options = {"method": method, "estimand": estimand}
    return labelled(
        c, variables, provenance(c, "fit", options, notes + notes_on(analysis), verdict)
    )


def chi2_test(name: str, purpose: str, chi2: float, dof: int) -> dict[str, Variable]:
    return {
        f"chi2_{name}": Variable((), chi2, f"chi-squared {purpose}"),
        f"dof_{name}": Variable((), dof, f"degrees of freedom of chi2_{name}"),
        f"p_{name}": Variable((), p_value(chi2, dof), f"p-value of chi2_{name}"),
    }


def bilateral(effects: Vector, covariance: Matrix, unit: str) -> dict[str, Variable]:
    variance = diagonal(covariance)
    u = standard_deviation(variance[:, None] + variance - covariance - covariance.T)
    np.fill_diagonal(u, 0.0)
    pair = ("participant", "participant_other")
    return {
        "bilateral": Variable(pair, effects[:, None] - effects, "DoE, row less column", unit),
        "u_bilateral": Variable(pair, u, "standard uncertainty of the bilateral DoE", unit),
    }


def _by_row(analysis: Analysis, doe: Vector, u_doe: Vector, unit: str) -> dict[str, Variable]:
    used = analysis.comparison.used
    residual, normalised = residuals(analysis)
    by_artefact, u = doe_by_artefact(analysis, residual[used], doe, u_doe)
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


def _dark(
    analysis: Analysis, solution: Solution, A_stated: Matrix, unit: str
) -> dict[str, Variable]:
    if analysis.comparison.settings.dark is None:
        return {}
    several = analysis.comparison.included.sum() > 1
    lower, upper = q_profile(analysis.contrasts) if several else (np.nan, np.nan)
    stated = diagonal(solution.covariance_random) + diagonal(analysis.inflation(A_stated))
    u = standard_deviation(stated[analysis.design.delta])
    return {
        "tau": Variable((), analysis.tau, "dark uncertainty", unit),
        "tau_lower": Variable((), lower, "lower end of the 95 % Q-profile interval of tau", unit),
        "tau_upper": Variable((), upper, "upper end of the 95 % Q-profile interval of tau", unit),
        "u_doe_without_tau": Variable(
            "participant", u, "standard uncertainty of the DoE from the stated ones alone", unit
        ),
    }


def _of_the_weight_rule(analysis: Analysis, scale: Scale, units: Units) -> dict[str, Variable]:
    c = analysis.comparison
    variance = diagonal(analysis.C)[c.included]
    if c.settings.weights == "cut-off":
        floor = c.settings.cut_off
        floor = float(default_cut_off(np.sqrt(variance))) if floor is None else floor
        return {"cut_off": Variable((), floor, "least uncertainty in the weights", units.doe)}
    if c.settings.weights == "power-moderated":
        u = power_moderated(analysis.effects[c.included], variance).sum() ** -0.5
        u = u * scale.slope[c.design.theta] * (1.0 if _is_plain_mean(c) else np.nan)
        text = "standard uncertainty that the power-moderated mean states"
        return {"u_reference_value_pmm": Variable("artefact", u, text, units.value)}
    return {}


def _is_plain_mean(c: Comparison) -> bool:
    return len(c.artefacts) == 1 and not c.design.covariates


def notes_on(analysis: Analysis) -> list[str]:
    """Return the notes that only the solution can give."""
    c, notes = analysis.comparison, []
    negative = [c.participants[i] for i in np.flatnonzero(analysis.weights < 0)]
    if negative:
        notes.append(
            f"The minimum-variance weight of {listing(negative)} is negative, as strong "
            "correlations can make it. The reference value may then lie outside the results."
        )
    if c.settings.weights == "power-moderated" and not _is_plain_mean(c):
        notes.append(
            "The power-moderated weights were derived from the fitted DoE. That method states an "
            "uncertainty only for the plain mean of one artefact, so u_reference_value_pmm is NaN."
        )
    if c.settings.dark is not None:
        notes.append(
            f"Uncertainties include the dark uncertainty τ = {analysis.tau:.4g}. The test of "
            "consistency is on the stated uncertainties alone."
        )
    return notes
