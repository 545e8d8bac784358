"""A file's cells before anything is known of their meaning."""

import datetime
from dataclasses import dataclass, field
from typing import TypeAlias

Cell: TypeAlias = str | float | bool | datetime.date


@dataclass(frozen=True)
class Row:
    """``number`` is the one that the user sees. Text is trimmed, and an empty cell is ``""``."""

    number: int
    cells: list[Cell]

    def __getitem__(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


@dataclass
class Grid:
    """The rows that are not empty. ``separator`` is None for a sheet of a workbook."""

    name: str
    rows: list[Row]
    separator: str | None = None
    form: str = ""
    notes: list[str] = field(default_factory=list)


class Unreadable(str):
    """A workbook's cell that shows an error or lacks its value. The text says what is wrong."""

    __slots__ = ()
