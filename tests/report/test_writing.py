import re
import shutil
import zipfile

import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import kcbayes as kc
from tests.cases import DATA, EXAMPLES, FILES, case, comparison, frame

QUICK = {"draws": 2000, "seed": 1}


def test_the_page_in_a_browser(tmp_path, run):
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if browser is None:
        pytest.skip("no Chromium is on the PATH")
    path, problems = tmp_path / "report.html", []
    assert (
        run("report", FILES / "labels.csv", "--output", path, "--draws", 2000, "--seed", 1)[0] == 0
    )
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page()
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on(
            "request",
            lambda r: r.url == path.as_uri() or r.url.startswith("data:") or problems.append(r.url),
        )
        page.goto(path.as_uri(), wait_until="networkidle")
        assert not problems
        assert page.locator("table").count() >= 15
        boxes = [figure.bounding_box() for figure in page.locator("figure > svg").all()]
        assert len(boxes) >= 9
        assert all(box["width"] > 300 and box["height"] > 100 for box in boxes)
        assert page.locator("b").count() == 0
        assert page.locator("td", has_text="<b>[red]$x^$").count()
        assert page.locator("svg text", has_text="<b>[red]$x^$").count()
        assert (
            page.locator("section p")
            .first.inner_text()
            .startswith("The comparison has 7 measurements")
        )
        assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")


def test_the_workbook_has_numbers_at_full_precision(tmp_path):
    kc.write_report(case("loops"), tmp_path / "report.xlsx", **QUICK)
    doe = pd.read_excel(tmp_path / "report.xlsx", "Degrees of equivalence", engine="openpyxl")
    expected = pd.read_csv(DATA / "expected" / "loops.inverse-variance.csv").query(
        "kind == 'participant'"
    )
    assert list(doe["DoE"]) == pytest.approx(list(expected.estimate), rel=1e-11)


def test_the_workbook_has_no_formulas(tmp_path):
    kc.write_report(kc.read(FILES / "labels.csv"), tmp_path / "report.xlsx", **QUICK)
    cells = [
        cell
        for sheet in openpyxl.load_workbook(tmp_path / "report.xlsx")
        for row in sheet
        for cell in row
    ]
    assert {"=1+1", "007"} <= {cell.value for cell in cells}
    assert all(cell.data_type != "f" for cell in cells)


@pytest.mark.parametrize("suffix", ["html", "xlsx"])
def test_no_name_survives_anonymising(tmp_path, write, suffix):
    table = frame("ccqm-k25").assign(
        artefact="NIST-made sediment", remark="by KRISS", round="at NARL", u_round=0.1
    )
    table.loc[6] = table.loc[0].replace("IRMM", "irmm")
    c = kc.read(
        write(table.to_csv(index=False), "NMIJ.csv"), exclude="NARL", weights={"NIST": 1, "IRMM": 2}
    )
    path = tmp_path / f"draft.{suffix}"
    kc.write_report(kc.largest_consistent_subset(c), path, anonymise=True, **QUICK)
    if suffix == "xlsx":
        with zipfile.ZipFile(path) as archive:
            content = "".join(archive.read(name).decode() for name in archive.namelist())
    else:
        content = re.sub(r'base64,[^"]*', "", path.read_text("utf-8"))
    key = pd.read_csv(tmp_path / "draft.key.csv")
    assert set(key.participant) == set(c.participants)
    assert not re.search("|".join(c.participants), content, re.IGNORECASE)
    assert all(code in content for code in key.code)


def test_codes_keep_their_results_and_last_from_draft_to_draft(tmp_path):
    kc.write_report(
        kc.read(FILES / "labels.csv", weights="equal"), tmp_path / "a.xlsx", anonymise=True, **QUICK
    )
    first = (tmp_path / "a.key.csv").read_bytes()
    kc.write_report(
        kc.read(FILES / "labels.csv", weights="NA"), tmp_path / "a.xlsx", anonymise=True, **QUICK
    )
    assert (tmp_path / "a.key.csv").read_bytes() == first
    code = pd.read_csv(tmp_path / "a.key.csv", index_col="participant")["code"]["'=1+1"]
    assert pd.read_excel(
        tmp_path / "a.xlsx", "Degrees of equivalence", index_col=0, engine="openpyxl"
    )["DoE"][code] == pytest.approx(5.2 - 5.1)


def test_several_measurands_have_a_part_each_under_a_summary(tmp_path):
    lone = comparison({"participant": ["A"], "value": [1], "u": [1]})
    kc.write_report(
        {"lead": kc.read(EXAMPLES / "ccqm-k30.csv"), "lone": lone}, tmp_path / "a.html", **QUICK
    )
    headings = re.findall(r"<h[12][^>]*>([^<]*)", (tmp_path / "a.html").read_text("utf-8"))
    assert headings[1:4] == ["Summary", "Measurand lead", "Findings"]
    assert "Measurand lone" in headings
