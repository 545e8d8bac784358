"""Three routes to the hierarchical posterior of one data set."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kcbayes.arrays import Array, Matrix, Vector, diagonal
from kcbayes.bayes.exact import integrated, tau_variables
from kcbayes.bayes.hierarchy import own_reference, own_results
from kcbayes.bayes.predictive import ratios_of_all_groups
from kcbayes.bayes.sampling import draw_posterior
from kcbayes.bayes.specification import Specification
from kcbayes.estimators.estimator import Quoted
from kcbayes.estimators.mixtures import Chains, Mixture, Problems
from kcbayes.estimators.targets import Targets
from kcbayes.limits import require_memory
from kcbayes.montecarlo.running import generator
from kcbayes.montecarlo.tallies import TAILS
from kcbayes.results import posteriors
from kcbayes.results.labelling import Scale
from kcbayes.results.precise import Precise

_TUNE, _MOST_SWEEPS, _FEWEST_CHAINS = 100, 200, 16
_STUCK = 0.3
"""The share of a variance that lies between the chains' means, from which they have not mixed."""
_LOOSE = 5
"""The Monte Carlo error of u, in %, that is worth a warning."""


class Posterior(NamedTuple):
    """What every route gives. The DoE are the unshrunk ones.

    Attributes:
        references: a covariance of what the own means would be with Δ = 0, for their differences.
        own_variance, tau, tau2: posterior means.
    """

    quoted: Quoted
    references: Matrix
    own_variance: Vector
    tau: float
    tau2: float
    tau_ends: tuple[float, float]
    draws: int = 0
    notes: tuple[str, ...] = ()


def by_quadrature(spec: Specification) -> Posterior:
    found, design = integrated(spec), spec.comparison.design
    places = np.arange(design.size)
    places[design.delta] = np.arange(design.size, len(found.mean))
    mean, u, lower, upper = (x[places] for x in (found.mean, found.u, *found.ends))
    offset = design.offset * (design.null_vector > 0)
    R, tau2 = own_reference(spec.fitted.of_doe), float(found.weight @ found.tau**2)
    references, of_tau = R @ found.covariance @ R.T, tau_variables(found, 2, "")[1]
    own = u[design.delta] ** 2 - tau2 - diagonal(references)
    ends = of_tau["tau_lower"].values, of_tau["tau_upper"].values
    quoted = Quoted(mean - offset, u, lower - offset, upper - offset)
    return Posterior(quoted, references, own, of_tau["tau"].values, tau2, ends)


def by_effects(
    spec: Specification,
    targets: Targets,
    chains: Callable[[Problems], Chains],
    draws: int,
    seed: int,
) -> Posterior:
    """Run many short chains over the participants' effects, side by side."""
    c, size = spec.comparison, spec.comparison.design.size
    sweeps = min(_MOST_SWEEPS, -(-draws // _FEWEST_CHAINS))
    count = max(-(-draws // sweeps), 2)
    numbers = 14 * count * size * (sweeps + size * (not targets.problems.is_diagonal))
    require_memory(numbers, "This estimator", "Take fewer draws.")
    each = chains(targets.copies(count)).run(generator(seed, 2), _TUNE, sweeps, with_doe=True)
    found = each.pooled()
    return Posterior(
        targets.quoted(found),
        targets.references(found),
        diagonal(spec.fitted.of_doe.C) * np.mean(found.error, axis=(0, 1)),
        *_of_tau(targets.scale.item() * found.tau),
        count * sweeps,
        _on_the_chains(each, c.design.theta) if c.included.sum() > 2 else (),
    )


def by_whole_model(spec: Specification, draws: int, seed: int) -> Posterior:
    """The draws give the DoE's intervals. Their moments are sums of parts, with less noise."""
    c, design, errors = spec.comparison, spec.comparison.design, spec.fitted.of_doe
    each = max(-(-draws // _FEWEST_CHAINS), 4)
    run = {"draws": each, "chains": _FEWEST_CHAINS, "tune": min(_TUNE, each)}
    posterior = posteriors.group(draw_posterior(spec, seed, "auto", False, **run), "posterior")
    beta = np.zeros((_FEWEST_CHAINS, each, design.size))
    theta = Precise.of(posterior, "reference_value")
    beta[..., design.theta] = Scale(c, spec.gls.estimate).analysed(theta)
    beta[..., design.delta] = posterior["doe_unshrunk"]
    beta[..., design.kappa] = posterior.get("coefficient", 0.0)
    beta = beta.reshape(-1, design.size) - spec.gls.origin
    R, tau = own_reference(errors), _of_tau(posterior["tau"].to_numpy())
    references, mean, u = np.cov(R @ beta.T), beta.mean(axis=0), beta.std(axis=0, ddof=1)

    ratios = ratios_of_all_groups(spec, posterior, generator(seed, 3))
    sources = [
        source.scaled(np.sqrt(np.mean(ratio**2, axis=(0, 1)))[source.group]).take(c.doe_rows)
        for source, ratio in zip(spec.fitted.listed.sources, ratios, strict=True)
    ]
    own = diagonal(errors.of_own_means(sources))
    mean[design.delta] = own_results(spec.fitted)[1] - design.offset - R @ mean
    u[design.delta] = np.sqrt(diagonal(references) + own + tau[1])
    verdict = posterior.attrs["verdict"]
    note = verdict if posterior.attrs["converged"] else f"Warning: {verdict}"
    quoted = Quoted(mean, u, *np.quantile(beta, TAILS, axis=0))
    return Posterior(quoted, references, own, *tau, len(beta), (note,))


def _of_tau(draws: Array) -> tuple[float, float, tuple[float, float]]:
    lower, upper = np.quantile(draws, TAILS)
    return float(draws.mean()), float(np.mean(draws**2)), (lower, upper)


def _on_the_chains(each: Mixture, theta: slice) -> tuple[str, ...]:
    """The chains are independent, so their differences give the Monte Carlo error."""
    mean, chains = each.mean[..., theta], each.mean.shape[1]
    variance = np.mean(each.variance[..., theta] + (mean - mean.mean(axis=(0, 1))) ** 2, axis=0)
    apart = mean.mean(axis=0).var(axis=0, ddof=1) / variance.mean(axis=0)
    of_u = variance.std(axis=0, ddof=1) / variance.mean(axis=0) / 2
    errors = [100 * x.max() / np.sqrt(chains) for x in (np.sqrt(apart), of_u)]
    note = "A reference value's Monte Carlo error is {:.1f} % of its u, and that of u is {:.1f} %."
    warning: tuple[str, ...] = ()
    if apart.max() > _STUCK:
        warning = ("Warning: the sampler's chains disagree, so do not rely on its results.",)
    elif errors[1] > _LOOSE:
        warning = ("Warning: a long tail leaves the sampled u uncertain. Quote the interval.",)
    return note.format(*errors), *warning
