"""``kc.sample_posterior``: run the sampler, check the run, and label the result."""

import sys
import warnings
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from kcbayes.arrays import Array
from kcbayes.bayes.diagnostics import diagnose
from kcbayes.bayes.gibbs import Bar, has_independent_draws, run_gibbs
from kcbayes.bayes.predictive import (
    default_log_priors,
    observation_groups,
    replicated,
    unshrunk_doe,
)
from kcbayes.bayes.specification import ModelOptions, Specification
from kcbayes.bayes.variables import described, is_sigma, results_in, with_text_labels
from kcbayes.errors import check_choice, check_count, check_number, refusal
from kcbayes.finding import merged, note
from kcbayes.limits import require_memory
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.progress import Progress, divided, finish
from kcbayes.montecarlo.running import generator, one_blas_thread, resolve_seed
from kcbayes.results import posteriors
from kcbayes.results.findings import findings_by_measurand, stored_findings
from kcbayes.results.labelling import Scale, Variable, as_variables, text_array
from kcbayes.results.measurands import (
    Comparisons,
    Measurand,
    for_each,
    is_several,
    stack_measurands,
)
from kcbayes.results.posteriors import Posterior
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import provenance
from kcbayes.results.stacking import stack
from kcbayes.results.units import unit_in_words

if TYPE_CHECKING:
    from kcbayes.bayes.pymc_model import Model
    from kcbayes.bayes.users_model import UsersModel


class _Word(str):
    """A default that can be told from the same word when it is given."""


class _Number(int):
    """A default that can be told from the same number when it is given."""


_FIXED, _KNOWN, _FOUR = _Word("fixed"), _Word("known"), _Number(4)


@one_blas_thread()
def sample_posterior(
    comparison: Comparisons,
    *,
    effects: str = _FIXED,
    variances: str = _KNOWN,
    draws: int = 2000,
    chains: int = 4,
    seed: int | None = None,
    tune: int = 1000,
    target_accept: float = 0.9,
    priors: Mapping[str, Any] | None = None,
    student_dof: float = _FOUR,
    model: "Model | Mapping[str, Model] | None" = None,
    sampler: str = "auto",
    progressbar: bool = False,
    progress: Progress | None = None,
) -> Posterior:
    """Return draws of the posterior, in the type that ``pm.sample`` returns.

    Its finding ``"convergence"`` says whether the run was sound. A poor one gives a warning, and
    ``converged`` is false in the attributes.

    Args:
        comparison: one comparison, or the mapping from ``read_all``. That gives one posterior
            along ``measurand``, with the groups ``posterior`` and ``sample_stats``. It has
            converged only if every measurand has.
        effects: ``"fixed"`` is the paper's model. With ``"normal"``, ``"laplace"``,
            ``"student-t"`` or ``"skew-t"``, the Δ have that law, with standard deviation τ.
        variances: ``"known"`` takes each u as exact. With ``"uncertain"``, each u with finite
            degrees of freedom only estimates σ.
        draws: the number of draws that each chain keeps.
        chains: the number of chains. R-hat needs at least two.
        seed: makes the draws repeatable. By default a fresh one is taken, and recorded. Every
            measurand has the same, so its draws are those of its own call.
        tune: the number of draws that each chain discards first.
        target_accept: the acceptance rate at which NUTS aims. Raise it if there are divergences.
        priors: from ``"tau"``, ``"sigma"``, ``"reference_value"``, ``"coefficient"`` or
            ``"effect"`` to a PyMC distribution in the comparison's unit. For the first two, a
            number is the scale of the half-Cauchy. ``kc.bayes.build_model`` says more.
        student_dof: the degrees of freedom of ``"student-t"`` effects, above 2.
        model: a model that ``kc.bayes.build_model`` made of this comparison, and that you may have
            extended or passed through ``pm.do``; for a mapping, one for each measurand. It brings
            its own ``effects``, ``variances``, ``priors`` and ``student_dof``. The result has your
            variables too.
        sampler: ``"auto"`` needs no compiler, unless there is a ``model`` or a prior is a PyMC
            distribution. ``"nutpie"`` and ``"pymc"`` run NUTS on the PyMC model. nutpie is an
            extra. Without it PyMC's own sampler runs, and a note says so. The result's options
            name the one that ran.
        progressbar: whether to draw a bar in the terminal, one for each measurand.
        progress: called in place of that bar with the steps done and the steps expected, over all
            the measurands. NUTS does not call it.

    Returns:
        The groups ``posterior``, ``sample_stats``, ``observed_data``, ``log_likelihood`` and
        ``posterior_predictive``, and ``log_prior`` if the model has any proper prior.

    >>> import kcbayes as kc
    >>> result = kc.sample_posterior(kc.read("examples/ccqm-k25.csv"), effects="normal", seed=1)
    >>> result.attrs["converged"], result.posterior["doe"].dims
    (True, ('chain', 'draw', 'participant'))
    """
    seed = resolve_seed(seed)
    run: dict[str, Any] = {
        "draws": check_count("draws", draws, at_least=4),
        "chains": check_count("chains", chains, at_least=1),
        "tune": check_count("tune", tune, at_least=1),
        "target_accept": check_number("target_accept", target_accept, above=0, at_most=0.9999),
    }
    check_choice("sampler", sampler, ["auto", "nutpie", "pymc"])
    choice = {"effects": effects, "variances": variances, "student_dof": student_dof}
    stated = {name: x for name, x in choice.items() if not isinstance(x, _Word | _Number)}
    if model is None:
        options = ModelOptions.checked(str(effects), str(variances), priors, student_dof)
    elif is_several(comparison) and not (is_several(model) and {*comparison} <= {*model}):
        raise refusal("model-for-each-measurand", option="model")

    def sample(each: Measurand[Comparison]) -> Posterior:
        bar = each.progress or bool(progressbar)
        if model is None:
            return draw_posterior(Specification(each.given, *options), seed, sampler, bar, **run)
        from kcbayes.bayes.users_model import UsersModel

        own = {str(k): model[k] for k in comparison}[each.name] if is_several(comparison) else model
        users = UsersModel(own, each.given, stated | ({"priors": priors} if priors else {}))
        return draw_posterior(users.spec, seed, sampler, bar, users, **run)

    found = for_each(comparison, sample, progress)
    result = stack_posteriors(found) if isinstance(found, dict) else found
    if not result.attrs["converged"]:
        # The decorator's frame stands between this one and the caller's.
        warnings.warn(_on_poor_runs(result.attrs), stacklevel=3)
    return result


def _on_poor_runs(attrs: Mapping[str, Any]) -> str:
    """Return the text of Python's warning. Of several measurands, it names the poor ones."""
    if "measurands" in attrs:
        found = merged(findings_by_measurand(attrs))
    else:
        found = stored_findings(attrs)
    return "\n".join(each.message for each in found if each.code == "poor-run")


def draw_posterior(
    spec: Specification,
    seed: int,
    sampler: str,
    bar: Bar,
    users: "UsersModel | None" = None,
    /,
    **run: Any,
) -> Posterior:
    """Return one comparison's posterior with its diagnostics, and give no Python warning.

    ``run`` has the checked options ``draws``, ``chains``, ``tune`` and ``target_accept``.
    ``users`` is a model of the user's to sample, which extends that of ``spec``.
    """
    comparison = spec.comparison
    numbers = run["draws"] * run["chains"] * 8 * sum(spec.linear.fitted.shape)
    require_memory(numbers, "too-many-posterior-draws", option="draws", draws=run["draws"])
    findings = list(spec.findings if users is None else users.findings)
    if spec.distributions:
        findings.append(note("users-priors", parameters=list(spec.distributions)))
    if not spec.linear.observed.all():
        findings.append(note("row-without-likelihood", count=(~spec.linear.observed).sum()))

    rng = generator(seed, 2)
    start, log_prior = int(rng.integers(2**31)), dict[str, xr.DataArray]()
    stages = divided(bar if callable(bar) else None, *_seconds(spec, **run))
    drawing, predicting, of_priors, loading, diagnosing = stages
    if sampler == "auto" and users is None and not spec.distributions:
        posterior, stats, algorithm = run_gibbs(spec, start, drawing or bar, **run)
        posterior = with_text_labels(posterior)
    else:
        from kcbayes.bayes.nuts import NUTS, run_nuts

        posterior, stats, log_prior, sampler, on_sampler = run_nuts(
            spec, users, sampler, start, bar is True, **run
        )
        algorithm, findings = NUTS, findings + on_sampler
    finish(drawing)
    parts = observation_groups(spec, posterior, rng) if "fitted" in posterior else {}
    finish(predicting)
    log_prior = default_log_priors(spec, posterior) | log_prior
    if log_prior := {n: x for n, x in log_prior.items() if not users or n not in users.replaced}:
        parts["log_prior"] = xr.Dataset(log_prior).drop_attrs()
    posterior = posterior[[name for name in posterior if name != "fitted"]]
    if spec.replicates_doe:
        posterior = _with_replicates(spec, posterior, replicated(spec, posterior, rng))
    if "theta" in posterior:
        posterior = posterior.assign(reference_value=posterior["theta"])
    label = partial(described, spec=spec, of_user=users.variables if users else ())
    sampled = posterior[results_in(label(posterior))]
    if "theta" in posterior:
        values = Scale(comparison, spec.gls.estimate).values(posterior["theta"].to_numpy())
        whole = Variable(("chain", "draw", "artefact"), values, "")
        posterior = posterior.assign(as_variables({"reference_value": whole})).drop_vars("theta")
    if spec.effects != "fixed":
        posterior["doe_unshrunk"] = posterior["doe"].copy(data=unshrunk_doe(spec, posterior, rng))
    finish(of_priors)
    # Loading ArviZ takes much memory, so it waits until the work on whole arrays is done.
    posteriors.arviz()
    finish(loading)
    diagnostics = diagnose(sampled, stats, diagnosing)

    options = {"seed": seed, "sampler": sampler, **run, **spec.options}
    options |= {"model": users.record} if users else {}
    attrs = provenance(comparison, "posterior", options, [*findings, *diagnostics.findings])
    attrs |= diagnostics.figures | {"converged": not diagnostics.problems, "algorithm": algorithm}
    if spec.tau_scale is not None and "tau" not in spec.distributions:
        attrs["tau_scale"] = spec.tau_scale
    posterior = label(posterior).assign_attrs(attrs)
    return posteriors.assemble({"posterior": posterior, "sample_stats": stats, **parts}, attrs)


def _seconds(spec: Specification, draws: int, chains: int, tune: int, **_: Any) -> list[float]:
    """Return the time to expect for each stage of ``draw_posterior``."""
    (rows, unknowns), millions = spec.linear.fitted.shape, 1e-6 * draws * chains
    drawing = 0.07 * millions * (rows + unknowns)
    if spec.sigmas or spec.effects not in ("fixed", "normal"):
        drawing += 1e-4 * millions * unknowns**2 * (rows + 4 * unknowns)
    if not has_independent_draws(spec):
        drawing += (tune + draws) * (4e-3 if spec.effects == "skew-t" else 1.5e-3)
    loading = 0.0 if "arviz" in sys.modules else 1.7
    series = spec.comparison.design.size + sum(len(sigma.u) for sigma in spec.sigmas.values())
    of_each = 0.07 * rows, 0.2 * unknowns, 1.8 * series
    predicting, of_priors, diagnosing = (millions * microseconds for microseconds in of_each)
    return [drawing, predicting, of_priors, loading, diagnosing]


def _with_replicates(spec: Specification, posterior: xr.Dataset, draws: Array) -> xr.Dataset:
    """Return the posterior with the DoE, and any given reference values, of replicated data."""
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


def stack_posteriors(results: Mapping[str, Posterior]) -> Posterior:
    """Return the posteriors as one along ``measurand``, without the sampler's coordinates.

    Its diagnostics are those of the worst run, with the divergences of all.
    """
    parts = {name: posteriors.group(result, "posterior") for name, result in results.items()}
    posterior = stack_measurands(
        _on_like_dimensions({n: p[results_in(p)] for n, p in parts.items()})
    )
    runs = [result.attrs for result in results.values()]
    posterior.attrs |= {
        "r_hat": float(np.max([run["r_hat"] for run in runs])),
        "effective_sample_size": float(np.min([run["effective_sample_size"] for run in runs])),
        "divergences": sum(run["divergences"] for run in runs),
        "converged": all(run["converged"] for run in runs),
    }
    stats = stack(
        [posteriors.group(r, "sample_stats") for r in results.values()], "measurand", list(results)
    )
    groups = {"posterior": posterior, "sample_stats": stats}
    return posteriors.assemble(
        {k: g.transpose("chain", "draw", ...) for k, g in groups.items()}, posterior.attrs
    )


def _on_like_dimensions(parts: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return the measurands' posteriors with each σ along the same dimension in all.

    A σ is along ``participant`` only where each participant has exactly one. If any measurand
    needs the source's own dimension of groups, all take that.
    """
    of_groups = {
        name: draws.dims[-1]
        for part in parts.values()
        for name, draws in part.items()
        if is_sigma(draws) and "participant" not in draws.dims
    }
    alike = {}
    for measurand, part in parts.items():
        moved = {
            name: part[name].rename(participant=dim)
            for name, dim in of_groups.items()
            if name in part and dim not in part[name].dims
        }
        alike[measurand] = part.assign(moved)
    return alike


def summarise(result: Any) -> xr.Dataset:
    """Return a sampled posterior's means, uncertainties and intervals, as an exact one has them."""
    posterior = posteriors.group(result, "posterior")
    included = Comparison.from_record(result.attrs).included.sum()
    has_free_tau = "tau" in posterior and np.ptp(posterior["tau"].values) > 0
    variables, coords, over = {}, dict[str, Any](), (0, 1)
    for name in ("reference_value", "doe", "coefficient", "doe_unshrunk", "tau"):
        if name in posterior:
            labelled, values = posterior[name], Precise.of(posterior, name)
            first = values[0, 0]
            draws, dims = values.less(first), tuple(map(str, labelled.dims[2:]))
            unbounded = has_free_tau and included < 3 and name != "coefficient"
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
                variables[key] = Variable(dims, figure, text, unit_in_words(labelled.attrs))
    return xr.Dataset(as_variables(variables), coords, result.attrs)
