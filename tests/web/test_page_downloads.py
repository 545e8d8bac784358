"""In the browser, the documents of one work have one set of codes, and a protocol is a method."""

import csv
import re
import tomllib
import zipfile

import openpyxl
import pytest

NAMES = ["Alder", "Birch", "Cedar", "Damson", "Elm", "Fir", "Gorse", "Hazel"]
TABLE = "lab,value,u\n" + "".join(f"{x},{101 + 11 * i}.5,9\n" for i, x in enumerate(NAMES))
DOCUMENTS = "report.docx", "report.html", "report.xlsx", "export.xlsx", "pilot-notes.html"


def text_in(path):
    """Return all the text of a document, in whichever part it stands."""
    if path.suffix == ".html":
        return re.sub(r"data:[^\"]*", "", path.read_text())
    with zipfile.ZipFile(path) as archive:
        return "".join(archive.read(x).decode() for x in archive.namelist() if x.endswith(".xml"))


def key_of(tab):
    rows = csv.DictReader(tab.download("[data-save-key]").read_text("utf-8-sig").splitlines())
    return {row["participant"]: row["code"] for row in rows}


def codes_in(path):
    """Return each name's code in a report, as the result beside that code tells."""
    if path.suffix == ".xlsx":
        rows = openpyxl.load_workbook(path)["Input table"].iter_rows(values_only=True)
        words = " ".join(str(x) for row in rows for x in row if x is not None)
    else:
        words = re.sub(r"(?:<[^>]*>|\s)+", " ", text_in(path))
    return {
        NAMES[(int(x) - 101) // 11]: code for code, x in re.findall(r"(P\d\d) (1\d\d)\.5 ", words)
    }


@pytest.fixture
def pilot(tab, write):
    tab.open(write(TABLE))
    tab.set("sampling-draws", "500")
    return tab


def test_every_anonymous_document_has_the_same_codes_and_says_so_in_its_name(pilot):
    pilot.set("report-anonymise", True)
    paths = [*map(pilot.document, DOCUMENTS)]
    pilot.photograph("anonymous")
    assert [path.stem.endswith("-anonymous") for path in paths] == [True] * len(paths)
    assert [name for path in paths for name in NAMES if name in text_in(path)] == []
    assert [*map(codes_in, paths[:3])] == [key := key_of(pilot)] * 3
    assert sorted(key) == NAMES

    # Neither undoing, nor a document with the names, nor a reload loses the key.
    pilot.click("#undo")
    named = pilot.document("report.html")
    assert (named.name, "Alder" in text_in(named)) == ("table-report.html", True)
    assert pilot.page.is_visible("#key-kept")
    pilot.reload()
    pilot.set("report-anonymise", True)
    assert codes_in(pilot.document("report.html")) == key


def test_a_key_means_anonymous(pilot, write):
    key = {name: f"P0{8 - i}" for i, name in enumerate(NAMES)}
    file = write(
        "code,participant\n" + "".join(f"{x},{name}\n" for name, x in key.items()), "k.csv"
    )
    for control in "report-key-file", "table-file":
        pilot.set(control, file)
        assert pilot.page.is_checked("#report-anonymise")
        report = pilot.document("report.html")
        assert (report.name, codes_in(report)) == ("table-report-anonymous.html", key)
        pilot.click("#undo")
        assert not pilot.page.is_checked("#report-anonymise")


def test_a_second_draft_in_another_tab_keeps_the_codes_and_tells_its_changes(pilot, new_tab, run):
    pilot.set("report-anonymise", True)
    pilot.set("report-status", "Draft A")
    key = codes_in(first := pilot.document("report.html"))
    later = new_tab()
    later.open(saved := pilot.download("#save-work"))
    later.set("cell-B2", "109.5")
    later.set("report-status", "Draft B")
    for choose in (
        (lambda: later.click("[data-draft]")),
        (lambda: later.set("report-previous-file", saved)),
    ):
        with later.changing():
            choose()
        later.settled()
        # One of eight equal weights has moved by 8.
        assert {"140.0", "141.0"} <= {*later.page.locator("#view td").all_text_contents()}
        later.photograph("changes")
        second = later.document("report.html")
        later.click("#report-previous-remove")
    assert (first.name, second.name) == (
        "table-Draft-A-report-anonymous.html",
        "table-Draft-B-report-anonymous.html",
    )
    words = re.sub(r"(?:<[^>]*>|\s)+", " ", text_in(second))
    assert re.search(rf"{key['Alder']} value 101\.5 109\.5", words)
    assert ("Alder" in words, key_of(later)) == (False, key)


def test_an_earlier_draft_brings_its_key_or_new_codes_are_asked_about(pilot, write):
    pilot.set("report-anonymise", True)
    key = codes_in(pilot.document("report.html"))
    saved, stored = pilot.download("#save-work"), pilot.document("nc")
    for earlier in saved, stored:
        pilot.open(write(TABLE.replace(",9\n", ",8\n"), "corrected.csv"))
        pilot.set("sampling-draws", "500")
        pilot.set("report-previous-file", earlier)
        pilot.set("report-anonymise", True)
        assert pilot.page.is_visible("#key-lacking") == (earlier is stored)
        pilot.document("report.html")
        if earlier is saved:
            assert (key_of(pilot), pilot.dialogs) == (key, [])
    assert pilot.dialogs == ["confirm"]
    pilot.click("#report-previous-remove")
    pilot.set("report-previous-file", saved)
    assert saved.name in pilot.page.inner_text("#notice .warning")


def test_the_command_of_an_anonymous_report_gives_the_same_one(pilot, run):
    pilot.set("report-anonymise", True)
    report = pilot.document("report.html")
    content = report.read_bytes()
    report.unlink()
    assert run(*pilot.commands("download")[0])[0] == 0
    assert report.read_bytes() == content


def test_a_protocol_opens_again_with_its_files_and_without_the_edits(tab, write):
    tab.open(write("lab,value,u,x\nA,9,1,0\nB,3,1,0\n"))
    tab.set("cell-B2", "1")
    tab.set("column-D-role", "skip")
    tab.set("report-title", "Mass")
    tab.set("column-B-decimal", "comma")
    tab.set("files-weights-file", write("participant,weight\nA,1\nB,1\n", "w.csv"))
    tab.set(
        "files-correlations-file", write('participant_1,participant_2,r\nA,B,"0,62"\n', "r.csv")
    )
    protocol = tab.document("protocol")
    assert tomllib.loads(protocol.read_text()).keys() == {"correlations", "weights", "seed"}

    tab.open(write("lab,value,u\nA,10,1\nB,30,1\n", "other.csv"))
    tab.set("common-dark-other", "5")
    tab.set("method-relative", True)
    # u² = (1 + r) / 2, and the earlier choices are no part of this method.
    assert "20.00 with standard uncertainty 0.90" in tab.set("protocol-file", protocol)
    assert "standard uncertainty 0.71" in tab.click("#files-correlations-remove")


def test_another_tables_mends_are_not_taken_from_a_protocol(tab, write):
    tab.open(write("lab,value,u\nA,10,1\nB,30,1\n"))
    old = write('weights = "equal"\nskip_columns = ["C"]\n[cells]\nB2 = "1"\n', "old.toml")
    assert "reference value is 20.00" in tab.set("protocol-file", old)
    assert "cells" in tab.page.inner_text("#notice .warning")
    tab.set("protocol-file", write('decimal = "comma"', "reading.toml"))
    assert "“Decimal mark” = Comma" in tab.page.inner_text("#notice .warning")


def test_a_file_that_a_protocol_names_is_asked_for(tab, write):
    tab.open(write("lab,value,u\nA,10,1\nB,30,1\n"))
    tab.set("protocol-file", protocol := write('correlations = "data/r.csv"', "p.toml"))
    tab.click("#show-fault")
    assert "r.csv" in tab.page.inner_text("#files-correlations-control .fault")
    assert tab.is_outdated("view")
    pairs = write("participant_1,participant_2,r\nA,B,0.62\n", "r.csv")
    assert "standard uncertainty 0.90" in tab.set("files-correlations-file", pairs)
    assert "standard uncertainty 0.90" in tab.set("protocol-file", protocol)
    assert not tab.is_outdated("view")
