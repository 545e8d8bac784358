"""Tables as a workbook: numbers at full precision, and text that is never a formula."""

import io
import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import xlsxwriter

from kcbayes.errors import InputError
from kcbayes.report.contents import Bilateral, Section
from kcbayes.report.table import Heading, Table, in_unit, labels, plain

_LONGEST_SHEET_NAME = 31


def render_workbook(title: str, parts: Mapping[str, list[Section]]) -> bytes:
    """The first sheet has all the sentences, and each table has a sheet of its own."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        bold, wrapped = book.add_format({"bold": True}), book.add_format({"text_wrap": True})
        text = book.add_worksheet("Report")
        text.set_column(0, 0, 130)
        lines = [(title, bold)]
        for number, (name, sections) in enumerate(parts.items()):
            for section in sections:
                lines += [("", None), (f"{name}: {section.title}" if name else section.title, bold)]
                for item in section.items:
                    lines += [(item, wrapped)] if isinstance(item, str) else []
                    lines += [(item.text, bold)] if isinstance(item, Heading) else []
                    for table in _tables(item):
                        sheet = _add_table(
                            book, table, f"{number} {table.title}" if name else table.title
                        )
                        lines.append(
                            (f'{table.title}: see the sheet "{sheet}". {table.caption}', wrapped)
                        )
        for row, (line, style) in enumerate(lines):
            text.write_string(row, 0, line, style)
    return buffer.getvalue()


def render_table(table: Table) -> bytes:
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        _add_table(book, table, table.title)
    return buffer.getvalue()


def _tables(item: object) -> list[Table]:
    if not isinstance(item, Bilateral):
        return [item] if isinstance(item, Table) else []
    names, unit = item.fit["participant"].values, item.fit["bilateral"].attrs["units"]
    return [
        Table(
            title,
            [
                labels(in_unit("row less column", unit), names),
                *map(plain, names, item.fit[name].values.T),
            ],
        )
        for name, title in (
            ("bilateral", "Bilateral DoE"),
            ("u_bilateral", "Bilateral standard uncertainty"),
        )
    ]


def _is_too_long(value: float | Decimal, shown: str) -> bool:
    """Whether a spreadsheet, which holds 15 digits, would lose some that the page shows."""
    return isinstance(value, Decimal) and len(Decimal(shown).as_tuple().digits) > 15


def _add_table(book: Any, table: Table, title: str) -> str:
    name = base = re.sub(r"[\[\]:*?/\\']", "", title)[:_LONGEST_SHEET_NAME].strip()
    taken = {sheet.get_name().casefold() for sheet in book.worksheets()}
    for number in range(2, len(taken) + 2):
        if name.casefold() in taken:
            name = f"{base[: _LONGEST_SHEET_NAME - 4]} {number}"
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True})
    sheet.freeze_panes(1, 1)
    for j, column in enumerate(table.columns):
        longest = max([16 * column.numeric, *map(len, column.text)])
        sheet.set_column(j, j, min(max(longest, len(column.header)) + 2, 70))
        status = sheet.write_string(0, j, column.header, bold)
        for i, value in enumerate(column.values, start=1):
            if isinstance(value, str):
                status |= sheet.write_string(i, j, value)
            elif math.isinf(value) or _is_too_long(value, column.text[i - 1]):
                status |= sheet.write_string(i, j, column.text[i - 1])
            elif not math.isnan(value):
                status |= sheet.write_number(i, j, float(value))
        if status:
            raise InputError(
                f'The table "{table.title}" does not fit a sheet. Write the report as .html.'
            )
    return name
