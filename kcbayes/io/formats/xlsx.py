"""The details of an xlsx workbook's sheets."""

import posixpath
import re
from typing import NamedTuple
from zipfile import ZipFile

from kcbayes.io.formats.cell_edits import index_of
from kcbayes.io.formats.grid import EPOCH_1900, EPOCH_1904, Raised
from kcbayes.io.formats.sheet_details import NO_STORED_VALUE, Details, error_cell
from kcbayes.io.formats.xml_walk import Attributes, Elements, Walker

_TRUE = ("1", "true")
_BUILT_IN = {"2": "0.00", "4": "#,##0.00", "9": "0%", "10": "0.00%"}


class _Style(NamedTuple):
    code: str = ""
    struck: bool = False


def xlsx_details(archive: ZipFile) -> dict[str, Details]:
    """Return the details of each sheet of an xlsx workbook, by its title."""
    book = Elements(archive, "xl/workbook.xml").found
    relations = Elements(archive, "xl/_rels/workbook.xml.rels").found
    targets = {a["Id"]: a["Target"] for tag, a in relations if tag == "Relationship"}
    # Libraries that cannot calculate store 0 for each formula, and ask for a calculation on load.
    uncalculated = any(a.get("fullCalcOnLoad") in _TRUE for _, a in book)
    epoch = EPOCH_1904 if any(a.get("date1904") in _TRUE for _, a in book) else EPOCH_1900
    styles, strings = _styles(Elements(archive, "xl/styles.xml").found), _RichText()
    strings.walk(archive, "xl/sharedStrings.xml")
    details = {}
    for attributes in (a for tag, a in book if tag == "sheet"):
        relation = next(value for key, value in attributes.items() if key.endswith(":id"))
        member = posixpath.normpath(posixpath.join("/xl", targets[relation])).lstrip("/")
        details[attributes["name"]] = found = Details(epoch=epoch)
        _Sheet(found, styles, strings, uncalculated).walk(archive, member)
    return details


def _styles(elements: list[tuple[str, Attributes]]) -> dict[str, _Style]:
    """Return each cell style's number format and whether it strikes through, by its index."""
    codes, struck, styles, section = dict(_BUILT_IN), list[bool](), [], ""
    for tag, a in elements:
        if tag in ("numFmts", "fonts", "cellXfs", "cellStyleXfs", "dxfs"):
            section = tag
        elif (section, tag) == ("numFmts", "numFmt"):
            codes[a["numFmtId"]] = a.get("formatCode", "")
        elif (section, tag) == ("fonts", "font"):
            struck.append(False)
        elif (section, tag) == ("fonts", "strike"):
            struck[-1] = a.get("val", "1") in _TRUE
        elif (section, tag) == ("cellXfs", "xf"):
            font = int(a.get("fontId", 0))
            styles.append(
                _Style(codes.get(a.get("numFmtId", ""), ""), any(struck[font : font + 1]))
            )
    return {str(i): style for i, style in enumerate(styles)}


class _RichText(Walker):
    """Finds the strings that have superscripts or struck parts, by their position."""

    def __init__(self) -> None:
        self.raised: dict[int, Raised] = {}
        self.struck: set[int] = set()
        self.count = 0
        self._runs: list[tuple[str, bool]] = []
        self._in_text = self._up = self._phonetic = False

    def start(self, tag: str, attributes: Attributes) -> None:
        self._in_text = tag == "t" and not self._phonetic
        self._phonetic |= tag == "rPh"
        if tag == "strike" and attributes.get("val", "1") in _TRUE:
            self.struck.add(self.count)
        self._up |= tag == "vertAlign" and attributes.get("val") == "superscript"

    def text(self, data: str) -> None:
        if self._in_text:
            self._runs.append((data, self._up))

    def end(self, tag: str) -> None:
        self._in_text = False
        if tag in ("r", "rPh"):
            self._up = self._phonetic = False
        elif tag in ("si", "is"):
            if len(self._runs) > 1 and (raised := Raised.of(self._runs)):
                self.raised[self.count] = raised
            self.count, self._runs = self.count + 1, []


class _Sheet(_RichText):
    """Collects one sheet's details, from its cells and the workbook's styles and strings."""

    def __init__(
        self,
        details: Details,
        styles: dict[str, _Style],
        shared: _RichText,
        uncalculated: bool,
    ) -> None:
        super().__init__()
        self._details, self._styles, self._uncalculated = details, styles, uncalculated
        self._shared = {str(position): text for position, text in shared.raised.items()}
        self._shared_struck = set(map(str, shared.struck))
        self._row = self._column = -1
        self._cell: Attributes = {}
        self._parts: set[str] = set()
        self._value, self._in_value = "", False

    def start(self, tag: str, attributes: Attributes) -> None:
        self._in_value = tag == "v"
        if tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
            if _is_hidden(attributes, "ht"):
                self._details.hidden_rows.add(self._row)
        elif tag == "c":
            self._cell, self._parts, self._value = attributes, set(), ""
            self._column += 1
            if reference := re.fullmatch(r"([A-Z]+)(\d+)", attributes.get("r", "").upper()):
                self._row, self._column = int(reference[2]) - 1, index_of(reference[1])
        elif tag == "col" and _is_hidden(attributes, "width"):
            first, last = int(attributes["min"]), int(attributes["max"])
            self._details.hidden_columns.append(range(first - 1, last))
        else:
            self._parts.add(tag)
            super().start(tag, attributes)

    def text(self, data: str) -> None:
        if self._in_value:
            self._value += data.strip()
        super().text(data)

    def end(self, tag: str) -> None:
        super().end(tag)
        if tag != "c" or not self._parts:
            return
        details, place, kind = self._details, (self._row, self._column), self._cell.get("t")
        details.reach(*place)
        style = self._styles.get(self._cell.get("s", "0"), _Style())
        empty_text = kind == "str" and "v" in self._parts and not self._uncalculated
        placeholder = self._uncalculated and self._value == "0"
        if "f" in self._parts and (placeholder or not (self._value or empty_text)):
            details.texts[place] = NO_STORED_VALUE
        elif kind == "e":
            details.texts[place] = error_cell(self._value)
        elif kind == "s" and self._value in self._shared:
            details.texts[place] = self._shared[self._value]
        elif self.raised:
            details.texts[place] = self.raised.popitem()[1]
        elif style.code:
            details.set_format(place, style.code)
        if style.struck or self.struck or (kind == "s" and self._value in self._shared_struck):
            details.struck_rows.add(self._row)
            self.struck.clear()


def _is_hidden(attributes: Attributes, size: str) -> bool:
    return attributes.get("hidden") in _TRUE or float(attributes.get(size, 1)) == 0
