"""In the browser, work is never lost."""

import json

import openpyxl
import pytest

import kcbayes as kc
from tests.cases import DATA, EXAMPLES
from tests.web.serving import Server, until
from tests.web.tab import DOE, PASTED, assert_printed

TWO = "lab,value,u\nA,1,1\nB,3,1\n"
WHOLE_PAGE = """() => JSON.stringify([
    document.getElementById("view-results").textContent,
    document.getElementById("question").textContent,
    [...document.querySelectorAll("main :is(input:not([type=file]), select), .held")]
        .map(x => x.type === "checkbox" ? x.checked : x.value ?? x.textContent),
])"""
RECORDS_KEPT = """async () => {
    const settled = (x) => new Promise((done) => (x.onsuccess = () => done(x.result)));
    const database = await settled(indexedDB.open("kcbayes"));
    return settled(database.transaction("tabs").objectStore("tabs").count());
}"""


def state_of(tab):
    tab.settled()
    tab.click('[data-table="table"]')
    return tab.page.evaluate(WHOLE_PAGE)


def changes(tab, write):
    """Make one change of every kind, and yield after each."""
    yield tab.set("cell-B2", "2")
    tab.click("#cell-A3")
    yield tab.click("#insert-row")
    yield tab.paste("C\t5\t2", into="cell-A3")
    yield tab.set("column-B-unit", "g")
    yield tab.set("column-C-role", "u")
    yield tab.tick("C", False)
    yield tab.set("common-weights", "equal")
    yield tab.set(
        "files-correlations-file", write("participant_1,participant_2,r\nA,B,0.5\n", "r.csv")
    )
    tab.click('[data-table="correlations"]')
    yield tab.set("cell-C2", "0.62")
    yield tab.set("report-title", "Mass")
    yield tab.set("report-key-file", write("code,participant\nP01,B\nP02,A\nP03,C\n", "k.csv"))


def test_every_change_is_undone_and_redone(tab, write):
    tab.open(write(TWO))
    states = [state_of(tab)] + [state_of(tab) for _ in changes(tab, write)]
    tab.click("#start-again")
    states.append(state_of(tab))
    tab.example("ccqm-k25.csv")
    last = state_of(tab)
    assert len({*states, last}) == len(states) + 1
    for expected in reversed(states):
        tab.click("#undo")
        assert state_of(tab) == expected
    assert (tab.page.is_disabled("#undo"), tab.grid) == (True, ["lab|value|u", "A|1|1", "B|3|1"])
    for expected in [*states[1:], last]:
        tab.type("Control+y")
        assert state_of(tab) == expected


def test_a_saved_work_opens_whole_and_stays_editable(new_tab, write):
    first, second = new_tab(), new_tab()
    first.open(write(TWO))
    [*changes(first, write)]
    second.open(first.download("#save-work"))
    assert state_of(second) == state_of(first)
    assert second.download("[data-save-key]").read_text().startswith("code,participant\nP01,B")
    # Equal weights for A and B, with u² = (1 + 0.62) / 2.
    assert "3.00 g with standard uncertainty 0.90 g" in second.set("cell-B4", "4")


def test_the_work_of_format_3_opens(tab):
    assert "2.50 g with standard uncertainty 0.90 g" in tab.open(DATA / "format-3" / "work.json")
    assert tab.grid == ["lab|value|u", "A|2|1", "C|5|2", "B|3|1"]
    assert (tab.page.input_value("#report-title"), tab.page.is_checked("#report-anonymise")) == (
        "Mass",
        True,
    )


def test_a_stored_result_is_an_editable_work(tab, run, tmp_path):
    path, page = tmp_path / "stored.nc", tab.page
    flags = "--exclude", "NRC", "--weights", "equal", "--dark", "0.5", "--seed", 7, "--draws", 1000
    out = run("validate", EXAMPLES / "ccqm-k25.csv", *flags, "--output", path)[1]
    tab.open(path)
    names = "common-weights", "common-dark-other", "sampling-seed"
    assert [page.input_value(f"#{name}") for name in names] == ["equal", "0.5", "7"]
    assert not page.is_checked('[data-participant="NRC"]')
    tab.run("validate")
    assert_printed(tab.table(DOE, "validate"), out)
    # The mean of 39.3, 32.9, 34.53, 32.42 and 31.9.
    assert "reference value is 34.21" in tab.set("cell-C2", "39.3")


def test_leaving_asks_only_with_unsaved_work(tab, write):
    def asks():
        tab.dialogs.clear()
        tab.page.click("h1")  # A browser asks only once the user has touched the page.
        tab.reload()
        return tab.dialogs == ["beforeunload"]

    tab.open(write(TWO))
    assert not asks()
    tab.set("cell-B2", "2")
    assert (asks(), asks()) == (True, True)
    tab.download("#save-work")
    assert not asks()
    tab.set("cell-B2", "5")
    tab.click("#undo")
    assert not asks()
    tab.paste(TWO)
    assert asks()
    tab.example("ccqm-k25.csv")
    assert asks()  # The pasted table is still unsaved, one step back.


def test_a_reload_keeps_the_work_its_history_its_results_and_what_is_being_typed(tab):
    tab.paste(PASTED)
    before = tab.set("column-C-coverage_factor", "2")
    tab.set("sampling-draws", "2000")
    results, validated = tab.tick("Cedar", False), tab.run("validate")
    assert (tab.reload(), tab.settled("validate"), tab.is_outdated("validate")) == (
        results,
        validated,
        False,
    )
    assert tab.click("#undo").partition("The same on")[0] == before.partition("The same on")[0]
    tab.reach("#cell-A2").fill("Alder")
    tab.reload()
    assert tab.grid[1] == "Alder|10.010|20"


def test_a_closed_tab_is_offered_again_until_it_is_saved(new_tab, write):
    first = new_tab()
    first.open(write(TWO))
    results = first.set("cell-B2", "2")
    first.page.close()
    second = new_tab()
    second.page.wait_for_selector("[data-continue]")
    second.photograph("recent")
    with second.changing():
        second.page.click("[data-continue]")
    assert second.settled() == results
    second.download("#save-work")
    second.reload()
    second.page.close()
    third = new_tab()
    until(lambda: third.reload() == "" and third.page.evaluate(RECORDS_KEPT) == 0)
    assert third.page.locator("[data-continue]").count() == 0


@pytest.mark.parametrize("is_an_older_copy", [False, True])
def test_unsaved_work_outlasts_the_saving_of_the_next(new_tab, write, is_an_older_copy):
    first = new_tab()
    first.open(write(TWO))
    older = first.download("#save-work")
    results = first.set("cell-B2", "2")
    first.open(older if is_an_older_copy else EXAMPLES / "ccqm-k25.csv")
    first.download("#save-work")
    first.reload()
    first.page.close()
    second = new_tab()
    with second.changing():
        second.page.click("[data-continue]")
    assert second.settled() == results


def test_work_that_another_tab_has_is_taken_as_it_is_now_and_stays_there(new_tab, write):
    first = new_tab()
    first.open(write(TWO))
    first.set("cell-B2", "2")
    second = new_tab()
    second.page.wait_for_selector("[data-continue]")
    results = first.set("cell-B3", "7")
    with second.changing():
        second.page.click("[data-continue]")
    assert (second.settled(), first.reload()) == (results, results)


def test_a_stopped_server_is_announced_and_the_work_goes_on_after_a_restart(
    new_tab, tmp_path_factory
):
    with Server(tmp_path_factory.mktemp("first")) as server:
        first = new_tab(server)
        first.paste(PASTED)
        results = first.set("column-C-coverage_factor", "2")
        assert first.page.is_hidden("#stopped")
        first.page.fill("#cell-A2", "Alder")
    first.page.wait_for_selector("#stopped")  # without any action of the user
    first.photograph("stopped")
    assert (first.is_in_view("#stopped"), first.settled(), first.is_outdated("view")) == (
        True,
        results,
        True,
    )
    assert first.download('#view [data-save-plot="svg"]').stat().st_size
    saved = first.download("#save-work")
    with Server(tmp_path_factory.mktemp("second")) as server:
        second = new_tab(server)
        assert second.open(saved) == results.replace("Ash", "Alder").replace(
            "pasted.txt", "pasted-edited.txt"
        )
        second.set("cell-B2", "10.020")
        second.page.close()
    with Server(
        tmp_path_factory.mktemp("third"), "--no-browser", "--port", str(server.port)
    ) as again:
        third = new_tab(again)
        with third.changing():
            third.page.click("[data-continue]")
        third.settled()
        assert third.grid[1] == "Alder|10.020|20"


def test_a_refused_file_replaces_nothing(tab, write):
    tab.open(write(TWO))
    tab.set("files-correlations-file", write("participant_1,participant_2,r\nA,B,0.62\n", "r.csv"))
    saved, before = tab.download("#save-work").read_text(), state_of(tab)
    later = json.dumps(json.loads(saved) | {"format_version": 99})
    wrong = [
        write(b"\x89PNG\r\n\x1a\n" + bytes(400), "picture.png"),
        write("Dear colleagues,\nthe results follow.\n", "letter.txt"),
        write("", "empty.csv"),
        write(b"PK\x03\x04 and no more", "book.xlsx"),
        write(b"\x89HDF and no more", "result.nc"),
        write(saved[:-40], "cut.json"),
        write(later, "later.json"),
        write("=", "protocol.toml"),
    ]
    for control in (
        "table-file",
        "replace-file",
        "files-primary-file",
        "report-key-file",
        "report-previous-file",
    ):
        for path in wrong:
            assert path.name in tab.refused(control, path)
            assert tab.is_in_view("#notice .error")
            tab.page.click("#close-notice")
    assert state_of(tab) == before
    assert tab.download("#save-work").read_text() == saved


def test_a_duplicated_tab_disturbs_no_other(new_tab):
    first = new_tab()
    first.example("ccqm-k25.csv")
    first.set("sampling-draws", "500")
    results, validated = first.settled(), first.run("validate")
    # The browser gives a duplicate a copy of the session storage.
    name = first.page.evaluate("sessionStorage.kcbayes")
    second = new_tab(script=f"sessionStorage.kcbayes ??= '{name}'")
    assert second.settled() == results
    other = second.tick("NRC", False)
    second.run("validate")
    second.example("sir.csv")
    second.click("#undo")
    assert (first.reload(), first.settled("validate"), second.reload()) == (
        results,
        validated,
        other,
    )
    assert kc.load(first.download("#validate .files button")).attrs["kind"] == "validation"


@pytest.mark.parametrize("blocked", ["sessionStorage", "indexedDB"])
def test_without_storage_the_page_works_and_says_so(new_tab, write, blocked):
    refusal = "get() { throw new DOMException('Access is denied.', 'SecurityError') }"
    tab = new_tab(script=f"Object.defineProperty(window, '{blocked}', {{ {refusal} }})")
    tab.open(write(TWO))
    assert "reference value is 2.50" in tab.set("cell-B2", "2")
    assert tab.is_in_view("#no-storage")
    assert json.loads(tab.download("#save-work").read_text())["work"]["files"]["table"]["edits"]


def test_a_corrected_table_can_keep_the_choices(tab, write):
    tab.open(write("lab,value / g,Streuung\nA,1,1000\nB,3,1000\nC,9,1000\n"))
    tab.set("column-C-role", "u")
    tab.set("column-C-unit", "mg")
    tab.tick("C", False)
    corrected = write(
        "lab,remark,value / g,Streuung\nA,new,2,1000\nB,,3,1000\nC,,9,1000\n", "new.csv"
    )
    assert "2.50 g with standard uncertainty 0.71 g" in tab.set("replace-file", corrected)
    tab.click("#undo")
    assert tab.open(corrected) == ""
    with tab.changing():
        tab.page.click("#offer")
    assert "2.50 g with standard uncertainty 0.71 g" in tab.settled()
    tab.set("replace-file", write("lab,value / g,u\nA,2,1000\nB,3,1000\nC,9,1000\n", "other.csv"))
    assert "Streuung" in tab.page.inner_text("#notice .warning")


def test_a_replaced_further_file_or_workbook_keeps_what_was_said_of_it(tab, write, tmp_path):
    def workbook(name, value):
        book = openpyxl.Workbook()
        for sheet, x in (book.active, 100), (book.create_sheet("Two"), value):
            for row in ["lab", "value / g", "u"], ["A", x, 3000], ["B", 3, 3000]:
                sheet.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    tab.open(workbook("first.xlsx", 1))
    tab.set("which-sheet", "Two")
    earlier = tab.set("column-C-unit", "mg")
    assert tab.set("which-sheet", "Sheet") != earlier == tab.set("which-sheet", "Two")
    assert "4.0 g with standard uncertainty 2.1 g" in tab.set(
        "replace-file", workbook("second.xlsx", 5)
    )
    tab.set("files-reference-file", write("value / g,u / g\n1,4000\n", "given.csv"))
    tab.set("column-B-unit", "mg")
    tab.set("replace-file", write("value / g,u / g\n2,4000\n", "corrected.csv"))
    assert tab.table(DOE)[0][:3] == ["A", "3.0", "5.0"]


def test_a_file_is_dropped(tab):
    script = """text => {
        const files = new DataTransfer();
        files.items.add(new File([text], "a.csv"));
        return files;
    }"""
    with tab.changing():
        tab.page.dispatch_event(
            "header", "drop", {"dataTransfer": tab.page.evaluate_handle(script, TWO)}
        )
    assert "reference value is 2.00" in tab.settled()
