"""The table as it was understood, with its faults, in the terms of the page's template."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from kcbayes.errors import InputError
from kcbayes.evaluation.protocol_file import parsed
from kcbayes.io.formats.cell_edits import letters_of, place_of
from kcbayes.io.formats.grid import Row
from kcbayes.io.meaning.headers import COMBINED, NUMERIC, SPREADS, Column
from kcbayes.io.meaning.recogniser import ROLES, as_given, names
from kcbayes.io.options import FileOptions
from kcbayes.io.reading import Sheet
from kcbayes.model.labels import as_label
from kcbayes.report.reading_tables import role_in_words
from kcbayes.web.messages import faults_in, options_in

MOST_CELLS, _MOST_COLUMNS = 6000, 300
_IN_WORDS = {
    "u": "u, standard",
    "U": "U, expanded",
    "u_rel": "u, relative",
    "U_rel": "U, relative",
    "k": "k, coverage factor",
}
ROLES_IN_WORDS = {role: _IN_WORDS.get(role, role) for role in ROLES}


class Head(NamedTuple):
    """A column's controls. ``name`` is how the option columns calls it."""

    letters: str
    name: str
    number: int
    k: float | None
    read_as: str
    read_role: str
    role: str
    unit: str
    read_unit: str
    factor: str
    takes_unit: bool
    options: list[str]
    is_asked: bool


class Cell(NamedTuple):
    address: str
    text: str
    original: str
    fault: str


class Line(NamedTuple):
    number: int
    cells: list[Cell]
    remark: str
    fault: str
    is_header: bool


@dataclass
class ShownTable:
    """``shown`` holds the choices, and ``error`` is empty if the table was read."""

    name: str
    sheet: Sheet
    shown: Mapping[str, Any]
    error: str
    notes: list[str]

    @cached_property
    def _options(self) -> FileOptions:
        try:
            own = parsed(self.shown, ["columns", "cells", "skip_columns"])
            return FileOptions().updated(**own)
        except InputError:
            return FileOptions()

    @cached_property
    def _mends(self) -> dict[tuple[int, int], str]:
        return {place_of(address): text for address, text in self._options.cells}

    @cached_property
    def _columns(self) -> dict[int, Column]:
        """By their place in the file."""
        return {column.index - self.sheet.shift: column for column in self.sheet.columns}

    @cached_property
    def _faults(self) -> dict[tuple[int, str | None], str]:
        return faults_in(self.error, self.name, [c.header.text for c in self.sheet.columns])

    @cached_property
    def full_width(self) -> int:
        mended = (index + 1 for _, index in self._mends)
        return max([0, *(row.width for row in self.sheet.rows), *mended])

    @property
    def heads(self) -> list[Head]:
        return [self._head(i) for i in range(min(self.full_width, _MOST_COLUMNS))]

    @cached_property
    def lines(self) -> list[Line]:
        """The first rows, and any others that are faulty or mended."""
        width = min(self.full_width, _MOST_COLUMNS)
        wanted = {number for number, _ in (*self._faults, *self._mends)}
        rows = enumerate(self.sheet.rows)
        return [
            self._line(row, width)
            for k, row in rows
            if k * width < MOST_CELLS or row.number in wanted
        ]

    def _line(self, row: Row, width: int) -> Line:
        cells = []
        for i in range(width):
            original = " ".join(as_label(row[i]).removesuffix(" 00:00:00").splitlines())
            header = self._columns[i].header.text if i in self._columns else ""
            cells.append(
                Cell(
                    f"{letters_of(i)}{row.number}",
                    self._mends.get((row.number, i), original),
                    original,
                    self._faults.get((row.number, header), ""),
                )
            )
        remark, fault = (
            self.sheet.left_out.get(row.number, ""),
            self._faults.get((row.number, None), ""),
        )
        return Line(row.number, cells, remark, fault, row.number == self.sheet.header)

    def _head(self, i: int) -> Head:
        index = i + self.sheet.shift
        column = self._columns.get(i, Column.unnamed(index))
        header, scaled = column.header, self.sheet.scaled.get(index)
        is_unique = Counter(c.header.text for c in self.sheet.columns)[header.text] == 1
        role, unit = "skip" * (letters_of(i) in self._options.skip_columns), ""
        for given, name in self._options.columns:
            if names(str(name), header, index) and not role:
                with suppress(InputError):
                    role, unit = as_given(given).text, as_given(given).unit
        read_role = column.known_role + "_rel" * bool(header.relative and column.role in SPREADS)
        is_asked = bool(header.text) and f'"{header.text}"' in self.error and not self._faults
        return Head(
            letters_of(i),
            header.text if is_unique and header.text else f"#{index + 1}",
            index + 1,
            header.k,
            role_in_words(column),
            read_role if read_role in ROLES else "",
            role,
            unit,
            scaled.unit if scaled else header.unit,
            scaled.factor if scaled and scaled.factor != "1" else "",
            column.known_role in ROLES
            and column.role in ("value", *SPREADS)
            and not column.artefact,
            self._beside(column),
            is_asked,
        )

    def _beside(self, column: Column) -> list[str]:
        """Return the options of the whole table that bear on this column."""
        header, roles = column.header, {c.role for c in self.sheet.columns}
        about_it = [text for text in (self.error, *self.notes) if f'"{header.text}"' in text]
        asked = {name for text in about_it for name in options_in(text)}
        holds_u = column.role == "value" and not roles & {*SPREADS}
        may_be_expanded = column.role in {*COMBINED} - {"u"} or header.expanded or holds_u
        is_first_value = column is next((c for c in self.sheet.columns if c.role == "value"), None)
        wanted = {
            "coverage_factor": "coverage_factor" in asked
            or (may_be_expanded and not header.k and "k" not in roles),
            "decimal": is_first_value or (column.role in NUMERIC and "decimal" in asked),
            "date_order": column.role == "date",
        }
        return [name for name, is_wanted in wanted.items() if is_wanted]
