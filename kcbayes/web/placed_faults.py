"""An error in the page's words, and the grids and the controls where it can be answered."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from kcbayes.errors import InputError
from kcbayes.evaluation.options import COMPARISON
from kcbayes.finding import Finding, fault
from kcbayes.io.meaning.headers import SPREADS, Column
from kcbayes.io.reading import Sheet
from kcbayes.web.clashes import as_a_clash
from kcbayes.web.controls import homes, options_of
from kcbayes.web.labels import ASSIGNED, as_control, has_control
from kcbayes.web.result_parts import SCORES, Looked
from kcbayes.web.shown_table import is_about
from kcbayes.web.tables import TABLE

_OF_THE_GRID = (
    *("nothing-typed-yet", "one-role-for-two", "k-above-a-column"),
    *("pair-without-values", "pair-not-adjacent"),
)
"""The codes of the page's own faults that are answered in the table's grid."""


@dataclass(frozen=True)
class PlacedFaults:
    """The faults of an error, if there is one.

    Attributes:
        names: the name that messages have for each table, by its role.
        sheet: what the reader has made of the table of measurements.
        shown: the choices that are not the defaults.
        view: what the user looks at, with the option that was ``changed`` last.
        is_read: whether the table itself was read before the error.
    """

    error: InputError | None
    names: Mapping[str, str]
    sheet: Sheet
    shown: Mapping[str, Any]
    view: Mapping[str, Any]
    is_read: bool

    @property
    def lines(self) -> list[str]:
        return [line for each in self.faults for line in each.worded(self._spelling).splitlines()]

    def in_grid(self, role: str) -> list[Finding]:
        """Return the faults that belong to one table."""
        return [each for each in self.faults if self._table_of(each) == role]

    @property
    def is_in_a_grid(self) -> bool:
        """Whether the error is answered in a table, and not by a choice of method."""
        is_of_reading = all("reading" in homes(x) or not homes(x) for x in self.asked)
        has_a_place = any(map(_has_a_place, self.faults))
        return any(map(self._table_of, self.faults)) and (has_a_place or is_of_reading)

    def _table_of(self, found: Finding) -> str | None:
        """Return the role of the table in whose grid a fault can be answered, if in any."""
        if role := next((role for role, x in self.names.items() if is_about(found, x)), None):
            return role
        is_at_the_link = self.is_read and "primary" in self.names
        if is_at_the_link and "coverage_factor" in found.places("option"):
            return "primary"
        return TABLE if found.code in _OF_THE_GRID else None

    def _control_of(self, option: str) -> str:
        """Return the control that has set an option. The scores have their own reference value."""
        is_assigned = Looked.of(self.view).part == SCORES and ASSIGNED in self.shown
        return ASSIGNED if option == "reference" and is_assigned else option

    def _spelling(self, option: str, value: Any) -> str:
        return as_control(self._control_of(option), value)

    def _in_the_pages_terms(self, found: Finding) -> Finding:
        """Return a fault, or one in its place that suits the page better."""
        if found.code == "no-measurements":
            return fault("nothing-typed-yet")
        if found.code == "path-sent" and len(options := found.places("option")) == 1:
            typed = str(self.shown.get(self._control_of(options[0]), ""))
            if re.search(r"\.[A-Za-z]+$", typed):
                return fault("file-is-missing", option=options[0], file=typed)
            return fault("no-result-typed", option=options[0], typed=typed) if typed else found
        lacks_values = found.code == "missing-column" and found.data["role"] == "value"
        if lacks_values and self._table_of(found) == "primary":
            return fault(
                "primary-without-results", file=found.data["file"], known=found.data["known"]
            )
        return as_a_clash(found)

    @cached_property
    def faults(self) -> list[Finding]:
        """The error's faults as the page puts them."""
        faults = [*map(self._in_the_pages_terms, self.error.faults if self.error else ())]
        sheet = self.sheet
        if any(x.code.startswith("empty") for x in faults) and (
            bare := _without_uncertainties(sheet.columns)
        ):
            # The reader would name an empty cell in each of their rows.
            faults = [fault("values-without-u", file=self.names[TABLE], column=bare)]
        if any(x.places("column") == ["k"] for x in faults) and (bare := _without_k(sheet.columns)):
            faults = [fault("columns-without-k", file=self.names[TABLE], column=bare)]
        if any(x.code == "no-uncertainties" and self._table_of(x) == TABLE for x in faults):
            faults.append(fault("uncertainty-may-have-parts"))
        return faults

    @cached_property
    def asked(self) -> list[str]:
        """The options whose controls could answer the faults."""
        faults = self.faults
        asked = [
            self._control_of(option)
            for found in faults
            for option in options_of(found)
            # The table's own controls cannot answer a question about a further file.
            if self._table_of(found) in (None, TABLE) or option not in COMPARISON
        ]
        changed = self.view.get("changed")
        is_placed = asked or any(map(self._table_of, faults))
        if faults and not is_placed and isinstance(changed, str) and has_control(changed):
            asked.append(changed)
        return [*dict.fromkeys(asked)]


def _without_uncertainties(columns: Sequence[Column]) -> list[str]:
    """Return the headers of those values in a wide table that have no uncertainty, if others do."""
    served = {column.artefact for column in columns if column.role in SPREADS}
    values = (c for c in columns if c.role == "value" and c.artefact and c.artefact not in served)
    return [column.header.text for column in values] if served and "" not in served else []


def _without_k(columns: Sequence[Column]) -> list[str]:
    """Return the headers of the expanded uncertainties without a k, if no column holds one."""
    has_column = any(column.role == "k" for column in columns)
    return [c.header.text for c in columns if c.role == "U" and not (c.header.k or has_column)]


def _has_a_place(found: Finding) -> bool:
    return "row" in found.where or "column" in found.where
