"""``kc.exact_posterior``: the models with random effects, by quadrature."""

from collections.abc import Mapping
from copy import deepcopy

import numpy as np
import xarray as xr

from kcbayes.arrays import Mask, Matrix, Vector
from kcbayes.bayes.hierarchy import default_tau_scale
from kcbayes.bayes.normal_effects import NormalEffects
from kcbayes.bayes.one_artefact import OneArtefact, obstacle
from kcbayes.bayes.specification import ModelOptions, Specification
from kcbayes.bayes.summary import Summary, ends_of_density
from kcbayes.errors import InputError, refusal
from kcbayes.finding import note
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.progress import Progress, divided
from kcbayes.montecarlo.running import one_blas_thread
from kcbayes.results.labelling import (
    PARAMETER_PAIR,
    Scale,
    Units,
    Variable,
    estimates,
    intervals,
    labelled,
)
from kcbayes.results.measurands import Comparisons, Measurand, analysed
from kcbayes.results.provenance import provenance

_DENSITY_POINTS = 2001


@one_blas_thread()
def exact_posterior(
    comparison: Comparisons,
    *,
    effects: str = "normal",
    variances: str = "known",
    priors: Mapping[str, float] | None = None,
    student_dof: float = 4,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the posterior of a model with random effects, by quadrature and not by sampling.

    It has the means, uncertainties and 95 % intervals of the reference values, the DoE and τ, and
    the density of τ. Normal effects with known variances may have any design. The other models
    need one artefact, and independent participants.

    Args:
        comparison: one comparison, or the mapping from ``read_all``, which gives a result along
            ``measurand``. Each measurand has its own points of ``tau_grid``, and NaN at the rest.
        effects: the law of the Δ, whose standard deviation is τ: ``"normal"``, ``"laplace"`` or
            ``"student-t"``.
        variances: ``"known"`` takes each u as exact. With ``"uncertain"``, each u with finite
            degrees of freedom only estimates σ.
        priors: from ``"tau"`` and ``"sigma"`` to the scales of their half-Cauchy priors. The
            defaults are the comparison's ``tau_scale`` or else the robust spread of the DoE, and
            the median u.
        student_dof: the degrees of freedom of ``"student-t"`` effects, above 2.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> posterior = kc.exact_posterior(kc.read("examples/ccqm-k25.csv"), variances="uncertain")
    >>> [round(posterior[name].item(), 2) for name in ("reference_value", "u_reference_value")]
    [33.61, 0.79]
    """
    options = ModelOptions.checked(effects, variances, priors, student_dof)
    if effects == "fixed":
        raise refusal("exact-needs-random-effects", option="effects")
    if options.distributions:
        raise refusal("exact-needs-numeric-priors")

    def of(each: Measurand[Comparison]) -> xr.Dataset:
        return _labelled(Specification(each.given, *options), each.progress)

    return analysed(comparison, of, progress)


def _labelled(spec: Specification, progress: Progress | None) -> xr.Dataset:
    """Return one comparison's exact posterior, with its labels and attributes."""
    c, gls, findings = spec.comparison, spec.gls, list(spec.findings)
    every = np.ones(c.design.size + len(c.included), dtype=bool)
    found, f = integrated(spec, every, progress), c.design.null_vector
    if spec.variances == "known" and any(np.isfinite(s.dof).any() for s in gls.errors.sources):
        findings.append(note("variances-taken-as-known"))
    n, count = c.design.size, int(c.included.sum())
    unbounded = np.r_[(f != 0) & (count < 3), spec.unbounded()]
    unbounded[c.design.delta] = spec.unbounded()
    u, covariance = np.where(unbounded, np.inf, found.u), found.covariance
    covariance[np.diag_indices(n)] = u[:n] ** 2
    if count < 3:
        level = np.outer(f, f)
        covariance = np.where(level != 0, np.copysign(np.inf, level), covariance)

    scale, units = Scale(c, gls.origin + found.mean[:n]), Units(c)
    estimate = scale.values(gls.origin + found.mean[:n])
    lower, upper = (scale.values(gls.origin + end) for end in found.ends[:, :n])
    grid, on_tau = tau_variables(found, count, units.doe)
    variables = {
        **estimates(c, estimate, u[:n] * scale.slope),
        **intervals(c, lower, upper, "95 % credible interval"),
        **_unshrunk_variables(found.mean[n:], u[n:], found.ends[:, n:], units.doe),
        "estimate": Variable("parameter", deepcopy(estimate), "posterior mean", units.parameter),
        "covariance": Variable(
            PARAMETER_PAIR, scale.covariance(covariance), "posterior covariance", units.covariance
        ),
        **on_tau,
    }
    options = spec.options | {"priors": spec.priors | {"tau": spec.tau_scale}}
    attrs = provenance(c, "exact posterior", options, findings) | {"tau_scale": spec.tau_scale}
    return labelled(c, variables, attrs, tau_grid=grid)


def integrated(spec: Specification, with_ends: Mask, progress: Progress | None = None) -> Summary:
    """Return the posterior of a model with random effects, by the quadrature that applies.

    ``with_ends`` marks the entries whose intervals are wanted, which take most of the time.
    """
    assert spec.tau_scale is not None
    if spec.comparison.settings.reference:
        raise refusal("exact-with-given-reference")
    if spec.effects == "normal" and not spec.sigmas:
        return NormalEffects(spec.free, spec.tau_scale).summary(with_ends)
    if fault := obstacle(spec):
        raise InputError(fault)
    of_grid, of_summary = divided(progress, 1, 1 + 2 * with_ends.mean())
    return OneArtefact(spec, spec.tau_scale, progress=of_grid).summary(with_ends, of_summary)


def integrated_without_each(
    spec: Specification, progress: Progress | None
) -> tuple[Vector, Vector]:
    """Return each included participant's unshrunk DoE and its u, in the model that excludes it.

    Each has the prior that the others would have. The u may stand for an infinite one.
    """
    assert spec.tau_scale is not None
    c = spec.comparison
    others = (c.included & ~np.eye(len(c.included), dtype=bool))[c.included]
    scales = default_tau_scale(spec.fitted, others)
    if c.settings.tau_scale:
        scales[:] = spec.tau_scale
    if spec.effects == "normal" and not spec.sigmas:
        return NormalEffects(spec.free, spec.tau_scale).without_each(scales)
    return OneArtefact(spec, spec.tau_scale, scales.tolist(), progress).without_each()


def _unshrunk_variables(mean: Vector, u: Vector, ends: Matrix, unit: str) -> dict[str, Variable]:
    return {
        name: Variable("participant", values, text, unit)
        for name, values, text in (
            ("doe_unshrunk", mean, "own mean less the reference value"),
            ("u_doe_unshrunk", u, "predictive uncertainty of doe_unshrunk, with τ"),
            ("doe_unshrunk_lower", ends[0], "lower end of the 95 % interval of doe_unshrunk"),
            ("doe_unshrunk_upper", ends[1], "upper end of the 95 % interval of doe_unshrunk"),
        )
    }


def tau_variables(found: Summary, count: int, unit: str) -> tuple[Vector, dict[str, Variable]]:
    """Return a grid of τ, and τ's mean, uncertainty, interval and density on that grid.

    ``count`` is the number of included participants, on which it depends which moments exist.
    """
    tau, weight = found.tau, found.weight
    inside = tau[weight > 1e-9]
    log_grid, step = np.linspace(
        np.log(inside[0]), np.log(inside[-1]), _DENSITY_POINTS, retstep=True
    )
    grid = np.exp(log_grid)
    log_mass = found.log_density(grid)
    mass = np.exp(log_mass - log_mass.max())
    lower, upper = np.exp(ends_of_density(log_grid, log_mass))
    mean = weight @ tau if count > 1 else np.inf
    u = np.sqrt(weight @ (tau - mean) ** 2) if count > 2 else np.inf
    per_unit = f"1/({unit})" if unit not in ("", "1") else unit
    return grid, {
        "tau": Variable((), mean, "posterior mean of τ", unit),
        "u_tau": Variable((), u, "posterior standard deviation of τ", unit),
        "tau_lower": Variable((), lower, "lower end of the 95 % credible interval of τ", unit),
        "tau_upper": Variable((), upper, "upper end of the 95 % credible interval of τ", unit),
        "tau_density": Variable(
            "tau_grid", mass / (mass.sum() * step * grid), "posterior density of τ", per_unit
        ),
    }
