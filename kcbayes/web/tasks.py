"""What a worker can be asked to do."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from kcbayes.errors import check_choice
from kcbayes.evaluation.commands import COPIES_AS_JSON, COPIES_TO_SAVE, evaluate
from kcbayes.evaluation.measurand_results import Evaluation, joined
from kcbayes.evaluation.protocol_file import replaced_by, sections_of, with_methods
from kcbayes.evaluation.request import Request
from kcbayes.files import Named
from kcbayes.io.sections import SECTIONS
from kcbayes.report.contents.screen import on_screen
from kcbayes.report.csv_json import as_json
from kcbayes.report.writing import write_requested
from kcbayes.web import downloads
from kcbayes.web.choices import Choices, bounded, from_afar, protocol_in
from kcbayes.web.examples import FOLDER
from kcbayes.web.labels import as_control, in_words
from kcbayes.web.opening import look_into
from kcbayes.web.result_panels import Drawing, notes_of, show, with_progress
from kcbayes.web.result_parts import Looked
from kcbayes.web.view import view
from kcbayes.web.work import Download, Tell, Work
from kcbayes.wording.phrases import listing


def perform(work: Work, tell: Tell) -> list[Drawing] | None:
    """Do a piece of work, and return any pictures that are still to be drawn for it."""
    work.folder.mkdir()
    return _TASKS[check_choice("task", work.task, _TASKS)](work, tell)


def warm_up(folder: Path) -> None:
    """View an example, so that the libraries are loaded before the first user waits for them."""
    table = Named(str(FOLDER / "ccqm-k25.csv"), "ccqm-k25.csv")
    view(Work("view", {"table": table}, {}, folder), lambda _: None)


def _analysis(command: str, work: Work, tell: Tell) -> list[Drawing]:
    """Run a panel's command for the measurand in view, and send its results and their file."""
    choices, looked = Choices(work), Looked.of(work.view)
    whole = choices.request(command)
    evaluations = evaluate(with_progress(looked.among(whole), tell), COPIES_TO_SAVE)
    typed = choices.command(command, **looked.flags(whole))
    tell({"digest": choices.digest(command)})
    drawings = show(
        command,
        on_screen(evaluations, as_control),
        notes_of(evaluations),
        typed,
        tell,
        files=choices.named_in(typed),
        measurand=looked.flags(whole).get("measurand"),
        has_failed=not all(e.passed for e in evaluations.values()),
        is_unlinked=choices.is_link("fit") and not choices.is_link(command),
        advised=_advised(evaluations, whole, choices),
    )
    tell(downloads.stored(command, evaluations, choices, work))
    return drawings


def _advised(
    evaluations: Mapping[str, Evaluation], whole: Request, choices: Choices
) -> dict[str, Any] | None:
    """Return the words of the button that takes up an advice, and the options that it sets."""
    (name, first), *others = evaluations.items()
    if others or not (method := json.loads(first.result.attrs.get("protocol", "null"))):
        return None
    chosen = {option: value for option, value in method.items() if value is not None}
    words = listing(
        in_words(option, value) if option == "estimator" else as_control(option, value)
        for option, value in chosen.items()
    )
    words = f"Use {words or in_words('estimator', 'gls')}"
    if sections_of(choices.shown) or len(whole.reading.comparisons) > 1:
        sections = with_methods(choices.shown, {whole.section_of(name): method})
        return {"words": f"{words} for {name}", "options": {SECTIONS: sections}}
    return {"words": words, "options": dict.fromkeys(replaced_by(method), "") | chosen}


def _sent(command: str, work: Work) -> Request:
    """Return the request for a table and a protocol that were sent to /api."""
    options = from_afar(protocol_in(work.files.get("protocol")))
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


_SUFFIXES = (".html", ".docx", ".xlsx")
_TASKS: dict[str, Callable[[Work, Tell], list[Drawing] | None]] = {
    "view": view,
    "open": look_into,
    **{command: partial(_analysis, command) for command in ("advise", "validate", "bayes")},
    **{k + x: partial(downloads.document, k, x) for k in downloads.DOCUMENTS for x in _SUFFIXES},
    **{f"scores{x}": partial(downloads.scores_document, x) for x in _SUFFIXES},
    "nc": downloads.stored_fit,
    "protocol": downloads.protocol,
    "file": downloads.file_of_the_work,
    "api-fit": partial(_api_json, "fit"),
    "api-validate": partial(_api_json, "validate"),
    "api-report": _api_report,
}
