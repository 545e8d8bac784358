"""From the page's controls to a request and a command, without a browser."""

import html as markup
import json
import re
import shlex
import tomllib
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

import kcbayes as kc
from kcbayes.bayes.specification import EFFECTS
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.options import OPTIONS
from kcbayes.files import Named
from kcbayes.gls.formulations import METHODS
from kcbayes.methods.least_squares import ESTIMANDS
from kcbayes.web.choices import Choices
from kcbayes.web.labels import NOT_OFFERED, as_control, has_control, label_of
from kcbayes.web.tasks import perform
from kcbayes.web.view import view
from kcbayes.web.work import Share, Work
from tests.cases import DATA, EXAMPLES, FILES, refused

K25 = EXAMPLES / "ccqm-k25.csv"


def work(path, **options):
    """An option that is a path is an upload."""
    paths = {"table": path} | {k: v for k, v in options.items() if isinstance(v, Path)}
    files = {role: Named(str(file), file.name) for role, file in paths.items()}
    return Work("view", files, {k: v for k, v in options.items() if k not in files}, Path())


def viewed(path, **options):
    told = []
    view(work(path, **options), told.append)
    return "".join(message["html"] for message in told if isinstance(message, dict))


def faulty_cells(html):
    return re.findall(r'id="cell-(\w+)"[^>]*aria-invalid', html)


def asked_columns(html):
    return re.findall(r'<th scope="col" class="asked" data-name="([^"]*)"', html)


def asked_controls(html):
    return re.findall(r'id="asked-(\w+)"', html)


def opened(path, **options):
    (choices := Choices(work(path, **options))).open_saved()
    return choices


def fitted(choices):
    return next(iter(evaluate(choices.request("fit")).values())).result


def test_every_option_of_the_pages_commands_has_a_control():
    html = viewed(FILES / "two-workbook.xlsx", sheet="1", measurand="a")
    offered = {*re.findall(r'data-(?:option|upload)="(\w+)"', html), *NOT_OFFERED}
    ours = {"fit", "validate", "advise", "bayes", "report"}
    wanted = {name for name, x in OPTIONS.items() if not x.commands or ours & {*x.commands}}
    assert wanted - offered == {"exclude", "columns", "cells", "skip_columns", "sections"}


@pytest.mark.parametrize("own", [["equal", "as given"], {"ours": {"dark": 1.0}}])
def test_a_saved_advice_keeps_its_candidates_and_scenarios(own, tmp_path):
    options = {"candidates": own, "scenarios": {"heavy tails": 2.0}}
    kc.save(kc.advise(K25, **options, draws=2, seed=1), path := tmp_path / "advice.nc")
    choices = opened(path)
    request = choices.request("advise")
    (measurand,) = request.saved
    assert options.items() <= request.arguments(kc.advise, "advice", measurand).items()
    assert options.items() <= tomllib.loads(choices.protocol()[0].decode()).items()


def test_the_declared_choices_are_those_of_the_functions():
    for name, choices in ("effects", EFFECTS), ("method", METHODS), ("estimand", ESTIMANDS):
        assert tuple(OPTIONS[name].choices) == choices
    assert [x for option in OPTIONS.values() for x in option.choices if x not in option.help] == []


@pytest.mark.parametrize(
    "options",
    [
        {"exclude": ["-x\\, y", "it's"], "offset": "−0.5", "relative": False},
        {"weights": "A=2,it's=1", "dof": "1e1", "unit": "µ m"},
        {"weights": {"A": 2, "-x, y": 1}},
        {"correlations": [["-x, y", "it's", 0.5]], "cells": {"A5": "B"}},
        {
            "columns": {"value / mm": "value", "u_rel / %": "#3"},
            "cells": {"B2": "1,5", "B3": "2,5"},
        },
        {"covariates": {"t": 20.5}, "method": "sutton", "reference": ""},
        {"reference": "-1.0(3)", "drop": "A"},
        {"estimator": "median", "draws": "1e3", "seed": "12345678901234567890"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_command_and_the_protocol_give_the_same_result(options, write, run, monkeypatch):
    rows = 'lab,value,u,t\nA,1,0.1,20\n"-x, y",2,0.2,21\nit\'s,4,0.3,22\nA,2,0.1,23\n'
    choices = opened(table := write(rows, "-a b.csv"), **options)
    monkeypatch.chdir(table.parent)
    write(choices.protocol()[0], choices.protocol_name)
    shown = fitted(choices)
    for command in (
        shlex.split(choices.command("fit"))[1:],
        ["fit", table, "--config", choices.protocol_name],
    ):
        assert run(*command, "--output", "typed.nc")[0] == 0
        assert kc.load("typed.nc").identical(shown)


@pytest.mark.parametrize(
    ("change", "flags"),
    [
        ({"largest_consistent_subset": False}, []),
        ({"exclude": ["IRMM"]}, ["--exclude", "IRMM", "--largest-consistent-subset"]),
        ({"level": "0.001"}, ["--level", "0.001", "--largest-consistent-subset"]),
    ],
)
def test_a_stored_subset_is_searched_again_or_given_up(change, flags, run, tmp_path):
    run("fit", K25, "--largest-consistent-subset", "--output", path := tmp_path / "subset.nc")
    assert opened(path).shown.items() >= {"largest_consistent_subset": True}.items()
    assert "exclude" not in opened(path).shown
    result, expected = (
        fitted(opened(path, **change)),
        json.loads(run("fit", K25, *flags, "--json")[1]),
    )
    assert result["weight"].values.tolist() == expected["data_vars"]["weight"]["data"]
    assert result.attrs["notes"] == expected["attrs"]["notes"]


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("format-*/*.nc")), ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_every_stored_kind_opens(path):
    html = viewed(path)
    assert "Input table" in html
    assert re.search(rf"kcbayes fit {path.name}( --(draws|seed) \d+)*</code>", html)


@pytest.mark.parametrize("path", sorted(FILES.glob("refused/*.csv")), ids=lambda path: path.name)
def test_a_refused_file_shows_its_message_and_marks_its_rows(path):
    with pytest.raises(kc.InputError) as refusal:
        kc.read_all(path)
    html, faults = viewed(path), refusal.value.faults
    assert "no results until" in html
    for fault in faults:
        assert fault.worded(as_control).splitlines()[0] in markup.unescape(html)
    rows = [row for fault in faults if "column" in fault.where for row in fault.places("row")]
    assert [int(address[1:]) for address in faulty_cells(html)] == rows


def test_a_fault_far_down_a_long_table_is_shown(write):
    rows = "".join(f"L{i % 9},{'x' if i == 2900 else i % 7},1\n" for i in range(2, 3000))
    html = viewed(write(f"lab,value,u\n{rows}"))
    assert faulty_cells(html) == ["B2900"]
    assert "Of 2999 rows and 3 columns, 2001 and 3 are shown" in html


@pytest.mark.parametrize(
    "options",
    [
        {"largest_consistent_subset": True, "dark": "reml"},
        {"estimator": "bootstrap", "draws": "500"},
    ],
    ids=["subset", "bootstrap"],
)
def test_the_quick_fit_lacks_only_the_doe_against_the_others(options):
    request = opened(K25, seed="1", **options).request("fit")
    (whole,), (quick,) = (
        evaluate(replace(request, command=x)).values() for x in ("fit", "quick fit")
    )
    assert whole.result.drop_vars(["doe_others", "u_doe_others"]).equals(quick.result)


@pytest.mark.parametrize(
    "protocol",
    [
        'correlations = [["NRC", "NIST", 0.8]]\nexclude = "IRMM"',
        'reference = "33.1(2)"',
        'estimator = "bootstrap"\ndraws = 500\nseed = 1',
    ],
    ids=["correlations", "reference", "draws"],
)
def test_the_protocol_of_a_stored_result_repeats_it_from_the_table(protocol, run, write, tmp_path):
    stored = tmp_path / "stored.nc"
    out = run("fit", K25, "--config", write(protocol, "first.toml"), "--json", "-o", stored)[1]
    again, (remark,) = opened(stored).protocol()
    assert run("fit", K25, "--config", write(again, "again.toml"), "--json")[1] == out
    assert (remark.code, remark.level) == ("protocol-of-a-stored-result", "warning")


def test_a_stored_result_has_no_control_that_would_do_nothing(run, tmp_path):
    tables = EXAMPLES / "link-published.csv", EXAMPLES / "link-regional.csv"
    run("link", *tables, "--correlation", 0.1, "--output", path := tmp_path / "link.nc")
    offered = {*re.findall(r'data-option="(\w+)"', viewed(path))}
    assert offered & {"dark", "correlation", "date_order", "unit", "digits"} == {"dark"}


def test_two_files_of_one_name_are_told_apart():
    files = {"primary": Named("one", "a.csv"), "table": Named("two", "a.csv")}
    assert (
        Choices(Work("view", files, {}, Path())).command("fit")
        == "kcbayes link primary-a.csv a.csv"
    )


def test_a_box_stays_for_an_excluded_name_that_the_table_has_lost():
    html = viewed(K25, exclude=["NRC"], cells={"A7": "NRC-CNRC"})
    assert re.search(r'data-participant="NRC">[^/]*not in the table', html)


@pytest.mark.parametrize("task", ["advise", "bayes"])
def test_an_analysis_tells_its_progress(task, tmp_path):
    class Told(Exception):
        pass

    def tell(message):
        raise Told(message)

    asked = replace(work(K25, effects="normal", seed="1"), task=task, folder=tmp_path / "job")
    with pytest.raises(Told) as told:
        perform(asked, tell)
    (first,) = told.value.args
    assert isinstance(first, Share)
    assert 0 < first.done <= 1


def test_a_fault_is_marked_in_its_sheet_and_its_measurand(write, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Data, row 9")
    for row in ["lab", "value", "u"], ["A", 1, 1], ["B", 2, -1]:
        sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert faulty_cells(viewed(path)) == ["C3"]
    table = write("measurand,lab,value,u\na,A,1,1\na,B,2,1\nb,A,1,0\nb,B,2,1\n")
    assert faulty_cells(viewed(table)) == ["D4"]


def test_a_fault_of_a_whole_row_marks_no_cell(write):
    html = viewed(write("lab,value,u\nA,1,1\nB,2,1,7,8\n"))
    assert re.findall(r'class="faulty"><th scope="row">(\d+)', html) == ["3"]
    assert faulty_cells(html) == []


def test_a_fault_in_a_further_file_marks_nothing_in_the_table(write):
    table = write("lab,value,u\nA,1,1\nB,3,1\n")
    html = viewed(table, reference=write("artefact,value,u\nartefact,x,1\n", "given.csv"))
    assert "no results until" in html
    assert (faulty_cells(html), asked_columns(html), 'class="faulty"' in html) == ([], [], False)


def test_a_question_marks_its_column_and_offers_its_control(write):
    html = viewed(write("lab,value,U\nA,1,1\nB,3,1\n"))
    assert (asked_columns(html), asked_controls(html)) == (["U"], ["coverage_factor"])
    assert "“Coverage factor k” = 2" in html


def test_any_column_could_be_the_missing_one(write):
    assert asked_columns(viewed(write("lab,x1,u\nA,1,1\nB,3,1\n"))) == ["lab", "x1", "u"]


def test_a_question_about_the_primary_names_its_own_control(write):
    primary = write("participant,doe,U\nA,0.5,0.6\nC,-0.5,0.6\n", "primary.csv")
    html = viewed(write("lab,value,u\nA,1,1\nB,3,1\n"), primary=primary)
    assert (asked_columns(html), asked_controls(html)) == ([], ["primary_k"])
    assert "“Coverage factor of the primary” = 2" in html


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_warning_is_marked_and_a_note_is_not():
    path = FILES / "awkward" / "filtered-row.xlsx"
    found = kc.findings(kc.read(path, dof=5, cells={"A2": "Z"}))
    html = markup.unescape(viewed(path, dof="5", cells={"A2": "Z"}))
    assert {each.level for each in found} == {"note", "warning"}
    for each in found:
        opening = '<li class="warning">Warning: ' if each.level == "warning" else "<li>"
        assert opening + each.worded(as_control) in html


def test_a_message_names_a_control_that_the_page_has(write):
    primary = write("participant,doe,u\nNRC,0.5,0.6\nC,-0.5,0.6\n", "primary.csv")
    html = viewed(K25, measurand="a") + viewed(K25, primary=primary) + viewed(K25, sheet="1")
    html += viewed(K25, sections={"ccqm-k25": {}})
    labels = {x.strip() for x in re.findall(r">([^<>]+)(?:</label>|</legend>|<select)", html)}
    named = {name for name in OPTIONS if has_control(name)} - {"columns", "cells", "skip_columns"}
    assert {label_of(name) for name in named} - labels == set()
    assert [name for name in OPTIONS if "--" in as_control(name, None)] == []


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("dark", None, "“Dark uncertainty τ”"),
        ("decimal", ",", "“Decimal mark” = comma"),
        ("true_tau", [0, 0.5], "“Supposed τ” = 0,0.5"),
        ("relative", False, "“Relative” unticked"),
        ("columns", {"U": "unc"}, 'the role “U, expanded” for the column "unc"'),
        ("weight_mode", None, "weight_mode"),
        ("executor", None, "executor"),
    ],
)
def test_the_pages_spelling_of_an_option(option, value, words):
    assert as_control(option, value) == words


def test_a_file_that_is_no_key_is_named_as_it_was_uploaded(write, tmp_path):
    asked = work(K25, anonymise=True, key=write("a,b\n1,2\n", "mine.csv"))
    with refused("upload-is-no-key", file="mine.csv") as caught:
        perform(replace(asked, task="html", folder=tmp_path / "job"), print)
    assert str(tmp_path) not in str(caught.value)


def test_another_comparisons_key_is_named_as_it_was_uploaded(write, tmp_path):
    asked = work(K25, anonymise=True, key=write("code,participant\nP01,Ash\n", "mine.csv"))
    with refused("upload-is-no-key", file="mine.csv", is_a_key=True):
        perform(replace(asked, task="html", folder=tmp_path / "job"), print)


SPECTRUM = "measurand,lab,value,u\na,A,1,1\na,B,2,1\nb,A,1,-1\nb,B,2,1\nc,A,1,1\n"


def test_the_page_marks_a_failed_measurand_and_shows_the_others(write):
    html = viewed(write(SPECTRUM), dark="reml")
    assert set(faulty_cells(html)) == {"D4"}
    assert {"skip_measurands", "dark"} == set(asked_controls(html))
    results = html[html.index('id="view-results"') :]
    assert 'class="error"' in results
    assert "<table" in results
    assert 'class="error"' not in viewed(write(SPECTRUM), dark="reml", skip_measurands="b,c")


def test_the_page_can_skip_a_measurand_of_a_saved_result(write, tmp_path):
    kc.save(kc.fit(kc.read_all(write(SPECTRUM), skip_measurands="b")), path := tmp_path / "x.nc")
    assert 'data-option="skip_measurands"' in viewed(path)
    choices = opened(path, skip_measurands="c")
    assert list(evaluate(choices.request("fit"))) == ["a"]
    assert shlex.split(choices.command("fit"))[3:5] == ["--skip-measurands", "c"]


@pytest.mark.parametrize("task", ["api-fit", pytest.param("api-report", marks=pytest.mark.slow)])
def test_a_program_is_refused_a_result_that_lacks_a_measurand(task, write, tmp_path):
    table, told = Named(str(write(SPECTRUM)), "table.csv"), []
    with refused("negative-uncertainty", measurand="b"):
        perform(Work(task, {"table": table}, {}, tmp_path / "job"), told.append)
    assert [each for each in told if not isinstance(each, Share)] == []
