"""The files that a user takes away: documents, the stored result, the protocol and the tables."""

import re
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from kcbayes.errors import InputError, refusal
from kcbayes.evaluation.commands import COPIES_TO_SAVE, evaluate
from kcbayes.evaluation.measurand_results import Evaluation, to_store
from kcbayes.evaluation.options import OPTIONS
from kcbayes.evaluation.protocol_file import parsed
from kcbayes.evaluation.request import Request
from kcbayes.evaluation.spelling import as_protocol, beside_protocol
from kcbayes.files import Named
from kcbayes.finding import Finding, as_note, note, warning
from kcbayes.io.meaning.side_tables import (
    read_correlations,
    read_reference,
    read_vector_correlations,
    read_weights,
)
from kcbayes.io.options import FileOptions
from kcbayes.io.sections import SECTIONS
from kcbayes.model import setting_checks
from kcbayes.model.labels import artefact_key, participant_key
from kcbayes.report.export import write_export
from kcbayes.report.writing import caught_warnings, write_report, write_requested
from kcbayes.results.failures import Failures
from kcbayes.results.storage import save
from kcbayes.web.choices import Choices
from kcbayes.web.rendering import rendered
from kcbayes.web.result_panels import with_progress
from kcbayes.web.result_parts import scores_of
from kcbayes.web.tables import TABLE
from kcbayes.web.work import Download, Tell, Work, as_sent

_NOT_OF_A_CHECK = dict.fromkeys(["full", "supported", "previous", "bayes"])
DOCUMENTS: dict[str, dict[str, Any]] = {
    "report": {},
    "pilot-notes": {"pilot_notes": True, "full": None},
    "artefacts": {"artefact_check": True, **_NOT_OF_A_CHECK},
    "export": {},
}
"""The options that make each kind of document, by the word that its file's name has."""
_STORED_AS = {"fit": "fit", "validate": "validation", "advise": "advice", "bayes": "posterior"}


def document(kind: str, suffix: str, work: Work, tell: Tell) -> None:
    """Write a document and send it. The key of an anonymous one goes back into the work."""
    choices, path = Choices(work), work.folder / f"document{suffix}"
    command, more = "export" if kind == "export" else "report", DOCUMENTS[kind]
    request = with_progress(choices.request(command, **more), tell)
    key, earlier = work.folder / "document.key.csv", choices.tables.get("key")
    if earlier:
        shutil.copyfile(earlier.file, key)
    try:
        if kind == "export":
            with caught_warnings() as remarks:
                evaluations = write_export(request, path)
        else:
            evaluations, remarks = write_requested(request, path)
    except InputError as error:
        # Such a fault names the copy in the job's folder, and the user knows only the upload.
        codes = {"not-a-key", "key-of-another-comparison"} & {x.code for x in error.faults}
        if earlier and codes:
            facts = {"file": earlier.file.name, "is_a_key": "not-a-key" not in codes}
            raise refusal("upload-is-no-key", **facts, option="key") from None
        raise
    remarks += _missing(request)
    if not all(e.passed for e in evaluations.values()):
        remarks.append(warning("download-failed-validation"))
    name, key_flag, key_file = _named(choices, kind), [], {}
    if "anonymise" in choices.shown:
        key_name = earlier.file.name if earlier else f"{choices.stem}.key.csv"
        key_flag, key_file = ["--key", key_name], {"key": key_name}
        name = _anonymous(name, kind, request.failed.participants)
        tell({"key": as_sent(key_name, key.read_bytes())})
        remarks += [] if earlier else [note("key-is-in-the-work")]
    tell(Download(name + suffix, path.read_bytes()))
    typed = choices.command(command, *key_flag, "--output", name + suffix, **more)
    _describe(tell, choices, typed, remarks, **key_file)


def _anonymous(name: str, kind: str, participants: Iterable[str]) -> str:
    """Return an anonymous document's name. One that holds a participant's gives way to its kind."""
    tells_a_name = any(
        participant_key(x) in participant_key(name) for x in participants if len(x) > 2
    )
    return f"comparison-{kind}-anonymous" if tells_a_name else f"{name}-anonymous"


def _named(choices: Choices, kind: str) -> str:
    """Return the name of a download, which has the draft's status so that drafts stay apart."""
    status = re.sub(r"\W+", "-", str(choices.shown.get("status", ""))).strip("-")[:40]
    return "-".join(filter(None, [choices.stem, status, kind]))


def scores_document(suffix: str, work: Work, tell: Tell) -> None:
    """Send the document of a proficiency test. It has the labels as typed, and takes no key."""
    choices, path = Choices(work), work.folder / f"document{suffix}"
    if "anonymise" in choices.shown:
        raise refusal("scores-have-no-codes")
    result, _ = scores_of(choices, Failures())
    write_report(result, path, title=choices.wanted.get("title"))
    tell(Download(_named(choices, "scores") + suffix, path.read_bytes()))


def stored(
    command: str, evaluations: Mapping[str, Evaluation], choices: Choices, work: Work
) -> Download:
    """Return a command's results as a netCDF file."""
    save(to_store(evaluations, None), path := work.folder / "result.nc")
    kind = "link" if choices.is_link(command) and command == "fit" else _STORED_AS[command]
    return Download(f"{_named(choices, kind)}.nc", path.read_bytes())


def stored_fit(work: Work, tell: Tell) -> None:
    choices = Choices(work)
    request = choices.request("fit")
    evaluations = evaluate(with_progress(request, tell), COPIES_TO_SAVE)
    tell(file := stored("fit", evaluations, choices, work))
    _describe(tell, choices, choices.command("fit", "--output", file.name), _missing(request))


def file_of_the_work(work: Work, tell: Tell) -> None:
    """Send the file of the view's ``role`` as it is evaluated, or else the file of the options."""
    choices, role = Choices(work), work.view.get("role", TABLE)
    if isinstance(role, str) and role in choices.tables:
        file = choices.tables[role].file
        tell(Download(file.name, Path(file).read_bytes()))
    else:
        tell(Download(choices.options_name, choices.options_file()))


def protocol(work: Work, tell: Tell) -> None:
    """Send the method as a protocol file, which holds the numbers of the further files itself."""
    choices = Choices(work)
    of_reading = {*FileOptions.declared(), "unit"} - {"measurand", "skip_measurands", SECTIONS}
    typed = {k: x for k, x in choices.wanted.items() if k not in of_reading and _is_of_a_method(k)}
    typed |= _numbers_in_files(choices)
    remarks = []
    if of_reading & choices.wanted.keys():
        remarks.append(note("protocol-lacks-the-reading"))
    if files := [name for name, value in typed.items() if isinstance(value, Named)]:
        remarks.append(note("protocol-names-files", option=files))
    if choices.is_link("fit"):
        remarks.append(note("protocol-lacks-the-primary"))
    if beside_protocol(typed):
        remarks.append(note("protocol-lacks-the-choice", measurand=str(typed["measurand"])))
    tell(Download(f"{choices.stem}-protocol.toml", as_protocol(typed, [*map(as_note, remarks)])))
    _describe(tell, choices, "", remarks)


def _is_of_a_method(option: str) -> bool:
    """Return whether an option bears on some result, and not only on a document."""
    commands = {*OPTIONS[option].commands}
    return option == "sigma_pt" or not commands or bool(commands - {"report", "export", "scores"})


def _numbers_in_files(choices: Choices) -> dict[str, Any]:
    """Return the correlations, weights and reference values that files give, as plain values."""
    wanted, found = choices.wanted, dict[str, Any]()
    reading = FileOptions().updated(**parsed(wanted, ["decimal", "encoding", "hidden_rows"]))
    if "correlations" in choices.tables:
        frame = read_correlations(wanted["correlations"], reading, [])
        found["correlations"] = [[a, b, float(r)] for a, b, r in setting_checks.correlations(frame)]
    if "vector_correlations" in choices.tables:
        frame = read_vector_correlations(wanted["vector_correlations"], reading, [])
        found["vector_correlations"] = [
            [*entry] for entry in setting_checks.vector_correlations(frame)
        ]
    if "weights" in choices.tables:
        found["weights"] = read_weights(wanted["weights"], reading, [])
    if "reference" in choices.tables:
        each = choices.request("check").reading.comparisons.items()
        units = {artefact_key(name) if "measurand" in c.table else "": c.unit for name, c in each}
        entries = read_reference(
            wanted["reference"], reading, wanted.get("coverage_factor"), [], units
        )
        found["reference"] = [[a, b, str(value), float(u)] for a, b, value, u in entries]
    return found


def _missing(request: Request) -> list[Finding]:
    """Return the warning on the measurands that a download lacks, if it lacks any."""
    return request.failed.missing(request.failed.survivors(request.reading.comparisons).values())


def _describe(
    tell: Tell, choices: Choices, command: str, remarks: list[Finding], **files: str
) -> None:
    """Send what stands below a download: the command that makes the same, and any remarks.

    ``files`` names any that the command needs and the work does not have yet, by their roles.
    """
    html = rendered(
        "written", command=command, notes=remarks, files=choices.named_in(command) | files
    )
    tell({"results": html, "digest": choices.digest("report")})
