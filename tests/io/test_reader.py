import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest
import xlsxwriter
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from odf import opendocument, table, text

import kcbayes as kc
from tests.cases import FILES, found, refused
from tests.io.tables import has


def parts(c):
    """Return each row's participant, artefact, value and combined uncertainty."""
    u = np.sqrt(sum(source.u**2 for source in c.sources))
    d = c.design
    return sorted(
        (d.participants[p], d.artefacts[a], float(f"{y:.12g}"), float(f"{x:.9g}"))
        for p, a, y, x in zip(d.participant, d.artefact, c.table["value"], u, strict=True)
    )


@pytest.mark.parametrize("path", sorted(FILES.glob("*-*")), ids=lambda path: path.name)
def test_every_form_gives_the_fit_of_the_plain_file(path):
    plain, fit = (kc.fit(kc.read(p)) for p in (FILES / f"{path.name[:3]}.csv", path))
    assert list(fit["parameter"].values) == list(plain["parameter"].values)
    for name in ("estimate", "covariance", "weight"):
        np.testing.assert_allclose(fit[name], plain[name], rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("two-units-in-header.csv", ["type-a-and-b"]),
        ("two-retyped-names.csv", ["spellings-merged"]),
        ("two-wide.csv", ["summary-skipped", "not-measured"]),
    ],
)
def test_what_was_assumed_is_noted(name, codes):
    assert all(found(kc.read(FILES / name), code) for code in codes)


@pytest.mark.parametrize(
    ("name", "code", "facts"),
    [
        ("expanded-without-k", "missing-coverage-factor", {"option": "coverage_factor"}),
        ("plus-minus", "plus-minus-without-k", {"row": 2, "option": "coverage_factor"}),
        (
            "disconnected",
            "unlinked-groups",
            {
                "groups": [
                    {"artefacts": ["G1"], "participants": ["A", "B"]},
                    {"artefacts": ["G2"], "participants": ["C", "D"]},
                ]
            },
        ),
        ("negative-u", "negative-uncertainty", {"row": 3, "column": "u", "cell": "-0.3"}),
        ("missing-u", "empty-cell", {"row": 3, "column": "u"}),
        ("below-limit", "limit-not-number", {"row": 3, "column": "value", "cell": "<0.5"}),
        ("mixed-units", "unit-not-convertible", {"unit": "mK", "value_unit": "mm"}),
    ],
)
def test_refused_files(name, code, facts):
    with refused(code, **facts):
        kc.read(FILES / "refused" / f"{name}.csv")


def test_labels_stay_as_typed():
    assert kc.read(FILES / "labels.csv").participants == (
        "NA",
        "007",
        "None",
        "1",
        "=1+1",
        "<b>[red]$x^$",
        "中国计量院",
    )


@pytest.mark.parametrize(
    ("header", "cells", "value", "u"),
    [
        ("value;u", "1.234,5;0,5", 1234.5, 0.5),
        ("value;u", "1 234 567,891 2;0,000 5", 1234567.8912, 0.0005),
        ("value;u", "1\u202f234.5;1'000.5", 1234.5, 1000.5),
        ("value;u", "1,234;0,5", 1.234, 0.5),
        ("value;u", "1,234;0.5", 1234, 0.5),
        ("value;u", "–1,5E+2;±3", -150, 3),
        ("value;u", "6.67 × 10⁻¹¹;1.5x10^-15", 6.67e-11, 1.5e-15),
        ("value;u", "１２.５;.5", 12.5, 0.5),
        ("value", "6.674 30(15)e-11", 6.6743e-11, 1.5e-15),
        ("value", "12,3(1,2)", 12.3, 1.2),
        ("value", "1200(30)", 1200, 30),
        ("value ± U (k=2)", "1.2 ± 0.4", 1.2, 0.2),
        ("value;k", "(1.2 +/- 0.4)e3;2", 1200, 200),
        ("value;U(k = 2,5)", "1;0,5", 1, 0.2),
        ("value;u (k=2)", "1;0.5", 1, 0.25),
        ("value;Uncertainty;Coverage factor", "1;0.5;2", 1, 0.25),
        ("value;U95 (%);k", "10;4;2", 10, 0.2),
        ("value;U (95 %);k", "10;4;2", 10, 2),
        ("value / mm;U (k=2) / µm", "10;4", 10, 0.002),
        ("value / mm;U (µm, k=2)", "10;4", 10, 0.002),
        ("Result (mg/kg);u(x) [ug/kg]", "10;4", 10, 0.004),
        ("Result (mg/kg);u / (µg/g)", "10;4", 10, 4),
        ("value in °C;u in mK", "10;4", 10, 0.004),
        ("value_kg;u_mg", "10;4", 10, 4e-6),
        ("value / m²;u / cm²", "10;4", 10, 4e-4),
        ("value (A);u (mA)", "10;4", 10, 0.004),
        ("value (A);u (A)", "10;4", 10, 4),
        ("value;u / %", "-10;4", -10, 0.4),
        ("value（mm）;u（µm）;dof", "10;4;―", 10, 0.004),
        ("value;u", "10;4 %", 10, 0.4),
        ("value / V;u (ppm)", "10;4", 10, 4e-5),
        ("value / V;u (µV/V)", "10;4", 10, 4e-5),
        ("value;u_rel", "10;0.04", 10, 0.4),
        ("value;Relative standard uncertainty / 10⁻⁶", "10;4", 10, 4e-5),
        ("value;U_rel (%);k", "10;4;2", 10, 0.2),
        ("value / %;u / %", "10;4", 10, 4),
        ("value / %;u_rel / %", "10;4", 10, 0.4),
        ("value;u(x);dof", "10;4;∞", 10, 4),
        ("value;Uncertainty (random);Uncertainty (systematic)", "10;3;4", 10, 5),
        ("value;unit;u / µm", "10;mm;4", 10, 0.004),
    ],
)
def test_notations_and_units(write, header, cells, value, u):
    c = kc.read(write(f"Lab;{header}\nA;{cells}\n"))
    assert parts(c) == [("A", "artefact", value, u)]


PLAIN = [("A", "artefact", 1.5, 0.1), ("B", "artefact", 2.5, 0.2)]


@pytest.mark.parametrize(
    "content",
    [
        "participant value u\nA 1.5 0.1\nB 2.5 0.2",
        "Lab name    Measured value    u\nA      1.5     0.1\nB   2.5   0.2\n",
        "| lab | value | u |\n|---|---|---|\n| A | 1.5 | 0.1 |\n| B | 2.5 | 0.2 |\n",
        'sep=;\n# a "remark\nlab;value;u\r\rA;1,5;0,1\r#C;9;9\rB;2,5;0,2\r\r* value, of '
        "2024; see page 3\rEnd",
        "Results of the lab, value and "
        "u\nExported,2024\n\nlab,value,u\nA,1.5,0.1\nC,,\nB,2.5,0.2\nMean,2.0,0.1\nNote: k "
        "is 1, always\n",
        "# participant,value,u\nA,1.5,0.1\nB,2.5,0.2\n",
        ",value,u\nA,1.5,0.1\nB,2.5,0.2\n",
        ",lab,value,u,remark\n0,A,1.5,0.1,fine\n1,B,2.5,0.2,\n",
        'lab,value,u\nA,"1,5","0,1"\nB,"2,5","0,2"\n',
        "lab,value,u\n,mm,µm\nA,1.5,100\nB,2.5,200\n",
        ",Result / mm,Uncertainty / µm,\nlab,value,random,systematic\nA,1.5,60,80\nB,2.5,120,160\n",
        "lab,value,u,unit\nA,1.5,0.1,mm\nB,2500,200,µm\n",
        "A;1,5;0,1\nB;2,5;0,2\n",
        "lab\tvalue\tu\nA\t1.5\t0.1\nB\t2.5\t0.2\n".encode("utf-16-le"),
        "lab,value\nA,1.5(1)\nB,2.5(2)\n* 2 results\n",
    ],
)
def test_layouts(write, content):
    assert parts(kc.read(write(content))) == PLAIN


@pytest.mark.parametrize(
    "header",
    [
        "Lab,X,u(X),Y,u(Y)",
        "Lab,X,u（X）,Y,u（Y）",
        "Lab,X,u,Y,u",
        "Lab,X,u_X,Y,u_Y",
        "Lab,X value,X u,Y value,Y u",
        "Lab,X / mm,u(X) / mm,Y / mm,u(Y) / mm",
        "Lab,X,,Y,\n,value,u,value,u",
    ],
)
def test_wide_tables(write, header):
    c = kc.read(write(f"{header}\nA,1,0.1,2,0.2\nB,n/a,,3,0.3\n"))
    assert parts(c) == [("A", "X", 1, 0.1), ("A", "Y", 2, 0.2), ("B", "Y", 3, 0.3)]


def test_wide_artefacts_that_look_like_units_or_types(write):
    c = kc.read(write("Lab,A,U(A) (k=2),B,U(B) (k=2)\nP,1,0.2,2,0.4\n"))
    assert parts(c) == [("P", "A", 1, 0.1), ("P", "B", 2, 0.2)]
    c = kc.read(write("Lab,A,u(A),B,u(B)\nP,1,0.1,2,0.2\n"))
    assert parts(c) == [("P", "A", 1, 0.1), ("P", "B", 2, 0.2)]
    c = kc.read(write("Lab,A,u_A,B,u_B\nP,1,0.1,2,0.2\n"))
    assert parts(c) == [("P", "A", 1, 0.1), ("P", "B", 2, 0.2)]


@pytest.mark.parametrize(
    ("content", "code", "facts"),
    [
        (
            "lab;value;u\nA;1,234;5\n",
            "ambiguous-decimal-mark",
            {"row": 2, "column": "value", "option": "decimal"},
        ),
        ("lab;value;u\nA;1.234;5\n", "ambiguous-decimal-mark", {}),
        (
            "lab;value;u\nA;10,012;0.5\nB;20.031;0.5\n",
            "ambiguous-decimal-mark",
            {"row": 2, "cell": "10,012"},
        ),
        ("lab,value,u\nA,1,25,0,3\n", "wrong-number-of-cells", {"count": 5}),
        (
            "lab value u dof\nA 1 0.1 3\nB 2 5\nC 1 1 1\n",
            "wrong-number-of-cells",
            {"row": 3, "count": 3},
        ),
        ('lab,value,u\n"A,1,0.1\nB,2,0.1\nC,3,0.1\n', "unclosed-quotation", {"row": 2}),
        ("lab,value,u\nA,1.2²,0.1\n", "footnote-on-number", {"cell": "1.2²"}),
        ("lab,value,u\nA,1 2,0.1\n", "misplaced-marks", {"cell": "1 2"}),
        ("lab,value,u\nA,1,0.1\nB,lost,gone\n", "not-a-number", {"row": 3}),
        ("lab,value,result,u\nA,1,1,1\n", "role-given-twice", {"column": ("value", "result")}),
        ("lab,Messwert,u\nA,1,1\n", "missing-column", {"role": "value", "option": "columns"}),
        (
            "lab,value,u (µm)\nA,1,1\n",
            "unit-not-convertible",
            {"value_unit": "", "option": ("unit", "columns")},
        ),
        ("lab,value (mg/kg),u (ppm)\nA,1,1\n", "relative-or-absolute", {"doubt": "fraction"}),
        (
            "lab,value,u,unit\nA,1,1,°C\nB,274,1,K\n",
            "values-in-different-units",
            {"units": ["°C", "K"]},
        ),
        (
            "lab,value,u\nA,1.25(30),0.4\n",
            "conflicting-uncertainties",
            {"row": 2, "column": "value"},
        ),
        ("lab,value\nA,1.2 ± 4e-3\n", "ambiguous-power", {"row": 2}),
        (
            "lab,value,uncertainty\nA,1,1\n\nAll at k = 2\n",
            "standard-or-expanded",
            {"row": 4, "option": "coverage_factor"},
        ),
        ("lab,value,u_r,u_s\nA,1,1,1\n", "relative-or-random", {"column": "u_r"}),
        ("lab,value (mm),u(thou)\nA,1,1\n", "unit-not-convertible", {"unit": "thou"}),
        ("lab,value,U_c\nA,1,1\n", "missing-coverage-factor", {}),
        ("LAB,VALUE,U\nA,1,1\n", "missing-coverage-factor", {"column": "U"}),
        ("1,5.2,0.1\n2,5.3,0.2\n", "names-or-values", {}),
        ("lab,value,u\n", "no-measurements", {}),
        ("", "empty-file", {}),
        (bytes(range(256)) * 4, "unknown-format", {}),
        (b"PK\x03\x04 and no more", "damaged-workbook", {}),
    ],
)
def test_what_could_be_misread_is_refused(write, content, code, facts):
    with refused(code, **facts):
        kc.read(write(content))


def test_merged_cells_in_an_export_are_filled_but_a_forgotten_name_is_not(write):
    c = kc.read(write("lab,artefact,value,u\nA,X,1,0.1\n,Y,2,0.2\nB,Y,3,0.3\n"))
    assert parts(c) == [("A", "X", 1, 0.1), ("A", "Y", 2, 0.2), ("B", "Y", 3, 0.3)]
    assert has(c, "merged-cells-filled", row=3, column="lab")
    with refused("empty-cell", row=3, column="lab"):
        kc.read(write("lab,artefact,value,u\nA,X,1,0.1\n,X,2,0.2\nB,X,3,0.3\n"))


def test_options_settle_what_a_file_does_not(write):
    path = write("lab;Messwert;value;u\nA;1,234;9;5\n")
    for mark, value in ((",", 1.234), (".", 1234)):
        assert kc.read(path, decimal=mark, columns={"value": "messwert"}).design.y == value


def test_all_faults_come_at_once_in_row_order(write):
    with pytest.raises(kc.InputError) as error:
        kc.read(write("Title\n\nlab,value,u\nA,1,\n,2,1\nC,x,-1\n" + "D,1,y\n" * 30))
    *cells, rest = error.value.faults
    places = [(fault.where["row"], fault.where["column"]) for fault in cells[:4]]
    assert places == [(4, "u"), (5, "lab"), (6, "value"), (6, "u")]
    assert (rest.code, rest.data["count"]) == ("more-faults", 14)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Süd", "cp1252"), ("ВНИИМ Менделеева", "cp1251"), ("Łódź", "cp1250"), ("中国计量院", "gbk")],
)
def test_code_pages(write, name, encoding):
    path = write(f"lab,value,u\n{name},1,1\n".encode(encoding))
    assert kc.read(path, encoding=encoding).participants == (name,)
    guessed = kc.read(path)
    assert has(guessed, "encoding-guessed", option="encoding")
    assert guessed.participants == (name,) or encoding in ("cp1250", "gbk")


def test_artefacts_keep_their_case(write):
    assert kc.read(write("lab,artefact,value,u\nA,Co,1,1\nA,CO,2,1\n")).artefacts == ("Co", "CO")


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        ("2024-02-01", "2024-03-15T00:00", {}),
        ("01/02/2024", "15/03/2024", {}),
        ("2/1/24", "3/15/24", {}),
        ("1.2.2024", "15.03.2024", {}),
        ("1 Feb 2024", '"March 15, 2024"', {}),
        ("45323", "20240315", {}),
        ("01/02/2024", "2024/03/15", {"date_order": "day-first"}),
    ],
)
def test_dates(write, first, second, options):
    c = kc.read(
        write(f"lab,value,u,date\nA,0,1,{first}\nA,43,1,{second}\n"), drift="common", **options
    )
    assert list(c.table["date"]) == ["2024-02-01", "2024-03-15"]
    assert kc.fit(c)["coefficient"].item() == pytest.approx(365.25)


def test_dates_with_two_readings(write):
    path = write("lab,value,u,date\nA,0,1,01/02/2024\nA,1,1,03/04/2024\n")
    with refused("ambiguous-date", row=2, column="date", option="date_order"):
        kc.read(path, drift="common")
    with refused("not-a-date"):
        kc.read(path).replace(drift="common")


ROWS = [["lab", "value", "u"], ["A", 1.5, 0.1], ["B", 2.5, 0.2]]


def xlsx(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def ods(path, rows):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
    for cells in rows:
        sheet.addElement(row := table.TableRow())
        for cell in cells:
            if isinstance(cell, str):
                row.addElement(element := table.TableCell(valuetype="string"))
                element.addElement(text.P(text=cell))
            else:
                row.addElement(
                    table.TableCell(**cell)
                    if isinstance(cell, dict)
                    else table.TableCell(valuetype="float", value=cell)
                )
    book.spreadsheet.addElement(sheet)
    book.save(str(path))
    return path


def test_xls_and_ods(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for i, j in np.ndindex(3, 3):
        sheet.write(i + 1, j + 1, ROWS[i][j])
    book.save(tmp_path / "a.xls")
    assert (
        parts(kc.read(tmp_path / "a.xls")) == parts(kc.read(ods(tmp_path / "a.ods", ROWS))) == PLAIN
    )


def test_choosing_among_sheets(tmp_path):
    pairs = [["lab 1", "lab 2", "r"], ["A", "B", 0.5]]
    path = xlsx(tmp_path / "a.xlsx", first=ROWS[:2], second=ROWS, pairs=pairs)
    with refused("which-sheet", sheets=["first", "second"], option="sheet"):
        kc.read(path)
    assert parts(kc.read(path, sheet=2)) == PLAIN
    assert kc.read(path, sheet="Second", correlations=path).settings.correlations == (
        ("A", "B", 0.5),
    )


def test_formulas(tmp_path):
    def with_formula(stored):
        with xlsxwriter.Workbook(tmp_path / "b.xlsx") as book:
            sheet = book.add_worksheet()
            for i, row in enumerate(ROWS):
                sheet.write_row(i, 0, row)
            sheet.write_formula("B3", "=B2+1", None, *stored)
        return tmp_path / "b.xlsx"

    assert parts(kc.read(with_formula([2.5]))) == PLAIN
    unstored = (
        xlsx(tmp_path / "a.xlsx", s=[*ROWS[:2], ["B", "=B2+1", 0.2]]),
        ods(tmp_path / "a.ods", [*ROWS[:2], ["B", {"formula": "of:=1"}, 0.2]]),
    )
    for path in (*unstored, with_formula([])):
        with refused("no-stored-value", row=3, column="value"):
            kc.read(path)
    with refused("error-cell", cell="#DIV/0!"):
        kc.read(with_formula(["#DIV/0!"]))


def test_a_workbooks_percentages_dates_and_numbers_as_names(tmp_path):
    rows = [["lab", "value", "u / %", "date"], [7, 200, 0.01234, datetime.datetime(2024, 2, 1)]]
    book = openpyxl.load_workbook(xlsx(tmp_path / "a.xlsx", s=rows))
    book.active["C2"].number_format = "0.0%"
    book.save(tmp_path / "a.xlsx")
    c = kc.read(tmp_path / "a.xlsx")
    assert parts(c) == [("7", "artefact", 200, 2.468)]
    assert c.table["date"].item() == "2024-02-01"


@pytest.mark.parametrize(
    "content",
    [
        "Lab 1;Lab 2;Correlation\nA;b;0,5\n",
        "A,B,0.5\n",
        "Correlations\n,A,B\nA,1,\nB,0.5,1\n",
        "lab\tB\tA\nB\t1\t.5\nA\t.5\t1\n",
    ],
)
def test_correlations_follow_the_same_rules(write, content):
    c = kc.read(write("lab,value,u\nA,1,1\nB,2,1\n"), correlations=write(content, "r.csv"))
    assert kc.fit(c)["u_reference_value"].item() ** 2 == pytest.approx(0.75)


def test_weights_and_V0_from_files(write):
    path = write("lab,value,u\nA,1,1\nB,2,1\n")
    c = kc.read(
        path,
        weights=write("NMI;Weight\nA;0,75\nB;0,25\n", "w.csv"),
        random_covariance=write("4,1\n1,4\n", "v.csv"),
    )
    assert kc.fit(c)["reference_value"].item() == pytest.approx(1.25)
    assert kc.fit(c)["u_reference_value"].item() ** 2 == pytest.approx(4 * 10 / 16 + 6 / 16)


def test_each_measurand_has_its_own_unit(write):
    found = kc.read_all(write("measurand,lab,value,u,unit\nl,A,1,1,mm\nm,A,1,1,kg\n"))
    assert [c.unit for c in found.values()] == ["mm", "kg"]


def test_limits(tmp_path, write):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(100_000_001)
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("x", "w") as member,
    ):
        for _ in range(51):
            member.write(bytes(10_000_000))
    far = openpyxl.Workbook()
    far.active["A1"] = far.active["XFD900000"] = 1
    far.save(tmp_path / "far.xlsx")
    for path, code, facts in (
        (tmp_path / "large.csv", "file-too-large", {"limit": 100_000_000}),
        (write(packed.getvalue(), "a.xlsx"), "workbook-too-large", {"limit": 500_000_000}),
        (write("lab,value,u\n" + "A,1,1\n" * 1_100_000), "too-many-rows", {"limit": 1_000_000}),
        (tmp_path / "far.xlsx", "sheet-too-large", {"rows": 900_000, "columns": 16_384}),
    ):
        with refused(code, file=path.name, **facts):
            kc.read(path)


PIECES = [
    b"",
    b",",
    b";",
    b"\t",
    b"\n",
    b'"',
    b"\0",
    b"\xff",
    b"-",
    b"#",
    b"(",
    b")",
    b"/",
    b"%",
    b"0",
    b"e999",
    b"nan",
    b"inf",
    b" u",
    b" k=0",
    "±".encode(),
    b"1,000",
    b"=",
]


@settings(max_examples=600)
@given(
    st.sampled_from(sorted(FILES.glob("*.*"))),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES)),
        min_size=1,
        max_size=4,
    ),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_a_damaged_file_gives_a_comparison_or_an_input_error(tmp_path, path, damage):
    data = path.read_bytes()
    for where, length, piece in damage:
        start = int(where * len(data))
        data = data[:start] + piece + data[start + length :]
    (tmp_path / path.name).write_bytes(data)
    try:
        c = kc.read(tmp_path / path.name)
    except kc.InputError:
        return
    assert np.isfinite(kc.fit(c)["covariance"]).all()
