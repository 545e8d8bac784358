"""A small table whose columns are found by their roles, and its results in one unit."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from typing import Any

import pandas as pd

from kcbayes.errors import InputError, raise_faults
from kcbayes.files import PathLike
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.cells import CellReader
from kcbayes.io.meaning.coverage import mention_in, remarks
from kcbayes.io.meaning.headers import (
    COMBINED,
    MEASUREMENTS,
    UNCERTAINTIES,
    Column,
    Header,
    Vocabulary,
    parse_header,
)
from kcbayes.io.meaning.layout import data_rows, header_position, load_grid, units_row
from kcbayes.io.meaning.numbers import Number, looks_numeric
from kcbayes.io.meaning.row_marks import without_hidden
from kcbayes.io.meaning.unit_cells import with_unit
from kcbayes.io.meaning.units import conversion, parse_unit
from kcbayes.io.options import FileOptions
from kcbayes.wording.phrases import listing

RESULT = ("estimate", "u", "U", "k")
_LABELS = ("measurand", "artefact", "participant", "kind", "name", "unit", "include", "independent")
_IN_A_UNIT = re.compile(r"\bin (\S*[^\s.,;:)])")


def score_of(row: Row, known: Vocabulary) -> int:
    return len({parse_header(cell, known).role for cell in row.filled[:200]} - {""})


@dataclass
class SmallTable:
    cells: CellReader
    columns: dict[str, tuple[int, Header]]
    rows: list[Row]

    @classmethod
    def of(
        cls,
        grid: Grid,
        known: Vocabulary,
        labels: list[str],
        numbers: Collection[str],
        options: FileOptions,
    ) -> "SmallTable":
        """Without a header, the labels and then one number are expected, in that order."""
        position = header_position(grid, lambda row: score_of(row, known))
        headers = [parse_header(cell, known) for cell in grid.rows[position].cells]
        headers = [h.with_kind_read() if h.role in COMBINED else h for h in headers]
        start, first = position + 1, grid.rows[position].filled
        if len(numbers) == 1 and len(first) == len(labels) + 1 and looks_numeric(first[-1]):
            headers, start = [Header(role, role, role) for role in (*labels, *numbers)], position
        columns: dict[str, tuple[int, Header]] = {}
        for i, header in enumerate(headers):
            role = "u" if header.role == "unspecified" else header.role
            if role in columns:
                raise InputError(
                    f'{grid.name}: the columns "{columns[role][1].text}" and "{header.text}" could '
                    f"each be the {role}. Rename one."
                )
            columns |= {role: (i, header)} if role else {}
        missing = [role for role in (*labels, next(iter(numbers))) if role not in columns]
        if missing:
            raise InputError(
                f"{grid.name} has no column {listing(missing)}. It needs "
                f"{listing([*labels, next(iter(numbers))])}, but has "
                f"{listing(h.text for h in headers)}."
            )
        grid.leave_out(grid.rows[:position], "above the header")
        numeric = [columns[role][0] for role in numbers if role in columns]
        named = [columns[role][0] for role in labels]
        units = start < len(grid.rows) and units_row(grid.rows[start], numeric, named)
        if units and "estimate" in columns:
            grid.notes.append(
                f"Row {grid.rows[start].number} was read as the units of the columns."
            )
            for role, (i, header) in columns.items():
                columns[role] = (
                    i,
                    with_unit(Column(i, header), "".join(units[i : i + 1]), grid).header,
                )
            start += 1
        rows = data_rows(grid, start, len(headers), numeric)
        rows = without_hidden(grid, rows, options.hidden_rows)
        if not rows:
            raise InputError(f"{grid.name} has no rows below its header.")
        return cls(
            CellReader(grid, (row[i] for i in numeric for row in rows), options.decimal),
            columns,
            rows,
        )

    def labels(self, role: str) -> list[str]:
        index, header = self.columns[role]
        return self.cells.labels(self.rows, index, role, header.text)

    def numbers(self, role: str, required: bool = False) -> list[Number]:
        index, header = self.columns[role]
        numbers = self.cells.numbers(self.rows, index, role, header.text)
        for i, number in enumerate(numbers):
            if required and not number.value:
                self.cells.fault(
                    self.rows, i, role, header.text, "the cell is empty. Give a number."
                )
        return numbers


def raise_cell_faults(cells: CellReader) -> None:
    raise_faults(
        [fault.message for fault in sorted(cells.faults, key=lambda fault: fault.position)]
    )


def load_small(path: PathLike, options: FileOptions, score: Any, notes: list[str]) -> Grid:
    """The measurements' sheet is not this table's, which is found by its header."""
    return load_grid(path, replace(options, sheet=None), score, notes)


def in_unit(unit: str, table: SmallTable, grid: Grid) -> pd.DataFrame:
    """Return a table's labels and results. Without a ``unit``, these are in the estimate's."""
    data: dict[str, list[Any]] = {r: table.labels(r) for r in table.columns if r in _LABELS}
    first = table.columns["estimate"][1]
    for role in RESULT:
        if role not in table.columns:
            continue
        (index, header), numbers = table.columns[role], table.numbers(role)
        own = header.unit or first.unit
        power = conversion(own, unit or first.unit or own) if own and role != "k" else 0
        strange = header.aside or (not parse_unit(own).known and own not in (unit, first.unit))
        if role != "k" and (strange or header.multiplier != first.multiplier):
            raise InputError(
                f'{grid.name}, column "{header.text}": its header is not understood. Name it '
                f'"{role}", with at most a unit and a coverage factor.'
            )
        if power is None or header.relative or any(number.unit for number in numbers):
            raise InputError(
                f'{grid.name}, column "{header.text}": give it in the comparison\'s unit'
                f"{unit and f', {unit}'}, and not relative to the estimate."
            )
        data[role] = [
            shifted(number.value, power, isinstance(row[index], float))
            for row, number in zip(table.rows, numbers, strict=True)
        ]
        for name, texts in (
            ("u", [n.concise for n in numbers]),
            ("U", [n.plus_minus for n in numbers]),
        ):
            data |= {name: [shifted(text, power, False) for text in texts]} if any(texts) else {}
        if header.k and "U" in data:
            data["k"] = [header.k] * len(numbers)
    raise_cell_faults(table.cells)
    frame = pd.DataFrame(data, index=[row.number for row in table.rows], dtype=object)
    frame.attrs["notes"] = grid.notes
    return frame


def shifted(text: str, power: int, as_float: bool) -> str | float:
    """A workbook's number has lost its trailing zeros, and stays a float to show that."""
    text = f"{Decimal(text).scaleb(power, Context(prec=120)):e}" if text and power else text
    return float(text) if as_float and text else text


def usual_names(*roles: str) -> dict[str, str]:
    return UNCERTAINTIES | {name: role for name, role in MEASUREMENTS.items() if role in roles}


def results_of(table: SmallTable, grid: Grid, given_k: float | None) -> pd.DataFrame:
    """Return them with a unit for each row. It is a capital, as in U_doe, that expands a u."""
    if "u" in table.columns and "U" not in table.columns:
        header, hint = table.columns["u"][1], mention_in(grid, table.rows)
        is_open, has_k = header.role == "unspecified", given_k or header.k or "k" in table.columns
        is_capital = re.match(r"U(?![a-z]{2})", header.name) and not header.chosen
        if is_capital or header.expanded or (is_open and has_k):
            table.columns["U"] = table.columns.pop("u")
        elif is_open and hint:
            raise InputError(f'{grid.name}: {hint}. Name the column "u" or "U", whichever it is.')
        elif is_open or hint:
            warning = f'Warning: in {grid.name}, "{header.text}" was taken as standard. {hint}'
            grid.notes.append(warning.strip() + "." * bool(hint))
    index, first = table.columns["estimate"]
    if first.multiplier:
        raise InputError(
            f'{grid.name}, column "{first.text}": its numbers may be multiplied already. Write '
            'the factor as a unit, as in "/ 10⁻⁶".'
        )
    stated = [
        table.columns[role][1].unit for role in ("estimate", "u", "U") if role in table.columns
    ]
    table.columns["estimate"] = index, replace(first, unit=(unit := next(filter(None, stated), "")))
    if unit != first.unit:
        grid.notes.append(
            f'"{first.text}" states no unit, and was taken in the uncertainty\'s {unit}.'
        )
    for number, found in remarks(grid, table.rows, _IN_A_UNIT):
        if parse_unit(found[1]).known and "unit" not in table.columns and not unit:
            raise InputError(
                f'{grid.name}: row {number} says "{found[0]}". Put the unit in the header.'
            )
    frame = in_unit("", table, grid)
    frame["unit"] = [own or unit for own in frame.get("unit", [""] * len(frame))]
    return frame
