"""What a worker can be asked to do."""

import json
import shutil
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from kcbayes.errors import InputError, check_choice, refusal
from kcbayes.evaluation.commands import COPIES_AS_JSON, COPIES_TO_SAVE, evaluate
from kcbayes.evaluation.measurand_results import Evaluation, joined, to_store
from kcbayes.evaluation.protocol_file import (
    in_force,
    parsed,
    replaced_by,
    sections_of,
    with_methods,
)
from kcbayes.evaluation.request import Request
from kcbayes.files import Named
from kcbayes.finding import Finding, note, warning
from kcbayes.io.sections import SECTIONS
from kcbayes.report.csv_json import as_json
from kcbayes.report.key import key_path
from kcbayes.report.writing import write_requested
from kcbayes.results.storage import save
from kcbayes.web.choices import Choices, bounded, sent_protocol
from kcbayes.web.examples import FOLDER
from kcbayes.web.labels import NOT_OFFERED
from kcbayes.web.rendering import rendered
from kcbayes.web.result_panels import Drawing, show, with_progress
from kcbayes.web.view import view
from kcbayes.web.work import Download, Tell, Work

_STORED_AS = {"fit": "fit", "validate": "validation", "advise": "advice", "bayes": "posterior"}


def perform(work: Work, tell: Tell) -> list[Drawing] | None:
    """Do a piece of work, and return any pictures that are still to be drawn for it."""
    work.folder.mkdir()
    return _TASKS[check_choice("task", work.task, _TASKS)](work, tell)


def warm_up(folder: Path) -> None:
    """View an example, so that the libraries are loaded before the first user waits for them."""
    table = Named(str(FOLDER / "ccqm-k25.csv"), "ccqm-k25.csv")
    view(Work("view", {"table": table}, {}, folder), lambda _: None)


def _opened(work: Work) -> Choices:
    """Return a tab's choices, together with those in its table if that is a saved result."""
    (choices := Choices(work)).open_saved()
    return choices


def _analysis(command: str, work: Work, tell: Tell) -> list[Drawing]:
    """Run a panel's command, and send its results and their file."""
    choices = _opened(work)
    request = choices.request(command)
    evaluations = evaluate(with_progress(request, tell), COPIES_TO_SAVE)
    more = {"is_unlinked": "primary" in work.files and not choices.is_link(command)}
    (name, first), *others = evaluations.items()
    method = None if others else json.loads(first.result.attrs.get("protocol", "null"))
    advised: dict[str, Any] | None = None
    if method is not None and sections_of(choices.shown):
        advised = {SECTIONS: with_methods(choices.shown, {request.section_of(name): method})}
    elif method is not None:
        chosen = {name: value for name, value in method.items() if value is not None}
        advised = dict.fromkeys(replaced_by(method), "") | chosen
    drawings = show(command, evaluations, choices.command(command), tell, advised=advised, **more)
    tell(_stored(command, evaluations, choices, work))
    return drawings


def _stored(
    command: str, evaluations: Mapping[str, Evaluation], choices: Choices, work: Work
) -> Download:
    """Return a command's results as a netCDF file."""
    save(to_store(evaluations, None), path := work.folder / "result.nc")
    kind = "link" if choices.is_link(command) and command == "fit" else _STORED_AS[command]
    return Download(f"{choices.stem}-{kind}.nc", path.read_bytes())


def _stored_fit(work: Work, tell: Tell) -> None:
    choices = _opened(work)
    request = choices.request("fit")
    evaluations = evaluate(with_progress(request, tell), COPIES_TO_SAVE)
    tell(file := _stored("fit", evaluations, choices, work))
    _describe(tell, choices.command("fit", file.name), _missing(request))


def _protocol(work: Work, tell: Tell) -> None:
    choices = _opened(work)
    content, remarks = choices.protocol()
    tell(Download(choices.protocol_name, content))
    _describe(tell, "", remarks)


def _read_protocol(work: Work, tell: Tell) -> None:
    """Send a protocol file's options. Numbers go as text: JavaScript would round a long seed."""
    typed = in_force(sent_protocol(work.files.get("protocol")))
    typed |= parsed(typed, ["cells", "columns"])
    if typed.get("median"):
        text = 'median: for the page, write estimator = "median" instead.'
        raise refusal("median-on-the-page", text, option="median")
    kept = {name: value for name, value in typed.items() if name not in NOT_OFFERED}
    plain = {k: v if isinstance(v, bool | list | dict) else str(v) for k, v in kept.items()}
    tell({"options": json.loads(json.dumps(plain, default=str), parse_constant=str)})


def _report(suffix: str, work: Work, tell: Tell) -> None:
    """Write a report in the form of this suffix, and send it with any key."""
    choices, path = _opened(work), work.folder / f"report{suffix}"
    request, name = choices.request("report"), f"{choices.stem}-report{suffix}"
    if "key" in work.files:
        shutil.copyfile(work.files["key"], key_path(path))
    try:
        evaluations, remarks = write_requested(with_progress(request, tell), path)
    except InputError as error:
        # Such a fault names the copy in the job's folder, and the user knows only the upload.
        if codes := {"not-a-key", "key-of-another-comparison"} & {x.code for x in error.faults}:
            facts = {"file": work.files["key"].name, "is_a_key": "not-a-key" not in codes}
            raise refusal("upload-is-no-key", **facts, option="key") from None
        raise
    remarks += _missing(request)
    if not all(e.passed for e in evaluations.values()):
        remarks.append(warning("download-failed-validation"))
    tell(Download(name, path.read_bytes()))
    if request.options.get("anonymise"):
        tell(Download(key_path(Path(name)).name, key_path(path).read_bytes()))
        remarks.append(note("download-the-key"))
    _describe(tell, choices.command("report", name), remarks)


def _missing(request: Request) -> list[Finding]:
    """Return the warning on the measurands that a download lacks, if it lacks any."""
    return request.failed.missing(request.failed.survivors(request.reading.comparisons).values())


def _describe(tell: Tell, command: str, remarks: list[Finding]) -> None:
    """Send what stands below a download: the command that makes the same, and any remarks."""
    tell({"html": rendered("written", command=command, notes=remarks)})


def _sent(command: str, work: Work) -> Request:
    """Return the request for a table and a protocol that were sent to /api."""
    options = sent_protocol(work.files.get("protocol"))
    return bounded(Request.of(command, work.files["table"], options))


def _require_all(request: Request) -> None:
    """Raise the error of any failed measurands, since a program could overlook a warning."""
    if error := request.failure():
        raise error


def _api_json(command: str, work: Work, tell: Tell) -> None:
    request = with_progress(_sent(command, work), tell)
    evaluations = evaluate(request, COPIES_AS_JSON)
    _require_all(request)
    tell(Download("result.json", as_json(joined(evaluations)).encode()))


def _api_report(work: Work, tell: Tell) -> None:
    path = work.folder / "report.html"
    request = with_progress(_sent("report", work), tell)
    write_requested(request, path)
    _require_all(request)
    tell(Download(path.name, path.read_bytes()))


_TASKS: dict[str, Callable[[Work, Tell], list[Drawing] | None]] = {
    "view": view,
    **{command: partial(_analysis, command) for command in ("advise", "validate", "bayes")},
    **{form: partial(_report, f".{form}") for form in ("html", "docx", "xlsx")},
    "nc": _stored_fit,
    "protocol": _protocol,
    "read-protocol": _read_protocol,
    "api-fit": partial(_api_json, "fit"),
    "api-validate": partial(_api_json, "validate"),
    "api-report": _api_report,
}
