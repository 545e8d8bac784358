"""The task that follows every change: the table as it was understood, the controls and the fit."""

from kcbayes.errors import InputError
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.request import Request
from kcbayes.io.sheet import Sheet
from kcbayes.report.contents.shared import printed
from kcbayes.report.method_text import input_table
from kcbayes.report.series_text import gathered
from kcbayes.results.provenance import is_link
from kcbayes.web.choices import PRIMARY_K, Choices
from kcbayes.web.controls import Controls
from kcbayes.web.messages import options_in
from kcbayes.web.participants import boxes
from kcbayes.web.rendering import rendered
from kcbayes.web.results import Drawing, show, with_progress
from kcbayes.web.table import ROLES_IN_WORDS, ShownTable
from kcbayes.web.work import Tell, Work


def view(work: Work, tell: Tell) -> list[Drawing]:
    """The table and the controls are sent before the fit, which some estimators make slow."""
    choices, sheet, stored, request = Choices(work), Sheet(), None, None
    try:
        stored = choices.open_saved()
        if choices.is_link("fit"):
            request = choices.request("check", sheet)
        request = choices.request("fit", sheet)
    except InputError as error:
        is_of_link = request is not None
        _show_input(choices, sheet, stored, request, tell, error, is_of_link)
        return _unanswered(error, tell)
    _show_input(choices, sheet, stored, request, tell)
    try:
        evaluations = evaluate(with_progress(request, tell))
    except InputError as error:
        _show_input(choices, sheet, stored, request, tell, error)
        return _unanswered(error, tell)
    return show("view", evaluations, choices.command("fit"), tell)


def _unanswered(error: InputError, tell: Tell) -> list[Drawing]:
    tell({"html": rendered("unanswered", error=str(error).splitlines())})
    return []


def _show_input(
    choices: Choices,
    sheet: Sheet,
    stored: Request | None,
    request: Request | None,
    tell: Tell,
    error: InputError | None = None,
    is_of_link: bool = False,
) -> None:
    shown, message = choices.shown, str(error or "")
    comparisons = request.reading.comparisons if request else {}
    guesses = [note.removeprefix("Note: ") for note in getattr(error, "__notes__", ())]
    notes = guesses or gathered({name: c.notes for name, c in comparisons.items()})
    asked = options_in(message)
    if is_of_link:
        asked = [PRIMARY_K if name == "coverage_factor" else name for name in asked]
    saved = stored.reading.comparisons if stored else {}
    names = sheet.participants or [n for c in saved.values() for n in c.table["participant"]]
    is_linked = choices.is_link("fit") or bool(stored and is_link(stored.reading.stored))
    html = rendered(
        "input",
        name=choices.table.name,
        form=stored.reading.form if stored else sheet.form,
        files=choices.files,
        error=message.splitlines(),
        notes=notes,
        controls=Controls(shown, asked, is_linked),
        asked=asked,
        table=ShownTable(choices.table.name, sheet, shown, "" if is_of_link else message, notes),
        roles=ROLES_IN_WORDS,
        stored=[printed(input_table(c)) for c in [*(comparisons or saved).values()][:1] if stored],
        sheets=sheet.titles,
        measurands=[*saved] if len(saved) > 1 else sheet.measurands,
        boxes=boxes(names, comparisons.values(), shown),
    )
    tell({"html": html})
