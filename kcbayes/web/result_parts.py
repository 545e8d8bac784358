"""The parts of the results that follow every change. Only the one that is in view is computed."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import xarray as xr

from kcbayes.errors import InputError, refusal
from kcbayes.evaluation.changes import as_drafts, compared, drafts_in
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import FEW
from kcbayes.evaluation.request import Request
from kcbayes.evaluation.score_groups import as_shown
from kcbayes.evaluation.score_options import SCORING, as_keywords
from kcbayes.evaluation.scores import evaluate_scores, scores_in
from kcbayes.evaluation.spelling import as_command
from kcbayes.finding import Finding, note
from kcbayes.report.change_tables import change_items
from kcbayes.report.contents import shared
from kcbayes.report.contents.appendix import budget_items
from kcbayes.report.contents.scores import results_of
from kcbayes.report.contents.screen import on_screen
from kcbayes.report.document import Item
from kcbayes.report.pilot_table import readable
from kcbayes.report.plots.sketches import Sketch
from kcbayes.report.score_tables import score_notes
from kcbayes.report.supported_tables import supported_items
from kcbayes.report.table import Heading
from kcbayes.results.failures import Failures
from kcbayes.web.choices import Choices, checked
from kcbayes.web.labels import ASSIGNED, as_control
from kcbayes.web.result_panels import Drawing, notes_of, show, with_progress
from kcbayes.web.work import Tell

SCORES = "scores"
PARTS = {
    "overview": "Overview",
    "bilateral": "Bilateral DoE",
    "budget": "Budget",
    "supported": "Supported uncertainties",
    SCORES: "Scores",
    "changes": "Changes",
}
_LARGEST_MATRIX = 100


def parts_on_offer(shown: Mapping[str, Any]) -> dict[str, str]:
    """Return those of the ``PARTS`` that go with the choices."""
    idle = {"budget", "supported", SCORES} if "vector" in shown else set()
    idle |= set() if "previous" in shown else {"changes"}
    return {part: title for part, title in PARTS.items() if part not in idle}


class Looked(NamedTuple):
    """What the user looks at: one of the ``PARTS``, for one ``measurand`` or for all."""

    part: str
    measurand: str

    @classmethod
    def of(cls, view: Mapping[str, Any]) -> Self:
        part = str(view.get("part"))
        return cls(part if part in PARTS else "overview", str(view.get("measurand") or ""))

    def among(self, request: Request) -> Request:
        """Return a request for the measurand alone. A name that it does not have means all."""
        each = request.reading.comparisons
        return request.only({self.measurand: each[self.measurand]}) if self.is_in(each) else request

    def is_in(self, measurands: Mapping[str, Any]) -> bool:
        return self.measurand in measurands and len(measurands) > 1

    def flags(self, request: Request) -> dict[str, str]:
        """Return the option that narrows a command in the same way."""
        return {"measurand": self.measurand} if self.is_in(request.reading.comparisons) else {}


def show_part(choices: Choices, whole: Request, looked: Looked, tell: Tell) -> list[Drawing]:
    """Send one part of a fit's results, and return its pictures. ``whole`` is the fit's request."""
    request, more = with_progress(looked.among(whole), tell), looked.flags(whole)
    quick = replace(request, command="quick fit") if request.command == "fit" else request
    items: list[Item | Sketch] = []
    notes: list[Finding] = []
    command = ""
    if looked.part == "changes":
        items += _changes(choices, with_progress(whole, tell))
    elif looked.part in ("bilateral", "budget") and len(request.reading.comparisons) > FEW:
        items.append(note("choose-a-measurand").message)
    elif looked.part == "bilateral":
        items += _for_each(evaluate(quick), lambda e: shared.bilateral(e, _LARGEST_MATRIX))
    elif looked.part == "budget":
        items += _budget(request)
    elif looked.part == "supported":
        found = evaluate(replace(quick, options={**quick.options, "supported": True}))
        items += supported_items(found, as_control, len(found) <= FEW, len(found) > FEW, readable)
        command = choices.command("fit", supported=True, **more)
    else:
        found = evaluate(quick)
        items, notes = on_screen(found, as_control), notes_of(found)
        command = choices.command("fit", **more)
    is_unlinked = looked.part == "budget" and bool(request.chains)
    about = {"part": looked.part, "files": choices.named_in(command), "is_unlinked": is_unlinked}
    return show("view", items, notes, command, tell, **about)


def _for_each(
    evaluations: Mapping[str, Evaluation], items_of: Callable[[Evaluation], list[Item]]
) -> list[Item]:
    """Return each measurand's items, below its name if there are several."""
    items: list[Item] = []
    for name, e in evaluations.items():
        items += [*([Heading(name)] if len(evaluations) > 1 else []), *items_of(e)]
    return items


def _budget(request: Request) -> list[Item]:
    """Return the budget, or why there is none. That is no fault of the choices."""
    own = replace(request.reading, failed=Failures())
    try:
        found = evaluate(replace(request, command="budget", reading=own, chains={}))
    except InputError as error:
        return [each.worded(as_control) for each in error.faults]
    items = _for_each(found, lambda e: budget_items(replace(e, studies={"budget": e.result})))
    return [*items, *(each.worded(as_control) for each in own.failed.faults())]


def _changes(choices: Choices, request: Request) -> list[Item]:
    """Return what has changed since the earlier draft, in all the measurands."""
    if "previous" not in choices.tables:
        return [note("no-earlier-draft").worded(as_control)]
    now = as_drafts(evaluate(request))
    try:
        return [*change_items(compared(drafts_in(choices.tables["previous"].file), now), None)]
    except InputError as error:
        return [each.worded(as_control) for each in error.faults]


def scores_of(choices: Choices, failed: Failures) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return the table's scores as a proficiency test, and the options that gave them."""
    if "vector" in choices.shown:
        raise refusal("analysis-not-for-vectors", analysis="scores", option="vector")
    flags = {name: value for name, value in choices.wanted.items() if name in SCORING}
    if ASSIGNED in choices.shown:
        flags |= checked({"reference": choices.shown[ASSIGNED]})
    return evaluate_scores(choices.table.file, as_keywords(flags), failed), flags


def show_scores(
    choices: Choices, looked: Looked, tell_input: Callable[[InputError | None], None], tell: Tell
) -> list[Drawing]:
    """Send the scores. ``tell_input`` first gets the error of any measurands that have failed."""
    result, flags = scores_of(choices, failed := Failures())
    tell_input(failed.error() if failed.errors else None)
    parts = scores_in(result)
    if looked.is_in(parts):
        parts = {looked.measurand: parts[looked.measurand]}
    items: list[Item] = []
    for name, part in as_shown(parts).items():
        items += [Heading(name)] if len(parts) > 1 else []
        items += results_of(name, part, with_chart=len(parts) <= FEW)
    command = as_command("scores", [choices.table.file.name], flags, choices.options_name)
    about = {"part": SCORES, "files": choices.named_in(command)}
    return show("view", items, score_notes(parts), command, tell, **about)
