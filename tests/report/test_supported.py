"""The supported uncertainties in a report, and again from a saved result."""

import re

import openpyxl
import pytest

from tests.cases import refused
from tests.cli.calling import call
from tests.report.reading import all_within

TITLE = "Supported uncertainties"
SEED = "--draws", 200, "--seed", 1
NAMES = ["Cd", "Pb"]


@pytest.fixture(autouse=True)
def _files(write, tmp_path, monkeypatch):
    def table(names, rows):
        return "measurand,lab,value,u\n" + "".join(f"{m},{x}\n" for m in names for x in rows)

    rows = ["Alder,0,1", "Birch,0,1", "Cedar,6,1"]
    write(table(NAMES, rows), "t.csv")
    write(table(range(13), rows), "many.csv")
    write(table(NAMES, ["Alder,0,1", "Elder,9,1"]), "r.csv")
    write('supported = true\n[measurand.Cd]\nestimator = "mean"', "p.toml")
    monkeypatch.chdir(tmp_path)


def test_a_saved_fit_repeats_them_unless_told_not_to(run):
    first = run("fit", "t.csv", "--supported", "--csv", "-o", "s.nc")[1]
    assert run("fit", "s.nc", "--csv")[1] == first
    assert TITLE in run("fit", "s.nc")[1]
    assert TITLE not in run("fit", "s.nc", "--no-supported")[1]
    assert TITLE not in run("fit", "s.nc", "--reset", "supported")[1]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["html", "docx", "xlsx"])
def test_an_anonymous_report_has_them_for_each_measurand(form, run, tmp_path):
    words = "report", "t.csv", "--config", "p.toml", "--anonymise", *SEED
    assert run(*words, "-o", f"r.{form}")[0] == 0
    text = all_within(tmp_path / f"r.{form}")
    assert f"{TITLE}: Pb" in text or f"2 {TITLE}" in text
    assert not re.search("Alder|Birch|Cedar", text)


@pytest.mark.slow
def test_the_workbook_has_the_figures(run):
    run("report", "t.csv", "--measurand", "Pb", "--supported", *SEED, "-o", "r.xlsx")
    header, *_, cedar = openpyxl.load_workbook("r.xlsx")[TITLE].values
    found = dict(zip(header, cedar, strict=True))
    # The DoE is 4, with the variance 2/3.
    assert found["least u"] ** 2 == pytest.approx(1 + 4 - 2 / 3)
    assert found["u in quadrature"] ** 2 == pytest.approx(17)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "tables"),
    [
        (["t.csv", "--measurand", "Pb"], 0),
        (["link.nc", "--measurand", "Pb"], 1),
        (["link.nc", "--full", "--anonymise"], 2),
        (["many.csv", "--supported"], 1),
    ],
)
def test_links_and_many_measurands(words, tables, run, tmp_path):
    run("link", "t.csv", "r.csv", "--correlation", 0, "--supported", "-o", "link.nc")
    assert run("report", *words, *SEED, "-o", "r.html")[0] == 0
    assert all_within(tmp_path / "r.html").count(TITLE) == tables


def test_the_check_of_the_artefacts_cannot_show_them():
    with refused("artefact-check-takes-no-more"):
        call("report", "t.csv", "--supported", "--artefact-check", "-o", "r.html")
