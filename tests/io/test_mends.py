"""The options cells and skip_columns."""

import pytest

import kcbayes as kc
from tests.cases import FILES, refused
from tests.io.tables import has

TABLE = "Title\n\nlab,value,u,dof\nA,1.0,0.1,many\nB,2.o,0.1,few\nC,9.0,0.1,few\n"


def test_cells_go_by_the_rows_and_letters_that_a_spreadsheet_shows(write, run):
    c = kc.read(path := write(TABLE), cells={"b5": 2.0, "B6": "", "C6": ""}, skip_columns="d")
    assert c.table.to_dict("list") == {"participant": ["A", "B"], "value": [1, 2], "u": [0.1, 0.1]}
    assert has(c, "cell-replaced", row=5, address="B5", cell="2.o", read_as="2.0")
    assert has(c, "columns-skipped", letters=["D"])
    flags = "--cell", "B5=2.0", "--cell", "B6=", "--cell", "C6=", "--skip-columns", "D", "--csv"
    assert float(run("fit", path, *flags)[1].splitlines()[1].split(",")[2]) == pytest.approx(1.5)


def test_a_workbooks_cell_is_mended_and_a_side_table_is_not(write):
    path = FILES / "two-workbook.xlsx"
    table = kc.read(path).table
    row, name = table.index[0], table["participant"].iloc[0]
    weights = write(f"participant,weight\n{name},1\n")
    with refused("not-a-number", row=row):
        kc.read(path, cells={f"{letter}{row}": "x" for letter in "CDE"})
    assert kc.read(path, cells={f"Z{row}": "remark"}, weights=weights).given_weights[0] == 1


@pytest.mark.parametrize(
    ("options", "code", "facts"),
    [
        ({"cells": {"B2": "1"}}, "no-such-row", {"row": 2}),
        ({"cells": {"5B": "1"}}, "bad-address", {"address": "5B"}),
        ({"cells": {"B5": "1", "$b$5": "2"}}, "bad-address", {"address": "$b$5"}),
        ({"cells": {"B5": None}}, "bad-option", {"option": "cells"}),
        ({"skip_columns": "E"}, "empty-column", {"letters": "E"}),
        ({"skip_columns": 4}, "bad-option", {"option": "skip_columns"}),
        ({"skip_columns": "A,B,C,D"}, "nothing-left", {}),
    ],
)
def test_a_mend_that_cannot_be_made_is_refused(write, options, code, facts):
    with refused(code, **facts):
        kc.read(write(TABLE), **options)


def test_a_saved_result_is_not_mended(tmp_path):
    kc.save(kc.fit(kc.read(FILES / "one.csv")), path := tmp_path / "fit.nc")
    with refused("saved-result-not-mended", option="cells"):
        kc.read(path, cells={"B2": "1"})


def test_an_anonymous_report_does_not_tell_a_mended_name(write, tmp_path):
    c = kc.read(write("lab,value,u\nAshh,1,1\nBirch,2,1\nCedar,3,1\n"), cells={"A2": "Ash"})
    kc.write_report(c, path := tmp_path / "draft.html", anonymise=True, draws=1000, seed=1)
    assert "Ash" not in path.read_text("utf-8")


def test_a_flag_adds_to_the_protocols_cells(write, run):
    table = write("lab,value,u\nA,0,1\nB,0,1\n")
    protocol = write('cells = { b2 = "1", B3 = "9" }', "protocol.toml")
    out = run("fit", table, "--config", protocol, "--cell", "B3=4", "--csv")[1]
    assert float(out.splitlines()[1].split(",")[2]) == pytest.approx(2.5)
