"""What a sheet shows counts, in xlsx, xls and ods."""

import zipfile

import pytest
import xlsxwriter
import xlwt

import kcbayes as kc
from kcbayes.errors import FindingWarning
from kcbayes.evaluation.spelling import as_flag
from tests.cases import FILES, finding, refused
from tests.io.tables import NAMES, VALUES, U, assert_the_mean, has, read, warned

AWKWARD = FILES / "awkward"
ROWS = [["lab", "value", "u"], *map(list, zip(NAMES, VALUES, U, strict=True))]
ODS = "".join(
    f' xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{prefix}:1.0"'
    for prefix in ("office", "table", "text", "style")
)


class Shown:
    """A number with an Excel format, and the text that this gives in an ods file."""

    def __init__(self, number, code, text=""):
        self.number, self.code, self.text = number, code, text


class PartlyStruck(tuple):
    """Runs of text, whose second is struck through. In a plain tuple it is raised."""

    __slots__ = ()


class Merged(float):
    """A number whose cell is merged with the one below."""


def as_xlsx(path, rows, hidden, struck, is_1904, **options):
    with xlsxwriter.Workbook(path, {"date_1904": is_1904, **options}) as book:
        sheet, up = book.add_worksheet(), book.add_format({"font_script": 1})
        out = book.add_format({"font_strikeout": True})
        for i, row in enumerate(rows):
            sheet.set_row(i, options={"hidden": i in hidden})
            for j, cell in enumerate(row):
                if isinstance(cell, tuple):
                    font = out if isinstance(cell, PartlyStruck) else up
                    sheet.write_rich_string(i, j, cell[0], font, cell[1], *cell[2:])
                elif isinstance(cell, Shown):
                    sheet.write(i, j, cell.number, book.add_format({"num_format": cell.code}))
                elif isinstance(cell, Merged):
                    sheet.merge_range(i, j, i + 1, j, float(cell))
                elif cell == "#DIV/0!":
                    sheet.write_formula(i, j, "=1/0", None, cell)
                else:
                    sheet.write(i, j, cell, book.add_format({"font_strikeout": i in struck}))


def as_xls(path, rows, hidden, struck, is_1904):
    book = xlwt.Workbook()
    book.dates_1904, sheet = is_1904, book.add_sheet("S")
    up, out = xlwt.easyfont("escapement superscript"), xlwt.easyfont("struck_out on")
    for i, row in enumerate(rows):
        sheet.row(i).hidden = i in hidden
        for j, cell in enumerate(row):
            if isinstance(cell, tuple):
                font = out if isinstance(cell, PartlyStruck) else up
                sheet.write_rich_text(i, j, [cell[0], (cell[1], font), *cell[2:]])
            elif isinstance(cell, Shown):
                sheet.write(i, j, cell.number, xlwt.easyxf(num_format_str=cell.code))
            elif isinstance(cell, Merged):
                sheet.write_merge(i, i + 1, j, j, float(cell))
            elif cell == "#DIV/0!":
                sheet.row(i).set_cell_error(j, cell)
            else:
                sheet.write(i, j, cell, xlwt.easyxf(f"font: struck_out {i in struck}"))
    book.save(path)


def as_ods(path, rows, hidden, struck, is_1904):
    def cell(x, style):
        kind, text = 'office:value-type="string"', x
        if isinstance(x, tuple):
            font = "out" if isinstance(x, PartlyStruck) else "up"
            text = f'{x[0]}<text:span text:style-name="{font}">{x[1]}</text:span>{"".join(x[2:])}'
        elif isinstance(x, Shown):
            name = "percentage" if x.code == "0.0%" else "float"
            kind, text = f'office:value-type="{name}" office:value="{x.number}"', x.text
        elif x == "#DIV/0!":
            kind = 'table:formula="of:=1/0" office:value-type="float" office:value="0"'
        elif not isinstance(x, str):
            kind = f'office:value-type="float" office:value="{x}"'
        if isinstance(x, Merged):
            kind += ' table:number-rows-spanned="2"'
        return f"<table:table-cell {style} {kind}><text:p>{text}</text:p></table:table-cell>"

    body = "".join(
        f'<table:table-row table:visibility="{"filter" if i in hidden else "visible"}">'
        + "".join(cell(x, 'table:style-name="out"' * (i in struck)) for x in row)
        + "</table:table-row>"
        for i, row in enumerate(rows)
    )
    styles = "".join(
        f'<style:style style:name="{name}"><style:text-properties style:text-{x}/></style:style>'
        for name, x in (("up", 'position="super 58%"'), ("out", 'line-through-style="solid"'))
    )
    epoch = '<table:null-date table:date-value="1904-01-01"/>' * is_1904
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content{ODS}><office:automatic-styles>{styles}"
            f"</office:automatic-styles><office:body><office:spreadsheet>{epoch}"
            f'<table:table table:name="S">{body}</table:table></office:spreadsheet></office:body>'
            "</office:document-content>",
        )


def as_inline_xlsx(*arguments):
    as_xlsx(*arguments, constant_memory=True)


@pytest.fixture(params=[as_xlsx, as_inline_xlsx, as_xls, as_ods])
def sheet(request, tmp_path):
    def sheet(rows, hidden=(), struck=(), is_1904=False):
        request.param(tmp_path / "book", rows, hidden, struck, is_1904)
        return tmp_path / "book"

    return sheet


def with_u(make):
    return [ROWS[0], *([name, y, make(y, u)] for name, y, u in ROWS[1:])]


def test_hidden_rows(sheet):
    path = sheet([*ROWS[:2], ["Elm", 14.0, 0.1], *ROWS[2:]], hidden=[2])
    with pytest.warns(FindingWarning):
        c = kc.read(path)
    assert "Elm" in c.participants
    assert has(c, "hidden-rows-used", row=3, labels=["Elm"], option="hidden_rows")
    assert_the_mean(kc.read(path, hidden_rows="skip"))


@pytest.mark.parametrize("save", [as_xlsx, as_xls, as_ods])
def test_a_merged_cell_stands_for_all_its_rows(tmp_path, save):
    rows = [ROWS[0], ["A", 10.0, Merged(0.25)], ["B", 10.5], ["C", 9.5, 0.5]]
    save(tmp_path / "book", rows, (), (), False)
    assert kc.fit(kc.read(tmp_path / "book"))["weight"].values == pytest.approx(
        [4 / 9, 4 / 9, 1 / 9]
    )


def test_a_row_that_is_struck_through(sheet):
    c = read(sheet(ROWS, struck=[2]))
    assert "struck-rows-used" in warned(c)
    assert has(c, "struck-rows-used", row=3, labels=["Birch"])


def test_a_cell_that_is_partly_struck_through(sheet):
    c = read(sheet([*ROWS[:2], ["Elm", PartlyStruck(["1", "5", "0.2"]), 0.3], *ROWS[2:]]))
    assert has(c, "struck-rows-used", row=3, labels=["Elm"])


@pytest.mark.parametrize(
    ("value", "u", "code", "facts"),
    [
        (10.0, Shown(200, '0" µm"', "200 µm"), "mixed-units", {"units": ["", "µm"]}),
        (10.0, Shown(0.4, '0.0" k=2"', "0.4 k=2"), "format-not-a-unit", {"row": 5, "shown": "k=2"}),
        (Shown(10.2, '"~"0.0', "~10.2"), 0.2, "format-not-a-unit", {"row": 5, "shown": "~"}),
        (Shown(10.2, '0.0" a)"', "10.2 a)"), 0.2, "format-not-a-unit", {"row": 5, "shown": "a"}),
        (Shown(10.2, '0.0"²"', "10.2²"), 0.2, "format-not-a-unit", {"row": 5, "shown": "²"}),
    ],
)
def test_a_format_that_one_cell_has(sheet, value, u, code, facts):
    rows = [["lab", "value / mm", "u"], *ROWS[1:]]
    with refused(code, **facts):
        kc.read(sheet([*rows, ["Elm", value, u]]))
    rows[1] = ["Ash", 10.1, Shown(0.2, '0.0" mm"', "0.2 mm")]
    assert_the_mean(kc.read(sheet(rows)))


def test_a_percent_format_on_the_values_alone(sheet):
    rows = [[name, Shown(y / 100, "0.0%", f"{y}%"), u / 100] for name, y, u in ROWS[1:]]
    with refused("percent-format-differs", column="u"):
        kc.read(sheet([ROWS[0], *rows]))
    assert_the_mean(kc.read(sheet([ROWS[0], *([a, y, Shown(u, "0.0%")] for a, y, u in rows)])))


@pytest.mark.parametrize("save", [as_xlsx, as_xls])
def test_flags_that_are_shown_as_words(tmp_path, save):
    flags = ["include", *(Shown(flag, '"yes";;"no"') for flag in (1, 0, 1))]
    save(tmp_path / "book", [[*a, b] for a, b in zip(ROWS, flags, strict=True)], (), (), False)
    assert kc.read(tmp_path / "book").excluded == ("Birch",)


def test_an_error_cell(sheet):
    with refused("error-cell", row=5, column="value", cell="#DIV/0!"):
        kc.read(sheet([*ROWS, ["Elm", "#DIV/0!", 0.1]]))


@pytest.mark.parametrize("mark", ["2", "a", "1)", "*"])
def test_a_superscript_after_a_number(sheet, mark):
    with refused("footnote-on-number", row=5, column="value"):
        kc.read(sheet([*ROWS, ["Elm", ("10.1", mark), 0.1]]))


def test_superscripts_that_are_powers(sheet):
    rows = with_u(lambda y, u: (f"{u * 100:.0f} × 10", "1"))
    rows[0] = ["lab", ("value / m", "2"), ("u / (10", "-3", " m²)")]
    assert_the_mean(kc.read(sheet(rows)))


def test_a_footnote_mark_does_not_pass_for_another_name(sheet):
    c = read(sheet([*ROWS, [("Ash", "1"), 10.0, 0.5]]))
    assert has(c, "spellings-kept-apart", participant=("Ash", "Ash¹"))


@pytest.mark.parametrize(
    "make",
    [
        lambda y, u: Shown(u, "0.00_%", f"{u}"),
        lambda y, u: Shown(u, "0.00;[Red]-0.00%", f"{u}"),
        lambda y, u: Shown(u, '"± "0.00', f"± {u}"),
        lambda y, u: Shown(u, "#,##0.00_);(#,##0.00)", f"{u}"),
        lambda y, u: Shown(u, "0.0E+00", f"{u:.1E}"),
        lambda y, u: Shown(u / y, "0.0%", "2.0%"),
        lambda y, u: Shown(100 * u / y, '0.0" %"', "2,0 %"),
        lambda y, u: Shown(100 * u / y, "0.0\\%", "2.0%"),
        lambda y, u: Shown(1000 * u, '0" µm"', "200 µm"),
    ],
)
def test_number_formats(sheet, make):
    rows = with_u(make)
    rows[0] = ["lab", "value / mm", "u"]
    assert_the_mean(kc.read(sheet(rows)))


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ("0.0,", "misleading-format"),
        (";;;", "misleading-format"),
        ("\\-0.0", "misleading-format"),
        ('"<"0.0', "limit-not-number"),
    ],
)
@pytest.mark.parametrize("save", [as_xlsx, as_xls])
def test_a_format_that_shows_another_number(tmp_path, save, code, fault):
    save(tmp_path / "book", [*ROWS, ["Elm", Shown(10100, code), 0.1]], (), (), False)
    with refused(fault, row=5, column="value"):
        kc.read(tmp_path / "book")


@pytest.mark.parametrize(("is_1904", "day"), [(False, 43983), (True, 42521)])
def test_the_date_system(sheet, is_1904, day):
    c = kc.read(sheet([[*ROWS[0], "date"], [*ROWS[1], day]], is_1904=is_1904))
    assert c.table["date"].item() == "2020-06-01"


def test_a_formatted_date_of_1904_in_xls(tmp_path):
    rows = [[*ROWS[0], "date"], [*ROWS[1], Shown(42521, "yyyy-mm-dd")]]
    as_xls(tmp_path / "book", rows, (), (), True)
    assert kc.read(tmp_path / "book").table["date"].item() == "2020-06-01"


def test_a_hidden_column(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for i, row in enumerate(ROWS):
            sheet.write_row(i, 0, row)
        sheet.set_column(2, 2, options={"hidden": True})
    c = read(tmp_path / "a.xlsx")
    assert warned(c) == ["hidden-columns-used"]
    assert has(c, "hidden-columns-used", column="u")


def test_an_xls_whose_formats_cannot_be_read_warns(tmp_path, monkeypatch):
    as_xls(tmp_path / "book", ROWS, (), (), False)
    monkeypatch.setattr("xlrd.open_workbook", None)
    with pytest.warns(UserWarning):  # noqa: PT030
        assert_the_mean(c := kc.read(tmp_path / "book"))
    assert warned(c) == ["formats-not-read"]


def test_the_supplied_workbooks(run):
    assert list(kc.read(AWKWARD / "dates-1904.xlsx").table["date"][:2]) == [
        "2020-01-01",
        "2020-06-01",
    ]
    assert list(kc.read(AWKWARD / "padded-format.xlsx").table["u"]) == [0.2, 0.3, 0.25, 0.2]
    hidden = finding(read(AWKWARD / "filtered-row.xlsx"), "hidden-rows-used")
    assert (hidden.where["row"], hidden.data["labels"]) == (5, ["D"])
    assert hidden.worded(as_flag) in run("fit", AWKWARD / "filtered-row.xlsx")[2]
    assert "3 participants" in run("fit", AWKWARD / "filtered-row.xlsx", "--hidden-rows", "skip")[1]
