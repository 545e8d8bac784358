"""What follows from the posterior's draws: replicated data, log densities, and derived DoE."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy  # loads stats on first use, so that other commands do not wait for it
import xarray as xr

from kcbayes.arrays import Array, Matrix, chunks, correlation_of, dense, times
from kcbayes.bayes.effect_laws import SLANT_SD, TAIL_RATE, TAIL_SHAPE
from kcbayes.bayes.hierarchy import own_reference, own_results
from kcbayes.bayes.specification import MEAN_TERM, Specification
from kcbayes.gls.differences import Differences
from kcbayes.gls.spectrum import Spectrum, residual_basis, row_covariance
from kcbayes.limits import require_memory
from kcbayes.model.source import Source
from kcbayes.results.labelling import Scale, measurement_coordinates
from kcbayes.results.precise import Precise

_TEMPORARIES = 16
"""Draws are worked on in parts so small that this many arrays of a part make one chunk."""


def _sigma_ratios(spec: Specification, posterior: xr.Dataset, source: Source) -> Matrix:
    """Return σ / u as draws × group, with the chains end to end. Known σ take no memory."""
    shape = posterior.sizes["chain"] * posterior.sizes["draw"], source.groups
    if not (sigma := spec.sigmas.get(source)):
        return np.broadcast_to(1.0, shape)
    ratios = np.ones(shape)
    ratios[:, sigma.groups] = posterior[sigma.name].to_numpy().reshape(len(ratios), -1) / sigma.u
    return ratios


def ratios_of_all_groups(
    spec: Specification, posterior: xr.Dataset, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield σ / u as chain × draw × group, for each source of the listed rows.

    A group outside the likelihood has a σ that only its degrees of freedom bound.
    """
    sources = spec.fitted.listed.with_dark(spec.fitted.tau).sources
    for listed, source in zip(sources, spec.errors.sources, strict=True):
        ratios = _sigma_ratios(spec, posterior, source)
        if not (inside := np.isin(np.arange(listed.groups), listed.group[spec.rows])).all():
            of_inside, ratios = ratios, np.ones((len(ratios), listed.groups))
            ratios[:, inside] = of_inside
        if (unknown := ~inside & np.isfinite(listed.dof) & (spec.variances == "uncertain")).any():
            dof = listed.dof[unknown]
            ratios[:, unknown] = np.sqrt(dof / rng.chisquare(dof, (len(ratios), len(dof))))
        yield ratios.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)


def _times(draws: Array, matrix: Array) -> Array:
    """Multiply chain × draw × k by a matrix that may be sparse."""
    return np.asarray(draws.reshape(-1, draws.shape[-1]) @ matrix).reshape(*draws.shape[:-1], -1)


def observation_groups(
    spec: Specification, posterior: xr.Dataset, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return the groups that posterior predictive checks and ``az.loo`` need."""
    linear, fitted = spec.linear, posterior["fitted"]
    y = spec.errors.design.y[linear.observed]
    means = fitted.to_numpy().reshape(-1, len(y))
    ratios = [(source, _sigma_ratios(spec, posterior, source)) for source in linear.noise]
    if (correlation := linear.noise[0].correlation) is not None:
        precision, mixing = np.linalg.inv(correlation), np.linalg.cholesky(correlation).T
    log_likelihood, replicates = np.empty(means.shape), np.empty(means.shape)
    for part in chunks(len(means), _TEMPORARIES * len(y)):
        variances = ((ratio[part][:, s.group] * s.u) ** 2 for s, ratio in ratios)
        mean, sd = means[part], np.sqrt(sum(variances))[:, linear.observed]
        z, noise, conditional_sd = (y - mean) / sd, rng.standard_normal(mean.shape), sd
        if correlation is not None:
            # Leaving one of correlated rows out needs that row's density given the others.
            root = np.sqrt(np.diag(precision))
            z, conditional_sd, noise = z @ precision / root, sd / root, noise @ mixing
        log_likelihood[part] = -(z**2) / 2 - np.log(conditional_sd * np.sqrt(2 * np.pi))
        replicates[part] = mean + sd * noise

    def along_rows(draws: Matrix) -> xr.Dataset:
        return xr.Dataset({"y": (fitted.dims, draws.reshape(fitted.shape))}, fitted.coords)

    rows = fitted["measurement"].to_numpy()
    labels = {name: x[rows] for name, x in measurement_coordinates(spec.comparison).items()}
    groups = {
        "observed_data": xr.Dataset({"y": ("measurement", y)}, {"measurement": rows}),
        "log_likelihood": along_rows(log_likelihood),
        "posterior_predictive": along_rows(replicates),
    }
    return {name: group.assign_coords(labels) for name, group in groups.items()}


def default_log_priors(spec: Specification, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the log density, less a constant, of each proper prior that is not the user's."""
    laws = {}
    if spec.tau_scale is not None and "tau" not in spec.distributions:
        laws["tau"] = scipy.stats.halfcauchy(scale=spec.tau_scale)
    if "sigma" not in spec.distributions:
        laws |= {
            sigma.name: scipy.stats.halfcauchy(scale=sigma.scale) for sigma in spec.sigmas.values()
        }
    if spec.effects == "skew-t":
        laws["slant"] = scipy.stats.norm(scale=SLANT_SD)
        laws["tail_dof"] = scipy.stats.gamma(TAIL_SHAPE, scale=1 / TAIL_RATE)
    return {n: posterior[n].copy(data=law.logpdf(posterior[n].values)) for n, law in laws.items()}


def unshrunk_doe(spec: Specification, posterior: xr.Dataset, rng: np.random.Generator) -> Array:
    """Return draws of each own mean less a replicate of it, by a new participant like this one.

    Their mean is the own mean less the reference value, and their spread includes τ.
    """
    c, design, (errors, own) = spec.comparison, spec.comparison.design, own_results(spec.fitted)
    theta = Scale(c, spec.gls.estimate).analysed(Precise.of(posterior, "reference_value"))
    reference = own_reference(errors)
    replicate = (theta - spec.gls.origin[design.theta]) @ reference[:, design.theta].T
    if design.covariates:
        replicate += posterior["coefficient"].to_numpy() @ reference[:, design.kappa].T
    if MEAN_TERM in posterior:
        replicate += _times(posterior[MEAN_TERM].to_numpy()[..., c.doe_rows], errors.own_means.T)

    shape = replicate.shape
    state = {n: posterior[n].values[..., None] for n in ("slant", "tail_dof") if n in posterior}
    sd, pull = spec.law.given(state | spec.law.latent(rng, state, shape))
    noise = pull + rng.standard_normal(shape)
    noise *= posterior["tau"].to_numpy()[..., None] * sd
    for source, ratios in zip(
        spec.fitted.listed.sources, ratios_of_all_groups(spec, posterior, rng), strict=True
    ):
        if source.kind != "given":
            to_means = (errors.own_means @ source.loading[c.doe_rows]).T
            for ratio, of_chain in zip(ratios, noise, strict=True):
                for part in chunks(len(ratio), _TEMPORARIES * source.groups):
                    draws = ratio[part] * (rng.standard_normal(ratio[part].shape) @ source.mixing)
                    of_chain[part] += draws @ to_means
    # The noise's mean is 0, and would only blur the DoE. But taking out the chance mean of a heavy
    # tail would move the interval, so the correction stops at about the error of its ends.
    sizes = np.array([np.median(np.abs(draws)) for draws in noise.T])
    limit = 5 * sizes / np.sqrt(shape[0] * shape[1])
    noise -= noise.mean(axis=(0, 1)).clip(-limit, limit)
    unshrunk = np.subtract(own, replicate, out=replicate)
    unshrunk -= noise
    return np.asarray(unshrunk)


def replicated(spec: Specification, posterior: xr.Dataset, rng: np.random.Generator) -> Array:
    """Return draws of DoE that are no parameters, but own means less the reference values.

    Each draw adds a replicate of all the errors to the data, with that draw's variances, and fits
    it. It is then conditioned on that draw's parameters. With known variances, the DoE and the
    parameters so have the joint covariance of the fit.

    The array is chain × draw × parameters, on the scale of the analysis.
    """
    gls, design = spec.fitted.gls, spec.comparison.design
    assert isinstance(gls, Differences)
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    known = np.r_[design.estimated, np.arange(design.size)[design.delta][gls.unmarked]]
    drawn = (_parameters(spec, posterior) - gls.origin).reshape(-1, design.size)[:, known]
    ratios = [r.reshape(len(drawn), -1) for r in ratios_of_all_groups(spec, posterior, rng)]
    rows, found = len(gls.expected), np.empty((len(drawn), design.size))
    if spec.sigmas:
        require_memory(8 * rows**2, "replicates-too-large")
        residuals = residual_basis(gls.errors, gls.in_fit, free=design.has_bias)
    for part in chunks(len(drawn), 4 * rows * (rows if spec.sigmas else 1)):
        Y, restated = np.tile(gls.expected, (len(drawn[part]), 1)), []
        if MEAN_TERM in posterior:
            Y[:, : len(gls.y)] -= posterior[MEAN_TERM].to_numpy().reshape(len(drawn), -1)[part]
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
    """Return the posterior's draws of β as one array, on the scale of the analysis."""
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
