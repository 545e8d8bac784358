"""What the numbers and the shape of a table show, whatever its words."""

import tomllib

import numpy as np
import pytest

import kcbayes as kc
from kcbayes.errors import FindingWarning
from kcbayes.evaluation.spelling import as_flag
from tests.cases import EXAMPLES, FILES, finding, found, refused
from tests.io.tables import (
    PLAIN,
    assert_the_mean,
    has,
    mentioned_settings,
    read,
    warned,
    with_column,
)

AWKWARD = FILES / "awkward"


@pytest.mark.parametrize(
    "name",
    [
        "summary-row.csv", "row-names.csv", "row-names-refused.txt", "qualified-unit.csv",
        "qualifier-as-unit.csv", "qualifier-refused.csv", "deviation-columns.csv",
        "minus-label.csv", "separator.csv", "participant-header.csv",
    ],
)  # fmt: skip
def test_files_that_give_the_mean(name):
    k = 2 if name in ("qualifier-refused.csv", "separator.csv") else None
    assert_the_mean(read(AWKWARD / name, coverage_factor=k))


@pytest.mark.parametrize(
    ("name", "options", "values", "u"),
    [
        ("subtotal.csv", {}, [10.18], 0.12649),
        ("kcrv-flag.csv", {"columns": {"value": "A"}}, [1013.83333], 1.63299),
        ("wide-concise.csv", {}, [1.19490, 2.30510], 0.08571),
        ("unit-in-brackets.ncb", {}, [10.07186], 0.13853),
        ("settings-and-rows.ncb", {}, [10.19231], 0.16641),
        ("code-page.csv", {}, [10.00557], 0.00154),
    ],
)
def test_files_with_other_weighted_means(name, options, values, u):
    fit = kc.fit(read(AWKWARD / name, **options))
    np.testing.assert_allclose(fit["reference_value"], values, atol=1e-5)
    np.testing.assert_allclose(fit["u_reference_value"], u, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "code", "facts"),
    [
        ("power-of-ten.csv", "relative-or-absolute", {}),
        ("wrong-header-row.csv", "no-uncertainties", {}),
        ("footnote-mark.xlsx", "footnote-on-number", {"cell": "100.1²"}),
        ("error-cell.ods", "error-cell", {"row": 5, "cell": "#DIV/0!"}),
    ],
)
def test_files_that_ask(name, code, facts):
    with refused(code, **facts):
        kc.read(AWKWARD / name)


def test_the_row_that_was_taken_for_the_header_is_named():
    with refused("missing-column", row=1, role="value") as caught:
        kc.read(AWKWARD / "wrong-header-row.csv")
    assert caught.value.faults[0].data["known"][-2:] == ["QC", "RM"]


def test_the_units_of_the_consensus_builder():
    names = "unit-in-brackets.ncb", "settings-and-rows.ncb"
    assert [kc.read(AWKWARD / name).unit for name in names] == ["mg/kg", "mK"]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN + "Keskiarvo,10.08,0.15\n",
        PLAIN + "Keskiarvo,10.0803278688525,0.153644255919475\n",
        PLAIN + "Átlag,10.13,0.18\n",
        PLAIN + "Átlag,10.133,0.203\n",
        PLAIN + "Átlag,10.13,0.35\n",
        PLAIN + "평균,10.1,0.15\n",
        PLAIN + "Átlag,10.13,0.18\nSúlyozott,10.08,0.15\n",
        PLAIN + "Keskiarvo,10.08,0.31\n",
        PLAIN + "평균,10.09,0.15\n",
        *(PLAIN + f"{name},10.3,0.5\n" for name in ["Valeur de référence", "x_pt", "Overall"]),
        PLAIN + "Robust consensus value,10.4,0.5\n",
        PLAIN.replace("u\n", "u\nVA,10.08,0.15\n"),
        PLAIN + "Range,0.7,0.2\n",
        "Lab,Value,U (k=2)\nAsh,10.1,0.4\nBirch,10.5,0.8\nCedar,9.8,0.6\nx_w,10.080,0.154\n",
        "Lab,Value,U,k\nAsh,10.1,0.4,2\nBirch,10.5,0.4,1\nCedar,9.8,0.6,2\nΣ,10.08,0.31,2\n",
    ],
)
def test_a_summary_in_any_language_is_asked_about(write, content):
    with refused("summary-or-participant", option="summary_rows"):
        kc.read(write(content))
    assert_the_mean(kc.read(write(content), summary_rows="skip"))
    assert len(kc.read(write(content), summary_rows="keep").participants) > 3


@pytest.mark.parametrize("name", ["VA", "RV", "Total"])
@pytest.mark.parametrize("option", ["drop", "exclude"])
def test_a_summary_that_has_no_weight_is_not_asked_about(write, option, name):
    assert_the_mean(kc.read(write(PLAIN + f"{name},10.08,0.15\n"), **{option: name}))


@pytest.mark.parametrize("row", ["Summe,30.4,0.54", "n,3,3", "Birge ratio,1.0,", "RV,10.08,0.15"])
def test_other_statistics_below_the_table(write, row):
    assert_the_mean(kc.read(write(f"{PLAIN}{row}\n")))


@pytest.mark.parametrize(
    ("rows", "asked"),
    [
        ("Elm,10.9,0.5\nVA,10.080,0.154\n", 6),  # without the farthest result
        (
            "I,10.080,0.154\nElm,10.2,0.3\nFir,10.5,0.3\nOak,9.9,0.3\nII,10.200,0.173\n",
            (5, 9),
        ),
    ],
)
def test_the_mean_of_some_rows(write, rows, asked):
    with refused("summary-or-participant", row=asked):
        kc.read(write(PLAIN + rows))
    assert kc.read(write(PLAIN + rows), summary_rows="skip").participants[-1] in ("Elm", "Oak")


def test_the_mean_of_one_block_gets_a_warning(write):
    c = read(write(PLAIN + "I,10.080,0.154\nElm,10.9,0.5\n"))
    assert warned(c) == ["close-to-the-mean"]
    assert has(c, "close-to-the-mean", row=5, participant="I")


def test_a_mean_whose_u_another_row_has_too(write):
    table = "Lab,Value,u\nA,1.0,0.11\nB,1.3,0.12\nC,0.7,0.12\nD,1.0,0.095\nE,1.00,0.11\n"
    assert has(read(write(table)), "close-to-the-mean", row=6, participant="E")


def test_a_mean_that_leaves_out_an_outlier(write):
    with refused("summary-or-participant", row=6):
        kc.read(write(PLAIN + "Elm,14,0.1\nVA,10.08,0.15\n"))


def test_extremes_that_copy_a_row(write):
    assert_the_mean(kc.read(write(PLAIN + "Min,9.8,0.3\nMax,10.5,0.4\n")))


def test_a_known_name_that_is_kept_gets_a_warning(write):
    c = read(write(PLAIN + "Total,10.3,0.2\n"), summary_rows="keep")
    assert "Total" in c.participants
    assert "summary-kept" in warned(c)


def test_a_summary_of_the_included_rows(write):
    table = with_column("include", ["yes"] * 3) + "Elm,14,0.1,no\nRV,10.08,0.15,yes\n"
    assert_the_mean(kc.read(write(table), summary_rows="skip"))


@pytest.mark.parametrize(
    "rows",
    [
        "Ash,a,10.0,0.2\nAsh,b,10.2,0.2\nAsh,ka,10.1,0.14\nElm,a,10.4,0.4\nElm,b,10.6,0.4\n"
        "Elm,ka,10.5,0.28\n",
        "Ash,,10.0,0.2\nAsh,,10.2,0.2\nka,,10.1,0.14\nElm,,10.4,0.4\nElm,,10.6,0.4\nka,,10.5,0.28\n",
        "Ash,,10.0,0.2\nAsh,,10.2,0.2\nAsh ka,,10.1,0.14\nElm,,10.4,0.4\nElm,,10.6,0.4\n"
        "Elm ka,,10.5,0.28\n",
        "Ash-1,,10.0,0.2\nAsh-2,,10.2,0.2\nAsh,,10.1,0.14\nElm-1,,10.4,0.4\nElm-2,,10.6,0.4\n"
        "Elm,,10.5,0.28\n",
    ],
)
def test_subtotals_in_any_language(write, rows):
    path = write(f"Lab,Run,Value,u\n{rows}")
    with refused("summary-or-participant", row=(4, 7)):
        kc.read(path)
    assert kc.fit(read(path, summary_rows="skip"))["u_reference_value"] == pytest.approx(0.016**0.5)


def test_subtotals_that_repeat_the_name_need_no_telling_u(write):
    rows = "A,1.01,0.1\nA,1.13,0.1\nA moy.,1.07,0.07\nB,1.2,0.1\nB,1.3,0.1\nB moy.,1.25,0.07\n"
    assert read(write(f"Lab,Value,u\n{rows}"), summary_rows="skip").participants == ("A", "B")


def test_a_subtotal_that_keeps_the_u_of_its_rows(write):
    rows = "Ash,1,10.0,0.2\nAsh,2,10.2,0.2\nAsh,Mittel,10.1,0.2\nElm,1,10.5,0.4\n"
    assert len(read(write(f"Lab,Run,Value,u\n{rows}")).table) == 3


def test_a_summary_of_each_artefact(write):
    path = write("Lab,G1,u,G2,u\nA,1,0.2,5,0.2\nB,2,0.2,7,0.2\nC,6,0.2,3,0.2\nΣ,3,0.12,5,0.12\n")
    assert kc.read(path, summary_rows="skip").participants == ("A", "B", "C")


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN + f"Elm,{row}\n" for row in ["10.08,0.3", "10.08,0.25", "10.13,0.2", "10.08,0.05"]),
        PLAIN + "Elm,10.12,0.15\n",
        PLAIN + "AVG,10.4,0.5\nMax,10.0,0.5\n",
        PLAIN + "Reference laboratory,10.1,0.5\n",
        "Lab,Value,u\nA,1,1\nB,3,1\nC,2,1\n",
        "Lab,Item,Value,u\nA,a,1,0.2\nA,b,5,0.2\nA,a,1.2,0.2\nA,b,6,0.2\nB,a,1.1,0.3\nB,b,5.5,0.3\n",
        "Lab,Value,u\nA,10.1,0.2\nB,10.4,0.3\nC,9.8,0.25\n",
        "Lab,Value,u\nA,10.0,0.2\nA,10.2,0.2\nA,10.1,0.2\nB,10.1,0.15\n",
        with_column("Kind", ["mean"] * 3),
    ],
)
def test_an_honest_laboratory_near_the_mean(write, content):
    c = kc.read(write(content), repeats="one-result")
    assert len(c.table) == content.count("\n") - 1
    assert not warned(c)


def test_a_near_miss_is_kept_with_a_warning(write):
    with pytest.warns(FindingWarning):
        c = kc.read(write(PLAIN + "Elm,10.1,0.15\n"))
    assert len(c.participants) == 4
    assert has(c, "close-to-the-mean", row=5, participant="Elm")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("x,u(x),d,u(d)", ["0.02,0.13", "0.42,0.37", "-0.28,0.26"]),
        ("x,u,z,u", ["0.0,0.1", "0.4,0.4", "-0.3,0.3"]),
        ("x,u(x),poikkeama,u(poikkeama)", ["-0.1,0.2", "-0.5,0.4", "0.2,0.3"]),
        ("x / mm,u(x) / mm,e / µm,u(e) / µm", ["20,130", "420,370", "-280,260"]),
        ("x,u(x),q / %,u(q) / %", ["0.20,1.3", "4.16,3.7", "-2.78,2.6"]),
        ("x,u,d,u(d)", ["0.02,0.13", "0.42,0.37", "-0.28,0.26"]),
        ("x,u(x),DoE,U(DoE)", ["0.1,0.3", "0.2,0.7", "0.3,0.5"]),
        ("Value,u,Deviation,u", ["0.02,0.13", "0.42,0.37", "-0.28,0.26"]),
        ("Value,u,x - KCRV,U", ["0.02,0.26", "0.42,0.74", "-0.28,0.52"]),
    ],
)
def test_derived_columns(write, header, cells):
    rows = with_column("", cells).partition("\n")[2]
    c = read(write(f"Lab,{header}\n{rows}"))
    assert_the_mean(c)
    assert found(c, "derived-columns-skipped")


@pytest.mark.parametrize(
    ("name", "values"), [("z", [0.0, 0.4, -0.3]), ("Soll", [10.0] * 3), ("KCRV", [10.08] * 3)]
)
def test_a_column_that_only_its_numbers_give_away_can_be_kept(write, name, values):
    path = write(with_column(f"{name},u", [f"{x},0.1" for x in values]).replace("Value", "Cu"))
    with pytest.warns(FindingWarning):
        assert_the_mean(c := kc.read(path))
    assert has(c, "derived-by-its-numbers", column=name, option="derived_columns")
    assert kc.read(path, derived_columns="keep").artefacts == ("Cu", name)


@pytest.mark.parametrize("values", [[15.2, 15.3, 14.5], [-10.2, -9.6, -9.4]])
def test_the_mean_or_difference_of_two_artefacts(write, values):
    table = with_column("Zn,u", ["20.3,0.2", "20.1,0.2", "19.2,0.2"]).replace("Value", "Cu")
    c = read(write(with_column("Both,u", [f"{x},0.2" for x in values], table)))
    assert c.artefacts == ("Cu", "Zn")


def test_deviations_may_come_first(write):
    rows = "Ash,0.0,0.1,10.1,0.2\nBirch,0.4,0.4,10.5,0.4\nCedar,-0.3,0.3,9.8,0.3\n"
    assert_the_mean(read(write(f"Lab,ero,u(ero),x,u(x)\n{rows}")))


def test_derived_columns_of_several_artefacts(write):
    rows = [
        "A,G,10.1,0.2,0.02,1",
        "B,G,10.5,0.4,0.42,1",
        "A,H,3.0,0.2,-0.25,1",
        "B,H,3.6,0.4,0.35,1",
    ]
    assert kc.read(write("\n".join(["Lab,artefact,x,u(x),d,u(d)", *rows]))).artefacts == ("G", "H")


@pytest.mark.parametrize(
    ("names", "values", "warns"),
    [
        ("G1 G2", [0.1, 0.5, -0.2], False),
        ("Cu Zn", [20.1, 20.5, 19.8], True),
        ("Cu Zn", [0.2, 0.3, -0.3], False),
        ("Cu Zn", [0.5, 0.9, 0.1], False),
        ("Cu Zn", [0.0, 0.5, -0.4], False),
        ("Cu Zn", [5.0, 5.0, 5.0], False),
        ("x T", [23.1, 22.9, 23.0], True),
        ("Cu temperature", [23.1, 22.9, 23.0], True),
    ],
)
def test_honest_artefacts_are_kept(write, names, values, warns):
    first, second = names.split()
    table = with_column(f"{second},u", [f"{x},0.3" for x in values]).replace("Value", first)
    c = read(write(table))
    assert c.artefacts == (first, second)
    assert bool(warned(c)) == warns


@pytest.mark.parametrize(
    "content",
    [
        "value u\nAsh 10.1 0.2\nBirch 10.5 0.4\nCedar 9.8 0.3\n",
        "lab\tvalue\tu\n1\tAsh\t10.1\t0.2\n2\tBirch\t10.5\t0.4\n4\tCedar\t9.8\t0.3\n",
        "lab;value;u;method\n1;101;10,1;0,2;ICP\n2;102;10,5;0,4;AAS\n3;105;9,8;0,3;ICP\n",
        '"lab","value","u","m"\n"a",1,10.1,0.2,""\n"b",2,10.5,0.4,"x y"\n"c",5,9.8,0.3,""\n',
        "lab,value,u\n1,10.1,0.2,fine\n2,10.5,0.4,late\n3,9.8,0.3,fine\n",
        "lab,value,u\nAsh,10.1,0.2,\nBirch,10.5,0.4,\nCedar,9.8,0.3,\n",
        "Lab,Result (mg/kg; dry),Standard uncertainty (mg/kg; dry)\n" + PLAIN[12:],
        "Lab name, Measured value, Standard uncertainty\n" + PLAIN[12:].replace(",", ", "),
        "Lab,Value / mm,u (1σ) (mm)\n" + PLAIN[12:].replace("h,", "h 1,"),
        "Lab;Value, mm;u, mm\n" + PLAIN[12:].replace(",", ";").replace(".", ","),
        "lab,value,u,note\n1,Ash,10.1,0.2,\n2,Birch,10.5,0.4,\n3,Cedar,9.8,0.3,\n",
        "lab,value,u,note\n1,10.1,0.2,,\n2,10.5,0.4,,\n3,9.8,0.3,,\n",
        "Lab\t\tValue\tu\n" + PLAIN[12:].replace(",", "\t"),
        "Lab\tValue\tu\n" + PLAIN[12:].replace(",", "\t\t"),
        "Lab;Value in mg/kg;u, mg/kg\n" + PLAIN[12:].replace(",", ";"),
        "Lab\tValue (a|b)\tu (a|b)\n" + PLAIN[12:].replace(",", "\t"),
    ],
)
def test_row_names_and_separators(write, content):
    assert_the_mean(kc.read(write(content)))


@pytest.mark.parametrize(
    ("content", "code", "facts"),
    [
        ("lab,value,u\nAsh,10,1,2\nBirch,11,5,4\n", "rows-longer-than-header", {"row": 1}),
        ("lab,value,u\n1,10,1,200\n2,11,5,400\n", "rows-longer-than-header", {"row": 1}),
        (
            "lab,value,u,note\n1,101,10.1,0.2,\n2,102,10.5,0.4,\n",
            "rows-longer-than-header",
            {"row": 1},
        ),
        ("units=mK\n1,10.1,0.2\n2,10.5,0.4\n", "names-or-values", {}),
        ("mean=1,2\nse=1,1\nmean=3,4\n", "repeated-setting", {"settings": ["mean"]}),
    ],
)
def test_a_shape_with_two_readings_is_asked_about(write, content, code, facts):
    with refused(code, **facts):
        kc.read(write(content))


def test_rows_can_be_numbered(write, run):
    path = write("value,u\n10.1,0.2\n10.5,0.4\n9.8,0.3\nMean,0.15\n")
    assert "--number-rows" in run("fit", path)[2]
    assert run("fit", path, "--number-rows")[0] == 0
    c = kc.read(path, number_rows=True)
    assert c.participants == ("1", "2", "3")
    assert_the_mean(c)
    with refused("rows-have-names", option="number_rows"):
        kc.read(write(PLAIN), number_rows=True)


def test_a_minus_that_is_part_of_a_name(write):
    path = write(PLAIN + "-Elm,14,0.1\n")
    assert read(path).excluded == ("Elm",)
    assert kc.read(path, columns={"participant": "Lab"}).participants[-1] == "-Elm"
    assert kc.read(write(PLAIN + "-2+3,14,0.1\n")).participants[-1] == "-2+3"


TWICE = PLAIN + "Ash,20.1,0.2\nBirch,20.3,0.4\nCedar,19.9,0.3\n"


@pytest.mark.parametrize(
    ("content", "code", "facts"),
    [
        (
            with_column("Used", ["yes", "no", "yes"]),
            "unused-flags",
            {"column": "Used", "option": "columns"},
        ),
        (
            with_column("Mukana", [1, 0, 1]),
            "unused-flags",
            {"column": "Mukana", "option": "columns"},
        ),
        (
            with_column("Mukana", ["kyllä", "ei", "kyllä"]),
            "unused-flags",
            {"column": "Mukana", "option": "columns"},
        ),
        (with_column("Mukana", "+-+"), "unused-flags", {"column": "Mukana", "option": "columns"}),
        (
            "Mukana,Lab,Value,u\n0,Ash,10.1,0.2\n1,Birch,10.5,0.4\n",
            "unused-flags",
            {"column": "Mukana", "option": "columns"},
        ),
        (with_column("Weight", [0.5, 0.5, 0]), "unused-weights", {"option": "weights"}),
        (with_column("Sign", ["", "<", ""]), "unused-remark", {"row": 3, "cell": "<"}),
        (with_column("xR", [10.0, 10.4, 9.9]), "unused-reference-value", {"column": "xR"}),
        (
            with_column("λ", [532.1, 532.3, 531.9, 632.8, 632.7, 633], TWICE),
            "unused-labels",
            {"column": "λ", "option": "columns"},
        ),
        (
            TWICE.replace("Ash,20", "Cd,,\nAsh,20"),
            "may-head-a-section",
            {"row": 5, "labels": ["Cd"]},
        ),
        (PLAIN + "*Elm,14,0.1\n", "marked-name", {"participant": "*Elm"}),
        (PLAIN + "Elm (excluded),14,0.1\n", "marked-name", {"participant": "Elm (excluded)"}),
        (
            with_column("Outlier", ["", "x", ""]),
            "unused-flags",
            {"column": "Outlier", "option": "columns"},
        ),
        (
            with_column("", [1, 0, 1]).replace(",\n", ",,z\n", 1),
            "unused-flags",
            {"column": "#4", "option": "columns"},
        ),
        (with_column("KCRV", [10.08] * 3), "unused-reference-value", {"column": "KCRV"}),
        (
            with_column("Vertailuarvo", [10.08] * 3),
            "unused-reference-value",
            {"column": "Vertailuarvo"},
        ),
        (with_column("x_ref", [10.0, 10.4, 9.9]), "unused-reference-value", {"column": "x_ref"}),
        (with_column("u_hom", [0.1] * 3), "unused-uncertainties", {"column": "u_hom"}),
        (with_column("k", [2, 2, 2]), "k-beside-standard-uncertainty", {}),
        (with_column("Faktor", [2, 2, 2.1]), "unused-coverage-factors", {"column": "Faktor"}),
        (with_column("Yksikkö", ["mg", "g", "mg"]), "unused-units", {"column": "Yksikkö"}),
        (
            with_column("Yksikkö", ["µg"] * 3, PLAIN.replace("Value", "Value/mg")),
            "unused-other-unit",
            {"cell": "µg"},
        ),
        (
            with_column("Note", ["", "in g", ""], PLAIN.replace("Value", "Value/mg")),
            "unused-other-unit",
            {"cell": "in g"},
        ),
        (with_column("Confidence", ["68%", "95%", "68%"]), "unused-levels", {"cell": "95%"}),
        (with_column("Correction", [0, 0.1, 0]), "unused-corrections", {"column": "Correction"}),
        (with_column("Multiplier", [1, 1000, 1]), "unused-corrections", {"column": "Multiplier"}),
        (
            with_column("Remark", ["", "withdrawn", ""]),
            "unused-remark",
            {"row": 3, "cell": "withdrawn"},
        ),
        (
            with_column("Prüfling", "aaabbb", TWICE),
            "unused-labels",
            {"column": "Prüfling", "option": "columns"},
        ),
        (
            with_column("λ", [532.1] * 3 + [632.8] * 3, TWICE),
            "unused-labels",
            {"column": "λ", "option": "columns"},
        ),
        ("Lab,G1,u,G2,u,r\nA,1,1,2,1,0.5\nB,2,1,4,1,0.1\n", "unused-correlations", {"column": "r"}),
        ("Lab,DoE,U(DoE) (k=2)\nA,1,1\nB,-1,1\n", "values-look-like-doe", {"column": "DoE"}),
        ("Lab,D_i,u(D_i)\nA,1,1\nB,-1,1\n", "values-look-like-doe", {"column": "D_i"}),
        (PLAIN + "Elm*,14,0.1\n", "marked-name", {"participant": "Elm*"}),
        (PLAIN + "Elm,,0.1\n", "uncertainty-without-value", {"row": 5, "column": "Value"}),
    ],
)
def test_what_could_change_the_result_gets_a_warning(write, content, code, facts):
    with pytest.warns(UserWarning):  # noqa: PT030
        c = kc.read(write(content))
    assert code in warned(c)
    assert has(c, code, **facts)


@pytest.mark.parametrize(
    ("content", "code", "header", "roles"),
    [
        (with_column("Used", ["yes", "no", "yes"]), "unused-flags", "Used", "include exclude"),
        (with_column(",z", [1, 0, 1]), "unused-flags", "#4", "include exclude"),
        (with_column("P", "aaabbb", TWICE), "unused-labels", "P", "measurand artefact round"),
    ],
)
def test_a_warning_offers_the_roles_that_its_column_may_have(write, content, code, header, roles):
    offered = mentioned_settings(finding(read(write(content)), code))
    as_vector = [("vector", header)] if code == "unused-labels" else []
    assert offered == [*(("columns", {role: header}) for role in roles.split()), *as_vector]


@pytest.mark.parametrize(
    "content",
    [
        with_column("Method", ["ICP", "AAS", "ICP"]),
        ",Lab,Value,u\n0,Ash,10.1,0.2\n1,Birch,10.5,0.4\n",
        with_column("Accredited", ["yes"] * 3),
        with_column("n", [2, 2, 3]),
        with_column("Purity", ["95%"] * 3),
        with_column("Multiplier", [1] * 3),
        with_column("Method", ["relative"] * 3),
        with_column("", "AAC", PLAIN.replace("Value", "Value/mg")),
        with_column("Temperature", [23.1, 22.9, 23.0]),
        with_column("Replicate", "111222", TWICE),
        with_column("Temperature", [23.1, 22.9, 23.0, 23.4, 22.7, 23.2], TWICE),
        TWICE + "Elm,,\n",
        with_column("No.", [1, 2, 3, 4, 5, 6], TWICE),
    ],
)
def test_harmless_columns_get_none(write, content):
    assert not warned(kc.read(write(content)))


FOR_A_FIT = sorted({*EXAMPLES.glob("*.csv")} - {EXAMPLES / "proficiency.csv"})


@pytest.mark.parametrize("path", FOR_A_FIT, ids=lambda path: path.name)
def test_real_tables_get_none(path):
    options = tomllib.loads(path.with_suffix(".toml").read_text()) if path.stem == "star" else {}
    if path.stem == "reflection":
        options = {"vector": "complex"}
    if path.stem == "riga2010":
        options = {"covariates": dict.fromkeys(["tG", "tG2", "tare", "tS"], 0)}
        options["weights"] = "absolute"
    if not path.stem.endswith(("correlations", "published")):
        assert not any(map(warned, kc.read_all(path, **options).values()))


@pytest.mark.parametrize(
    "content",
    [
        "Lab,Re,u(Re),Im,u(Im),r\nA,1,1,5,1,0.5\nB,2,1,3,1,0.1\n",
        "Lab,artefact,value,u\nA,Re,1,1\nA,Im,5,1\nB,Re,2,1\nB,Im,3,1\n",
    ],
)
def test_real_and_imaginary_parts_are_not_artefacts(write, content):
    with pytest.warns(UserWarning):  # noqa: PT030
        parts = kc.read_all(write(content))
    assert has(parts, "complex-parts", parts=["Re", "Im"])
    fit = kc.fit(parts)
    np.testing.assert_allclose(fit["doe"], [[-0.5, 0.5], [1, -1]])


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp949", "cp950", "cp1253", "cp850"])
def test_a_units_sign_gives_the_code_page_away(write, encoding):
    sign = "µ" if encoding == "cp850" else "μ"
    c = kc.read(write(f"lab,value / mm,u / {sign}m\nA,1,2\n".encode(encoding)))
    assert c.table["u"].item() == 0.002


def test_the_notes_so_far_are_shown_when_reading_fails(write, run):
    path = write("Title\nlab,value,u\nSüd,1,x\n".encode("cp1252"))
    status, _, err = run("fit", path)
    assert status == 2
    with refused("not-a-number", row=3, column="u") as caught:
        kc.read(path)
    guess, title, fault = kc.findings(caught.value)
    assert (guess.data["encoding"], title.code, title.where) == (
        "cp1252",
        "titles-skipped",
        {"row": 1},
    )
    assert guess.message in caught.value.__notes__[0]
    places = [err.index(each.worded(as_flag)) for each in (guess, title, fault)]
    assert places == sorted(places)


def test_check_shows_the_whole_reading(write, run):
    table = (
        "Results\nLab,x / mm,U (k=2) / µm,u_transfer / %,Deviation,include\nA,1.00,2,1,0.00,yes\n"
        "A,1.30,2,1,0.30,no\n#B,2,2\nC,-,,,,\nD,1.20,3,1,0.20,yes\nE,1.1,1,1,0.1,yes\n"
        "Mean,1,1\nEnd of the table\n"
    )
    lines = [
        " ".join(line.split()) for line in run("check", write(table), "--drop", "E")[1].split("\n")
    ]
    for shown in (
        "2 x / mm value mm 1",
        "3 U (k=2) / µm U µm 0.001 / 2",
        "4 u_transfer / % u_transfer % 0.01 × |value|",
        "5 Deviation derived, not used",
        "1 above the header Results",
        "4 not included A",
        "5 a comment #B, 2, 2",
        "6 no value C, -",
        "8 dropped E",
        "9 a summary Mean, 1, 1",
        "10 text below the table End of the table",
    ):
        assert shown in lines


@pytest.mark.parametrize("header", ["Results of the comparison\n", "# exported\n", "No "])
def test_what_stands_before_u_is_not_the_value_beside_an_x(write, header):
    rows = "1 0.2 10.1 Ash 0.02 0.13\n2 0.4 10.5 Birch 0.42 0.37\n3 0.3 9.8 Cedar -0.28 0.26\n"
    assert_the_mean(read(write(f"{header}u x Lab d u(d)\n{rows}")))
