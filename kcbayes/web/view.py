"""The task that follows every change: the table as it was understood, the controls and the fit."""

from collections.abc import Mapping
from dataclasses import replace

from kcbayes.errors import InputError
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.options import COMPARISON
from kcbayes.evaluation.request import Request
from kcbayes.finding_text import as_note
from kcbayes.io.reading import Reading, Sheet
from kcbayes.model.comparison import Comparison
from kcbayes.report.finding_items import abridged
from kcbayes.report.method_text import input_table
from kcbayes.report.table import Table
from kcbayes.results.provenance import is_link
from kcbayes.web.choices import PRIMARY_K, Choices
from kcbayes.web.controls import Controls
from kcbayes.web.messages import options_in
from kcbayes.web.participants import boxes
from kcbayes.web.rendering import rendered
from kcbayes.web.results import Drawing, show, with_progress
from kcbayes.web.table import MOST_CELLS, ROLES_IN_WORDS, ShownTable
from kcbayes.web.work import Tell, Work


def view(work: Work, tell: Tell) -> list[Drawing]:
    """The table and the controls are sent before the fit, which some estimators make slow."""
    so_far = _Input(choices := Choices(work))
    try:
        request = so_far.read()
        tell({"html": so_far.rendered()})
        if request.command == "fit":
            request = replace(request, command="quick fit")
        evaluations = evaluate(with_progress(request, tell))
    except InputError as error:
        unanswered = rendered("unanswered", error=str(error).splitlines())
        tell({"html": so_far.rendered(error) + unanswered})
        return []
    return show("view", evaluations, choices.command("fit"), tell)


class _Input:
    """What is known of the input, also where reading it ends in an error."""

    def __init__(self, choices: Choices) -> None:
        self._choices, self._sheet = choices, Sheet()
        self._stored: Reading | None = None
        self._comparisons: dict[str, Comparison] = {}

    def read(self) -> Request:
        choices = self._choices
        self._stored = choices.open_saved()
        # The table is read alone first, so that a link's error does not hide it.
        request = choices.request("check" if choices.is_link("fit") else "fit", self._sheet)
        self._comparisons = request.reading.comparisons
        return choices.request("fit") if choices.is_link("fit") else request

    def rendered(self, error: InputError | None = None) -> str:
        choices, sheet, stored, read = self._choices, self._sheet, self._stored, self._comparisons
        shown, message, saved = (
            choices.shown,
            str(error or ""),
            stored.comparisons if stored else {},
        )
        guesses = [note.removeprefix("Note: ") for note in getattr(error, "__notes__", ())]
        own = abridged({name: c.findings for name, c in read.items()}, in_report=True)
        notes = guesses or [*map(as_note, own)]
        asked = options_in(message)
        if read and choices.is_link("fit"):
            # The question is about the primary, and the table's own controls cannot answer it.
            asked = [PRIMARY_K] * ("coverage_factor" in asked) + [
                x for x in asked if x not in COMPARISON
            ]
        is_linked = choices.is_link("fit") or bool(stored and is_link(stored.stored))
        names = sheet.participants or [n for c in saved.values() for n in c.table["participant"]]
        return rendered(
            "input",
            files=choices.files,
            form=stored.form if stored else sheet.form,
            error=message.splitlines(),
            notes=notes,
            controls=Controls(shown, choices.saved if stored else None, asked, is_linked),
            asked=asked,
            table=ShownTable(choices.table.name, sheet, shown, message * (not read), notes),
            roles=ROLES_IN_WORDS,
            stored=_stored_table(read or saved) if stored else None,
            sheets=sheet.titles,
            measurands=[*saved] if len(saved) > 1 else sheet.measurands,
            boxes=boxes(names, read.values(), shown),
        )


def _stored_table(comparisons: Mapping[str, Comparison]) -> Table:
    """Return the first measurand's table, as far as the page shows one."""
    (name, c), *others = comparisons.items()
    table = input_table(c)
    most, count = MOST_CELLS // len(table.columns), len(table.columns[0].text)
    caption = f"{table.caption} A stored table cannot be mended."
    caption += f" This is the measurand {name}; choose another above." * bool(others)
    caption += f" Of {count:,} rows, {most:,} are shown." * (count > most)
    return Table(table.title, [replace(x, text=x.text[:most]) for x in table.columns], caption)
