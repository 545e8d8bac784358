"""Write cells as a file from which the reader takes the same cells again."""

import csv
import datetime
import io
import re
from contextlib import suppress
from typing import Any

import xlsxwriter

from kcbayes.errors import InputError
from kcbayes.io.formats.delimited import split_text
from kcbayes.io.formats.grid import EPOCH_1904, Cell, Formatted, Grid, Padded, Percent, Unreadable
from kcbayes.io.meaning.numbers import looks_numeric
from kcbayes.io.meaning.recogniser import Recogniser
from kcbayes.model.settings import Settings
from kcbayes.web.edits import Typed

_SIGN = re.compile(r"[=@]|[+-].*\w")
"""A spreadsheet takes such a text in a CSV file for a formula."""
_LINES_SEEN = 500
_PLAIN_NUMBER = re.compile(r"(?=.{1,15}$)-?(?:0|[1-9][0-9]*)(?:\.([0-9]+))?")


def as_file(grid: Grid, as_workbook: bool = False) -> tuple[str, bytes]:
    """Return the suffix and the content of a grid's file: a workbook, or text if that will do."""
    cells = (cell for row in grid.rows for cell in row.cells)
    if as_workbook or grid.separator is None or any(map(_needs_a_workbook, cells)):
        return ".xlsx", _as_workbook(grid)
    separator = grid.separator if grid.separator.strip(" ") else "\t"
    text, last = io.StringIO(), 0
    plain = csv.writer(text, delimiter=separator)
    quoted = csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL)
    for row in grid.rows:
        text.write("\r\n" * (row.number - last - 1))
        (quoted if grid.quoted and not last else plain).writerow(row.cells)
        last = row.number
    if _separator_in(text.getvalue()) != separator:
        return ".xlsx", _as_workbook(grid)
    suffix = ".csv" if separator in ",;" else ".txt"
    return suffix, text.getvalue().encode("utf-8-sig", "replace")


def _separator_in(text: str) -> str | None:
    """Return the separator that the reader finds. In a table that is half typed, it may err."""
    with suppress(InputError):
        start = "".join(text.splitlines(keepends=True)[:_LINES_SEEN])
        return split_text(start, "", Recogniser({}, Settings()).score).separator
    return None


def _needs_a_workbook(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_SIGN.match(cell) and not looks_numeric(cell))


def _as_workbook(grid: Grid) -> bytes:
    content = io.BytesIO()
    options = {"in_memory": True, "date_1904": grid.epoch == EPOCH_1904, "remove_timezone": True}
    with xlsxwriter.Workbook(content, options) as book:
        sheet, formats = book.add_worksheet(), dict[tuple[str, bool], Any]()
        of_numbers = {i for r in grid.rows for i, x in enumerate(r.cells) if isinstance(x, float)}
        for row in grid.rows:
            is_struck = row.number in grid.struck_rows
            if row.number in grid.hidden_rows:
                sheet.set_row(row.number - 1, options={"hidden": True})
            for i, cell in enumerate(row.cells):
                value, code = _with_format(_as_number(cell) if i in of_numbers else cell)
                if (code, is_struck) not in formats:
                    style = {"num_format": code, "font_strikeout": is_struck}
                    formats[code, is_struck] = book.add_format(style)
                place, style = (row.number - 1, i), formats[code, is_struck]
                if isinstance(cell, Unreadable):
                    sheet.write_formula(*place, "=#VALUE!", style, "#VALUE!")
                elif not isinstance(value, str):
                    sheet.write(*place, value, style)
                elif value:
                    sheet.write_string(*place, value, style)
        for span in grid.hidden_columns:
            sheet.set_column(span.start, span.stop - 1, options={"hidden": True})
    return content.getvalue()


def _as_number(cell: Cell) -> Cell:
    """Return a typed number as one that a spreadsheet can compute with, if no digit is lost."""
    if isinstance(cell, Typed) and (found := _PLAIN_NUMBER.fullmatch(cell)):
        return Padded(cell).with_decimals(len(found[1] or ""))
    return cell


def _with_format(cell: Cell) -> tuple[Cell, str]:
    """Return the value that a workbook holds for a cell, and the code of its format."""
    if isinstance(cell, datetime.date):
        return cell, "yyyy-mm-dd"
    decimals = getattr(cell, "decimals", 0)
    digits = f"0.{'0' * decimals}" if decimals else "General"
    if isinstance(cell, Percent):
        return float(cell.removesuffix(" %")) / 100, f"{digits if decimals else 0}%"
    if isinstance(cell, Formatted):
        return float(cell), f'{digits if decimals else 0}" {cell.text}"'
    return float(cell) if isinstance(cell, float) else cell, digits
