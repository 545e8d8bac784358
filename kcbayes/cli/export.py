"""``kcbayes export``."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from kcbayes.cli.flags import Config, File, Key, concluded, given, with_flags
from kcbayes.cli.progress_bar import progress_bar
from kcbayes.evaluation.protocol_file import named_files
from kcbayes.files import check_output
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
    from kcbayes.evaluation.request import Request
    from kcbayes.report.export import write_export
    from kcbayes.report.finding_items import abridged
    from kcbayes.report.key import key_path
    from kcbayes.report.terminal import say_notes, tell
    from kcbayes.report.writing import caught_warnings

    options = given(config, flags, file)
    with progress_bar("Reading"):
        request = Request.of(command, file, options)
    path, coded = Path(output), options.get("anonymise") or key is not None
    for target in [path, key_path(path, key)] if coded else [path]:
        check_output(target, filter(None, [file, config, *named_files(options)]))
    with running(request) as request, caught_warnings() as warned:
        evaluations = write_export(request, path, key)
    notes = {name: [*request.reading.comparisons[name].findings] for name in evaluations}
    for name, e in evaluations.items():
        notes[name] += [
            x for x in e.findings if x.level == "warning" and x.code != "measurands-missing"
        ]
    say_notes([*abridged(notes), *warned])
    tell(note("wrote-export", file=str(path), sheets=len(evaluations)))
    if coded:
        tell(note("wrote-key", file=str(key_path(path, key))))
    return concluded(request)


export = with_flags("export", _export)
