"""The workbook of tables and graphs of equivalence."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import kcbayes as kc
from tests.cases import DATA, EXAMPLES, FILES, case, refused
from tests.cli.calling import call
from tests.report.reading import all_within

ANALYTES, K25 = DATA / "pilot" / "analytes.csv", EXAMPLES / "ccqm-k25.csv"


@pytest.fixture
def export(run, tmp_path):
    def export(*arguments):
        status, _, errors = run("export", *arguments, "-o", tmp_path / "a.xlsx")
        assert status == 0, errors
        return openpyxl.load_workbook(tmp_path / "a.xlsx")

    return export


def table(sheet, title):
    """The cells of the table below a title, up to its caption."""
    rows = [*sheet.iter_rows()]
    top = 1 + next(i for i, row in enumerate(rows) if row[0].value == title)
    end = next(i for i in range(top, len(rows)) if rows[i][1].value is None)
    headers = [str(cell.value).partition(" / ")[0] for cell in rows[top]]
    return pd.DataFrame(rows[top + 1 : end], columns=headers)


def values(cells):
    return [cell.value for cell in cells]


def drawn(sheet):
    """The names, points and bars of a sheet's only chart, from the cells that it refers to."""
    (chart,) = sheet._charts
    (series,) = chart.series
    ranges = series.cat.strRef, series.val.numRef, series.errBars.plus.numRef
    assert series.errBars.minus.numRef.f == ranges[2].f
    cells = (np.ravel(sheet[x.f.rpartition("!")[2].replace("$", "")]) for x in ranges)
    return [*map(values, cells)]


def test_each_measurand_has_one_sheet_at_full_precision_with_its_chart(export):
    book, reported = export(ANALYTES), pd.read_csv(ANALYTES)
    assert book.sheetnames == ["Cd", "Pb", "Hg"]
    for analyte, rows in reported.groupby("analyte"):
        sheet, is_in = book[analyte], rows["in KCRV"] == "yes"
        w = is_in / rows.u**2
        y, variance = np.average(rows.value, weights=w), 1 / w.sum()
        U = 2 * np.sqrt(rows.u**2 + np.where(is_in, -variance, variance))
        reference, own = table(sheet, "Reference value"), table(sheet, "Degrees of equivalence")
        assert values(reference["reference value"]) == pytest.approx([y], rel=1e-13)
        for name, expected in {"x": rows.value, "u": rows.u, "D": rows.value - y, "U": U}.items():
            assert values(own[name]) == pytest.approx([*expected], rel=1e-10)
        assert drawn(sheet) == [[*rows.lab], values(own["D"]), values(own["U"])]
        scale = sheet._charts[0].y_axis.scaling
        assert scale.min <= (rows.value - y - U).min() < (rows.value - y + U).max() <= scale.max
    assert table(book["Cd"], "Degrees of equivalence")["U"][0].number_format == "0.000"


def test_whoever_is_left_out_of_the_graph_stays_in_the_table_and_in_the_mean(export):
    everyone = drawn(export(K25).active)
    sheet = export(K25, "--not-in-graph", "kriss,NIST").active
    assert drawn(sheet) == [[own[i] for i in (0, 2, 4, 5)] for own in everyone]
    assert values(table(sheet, "Degrees of equivalence")["laboratory"])[4:] == ["KRISS", "NIST"]


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        (["--not-in-graph", "NSIT"], "unknown-participant"),
        (["--not-in-graph", "IRMM,KRISS,NARL,NIST,NMIJ,NRC"], "nobody-in-graph"),
        (["--not-in-graph", "NIST", "--anonymise"], "graph-tells-a-code"),
    ],
)
def test_a_graph_that_cannot_be_meant_is_refused(tmp_path, flags, code):
    with refused(code):
        call("export", K25, *flags, "-o", tmp_path / "a.xlsx")
    assert not [*tmp_path.iterdir()]


def test_labels_stay_text_and_any_measurand_gets_a_sheet(export, write):
    book = export(FILES / "labels.csv", "--title", "=1+1")
    cells = [cell for row in book.active for cell in row]
    assert {"=1+1", "007"} <= {*values(cells)}
    assert all(cell.data_type != "f" for cell in cells)
    names = ["a/b", "a:b", "[]", "History", "it's " + "long " * 9, "=A1"]
    rows = "".join(f"{name},{lab},{k},1\n" for name in names for k, lab in enumerate("AB"))
    book = export(write(f"measurand,lab,value,u\n{rows}"))
    assert [drawn(sheet)[1] for sheet in book] == [pytest.approx([-0.5, 0.5])] * len(names)


def test_a_star_has_relative_doe_in_percent_and_every_result_below(export):
    sheet = export(EXAMPLES / "star.csv", "--config", EXAMPLES / "star.toml").active
    rows = pd.read_csv(EXAMPLES / "star.csv", comment="#")
    u = np.hypot.reduce(rows.filter(like="%"), axis=1) * rows["value / cd"] / 100
    assert values(table(sheet, "Results")["u"]) == pytest.approx([*u], rel=1e-3)
    assert "D / %" in {cell.value for row in sheet for cell in row}
    relative = table(sheet, "Reference value relative to the pilot")["value"][0].value
    assert relative == pytest.approx(-dict(zip(*drawn(sheet)[:2], strict=True))["Pilot"])


def test_a_saved_fit_keeps_its_draws_and_a_link_has_everyone(export, tmp_path):
    kc.save(fit := kc.fit(case("ccqm-k25", estimator="median"), draws=2000), tmp_path / "a.nc")
    assert drawn(export(tmp_path / "a.nc").active)[1] == pytest.approx(fit["doe"].values, rel=1e-12)
    regional = kc.read(EXAMPLES / "link-regional.csv")
    kc.save(kc.link(EXAMPLES / "link-published.csv", regional, correlation=0.8), tmp_path / "a.nc")
    names, doe, _ = drawn(export(tmp_path / "a.nc").active)
    assert (len(names), doe[names.index("Lab7")]) == (11, pytest.approx(1.07))


def test_a_value_of_many_digits_is_text_in_a_column_that_shows_it_all(export, write):
    sheet = export(write("lab,value,u\nA,500123456789012.61,0.1\nB,500123456789012.63,0.1")).active
    cell = table(sheet, "Reference value")["reference value"][0]
    assert cell.value == "500123456789012.620"
    assert sheet.column_dimensions["A"].width > len(cell.value)


def test_an_anonymous_export_takes_the_key_of_its_report(export, run, tmp_path):
    run("report", K25, "--anonymise", "--draws", 200, "-o", tmp_path / "draft.html")
    names, doe, _ = drawn(export(K25, "--key", tmp_path / "draft.key.csv").active)
    code = pd.read_csv(tmp_path / "draft.key.csv", index_col="participant")["code"]
    assert doe[names.index(code["NRC"])] == pytest.approx(35.8 - 33.30, abs=0.005)
    assert not re.search("|".join(code.index), all_within(tmp_path / "a.xlsx"))
    errors = run("export", K25, "--key", tmp_path / "typo.csv", "-o", tmp_path / "b.xlsx")[2]
    assert "typo.csv" in errors


def test_a_failed_measurand_is_named_on_the_sheets_of_the_others(run, write, tmp_path):
    path = write("measurand,lab,value,u\nPb,A,1,1\nPb,B,2,1\nCd,A,1,-1\nCd,B,2,1")
    assert run("export", path, "-o", tmp_path / "a.xlsx")[0] == 2
    (sheet,) = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert "Measurands without a sheet: Cd" in values(sheet["A"])
