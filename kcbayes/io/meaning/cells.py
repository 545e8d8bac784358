"""Read whole columns of cells, keeping each fault with its row and header."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from kcbayes.errors import listing
from kcbayes.io.formats.grid import Cell, Grid, Row, Unreadable
from kcbayes.io.meaning.numbers import (
    BadNumberError,
    Number,
    NumberFormat,
    is_infinite,
    two_readings,
)
from kcbayes.model.labels import as_label

FAULTY = Number("nan")


@dataclass(frozen=True)
class CellFault:
    position: int
    role: str
    message: str


class CellReader:
    """Reads the columns of one file, whose numbers share a decimal mark."""

    def __init__(self, grid: Grid, numeric_cells: Iterable[Cell], decimal: str | None) -> None:
        self.grid, self.format = grid, NumberFormat.of(numeric_cells, grid.separator, decimal)
        self.faults: list[CellFault] = []
        self.offset = 0
        """Where in the finished table the rows being read begin."""

    def fault(self, rows: Sequence[Row], i: int, role: str, header: str, complaint: str) -> None:
        where = f'{self.grid.name}, row {rows[i].number}, column "{header}"'
        self.faults.append(CellFault(self.offset + i, role, f"{where}: {complaint}"))

    def labels(self, rows: Sequence[Row], index: int, role: str, header: str) -> list[str]:
        cells = [row[index] for row in rows]
        for i, cell in enumerate(cells):
            if isinstance(cell, Unreadable):
                self.fault(rows, i, role, header, cell)
        return [as_label(cell).removesuffix(" 00:00:00") for cell in cells]

    def numbers(self, rows: Sequence[Row], index: int, role: str, header: str) -> list[Number]:
        """Return each cell's numbers; ``FAULTY`` for one that was reported."""
        cells = [row[index] for row in rows]
        # True equals 1.0, so the type is part of the key.
        read: dict[tuple[type, Cell], Number | str] = {}
        for cell in cells:
            if (type(cell), cell) not in read:
                read[type(cell), cell] = self._number(cell, role)
        grouped = [cell for _, cell in read if self.format.is_grouped(cell)]
        if grouped and any(
            re.search(r"\.[0-9]{3}", n.value) for n in read.values() if isinstance(n, Number)
        ):
            # Beside 20.031, the cell 10,012 is more likely a slip than ten thousand.
            read |= {(str, cell): two_readings(cell) for cell in grouped}
        elif grouped:
            self.grid.notes.append(
                f'In the column "{header}", the mark in {listing(grouped, 3)} was read as standing '
                "between thousands, because other numbers have the decimal mark "
                f'"{self.format.mark}".'
            )
        numbers = []
        for i, cell in enumerate(cells):
            number = read[type(cell), cell]
            if isinstance(number, str):
                self.fault(rows, i, role, header, number)
            numbers.append(FAULTY if isinstance(number, str) else number)
        return numbers

    def _number(self, cell: Cell, role: str) -> Number | str:
        if role.startswith("dof") and is_infinite(cell):
            return Number("inf")
        try:
            number = self.format.parse(cell)
        except BadNumberError as error:
            return str(error)
        is_spread = role in ("u", "U") or role.startswith("u_")
        if role not in ("value", "estimate") and (number.concise or number.plus_minus):
            return f'"{cell}" is more than one number. Give one alone.'
        if (number.signless and not is_spread) or (
            number.unit and not (is_spread or role in ("value", "weight"))
        ):
            return f'"{cell}" is not a plain number. Give the number alone.'
        if is_spread and number.value and float(number.value) < 0:
            return f"{cell} is negative. An uncertainty must be above zero."
        return number
