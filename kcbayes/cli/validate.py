"""``kcbayes validate``."""

from typing import TYPE_CHECKING, Any

from kcbayes.cli.flags import OUTPUT, PROTOCOL, SAMPLING, File, Output, Protocol, Sampling

if TYPE_CHECKING:
    from kcbayes.cli.job import Job
    from kcbayes.model.comparison import Comparison


def validate(
    file: File,
    /,
    *,
    reported: str | None = None,
    distribution: list[str] | None = None,
    digits: int | None = None,
    max_draws: float | None = None,
    bayes: bool | None = None,
    protocol: Protocol = PROTOCOL,
    sampling: Sampling = SAMPLING,
    output: Output = OUTPUT,
) -> int:
    """Fit, check the result by Monte Carlo, and test the participants' claims.

    Args:
        reported: A table kind,name,estimate,u that was computed elsewhere, to check.
        distribution: normal (default), rectangular, triangular, arcsine or laplace; or
            SOURCE=SHAPE.
        digits: Validate the intervals to 1 or 2 digits of u, by JCGM 101.
        max_draws: The cap on draws with --digits (default 1e8).
        bayes: Check against the Bayesian posterior too.
    """
    import kcbayes as kc
    from kcbayes.cli.job import Job
    from kcbayes.report.fit_tables import estimate_tables, validation_tables

    job = Job(
        protocol,
        output,
        sampling,
        reported=reported,
        distribution=distribution,
        digits=digits,
        max_draws=max_draws,
        bayes=bayes,
    )
    job.open(file)
    with job.running() as running:
        results = job.each(lambda name, c: kc.validate(c, **_options(job, name, c), **running))

    def shown(name: str) -> list[Any]:
        result = results[name]
        tables = [
            *estimate_tables(kc.fit(job.comparisons[name]), result),
            *validation_tables(result),
        ]
        return [job.weights_of(name), *tables, *result.attrs["verdict"].split("\n")]

    job.give(results, shown)
    return int(not all(result["passed"].all() for result in results.values()))


def _options(job: "Job", name: str, c: "Comparison") -> dict[str, Any]:
    import pandas as pd

    import kcbayes as kc
    from kcbayes.cli.protocol import as_list, pairs

    keys = (
        "draws",
        "seed",
        "distribution",
        "digits",
        "max_draws",
        "reported",
        "truth",
        "posterior",
    )
    options = job.chosen("validation", *keys, measurand=name)
    if isinstance(options.get("distribution"), list):
        shapes = as_list(options["distribution"])
        alone = len(shapes) == 1 and "=" not in str(shapes[0])
        options["distribution"] = shapes[0] if alone else pairs("distribution", shapes)
    if isinstance(options.get("reported"), dict):
        options["reported"] = pd.DataFrame(options["reported"], dtype=object)
    elif "reported" in options:
        options["reported"] = _reported_rows(job, name, c, options["reported"])
    if "truth" in options:
        options["truth"] = kc.Comparison.from_record(options["truth"])
    earlier = options.pop("posterior", None)
    if job.options.get("bayes", earlier is not None):
        options["posterior"] = kc.sample_posterior(c, **(earlier or {}) | {"seed": options["seed"]})
    return options


def _reported_rows(job: "Job", name: str, c: "Comparison", path: str) -> Any:
    """Return the reported table's rows for one measurand, or None if it has none."""
    from kcbayes.errors import InputError, listing
    from kcbayes.io.meaning.side_tables import read_reported
    from kcbayes.io.reader import split_options

    frame = read_reported(path, c.unit, split_options(job.options)[0])
    if len(job.comparisons) == 1:
        return frame
    if "measurand" not in frame or not set(frame["measurand"]) <= set(job.comparisons):
        raise InputError(
            f'{path} needs a column "measurand" with one of {listing(job.comparisons)} on '
            "every row."
        )
    return frame if (frame["measurand"] == name).any() else None
