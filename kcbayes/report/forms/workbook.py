"""Tables as a workbook: numbers at full precision, and text that is never a formula."""

import io
import itertools
import math
import re
from decimal import Decimal
from typing import Any

import xlsxwriter

from kcbayes.errors import refusal
from kcbayes.montecarlo.progress import Progress, divided, finish
from kcbayes.report.document import Document, Points
from kcbayes.report.table import Equation, Heading, Table

_LONGEST_SHEET_NAME = 31


def render_workbook(document: Document, progress: Progress | None = None) -> bytes:
    """Return a document as a workbook: a sheet of all its sentences, then one for each table."""
    buffer, tables = io.BytesIO(), [item for item in document.items if isinstance(item, Table)]
    cells = [sum(len(column.text) for column in table.columns) for table in tables]
    stages = iter(divided(progress, *cells, sum(cells)))  # Saving takes as long as filling.
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        bold, wrapped = book.add_format({"bold": True}), book.add_format({"text_wrap": True})
        text = book.add_worksheet("Report")
        text.set_column(0, 0, 130)
        lines = [(document.title, bold)]
        lines += [(f"{label}: {text}", wrapped) for label, text in document.facts.items()]
        for number, (name, sections) in enumerate(document.parts.items()):
            for section in sections:
                lines += [("", None), (f"{name}: {section.title}" if name else section.title, bold)]
                for item in section.items:
                    match item:
                        case str():
                            lines.append((item, wrapped))
                        case Heading():
                            lines.append((item.text, bold))
                        case Equation():
                            lines.append((item.text, wrapped))
                        case Points():
                            lines += [(point, wrapped) for point in item.texts]
                        case Table(title=title):
                            sheet = _add_table(book, item, f"{number} {title}" if name else title)
                            finish(next(stages))
                            see = f'{title}: see the sheet "{sheet}". {item.caption}'
                            lines.append((see, wrapped))
        for row, (line, style) in enumerate(lines):
            text.write_string(row, 0, line, style)
    return buffer.getvalue()


def render_table(table: Table) -> bytes:
    """Return a workbook that has only this table."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        _add_table(book, table, table.title)
    return buffer.getvalue()


def _is_too_long(value: float | Decimal, shown: str) -> bool:
    """Return whether a spreadsheet, which holds 15 digits, would lose some that are shown."""
    return isinstance(value, Decimal) and len(Decimal(shown).as_tuple().digits) > 15


def write_cell(sheet: Any, i: int, j: int, value: Any, shown: str, style: Any = None) -> int:
    """Write a number in full, or else text. Return a status that is 0 unless it does not fit."""
    if isinstance(value, str):
        return int(sheet.write_string(i, j, value, style))
    if math.isinf(value) or _is_too_long(value, shown):
        return int(sheet.write_string(i, j, shown, style))
    return 0 if math.isnan(value) else int(sheet.write_number(i, j, float(value), style))


def new_sheet(book: Any, title: str) -> Any:
    """Add a sheet, with the nearest name to a title that a spreadsheet allows and that is free."""
    plain = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "", title)[:_LONGEST_SHEET_NAME].strip()
    name = base = plain if plain.casefold() not in ("", "history") else f"Sheet {plain}".strip()
    taken = {sheet.get_name().casefold() for sheet in book.worksheets()}
    numbers = itertools.count(2)
    while name.casefold() in taken:
        number = str(next(numbers))
        name = f"{base[: _LONGEST_SHEET_NAME - 1 - max(3, len(number))]} {number}"
    return book.add_worksheet(name)


def _add_table(book: Any, table: Table, title: str) -> str:
    """Add a table as a sheet named after the title, and return the name that the sheet got."""
    sheet, bold = new_sheet(book, title), book.add_format({"bold": True})
    sheet.freeze_panes(1, 1)
    for j, column in enumerate(table.columns):
        longest = max([16 if column.numeric else 0, *map(len, column.text)])
        sheet.set_column(j, j, min(max(longest, len(column.header)) + 2, 70))
        status = sheet.write_string(0, j, column.header, bold)
        for i, value in enumerate(column.values, start=1):
            status |= write_cell(sheet, i, j, value, column.text[i - 1])
        if status:
            raise refusal("table-too-large-for-sheet", title=table.title)
    return str(sheet.get_name())
