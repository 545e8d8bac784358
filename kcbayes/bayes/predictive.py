"""What follows from the posterior's draws: replicated data, log likelihoods, unshrunk DoE."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from kcbayes.arrays import Array
from kcbayes.bayes.hierarchy import own_reference, own_results
from kcbayes.bayes.specification import Specification
from kcbayes.model.source import Source
from kcbayes.results.labelling import Scale
from kcbayes.results.precise import Precise


def _sigma_ratios(spec: Specification, posterior: xr.Dataset, source: Source) -> Array:
    """Return σ / u as chain × draw × group."""
    ratios = np.ones((posterior.sizes["chain"], posterior.sizes["draw"], source.groups))
    if sigma := spec.sigmas.get(source):
        ratios[..., sigma.groups] = posterior[f"{sigma.name}_ratio"]
    return ratios


def ratios_of_all_groups(
    spec: Specification, posterior: xr.Dataset, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the same for each listed source. Outside the likelihood, only its dof bound a σ."""
    sources = spec.fitted.listed.with_dark(spec.fitted.tau).sources
    for listed, source in zip(sources, spec.errors.sources, strict=True):
        ratios = np.ones((posterior.sizes["chain"], posterior.sizes["draw"], listed.groups))
        inside = np.isin(np.arange(listed.groups), listed.group[spec.rows])
        ratios[..., inside] = _sigma_ratios(spec, posterior, source)
        if (unknown := ~inside & np.isfinite(listed.dof) & (spec.variances == "uncertain")).any():
            dof = listed.dof[unknown]
            ratios[..., unknown] = np.sqrt(dof / rng.chisquare(dof, (*ratios.shape[:2], len(dof))))
        yield ratios


def _times(draws: Array, matrix: Array) -> Array:
    """Multiply chain × draw × k by a matrix that may be sparse."""
    return np.asarray(draws.reshape(-1, draws.shape[-1]) @ matrix).reshape(*draws.shape[:-1], -1)


def observation_groups(
    spec: Specification, posterior: xr.Dataset, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return the groups that posterior predictive checks and ``az.loo`` need."""
    linear, fitted = spec.linear, posterior["fitted"]
    y, mean = spec.errors.design.y[linear.observed], fitted.to_numpy()
    variances = ((_sigma_ratios(spec, posterior, s)[..., s.group] * s.u) ** 2 for s in linear.noise)
    sd = np.sqrt(sum(variances))[..., linear.observed]
    z, noise = (y - mean) / sd, rng.standard_normal(mean.shape)
    conditional_sd = sd
    if (correlation := linear.noise[0].correlation) is not None:
        # Leaving one of correlated rows out needs that row's density given the others.
        precision = np.linalg.inv(correlation)
        root = np.sqrt(np.diag(precision))
        z, conditional_sd = z @ precision / root, sd / root
        noise = noise @ np.linalg.cholesky(correlation).T
    log_likelihood = -(z**2) / 2 - np.log(conditional_sd * np.sqrt(2 * np.pi))
    return {
        "observed_data": xr.Dataset(
            {"y": ("measurement", y)}, {"measurement": fitted["measurement"]}
        ),
        "log_likelihood": xr.Dataset({"y": (fitted.dims, log_likelihood)}, fitted.coords),
        "posterior_predictive": xr.Dataset({"y": (fitted.dims, mean + sd * noise)}, fitted.coords),
    }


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

    shape = replicate.shape
    state = {n: posterior[n].values[..., None] for n in ("slant", "tail_dof") if n in posterior}
    sd, pull = spec.law.given(state | spec.law.latent(rng, state, shape))
    noise = posterior["tau"].to_numpy()[..., None] * sd * (pull + rng.standard_normal(shape))
    for source, ratios in zip(
        spec.fitted.listed.sources, ratios_of_all_groups(spec, posterior, rng), strict=True
    ):
        if source.kind != "given":
            draws = ratios * _times(rng.standard_normal(ratios.shape), source.mixing)
            noise += _times(draws, (errors.own_means @ source.loading[c.doe_rows]).T)
    # The noise's mean is 0, and would only blur the DoE. But taking out the chance mean of a heavy
    # tail would move the interval, so the correction stops at about the error of its ends.
    limit = 5 * np.median(np.abs(noise), axis=(0, 1)) / np.sqrt(shape[0] * shape[1])
    noise -= noise.mean(axis=(0, 1)).clip(-limit, limit)
    return np.asarray(own - replicate - noise)
