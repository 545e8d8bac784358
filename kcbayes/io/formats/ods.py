"""The details of an ods workbook's sheets."""

import datetime
import re
from zipfile import ZipFile

from kcbayes.io.formats.grid import EPOCH_1900, Raised
from kcbayes.io.formats.sheet_details import ERROR_TEXT, NO_STORED_VALUE, Details, error_cell
from kcbayes.io.formats.xml_walk import Attributes, Walker

_CELLS = ("table-cell", "covered-table-cell")
_NUMBER = re.compile(r"[.,]?[0-9](?:[0-9.,'\s]*[0-9])?[.,]?(?:[eE][+-]?[0-9]+|/[0-9]+)?|^#+$")


def ods_details(archive: ZipFile) -> dict[str, Details]:
    """Return the details of each sheet of an ods workbook, by its title."""
    sheets = _Sheets()
    for member in ("styles.xml", "content.xml"):
        sheets.walk(archive, member)
    return sheets.details


def _count(attributes: Attributes, name: str) -> int:
    return int(attributes.get(f"table:number-{name}", 1))


def _is_hidden(attributes: Attributes) -> bool:
    return attributes.get("table:visibility") in ("collapse", "filter")


class _Sheets(Walker):
    """Collects the sheets' details. A cell holds the text that it shows, so no format is read."""

    def __init__(self) -> None:
        self.details: dict[str, Details] = {}
        self._sheet, self._epoch = Details(), EPOCH_1900
        self._style, self._raising, self._striking = "", set[str](), set[str]()
        self._rows = self._columns = range(0)
        self._hidden = self._in_comment = False
        self._cell: Attributes = {}
        self._runs: list[tuple[str, bool]] = []
        self._open: list[bool] = []
        """For each open paragraph and span, whether it is raised."""

    def start(self, tag: str, a: Attributes) -> None:
        if tag in _CELLS:
            self._cell, self._runs = a, []
            self._next_columns(a)
        elif tag in ("p", "span"):
            self._open.append(a.get("text:style-name") in self._raising or any(self._open))
            if a.get("text:style-name") in self._striking and not self._in_comment:
                self._sheet.struck_rows.add(self._rows.start)
        elif tag == "s":
            self.text(" ")
        elif tag == "table-row":
            self._rows = range(self._rows.stop, self._rows.stop + _count(a, "rows-repeated"))
            self._columns, self._hidden = range(0), _is_hidden(a)
        elif tag == "table-column":
            self._next_columns(a)
            if _is_hidden(a):
                self._sheet.hidden_columns.append(self._columns)
        elif tag == "table":
            name = a.get("table:name", "")
            self._sheet = self.details.setdefault(name, Details(merged=[], epoch=self._epoch))
            self._rows = self._columns = range(0)
        elif tag == "annotation":
            self._in_comment = True
        elif tag == "null-date" and "table:date-value" in a:
            self._epoch = datetime.datetime.fromisoformat(a["table:date-value"][:10])
        elif tag == "style":
            self._style = a.get("style:name", "")
        elif tag == "text-properties":
            if re.match("super|[1-9]", a.get("style:text-position", "")):
                self._raising.add(self._style)
            if a.get("style:text-line-through-style", "none") != "none":
                self._striking.add(self._style)

    def _next_columns(self, attributes: Attributes) -> None:
        first = self._columns.stop
        self._columns = range(first, first + _count(attributes, "columns-repeated"))

    def text(self, data: str) -> None:
        if self._open and not self._in_comment:
            self._runs.append((data, self._open[-1]))

    def end(self, tag: str) -> None:
        if tag in ("p", "span"):
            self._open.pop()
        elif tag == "annotation":
            self._in_comment = False
        elif tag == "style":
            self._style = ""
        elif tag in _CELLS and (
            self._runs or {"office:value-type", "table:formula"} & {*self._cell}
        ):
            self._filled_cell(self._cell, self._rows, self._columns)

    def _filled_cell(self, a: Attributes, rows: range, columns: range) -> None:
        """Record the details of a cell that is repeated over some rows and columns."""
        sheet, kind = self._sheet, a.get("office:value-type")
        sheet.reach(rows[-1], columns[-1])
        places = ((row, column) for row in rows for column in columns)
        shown = "".join(text for text, _ in self._runs).strip()
        is_formula = "table:formula" in a
        if "error" in (kind, a.get("calcext:value-type")) or (
            is_formula and ERROR_TEXT.fullmatch(shown)
        ):
            sheet.texts |= dict.fromkeys(places, error_cell(shown))
        elif (kind is None and is_formula) or (kind == "float" and "office:value" not in a):
            sheet.texts |= dict.fromkeys(places, NO_STORED_VALUE)
        elif kind == "percentage":
            sheet.formats |= dict.fromkeys(places, "0%")
        elif kind == "float" and (beside := _NUMBER.sub("", shown, count=1).replace('"', "")):
            for place in places:
                sheet.set_format(place, f'0"{beside}"')
        elif kind == "float" and (decimals := _decimals(shown, a["office:value"])):
            sheet.formats |= dict.fromkeys(places, f"0.{'0' * decimals}")
        elif raised := Raised.of(self._runs):
            sheet.texts |= dict.fromkeys(places, raised)
        if self._hidden:
            sheet.hidden_rows.update(rows)
        if a.get("table:style-name") in self._striking:
            sheet.struck_rows.update(rows)
        down, across = _count(a, "rows-spanned"), _count(a, "columns-spanned")
        if (down, across) != (1, 1) and sheet.merged is not None:
            last = rows[0] + down - 1, columns[0] + across - 1
            sheet.merged.append(((rows[0], columns[0]), last))


def _decimals(shown: str, value: str) -> int:
    """Return the decimals of a cell that shows its value with trailing zeros, and otherwise 0."""
    found = re.fullmatch(r"(-?[0-9]+)[.,]([0-9]*0)", shown)
    return len(found[2]) if found and float(f"{found[1]}.{found[2]}") == float(value) else 0
