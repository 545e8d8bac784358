"""The page in Chromium, against the real server: the way through, the choices and the results."""

import json
import re
from xml.etree import ElementTree

import docx
import numpy as np
import openpyxl
import pytest
from matplotlib.image import imread

import kcbayes as kc
from kcbayes.web.examples import EXAMPLES as OFFERED
from kcbayes.web.labels import as_control
from kcbayes.wording.catalogue import QUESTIONS
from kcbayes.wording.phrases import chi_squared
from tests.cases import EXAMPLES, FILES, finding
from tests.web.serving import until
from tests.web.tab import DOE, PASTED, assert_printed


def test_the_whole_way(tab, run):
    page = tab.page
    tab.photograph("1-start")
    assert tab.paste(PASTED) == ""
    assert "“Coverage factor k” = 2" in tab.question
    assert (
        page.locator("#grid th.asked .letters").inner_text(),
        tab.is_in_view("#question p"),
    ) == ("C", True)
    tab.photograph("2-question")

    # With u = 10, 20 and 10 µm the weights are 4, 1 and 4 ninths.
    assert "10.0978 mm with standard uncertainty 0.0067 mm" in tab.set(
        "column-C-coverage_factor", "2"
    )
    assert (tab.question, tab.is_in_view("#view .lead"), tab.is_in_view("#grid")) == (
        "",
        True,
        True,
    )
    tab.photograph("3-answered")
    results = tab.tick("Cedar", False)
    assert "10.0160 mm with standard uncertainty 0.0089 mm." in results
    assert chi_squared({"chi2": 1.8, "dof": 1, "p": 0.18}) in results
    assert [row[:3] for row in tab.table(DOE)] == [
        ["Ash", "-0.0060", "0.0045"],
        ["Birch, Inc", "0.024", "0.018"],
        ["Cedar", "0.184", "0.013"],
    ]
    tab.photograph("4-excluded")
    assert_printed(tab.table(DOE), run(*tab.commands()[0])[1])

    tab.set("sampling-draws", "5000")
    tab.set("sampling-seed", "1")
    validated = tab.run("validate")
    tab.photograph("5-validated")
    status, out, _ = run(*tab.commands("validate")[0], "--output", "typed.nc")
    assert_printed(tab.table(DOE, "validate"), out)
    calculation = finding(kc.load("typed.nc"), "calculation")
    assert (status, calculation.data["answer"], "5,000" in validated) == (0, "yes", True)
    assert calculation.worded(as_control) in validated
    assert kc.load(tab.download("#validate .files button")).identical(kc.load("typed.nc"))

    report = tab.document("report.html").rename("downloaded.html")
    tab.photograph("6-downloaded")
    assert run(*tab.commands("download")[0])[0] == 0
    assert report.read_bytes() == (tab.folder / "pasted-report.html").read_bytes()
    word = docx.Document(tab.document("report.docx"))
    assert any("10.0160 mm" in paragraph.text for paragraph in word.paragraphs)
    assert DOE in openpyxl.load_workbook(tab.document("report.xlsx")).sheetnames
    stored = kc.load(tab.document("nc"))
    assert stored["reference_value"].item() == pytest.approx(10.016, abs=1e-12)
    again = json.loads(run("fit", "pasted.txt", "--config", tab.document("protocol"), "--json")[1])
    assert again["data_vars"]["doe"]["data"] == stored["doe"].values.tolist()


def test_labels_stay_text(tab, write):
    tab.open(FILES / "labels.csv")
    names = ["NA", "007", "None", "1", "=1+1", "<b>[red]$x^$", "中国计量院"]
    for name in names[4:]:
        tab.tick(name, False)
    assert [row[0] for row in tab.table(DOE)] == names
    assert tab.page.locator("#view-doe-plot svg svg:not(.mark) text").all_text_contents() == names
    assert [row[-1] for row in tab.table(DOE)] == [""] * 4 + ["excluded"] * 3
    drawing = ElementTree.parse(tab.download('#view-doe-plot [data-save-plot="svg"]'))
    assert {*names} <= {x.text for x in drawing.iter()}

    tag = "<img src=x onerror=alert(1)>'"
    rows = f'lab,value / {tag},u,{tag}\n{tag},1,0.1,a\n"""></svg><i>",2,0.1,b\n'
    tab.open(write(rows, "a&lt;.csv"))
    assert tab.page.locator("#view td:first-child").all_text_contents()[:2] == [tag, '"></svg><i>']
    assert (tab.page.locator("img, i").count(), tab.dialogs) == (0, [])


def test_the_plots_show_the_numbers(tab):
    """Each mark is read back against the axis, as a reader would."""
    tab.paste(PASTED)
    tab.set("column-C-coverage_factor", "2")
    tab.tick("Ash", False)

    def read(plot):
        def numbers(selector, *names):
            found = tab.page.locator(f"#view-{plot}-plot {selector}").all()
            return np.array([[x.get_attribute(name) for name in names] for x in found], float)

        labels = tab.page.locator(f"#view-{plot}-plot .tick").all_text_contents()
        scale = np.polyfit(numbers(".tick", "y")[:, 0], np.array(labels, float), 1)
        band = numbers(".band rect", "y", "height").cumsum()
        return [
            np.polyval(scale, y)
            for y in (numbers("circle", "cy")[:, 0], numbers(".bar", "y1", "y2"), band)
        ]

    x, u, mean, u_mean = (
        np.array([10.01, 10.04, 10.2]),
        np.array([0.01, 0.02, 0.01]),
        10.168,
        0.02 / 5**0.5,
    )
    u_doe = np.sqrt(u**2 + np.array([1, -1, -1]) * u_mean**2)
    for plot, centre, half, band in (
        ("results", x, 2 * u, [mean + 2 * u_mean, mean - 2 * u_mean]),
        ("doe", x - mean, 2 * u_doe, []),
    ):
        expected = centre, np.c_[centre - half, centre + half], band
        for found, wanted in zip(read(plot), expected, strict=True):
            np.testing.assert_allclose(found, wanted, atol=3e-5)  # 0.02 pixels
    assert tab.page.locator("#view-doe-plot .open title").text_content().startswith("Ash: -0.158")


def test_every_plot_is_saved_and_every_table_copied(tab, write):
    tab.open(write("lab,value,u\n=A,1,1\nB,3,1\n"))
    for part in "overview", "bilateral", "budget", "supported":
        tab.click(f"#part-{part}")
        counts = [tab.page.locator(f"#view {x}").count() for x in ("table", "[data-copy]")]
        assert counts[0] == counts[1] > 0
    tab.click("#part-overview")
    tab.click(f'[aria-label="Copy: {DOE}"]')
    header, first, _ = tab.page.evaluate("navigator.clipboard.readText()").splitlines()
    # The DoE is −1, with the variance 1 − 1/2.
    assert first.split("\t")[:3] == ["'=A", "-1.00", "0.71"]
    assert header.count("\t") == first.count("\t")

    for example in "ccqm-k25.csv", "proficiency.csv":  # a live plot, and one of the report's
        tab.example(example)
        drawing = ElementTree.parse(tab.download('#view [data-save-plot="svg"]'))
        assert {"NRC", "L07"} & {x.text for x in drawing.iter()}
        red, _, blue = imread(tab.download('#view [data-save-plot="png"]'))[..., :3].T
        assert len(red) > 1000
        assert (blue - red > 0.5).sum() > 1000  # the marks
        assert (red > 0.99).mean() > 0.5  # the paper


@pytest.mark.parametrize("name", OFFERED)
def test_an_example_and_its_command_on_a_narrow_window(tab, run, name):
    page = tab.page
    page.set_viewport_size({"width": 360, "height": 700})
    tab.example(name)
    assert (page.locator("#view figure").count() > 0, tab.is_in_view("#gist")) == (True, True)
    page.evaluate("document.querySelectorAll('details').forEach(x => x.open = true)")
    for step in "table", "method", "checks", "report":
        page.click(f"#step-{step}")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.evaluate("[...document.images].every(x => x.src && !x.className)")
    ids = page.locator("[id]").evaluate_all("all => all.map(x => x.id)")
    assert len(ids) == len({*ids})
    nameless = "all => all.filter(x => !x.labels.length && !x.ariaLabel).map(x => x.id)"
    assert page.locator("input, select").evaluate_all(nameless) == []
    # Only the names in the table itself may be a program's.
    lists = page.locator("select:not([data-setting=sharers]) option").all_text_contents()
    assert [words for words in lists if re.search("_|^[a-z]+-[a-z]+$", words)] == []
    assert not re.search(r"(?<![\w-])--[a-z]", page.evaluate(WITHOUT_COMMANDS))
    titles = {
        "spectrum.csv": "En and discrepancies of each participant",
        "proficiency.csv": "Scores",
    }
    title = titles.get(name) or page.get_attribute(
        f'#view table[aria-label^="{DOE}"]', "aria-label"
    )
    printed = run(*tab.commands()[0])[1]
    first = 1 if name == "reflection.csv" else 0  # whose frequencies the command has as headings
    if name != "star.csv":  # whose DoE the page has in per cent
        assert_printed([row[first:] for row in tab.table(title)], printed)


WITHOUT_COMMANDS = """() => {
    const copy = document.body.cloneNode(true);
    copy.querySelectorAll(".command").forEach(x => x.remove());
    return copy.textContent;
}"""


def test_the_parts_of_the_results(tab, write):
    tab.open(write("lab,value,u_random,u_systematic\nA,0,0.6,0.8\nB,10,0.6,0.8\n"))
    tab.click("#part-bilateral")
    assert tab.table("Bilateral DoE")[1][:2] == ["B", "10.0 ± 2.8"]  # U = 2√2
    tab.click("#part-budget")
    assert tab.table("Budget")[0][1:4] == ["0.71", "36%", "64%"]
    tab.click("#part-supported")
    assert [row[3] for row in tab.table("Supported uncertainties")] == ["1.0", "1.0"]
    tab.click("#part-scores")
    tab.set("scores-assigned", "4.0(1)")
    tab.set("scores-sigma_pt", "2")
    assert {"-2.00", "3.00"} <= {cell for row in tab.table("Scores") for cell in row}
    text = [p.text for p in docx.Document(tab.download('[data-get="scores.docx"]')).paragraphs]
    assert any("σ_pt = 2" in line for line in text)
    # The assigned value is no reference value of the comparison.
    assert "reference value is 5.00" in tab.click("#part-overview")

    tab.open(EXAMPLES / "cct-k7.csv")
    tab.set("common-select", "largest-en")
    assert [row[1] for row in tab.table("Steps of the exclusion")] == ["MSL", "NRC"]


def test_a_table_with_a_limit_leads_to_its_scores(tab):
    tab.open(EXAMPLES / "proficiency.csv")
    tab.click('#question [data-part="scores"]')
    assert (tab.question, len(tab.table("Scores"))) == ("", 14)


def test_the_measurand_is_named_and_narrows_only_the_view(tab, write):
    tab.open(write("measurand,lab,value,u\nx,A,1,1\nx,B,3,1\ny,A,5,1\ny,B,7,1\n"))
    assert "reference value is 6.00" in tab.set("which-measurand", "y")
    assert (tab.chosen("which-measurand"), tab.is_in_view("#view #which-measurand")) == ("y", True)
    assert tab.page.is_disabled("#undo")
    tab.set("sampling-draws", "500")
    assert tab.run("validate").startswith("For y")
    assert kc.load(tab.document("nc"))["measurand"].values.tolist() == ["x", "y"]


def test_the_sections_of_a_protocol_apply_until_they_are_removed(tab, write):
    tab.open(write("measurand,lab,value,u\nx,A,1,1\nx,B,3,1\ny,A,1,1\ny,B,3,1\n"))
    tab.set("protocol-file", write("[measurand.y]\nweights = { A = 3, B = 1 }", "p.toml"))
    assert "reference value is 1.50" in tab.set("which-measurand", "y")
    assert "A=3,B=1" in tab.page.inner_text("#sections")
    assert "reference value is 2.00" in tab.click('[data-remove="sections"]')


def test_what_cannot_go_together_is_disabled_with_its_reason(tab):
    def disabled(name):
        found = tab.page.locator(f"#{name} option:disabled")
        return dict(found.evaluate_all("all => all.map(x => [x.value, x.text])"))

    tab.example("ccqm-k25.csv")
    assert disabled("common-estimator") == {}
    tab.set("common-dark", "reml")
    assert "“Dark uncertainty τ”" in disabled("common-estimator")["median"]
    assert "knapp-hartung" not in disabled("common-estimator")
    assert disabled("common-scale_factor").keys() == {"birge", "pdg"}
    tab.set("common-dark", "")
    tab.set("common-estimator", "median")
    assert "“Estimator”" in disabled("common-weights")["equal"]
    assert (tab.chosen("common-weights"), tab.chosen("common-dark")) == (
        "Left to the estimator",
    ) * 2
    tab.example("sir.csv")
    assert "one artefact" in disabled("common-estimator")["median"]


@pytest.mark.parametrize("width", [1280, 400])
def test_a_message_is_in_view_beside_its_control_and_leaves_the_results(tab, width):
    tab.page.set_viewport_size({"width": width, "height": 800})
    tab.example("ccqm-k25.csv")
    earlier = tab.set("common-dark", "reml")
    for control, value, label in [
        ("common-scale_factor-other", "2", "“Scale factor”"),
        ("method-offset", "x", "“Offset”"),
        ("method-drop", "Nobody", "“Participants to remove”"),
        ("reading-coverage_factor", "-1", "“Coverage factor k”"),
    ]:
        assert (tab.set(control, value), tab.is_outdated("view")) == (earlier, True)
        fault = f"#{control.removesuffix('-other')}-control .fault"
        assert (label in tab.page.inner_text(fault), tab.is_in_view(fault)) == (True, True)
        tab.photograph(f"clash-{control}")
        assert (tab.set(control, ""), tab.is_outdated("view")) == (earlier, False)


def test_a_result_is_outdated_only_while_the_choices_differ(tab):
    tab.example("ccqm-k25.csv")
    tab.set("sampling-draws", "500")
    tab.run("validate")
    for name, other, own in [
        ("participant-1", False, True),
        ("common-dark", "reml", ""),
        ("method-relative", True, False),
        ("sampling-draws", "600", "5e2"),
        ("cell-C2", "35", "34.3"),
        ("column-C-unit", "g", ""),
    ]:
        tab.set(name, other)
        assert tab.is_outdated("validate"), name
        tab.set(name, own)
        assert not tab.is_outdated("validate"), name
    for name, value in (
        ("report-title", "K25"),
        ("bayes-effects", "normal"),
        ("report-anonymise", True),
    ):
        tab.set(name, value)
        assert not tab.is_outdated("validate"), name


def test_a_slow_answer_never_overwrites_a_newer_one(tab):
    page, held = tab.page, []
    tab.example("ccqm-k25.csv")

    def hold_the_first_with_results(route):
        answer = route.fetch()
        if not held and "view-results" in answer.text():
            held.append((route, answer))
        else:
            route.fulfill(response=answer)

    page.route("**/after/*", hold_the_first_with_results)
    tab.reach("#participant-1").uncheck()
    until(lambda: page.wait_for_timeout(20) or held)
    newer = tab.tick("NRC", False)
    route, answer = held[0]
    with page.expect_request_finished(lambda request: request == route.request):
        route.fulfill(response=answer)
    page.wait_for_timeout(200)
    assert "Excluded: IRMM and NRC" in newer
    assert (tab.settled(), page.locator("[data-participant]:not(:checked)").count()) == (newer, 2)


def test_a_job_shows_progress_survives_a_reload_and_leaves_the_earlier_result(tab, server):
    page = tab.page
    tab.example("sir.csv")
    tab.set("sampling-draws", "500")
    earlier = tab.run("validate")
    tab.set("sampling-draws", "1e7")
    tab.reach('[data-task="validate"]').click()
    page.wait_for_selector("#validate progress[value]")
    tab.photograph("running")
    assert "Excluded: PTB" in tab.tick("PTB", False)
    tab.reload()
    tab.reach("#validate progress").and_(page.locator("[value]")).wait_for()
    before = server.processor_seconds()
    page.press("#validate [data-cancel]", "Enter")
    assert (tab.settled("validate"), page.inner_text("#validate .status")) == (
        earlier,
        "Cancelled.",
    )
    assert page.evaluate("document.activeElement.dataset.task") == "validate"
    # A job's folder lasts as long as its work, of which about 30 s were left.
    until(lambda: not [*server.folder.glob("*/*/")])
    assert max(x - before.get(pid, x) for pid, x in server.processor_seconds().items()) < 10

    tab.set("validate-draws", "2e7")
    assert (tab.run("validate"), tab.is_outdated("validate")) == (earlier, True)
    assert "10,000,000" in page.inner_text("#validate .status")


def test_the_bayes_panel_shows_what_is_run(tab, run):
    tab.example("ccqm-k25.csv")
    tab.set("common-estimator", "median")
    tab.set("sampling-draws", "500")
    assert tab.chosen("bayes-effects") == "Fixed"
    tab.set("bayes-exact", True)
    assert (tab.chosen("bayes-effects"), tab.page.is_disabled("#bayes-chains")) == ("Normal", True)
    assert tab.page.is_disabled('#bayes-effects [value="fixed"]')
    tab.run("bayes")
    tab.photograph("bayes")
    result = kc.load(tab.download("#bayes .files button"))
    assert json.loads(result.attrs["options"])["effects"] == "normal"
    aside = finding(result, "estimator-set-aside").message
    assert tab.page.inner_text("#bayes-results p >> nth=0") == aside
    title = "Posterior spread between participants"
    assert_printed(tab.table(title, "bayes"), run(*tab.commands("bayes")[0])[1])


def test_the_advice_leads_with_a_button_that_names_its_recommendation(tab):
    tab.example("ccqm-k25.csv")
    tab.set("sampling-seed", "1")
    tab.set("advise-candidates", "inverse-variance,knapp-hartung")
    # The weighted mean ignores a χ² of 68 on 5 degrees of freedom.
    assert tab.run("advise").startswith(QUESTIONS["recommendation"])
    tab.photograph("advice")
    assert (tab.page.inner_text("[data-adopt]"), tab.is_in_view("[data-adopt]")) == (
        "Use Knapp–Hartung",
        True,
    )
    tab.click("[data-adopt]")
    assert (tab.chosen("common-estimator"), tab.chosen("common-dark")) == (
        "Knapp–Hartung",
        "DerSimonian–Laird",
    )


def test_a_failed_measurand_is_named_and_can_be_skipped(tab):
    rows = [
        f"{m}\t{lab}\t{10 + i / 10}\t0.2"
        for m in ("0,5", "1,5", "2,5")
        for i, lab in enumerate("ABC")
    ]
    rows[4] = rows[4].replace("0.2", "-0.2")
    tab.paste("\n".join(["wavelength / µm\tlab\tvalue\tu", *rows]))
    assert "1,5" in tab.page.inner_text("#view-results .error")
    assert tab.page.get_attribute("#cell-D6", "aria-invalid") == "true"
    shown = tab.table(DOE)
    tab.set("asked-skip_measurands", "1,5")
    assert (tab.page.locator("main .error").count(), tab.table(DOE)) == (0, shown)
