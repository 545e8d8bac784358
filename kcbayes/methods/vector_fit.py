"""The fit of a vector measurand as a labelled dataset, with its verdict."""

import math
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import EPSILON, Array, diagonal, ratio, standard_deviation
from kcbayes.finding import Finding, answer, note
from kcbayes.methods.consistency import birge_variables, chi2_variables
from kcbayes.problems.vectors import JointTest, VectorBias
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.results.labelling import (
    K_EXPANDED,
    LONG_NAMES,
    Scale,
    Units,
    Variable,
    covariance_variables,
    labelled,
)
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import provenance

MATRIX = ("component", "component_other")
_PAIR = ("participant", "participant_other")


def vector_fit(fitted: VectorBias) -> xr.Dataset:
    """Return the reference vectors, the DoE and their tests."""
    c, test = fitted.whole, fitted.consistency_test()
    residual, u_residual = fitted.residuals()
    variables = {
        **_estimates(fitted),
        **_of_participants(fitted),
        **_bilateral(fitted),
        **_by_artefact(fitted),
        "residual": Variable("measurement", residual, "value less the fitted value", c.unit),
        "normalised_residual": Variable(
            "measurement", ratio(residual, u_residual), "residual over its standard deviation"
        ),
        "in_fit": Variable("measurement", c.used.copy(), "row enters the fit"),
        **chi2_variables(fitted, test),
        **birge_variables(c, test),
    }
    findings = []
    if c.settings.dark is not None:
        T, unit = fitted.tau_covariance, Units(c).covariance
        variables["tau_covariance"] = Variable(MATRIX, T, "dark covariance", unit)
        tau, names = np.sqrt(diagonal(T)), fitted.parts.names
        findings.append(note("dark-covariance-included", tau=tau, components=names, unit=c.unit))
    outcome = "doubt" if math.isnan(test.p) else "no" if test.p < LEVEL else "yes"
    reasons = on_consistency(fitted)
    findings.append(answer("consistency", reasons=reasons, answer=outcome, **test.figures))
    attrs = provenance(c, "fit", {}, findings)
    return labelled(c, variables, attrs)


def on_consistency(fitted: VectorBias) -> list[Finding]:
    """Return what the tests find: of the group, of each participant, and of the residuals."""
    c, test, each = fitted.whole, fitted.consistency_test(), fitted.doe_test
    has_tau, residuals = fitted.tau > 0, fitted.residual_test()
    facts: dict[str, Any] = {"test": test.figures, "all_included": c.included.all()}
    if not test.dof:
        found = [note("nothing-to-test", included=c.included.sum())]
    elif math.isnan(test.p):
        found = [note("consistency-untestable")]
    elif test.p < LEVEL:
        found = [note("inconsistent", **facts, is_given=False, has_tau=has_tau)]
    else:
        found = [note("consistent", **facts)]
    if each.dof.any():
        failing = sorted(np.flatnonzero(each.p < LEVEL), key=lambda i: each.p[i])
        names = [c.participants[i] for i in failing]
        excluded = [name for name in names if name in c.excluded]
        found.append(
            note("doe-beyond-ellipse", participant=names, excluded=excluded, has_tau=has_tau)
        )
    if residuals.p < LEVEL:
        facts = {"test": residuals.figures, "birge_ratio": residuals.birge_ratio}
        found.append(note("residuals-too-large", **facts))
    return found


def radius_95(d: Array, covariance: Array, test: JointTest, rounding: Array) -> Array:
    """Return the radius of each 95 % ellipsoid in the direction of its d, or at d = 0 the least.

    A d within the ``rounding`` of the values has no direction. Without a test the radius is 0.
    """
    d, m = np.nan_to_num(d), d.shape[-1]
    is_zero = (np.abs(d) <= rounding).all(axis=-1) | ~(test.chi2 > 0)
    variances = np.linalg.eigvalsh(np.nan_to_num(covariance))
    least = np.take_along_axis(variances, np.minimum(m - test.dof, m - 1)[..., None], -1)[..., 0]
    variance = np.where(is_zero, least, ratio((d**2).sum(axis=-1), test.chi2))
    return np.where(test.dof > 0, standard_deviation(test.limit * variance), 0.0)


def _rounding(fitted: VectorBias) -> Array:
    """Return how far the last digits of the values can move a DoE, in each component."""
    parts = fitted.parts
    return np.asarray(
        16 * EPSILON * np.nanmax(np.abs(parts.by_measurement(parts.design.y)), axis=0)
    )


def _estimates(fitted: VectorBias) -> dict[str, Variable]:
    """Return the parameters with their uncertainties, by kind and as one vector."""
    parts, gls, units = fitted.parts, fitted.gls, Units(fitted.whole)
    values, solution = Scale(fitted.comparison, gls.estimate).values(gls.estimate), gls.solution
    nearest, u, blocks = (
        parts.folded(values.nearest),
        parts.folded(gls.u),
        parts.blocks(solution.covariance),
    )
    variables = {}
    for name, dim, part, _ in parts.whole.kinds:
        text, unit, dims = LONG_NAMES[name], units.of(name), (dim, "component")
        has_rest = name == "reference_value" and values.remainder is not None
        rest = parts.folded(np.asarray(values.remainder))[part] if has_rest else None
        variables[name] = Variable(dims, Precise(nearest[part], rest), text, unit)
        variables[f"u_{name}"] = Variable(
            dims, u[part], f"standard uncertainty of the {text}", unit
        )
    for name, (dim, part) in {
        "reference": ("artefact", parts.whole.theta),
        "doe": ("participant", parts.whole.delta),
    }.items():
        text = f"covariance of the components of the {dim}'s vector"
        variables[f"{name}_covariance"] = Variable(
            (dim, *MATRIX), blocks[part], text, units.covariance
        )
    return {
        **variables,
        "estimate": Variable("parameter", values + 0.0, "estimate", units.parameter),
        **covariance_variables(solution.covariance_random, solution.covariance_systematic, units),
    }


def _of_participants(fitted: VectorBias) -> dict[str, Variable]:
    """Return each DoE's joint test, its magnitude with the 95 % radius, and the weights."""
    c, parts, gls, test = fitted.whole, fitted.parts, fitted.gls, fitted.doe_test
    delta, along = parts.whole.delta, "participant"
    d, V = parts.folded(gls.estimate)[delta], parts.blocks(gls.solution.covariance)[delta]
    radius = radius_95(d, V, test, _rounding(fitted))
    U, weights = (
        K_EXPANDED * parts.folded(gls.u)[delta],
        fitted.effects.weights(fitted.tau_covariance),
    )
    return {
        "expanded_u_doe": Variable(
            (along, "component"), U, "expanded uncertainty of a component alone (k = 2)", c.unit
        ),
        "chi2_doe": Variable(along, test.chi2, "chi-squared of the DoE against its covariance"),
        "dof_doe": Variable(along, test.dof, "degrees of freedom of chi2_doe"),
        "p_doe_joint": Variable(along, test.p, "p-value of chi2_doe"),
        "doe_magnitude": Variable(along, np.sqrt(np.nansum(d**2, -1)), "length of the DoE", c.unit),
        "doe_magnitude_95": Variable(along, radius, "95 % radius in the DoE's direction", c.unit),
        "weight": Variable((along, *MATRIX), weights, "matrix weight in the reference values"),
        "included": Variable(along, c.included.copy(), "participant is not excluded"),
    }


def _bilateral(fitted: VectorBias) -> dict[str, Variable]:
    """Return the difference of each pair of participants, in the components that both have."""
    effects, unit, (x,) = fitted.effects, fitted.whole.unit, fitted.values
    covariance = fitted.for_differences()[1]
    between = effects.folded(effects.folded(covariance).transpose(1, 2, 0)).swapaxes(1, 2)
    own = np.einsum("iiab->iab", between)
    V = own[:, None] + own - between - between.mT
    shared = effects.has[:, None] & effects.has
    V *= shared[..., None] & shared[..., None, :]
    d = np.where(shared, x[:, None] - x, np.nan)
    test = JointTest.of(d, V, shared & ~np.eye(len(x), dtype=bool)[..., None])
    none = np.where(shared.any(axis=-1), 0.0, np.nan)
    size, radius = np.sqrt(np.nansum(d**2, -1)), radius_95(d, V, test, _rounding(fitted))
    u, dims = standard_deviation(diagonal(V)) + 0 * d, (*_PAIR, "component")
    return {
        "bilateral": Variable(dims, d, "DoE, row less column", unit),
        "u_bilateral": Variable(dims, u, "standard uncertainty of the bilateral DoE", unit),
        "bilateral_magnitude": Variable(_PAIR, size + none, "length of the bilateral DoE", unit),
        "bilateral_magnitude_95": Variable(
            _PAIR, radius + none, "95 % radius in its direction", unit
        ),
    }


def _by_artefact(fitted: VectorBias) -> dict[str, Variable]:
    """Return each participant's own mean on each artefact, less the reference value."""
    parts, gls, unit = fitted.parts, fitted.gls, fitted.whole.unit
    design, whole = parts.design, parts.whole
    found, variance = fitted.doe_of_cells(gls.estimate[design.delta], gls.u[design.delta])
    who, theta = np.divmod(fitted.cells.places, len(design.artefacts))
    at = parts.participant[who], parts.parameter[theta], parts.component[theta]
    value, u = np.full((2, len(whole.participants), len(whole.artefacts), len(parts.names)), np.nan)
    value[at], u[at] = found, np.sqrt(variance)
    dims = "participant", "artefact", "component"
    return {
        "doe_by_artefact": Variable(dims, value, "own mean less the reference value", unit),
        "u_doe_by_artefact": Variable(dims, u, "standard uncertainty of doe_by_artefact", unit),
    }
