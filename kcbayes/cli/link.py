"""``kcbayes link``."""

from kcbayes.cli.flags import OUTPUT, PROTOCOL, File, Output, Protocol
from kcbayes.errors import InputError, listing

_FOR_BOTH = (
    "coverage_factor", "dof", "unit", "relative", "varying_systematic", "measurand", "columns",
    "decimal", "date_order", "encoding",
)  # fmt: skip
"""These say how tables are read. The other options are the primary comparison's protocol."""


def link(
    primary: File,
    regional: str | None = None,
    /,
    *,
    correlation: str | None = None,
    regional_config: str | None = None,
    protocol: Protocol = PROTOCOL,
    output: Output = OUTPUT,
) -> None:
    """Give a regional comparison's DoE against a primary comparison's reference value.

    Args:
        regional: The regional comparison. Leave it out to repeat a saved link.
        correlation: Between a linking participant's two systematic errors (default 1), or
            A=1,B=0.5.
        regional_config: The regional comparison's own protocol file. The flags are the primary's.
    """
    import kcbayes as kc
    from kcbayes.cli.job import Job
    from kcbayes.cli.protocol import merged_options, number_or_text, number_pairs
    from kcbayes.report.fit_tables import estimate_tables

    job = Job(protocol, output, correlation=correlation)
    if regional is None:
        stored = job.open(primary).stored
        if stored.get("kind") != "link":
            raise InputError("Give two comparisons: kcbayes link PRIMARY REGIONAL.")
        from kcbayes.model.measurands import stored_comparisons

        primaries = stored_comparisons(
            stored | {k: stored[f"primary_{k}"] for k in ("settings", "input_table")}
        )
    else:
        primaries = job.read(primary, job.options).comparisons
        own = merged_options(Protocol(config=regional_config), {})
        job.note_inputs(own, regional_config)
        job.open(regional, {key: job.options[key] for key in _FOR_BOTH if key in job.options} | own)
    named = all("measurand" in c.table for c in (*primaries.values(), *job.comparisons.values()))
    if not named and len(primaries) == len(job.comparisons) == 1:
        primaries = dict(zip(job.comparisons, primaries.values(), strict=True))
    if missing := [name for name in job.comparisons if name not in primaries]:
        raise InputError(
            f"The primary comparison has no measurand {listing(missing)}. Choose one with "
            "--measurand."
        )

    given = job.chosen("link", "correlation").get("correlation")
    if isinstance(given, str):
        given = (
            number_pairs("correlation", given.split(",")) if "=" in given else number_or_text(given)
        )
    results = job.each(lambda name, c: kc.link(primaries[name], c, correlation=given))
    job.give(
        results,
        lambda name: [
            f"Linked to {primaries[name].origin.name}, whose own results do not change.",
            *estimate_tables(results[name]),
            results[name].attrs["verdict"],
        ],
    )
