"""``kcbayes check``."""

from kcbayes.cli.flags import PROTOCOL, File, Protocol


def check(file: File, /, *, protocol: Protocol = PROTOCOL) -> None:
    """Show how a file was understood: columns, units, counts, links and notes."""
    from kcbayes.cli.job import Job
    from kcbayes.report.method_text import describe_size, describe_weights, links_table
    from kcbayes.report.table import Table, labels
    from kcbayes.report.terminal import say, show

    reading = Job(protocol, median=None).open(file)
    say(f"Form: {reading.form}.\n")
    if reading.columns:
        headers = [column.header for column in reading.columns]
        roles = [
            f"{c.role or 'not used'}{c.artefact and f' of {c.artefact}'}" for c in reading.columns
        ]
        units = [
            h.unit + " (relative)" * h.relative + (f" k = {h.k:g}" if h.k else "") for h in headers
        ]
        show(
            [
                Table(
                    "Columns",
                    [
                        labels("header", [h.text for h in headers]),
                        labels("read as", roles),
                        labels("unit", units),
                    ],
                )
            ]
        )
    for c in reading.comparisons.values():
        say(
            f"{c.origin.name}: {describe_size(c)}, in {c.unit or 'no stated unit'}. "
            f"{describe_weights(c)}\n"
        )
        show([links_table(c)])
        say("\n".join(f"Note: {note}" for note in c.notes) or "Nothing had to be assumed.")
