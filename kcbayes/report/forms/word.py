"""The report for Word. Its looks are in styles and its numbers are fields, for editing."""

import datetime
import io
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Emu, Mm, Pt, RGBColor

from kcbayes.report.document import Document, Item, Picture, Points
from kcbayes.report.forms.figures import drawn
from kcbayes.report.forms.layout import Block, Cell, blocks
from kcbayes.report.table import Equation, Heading, Table
from kcbayes.wording.rounding import printable

_PAGE, _MARGIN, _TALLEST = (Mm(210), Mm(297)), Mm(17), Mm(215)
_WIDTH = _PAGE[0] - 2 * _MARGIN
_CHARACTER = Pt(4.9)
_STYLES = {
    # The size in points, whether it is bold, and the space before and after.
    "Normal": (9.5, False, 0, 4),
    "Title": (16, True, 0, 6),
    "Heading 1": (12, True, 11, 4),
    "Heading 2": (10, True, 6, 1),
    "Heading 3": (9.5, True, 5, 1),
    "Title Block": (9.5, False, 0, 1),
    "Equation": (9.5, False, 1, 5),
    "List Bullet": (9.5, False, 0, 2),
    "Caption": (8.5, False, 5, 4),
    "Figure": (9.5, False, 4, 0),
    "Table Note": (8.5, False, 3, 6),
    "Table Text": (8.5, False, 0.5, 0.5),
    "Table Text Small": (7.5, False, 0.5, 0.5),
    "Header": (8, False, 0, 0),
    "Footer": (8, False, 0, 0),
}
_LONGEST_PROPERTY = 255
_WORD_2013_AND_LATER = "15"


def render_word(document: Document) -> bytes:
    """Return a document as the content of a .docx file."""
    word = _blank(printable(document.title))
    if status := document.facts.get("Status"):
        header = word.sections[0].header.paragraphs[0]
        header.text, header.alignment = printable(status), WD_ALIGN_PARAGRAPH.RIGHT
    for label, text in document.facts.items():
        paragraph = word.add_paragraph(style="Title Block")
        paragraph.add_run(f"{label}\t").bold = True
        paragraph.add_run(printable(text))
    for name, sections in document.numbered():
        if name:
            word.add_heading(printable(name), 1).paragraph_format.page_break_before = True
        level = 2 if name else 1
        for title, items in sections:
            word.add_heading(title, level)
            for k, (number, item) in enumerate(items):
                if k == 1 and isinstance(item, Table) and isinstance(items[0][1], str):
                    word.paragraphs[-1].paragraph_format.keep_with_next = True
                _add(word, item, number, level + 1)
    word.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _blank(title: str) -> Any:
    """Return an A4 document with our styles, page numbers and a title."""
    word: Any = docx.Document()
    page = word.sections[0]
    page.page_width, page.page_height = _PAGE
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = _MARGIN
    page.header_distance = page.footer_distance = Mm(9)
    for name, (size, bold, before, after) in _STYLES.items():
        if name not in word.styles:
            word.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = word.styles["Normal"]
        font, spacing = word.styles[name].font, word.styles[name].paragraph_format
        font.name, font.size, font.bold, font.color.rgb = "Arial", Pt(size), bold, RGBColor(0, 0, 0)
        for side in ("asciiTheme", "hAnsiTheme"):  # these would overrule the name
            font.element.rPr.rFonts.attrib.pop(qn(f"w:{side}"), None)
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
        spacing.widow_control = True
    block, equation = (word.styles[name].paragraph_format for name in ("Title Block", "Equation"))
    block.left_indent, block.first_line_indent, equation.left_indent = Mm(24), Mm(-24), Mm(8)
    equation.tab_stops.add_tab_stop(Emu(_WIDTH), WD_TAB_ALIGNMENT.RIGHT)
    word.styles["Figure"].paragraph_format.keep_with_next = True
    word.styles["Caption"].paragraph_format.keep_together = True
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _field(footer, "PAGE", 1)

    # The library's template is for Word 2010, which later ones open in compatibility mode.
    for setting in word.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), _WORD_2013_AND_LATER)

    # The library's template has an author, dates and a thumbnail of its own.
    facts, links = word.core_properties, word.part.package.rels
    facts.title, facts.author, facts.comments = title[:_LONGEST_PROPERTY], "", ""
    facts.created = facts.modified = datetime.datetime.now(datetime.UTC)
    for key in [key for key, link in links.items() if link.reltype == RELATIONSHIP_TYPE.THUMBNAIL]:
        del links[key]
    word.add_heading(title, 0)
    return word


def _element(tag: str, *children: Any, **attributes: object) -> Any:
    """Return an element of Word's XML."""
    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
    element.extend(children)
    return element


def _field(paragraph: Any, code: str, shown: int, bold: bool | None = None) -> None:
    """Add a field to a paragraph, which shows a number until Word updates it."""
    run = paragraph.add_run(str(shown))
    run.bold = bold
    paragraph._p.append(_element("fldSimple", run._r, instr=code))


def _caption(word: Any, kind: str, number: int, text: str, is_continued: bool = False) -> Any:
    """Add the numbered caption of a figure or a table, and return its paragraph."""
    paragraph = word.add_paragraph(style="Caption")
    paragraph.add_run(f"{kind} ").bold = True
    same_number = " \\c" if is_continued else ""
    _field(paragraph, f"SEQ {kind} \\* ARABIC{same_number}", number, bold=True)
    paragraph.add_run(", continued." if is_continued else ".").bold = True
    paragraph.add_run(f" {printable(text)}")
    return paragraph


def _add(word: Any, item: Item, number: int, level: int) -> None:
    """Add one item. ``number`` is its own among its kind, and ``level`` that of a heading."""
    match item:
        case str():
            word.add_paragraph(printable(item))
        case Heading():
            word.add_heading(printable(item.text), level)
        case Equation():
            word.paragraphs[-1].paragraph_format.keep_with_next = True
            paragraph = word.add_paragraph(f"{printable(item.text)}\t(", "Equation")
            _field(paragraph, "SEQ Equation \\* ARABIC", number)
            paragraph.add_run(")")
        case Points():
            for text in item.texts:
                word.add_paragraph(printable(text), "List Bullet")
        case Picture():
            run = word.add_paragraph(style="Figure").add_run()
            shape = run.add_picture(io.BytesIO(drawn(item, "png")[0]))
            scale = min(_WIDTH / shape.width, _TALLEST / shape.height)
            shape.width, shape.height = (Emu(int(scale * x)) for x in (shape.width, shape.height))
            shape._inline.attrib.update({f"dist{side}": "0" for side in "TBLR"})
            shape._inline.docPr.set("descr", printable(item.caption))
            _caption(word, "Figure", number, item.caption)
        case Table():
            parts = blocks(item)
            for k, block in enumerate(parts):
                caption = _caption(word, "Table", number, item.title, is_continued=k > 0)
                caption.paragraph_format.keep_with_next = True
                _add_table(word, block, has_note=bool(item.caption) and block is parts[-1])
            if item.caption:
                word.add_paragraph(printable(item.caption), "Table Note")


def _add_table(word: Any, block: Block, has_note: bool) -> None:
    """Add one block of a table. With ``has_note``, it stays on the page of the note below it."""
    rows = block.rows
    rows = [([Cell(c.header, c.numeric, True) for c in block.columns], True), *rows]
    rows[-1] = rows[-1][0], has_note
    table = word.add_table(0, len(block.columns))
    table.autofit = False
    lines = (_element(side, val="single", sz=4, color="555555") for side in ("top", "bottom"))
    table._tbl.tblPr.find(qn("w:tblLayout")).addprevious(_element("tblBorders", *lines))
    room = (
        _element(side, w=50 if block.is_tight else 80, type="dxa") for side in ("left", "right")
    )
    table._tbl.tblPr.find(qn("w:tblLayout")).addnext(_element("tblCellMar", *room))
    # A header stays on one line where there is room for that.
    wanted = [max(w, len(c.header) + 3) for w, c in zip(block.widths, block.columns, strict=True)]
    widths = wanted if sum(wanted) * _CHARACTER <= _WIDTH else block.widths
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Emu(width * min(int(1.25 * _CHARACTER), _WIDTH // sum(widths)))
    style = word.styles["Table Text Small" if block.is_tight else "Table Text"].style_id
    for i, (cells, is_kept) in enumerate(rows):
        row = table.add_row()
        row._tr.get_or_add_trPr().append(_element("cantSplit"))
        if i == 0:
            row._tr.get_or_add_trPr().append(_element("tblHeader"))
        for place, cell in zip(row.cells, cells, strict=True):
            paragraph = place.paragraphs[0]
            paragraph._p.style = style  # by its name, each cell would search all the styles
            paragraph.paragraph_format.keep_with_next = is_kept or None
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if cell.numeric else None
            paragraph.add_run(cell.text).bold = cell.bold or None
            if not i:
                line = _element("bottom", val="single", sz=4, color="555555")
                place._tc.get_or_add_tcPr().extend(
                    [_element("tcBorders", line), _element("vAlign", val="bottom")]
                )
