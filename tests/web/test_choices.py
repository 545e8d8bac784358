"""From the page's controls to a request and a command, without a browser."""

import io
import json
import re
from dataclasses import replace

import openpyxl
import pytest

import kcbayes as kc
from kcbayes.bayes.specification import EFFECTS
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.options import OPTIONS
from kcbayes.gls.formulations import METHODS
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.least_squares import ESTIMANDS
from kcbayes.web.labels import NOT_OFFERED, as_control, has_control, label_of
from kcbayes.web.tasks import perform
from kcbayes.web.work import Share
from tests.cases import EXAMPLES, FILES, refused
from tests.web.working import asked_columns, asked_controls, faulty_cells, faulty_controls

K25 = EXAMPLES / "ccqm-k25.csv"
IN_THE_GRID = {"exclude", "skip_columns", "sheet", "sections"}


def test_every_option_of_the_pages_commands_has_a_control_with_its_label(page, write):
    primary = write("participant,doe,u\nNRC,0.5,0.6\nC,-0.5,0.6\n", "primary.csv")
    only_if_set = {"columns": {"u": "u"}, "column_units": {"u": "g"}, "shared": {"x": "row"}}
    html = page(K25, measurand="a", largest_consistent_subset=True, **only_if_set).markup()
    html += page(K25, primary=primary).markup(part="scores")
    ours = {"fit", "validate", "advise", "bayes", "report", "link", "export", "scores"}
    wanted = {name for name, x in OPTIONS.items() if not x.commands or ours & {*x.commands}}
    assert wanted - {*re.findall(r'id="\w+-(\w+)-control"', html), *NOT_OFFERED} == IN_THE_GRID
    labels = {x.strip() for x in re.findall(r">([^<>]+)</label>", html)}
    assert {label_of(x) for x in {*filter(has_control, OPTIONS)} - IN_THE_GRID} - labels == set()
    assert [name for name in OPTIONS if "--" in as_control(name, None)] == []
    assert not re.search("As a flag|--[a-z]", re.sub(r"(?s)<code>.*?</code>", "", html))


def test_the_declared_choices_are_those_of_the_functions():
    for name, choices in ("effects", EFFECTS), ("method", METHODS), ("estimand", ESTIMANDS):
        assert tuple(OPTIONS[name].choices) == choices
    assert [x for option in OPTIONS.values() for x in option.choices if x not in option.help] == []


@pytest.mark.parametrize(
    "options",
    [
        {"exclude": ["-x\\, y", "it's"], "offset": "−0.5", "relative": False},
        {"weights": "A=2,it's=1", "dof": "1e1"},
        {"weights": {"A": 2, "-x, y": 1}},
        {
            "correlations": [["-x, y", "it's", 0.5]],
            "tables": {"table": {"edits": [["set", 5, 0, [["B"]]]]}},
        },
        {
            "tables": {
                "table": {
                    "columns": [
                        None,
                        {"unit": "mm"},
                        {"role": "u", "scale": "relative", "unit": "%"},
                        {"role": "skip"},
                    ]
                }
            }
        },
        {"tables": {}, "unit": "µ m"},
        {"covariates": {"t": 20.5}, "method": "sutton", "reference": ""},
        {"reference": "-1.0(3)", "drop": "A"},
        {"estimator": "median", "draws": "1e3", "seed": "12345678901234567890"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_command_gives_the_same_result(options, page, write, run):
    rows = 'lab,value,u,t\nA,1,0.1,20\n"-x, y",2,0.2,21\nit\'s,4,0.3,22\nA,2,0.1,23\n'
    work = page(write(rows, "-a b.csv"), **options)
    assert run(*work.commands()[0], "--output", "typed.nc")[0] == 0
    assert kc.load("typed.nc").identical(work.fit)
    if "tables" not in options:
        again = "fit", "./-a b.csv", "--config", work.save("protocol"), "--output", "again.nc"
        assert run(*again)[0] == 0
        assert kc.load("again.nc").identical(work.fit)


@pytest.mark.parametrize("task", ["export.xlsx", "pilot-notes.html"])
@pytest.mark.parametrize("is_link", [False, True])
@pytest.mark.slow
def test_the_commands_of_a_document_write_it(task, is_link, page, run):
    link = {"primary": EXAMPLES / "link-published.csv", "correlation": "0.8"} if is_link else {}
    work = page(EXAMPLES / "link-regional.csv", title="T", seed="1", draws="500", **link)
    content = (path := work.save(task)).read_bytes()
    path.unlink()
    assert {run(*command)[0] for command in work.commands(task)} == {0}
    if task.endswith("html"):
        assert path.read_bytes() == content
    else:  # A workbook has the time at which it was written.
        first, again = (
            [*openpyxl.load_workbook(x).active.values] for x in (io.BytesIO(content), path)
        )
        assert first == again


def test_a_protocol_holds_the_given_reference_values_in_the_tables_unit(page, write, run):
    table = write("lab,value / g,u\nA,1,1\nB,3,1\n")
    work = page(table, reference=write("value / mg,U / mg,k\n500,1500,2\n", "given.csv"))
    fit = json.loads(run("fit", table, "--config", work.save("protocol"), "--json")[1])["data_vars"]
    assert (fit["doe"]["data"], fit["u_doe"]["data"]) == (
        pytest.approx([0.5, 2.5]),
        pytest.approx([1.25] * 2),
    )


@pytest.mark.parametrize("path", sorted(FILES.glob("refused/*.csv")), ids=lambda path: path.name)
def test_a_refused_table_shows_its_message_and_marks_its_rows(path, page):
    with pytest.raises(kc.InputError) as refusal:
        kc.read_all(path)
    told, faults = page(path).told(), refusal.value.faults
    assert (told["isRefused"], "results" in told) == (True, False)
    for fault in faults:
        assert fault.worded(as_control).splitlines()[0] in page(path).markup()
    rows = [row for fault in faults if "column" in fault.where for row in fault.places("row")]
    assert [int(address[1:]) for address in faulty_cells(told)] == rows


def test_a_fault_far_down_a_long_table_is_shown(page, write):
    rows = "".join(f"L{i % 9},{'x' if i == 2900 else i % 7},1\n" for i in range(2, 3000))
    told = page(write(f"lab,value,u\n{rows}")).told()
    assert faulty_cells(told) == ["B2900"]
    assert [*told["grids"]["table"]["rows"]] == [*range(1, 2001), 2900]


@pytest.mark.parametrize("options", [{"offset": "x"}, {"dark": "0,5"}, {"draws": "1e9"}], ids=str)
def test_a_refused_option_has_the_message_and_leaves_the_grid_and_the_boxes(options, page):
    told, sound = page(K25, **options).told(), page(K25).told()
    assert (faulty_controls(told), told["grids"]) == ([*options], sound["grids"])
    assert told["html"].count("data-participant") == 6


@pytest.mark.parametrize(("option", "part"), [("reference", "overview"), ("assigned", "scores")])
@pytest.mark.parametrize("typed", ["about 33", "33 ± 1"])
def test_a_result_that_is_not_understood_is_refused_at_its_control(option, part, typed, page):
    work = page(K25, **{option: typed})
    assert faulty_controls(work.told(part=part)) == [option]
    assert f"“{label_of(option)}”:" in work.markup(part=part)


def test_only_a_table_or_a_key_is_taken_as_a_file(page):
    with refused("damaged-work"):
        page(K25, scheduler=K25).told("validate")


def test_a_message_that_names_no_control_stands_beside_the_one_changed_last(page, write):
    work = page(write("lab,value,u\nA,0,1\nB,50,1\n"), select="largest-consistent-subset")
    assert faulty_controls(work.told(changed="select")) == ["select"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dark": "reml"},
        {"estimator": "median"},
        {"weights": "power-moderated"},
        {"bias": "none"},
        {"scale_factor": "birge"},
    ],
    ids=str,
)
def test_a_choice_is_disabled_just_where_it_would_be_refused(options, page):
    clashes = page(K25, **options, seed="1", draws="200").told()["clashes"]
    for name in {"estimator", "weights", "dark", "scale_factor", "bias", "drift"}:
        for choice in OPTIONS[name].choices:
            try:
                method_of(kc.read(K25, **options | {name: choice}))
            except kc.InputError:
                assert choice in clashes[name]
            else:
                assert choice not in clashes.get(name, ())


@pytest.mark.parametrize(
    "options",
    [
        {"largest_consistent_subset": True, "dark": "reml"},
        {"estimator": "bootstrap", "draws": "500"},
    ],
    ids=["subset", "bootstrap"],
)
def test_the_quick_fit_lacks_only_the_doe_against_the_others(options, page):
    request = page(K25, seed="1", **options).choices.request("fit")
    (whole,), (quick,) = (
        evaluate(replace(request, command=x)).values() for x in ("fit", "quick fit")
    )
    assert whole.result.drop_vars(["doe_others", "u_doe_others"]).equals(quick.result)


def test_two_files_of_one_name_are_told_apart(page, tmp_path):
    work = page(tmp_path / "one" / "a.csv", primary=tmp_path / "two" / "a.csv")
    assert work.choices.command("fit") == "kcbayes link primary-a.csv a.csv"


def test_a_box_stays_for_an_excluded_name_that_the_table_has_lost(page):
    html = page(K25, exclude=["NRC"]).edit(["set", 7, 0, [["NRC-CNRC"]]]).markup()
    assert re.search(r'data-participant="NRC">[^/]*not in the table', html)


@pytest.mark.parametrize("task", ["advise", "bayes"])
def test_an_analysis_tells_its_progress(task, page):
    class Told(Exception):
        pass

    def tell(message):
        raise Told(message)

    asked = page(K25, effects="normal", seed="1").work(task)
    with pytest.raises(Told) as told:
        perform(asked, tell)
    (first,) = told.value.args
    assert isinstance(first, Share)
    assert 0 < first.done <= 1


def test_a_fault_is_marked_in_its_sheet_and_its_measurand(page, write, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Data, row 9")
    for row in ["lab", "value", "u"], ["A", 1, 1], ["B", 2, -1]:
        sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert faulty_cells(page(path).told()) == ["C3"]
    table = write("measurand,lab,value,u\na,A,1,1\na,B,2,1\nb,A,1,0\nb,B,2,1\n")
    assert faulty_cells(page(table).told()) == ["D4"]


def test_a_fault_of_a_whole_row_marks_no_cell(page, write):
    told = page(write("lab,value,u\nA,1,1\nB,2,1,7,8\n")).told()
    assert [n for n, row in told["grids"]["table"]["rows"].items() if "fault" in row] == [3]
    assert faulty_cells(told) == []


def test_a_fault_in_a_further_file_is_marked_there_and_not_in_the_table(page, write):
    given = write("artefact,value,u\nartefact,x,1\n", "given.csv")
    told = page(write("lab,value,u\nA,1,1\nB,3,1\n"), reference=given).told()
    assert (faulty_cells(told), asked_columns(told), faulty_cells(told, "reference")) == (
        [],
        [],
        ["B2"],
    )


def test_a_question_marks_its_column_and_offers_its_control(page, write):
    told = page(write("lab,value,U\nA,1,1\nB,3,1\n")).told()
    assert (asked_columns(told), asked_controls(told)) == (["U"], ["coverage_factor"])


def test_any_column_could_be_the_missing_one(page, write):
    assert asked_columns(page(write("lab,x1,u\nA,1,1\nB,3,1\n")).told()) == ["lab", "x1", "u"]


def test_the_tables_k_does_not_answer_a_question_about_the_primary(page, write):
    primary = write("participant,doe,U\nA,0.5,0.6\nC,-0.5,0.6\n", "primary.csv")
    told = page(write("lab,value,U\nA,1,1\nB,3,1\n"), primary=primary, coverage_factor="2").told()
    assert [grid["isAsked"] for grid in told["grids"].values()] == [False, True]
    assert (asked_controls(told), "k" in told["grids"]["primary"]["heads"][2]["controls"]) == (
        [],
        True,
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_warning_is_marked_and_a_note_is_not(page):
    path = FILES / "awkward" / "filtered-row.xlsx"
    found = kc.findings(kc.read(path, skip_columns="A", number_rows=True))
    html = page(path, number_rows=True).set_columns(A={"role": "skip"}).markup()
    assert {each.level for each in found} == {"note", "warning"}
    for each in found:
        opening = '<li class="warning">Warning: ' if each.level == "warning" else "<li>"
        assert opening + each.worded(as_control) in html


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("dark", None, "“Dark uncertainty τ”"),
        ("decimal", ",", "“Decimal mark” = Comma"),
        ("true_tau", [0, 0.5], "“Supposed τ” = 0,0.5"),
        ("relative", False, "“Relative analysis” unticked"),
        ("columns", {"U": "unc"}, "the role “U, expanded” above the column “unc”"),
        ("weight_mode", None, "weight_mode"),
        ("executor", None, "executor"),
    ],
)
def test_the_pages_spelling_of_an_option(option, value, words):
    assert as_control(option, value) == words


def test_another_comparisons_key_is_named_as_it_was_uploaded(page, write, tmp_path):
    with refused("upload-is-no-key", file="mine.csv", is_a_key=True) as caught:
        page(K25, key=write("code,participant\nP01,Ash\n", "mine.csv")).told("report.html")
    assert str(tmp_path) not in str(caught.value)


def test_a_name_is_kept_out_of_an_anonymous_files_name_and_pointed_out_in_its_title(page, write):
    table = write("lab,value,u\nAsh,1,1\nElm,3,1\n", "ash-pilot.csv")
    told = page(table, anonymise=True, title="Elm's round").told("export.xlsx")
    assert told["file"].name == "comparison-export-anonymous.xlsx"
    assert re.search('class="warning">[^<]*Elm', told["results"])


def test_a_key_alone_makes_a_document_anonymous(page, write):
    table, key = write("lab,value,u\nAsh,1,1\nElm,3,1\n"), "code,participant\nP02,Ash\nP01,Elm\n"
    path = page(table, key=write(key, "k.csv")).save("export.xlsx")
    cells = {x for sheet in openpyxl.load_workbook(path) for row in sheet.values for x in row}
    assert (path.name, cells & {"Ash", "P02"}) == ("table-export-anonymous.xlsx", {"P02"})


SPECTRUM = "measurand,lab,value,u\na,A,1,1\na,B,2,1\nb,A,1,-1\nb,B,2,1\nc,A,1,1\n"


def test_the_page_marks_a_failed_measurand_and_shows_the_others(page, write):
    told = page(write(SPECTRUM), dark="reml").told()
    assert (faulty_cells(told), {*asked_controls(told)}) == (["D4"], {"skip_measurands", "dark"})
    assert ('class="error"' in told["results"], "<table" in told["results"]) == (True, True)
    assert re.findall(r'<option value="([abc])"', told["html"]) == ["a", "c"]
    assert 'class="error' not in page(write(SPECTRUM), dark="reml", skip_measurands="b,c").markup()


@pytest.mark.parametrize("part", ["bilateral", "budget", "supported", "scores", "changes"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ccqm-k25", {"estimator": "median", "draws": "200"}),
        ("spectrum", {}),
        ("two-loops", {"drift": "common"}),
        ("link-regional", {"primary": EXAMPLES / "link-published.csv", "correlation": "0.8"}),
    ],
    ids=["median", "series", "loops", "link"],
)
def test_every_part_has_results_or_says_why_not(part, name, options, page):
    work = page(EXAMPLES / f"{name}.csv", seed="1", **options)
    work = page(EXAMPLES / f"{name}.csv", seed="1", previous=work.save("nc"), **options)
    told = work.told(part=part)
    assert re.search(r"<td|<p>\w", told.get("results") or told["html"].partition("unanswered")[2])


@pytest.mark.parametrize("task", ["api-fit", pytest.param("api-report", marks=pytest.mark.slow)])
def test_a_program_is_refused_a_result_that_lacks_a_measurand(task, page, write):
    told = []
    with refused("negative-uncertainty", measurand="b"):
        perform(page(write(SPECTRUM)).work(task), told.append)
    assert [each for each in told if not isinstance(each, Share)] == []
