"""Sheets with the measurands down and the participants across."""

import pytest

import kcbayes as kc
from tests.cases import refused, warned
from tests.io.tables import has, mentioned_settings

ROWS = "400,1.01,0.02,1.03,0.03\n500,2.02,0.04,2.05,0.05\n"
READ = [["NPL", 1.01, 0.02], ["PTB", 1.03, 0.03], ["NPL", 2.02, 0.04], ["PTB", 2.05, 0.05]]


def results(path, **options):
    tables = [c.table for c in kc.read_all(path, **options).values()]
    assert not any("artefact" in table for table in tables)
    return [row for table in tables for row in table[["participant", "value", "u"]].values.tolist()]


@pytest.mark.parametrize(
    "text",
    [
        f"wavelength / nm,NPL,u(NPL),PTB,u(PTB)\n{ROWS}",
        f"λ,NPL,u,PTB,u\n{ROWS}",
        f"T / K,NPL value,NPL u,PTB value,PTB u\n{ROWS}Mean,1.5,,1.5,",
        f",NPL,,PTB,\nmeasurand,value,u,value,u\n{ROWS}",
        f",NPL,u_NPL,PTB,u_PTB\n{ROWS.replace('00,', '00 nm,')}",
        "analyte,NPL,PTB,u(NPL),u(PTB)\nPb,1.01,1.03,0.02,0.03\nCd,2.02,2.05,0.04,0.05",
        "frequency,NPL,PTB\n50 Hz,1.01(2),1.03(3)\n1 kHz,2.02(4),2.05(5)",
        f",NPL,,PTB,\nλ / nm,s / (A/W),u,s / (A/W),u\n{ROWS}",
        f"wavelength,NPL,,PTB,\n,Responsivity,u,Responsivity,u\nnm,A/W,A/W,A/W,A/W\n{ROWS}",
        "nm,NPL,u,nm,PTB,u\n400,1.01,0.02,400.0,1.03,0.03\n500,2.02,0.04,500,2.05,0.05",
        "nm,NPL,u,PTB,u,KCRV,u\n" + ROWS.replace("\n", ",1.5,0.01\n"),
    ],
)
def test_each_pair_of_columns_is_a_participant(write, text):
    assert results(write(text)) == READ


def test_bare_numbers_under_an_unknown_header_are_asked_about(write):
    path = write(f"No,NPL,u,PTB,u\n{ROWS}")
    with refused("missing-column", role="participant") as caught:
        kc.read_all(path)
    assert ("columns", {"measurand": "NAME"}) in mentioned_settings(caught.value.faults[0])
    assert results(path, columns={"measurand": "No"}) == READ


def test_participants_without_a_header_stay_participants(write):
    c = kc.read(write(",measurand,G1,u,G2,u\nA,Pb,1.1,0.1,2.4,0.1\nB,Pb,1.3,0.1,2.1,0.1"))
    assert (c.participants, c.artefacts) == (("A", "B"), ("G1", "G2"))


@pytest.mark.parametrize(
    ("text", "code", "column"),
    [
        (
            "wavelength,NPL,u,PTB,u,LNE\n400,1.01,0.02,1.03,0.03,1.04\n500,2.02,0.04,2.05,0.05,2.0",
            "unused-results",
            "LNE",
        ),
        (
            (
                "wavelength,lamp,NPL,u,PTB,u\n"
                + "".join(ROWS.replace("00,", f"00,{k},") for k in "ab")
            ),
            "unused-labels",
            "lamp",
        ),
    ],
)
def test_a_column_that_may_matter_gets_a_warning(write, text, code, column):
    with warned(code, column=column):
        assert has(kc.read_all(write(text)), code, column=column)


def test_a_wavelength_beside_artefacts_is_the_measurand(write):
    rows = [f"{w},{lab},{lamp},{w / 100},0.1" for lab in "AB" for lamp in "xy" for w in (400, 500)]
    found = kc.read_all(write("\n".join(["wavelength,lab,artefact,value,u", *rows])))
    assert list(found) == ["400", "500"]
    assert has(found["400"], "role-assumed", column="wavelength", role="measurand")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("recorded", [[633] * 2 + [543] * 2, [632.91, 632.99, 633.02, 632.95]])
def test_a_wavelength_that_was_only_recorded_is_none(write, recorded):
    rows = [
        f"{w},{lab},{gauge},1.{k},0.1"
        for k, (w, lab, gauge) in enumerate(zip(recorded, "ABAB", "xxyy", strict=True))
    ]
    assert kc.read(write("\n".join(["wavelength,lab,artefact,value,u", *rows]))).artefacts == (
        "x",
        "y",
    )


def test_one_pair_may_have_an_expanded_uncertainty_and_a_name_may_look_like_a_unit(write):
    text = "λ,NMIJ/AIST,u,NIM (China),U (k=2),NIM (Romania),u\n400,1.0,0.1,1.2,0.4,1.7,0.3"
    table = kc.read(write(text)).table
    assert list(table.participant) == ["NMIJ/AIST", "NIM (China)", "NIM (Romania)"]
    assert kc.fit(kc.read(write(text)))["u_own"].values == pytest.approx([0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("text", "code", "facts"),
    [
        (
            "nm,NPL,u,nm,PTB,u\n400,1.01,0.02,500,1.03,0.03",
            "blocks-out-of-step",
            {"row": 2, "cells": ["400", "500"]},
        ),
        (
            "nm,NPL,u,grid,PTB,u\n" + "".join(f"{w},1,.1,{w + 1},2,.1\n" for w in range(9)),
            "blocks-out-of-step",
            {"row": 2, "column": ("nm", "grid")},
        ),
        (f"λ,NPL,unc,PTB,unc\nk,,2,,2\n{ROWS}", "row-of-coverage-factors", {"row": 2}),
    ],
)
def test_rows_that_are_not_one_measurand_are_refused(write, text, code, facts):
    with refused(code, **facts):
        kc.read_all(write(text))


def test_one_point_in_several_spellings_is_one_measurand(write):
    path = write("wavelength / nm,lab,value,u\n400,A,1,1\n400.0,B,2,1\n0.4 µm,C,4,1\n500,A,1,1")
    assert {name: len(c.participants) for name, c in kc.read_all(path).items()} == {
        "400": 3,
        "500": 1,
    }
    assert len(kc.read(path, measurand="0.4 µm").participants) == 3
    items = write("measurand,lab,value,u\n1.1,A,1,1\n1.10,A,2,1\n1.1,B,1,1\n1.10,B,2,1")
    assert list(kc.read_all(items)) == ["1.1", "1.10"]
