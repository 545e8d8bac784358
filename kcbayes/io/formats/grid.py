"""A file's cells before anything is known of their meaning."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self, TypeAlias

Cell: TypeAlias = str | float | bool | datetime.date

EPOCH_1900, EPOCH_1904 = datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)
_RAISED = str.maketrans("0123456789-−–+", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻⁻⁺")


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

    @property
    def width(self) -> int:
        """The number of cells up to the last filled one."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell != ""), default=0)


@dataclass
class Grid:
    """The rows that are not empty, and what has been said of them so far.

    Attributes:
        separator: None for a sheet of a workbook.
        quoted: whether every cell of a text's first row is in quotation marks, as R writes it.
        epoch: day 0 of a workbook's dates.
        hidden_rows, struck_rows: by their numbers.
        added: how many columns stand before those of the file.
        left_out: why, for the number of each row that is no measurement.
    """

    name: str
    rows: list[Row]
    separator: str | None = None
    form: str = ""
    notes: list[str] = field(default_factory=list)
    quoted: bool = False
    epoch: datetime.datetime = EPOCH_1900
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    struck_rows: set[int] = field(default_factory=set)
    added: int = 0
    left_out: dict[int, str] = field(default_factory=dict)

    def leave_out(self, rows: Iterable[Row], reason: str) -> None:
        self.left_out |= {row.number: reason for row in rows}


class Unreadable(str):
    """A workbook's cell that shows an error or lacks its value. The text says what is wrong."""

    __slots__ = ()


class Percent(str):
    """A workbook's 0.005 that its format shows as 0.5 %."""

    __slots__ = ()


class Formatted(float):
    """A workbook's number whose format shows ``text`` beside it, such as a unit."""

    text: str

    @classmethod
    def of(cls, number: float, text: str) -> Self:
        cell = cls(number)
        cell.text = text
        return cell


class Raised(str):
    """A workbook's text with superscripts, as 10⁻³ or u^a. ``plain`` has them on the line."""

    plain: str

    @classmethod
    def of(cls, runs: list[tuple[str, bool]]) -> Self | None:
        """Return None unless some runs of the text are raised, and others are not."""
        if {raised for text, raised in runs if text.strip()} != {True, False}:
            return None

        def up(text: str) -> str:
            digits = text.translate(_RAISED)
            return f"^{text.strip()}" if digits == text and text.strip() else digits

        typed = "".join(up(text) if raised else text for text, raised in runs).strip()
        cell = cls(typed.replace("^oC", "°C"))
        cell.plain = "".join(text for text, _ in runs).strip()
        return cell
