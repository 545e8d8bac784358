"""The report of a comparison in which each participant has its own artefact of known value."""

import numpy as np
import pytest

import kcbayes as kc
from kcbayes.evaluation.given_results import evaluations_in
from kcbayes.report.known_table import known_tables
from kcbayes.report.validation_tables import measurands_table
from tests.report.reading import QUICK, all_within, page_of, tables

HEADER = "measurand,lab,artefact,reference,u_reference,value,u\n"
ROWS = "CO,Alder,D2,100,0.3,100.2,0.4\nCO,Birch,D1,90,0.5,94,1.2\n"
TITLE = "Results and known values"


def columns(path, **options):
    c = kc.read(path, columns={"reference": "reference"}, **options)
    return [column.values for table in known_tables(c, kc.fit(c)) for column in table.columns]


def test_a_row_has_the_known_value_the_result_and_the_doe(write):
    names, artefacts, *numbers, _ = columns(write(HEADER + ROWS))
    assert (names, artefacts) == (["Alder", "Birch"], ["D2", "D1"])
    expected = [[100, 0.3, 100.2, 0.4, 0.2, 1, 0.2], [90, 0.5, 94, 1.2, 4, 2.6, 4 / 2.6]]
    np.testing.assert_allclose(np.transpose(numbers), expected)


def test_a_relative_analysis_shows_the_results_as_they_were_given(write):
    result, u, doe = columns(write(HEADER + ROWS), relative=True)[4:7]
    np.testing.assert_allclose([result, u], [[100.2, 94], [0.4, 1.2]])
    np.testing.assert_allclose(doe, np.log([1.002, 94 / 90]))


def test_repeats_are_one_row(write):
    result, u = columns(write(HEADER + ROWS + "CO,Birch,D1,90,0.5,92,1.2\n"))[4:6]
    np.testing.assert_allclose([result, u], [[100.2, 93], [0.4, 1.2 / np.sqrt(2)]])


def test_a_participant_with_two_artefacts_has_no_such_row(write):
    assert columns(write(HEADER + ROWS + "CO,Birch,D2,100,0.3,101,1.2\n")) == []


def test_a_large_en_stands_only_beside_the_participants_own_artefact(write):
    fit = kc.fit(kc.read_all(write(HEADER + ROWS + ROWS.replace("CO", "NO"))))
    table = {x.header: x.text for x in measurands_table(evaluations_in(fit)).columns}
    assert {*zip(table["artefact"], table["|En| > 1"], strict=True)} == {
        ("D1", "Birch"),
        ("D2", "none"),
    }


@pytest.mark.slow
@pytest.mark.parametrize("more", ["", ROWS.replace("CO", "NO")])
def test_the_report_and_the_terminal_have_the_table(more, run, write, tmp_path):
    path = write(HEADER + ROWS + more)
    (doe, *_) = (x for x in tables(page_of(kc.read_all(path), tmp_path)).values() if "En" in x)
    assert {"artefact", "y", "xᵢ", "D"} <= {header.partition(" / ")[0] for header in doe}
    kc.write_report(kc.read_all(path), report := tmp_path / "r.xlsx", **QUICK)
    assert TITLE in all_within(report)
    assert TITLE in run("fit", path)[1]
