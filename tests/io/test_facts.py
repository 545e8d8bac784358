"""What the reader quotes from a file is among a finding's facts, and so is where it stands."""

import json

import pytest

import kcbayes as kc
from tests.cases import FILES, finding, refused
from tests.io.tables import PLAIN, has, read, with_column, with_header

NAME = "Zork"
DATED = with_column("date", ["2024-01-01", NAME, "2024-03-01"])


@pytest.mark.parametrize(
    ("content", "options", "code"),
    [
        (with_column(NAME, "abc"), {}, "unused-columns"),
        (with_column("Remark", ["", f"withdrawn by {NAME}", ""]), {}, "unused-remark"),
        (with_column("Level", ["68%", f"95% at {NAME}", "68%"]), {}, "unused-levels"),
        (with_column("Type", [f"expanded by {NAME}"] * 3), {}, "may-be-expanded"),
        (f"Uncertainties of {NAME} in %\n{PLAIN}", {}, "remark-states-unit"),
        (DATED, {}, "dates-not-used"),
        (PLAIN + f"Mean ({NAME}),10.1,0.2\n", {}, "summary-skipped"),
        (PLAIN + f"{NAME},10.1,0.15\n", {}, "close-to-the-mean"),
        (PLAIN + f"{NAME}*,14,0.1\n", {}, "marked-name"),
        (PLAIN + f"-{NAME},14,0.1\n", {}, "minus-as-exclusion"),
        (PLAIN.replace("Ash", NAME), {"cells": {"A2": "Ash"}}, "cell-replaced"),
        (with_header("Value", f"u ({NAME})"), {"columns": {"u": "#3"}}, "words-passed-over"),
        (with_header(f"Value / mg {NAME}", "u / µg"), {}, "uncertainty-converted"),
        (f"Lab,G1,u,{NAME},u\nA,1,1,,\nB,2,1,4,1\nC,4,1,9,1\n", {}, "not-measured"),
        (f"λ,NPL,u,{NAME},u\n400,1,1,2,1\n", {}, "participants-across"),
        (f"λ,A,u,B,u,Mean of {NAME},u\n400,1,1,2,1,3,1\n", {}, "summary-columns-skipped"),
        (f"Lab,x,u,{NAME},u\nA,1,1,20,1\nB,2,1,45,1\n", {}, "artefact-may-be-another-quantity"),
    ],
)
def test_quoted_text_is_a_fact(write, content, options, code):
    path = write(content)
    quoting = finding(read(path, **options), code)
    assert NAME in quoting.message
    assert NAME in json.dumps([quoting.where, quoting.data])
    assert quoting.data["file"] == path.name
    assert quoting.data["quotes_file"] == (path.name in quoting.message)


@pytest.mark.parametrize(
    "content", [PLAIN.partition("\n")[2], PLAIN.replace("Ash", "Süd").encode("cp1252")]
)
def test_an_anonymous_report_keeps_a_harmless_note_but_never_the_files_name(
    write, tmp_path, content
):
    def report(c):
        kc.write_report(
            c, path := tmp_path / "draft.html", anonymise=True, full=True, draws=1000, seed=1
        )
        return path.read_text("utf-8")

    quoting = read(write(content, f"{NAME}.csv"))
    assert NAME in kc.findings(quoting)[0].message
    assert NAME not in report(quoting)
    text = report(read(write(with_column("Humidity", "abc"), f"{NAME}.csv")))
    assert "Humidity" in text
    assert NAME not in text


def test_a_fault_of_a_side_table_names_that_file(write):
    pairs = write("Lab 1,Lab 2,Correlation\nAsh,Birch,1.5\n", "pairs.csv")
    with refused("correlation-out-of-range", file="pairs.csv", row=2, column="Correlation", r=1.5):
        kc.read(write(PLAIN), correlations=pairs)


def test_a_coverage_factor_that_contradicts_the_header_has_its_own_columns_header(write):
    with refused("conflicting-coverage-factors", row=2, column="Coverage factor", k=2):
        kc.read(write("Lab,Value,U (k=2),Coverage factor\nAsh,1,1,3\n"))


def test_the_empty_cells_of_a_wide_table_are_given_for_each_column():
    c = kc.read(FILES / "two-wide.csv")
    assert has(c, "not-measured", row=(4, 5), artefact=("G1", "G2"), rows_by_column=[[5], [4]])


def test_a_note_on_several_columns_of_a_wide_table_is_made_once(write):
    c = kc.read(write("Lab,G1 / mm,u / µm,G2 / mm,u / µm\nA,1,2,3,4\n"))
    assert finding(c, "uncertainty-converted").where == {"column": "u / µm"}
