"""The task that follows every change: the tables as understood, the controls and the results."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from kcbayes.errors import InputError
from kcbayes.evaluation.protocol_file import sections_of
from kcbayes.evaluation.request import Request
from kcbayes.finding import Finding
from kcbayes.io.reader import is_saved_result
from kcbayes.io.reading import Sheet
from kcbayes.io.sections import SECTIONS
from kcbayes.model.comparison import Comparison
from kcbayes.report.finding_items import abridged
from kcbayes.web.boxes import boxes
from kcbayes.web.choices import Choices
from kcbayes.web.clashes import reasons_against
from kcbayes.web.controls import Controls, homes, section_lines
from kcbayes.web.further_files import KINDS
from kcbayes.web.placed_faults import PlacedFaults
from kcbayes.web.rendering import rendered
from kcbayes.web.result_panels import Drawing
from kcbayes.web.result_parts import SCORES, Looked, parts_on_offer, show_part, show_scores
from kcbayes.web.shown_table import ShownMeasurements, ShownTable
from kcbayes.web.tables import TABLE
from kcbayes.web.work import Tell, Work

_COMMANDS = ("fit", "validate", "advise", "bayes", "report")


def view(work: Work, tell: Tell) -> list[Drawing]:
    """Send the tables and the controls, and then the results, which some estimators make slow."""
    so_far = _Input(choices := Choices(work), work.view)
    try:
        if so_far.looked.part == SCORES:
            with suppress(InputError):  # A table that cannot be fitted may still be scored.
                so_far.read()
            return show_scores(choices, so_far.looked, lambda e: tell(so_far.state(e)), tell)
        request = so_far.read()
        tell(so_far.state(request.failure()))
        unread = len(request.failed.errors)
        drawings = show_part(choices, request, so_far.looked, tell)
    except InputError as error:
        so_far.read_at_least_the_table()
        tell(so_far.state(error) | {"clashes": {}, "isRefused": True})
        return []
    if len(request.failed.errors) > unread:
        tell(so_far.state(request.failure()))
    tell({"clashes": reasons_against(so_far.comparisons.values(), choices.shown)})
    return drawings


class _Input:
    """What is known of the input, also where reading it ends in an error."""

    def __init__(self, choices: Choices, view: Mapping[str, Any]) -> None:
        self._choices, self._view, self._sheet = choices, view, Sheet()
        self.looked = Looked.of(view)
        self.comparisons: dict[str, Comparison] = {}
        self._sections: list[str] = []
        self._measurands: list[str] = []

    def read(self) -> Request:
        """Return the request for the fit, and keep what is understood on the way."""
        choices = self._choices
        self._sections = section_lines(sections_of(choices.wanted), choices.wanted)
        # The table is read alone first, so that a link's error does not hide it.
        is_link = choices.is_link("fit")
        request = choices.request("check" if is_link else "fit", self._sheet)
        if self._sheet.measurands and self.looked.part != SCORES:
            self._measurands = [*request.reading.comparisons]  # less those without results
        self.comparisons = self.looked.among(request).reading.comparisons
        at_hand = map(request.section_of, [*self.comparisons, *request.failed.errors])
        self._sections = section_lines(dict.fromkeys(at_hand), choices.wanted)
        return choices.request("fit") if is_link else request

    def read_at_least_the_table(self) -> None:
        """Read the table without the options, if one was refused first, so that it stays shown."""
        if not self._sheet.rows:
            with suppress(InputError):
                table = self._choices.table
                Request.of("check", table.file, table.options[0], self._sheet)

    @cached_property
    def _names(self) -> dict[str, str]:
        """The name that messages have for each table, by its role."""
        found = {}
        for role, table in self._choices.tables.items():
            if role == TABLE or (role in KINDS and not is_saved_result(table.original)):
                found[role] = table.original.name
                with suppress(InputError):
                    found[role] = table.file.name
        return found

    def state(self, error: InputError | None) -> dict[str, Any]:
        """Return the message with the grids, the controls and any error."""
        choices, sheet, read = self._choices, self._sheet, self.comparisons
        guesses = error.earlier if error else ()
        notes = guesses or abridged({name: c.findings for name, c in read.items()}, in_report=True)
        placed = PlacedFaults(error, self._names, sheet, choices.shown, self._view, bool(read))
        lines, asked, is_in_a_grid = placed.lines, placed.asked, placed.is_in_a_grid
        # A question on the table stands below it, with the controls that answer it.
        controls = Controls(choices.shown, {} if is_in_a_grid else dict.fromkeys(asked, lines))
        html = rendered(
            "input",
            error=lines,
            is_a_hint=[x.code for x in placed.faults] == ["nothing-typed-yet"],
            is_in_a_grid=is_in_a_grid,
            asked=[controls[x] for x in asked if homes(x) and not x.startswith("column")],
            may_be_scored=self.looked.part != SCORES
            and any(x.code == "limit-not-number" for x in placed.faults),
            notes=notes,
            controls=controls,
            measurands=self._measurands or sheet.measurands,
            looked=self.looked,
            parts=parts_on_offer(choices.shown),
            sections=self._sections if SECTIONS in choices.shown else None,
            boxes=boxes(sheet.participants, read.values(), choices.shown),
        )
        grids = {
            role: self._grid(role, placed.in_grid(role), notes).as_sent() | {"name": name}
            for role, name in self._names.items()
        }
        return {"html": html, "grids": grids, "digests": self._digests}

    def _grid(self, role: str, faults: Sequence[Finding], notes: Sequence[Finding]) -> ShownTable:
        rows = self._view.get("firstRows")
        first = rows.get(role) if isinstance(rows, dict) else None
        first = max(first, 1) if isinstance(first, int) else 1
        table = self._choices.tables[role]
        if role != TABLE:
            return ShownTable(table, faults, first)
        shared = self._choices.shown.get("shared", {})
        return ShownMeasurements(table, faults, first, self._sheet, shared, notes)

    @cached_property
    def _digests(self) -> dict[str, str]:
        """What each command's result depends on. There is nothing for choices that are faulty."""
        try:
            return {command: self._choices.digest(command) for command in _COMMANDS}
        except InputError:
            return {}
