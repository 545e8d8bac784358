"""Find the sheet of an xlsx, xls or ods workbook that has the table, and return its grid."""

import datetime
import io
import zipfile
from collections.abc import Callable
from typing import Any

from python_calamine import CalamineWorkbook, SheetMetadata, SheetTypeEnum, SheetVisibleEnum

from kcbayes.errors import InputError, refusal
from kcbayes.finding import warning
from kcbayes.io.formats.grid import Cell, Grid, Row, located
from kcbayes.io.formats.ods import ods_details
from kcbayes.io.formats.sheet_details import Details, as_shown
from kcbayes.io.formats.xlsx import xlsx_details
from kcbayes.limits import MAX_UNPACKED_BYTES
from kcbayes.wording.phrases import listing, mention, suggestion

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNSEEN = (
    "the sheet's formats could not be read. An error cell then looks empty, 0.5 % reads as "
    "0.005, and hidden rows count. Save the workbook again as xlsx."
)


def is_workbook(data: bytes) -> bool:
    """Return whether a file begins as xlsx, ods or xls files do."""
    return data.startswith((_ZIP, _OLE))


def read_sheet(
    data: bytes,
    name: str,
    sheet: str | int | None,
    has_table: Callable[[Grid], bool],
    every_title: list[str],
) -> Grid:
    """Return the sheet that is asked for, by name or by number from 1, or the one with a table.

    The titles of all the sheets are added to ``every_title``, even if none can be chosen.
    """
    try:
        details = _details(data)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            sheets = [meta for meta in book.sheets_metadata if meta.typ == SheetTypeEnum.WorkSheet]
            every_title += [meta.name for meta in sheets]
            titles = _candidates(sheets, sheet)
            grids = {t: _grid(book, t, name, details.get(t)) for t in titles}
    except InputError as error:
        raise InputError(*(located(each, name) for each in error.faults)) from None
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of the Rust parser is no Exception
        raise refusal(
            "damaged-workbook",
            f"{name} cannot be read as a workbook ({error}). It may be damaged or have a "
            "password. Open it in a spreadsheet program and save it again.",
            file=name,
            cause=str(error),
        ) from None
    filled = [title for title, grid in grids.items() if grid.rows]
    found = [title for title in filled if has_table(grids[title])] if len(filled) > 1 else filled
    if len(found) == 1:
        return grids[found[0]]
    if not filled:
        raise refusal("empty-file", f"{name} has no table: the sheet is empty.", file=name)
    problem = "a table on each" if found else "no table with known column names on any"
    raise refusal(
        "which-sheet",
        f"{name} has {problem} of the sheets {listing(found or filled)}. Choose one with "
        f"{mention('sheet', 'NAME')}.",
        file=name,
        sheets=found or filled,
        have_tables=bool(found),
    )


def _details(data: bytes) -> dict[str, Details]:
    """Return each sheet's details by its title, or none for an xls file that hides them."""
    if not data.startswith(_ZIP):
        from kcbayes.io.formats.xls import xls_details

        try:
            return xls_details(data)
        except Exception:  # xlrd raises whatever a damaged record leads to
            return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            complaint = f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB."
            raise refusal("workbook-too-large", complaint, limit=MAX_UNPACKED_BYTES)
        if "content.xml" in archive.namelist():
            return ods_details(archive)
        if "xl/workbook.xml" in archive.namelist():
            return xlsx_details(archive)
    complaint = "this archive is no xlsx or ods workbook. Save the table as one of these."
    raise refusal("unknown-format", complaint)


def _candidates(sheets: list[SheetMetadata], sheet: str | int | None) -> list[str]:
    """Return the title of the sheet that is asked for, or else those of the visible sheets."""
    titles = [meta.name for meta in sheets]
    if sheet is None:
        return [meta.name for meta in sheets if meta.visible == SheetVisibleEnum.Visible]
    wanted = str(sheet).strip().casefold()
    named = [title for title in titles if title.strip().casefold() == wanted]
    numbered = [title for number, title in enumerate(titles, start=1) if str(number) == wanted]
    if not named + numbered:
        complaint = f'there is no sheet "{sheet}". {suggestion(str(sheet), titles)}'
        raise refusal("unknown-sheet", complaint, option="sheet", sheet=str(sheet), sheets=titles)
    return (named + numbered)[:1]


def _grid(book: CalamineWorkbook, title: str, name: str, seen: Details | None) -> Grid:
    """Return a sheet's cells as it shows them. ``seen`` is None if its details are unknown."""
    details = seen or Details()
    sheet = book.get_sheet_by_name(title, load_merged_cells=details.merged is None)
    merged = sheet.merged_cell_ranges if details.merged is None else details.merged
    cells = [[_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    for (row, column), text in details.texts.items():
        cells += [[] for _ in range(row + 1 - len(cells))]
        cells[row] += [""] * (column + 1 - len(cells[row]))
        cells[row][column] = text
    for (row, column), code in details.formats.items():
        inside = row < len(cells) and column < len(cells[row])
        if inside and isinstance(number := cells[row][column], float):
            cells[row][column] = as_shown(number, code)
    for (top, left), (bottom, _) in merged:
        # A merged cell stands for all its rows. Across columns it is a title, and stays one cell.
        for below in cells[top + 1 : bottom + 1]:
            if left < min(len(below), len(cells[top])):
                below[left] = cells[top][left]
    rows = [Row(number, row) for number, row in enumerate(cells, start=1)]
    where = f'{name}, sheet "{title}"' if len(book.sheet_names) > 1 else name
    return Grid(
        where,
        [row for row in rows if row.filled],
        form=f'workbook, sheet "{title}"',
        findings=[]
        if seen
        else [warning("formats-not-read", _UNSEEN, file=where, quotes_file=False)],
        epoch=details.epoch,
        hidden_rows={row + 1 for row in details.hidden_rows},
        hidden_columns=details.hidden_columns,
        struck_rows={row + 1 for row in details.struck_rows},
    )


def _cell(value: Any) -> Cell:
    if isinstance(value, bool | float | datetime.date):
        return value
    return float(value) if isinstance(value, int) else str(value).strip().strip("\0")
