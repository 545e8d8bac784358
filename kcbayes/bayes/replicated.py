"""Draws of the DoE that are no parameters: own means of rows, less the reference values.

Each draw adds a replicate of all the errors to the data, with that draw's variances, and fits it.
It is then conditioned on that draw's parameters. With known variances, the DoE and the parameters
so have the joint covariance of the fit.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from kcbayes.arrays import Array, Matrix, chunks, correlation_of, dense, times
from kcbayes.bayes.predictive import ratios_of_all_groups
from kcbayes.bayes.specification import Specification
from kcbayes.gls.differences import Differences
from kcbayes.gls.spectrum import Spectrum, residual_basis, row_covariance
from kcbayes.limits import require_memory
from kcbayes.model.source import Source


def replicated(spec: Specification, posterior: xr.Dataset, rng: np.random.Generator) -> Array:
    """Return chain × draw × parameters, on the scale of the analysis."""
    gls, design = spec.fitted.gls, spec.comparison.design
    assert isinstance(gls, Differences)
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    known = np.r_[design.estimated, np.arange(design.size)[design.delta][gls.unmarked]]
    drawn = (_parameters(spec, posterior) - gls.origin).reshape(-1, design.size)[:, known]
    ratios = [r.reshape(len(drawn), -1) for r in ratios_of_all_groups(spec, posterior, rng)]
    rows, found = len(gls.expected), np.empty((len(drawn), design.size))
    if spec.sigmas:
        require_memory(8 * rows**2, "Replicating these DoE", 'Use variances="known".')
        residuals = residual_basis(gls.errors, gls.in_fit, free=design.has_bias)
    for part in chunks(len(drawn), 4 * rows * (rows if spec.sigmas else 1)):
        Y, restated = np.tile(gls.expected, (len(drawn[part]), 1)), []
        for source, ratio in zip(gls.sources, (ratio[part] for ratio in ratios), strict=True):
            Y += ratio * (rng.standard_normal(ratio.shape) @ source.mixing) @ source.loading.T
            restated.append(replace(source, u=source.u * ratio[:, source.group]))
        G, covariance = gls.G, gls.solution.covariance
        if spec.sigmas:
            G = _gain(gls, restated, residuals)
            covariance = G @ row_covariance(restated) @ G.mT
        estimates = times(Y, G.mT)
        found[part] = estimates + times(
            drawn[part] - estimates[:, known], _slopes(covariance, known)
        )
    return (gls.origin + found * (gls.u > 0)).reshape(*shape, -1)


def _parameters(spec: Specification, posterior: xr.Dataset) -> Array:
    design = spec.comparison.design
    values = np.zeros((posterior.sizes["chain"], posterior.sizes["draw"], design.size))
    theta = posterior["theta" if "theta" in posterior else "reference_value"].to_numpy()
    is_exponential = spec.comparison.settings.relative and "theta" not in posterior
    values[..., design.theta] = np.log(theta) if is_exponential else theta
    values[..., design.delta] = posterior.get("delta", 0.0)
    values[..., design.kappa] = posterior.get("coefficient", 0.0)
    return values


def _gain(gls: Differences, sources: list[Source], residuals: Matrix) -> Array:
    """Return G for each draw's variances. The shares in the own means stay as stated."""
    design, rows = gls.errors.design, len(gls.y)
    to_rows = gls.as_rows(np.eye(len(gls.expected)))
    V = to_rows @ row_covariance(sources) @ to_rows.T
    change = Spectrum.of(V, np.zeros((rows, 0)), residuals).gain(gls.H, np.zeros(())) - gls.H
    places = design.estimated
    of_doe = -dense(gls.own_means @ design.X[:, places]) @ change[..., places, :]
    change[:, design.delta] = np.where(gls.unmarked[:, None], change[:, design.delta], of_doe)
    return np.asarray(gls.G + change @ to_rows)


def _slopes(covariance: Array, known: Array) -> Array:
    """Return the regression of all the parameters on some, which a constraint may tie."""
    u, correlation = correlation_of(covariance[..., known, :][..., known])
    scale = np.where(u > 0, u, 1.0)[..., None]
    inverse = np.linalg.pinv(correlation, rtol=1e-12, hermitian=True)
    return np.asarray(inverse @ (covariance[..., known, :] / scale) / scale)
