"""Correlations, weights and reported results, read by the same rules as the measurements."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.arrays import Matrix
from kcbayes.errors import InputError, listing, raise_faults, with_notes_so_far
from kcbayes.files import PathLike
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.cells import CellReader
from kcbayes.io.meaning.column import COMBINED
from kcbayes.io.meaning.headers import (
    PARTICIPANT,
    UNCERTAINTIES,
    Header,
    Vocabulary,
    parse_header,
    vocabulary,
)
from kcbayes.io.meaning.layout import best_score, data_rows, header_position, is_comment, load_grid
from kcbayes.io.meaning.marks import without_hidden
from kcbayes.io.meaning.numbers import Number, looks_numeric
from kcbayes.io.meaning.quantities import floats
from kcbayes.io.meaning.units import conversion, parse_unit
from kcbayes.io.options import FileOptions
from kcbayes.model.correlations import PAIR_COLUMNS
from kcbayes.model.labels import as_label, participant_key

_NAMES = ("participant", "lab", "laboratory", "nmi", "institute", "name")
_CORRELATIONS = vocabulary(
    participant_1=" ".join(name + end for name in _NAMES for end in "1ai"),
    participant_2=" ".join(name + end for name in _NAMES for end in "2bj"),
    r="r rho ρ rij corr correlation correlationcoefficient",
)
_WEIGHTS = vocabulary(participant=f"{PARTICIPANT} name", weight="weight weights w wi")
_REPORTED = UNCERTAINTIES | vocabulary(
    kind="kind type", name="name", estimate="estimate value result", measurand="measurand"
)


def _score(row: Row, known: Vocabulary) -> int:
    return len({parse_header(cell, known).role for cell in row.filled[:200]} - {""})


@dataclass
class _Table:
    """A small table whose columns are found by their roles."""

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
    ) -> "_Table":
        """Without a header, the labels and then one number are expected, in that order."""
        position = header_position(grid, lambda row: _score(row, known))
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
        numeric = [columns[role][0] for role in numbers if role in columns]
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


def _raise_faults(cells: CellReader) -> None:
    raise_faults(
        [fault.message for fault in sorted(cells.faults, key=lambda fault: fault.position)]
    )


def _load(path: PathLike, options: FileOptions, score: Any, notes: list[str]) -> Grid:
    """The measurements' sheet is not this table's, which is found by its header."""
    return load_grid(path, replace(options, sheet=None), score, notes)


def read_correlations(path: PathLike, options: FileOptions, notes: list[str]) -> pd.DataFrame:
    """Return a list of pairs or a labelled square matrix."""

    def score(row: Row) -> int:
        corner = row[0] == "" and len(row.filled) > 1 and not any(map(looks_numeric, row.filled))
        return max(_score(row, _CORRELATIONS), 3 * (corner and _score(row, _WEIGHTS) == 0))

    grid = _load(path, options, score, notes)
    if (
        best_score(grid, lambda row: _score(row, _CORRELATIONS)) < 3
        and (found := _matrix(grid, options)) is not None
    ):
        return found
    table = _Table.of(grid, _CORRELATIONS, PAIR_COLUMNS[:2], ["r"], options)
    r = floats([number.value for number in table.numbers("r", required=True)])
    for i in np.flatnonzero(np.abs(r) > 1).tolist():
        table.cells.fault(
            table.rows, i, "r", table.columns["r"][1].text, f"{r[i]:g} is not between -1 and 1."
        )
    frame = pd.DataFrame({role: table.labels(role) for role in PAIR_COLUMNS[:2]} | {"r": r})
    _raise_faults(table.cells)
    return frame


def _matrix(grid: Grid, options: FileOptions) -> pd.DataFrame | None:
    """Find a row of names that the first cells of the rows below it repeat."""
    rows = [row for row in grid.rows if not is_comment(row)]
    for position, header in enumerate(rows[: min(50, len(rows) - 1)]):
        left = rows[position + 1].cells.index(rows[position + 1].filled[0])
        columns = [i for i, cell in enumerate(header.cells) if i > left and cell != ""]
        body = rows[position + 1 : position + 1 + len(columns)]
        across, down = [as_label(header[i]) for i in columns], [as_label(row[left]) for row in body]
        if len(across) > 1 and sorted(map(participant_key, across)) == sorted(
            map(participant_key, down)
        ):
            if data_rows(grid, grid.rows.index(header) + 1, len(header.cells), columns) != body:
                raise InputError(f"{grid.name}: the matrix has more rows than columns.")
            cells = CellReader(grid, (row[i] for i in columns for row in body), options.decimal)
            typed = [
                cells.numbers(body, i, "r", name) for i, name in zip(columns, across, strict=True)
            ]
            _raise_faults(cells)
            return pd.DataFrame(_as_matrix(typed), index=down, columns=across)
    return None


def _as_matrix(columns: list[list[Number]]) -> Matrix:
    return np.column_stack([floats([number.value for number in column]) for column in columns])


def read_matrix(path: PathLike, options: FileOptions, notes: list[str]) -> Matrix:
    """Return a square of bare numbers."""
    grid = _load(path, options, lambda row: 0, notes)
    rows = [row for row in grid.rows if not is_comment(row)]
    if not rows or any(
        len(row.filled) != len(rows) or "" in row.cells[: len(rows)] for row in rows
    ):
        raise InputError(
            f"{grid.name} is not a full square of numbers. Remove any header or labels."
        )
    cells = CellReader(grid, (cell for row in rows for cell in row.cells), options.decimal)
    columns = [cells.numbers(rows, i, "covariance", str(i + 1)) for i in range(len(rows))]
    _raise_faults(cells)
    return _as_matrix(columns)


def read_weights(path: PathLike, options: FileOptions, notes: list[str]) -> dict[str, float]:
    grid = _load(path, options, lambda row: 3 * (_score(row, _WEIGHTS) == 2), notes)
    table = _Table.of(grid, _WEIGHTS, ["participant"], ["weight"], options)
    names, numbers = table.labels("participant"), table.numbers("weight", required=True)
    _raise_faults(table.cells)
    if len(set(names)) < len(names) or len({number.unit for number in numbers}) > 1:
        raise InputError(f"{grid.name}: give each participant one weight, all in % or none.")
    return {name: float(n.value) for name, n in zip(names, numbers, strict=True)}


def read_reported(
    path: PathLike, units: Collection[str], options: FileOptions
) -> dict[str, pd.DataFrame]:
    """Return ``kind, name, estimate, u`` (or ``U, k``) in each unit, with every digit as typed.

    Notes are in a frame's ``attrs``.
    """
    with with_notes_so_far() as notes:
        grid = _load(path, options, lambda row: _score(row, _REPORTED) - 1, notes)
        table = _Table.of(grid, _REPORTED, ["kind", "name"], ["estimate", "u", "U", "k"], options)
        return {unit: _reported_in(unit, table, grid) for unit in dict.fromkeys(units)}


def _reported_in(unit: str, table: _Table, grid: Grid) -> pd.DataFrame:
    data: dict[str, list[Any]] = {
        r: table.labels(r) for r in ("measurand", "kind", "name") if r in table.columns
    }
    first = table.columns["estimate"][1]
    for role in ("estimate", "u", "U", "k"):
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
            _shifted(number.value, power, isinstance(row[index], float))
            for row, number in zip(table.rows, numbers, strict=True)
        ]
        for name, texts in (
            ("u", [n.concise for n in numbers]),
            ("U", [n.plus_minus for n in numbers]),
        ):
            data |= {name: [_shifted(text, power, False) for text in texts]} if any(texts) else {}
        if header.k and "U" in data:
            data["k"] = [header.k] * len(numbers)
    _raise_faults(table.cells)
    frame = pd.DataFrame(data, index=[row.number for row in table.rows], dtype=object)
    frame.attrs["notes"] = grid.notes
    return frame


def _shifted(text: str, power: int, as_float: bool) -> str | float:
    """A workbook's number has lost its trailing zeros, and stays a float to show that."""
    text = f"{Decimal(text).scaleb(power, Context(prec=120)):e}" if text and power else text
    return float(text) if as_float and text else text
