"""Whatever lacks a measurand, or passes over one, says so."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import kcbayes as kc
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.measurand_series import Axis, Series
from kcbayes.evaluation.request import Request
from kcbayes.report.contents import pilot_notes
from kcbayes.report.measurand_summary import summary_answers
from tests.cases import finding, found, refused, warned
from tests.cli.calling import call
from tests.cli.test_failed_measurands import ALONE, DRAWS, HEADER, NEGATIVE, rows, table
from tests.report.reading import QUICK, all_within


@pytest.fixture
def without_410(write, run, tmp_path):
    """Return a table of results for 400 and 420, as the command writes it."""
    path = tmp_path / "results.csv"
    run("fit", write(HEADER + rows(400) + rows(420), "two.csv"), "--output", path)
    return path


def test_a_warning_names_what_a_reported_table_lacks(without_410, write, run, tmp_path):
    path, first, second = write(table()), tmp_path / "first.nc", tmp_path / "second.nc"
    status, out, err = run("validate", path, "--reported", without_410, *DRAWS, "-o", first)
    assert status == run("validate", first, "-o", second)[0] == 0
    in_python = kc.validate(kc.read_all(path), reported=without_410, draws=200, seed=1)
    for result in (kc.load(first), kc.load(second), in_python):
        lacks = finding(result, "reported-lacks-measurands")
        assert (lacks.level, lacks.where["measurand"]) == ("warning", "410")
    assert lacks.message in err
    assert lacks.message in out.strip().splitlines()[-1]


def test_a_summary_says_what_a_reported_table_lacks(without_410, write):
    options = {"reported": str(without_410), "draws": 200, "seed": 1}
    answers = summary_answers(Series(evaluate(Request.of("validate", write(table()), options))))
    assert answers[-1].reasons[-1].code == "reported-lacks-measurands"


def test_a_reported_table_need_not_have_a_skipped_measurand(without_410, write, run, tmp_path):
    flags = "--reported", without_410, "--skip-measurands", 410, *DRAWS
    assert run("validate", write(table()), *flags, "-o", tmp_path / "v.nc")[0] == 0
    assert not found(kc.load(tmp_path / "v.nc"), "reported-lacks-measurands")


TWICE = "Ash,1.0,0.3", "Ash,1.2,0.3", "Birch,1.3,0.4", "Birch,1.1,0.4"


@pytest.mark.parametrize("flags", [[], ["--skip-measurands", "410,440"]])
def test_a_measurand_without_results_is_a_gap_in_the_plots(flags, write, run, tmp_path):
    text = HEADER + "".join(rows(m, *TWICE) for m in (400, 420, 430))
    text += rows(410, "Ash,1,-1") + rows(440, "Ash,1,-1")
    run("fit", write(text), *flags, "--output", tmp_path / "fit.nc")
    fit, is_gap = kc.load(tmp_path / "fit.nc"), [False, True, False, False, True]

    mesh = kc.plot.en_map(fit, Figure().subplots()).collections[0]
    assert mesh.get_coordinates()[0, :, 0].tolist() == [395, 405, 415, 425, 435, 445]
    assert mesh.get_array().mask.tolist() == [is_gap] * 2

    panel = kc.plot.doe_series(fit, Figure().subplots(), participants=["Ash"])
    bands = [path.vertices[:, 0] for path in panel.collections[0].get_paths()]
    assert [(x.min(), x.max()) for x in bands] == [(395, 405), (415, 435)]
    for ax in (panel, kc.plot.artefact_check(fit, Figure().subplots(), participants=["Ash"])):
        assert np.isnan(ax.lines[1].get_ydata()).tolist() == is_gap


def test_a_report_has_the_gap_of_a_failed_measurand(write, run, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(pilot_notes, "series_doe", lambda s: drawn.append(s.axis.gaps) or [])
    run("report", write(NEGATIVE), "--pilot-notes", "--output", tmp_path / "r.html", *DRAWS)
    assert drawn == [(410,)]


def test_a_range_of_measurands_ends_at_a_gap():
    axis = Axis.of(["1", "2", "3", "5", "6"], "f / kHz", ["4 kHz", "total", "3.0"])
    assert axis.gaps == (4,)
    assert axis.stretches([True] * 5) == ["1 kHz to 3 kHz", "5 kHz", "6 kHz"]


@pytest.mark.parametrize(
    ("results", "has_repeats"),
    [
        (["Ash,1,1,x", "Birch,2,1,x"], False),
        (["Ash,1,1,x", "Ash,2,1,y", "Birch,2,1,x"], True),
    ],
)
def test_the_check_of_the_artefacts_names_what_it_leaves_out(results, has_repeats, write, tmp_path):
    both = "Ash,1,1,x", "Ash,2,1,y", "Birch,2,1,x", "Birch,2.5,1,y"
    text = HEADER.replace("u\n", "u,artefact\n") + rows(400, *both) + rows(410, *results)
    comparisons, alone, whole = kc.read_all(write(text)), tmp_path / "a.xlsx", tmp_path / "b.xlsx"
    with warned("artefacts-not-checked", measurand="410", has_repeats=has_repeats) as caught:
        kc.write_report(comparisons, alone, artefact_check=True)
    kc.write_report(comparisons, whole, **QUICK)
    for path in (alone, whole):
        assert caught[0].message.finding.message in all_within(path)


@pytest.mark.parametrize(
    ("skipped", "reasons"), [("430", ["negative-uncertainty"]), ("410,430", [])]
)
def test_a_saved_result_says_why_it_lacks_the_chosen_one(skipped, reasons, write, run, tmp_path):
    path, saved = write(NEGATIVE + rows(430) + rows(440, "Ash,1,what")), tmp_path / "fit.nc"
    run("fit", path, "--skip-measurands", skipped, "--output", saved)
    code = "saved-result-lacks-measurand"
    with refused(code, measurand="410", was_skipped=not reasons) as caught:
        call("fit", saved, "--measurand", "410.0")
    assert [each.code for each in finding(caught.value, code).reasons] == reasons
    with refused("unknown-measurand", name="411"):
        call("fit", saved, "--measurand", 411)
    assert run("fit", saved, "--skip-measurands", "410,430,440", "--measurand", 400)[0] == 0


def test_a_summary_says_where_consistency_has_no_test(write):
    regional = write(table("Ash,1,1", "Oak,1,1"), "regional.csv")
    for request in (
        Request.of("fit", write(ALONE), {}),
        Request.to_link(write(table(), "primary.csv"), [regional], {"correlation": "0"}, {}),
    ):
        tested, untested, *_ = summary_answers(Series(evaluate(request)))[0].reasons
        assert (tested.data["tested"], tested.data["total"]) == (2, 3)
        assert (untested.code, untested.where["measurand"]) == ("consistency-untested-at", "410")
        assert untested.data["is_alone"]
