"""In the browser, the table is a small spreadsheet, and a control changes only what it says."""

import openpyxl
import pytest

import kcbayes as kc
from tests.web.tab import DOE, assert_printed

WIDE = "lab,G1,u(G1),G2,u(G2)\nA,1,3,10,30\nB,3,4,30,40\n"


def stated(tab, *columns):
    """Return some columns of the table that the results come from."""
    return kc.read(tab.document("nc")).table[[*columns]].to_numpy().tolist()


def test_a_table_is_typed_into_the_empty_grid(tab, run):
    with tab.changing():
        tab.page.click("#empty-grid")
    tab.settled()
    assert tab.page.locator("main .error").count() == 0
    tab.photograph("empty")
    tab.page.click("#cell-A2")
    # After a row's last cell, Tab and Enter both go to the next one's first.
    tab.type("Lab 1", "Tab", "1", "Tab", "1", "Tab", "Lab 2", "Tab", "3", "Tab", "1", "Enter")
    for k in range(3, 11):
        results = tab.type(f"Lab {k}", "Tab", "2", "Tab", "1", "Enter")
    assert "2.00 with standard uncertainty 0.32" in results
    assert (tab.grid[1:3], len(tab.grid)) == (["Lab 1|1|1", "Lab 2|3|1"], 11)
    tab.type("Shift+Tab", "9", "Escape")
    assert (tab.page.evaluate("document.activeElement.id"), tab.grid[-1]) == (
        "cell-C11",
        "Lab 10|2|1",
    )
    assert_printed(tab.table(DOE), run(*tab.commands()[0])[1])


def test_rows_and_columns_come_and_go_and_settings_stay_with_their_column(tab, write):
    tab.open(write("lab,note,value / g,spread\nA,x,1,1000\nB,y,9,1000\nC,z,3,1000\n"))
    tab.set("column-D-role", "u")
    tab.set("column-D-unit", "mg")
    tab.click("#cell-B3")
    assert "2.00 g with standard uncertainty 0.71 g" in tab.click("#remove-row")
    assert "2.00 g with standard uncertainty 0.71 g" in tab.click("#remove-column")
    assert tab.page.input_value("#column-C-unit") == "mg"
    tab.click("#insert-column")
    tab.type("include", "Enter", "yes", "Enter", "yes", "Enter")
    tab.click("#cell-A3")
    tab.click("#insert-row")
    assert "2.00 g with standard" in tab.type("D", "Tab", "no", "Tab", "7", "Tab", "1000", "Enter")
    rows = ["lab|include|value / g|spread", "A|yes|1|1000", "D|no|7|1000", "C|yes|3|1000"]
    assert tab.grid == rows
    saved = tab.download('#sheet [data-get="file"]').read_text(encoding="utf-8-sig")
    assert saved.splitlines() == [row.replace("|", ",") for row in rows]


def test_a_block_fills_its_cells_and_a_whole_table_replaces_the_first(tab):
    first = "lab\tvalue\tu\r\nA\t1\t1\r\nB\t3\t1\r\nC\t5\t1\r\n"
    tab.paste(first)
    tab.paste("7\t2\r\n8\t2\r\n", into="cell-B3")
    tab.paste('"D\nInc"\t9\t3\nE\t9\t3', into="cell-A5")
    assert tab.grid[1:] == ["A|1|1", "B|7|2", "C|8|2", "D Inc|9|3", "E|9|3"]
    for into in "pasted", "cell-A1", "table-heading":
        for second in "lab\tvalue\tu\nX\t2\t1\nY\t4\t1", "lab;value;u\nX;2;1\nY;4;1":
            tab.paste(first)
            assert "reference value is 3.00" in tab.paste(second, into)
            assert [row[0] for row in tab.table(DOE)] == ["X", "Y"]


def test_faulty_cells_are_marked_and_mended_by_keyboard(tab, run, write):
    page = tab.page
    tab.open(write("Gauges\nlab,value,u,dof\nA,1.0,0.1,x\nB,1.o,0.1,x\nC,4.0,-0.1,x\n"))
    tab.set("column-D-role", "skip")
    assert page.locator("[aria-invalid]").evaluate_all("all => all.map(x => x.id)") == [
        "cell-B4",
        "cell-C5",
    ]
    tab.photograph("faults")
    page.focus("#cell-A4")
    results = tab.type("Tab", "1.0", "ArrowDown", "ArrowRight", "0.1", "ArrowUp")
    assert "The reference value is 2.000 with standard uncertainty 0.058" in results
    assert page.evaluate("document.activeElement.id") == "cell-C4"
    assert "1.o" in page.get_attribute("#cell-B4", "title")
    assert_printed(tab.table(DOE), run(*tab.commands()[0])[1])


def test_the_questions_of_role_unit_decimal_mark_and_sheet(tab, run, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Messung")
    for row in ["Wer", "Messwert", "Streuung"], ["A", "1,000", "100"], ["B", "3,000", "100"]:
        sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    tab.open(path)
    assert "“Sheet”" in tab.question
    tab.set("which-sheet", "Messung")
    for column, role in ("A", "participant"), ("C", "value"), ("B", "value"), ("C", "u"):
        tab.set(f"column-{column}-role", role)
    assert "“Decimal mark”" in tab.question
    tab.set("column-B-decimal", "comma")
    tab.set("column-B-unit", "g")
    assert "2.000 g with standard uncertainty 0.071 g" in tab.set("column-C-unit", "mg")
    assert_printed(tab.table(DOE), run(*tab.commands()[0])[1])


def test_a_table_without_a_header_is_mended_in_its_own_columns(tab, write):
    tab.open(write("A,1.0,100\nB,2.0,100\nC,3.0,?\n"))
    assert tab.page.get_attribute("[aria-invalid]", "id") == "cell-C3"
    tab.set("cell-C3", "100")
    tab.set("column-B-unit", "g")
    assert "2.000 g with standard uncertainty 0.058 g" in tab.set("column-C-unit", "mg")


def test_a_unit_leaves_the_question_about_k_open(tab, write):
    tab.open(write("Expanded uncertainties\nLab,Result / mm,Uncertainty\nA,1,2000\nB,3,2000\n"))
    question = tab.question
    assert (tab.set("column-C-unit", "µm"), tab.question) == ("", question)
    assert "uncertainty 0.71 mm" in tab.set("column-C-coverage_factor", "2")
    assert "uncertainty 0.71 mm" in tab.set("column-B-unit", "mm")


@pytest.mark.parametrize(("unit", "u"), [("ppm", "10000"), ("%", "1"), ("µV/V", "10000")])
def test_the_unit_that_is_shown_changes_nothing(tab, write, unit, u):
    tab.open(write(f"lab,value / V,u ({unit})\nA,100,{u}\nB,200,{u}\n"))
    assert tab.page.get_attribute("#column-C-unit", "placeholder") == unit
    for name, value in ("column-C-unit", unit), ("column-C-role", "u"), ("column-B-unit", "V"):
        # The u are 1 and 2, so the weights are 4 and 1 fifths.
        assert "120.00 V with standard uncertainty 0.89 V" in tab.set(name, value)


def test_a_unit_keeps_its_brackets(tab, write):
    tab.open(write("lab,value,u\nA,1,1\nB,3,1\n"))
    for unit in "W/(m K)", "(mg/kg)/d", "J/(kg·K)":
        assert f"is 2.00 {unit} with" in tab.set("column-B-unit", unit)
        assert tab.page.input_value("#column-B-unit") == unit


def test_a_number_is_typed_with_either_mark(tab, write):
    tab.open(write("lab;value;u\nA;100,01;0,01\nB;100,02;0,01\n"))
    for typed in "100.016", "100,016", "100.0160":
        assert "reference value is 100.0130" in tab.set("cell-B3", typed)
        assert tab.page.input_value("#cell-B3").startswith("100,016")
    tab.open(write("lab,value,u\nA,100.01,0.01\nB,100.02,0.01\n"))
    assert "reference value is 100.0130" in tab.set("cell-B3", "100,016")


def test_each_pair_of_a_wide_table_has_its_roles_and_its_unit(tab, write):
    tab.open(write(WIDE.replace("G1,u(G1),G2,u(G2)", "G1 / g,u(G1) / g,G2 / g,u(G2) / g")))
    for name, value in ("C-role", "u"), ("D-role", "value"), ("E-role", "U"), ("B-role", "value"):
        tab.set(f"column-{name}", value)
    tab.set("column-E-coverage_factor", "2")
    tab.set("column-C-unit", "mg")
    tab.photograph("wide")
    assert [tab.page.input_value(f"#column-{x}-role") for x in "BCDE"] == [
        "value",
        "u",
        "value",
        "U",
    ]
    rows = kc.read(tab.document("nc")).table.fillna(0).sort_values("value")
    assert rows[["artefact", "u", "U"]].to_numpy().tolist() == [
        ["G1", 0.003, 0], ["G1", 0.004, 0], ["G2", 0, 30], ["G2", 0, 40],
    ]  # fmt: skip


def test_a_wide_table_of_unknown_headers_is_given_its_pairs(tab, write):
    tab.open(write(WIDE.replace("G1,u(G1),G2,u(G2)", "Block 1,Streuung,Block 2,Streuung")))
    for column, role in zip("BCDE", ["value", "u"] * 2, strict=True):
        tab.set(f"column-{column}-role", role)
        if column == "D":  # The second block has no uncertainties yet, and takes no other's.
            assert tab.question
    expected = [["Block 1", 1, 3], ["Block 2", 10, 30], ["Block 1", 3, 4], ["Block 2", 30, 40]]
    assert stated(tab, "artefact", "value", "u") == expected
    tab.set("column-C-pair", "3")
    tab.set("column-E-pair", "1")
    assert stated(tab, "value", "u") == [[1, 30], [10, 3], [3, 40], [30, 4]]


def test_a_role_that_is_taken_from_another_column_is_announced(tab, write):
    tab.open(write(WIDE.replace("G1,u(G1),G2,u(G2)", "value,u,second,spread")))
    tab.set("column-D-role", "value")
    assert "“value”" in tab.page.inner_text("#notice .warning")
    tab.click("#offer")
    tab.set("column-E-role", "u")
    assert stated(tab, "value", "u") == [[1, 3], [10, 30], [3, 4], [30, 40]]


def test_each_expanded_column_has_its_own_k(tab, write):
    tab.open(write(WIDE))
    tab.set("column-C-role", "U")
    tab.set("column-C-coverage_factor", "2")
    tab.set("column-E-role", "U")
    tab.set("column-E-k", "4")
    weights = 1 / (1.5**2 + 2**2), 1 / (7.5**2 + 10**2)
    difference = (2 * weights[0] + 20 * weights[1]) / sum(weights)
    assert kc.load(tab.document("nc"))["doe"].diff("participant").item() == pytest.approx(
        difference
    )


@pytest.mark.parametrize("order", ["BDGCFE", "GECFDB", "BCDGEF"])
def test_the_order_in_which_roles_are_given_does_not_matter(tab, write, order):
    tab.open(write("lab,Rot,dRot,Blau,dBlau,Gelb,dGelb\nA,1,2,3,4,5,6\nB,1,2,3,4,5,6\n"))
    for column in order:
        tab.set(f"column-{column}-role", "value" if column in "BDF" else "u")
        if column == "G" and order.index("G") < order.index("F"):
            assert tab.question
    assert stated(tab, "artefact", "value", "u")[:3] == [
        ["Rot", 1, 2],
        ["Blau", 3, 4],
        ["Gelb", 5, 6],
    ]
    tab.set("column-G-role", "skip")
    assert "Gelb" in tab.question


def test_values_that_are_no_longer_evaluated_are_named(tab, write):
    tab.open(write("lab,G1,u(G1),G2,u(G2),G3,u(G3)\nA,1,2,3,4,5,6\nB,1,2,3,4,5,6\n"))
    tab.click("#cell-E2")
    tab.click("#remove-column")
    assert "G2" in tab.page.inner_text("#notice .warning")


def test_typing_replaces_a_cell_that_was_clicked(tab, write):
    tab.open(write(WIDE))
    tab.page.click("#cell-B2")
    tab.type("7", "Enter")
    tab.page.click("#cell-B3")  # It has the focus already.
    before = tab.type("8", "Tab")
    assert (tab.paste("5", into="cell-C3") != before, tab.grid[1:]) == (
        True,
        ["A|7|3|10|30", "B|8|5|30|40"],
    )


def test_a_column_is_marked_as_a_component_with_what_shares_it(tab, run, write):
    tab.open(write("lab,supplier,value,u_random,Lamp\nA,X,1,3,4\nB,X,3,3,4\n"))
    # Alone in its row it gives u² = 25/2. Shared, it gives 9/2 + 16.
    assert "standard uncertainty 3.5" in tab.set("column-E-role", "u_shared")
    assert "standard uncertainty 4.5" in tab.set("column-E-sharers", "supplier")
    assert "standard uncertainty 4.5" in tab.set("cell-E1", "Standard")
    assert_printed(tab.table(DOE), run(*tab.commands()[0])[1])
    assert "standard uncertainty 2.1" in tab.set("column-E-role", "skip")


def test_a_number_beside_the_value_gets_its_role_from_the_list_above_it(tab):
    tab.paste("lab\tresult (RSD %)\nAsh\t812.0 (1.5)\nBirch\t798.0 (0.9)\nCedar\t825.0 (2.2)\n")
    assert tab.question
    weights = [1 / 12.18**2, 1 / 7.182**2, 1 / 18.15**2]
    mean = sum(w * x for w, x in zip(weights, (812, 798, 825), strict=True)) / sum(weights)
    tab.set("column-B-role", "u")
    assert f"{mean:.1f}" in tab.set("column-B-scale", "relative")


def test_a_further_file_has_the_controls_of_the_table(tab, run, write):
    tab.open(write("lab,value / g,uncertainty\nA,1.0,0.3\nB,3.0,0.4\n"))
    tab.set(
        "files-primary-file", write("Institut;Abw;Streuung\nA;500;600\nC;-5oo;600\n", "primary.csv")
    )
    assert (tab.grid[0], "primary.csv" in tab.question) == ("Institut|Abw|Streuung", True)
    tab.photograph("further-file")
    for name, value in (
        ("A-role", "participant"),
        ("B-role", "doe"),
        ("C-role", "U"),
        ("B-unit", "mg"),
    ):
        tab.set(f"column-{name}", value)
    assert tab.page.get_attribute("#cell-B3", "aria-invalid") == "true"
    tab.set("cell-B3", "-500")
    assert "“Coverage factor k”" in tab.question
    tab.set("column-C-k", "2")
    tab.set("files-correlation", "1")
    # A's error cancels, so B has 3 − 1 + 0.5. The regional u stay standard ones.

    assert tab.table(DOE)[1][:3] == ["B", "2.50", "0.40"]
    assert_printed(tab.table(DOE), run(*tab.commands()[0])[1])
    tab.set("sampling-draws", "2000")
    report = tab.document("report.html").rename("downloaded.html")
    assert [run(*command)[0] for command in tab.commands("download")] == [0, 0]
    assert report.read_bytes() == (tab.folder / "table-report.html").read_bytes()


def test_any_row_of_a_long_table_can_be_edited(tab, write):
    tab.open(write("lab,value,u\n" + "".join(f"L{i % 3},0,1\n" for i in range(2500))))
    assert tab.page.locator("#cell-B2400").count() == 0
    tab.set("first-row", "2300")
    assert "reference value is 1.000" in tab.set("cell-B2400", "2500")
