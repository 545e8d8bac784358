"""A table of the work as it was understood, with its faults, for the page's grid to draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from kcbayes.errors import InputError
from kcbayes.finding import Finding
from kcbayes.io.formats.grid import Row
from kcbayes.io.meaning.headers import (
    COMBINED,
    COMPONENT,
    LABEL,
    NUMERIC,
    SPREADS,
    Column,
    Header,
    key,
)
from kcbayes.io.meaning.numbers import looks_numeric
from kcbayes.io.meaning.recogniser import names
from kcbayes.io.meaning.units import parse_unit
from kcbayes.io.reading import Sheet
from kcbayes.model.table import COLUMNS
from kcbayes.web.column_settings import ALL, OF_A_PAIR, Setting
from kcbayes.web.controls import options_of
from kcbayes.web.edits import Typed, text_of
from kcbayes.web.further_files import KINDS, in_the_header
from kcbayes.web.labels import ROLES, as_control, label_of_role
from kcbayes.web.tables import WorkTable

MOST_CELLS, _MOST_COLUMNS, _MOST_FAULTY_ROWS = 6000, 300, 100
_MAY_SHARE = ("participant", "artefact", "round", "date", LABEL, "")
"""The roles of the columns by whose labels a component of the budget can be shared."""


def is_about(finding: Finding, name: str) -> bool:
    """Return whether a finding names a file. A sheet or a measurand may follow that name."""
    file = str(finding.data.get("file", finding.data.get("table", "")))
    return file == name or file.startswith(f"{name}, ")


@dataclass
class ShownTable:
    """The grid of a further file, and what every grid has.

    Attributes:
        faults: those of this file.
        first: the number of the first row to show, since a long table is shown in parts.
    """

    table: WorkTable
    faults: Sequence[Finding]
    first: int

    def as_sent(self) -> dict[str, Any]:
        rows = [row for row in self._rows if row.filled or self._edited(row)]
        width = max([0, *(row.width for row in rows)])
        shown = min(width, _MOST_COLUMNS)
        last = self.first + MOST_CELLS // max(shown, 1) - 1
        faulty = sorted({number for number, _ in self._faults})[:_MOST_FAULTY_ROWS]
        lines = (row for row in rows if self.first <= row.number <= last or row.number in faulty)
        return {
            "rows": {row.number: self._line(row, shown) for row in lines},
            "heads": [self._head(i) for i in range(shown)],
            "first": self.first,
            "last": last,
            "length": rows[-1].number if rows else 0,
            "width": width,
            "header": self._header,
            "titles": self._titles,
            "isAsked": any(x.code != "nothing-typed-yet" for x in self.faults),
            **self._lists,
        }

    @cached_property
    def _rows(self) -> list[Row]:
        try:
            return self.table.grid.rows
        except InputError:  # The page has its message already.
            return []

    @property
    def _titles(self) -> list[str]:
        return self.table.titles

    @cached_property
    def _header(self) -> int:
        """The number of the header's row."""
        return KINDS[self.table.role].header_in(self.table.grid).number if self._rows else 0

    @cached_property
    def _header_row(self) -> Row:
        return next((row for row in self._rows if row.number == self._header), Row(0, []))

    @cached_property
    def _headers(self) -> dict[int, Header]:
        """The header of each column as the reader gets it, by its index."""
        kind, settings = KINDS[self.table.role], self.table.settings
        return {
            i: kind.header(in_the_header(cell, kind, settings.get(i, Setting())))
            for i, cell in enumerate(self._header_row.cells)
        }

    @property
    def _left_out(self) -> Mapping[int, str]:
        return {}

    @property
    def _lists(self) -> dict[str, Any]:
        """The entries of the lists above the columns."""
        return {"roles": [(x, label_of_role(x)) for x in KINDS[self.table.role].roles]}

    @cached_property
    def _faults(self) -> dict[tuple[int, int | None], str]:
        """The faults in words, by their row and their column's index, or None for a whole row."""
        found: dict[tuple[int, int | None], str] = {}
        for fault in self.faults:
            if fault.code == "missing-column":
                continue  # It names the header's row, but is answered by a column's role.
            columns = [i for i, h in self._headers.items() if h.text in fault.places("column")]
            whole_row: list[int | None] = [None]
            for place in product(fault.places("row"), columns or whole_row):
                found[place] = fault.worded(as_control)
        return found

    @staticmethod
    def _edited(row: Row) -> dict[int, str]:
        """Return what the file has in each cell of a row that was changed."""
        return {i: text_of(x.was) for i, x in enumerate(row.cells) if isinstance(x, Typed)}

    def _line(self, row: Row, width: int) -> dict[str, Any]:
        faults = {i: self._faults.get((row.number, i)) for i in range(width) if self._faults}
        parts = {
            "cells": [text_of(row[i]) for i in range(width)],
            "was": self._edited(row),
            "faults": {i: words for i, words in faults.items() if words},
            "fault": self._faults.get((row.number, None)),
            "remark": self._left_out.get(row.number),
        }
        return {name: part for name, part in parts.items() if part}

    def _is_asked(self, header: Header) -> bool:
        """Return whether the error is about a column as a whole."""
        is_named = any(header.text in _columns_of(fault) for fault in self.faults)
        return bool(header.text) and is_named and not self._faults

    def _head(self, i: int) -> dict[str, Any]:
        header = KINDS[self.table.role].header(self._header_row[i])
        role = self.table.settings.get(i, Setting()).role or header.role
        controls = {
            "unit": role in ("value", "doe", "estimate", *SPREADS),
            "k": role in {*COMBINED} - {"u"} and not header.k,
            "decimal": role in ("value", "doe", "estimate", "r", "weight") or (i == 1 and not role),
        }
        return {
            "header": header.text,
            "readAs": label_of_role(header.role) or "not used",
            "unit": header.unit,
            "controls": [name for name, is_wanted in controls.items() if is_wanted],
            "isAsked": self._is_asked(self._headers.get(i, header)),
        }


@dataclass
class ShownMeasurements(ShownTable):
    """The grid of the table of measurements.

    Attributes:
        sheet: what the reader has made of it.
        shared: the option of that name.
        notes: the reader's notes and warnings.
    """

    sheet: Sheet
    shared: Mapping[str, Any]
    notes: Sequence[Finding]

    @cached_property
    def _rows(self) -> list[Row]:
        # The reader has the same rows, so a large file is not read a second time.
        return self.sheet.rows if self.sheet.rows and not self.table.is_edited else super()._rows

    @property
    def _titles(self) -> list[str]:
        return self.table.titles or self.sheet.titles

    @cached_property
    def _header(self) -> int:
        return self.sheet.header

    @cached_property
    def _columns(self) -> dict[int, Column]:
        """The columns that the reader has found, by their place in the file."""
        own = (column for column in self.sheet.columns if not column.slot)
        return {column.index - self.sheet.shift: column for column in own}

    @cached_property
    def _headers(self) -> dict[int, Header]:
        return {i: column.header for i, column in self._columns.items()}

    @property
    def _left_out(self) -> Mapping[int, str]:
        return self.sheet.left_out

    @cached_property
    def _pairs(self) -> dict[str, int]:
        """The index of each column of values in a wide table, by its artefact or participant."""
        values = ((i, c) for i, c in self._columns.items() if c.role == "value")
        return {column.artefact: i for i, column in values if column.artefact}

    @property
    def _lists(self) -> dict[str, Any]:
        below = [row for row in self._rows[:1000] if row.number > self._header]
        sharers = [
            c.header.text if c.role in (LABEL, "") else c.role
            for i, c in self._columns.items()
            if c.role in _MAY_SHARE and (c.role or _holds_labels(below, i))
        ]
        pairs = [(i, name) for name, i in self._pairs.items()]
        across = [c.across for c in self._columns.values() if c.artefact]
        return {
            "roles": [*ROLES.items()],
            "pairRoles": sorted(OF_A_PAIR - {COMPONENT}),
            "pairs": [*pairs, (ALL, "all")] if pairs else [],
            "sharers": [*dict.fromkeys([*sharers, *across])],
        }

    def _head(self, i: int) -> dict[str, Any]:
        column = self._columns.get(i, Column.unnamed(i + self.sheet.shift))
        header, scaled = column.header, self.sheet.scaled.get(column.place)
        setting = self.table.settings.get(i, Setting())
        pair = max((k for k in self._pairs.values() if k < i), default=ALL)
        if column.role in OF_A_PAIR:
            pair = self._pairs.get(column.artefact, ALL)
        is_relative = scaled.is_relative if scaled else header.relative
        component = next((x for x in self.shared if _is_named(x, header)), None)
        return {
            "header": header.text,
            "readAs": _in_words(column),
            "readRole": "variance" if header.squared else column.known_role,
            "unit": scaled.unit if scaled else header.unit,
            "scale": "" if is_relative is None else "relative" if is_relative else "absolute",
            "factor": scaled.factor if scaled and scaled.factor != "1" else "",
            "pair": pair,
            "component": component or _as_component(header),
            "isComponent": component is not None,
            "controls": self._controls(column, setting),
            "isAsked": self._is_asked(header),
        }

    def _asked_of(self, column: Column) -> set[str]:
        """Return the options that the faults and the notes on a column name."""
        about_it = (x for x in (*self.faults, *self.notes) if column.header.text in _columns_of(x))
        return {name for finding in about_it for name in options_of(finding)}

    @cached_property
    def _taking_k(self) -> set[int]:
        """The reader's index of each column that has a box for k."""
        roles, found = {c.role for c in self._columns.values()}, set()
        for i, c in self._columns.items():
            holds_u = c.role == "value" and not roles & {*SPREADS}
            may_be_expanded = c.role in {*COMBINED} - {"u"} or c.header.expanded or holds_u
            needs_k = may_be_expanded and not c.header.k and "k" not in roles
            has_own = self.table.settings.get(i, Setting()).k
            if needs_k or has_own or "coverage_factor" in self._asked_of(c):
                found.add(c.index)
        return found

    def _controls(self, column: Column, setting: Setting) -> list[str]:
        """Return the names of the controls above a column, beside its role."""
        roles = {c.role for c in self._columns.values()}
        takes_k = column.index in self._taking_k
        is_first_value = column is next((c for c in self.sheet.columns if c.role == "value"), None)
        is_spread = column.role in SPREADS or setting.role in SPREADS
        wanted = {
            "unit": is_spread or (column.role == "value" and "unit" not in roles) or setting.unit,
            "scale": is_spread or setting.scale,
            "pair": self._pairs and (setting.role or column.role) in OF_A_PAIR - {COMPONENT},
            # One box sets the option of the whole table, but each of several sets its own column.
            "k": setting.k or (takes_k and len(self._taking_k) > 1),
            "coverage_factor": takes_k and len(self._taking_k) == 1 and not setting.k,
            "decimal": is_first_value
            or (column.role in NUMERIC and "decimal" in self._asked_of(column)),
            "date_order": column.role == "date",
        }
        return [name for name, is_wanted in wanted.items() if is_wanted]


def _in_words(column: Column) -> str:
    """Return what a column was read as."""
    if not column.role:
        return "derived, not used" if column.derived else "not used"
    words = label_of_role("variance" if column.header.squared else column.known_role)
    return f"values of {column.artefact}" if column.artefact and column.role == "value" else words


def _holds_labels(rows: Sequence[Row], index: int) -> bool:
    """Return whether a column has something, and no numbers other than whole ones."""
    texts = {text_of(row[index]) for row in rows} - {""}
    return bool(texts) and all(text.isdigit() or not looks_numeric(text) for text in texts)


def _is_named(name: str, header: Header) -> bool:
    """Return whether a name in the option shared means a column."""
    return names(name, header, -1) or key(name) == key(header.name) != ""


def _as_component(header: Header) -> str:
    """Return the name by which the option shared would call a column."""
    has_unit = parse_unit(header.unit).known and header.name not in COLUMNS
    return header.name if has_unit else header.text


def _columns_of(finding: Finding) -> list[str]:
    """Return the headers that a finding is about. Where a column is missing, any could be it."""
    if finding.code in ("missing-column", "missing-columns", "primary-without-results"):
        return list(finding.data.get("known", ()))
    return finding.places("column")
