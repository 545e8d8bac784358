"""An edit, or a control above a column, changes only what it says."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kcbayes as kc
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.web.edits import edited
from tests.cases import DATA, FILES, found, refused
from tests.web.working import asked_columns, faulty_cells

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TWO = "lab,value,u\nA,1,1\nB,3,1\n"
TABLES = [
    path
    for folder in (FILES, FILES / "awkward", FILES / "misread", DATA / "pilot")
    for path in sorted(folder.glob("*.*"))
    if path.suffix not in (".md", ".ncb")
]


def outcome(work):
    """Return the DoE with their u and the codes of the warnings, or else those of the faults."""
    try:
        fit = work.fit
    except kc.InputError as error:
        return {fault.code for fault in error.faults}
    warnings = {each.code for each in kc.findings(fit) if each.level == "warning"}
    return [*(np.nan_to_num(fit[name]).tolist() for name in ("doe", "u_doe")), warnings]


@pytest.mark.parametrize("path", TABLES, ids=lambda path: path.name)
def test_a_table_that_was_moved_down_is_read_as_before(path, page):
    assert outcome(page(path).edit(["rows", 1, 2])) == outcome(page(path))


@pytest.mark.parametrize("path", TABLES, ids=lambda path: path.name)
def test_giving_what_a_control_shows_changes_nothing_and_answers_no_question(path, page):
    expected = outcome(page(path))
    for letter, head in zip("ABCDEFGH", page(path).told()["grids"]["table"]["heads"], strict=False):
        if "unit" in head["controls"] and head["unit"]:
            assert outcome(page(path).set_columns(**{letter: {"unit": head["unit"]}})) == expected


PLACES = st.integers(0, 4)
EDITS = st.one_of(
    st.tuples(
        st.just("set"),
        st.integers(1, 5),
        PLACES,
        st.lists(st.lists(st.sampled_from(["", "x", "y"]), max_size=3), max_size=3),
    ),
    st.tuples(st.just("rows"), st.integers(1, 5), st.integers(-2, 2)),
    st.tuples(st.just("columns"), PLACES, st.integers(-2, 2)),
)


@given(st.lists(EDITS, max_size=6))
@settings(derandomize=True, max_examples=200, deadline=None)
def test_edits_do_what_they_do_to_a_plain_array(edits):
    cells = np.full((40, 40), "", dtype=object)
    cells[:3, :3] = [[*"abc"], ["", "", ""], [*"def"]]
    for kind, at, *rest in edits:
        if kind == "set":
            for k, texts in enumerate(rest[1]):
                cells[at - 1 + k, rest[0] : rest[0] + len(texts)] = texts
        else:
            axis, start, count = int(kind == "columns"), at - (kind == "rows"), rest[0]
            cells = np.delete(cells, range(start, start - count), axis)
            cells = np.insert(cells, [start] * max(count, 0) or np.array([], int), "", axis)
    grid = edited(Grid("t", [Row(1, [*"abc"]), Row(3, [*"def"])]), map(list, edits), None)
    filled = {(row.number - 1, i): x for row in grid.rows for i, x in enumerate(row.cells) if x}
    assert filled == {place: x for place, x in np.ndenumerate(cells) if x}


@pytest.mark.parametrize(
    "edit",
    [
        ["set", 0, 0, [["x"]]],
        ["set", 1, 10**9, [["x"]]],
        ["set", 1, 0, [[1]]],
        ["columns", 0, 10**9],
        "x",
    ],
    ids=str,
)
def test_an_edit_that_the_page_cannot_make_is_refused(edit, page, write):
    with refused("damaged-work"):
        page(write(TWO)).edit(edit).save("file")


def test_a_workbook_keeps_its_hidden_rows_formats_and_dates(page, tmp_path):
    book = openpyxl.Workbook()
    day = datetime.date(2024, 2, 1)
    for row in (
        ["lab", "value", "u", "date"],
        ["A", 100, 0.01, day],
        ["B", 900, 0.01, day],
        ["C", 200, 0.01, day],
    ):
        book.active.append(row)
    for cell in book.active["C"][1:]:
        cell.number_format = "0.0%"
    book.active.row_dimensions[3].hidden = True
    book.save(path := tmp_path / "book.xlsx")
    work = page(path, hidden_rows="skip").edit(
        ["rows", 2, 1], ["set", 2, 0, [["D", "50.0", "2 %", "2024-02-02"]]]
    )
    table = kc.read(saved := work.save("file"), hidden_rows="skip").table
    assert table[["participant", "value", "u"]].to_numpy().tolist() == [
        ["D", 50, 1],
        ["A", 100, 1],
        ["C", 200, 2],
    ]
    assert [str(x)[:10] for x in table["date"]] == ["2024-02-02", "2024-02-01", "2024-02-01"]
    assert openpyxl.load_workbook(saved).active["B2"].value == 50


def test_a_saved_table_has_no_formula(page, write):
    work = page(write(TWO)).edit(["set", 2, 1, [["-1.5"]]])
    assert [*csv.reader(io.StringIO(work.save("file").read_text("utf-8-sig")))][1] == [
        "A",
        "-1.5",
        "1",
    ]
    for label in "=1+1", "@A", "+x":
        cell = openpyxl.load_workbook(work.edit(["set", 2, 0, [[label]]]).save("file")).active["A2"]
        assert (cell.value, cell.data_type) == (label, "s")


def test_a_half_typed_table_keeps_its_columns(page, write):
    work = page(write("participant,value,u\n")).edit(
        ["set", 2, 0, [["Lab 1 a"], ["Lab 2 a"], ["C", "1", "x"]]]
    )
    assert faulty_cells(work.told()) == ["C4"]


def test_typing_what_the_file_has_is_no_edit(page, write):
    work = page(write(TWO)).edit(
        ["set", 2, 1, [["5"]]], ["columns", 1, 1], ["set", 2, 2, [["1"]]], ["columns", 1, -1]
    )
    assert work.save("file").name == "table.csv"


def test_a_column_that_is_left_out_of_a_wide_table_gives_its_u_to_no_other(page, write):
    path = write("lab,G1,u(G1),G2,u(G2),G3,u(G3)\nA,1,1,10,2,20,3\nB,3,1,30,2,40,3\n")
    for skipped in "BCDEFG":
        try:
            (c,) = (
                page(path)
                .set_columns(**{skipped: {"role": "skip"}})
                .choices.request("fit")
                .reading.comparisons.values()
            )
        except kc.InputError:
            continue
        assert {(a, u) for a, u in c.table[["artefact", "u"]].to_numpy()} <= {
            ("G1", 1),
            ("G2", 2),
            ("G3", 3),
        }
        assert len(c.artefacts) == 2


def test_a_role_that_two_columns_are_given_is_a_question(page, write):
    work = page(write("lab,value,a,b\nA,1,1,2\nB,3,1,2\n")).set_columns(
        C={"role": "u"}, D={"role": "u"}
    )
    assert outcome(work) == {"one-role-for-two"}
    assert work.told()["grids"]["table"]["isAsked"]


def test_a_further_file_has_its_own_sheet_and_decimal_mark(page, write, tmp_path):
    book = openpyxl.Workbook()
    for title, weight in ("old", "1,000"), ("new", "3,000"):
        sheet = book.create_sheet(title)
        for row in ["participant", "weight"], ["A", weight], ["B", 1]:
            sheet.append(row)
    book.save(path := tmp_path / "weights.xlsx")
    work = page(write("lab,value,u\nA,1.000,1\nB,3.000,1\n"), weights=path, decimal="point")
    assert work.told()["grids"]["weights"]["titles"] == ["Sheet", "old", "new"]
    work.tables["weights"] = {"sheet": "new", "decimal": "comma"}
    assert work.fit["reference_value"].item() == pytest.approx(1.5)
    assert not found(work.fit, "thousands-mark")


def test_a_published_table_is_not_taken_for_results(page, write):
    primary = write("NMI name,Offset from KCRV,unc\nA,0.5,0.3\nC,-0.2,0.3\n", "primary.csv")
    work = page(write(TWO), primary=primary, correlation="0")
    assert "“DoE”" in work.markup()
    fit = work.set_columns("primary", B={"role": "doe"}, C={"role": "u"}).fit
    assert fit["doe"].sel(participant="A") == pytest.approx(0.5)


def test_uncertainties_that_stand_before_their_values(page, write):
    work = page(write("lab,dRot,Rot,dBlau,Blau\nA,1,2,3,4\nB,1,2,3,4\n"))
    work.set_columns(B={"role": "u"}, C={"role": "value"}, D={"role": "u"}, E={"role": "value"})
    table = work.choices.request("fit").reading.comparisons["table"].table
    assert table[["artefact", "value", "u"]].to_numpy().tolist()[:2] == [
        ["Rot", 2, 1],
        ["Blau", 4, 3],
    ]


def test_the_column_that_lacks_its_k_is_named(page, write):
    work = page(write("lab,G1,U(G1),G2,U(G2)\nA,1,3,10,30\nB,3,4,30,40\n")).set_columns(
        C={"k": "2"}
    )
    assert asked_columns(work.told()) == ["U(G2)"]
