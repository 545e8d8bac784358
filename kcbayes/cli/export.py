"""``kcbayes export``."""

from typing import Annotated, Any

from cyclopts import Parameter

from kcbayes.cli.flags import Config, File, Key, concluded, with_flags
from kcbayes.cli.report import checked_request
from kcbayes.finding import note

Output = Annotated[str, Parameter(alias="-o", help="The .xlsx file to write.")]


def _export(
    command: str,
    file: File,
    /,
    *,
    output: Output,
    key: Key = None,
    config: Config = None,
    **flags: Any,
) -> int:
    """Write the workbook, print the notes, and return the exit status."""
    from kcbayes.cli.running import running
    from kcbayes.report.export import write_export
    from kcbayes.report.finding_items import abridged
    from kcbayes.report.terminal import say_notes, tell
    from kcbayes.report.writing import caught_warnings

    request, path, key_file = checked_request(command, file, output, key, config, flags)
    with running(request) as request, caught_warnings() as warned:
        evaluations = write_export(request, path, key)
    notes = {name: [*request.reading.comparisons[name].findings] for name in evaluations}
    for name, e in evaluations.items():
        notes[name] += [
            x for x in e.findings if x.level == "warning" and x.code != "measurands-missing"
        ]
    say_notes([*abridged(notes), *warned])
    tell(note("wrote-export", file=str(path), sheets=len(evaluations)))
    if key_file:
        tell(note("wrote-key", file=str(key_file)))
    return concluded(request)


export = with_flags("export", _export)
