"""``kcbayes bayes``."""

import sys
from typing import Any

from kcbayes.cli.flags import OUTPUT, PROTOCOL, File, Output, Protocol
from kcbayes.errors import InputError

_SAMPLER_KEYS = (
    "effects",
    "variances",
    "draws",
    "chains",
    "seed",
    "tune",
    "target_accept",
    "sampler",
    "student_dof",
)


def bayes(
    file: File,
    /,
    *,
    effects: str | None = None,
    variances: str | None = None,
    exact: bool | None = None,
    tau_scale: float | None = None,
    sigma_scale: float | None = None,
    student_dof: float | None = None,
    draws: float | None = None,
    chains: int | None = None,
    seed: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    sampler: str | None = None,
    protocol: Protocol = PROTOCOL,
    output: Output = OUTPUT,
) -> int:
    """Show the Bayesian posterior beside the GLS result.

    Args:
        effects: fixed (default), normal, laplace or student-t.
        variances: known (default), or uncertain by their degrees of freedom.
        exact: Integrate the model with normal effects and known variances, without sampling.
        tau_scale: The scale of the half-Cauchy prior of τ.
        sigma_scale: The scale of the half-Cauchy prior of each σ.
        student_dof: The degrees of freedom of student-t effects (default 4).
        draws: Draws in each chain (default 2000).
        chains: The number of chains (default 4).
        seed: One seed gives one result.
        tune: Draws of tuning in each chain (default 1000).
        target_accept: Raise it from 0.9 if there are divergences.
        sampler: nutpie (default) or pymc.
    """
    flags = {
        name: value
        for name, value in locals().items()
        if name not in ("file", "protocol", "output")
    }
    import kcbayes as kc
    from kcbayes.bayes.sampling import stack_posteriors, summarise
    from kcbayes.cli.job import Job
    from kcbayes.report.fit_tables import posterior_tables

    job = Job(protocol, output, **flags)
    job.open(file)
    is_exact = job.options.get("exact", job.stored.get("kind") == "exact posterior")

    def compute(name: str, c: kc.Comparison) -> Any:
        kind = "exact posterior" if is_exact else "posterior"
        priors = job.chosen(kind, "priors", measurand=name).get("priors", {})
        priors |= {
            key: job.options[f"{key}_scale"]
            for key in ("tau", "sigma")
            if f"{key}_scale" in job.options
        }
        if "distribution" in priors.values():
            raise InputError("The saved posterior has priors that only Python can give again.")
        if not is_exact:
            options = job.chosen(kind, *_SAMPLER_KEYS)
            return kc.sample_posterior(c, priors=priors, progressbar=sys.stderr.isatty(), **options)
        if job.options.get("variances", "known") != "known":
            raise InputError("--exact needs known variances. Leave it out to sample them.")
        return kc.exact_posterior(c, priors=priors, **job.chosen(kind, "effects"))

    posteriors = job.each(compute)
    results = posteriors if is_exact else {name: summarise(p) for name, p in posteriors.items()}

    def shown(name: str) -> list[Any]:
        result, fit = results[name], kc.fit(job.comparisons[name])
        if is_exact:
            return [
                "Normal effects and known variances, by quadrature.",
                *posterior_tables(result, fit),
            ]
        options = {"effects": "fixed", "variances": "known"} | job.chosen(
            "posterior", *_SAMPLER_KEYS
        )
        heading = (
            f"Effects: {options['effects']}. Variances: {options['variances']}. Seed "
            f"{options['seed']}."
        )
        is_the_papers = (options["effects"], options["variances"]) == ("fixed", "known")
        agreement = (
            kc.compare_covariance(fit, posteriors[name]).attrs["verdict"] if is_the_papers else ""
        )
        return [heading, *posterior_tables(result, fit), result.attrs["verdict"], agreement]

    job.give(results, shown, saved=None if is_exact else stack_posteriors(posteriors))
    return int(not all(result.attrs.get("converged", True) for result in results.values()))
