"""One bad measurand costs no other its results, and skip_measurands leaves it out."""

import io
import json

import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.errors import refusal
from kcbayes.evaluation import commands, for_report
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.spelling import as_flag
from tests.cases import finding, found, refused
from tests.cli.calling import call
from tests.report.reading import all_within
from tests.results.helpers import in_other_processes

SLOW = pytest.mark.slow
HEADER = "wavelength / nm,lab,value,u\n"
DRAWS = "--draws", 200, "--seed", 1


def rows(measurand, *results):
    results = results or ("Ash,1.0,0.3", "Birch,1.3,0.4", "Cedar,0.8,0.5")
    return "".join(f"{measurand},{result}\n" for result in results)


def table(*bad, good=(400, 420)):
    """Return sound measurands, with some results at 410 after the first."""
    return HEADER + rows(good[0]) + rows(410, *bad) + "".join(map(rows, good[1:]))


NEGATIVE = table("Ash,1,-1", "Birch,2,1")
ALONE = table("Ash,1,1")
STAGES = {
    "negative-uncertainty": (NEGATIVE, []),
    "not-a-number": (table("Ash,1,what", "Birch,2,1"), []),
    "empty-cell": (table("Ash,1,", "Birch,2,1"), []),
    "nobody-included": (ALONE, ["--exclude", "Ash"]),
    "no-consistent-subset": (table("Ash,1,1", "Birch,99,1"), ["--largest-consistent-subset"]),
    "tau-needs-two": (ALONE, ["--dark", "reml"]),
}


def measurands_in(text):
    return pd.read_csv(io.StringIO(text), dtype=str)["measurand"].unique().tolist()


@pytest.mark.parametrize("code", STAGES)
def test_a_failure_at_any_stage_leaves_the_others(code, write, run, capsys):
    text, flags = STAGES[code]
    line = "fit", write(text), "--csv", *flags
    with refused(code, measurand="410") as caught:
        call(*line)
    assert finding(caught.value, "measurands-failed").where["option"] == "skip_measurands"
    out = capsys.readouterr().out
    assert measurands_in(out) == ["400", "420"]
    assert run(*line, "--skip-measurands", "410.0")[:2] == (0, out)


@pytest.mark.parametrize(
    "words",
    [
        ["fit"],
        ["check"],
        ["validate", "--csv", *DRAWS],
        ["sensitivity", "budget", "--csv"],
        pytest.param(["validate", *DRAWS], marks=SLOW),
        pytest.param(["rehearse", "--csv", *DRAWS], marks=SLOW),
        pytest.param(["advise", "--csv", "--candidates", "equal", *DRAWS], marks=SLOW),
        pytest.param(["sensitivity", "--csv", *DRAWS], marks=SLOW),
        pytest.param(["bayes", "--csv", *DRAWS], marks=pytest.mark.sampler),
    ],
)
def test_every_command_prints_what_it_would_with_the_failed_one_skipped(words, write, run):
    path = write(NEGATIVE)
    status, out, err = run(*words, path)
    skipped = run(*words, path, "--skip-measurands", 410)
    assert (status, skipped[0]) == (2, 0)
    assert "420" in out
    assert out == skipped[1] or words == ["check"]  # It prints the note among its output.
    assert err.count("row 5") == 1
    assert as_flag("skip_measurands", "410") in err.splitlines()[-1]


def failing_at_410(monkeypatch, module, name):
    honest = getattr(module, name)

    def failing(c, **options):
        if c.table["measurand"].iloc[0] == "410":
            raise refusal("late", "It failed late.")
        return honest(c, **options)

    monkeypatch.setattr(module, name, failing)


def test_a_late_failure_takes_no_share_of_the_false_alarms(write, run, monkeypatch):
    failing_at_410(monkeypatch, commands, "validate")
    status, out, _ = run("validate", write(table()), "--json", *DRAWS)
    options = json.loads(json.loads(out)["attrs"]["options"])
    assert status == 2
    assert {name: own["false_alarm_rate"] for name, own in options.items()} == {
        "400": 0.0005,
        "420": 0.0005,
    }


def test_a_failed_measurand_wins_over_a_failed_check(write, run, monkeypatch):
    monkeypatch.setattr(Evaluation, "passed", False)
    path = write(NEGATIVE)
    assert [run("fit", path)[0], run("fit", path, "--skip-measurands", 410)[0]] == [2, 1]


@SLOW
def test_a_failure_in_a_worker_process_leaves_the_others(write, run, monkeypatch):
    in_other_processes(monkeypatch)
    text = "measurand,lab,value,u,u_systematic\n" + "".join(
        rows(m, f"Ash,1,1,{u}", f"Birch,2,1,{u}") for m, u in (("a", 0.5), ("b", ""), ("c", 0.5))
    )
    line = "validate", write(text.replace(",u,", ",u_random,")), "--csv", *DRAWS
    line += "--distribution", "systematic=rectangular"
    there = run(*line, "--workers", 2)
    assert measurands_in(there[1]) == ["a", "c"]
    assert there == run(*line, "--workers", 1)
    assert there[:2] == (2, run(*line, "--skip-measurands", "b")[1])


def test_faults_of_no_measurand_stop_everything(write, run):
    for text, flags in (
        (NEGATIVE + ",Ash,1,1\n", []),
        (NEGATIVE, ["--exclude", "Nobody"]),
        (HEADER + rows(400, "Ash,1,-1") + rows(410, "Ash,1,-2"), []),
    ):
        assert run("fit", write(text), "--csv", *flags)[:2] == (2, "")


def test_more_faulty_cells_than_a_message_shows_all_count(write, capsys):
    text = HEADER + rows(1) + "".join(rows(m, "Ash,1,0", "Birch,1e99,1") for m in range(2, 32))
    with refused("measurands-failed", measurand=tuple(map(str, range(2, 32)))) as caught:
        call("fit", write(text), "--csv")
    assert len(caught.value.faults) == 22
    assert measurands_in(capsys.readouterr().out) == ["1"]


@pytest.mark.parametrize(
    "words", [["fit"], pytest.param(["bayes", *DRAWS], marks=pytest.mark.sampler)]
)
@pytest.mark.parametrize("good", [["400"], ["400", "420"]])
def test_a_saved_result_says_what_it_lacks_and_so_does_its_repeat(
    words, good, write, run, tmp_path
):
    first, second = tmp_path / "first.nc", tmp_path / "second.nc"
    path = write(table("Ash,1,-1", "Oak,2,1", good=good))
    status, out, _ = run(*words, path, "--json", "--output", first)
    assert status == 2
    assert json.loads(out)["coords"]["measurand"]["data"] == good
    assert "measurands-missing" in json.loads(out)["attrs"]["findings"]
    # The protocol of the table still serves, though it names what the result lacks.
    assert run("fit", first, "--skip-measurands", 410, "--exclude", "Oak", "-o", second)[0] == 0
    for saved in map(kc.load, (first, second)):
        missing = finding(saved, "measurands-missing")
        assert (missing.level, missing.where["measurand"]) == ("warning", "410")
        assert [reason.code for reason in missing.reasons] == ["negative-uncertainty"]
        assert saved.attrs["measurands"] == good


def test_a_saved_result_can_skip_and_fail(write, run, tmp_path):
    run("fit", write(ALONE), "--output", saved := tmp_path / "fit.nc")
    status, out, _ = run("fit", saved, "--exclude", "Ash", "--csv")
    assert (status, measurands_in(out)) == (2, ["400", "420"])
    checked = tmp_path / "checked.nc"
    assert run("validate", saved, "--skip-measurands", "410,420", *DRAWS, "-o", checked)[0] == 0
    assert finding(kc.load(checked), "measurands-skipped").where["measurand"] == ("410", "420")
    assert not found(kc.load(checked), "new-fit-judged")


def test_reported_results_may_name_a_failed_measurand(write, run, tmp_path):
    run("fit", write(table(), "whole.csv"), "--output", reported := tmp_path / "reported.csv")
    line = "validate", write(NEGATIVE), "--reported", reported, "--csv", *DRAWS
    status, out, _ = run(*line, "--skip-measurands", 410)
    assert (status, measurands_in(out)) == (0, ["400", "420"])
    assert run(*line)[:2] == (2, out)


def test_python_raises_and_names_each_measurand(write):
    path = write(NEGATIVE + rows(430, "Ash,1,", "Birch,1,1"))
    with pytest.raises(kc.InputError) as caught:
        kc.read_all(path)
    faults = caught.value.faults
    assert [(x.where["measurand"], x.where["row"]) for x in faults] == [("410", 5), ("430", 10)]
    assert all(x.where["measurand"] in x.message for x in faults)
    with refused("negative-uncertainty", measurand="410"):
        kc.link(path, kc.read(path, measurand="400.0"), correlation=0)
    with refused("tau-needs-two", measurand="410"):
        kc.fit(kc.read_all(write(ALONE), dark="reml"))


def test_skipping_is_noted_and_checked(write, run):
    path = write(NEGATIVE)
    fit = kc.fit(kc.read_all(path, skip_measurands=[410]))
    assert finding(fit, "measurands-skipped").where["measurand"] == "410"
    assert kc.read(path, skip_measurands=["410", "0.42 µm"]).table["measurand"].iloc[0] == "400"
    with refused("unknown-measurand", option="skip_measurands", name="411"):
        kc.read_all(path, skip_measurands="411")
    with refused("all-measurands-skipped"):
        kc.read_all(path, skip_measurands=[400, 410, 420])
    with refused("bad-option", option="skip_measurands"):
        kc.read_all(path, skip_measurands=True)
    protocol = write('skip_measurands = [410, "420"]', "protocol.toml")
    assert measurands_in(run("fit", path, "--config", protocol, "--csv")[1]) == ["400"]


@pytest.mark.parametrize(
    ("typed", "left"),
    [
        (["1,5"], ["1", "5", "2,5"]),
        (["1.5"], ["1", "5", "2,5"]),
        (["1\\,5,5"], ["1", "2,5"]),
        (["1,5,2,5"], ["1", "5"]),
        (["1", "5"], ["1,5", "2,5"]),
        (["5,1"], ["1,5", "2,5"]),
    ],
)
def test_a_label_with_a_decimal_comma_can_be_skipped(typed, left, write, run):
    path = write(HEADER + "".join(rows(f'"{m}"') for m in ("1", "1,5", "5", "2,5")))
    flags = [word for item in typed for word in ("--skip-measurands", item)]
    assert measurands_in(run("fit", path, "--csv", *flags)[1]) == left


REGIONAL = HEADER + "".join(rows(m, "Ash,2,0.3", "Oak,3,1") for m in (400, 410, 420))
WITHOUT_410 = REGIONAL.replace(rows(410, "Ash,2,0.3", "Oak,3,1"), "")


@pytest.mark.parametrize(
    ("code", "tables"),
    [
        ("negative-uncertainty", [NEGATIVE, REGIONAL]),
        ("negative-uncertainty", [table(), REGIONAL.replace("410,Oak,3,1", "410,Oak,3,-1")]),
        ("negative-uncertainty", [table(), NEGATIVE, REGIONAL]),
        ("primary-lacks-measurand", [HEADER + rows(400) + rows(420), REGIONAL]),
        ("regional-lacks-measurand", [table(), table(), WITHOUT_410]),
        ("no-linking-participant", [table("Elm,1,1", "Fir,2,1"), REGIONAL]),
    ],
)
def test_a_link_gives_the_other_measurands(code, tables, write, run, capsys):
    paths = [write(text, f"{i}.csv") for i, text in enumerate(tables)]
    line = "link", *paths, "--correlation", 0, "--csv"
    with refused(code, measurand="410"):
        call(*line)
    out = capsys.readouterr().out
    assert measurands_in(out) == ["400", "420"]
    assert run(*line, "--skip-measurands", 410)[:2] == (0, out)


def test_a_saved_link_keeps_its_warning_and_can_skip(write, run, tmp_path):
    line = "link", write(NEGATIVE), write(REGIONAL, "r.csv"), "--correlation", 0
    saved, checked = tmp_path / "link.nc", tmp_path / "checked.nc"
    assert run(*line, "--output", saved)[0] == 2
    assert run("validate", saved, "--skip-measurands", 420, *DRAWS, "-o", checked)[0] == 0
    assert finding(kc.load(checked), "measurands-missing").where["measurand"] == "410"
    assert finding(kc.load(checked), "measurands-skipped").where["measurand"] == "420"
    for words in (line, ["link", saved]):
        with refused("unknown-measurand", name="411"):
            call(*words, "--skip-measurands", 411)


def test_a_table_without_a_name_is_not_linked_to_the_last_measurand_left(write, run):
    primary = write(table("Ash,1,-1", good=[400]))
    regional = write("lab,value,u\nAsh,2,0.3\nOak,3,1\n", "r.csv")
    assert run("link", primary, regional, "--correlation", 0)[:2] == (2, "")


@pytest.mark.parametrize(
    "name", ["r.xlsx", *(pytest.param(name, marks=SLOW) for name in ("r.html", "r.docx"))]
)
def test_a_report_says_which_measurands_it_lacks(name, write, tmp_path, monkeypatch):
    failing_at_410(monkeypatch, for_report, "validate")
    path = write(table(good=[400]) + rows(430, "Ash,1,-1"))
    with refused("measurands-failed", measurand=("430", "410")) as caught:
        call("report", path, "--full", "--output", tmp_path / name, *DRAWS)
    text = all_within(tmp_path / name)
    assert finding(caught.value, "late").message in text
    assert "Measurand 430: table.csv, row 8" in text
    assert "measurand 400" in text


@SLOW
@pytest.mark.parametrize("flags", [[], ["--artefact-check"], ["--skip-measurands", "Oak lamp"]])
@pytest.mark.parametrize("is_saved", [False, True])
def test_an_anonymous_report_names_nobody_in_a_reason(flags, is_saved, write, run, tmp_path):
    sound = "Ash,1.0,0.3", "Ash,1.2,0.3", "Birch,1.3,0.4", "Birch,1.1,0.4"
    text = "measurand,lab,value,u\n" + rows("x", *sound) + rows("Birch lamp", *sound)
    text += rows("Oak lamp", "Oak,1,Oak") + rows("y", "Elm,1,1") + rows("z", "Ash,1,1")
    source = write(text, "Ash.csv")
    method = "--exclude", "Elm", "--dark", "reml"
    if is_saved:
        run("fit", source, *method, "--output", source := tmp_path / "saved.nc")
    report = tmp_path / "r.xlsx"
    status = run("report", source, *method, "--anonymise", "-o", report, *DRAWS, *flags)[0]
    within = all_within(report)
    assert status == (0 if is_saved else 2)
    assert "Measurand y: " in within
    assert [name for name in ("Ash", "Birch", "Oak", "Elm") if name in within] == []


def test_a_faulty_cell_does_not_hide_a_summary_in_another_measurand(write, capsys):
    labs = "Ash,1.00,0.20", "Birch,1.30,0.20", "Cedar,0.82,0.20", "Elm,1.20,0.20"
    path = write(HEADER + rows(400, *labs, "Xq,1.08,0.10") + rows(410, "Ash,1,what", "Birch,3,1"))
    with refused("summary-or-participant", row=6):
        kc.read_all(path, skip_measurands=[410])
    with refused("not-a-number", measurand="410", row=7):
        call("fit", path, "--csv", "--summary-rows", "skip")
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["u"][0] == pytest.approx(0.1)


def test_units_that_differ_within_a_measurand_cost_only_that(write):
    text = "measurand,lab,value,u,unit\na,A,1,1,g\na,B,2,1,g\nb,A,1,1,g\nb,B,2,1,m\n"
    with refused("values-in-different-units", measurand="b"):
        kc.read_all(write(text))
    assert list(kc.read_all(write(text), skip_measurands="b")) == ["a"]


@pytest.mark.parametrize(
    ("labs", "code"),
    [
        (["Ash,1,2 %", "Birch,3,1"], "mixed-units"),
        (["Ash,1 ± 0.5,", "Birch,3,1"], "plus-minus-without-k"),
        (
            [
                "Ash,1.00,0.20",
                "Birch,1.30,0.20",
                "Cedar,0.82,0.20",
                "Elm,1.20,0.20",
                "Xq,1.08,0.10",
            ],
            "summary-or-participant",
        ),
    ],
)
def test_a_question_on_some_rows_costs_only_their_measurand(write, labs, code):
    path = write(HEADER + rows(400, "Ash,1,1", "Birch,3,1") + rows(410, *labs))
    with refused(code, measurand="410"):
        kc.read_all(path)
    fit = kc.fit(kc.read_all(path, skip_measurands=[410]))
    assert fit["reference_value"].item() == pytest.approx(2)


def test_a_measurand_without_values_is_named_and_can_be_skipped(write):
    path = write(HEADER + rows(400, "Ash,1,1", "Birch,3,1") + rows(410, "Ash,,", "Birch,n/a,"))
    with pytest.warns(UserWarning):  # noqa: PT030
        each = kc.read_all(path, skip_measurands=[410])
    assert [f.data["measurands"] for f in kc.findings(each) if f.level == "warning"] == [["410"]]


@pytest.mark.parametrize("u", ["", "0"])
def test_a_fault_in_a_wide_table_names_its_own_column(write, u):
    with refused("empty-cell" if u == "" else "zero-uncertainty", row=3, column="u(Birch)"):
        kc.read_all(write(f"wavelength,Ash,u(Ash),Birch,u(Birch)\n400,1,1,2,1\n410,1,1,2,{u}\n"))
