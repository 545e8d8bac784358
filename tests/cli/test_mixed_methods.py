"""What the commands say of measurands whose methods differ."""

import csv
import io

import numpy as np
import pytest

import kcbayes as kc
from kcbayes.cli.report import _outcome
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.measurand_series import Series
from kcbayes.evaluation.protocol_file import gathered
from kcbayes.evaluation.request import Request
from kcbayes.evaluation.saved_choices import on_replaced
from kcbayes.finding import note
from kcbayes.report.command_output import closing
from kcbayes.report.contents.screen import on_screen
from kcbayes.report.measurand_summary import summary_answers
from tests.cases import refused
from tests.cli.calling import call

RESULTS = {"A": 1, "B": 2, "C": 6, "D": 3}
PROTOCOL = """[measurand.Cd]
estimator = "mean"
exclude = "C"
[measurand.Pb]
estimator = "sample-median"
[measurand.Hg]
dark = "dersimonian-laird"
"""
MIXED = "t.csv", "--config", "p.toml"


@pytest.fixture(autouse=True)
def _files(write, tmp_path, monkeypatch):
    rows = (f"{m},{lab},{x},1\n" for m in ("Cd", "Pb", "Hg") for lab, x in RESULTS.items())
    write("measurand,lab,value,u\n" + "".join(rows), "t.csv")
    write(PROTOCOL, "p.toml")
    monkeypatch.chdir(tmp_path)


def validated(file, protocol=None, **flags):
    options = gathered(protocol, {"draws": 1000, "seed": 1, **flags})[0]
    return evaluate(Request.of("validate", file, options))


@pytest.mark.slow
@pytest.mark.parametrize("is_saved", [False, True])
def test_only_least_squares_is_said_to_have_passed(is_saved, run):
    run("fit", *MIXED, "-o", "m.nc")
    each = validated("m.nc") if is_saved else validated("t.csv", "p.toml")
    calculation = summary_answers(Series(each))[-1]
    places = {x.code: x.places("measurand") for x in calculation.reasons}
    assert places["calculation-passed-at"] == ["Hg"]
    assert places["calculation-untested-at"] == ["Cd", "Pb"]
    assert calculation.data["answer"] == "doubt"

    untested = note("calculation-untested-at", stretches=["Cd", "Pb"]).message
    assert any(isinstance(item, str) and untested in item for item in on_screen(each))
    table, last = closing(each)
    assert untested in last
    assert "Hg" in last
    assert [word == "passed" for word in table.columns[-1].text] == [False, False, True]
    outcome = _outcome(each).data
    assert (outcome["validated"], outcome["untested"]) == (1, ["Cd", "Pb"])


@pytest.mark.slow
def test_one_estimator_does_not_speak_for_another():
    each = validated("t.csv", "p.toml", skip_measurands=["Hg"])
    (reason,) = summary_answers(Series(each))[-1].reasons
    assert (reason.code, reason.places("measurand")) == ("calculation-untested-at", ["Cd", "Pb"])
    assert _outcome(each).data["untested"] == ["Cd", "Pb"]


@pytest.mark.parametrize("flags", [{"exclude": ["A"]}, {"estimator": "gls"}, {"reset": ["dark"]}])
def test_replacing_the_differing_options_of_a_saved_result_is_warned_of(flags, run):
    run("fit", *MIXED, "-o", "m.nc")
    (warning,) = on_replaced("m.nc", flags)
    assert (warning.code, warning.level) == ("flag-overrides-sections", "warning")
    assert warning.places("measurand") == ["Cd", "Pb", "Hg"]


@pytest.mark.parametrize("command", [["fit"], ["check"], ["link", "t.csv", "--correlation", 0]])
def test_the_commands_print_that_warning(command, run, write):
    write('[measurand.Cd]\nexclude = "C"', "p.toml")
    run("fit", *MIXED, "-o", "m.nc")
    err = run(command[0], "m.nc", *command[1:], "--exclude", "A")[2]
    assert "different values of --exclude" in " ".join(err.split())


def test_nothing_is_said_where_nothing_that_differs_is_replaced(run, write):
    run("fit", *MIXED, "-o", "m.nc")
    assert on_replaced("m.nc", {"drop": ["A"]}) == []
    assert on_replaced("m.nc", {"exclude": ["A"], "measurand": "Cd"}) == []
    assert on_replaced("m.nc", {"exclude": ["A"], "sections": {"Cd": {"exclude": "C"}}}) == []
    write("measurand,lab,value,u\nx,A,1,1\nx,B,1,1\nx,C,9,1\ny,A,9,1\ny,B,1,1\ny,C,1,1", "t.csv")
    for rule in ["--select", "largest-en"], ["--largest-consistent-subset"]:
        run("fit", "t.csv", *rule, "-o", "m.nc")
        assert on_replaced("m.nc", {"exclude": ["B"]}) == []


@pytest.mark.parametrize("more", [[], ["-o", "m.nc"]])
def test_the_csv_ends_with_tau_and_the_options(more, run):
    reader = csv.DictReader(io.StringIO(run("fit", *MIXED, "--csv", *more)[1]))
    last = {row["measurand"]: row for row in reader}
    assert reader.fieldnames[-2:] == ["tau", "options"]
    assert (last["Cd"]["options"], last["Cd"]["tau"]) == ("estimator: mean", "")
    # With equal u, DerSimonian and Laird's τ² is s² − u².
    assert float(last["Hg"]["tau"]) ** 2 == pytest.approx(np.var([*RESULTS.values()], ddof=1) - 1)


def test_the_csv_of_one_method_has_no_further_column(run, write):
    write('dark = "reml"\n[measurand.Cd]\nexclude = "C"', "p.toml")
    assert not {"tau", "options"} & {*run("fit", *MIXED, "--csv")[1].splitlines()[0].split(",")}


@pytest.mark.slow
def test_that_csv_is_read_as_one_without_those_columns(run, write, tmp_path):
    write('[measurand.Cd]\nscale_factor = "birge"\n[measurand.Hg]\ndark = "reml"', "p.toml")
    run("fit", *MIXED, "-o", "f.csv")
    rows = [*csv.reader((tmp_path / "f.csv").read_text("utf-8-sig").splitlines())]
    assert {*rows[0][-3:]} == {"scale_factor", "tau", "options"}
    write("measurand,lab,value,u\nHg,A,5,1\nHg,R,7,1\nCd,A,5,1\nCd,R,7,1\n", "r.csv")
    link = "link", "f.csv", "r.csv", "--correlation", 0
    check = "validate", *MIXED, "--reported", "f.csv", "--draws", 500, "--seed", 1
    found = run(*link), run(*check)
    assert [status for status, *_ in found] == [0, 0]
    write("\n".join(",".join(row[:-3]) for row in rows), "f.csv")
    assert (run(*link), run(*check)) == found


@pytest.mark.parametrize("heading", ['analyte."Cd"', "component.Cd", "measurands.Cd", "Cd"])
def test_a_section_under_another_word_is_pointed_out(heading, write):
    write(f'[{heading}]\nestimator = "mean"', "p.toml")
    with refused("section-misnamed", name="Cd"):
        call("fit", *MIXED)


@pytest.mark.parametrize(
    ("line", "code", "owners"),
    [
        ('estimator = "DerSimonian-Laird"', "unknown-choice", ["dark"]),
        ('estimator = "cut-off"', "unknown-choice", ["weights"]),
        ('dark = "birge"', "unknown-choice", ["select", "scale_factor"]),
        ('select = "median"', "unknown-choice", ["estimator"]),
        ('weights = "largest-en"', "unknown-weights", ["select"]),
    ],
)
def test_a_method_under_the_wrong_option_is_pointed_out(line, code, owners, write):
    write(line, "p.toml")
    with refused(code, owners=owners):
        call("fit", *MIXED)


def test_a_participant_may_have_the_name_of_a_method(write):
    c = kc.read(write("lab,value,u\nPDG,1,1\nB,3,1\n", "t.csv"), weights="PDG")
    assert kc.fit(c)["reference_value"].item() == pytest.approx(1)
