import re

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image

import kcbayes as kc
from kcbayes.finding import warning
from kcbayes.report.document import Document, Section
from kcbayes.report.forms.layout import blocks
from kcbayes.report.forms.page import render_page
from kcbayes.report.table import Table, labels, plain
from tests.cases import DATA, FILES, case, comparison, frame, refused, warned
from tests.cli.calling import call
from tests.report.reading import QUICK, all_within, page_of, printed, texts


def test_the_page_in_a_browser(tmp_path, run, browser):
    path, problems, page = tmp_path / "report.html", [], browser.new_page()
    assert (
        run("report", FILES / "labels.csv", "-o", path, "--full", "--draws", 2000, "--seed", 1)[0]
        == 0
    )
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on(
        "request",
        lambda r: r.url == path.as_uri() or r.url.startswith("data:") or problems.append(r.url),
    )
    page.goto(path.as_uri(), wait_until="networkidle")
    assert not problems
    assert page.locator("table").count() >= 10
    boxes = [figure.bounding_box() for figure in page.locator("figure > svg").all()]
    assert len(boxes) >= 8
    assert all(box["width"] > 300 and box["height"] > 100 for box in boxes)
    assert page.locator("b").count() == 0
    assert page.locator("td", has_text="<b>[red]$x^$").count()
    assert page.locator("svg text", has_text="<b>[red]$x^$").count()
    assert page.locator("section p").first.inner_text().startswith("In this comparison, 7 part")
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")


def test_ten_results_with_every_picture_print_on_five_pages(tmp_path, browser):
    table = {
        "participant": [*"PPAABBCCPP"],
        "artefact": [*"xy"] * 5,
        "date": np.repeat([f"2024-0{month}-01" for month in "13579"], 2),
        "value": [1.0, 2.1, 1.5, 2.4, 0.7, 1.9, 9.0, 9.9, 1.2, 2.2],
        **{"u_random": 0.1, "u_systematic": 0.2},
    }
    page = page_of(comparison(table, drift="common", dark=0.2, exclude="C"), tmp_path)
    assert all(words in page for words in ("against time", "Youden", "add the dark"))
    assert len(printed(browser, tmp_path / "report.html")) <= 5


def test_no_page_ends_on_a_heading_or_on_the_first_rows_of_a_table(tmp_path, browser):
    """Lines are added until the table has moved over a page's end."""
    table = Table("Long", [labels("name", [f"r{i}" for i in range(30)]), plain("x", range(30))])
    parts = {
        f"Part {n}": [Section("Filler", ["line"] * n), Section("Heading", [table])]
        for n in range(34, 46)
    }
    (tmp_path / "a.html").write_bytes(render_page(Document("Title", parts)))
    pages = [
        [line.split()[0] for line in page if not line.strip().isdigit()]
        for page in printed(browser, tmp_path / "a.html")
    ]
    assert {"line", "r2"} <= {page[-1] for page in pages}
    assert not {"Heading", "Table", "name", "r0", "r1"} & {page[-1] for page in pages}


@pytest.mark.filterwarnings("ignore:No font")
@pytest.mark.slow
def test_word_has_the_pages_contents_in_real_styles_and_the_figures_are_files(tmp_path):
    c, folder = kc.read(FILES / "labels.csv"), tmp_path / "new" / "figures"
    page = page_of(c, tmp_path)
    kc.write_report(c, tmp_path / "a.docx", figures=folder, **QUICK)
    word = docx.Document(tmp_path / "a.docx")
    mode = "w:compat/w:compatSetting[@w:name='compatibilityMode']/@w:val"
    assert word.settings.element.xpath(mode) == ["15"]

    def styled(*names):
        own = (p._p for p in word.paragraphs if p.style.name.startswith(names))
        return ["".join(p.xpath(".//w:t/text()")) for p in own]

    assert styled("Title", "Heading") == texts(page, "h[123]")
    assert styled("Caption") == texts(page, "caption|figcaption")
    paragraphs = styled("Normal", "Table Note", "List", "Equation")
    of_page = texts(re.sub("<nav>.*</nav>", "", page).replace("</span> <span>", ""), "p|li")
    assert paragraphs == of_page
    cells = [cell.text for table in word.tables for row in table.rows for cell in row.cells]
    assert cells == texts(page, "t[hd]")
    assert {"<b>[red]$x^$", "=1+1"} <= {*cells}
    assert len(word.element.xpath("//w:fldSimple[contains(@w:instr, 'SEQ')]")) == len(
        styled("Caption", "Equation")
    )
    for table in word.tables:
        assert table.rows[0]._tr.xpath("w:trPr/w:tblHeader")
        assert all(
            row.cells[0].paragraphs[0].paragraph_format.keep_with_next for row in table.rows[:2]
        )
    names = "doe", "results"
    assert sorted(path.name for path in folder.iterdir()) == [
        f"{n}.{s}" for n in names for s in ("png", "svg")
    ]
    assert "<b>[red]$x^$" in texts((folder / "results.svg").read_text("utf-8"), "text")
    assert len(word.inline_shapes) == len(names)
    with Image.open(folder / "results.png") as picture:
        assert picture.width / word.inline_shapes[0].width.inches >= 300


def test_a_wide_table_is_cut_into_blocks_that_lose_no_cell():
    columns = [plain(f"c{k}", [1e9 + k, k]) for k in range(40)]
    parts = blocks(Table("Wide", [labels("name", "ab"), *columns]))
    assert len(parts) > 1
    assert len(parts[-1].columns) > len(parts[0].columns) / 2
    assert all(part.columns[0].header == "name" for part in parts)
    assert [column for part in parts for column in part.columns[1:]] == columns


def test_figures_need_a_folder_and_that_is_known_before_the_run(tmp_path, write):
    with refused("cannot-write"):
        call("report", FILES / "one.csv", "-o", tmp_path / "a.html", "--figures", write("x"))
    assert not (tmp_path / "a.html").exists()


def test_the_workbook_keeps_its_sheets_and_the_names_in_them(tmp_path):
    kc.write_report(case("ccqm-k25"), tmp_path / "a.xlsx", **QUICK)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == [
        "Report", "Reference values", "Degrees of equivalence", "Bilateral DoE",
        "Bilateral standard uncertainty", "Parts of each uncertainty",
        "Analytic and sampled uncertaint", "Tests", "Checks", "Sweep of all uncertainties, wei",
        "Sweep of all uncertainties, 2", "Uncertain variances, weights re",
        "Leave one out (dropped)", "Tipping points", "Power", "Budget", "Other methods",
        "Input table", "To repeat this evaluation",
    ]  # fmt: skip
    assert book["Budget"]["A3"].value == "doe[IRMM]"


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


@pytest.mark.parametrize("suffix", ["html", "xlsx", "docx"])
def test_no_name_survives_anonymising(tmp_path, write, suffix):
    table = frame("ccqm-k25").assign(
        artefact="NIST-made sediment", remark="by KRISS", round="at NARL", u_round=0.1, t_NMIJ=1.0
    )
    table.loc[6] = table.loc[0].replace("IRMM", "irmm")
    table.loc[6, "t_NMIJ"] = 2.0
    c = kc.read(
        write(table.to_csv(index=False), "NMIJ.csv"),
        exclude="NARL",
        weights={"NIST": 1, "IRMM": 2},
        covariates={"t_NMIJ": 1},
    )
    path, folder = tmp_path / f"draft.{suffix}", tmp_path / "figures" if suffix == "docx" else None
    kc.write_report(
        kc.largest_consistent_subset(c),
        path,
        anonymise=True,
        title="For the working group",
        figures=folder,
        **QUICK,
    )
    files = [path, *folder.iterdir()] if folder else [path]
    content = " ".join(file.name + all_within(file) for file in files)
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


def test_an_anonymous_report_says_that_a_warning_was_left_out(tmp_path, write):
    with warned("minus-as-exclusion"):
        c = kc.read(write("lab,value,u\nPTB,1,1\n-NPL,2,1\nLNE,4,1"))
    page = page_of(c, tmp_path, anonymise=True, pilot_notes=True)
    assert "NPL" not in page
    assert warning("warning-withheld").message[1:] in "".join(texts(page, "li"))


def test_short_names_in_a_sheets_headers_do_not_reach_the_notes(tmp_path, write):
    path = write("nm,NL,u(NL) / %,UK,u(UK) / %\n400,1,1,1.02,2\n500,2,1,,\n600,3,1,,")
    kc.write_report(kc.read_all(path), tmp_path / "a.xlsx", anonymise=True, **QUICK)
    assert not re.search(r"(?<![A-Z])(NL|UK)(?![A-Z])", all_within(tmp_path / "a.xlsx"))


@pytest.mark.parametrize("anonymise", [False, True])
@pytest.mark.parametrize(
    "options", [{"exclude": ["D"]}, {"select": "largest-consistent-subset"}, {"drop": ["D"]}]
)
def test_the_input_table_read_again_leaves_out_the_same_results(
    tmp_path, write, options, anonymise
):
    table = write("lab,value,u,include\nA,1,1,yes\nB,2,1,yes\nB,7,1,no\nC,3,1,yes\nD,40,1,yes")
    kc.write_report(
        kc.read(table, **options), path := tmp_path / "a.xlsx", anonymise=anonymise, **QUICK
    )
    again = kc.fit(kc.read(path, sheet="Input table"))
    assert again["reference_value"].item() == pytest.approx(2)
    assert again["u_reference_value"].item() == pytest.approx(3**-0.5)


def test_an_excluded_participants_unused_row_stays_out_when_the_input_is_read_again(
    tmp_path, write
):
    rows = "A,X,1,1,yes\nA,Y,11,1,yes\nB,X,3,1,yes\nB,Y,13,1,yes\nD,X,90,1,no\nD,Y,20,1,yes"
    c = kc.read(write(f"lab,artefact,value,u,include\n{rows}"), exclude=["D"])
    kc.write_report(c, path := tmp_path / "a.xlsx", **QUICK)
    again = kc.fit(kc.read(path, sheet="Input table"))
    assert again["reference_value"].values == pytest.approx([2, 12])
