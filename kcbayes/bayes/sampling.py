"""``kc.sample_posterior``: run the sampler, check the run, and label the result."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import Array
from kcbayes.bayes.diagnostics import diagnose
from kcbayes.bayes.effect_laws import SHAPES
from kcbayes.bayes.gibbs import Bar, run_gibbs
from kcbayes.bayes.predictive import observation_groups, unshrunk_doe
from kcbayes.bayes.replicated import replicated
from kcbayes.bayes.specification import Specification
from kcbayes.errors import check_choice, check_count, check_number
from kcbayes.limits import require_memory
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Progress, generator, one_blas_thread, resolve_seed
from kcbayes.results import posteriors
from kcbayes.results.labelling import Scale, Units, Variable, as_variables, text_array
from kcbayes.results.measurands import stack_measurands
from kcbayes.results.precise import SUFFIX, Precise
from kcbayes.results.provenance import provenance
from kcbayes.results.stacking import stack

_LONG_NAMES = {
    "reference_value": "reference value",
    f"reference_value{SUFFIX}": "what reference_value lacks, being a double",
    "doe": "degree of equivalence",
    "doe_unshrunk": "own mean less a replicate of it: the unshrunk DoE",
    "coefficient": "coefficient",
    "phi": "stated systematic error",
    "dark": "dark error",
    "tau": "standard deviation of the participant effects",
    "slant": "slant α of the skew-t effects",
    "tail_dof": "degrees of freedom η of the skew-t effects",
}


@one_blas_thread()
def sample_posterior(
    comparison: Comparison,
    *,
    effects: str = "fixed",
    variances: str = "known",
    draws: int = 2000,
    chains: int = 4,
    seed: int | None = None,
    tune: int = 1000,
    target_accept: float = 0.9,
    priors: Mapping[str, Any] | None = None,
    student_dof: float = 4,
    sampler: str = "auto",
    progressbar: bool = False,
    progress: Progress | None = None,
) -> Any:
    """Return draws of the posterior, in the type that ``pm.sample`` returns.

    A poor run gives a warning, and ``converged`` is false in the attributes.

    Args:
        effects: ``"fixed"`` is the paper's model. With ``"normal"``, ``"laplace"``,
            ``"student-t"`` or ``"skew-t"``, the Δ have that law, with standard deviation τ.
        variances: with ``"uncertain"``, each u with finite degrees of freedom only estimates σ.
        draws: in each chain, after ``tune`` draws of tuning.
        priors: from ``"tau"``, ``"sigma"``, ``"reference_value"`` or ``"coefficient"`` to a PyMC
            distribution in the comparison's unit. For the first two, a number is the scale of
            the half-Cauchy.
        sampler: ``"auto"`` needs no compiler, unless a prior is a PyMC distribution. ``"nutpie"``
            and ``"pymc"`` run NUTS on the PyMC model, to which ``target_accept`` belongs.
        progress: called with the steps done and the steps expected, unless NUTS is run.
    """
    seed = resolve_seed(seed)
    run: dict[str, Any] = {
        "draws": check_count("draws", draws, at_least=4),
        "chains": check_count("chains", chains, at_least=1),
        "tune": check_count("tune", tune, at_least=1),
        "target_accept": check_number("target_accept", target_accept, above=0, at_most=0.9999),
    }
    check_choice("sampler", sampler, ["auto", "nutpie", "pymc"])
    spec = Specification(comparison, effects, variances, priors, student_dof)
    result = draw_posterior(spec, seed, sampler, progress or bool(progressbar), **run)
    if not result.attrs["converged"]:
        warnings.warn(result.attrs["verdict"], stacklevel=2)
    return result


def draw_posterior(spec: Specification, seed: int, sampler: str, bar: Bar, **run: Any) -> Any:
    comparison = spec.comparison
    numbers = run["draws"] * run["chains"] * 8 * sum(spec.linear.fitted.shape)
    require_memory(numbers, "The posterior's draws", "Take fewer draws, or use exact_posterior.")
    if not spec.linear.observed.all():
        spec.notes.append("A row with no random error is a condition, with no log likelihood.")

    rng = generator(seed, 2)
    posterior, stats, algorithm = _run(spec, sampler, int(rng.integers(2**31)), bar, run)
    for dim, index in posterior.indexes.items():
        if index.dtype.kind not in "iu":
            posterior = posterior.assign_coords({dim: text_array(index)})
    parts = observation_groups(spec, posterior, rng) if "fitted" in posterior else {}
    posterior = posterior.drop_vars(["fitted", "measurement"], errors="ignore")
    if spec.replicates_doe:
        posterior = _with_replicates(spec, posterior, replicated(spec, posterior, rng))
    if "theta" in posterior:
        posterior = posterior.assign(reference_value=posterior["theta"])
    diagnostics = diagnose(posterior[_results_in(posterior)], stats)
    if "theta" in posterior:
        values = Scale(comparison, spec.gls.estimate).values(posterior["theta"].to_numpy())
        whole = Variable(("chain", "draw", "artefact"), values, "")
        posterior = posterior.assign(as_variables({"reference_value": whole})).drop_vars("theta")
    if spec.effects != "fixed":
        posterior["doe_unshrunk"] = posterior["doe"].copy(data=unshrunk_doe(spec, posterior, rng))

    options = {"seed": seed, "sampler": sampler, **run, **spec.options}
    attrs = (
        provenance(
            comparison,
            "posterior",
            options,
            [*spec.notes, *([] if diagnostics["converged"] else [diagnostics["verdict"]])],
            diagnostics["verdict"],
        )
        | diagnostics
    )
    attrs["algorithm"] = algorithm
    if spec.tau_scale is not None:
        attrs["tau_scale"] = spec.tau_scale
    posterior = _described(posterior, Units(comparison)).assign_attrs(attrs)
    return posteriors.assemble({"posterior": posterior, "sample_stats": stats, **parts}, attrs)


def _with_replicates(spec: Specification, posterior: xr.Dataset, draws: Array) -> xr.Dataset:
    c, design = spec.comparison, spec.comparison.design
    doe = ("chain", "draw", "participant"), draws[..., design.delta]
    posterior = posterior.assign(doe=doe).assign_coords(participant=text_array(c.participants))
    if design.given is not None:
        name, theta = (
            "theta" if "theta" in posterior else "reference_value",
            draws[..., design.theta],
        )
        is_exponential = c.settings.relative and name != "theta"
        posterior[name] = posterior[name].copy(data=np.exp(theta) if is_exponential else theta)
    return posterior.drop_vars("delta", errors="ignore")


def _run(
    spec: Specification, sampler: str, seed: int, bar: Bar, run: dict[str, Any]
) -> tuple[xr.Dataset, xr.Dataset, str]:
    if sampler == "auto" and not spec.distributions:
        return run_gibbs(spec, seed, bar, **run)
    from kcbayes.bayes.samplers import run_nuts

    return run_nuts(spec, sampler, seed, bar is True, **run)


def _results_in(posterior: xr.Dataset) -> list[str]:
    """Return the variables that are not the sampler's own coordinates."""
    return [
        n for n in map(str, posterior) if n in _LONG_NAMES or re.fullmatch("sigma_.*(?<!_ratio)", n)
    ]


def _described(posterior: xr.Dataset, units: Units) -> xr.Dataset:
    """Put the results before the sampler's own coordinates, and give each a name and unit."""
    described = {}
    for name in [*(n for n in _LONG_NAMES if n in posterior), *map(str, posterior)]:
        text, unit = "a coordinate of the sampler", "1"
        if name in _results_in(posterior):
            text = _LONG_NAMES.get(name, "true standard deviation behind the stated uncertainty")
            unit = "1" if name in SHAPES else units.of(name.removesuffix(SUFFIX))
        described[name] = posterior[name].assign_attrs(long_name=text, units=unit)
    return xr.Dataset(described, attrs=posterior.attrs)


def stack_posteriors(results: Mapping[str, Any]) -> Any:
    """Return the posteriors of several measurands as one, without the sampler's coordinates."""
    if len(results) == 1:
        return next(iter(results.values()))
    parts = {name: posteriors.group(result, "posterior") for name, result in results.items()}
    posterior = stack_measurands({name: p[_results_in(p)] for name, p in parts.items()})
    stats = stack(
        [posteriors.group(r, "sample_stats") for r in results.values()], "measurand", list(results)
    )
    groups = {"posterior": posterior, "sample_stats": stats}
    return posteriors.assemble(
        {k: g.transpose("chain", "draw", ...) for k, g in groups.items()}, posterior.attrs
    )


def summarise(result: Any) -> xr.Dataset:
    """Return a sampled posterior's means, uncertainties and intervals, as an exact one has them."""
    posterior = posteriors.group(result, "posterior")
    included = Comparison.from_record(result.attrs).included.sum()
    variables, coords, over = {}, dict[str, Any](), (0, 1)
    for name in ("reference_value", "doe", "coefficient", "doe_unshrunk", "tau"):
        if name in posterior:
            labelled, values = posterior[name], Precise.of(posterior, name)
            first = Precise(np.zeros(())) if values.remainder is None else values[0, 0]
            draws, dims = values.less(first), tuple(map(str, labelled.dims[2:]))
            unbounded = "tau" in posterior and included < 3 and name != "coefficient"
            u = draws.std(over, ddof=1)
            figures = {
                name: first + (np.median(draws, over) if unbounded else draws.mean(over)),
                f"u_{name}": np.full_like(u, np.inf) if unbounded else u,
                f"{name}_lower": first + np.quantile(draws, 0.025, over),
                f"{name}_upper": first + np.quantile(draws, 0.975, over),
            }
            coords |= {dim: labelled[dim] for dim in dims}
            for key, figure in figures.items():
                text = key.replace(name, labelled.long_name)
                variables[key] = Variable(dims, figure, text, labelled.units)
    return xr.Dataset(as_variables(variables), coords, result.attrs)
