"""``kcbayes report``."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from kcbayes.cli.flags import Config, File, given, with_flags
from kcbayes.evaluation.protocol_file import named_files
from kcbayes.files import check_output
from kcbayes.finding_text import as_note

if TYPE_CHECKING:
    from kcbayes.evaluation.measurand_results import Evaluation

Output = Annotated[str, Parameter(alias="-o", help="The .html, .docx or .xlsx file to write.")]
Figures = Annotated[str | None, Parameter(help="A folder for each picture as SVG and PNG.")]


def _report(
    command: str,
    file: File,
    /,
    *,
    output: Output,
    figures: Figures = None,
    config: Config = None,
    **flags: Any,
) -> int:
    from kcbayes.cli.running import running
    from kcbayes.evaluation.request import Request
    from kcbayes.report.anonymity import key_path
    from kcbayes.report.measurand_summary import gathered
    from kcbayes.report.terminal import say, say_notes
    from kcbayes.report.writing import write_requested

    options = given(config, flags)
    request = Request.of(command, file, options)
    path, coded = Path(output), options.get("anonymise")
    for target in [path, key_path(path)] if coded else [path]:
        check_output(target, filter(None, [file, config, *named_files(options)]))
    with running(request) as request:
        evaluations, warned = write_requested(request, path, figures)
    notes = {name: [*c.notes] for name, c in request.reading.comparisons.items()}
    for own, e in zip(notes.values(), evaluations.values(), strict=False):
        own += [as_note(f) for f in e.findings if f.level == "warning" and as_note(f) not in own]
    say_notes([*gathered(notes), *warned])
    pictures = f", and its pictures in {figures}" * (figures is not None)
    say(f"Wrote {path}{pictures}. {_outcome(evaluations.values(), bool(request.chains))}")
    if coded:
        say(f"The key is in {key_path(path)}. Do not circulate it.")
    return int(not all(e.passed for e in evaluations.values()))


def _outcome(evaluations: Collection["Evaluation"], is_link: bool) -> str:
    if not evaluations:
        return "It has no reported value, no table of DoE, and none of the notes on the file."
    checked = [e for e in evaluations if e.is_validated]
    opening = "The checks of the calculation do not apply to this estimator. The"
    if any(e.result.sizes["check"] for e in checked):
        outcome = "passed" if all(e.passed for e in checked) else "FAILED"
        if len(checked) < len(evaluations):
            outcome += f" on a sample of {len(checked)} of the {len(evaluations):,} measurands"
        opening = f"The Monte Carlo validation {outcome}. That is about the calculation: the"
    trust = ", and whether the quoted interval can be trusted" * (not is_link)
    return f"{opening} report's findings say whether the participants agree{trust}."


report = with_flags("report", _report)
