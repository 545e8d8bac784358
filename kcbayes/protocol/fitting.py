"""The GLS solution as a labelled dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from kcbayes.arrays import Matrix, Vector, diagonal, standard_deviation
from kcbayes.protocol.chi_squared import ChiSquared
from kcbayes.protocol.estimates import Estimates
from kcbayes.protocol.findings import chi2_findings
from kcbayes.protocol.fitted import Fitted, FreeBias
from kcbayes.protocol.residuals import doe_by_artefact, residuals
from kcbayes.results.labelling import (
    PARAMETER_PAIR,
    Scale,
    Units,
    Variable,
    labelled,
)
from kcbayes.results.provenance import provenance


def labelled_fit(
    fitted: Fitted,
    method: str = "augmented",
    estimand: str = "participant-effect",
    with_others: bool = False,
) -> xr.Dataset:
    solution, variables, notes = Estimates.of(fitted, method, estimand, with_others)
    c, with_phi = fitted.comparison, estimand == "participant-effect"
    scale, units, delta = Scale(c, solution.estimate), Units(c), c.design.delta
    if isinstance(fitted, FreeBias) and not c.has_marks:
        # Differences of the effects need no weights, and so keep every digit.
        test, free = fitted.consistency_test(systematic=float(with_phi)), fitted.reduction
        effects, between = free.effects, free.effects_random + with_phi * fitted.gls.errors.A
    else:
        test = fitted.consistency_test()
        effects, between = solution.estimate[delta], solution.covariance[delta, delta]
    random, systematic = map(
        scale.covariance, (solution.covariance_random, solution.covariance_systematic)
    )
    residual, normalised = residuals(fitted)
    variables |= {
        **bilateral(effects, between, units.doe),
        "estimate": Variable(
            "parameter", scale.values(solution.estimate), "estimate", units.parameter
        ),
        "covariance": Variable(
            PARAMETER_PAIR, random + systematic, "covariance of the estimates", units.covariance
        ),
        "covariance_random": Variable(
            PARAMETER_PAIR, random, "part of the covariance due to V0", units.covariance
        ),
        "covariance_systematic": Variable(
            PARAMETER_PAIR, systematic, "part of the covariance due to A: FAF′", units.covariance
        ),
        **_by_artefact(fitted, residual, variables, units.doe),
        **by_row(fitted, residual, normalised),
        **chi2_tests(fitted, test),
    }
    findings = chi2_findings(fitted, test, normalised)
    verdict = " ".join(findings) if with_phi else None
    options = {"method": method, "estimand": estimand}
    return labelled(c, variables, provenance(c, "fit", options, notes, verdict))


def chi2_tests(fitted: Fitted, consistency: ChiSquared) -> dict[str, Variable]:
    rows = "residuals" if fitted.comparison.settings.has_bias else "differences within participants"
    on_residuals = fitted.residual_test().variables("fit", f"of the {rows} against V0")
    purpose = "for equal Δ" if fitted.comparison.settings.has_bias else "of the residuals against V"
    return on_residuals | consistency.variables("consistency", purpose)


def bilateral(effects: Vector, covariance: Matrix, unit: str) -> dict[str, Variable]:
    variance, apart = diagonal(covariance), covariance.copy()
    np.fill_diagonal(apart, 0.0)
    u = standard_deviation(variance[:, None] + variance - apart - apart.T)
    np.fill_diagonal(u, 0.0)
    pair = ("participant", "participant_other")
    return {
        "bilateral": Variable(pair, effects[:, None] - effects, "DoE, row less column", unit),
        "u_bilateral": Variable(pair, u, "standard uncertainty of the bilateral DoE", unit),
    }


def _by_artefact(
    fitted: Fitted, residual: Vector, found: Mapping[str, Variable], unit: str
) -> dict[str, Variable]:
    doe, u = doe_by_artefact(fitted, residual, found["doe"].values.nearest, found["u_doe"].values)
    cell = ("participant", "artefact")
    return {
        "doe_by_artefact": Variable(cell, doe, "own mean less the reference value", unit),
        "u_doe_by_artefact": Variable(cell, u, "standard uncertainty of doe_by_artefact", unit),
    }


def by_row(fitted: Fitted, residual: Vector, normalised: Vector) -> dict[str, Variable]:
    c, unit = fitted.comparison, Units(fitted.comparison).doe
    return {
        "residual": Variable("measurement", residual, "value less the fitted value", unit),
        "normalised_residual": Variable(
            "measurement", normalised, "residual over its standard deviation"
        ),
        "in_fit": Variable("measurement", c.in_fit.copy(), "row enters the fit"),
    }
