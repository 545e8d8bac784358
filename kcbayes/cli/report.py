"""``kcbayes report``."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from kcbayes.cli.flags import Config, File, Key, concluded, given, with_flags
from kcbayes.cli.progress_bar import progress_bar
from kcbayes.evaluation.protocol_file import named_files
from kcbayes.files import check_output
from kcbayes.finding import Finding, note

if TYPE_CHECKING:
    from kcbayes.evaluation.measurand_results import Evaluation
    from kcbayes.evaluation.request import Request

Output = Annotated[str, Parameter(alias="-o", help="The .html, .docx or .xlsx file to write.")]
Figures = Annotated[str | None, Parameter(help="A folder for each picture as SVG and PNG.")]


def checked_request(
    command: str, file: str, output: str, key: str | None, config: str | None, flags: dict[str, Any]
) -> tuple["Request", Path, Path | None]:
    """Return the request for a document, its path and that of any key. Neither may be an input."""
    from kcbayes.evaluation.request import Request
    from kcbayes.report.key import key_path

    options = given(config, flags, file)
    with progress_bar("Reading"):
        request = Request.of(command, file, options)
    path = Path(output)
    key_file = key_path(path, key) if options.get("anonymise") or key is not None else None
    for target in filter(None, [path, key_file]):
        check_output(target, filter(None, [file, config, *named_files(options)]))
    return request, path, key_file


def _report(
    command: str,
    file: File,
    /,
    *,
    output: Output,
    figures: Figures = None,
    key: Key = None,
    config: Config = None,
    **flags: Any,
) -> int:
    """Write a report, print its warnings and its outcome, and return the exit status."""
    from kcbayes.cli.running import running
    from kcbayes.report.finding_items import abridged
    from kcbayes.report.terminal import say_notes, tell
    from kcbayes.report.writing import write_requested

    request, path, key_file = checked_request(command, file, output, key, config, flags)
    with running(request) as request:
        evaluations, warned = write_requested(request, path, figures, key)
    comparisons = request.failed.survivors(request.reading.comparisons)
    notes = {name: [*c.findings] for name, c in comparisons.items()}
    for own, e in zip(notes.values(), evaluations.values(), strict=False):
        own += [finding for finding in e.findings if finding.level == "warning"]
    say_notes([*abridged(notes, in_report=True), *warned])
    outcome = _outcome(evaluations)
    tell(note("wrote-report", file=str(path), figures=figures, reasons=[outcome]))
    if key_file:
        tell(note("wrote-key", file=str(key_file)))
    return concluded(request, all(e.passed for e in evaluations.values()))


def _outcome(evaluations: Mapping[str, "Evaluation"]) -> Finding:
    """Return what the validation in a report came to. A check of the artefacts has none."""
    if not evaluations:
        return note("report-without-results")
    if all(e.result.attrs["kind"] == "posterior" for e in evaluations.values()):
        return note("report-of-posterior")
    checked = [e for e in evaluations.values() if e.is_simulated]
    untested = [name for name, e in evaluations.items() if e.is_validated and not e.is_simulated]
    if not checked:
        is_mixed = len({e.comparison.settings.estimator for e in evaluations.values()}) > 1
        return note("report-without-checks", untested=untested if is_mixed else [])
    return note(
        "report-validated",
        passed=all(e.passed for e in checked),
        validated=len(checked),
        count=len(evaluations),
        untested=untested,
    )


report = with_flags("report", _report)
