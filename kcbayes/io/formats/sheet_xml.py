"""What python-calamine does not tell of an xlsx or ods sheet, read from its XML.

That is: formulas without a stored value and error cells, which it gives as empty; percentages,
which it gives as bare fractions; merged cells in ods; and the extent, before memory is taken.
"""

import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat
from zipfile import ZipFile

from kcbayes.errors import InputError
from kcbayes.limits import MAX_ROWS

NO_STORED_VALUE = (
    "the formula has no stored value. Open the workbook in a spreadsheet program and save it again."
)
_MOST_CELLS = 50_000_000
_PERCENT_FORMATS = {"9", "10"}

Place = tuple[int, int]
Attributes = dict[str, str]


@dataclass
class Details:
    """Places are (row, column), counted from 0."""

    faults: dict[Place, str] = field(default_factory=dict)
    percent: set[Place] = field(default_factory=set)
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    rows: int = 0
    columns: int = 0

    def reach(self, row: int, column: int) -> None:
        self.rows, self.columns = max(self.rows, row + 1), max(self.columns, column + 1)
        if self.rows > MAX_ROWS + 1000 or self.rows * self.columns > _MOST_CELLS:
            raise InputError(
                f"a sheet reaches row {self.rows:,} and column {self.columns:,}. The limits are "
                f"{MAX_ROWS:,} rows and {_MOST_CELLS:,} cells. Clear any stray cell far out."
            )


def error_cell(shown: str) -> str:
    return f"the cell shows the error {shown}. Mend its formula."


def _walk(
    archive: ZipFile,
    member: str,
    start: Callable[[str, Attributes], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> None:
    """Stream a member's elements, without their namespace prefixes."""

    def refuse(*_: object) -> None:
        raise InputError("it declares XML entities, as no spreadsheet program does. Save it again.")

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse
    parser.StartElementHandler = lambda tag, attributes: start(tag.rpartition(":")[2], attributes)
    if end is not None:
        parser.EndElementHandler = lambda tag: end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = text
    with archive.open(member) as stream:
        parser.ParseFile(stream)


def _elements(archive: ZipFile, member: str) -> list[tuple[str, Attributes]]:
    found: list[tuple[str, Attributes]] = []
    if member in archive.namelist():
        _walk(archive, member, lambda tag, attributes: found.append((tag, attributes)))
    return found


def xlsx_details(archive: ZipFile) -> dict[str, Details]:
    book = _elements(archive, "xl/workbook.xml")
    relations = _elements(archive, "xl/_rels/workbook.xml.rels")
    targets = {a["Id"]: a["Target"] for tag, a in relations if tag == "Relationship"}
    # Libraries that cannot calculate store 0 for each formula, and ask for a calculation on load.
    uncalculated = any(a.get("fullCalcOnLoad") in ("1", "true") for _, a in book)
    percent_styles = _percent_styles(_elements(archive, "xl/styles.xml"))
    details = {}
    for tag, attributes in book:
        if tag == "sheet":
            relation = next(value for key, value in attributes.items() if key.endswith(":id"))
            member = posixpath.normpath(posixpath.join("/xl", targets[relation])).lstrip("/")
            sheet = _XlsxSheet(percent_styles, uncalculated)
            _walk(archive, member, sheet.start, sheet.end, sheet.text)
            details[attributes["name"]] = sheet.details
    return details


def _percent_styles(styles: list[tuple[str, Attributes]]) -> set[str]:
    formats, section, cell_formats = set(_PERCENT_FORMATS), "", []
    for tag, a in styles:
        if tag == "numFmt" and "%" in re.sub(r'"[^"]*"|\\.', "", a.get("formatCode", "")):
            formats.add(a["numFmtId"])
        elif tag in ("cellXfs", "cellStyleXfs"):
            section = tag
        elif tag == "xf" and section == "cellXfs":
            cell_formats.append(a.get("numFmtId"))
    return {str(i) for i, number_format in enumerate(cell_formats) if number_format in formats}


class _XlsxSheet:
    def __init__(self, percent_styles: set[str], uncalculated: bool) -> None:
        self.details = Details()
        self._percent_styles, self._uncalculated = percent_styles, uncalculated
        self._row = self._column = -1
        self._cell: Attributes = {}
        self._parts: set[str] = set()
        self._value, self._in_value = "", False

    def start(self, tag: str, attributes: Attributes) -> None:
        self._in_value = tag == "v"
        if tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif tag == "c":
            self._cell, self._parts, self._value = attributes, set(), ""
            self._column += 1
            if reference := re.fullmatch(r"([A-Z]+)(\d+)", attributes.get("r", "")):
                self._row, self._column = int(reference[2]) - 1, -1
                for letter in reference[1]:
                    self._column = (self._column + 1) * 26 + ord(letter) - ord("A")
        else:
            self._parts.add(tag)

    def text(self, data: str) -> None:
        if self._in_value:
            self._value += data.strip()

    def end(self, tag: str) -> None:
        if tag != "c" or not self._parts:
            return
        place, kind = (self._row, self._column), self._cell.get("t")
        self.details.reach(*place)
        empty_text = kind == "str" and "v" in self._parts and not self._uncalculated
        placeholder = self._uncalculated and self._value == "0"
        if "f" in self._parts and (placeholder or not (self._value or empty_text)):
            self.details.faults[place] = NO_STORED_VALUE
        elif kind == "e":
            self.details.faults[place] = error_cell(self._value)
        elif self._cell.get("s") in self._percent_styles:
            self.details.percent.add(place)


def ods_details(archive: ZipFile) -> dict[str, Details]:
    sheets = _OdsSheets()
    _walk(archive, "content.xml", sheets.start)
    return sheets.details


class _OdsSheets:
    def __init__(self) -> None:
        self.details: dict[str, Details] = {}
        self._sheet = Details()
        self._rows, self._column = range(0), 0

    def start(self, tag: str, attributes: Attributes) -> None:
        def count(name: str) -> int:
            return int(attributes.get(f"table:number-{name}", 1))

        if tag == "table":
            self._sheet = self.details.setdefault(attributes.get("table:name", ""), Details())
            self._rows = range(0)
        elif tag == "table-row":
            self._rows = range(self._rows.stop, self._rows.stop + count("rows-repeated"))
            self._column = 0
        elif tag in ("table-cell", "covered-table-cell"):
            columns = range(self._column, self._column + count("columns-repeated"))
            self._column = columns.stop
            if "office:value-type" in attributes or "table:formula" in attributes:
                self._cell(attributes, columns)
                row, span = self._rows[0], (count("rows-spanned"), count("columns-spanned"))
                if span != (1, 1):
                    last = (row + span[0] - 1, columns[0] + span[1] - 1)
                    self._sheet.merged.append(((row, columns[0]), last))

    def _cell(self, attributes: Attributes, columns: range) -> None:
        self._sheet.reach(self._rows[-1], columns[-1])
        places = ((row, column) for row in self._rows for column in columns)
        kind = attributes.get("office:value-type")
        if attributes.get("calcext:value-type") == "error":
            self._sheet.faults |= dict.fromkeys(places, error_cell("of its formula"))
        elif kind is None or (kind == "float" and "office:value" not in attributes):
            self._sheet.faults |= dict.fromkeys(places, NO_STORED_VALUE)
        elif kind == "percentage":
            self._sheet.percent.update(places)
