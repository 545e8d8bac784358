"""``kcbayes fit``."""

from kcbayes.cli.flags import OUTPUT, PROTOCOL, SAMPLING, File, Output, Protocol, Sampling


def fit(
    file: File,
    /,
    *,
    method: str | None = None,
    estimand: str | None = None,
    median: bool | None = None,
    protocol: Protocol = PROTOCOL,
    sampling: Sampling = SAMPLING,
    output: Output = OUTPUT,
) -> None:
    """Compute the reference values and degrees of equivalence.

    Args:
        method: augmented (default), null-space, reprojection, sutton, white or woolliams.
        estimand: participant-effect (default) or total-systematic-error.
        median: Take the median as the reference value, by Monte Carlo.
    """
    import kcbayes as kc
    from kcbayes.cli.job import Job
    from kcbayes.report.fit_tables import estimate_tables

    job = Job(protocol, output, sampling, method=method, estimand=estimand, median=median)
    job.open(file)
    if job.options.get("median", job.stored.get("kind") == "median"):
        options = job.chosen("median", "draws", "seed", "distribution")
        with job.running() as running:
            results = job.each(lambda _, c: kc.median_reference(c, **options, **running))
        heading = (
            f"The reference value is the median, with shortest intervals (seed {options['seed']})."
        )
        job.give(results, lambda name: [heading, *estimate_tables(results[name])])
        return
    results = job.each(lambda _, c: kc.fit(c, **job.chosen("fit", "method", "estimand")))
    job.give(
        results,
        lambda name: [
            job.weights_of(name),
            *estimate_tables(results[name]),
            results[name].attrs.get("verdict", ""),
        ],
    )
