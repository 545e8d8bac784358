"""The main way through the page in Firefox, which Playwright can drive only in its own build."""

import shutil
import socket

import docx
import pytest
from matplotlib.image import imread

from tests.web.serving import until

pytestmark = pytest.mark.slow
TAB, ENTER, CONTROL = "\ue004", "\ue007", "\ue009"
TABLE = "Lab;Result / mm;U / µm\nAsh;10,010;20\nBirch;10,040;40\n"


@pytest.fixture
def firefox(tmp_path):
    from marionette_driver.marionette import Marionette

    if (found := shutil.which("firefox-esr") or shutil.which("firefox")) is None:
        pytest.skip("no Firefox is on the PATH")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    preferences = {
        "browser.download.dir": str(tmp_path),
        "browser.download.folderList": 2,
        "browser.download.alwaysOpenPanel": False,
    }
    driver = Marionette(
        bin=found, headless=True, port=port, prefs=preferences, gecko_log=str(tmp_path / "log")
    )
    try:
        driver.start_session()
        driver.set_window_rect(width=1280, height=900)
        driver.timeout.implicit = 60
        yield driver
    finally:
        driver.quit(in_app=False)
        driver.cleanup()


def test_from_a_table_to_an_anonymous_second_draft(firefox, server, write, tmp_path):
    def find(selector):
        return firefox.find_element("css selector", selector)

    def click(selector):
        find("#view:not([data-busy])")
        find(selector).click()

    def shows(words, selector="#view:not([data-busy], .is-outdated)"):
        until(lambda: words in find(selector).get_property("textContent"))

    def downloaded(selector, name):
        click(selector)
        path = tmp_path / name
        until(lambda: path.exists() and path.stat().st_size and not [*tmp_path.glob("*.part")])
        find("#download:not([data-busy])")
        return path

    def words_in(path):
        tables = docx.Document(path).tables
        return [" ".join(cell.text for cell in row.cells) for x in tables for row in x.rows]

    firefox.navigate(server.address)
    find("body[data-at]")
    find("#table-file").send_keys(str(write(TABLE)))
    find('#asked-decimal [value="comma"]').click()
    find("#asked-coverage_factor").send_keys("2" + ENTER)
    shows("10.0160 mm with standard uncertainty 0.0089 mm")
    click("#cell-A4")
    for keys in "Cedar" + TAB, "10.200" + TAB, "20" + ENTER:
        firefox.get_active_element().send_keys(keys)
    shows("10.0978 mm with standard uncertainty 0.0067 mm")
    assert imread(downloaded('#view-doe-plot [data-save-plot="png"]', "table-doe.png")).std() > 0.02

    click("#step-method")
    click('[data-participant="Cedar"]')
    shows("10.0160 mm")
    click("#undo")
    shows("10.0978 mm")
    click("#step-checks")
    click('[data-task="validate"]')
    shows("Is the calculation right?", "#validate:not([data-busy])")

    click("#step-report")
    click("#report-anonymise")
    first = words_in(downloaded('[data-task="report.docx"]', "table-report-anonymous.docx"))
    code = next(line.split()[0] for line in first if "10.010" in line)
    saved = downloaded("#save-work", "table-work.json")
    firefox.refresh()
    shows("10.0978 mm")

    firefox.switch_to_window(firefox.open("tab")["handle"])
    firefox.navigate(server.address)
    find("body[data-at=start]")
    find("#table-file").send_keys(str(saved))
    # A block is copied from the first screen's box, since only a key press reaches the clipboard.
    click("#go-start")
    find("#pasted").send_keys("Ash" + ENTER + "Beech")
    for key in "ax":
        find("#pasted").send_keys(CONTROL + key)
    click("#step-table")
    find("#cell-A2").send_keys(CONTROL + "v")
    shows("Beech")
    click("#undo")
    find("#cell-B2").send_keys(CONTROL + "a")
    find("#cell-B2").send_keys("10,028" + ENTER)
    shows("10.1058 mm")
    click("#step-report")
    find("#report-status").send_keys("B" + ENTER)
    click("#draft-heading")
    click("[data-draft]")
    find('#part-changes[aria-current="true"]')
    second = words_in(downloaded('[data-task="report.docx"]', "table-B-report-anonymous.docx"))
    assert f"{code} value 10.010 10.028" in second
    assert not any("Ash" in line for line in second)
    assert find("#no-storage").get_property("hidden")
