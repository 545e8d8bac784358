"""A file's cells before anything is known of their meaning."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

from kcbayes.errors import InputError
from kcbayes.finding import Finding, fault, note, warning

Cell: TypeAlias = str | float | bool | datetime.date

EPOCH_1900, EPOCH_1904 = datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)
_RAISED = str.maketrans("0123456789-−–+", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻⁻⁺")


@dataclass(frozen=True)
class Row:
    """A row's cells, and the ``number`` by which the user knows it.

    Text is trimmed. An empty cell, and any beyond the last, is ``""``.
    """

    number: int
    cells: list[Cell]

    def __getitem__(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[Cell]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell != ""]

    @property
    def width(self) -> int:
        """The number of cells up to the last filled one."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell != ""), default=0)


@dataclass
class Grid:
    """The rows that are not empty, and what has been said of them so far.

    Attributes:
        name: the file's name as messages give it, with the sheet if it has several.
        findings: the notes and warnings. Each has that name as its fact ``file``.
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
    findings: list[Finding] = field(default_factory=list)
    quoted: bool = False
    epoch: datetime.datetime = EPOCH_1900
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    struck_rows: set[int] = field(default_factory=set)
    added: int = 0
    left_out: dict[int, str] = field(default_factory=dict)

    def leave_out(self, rows: Iterable[Row], reason: str) -> None:
        """Record why some rows are no measurements."""
        self.left_out |= {row.number: reason for row in rows}

    def note(self, code: str, text: str, /, quotes_file: bool = False, **facts: Any) -> None:
        """Record a note on this file. ``quotes_file`` says that the text has the file's name.

        Whatever the text quotes from the file, such as a header, a cell or a unit, must be among
        the facts too. An anonymous report goes by them to withhold what could tell a name.
        """
        self.findings.append(note(code, text, file=self.name, quotes_file=quotes_file, **facts))

    def warn(self, code: str, text: str, /, quotes_file: bool = False, **facts: Any) -> None:
        """Record a warning on this file. ``quotes_file`` says that the text has the file's name.

        Whatever the text quotes from the file must be among the facts, for anonymous reports.
        """
        self.findings.append(warning(code, text, file=self.name, quotes_file=quotes_file, **facts))

    def fault(self, code: str, text: str, /, **facts: Any) -> Finding:
        """Return one fault of this file, whose text names the file itself."""
        return fault(code, text, file=self.name, **facts)

    def refusal(self, code: str, text: str = "", /, **facts: Any) -> InputError:
        """Return the error for one fault of this file, whose text names the file itself."""
        return InputError(self.fault(code, text, **facts))

    def refusal_at(
        self,
        code: str,
        complaint: str,
        /,
        row: int | None = None,
        column: str | None = None,
        **facts: Any,
    ) -> InputError:
        """Return the error for a complaint, headed by this file and any row and column."""
        return InputError(located(fault(code, complaint, **facts), self.name, row, column))


def located(
    complaint: Finding, file: str, row: int | None = None, column: str | None = None
) -> Finding:
    """Return a complaint with its file, row and column: before its words, and among its facts.

    >>> found = located(fault("empty-cell", "the cell is empty."), "results.csv", 7, "u")
    >>> found.message, found.where
    ('results.csv, row 7, column "u": the cell is empty.', {'row': 7, 'column': 'u'})
    """
    heading, where = file, dict(complaint.where)
    if row is not None:
        heading += f", row {row}"
        where["row"] = int(row)
    if column is not None:
        heading += f', column "{column}"'
        where["column"] = column
    return replace(complaint.under(heading), where=where, data={"file": file, **complaint.data})


class Unreadable(str):
    """A workbook's cell that shows an error or lacks its value. ``complaint`` says which."""

    complaint: Finding

    @classmethod
    def of(cls, complaint: Finding) -> Self:
        """Return the cell. Its text, for those who show the sheet, is the complaint's."""
        cell = cls(complaint.message)
        cell.complaint = complaint
        return cell


class Percent(str):
    """A workbook's 0.005 that its format shows as 0.5 %, with so many ``decimals``."""

    decimals = 0


class Padded(float):
    """A workbook's number whose format shows it with so many ``decimals``, as 0.4 is 0.40."""

    decimals = 0

    def with_decimals(self, decimals: int) -> Self:
        self.decimals = decimals
        return self


class Formatted(Padded):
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
        """Return the cell for runs of text, each with whether it is raised.

        Return None unless some runs are raised, and others are not.
        """
        if {raised for text, raised in runs if text.strip()} != {True, False}:
            return None

        def up(text: str) -> str:
            digits = text.translate(_RAISED)
            return f"^{text.strip()}" if digits == text and text.strip() else digits

        typed = "".join(up(text) if raised else text for text, raised in runs).strip()
        cell = cls(typed.replace("^oC", "°C"))
        cell.plain = "".join(text for text, _ in runs).strip()
        return cell
