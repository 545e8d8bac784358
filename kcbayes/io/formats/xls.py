"""The details of an xls workbook's sheets, by xlrd."""

import io
import itertools
from typing import Any

import xlrd

from kcbayes.io.formats.grid import EPOCH_1900, EPOCH_1904, Raised
from kcbayes.io.formats.sheet_details import Details, error_cell

_SUPERSCRIPT = 1


def xls_details(data: bytes) -> dict[str, Details]:
    """Return the details of each sheet of an xls workbook, by its title."""
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return {sheet.name: _details(book, sheet) for sheet in book.sheets()}


def _details(book: Any, sheet: Any) -> Details:
    details = Details(
        hidden_rows={i for i, row in sheet.rowinfo_map.items() if row.hidden},
        hidden_columns=[range(j, j + 1) for j, c in sheet.colinfo_map.items() if c.hidden],
        epoch=EPOCH_1904 if book.datemode else EPOCH_1900,
    )
    for i in range(sheet.nrows):
        for j, cell in enumerate(sheet.row(i)):
            if cell.value == "":
                continue
            style, changes = (
                book.xf_list[cell.xf_index],
                sheet.rich_text_runlist_map.get((i, j), []),
            )
            if cell.ctype == xlrd.XL_CELL_ERROR:
                details.texts[i, j] = error_cell(xlrd.error_text_from_code.get(cell.value, ""))
            elif cell.ctype == xlrd.XL_CELL_NUMBER:
                details.set_format((i, j), book.format_map[style.format_key].format_str or "")
            elif changes:
                spans = itertools.pairwise([(0, style.font_index), *changes, (None, 0)])
                runs = [
                    (cell.value[start:end], book.font_list[font].escapement == _SUPERSCRIPT)
                    for (start, font), (end, _) in spans
                ]
                if raised := Raised.of(runs):
                    details.texts[i, j] = raised
            if any(
                book.font_list[font].struck_out for _, font in [(0, style.font_index), *changes]
            ):
                details.struck_rows.add(i)
    return details
