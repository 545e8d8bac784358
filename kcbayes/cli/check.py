"""``kcbayes check``."""

from typing import Any

from kcbayes.cli.flags import Config, File, given, with_flags


def _check(command: str, file: File, /, *, config: Config = None, **flags: Any) -> None:
    from kcbayes.evaluation.request import Request
    from kcbayes.report.method_text import describe_size, describe_weights, links_table
    from kcbayes.report.table import Table, labels
    from kcbayes.report.terminal import say, show

    reading = Request.of(command, file, given(config, flags)).reading
    say(f"Form: {reading.form}.\n")
    if reading.columns:
        headers = [column.header for column in reading.columns]
        roles = [
            f"{c.role or 'not used'}{c.artefact and f' of {c.artefact}'}" for c in reading.columns
        ]
        units = [
            h.unit + " (relative)" * h.relative + (f" k = {h.k:g}" if h.k else "") for h in headers
        ]
        columns = {"header": [h.text for h in headers], "read as": roles, "unit": units}
        show([Table("Columns", [labels(name, cells) for name, cells in columns.items()])])
    for c in reading.comparisons.values():
        say(
            f"{c.origin.name}: {describe_size(c)}, in {c.unit or 'no stated unit'}. "
            f"{describe_weights(c)}\n"
        )
        show([links_table(c)])
        say("\n".join(f"Note: {note}" for note in c.notes) or "Nothing had to be assumed.")


check = with_flags("check", _check)
