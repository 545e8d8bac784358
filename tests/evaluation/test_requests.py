import io
import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import kcbayes as kc
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.options import OPTIONS, STUDIES
from kcbayes.evaluation.protocol_file import gathered
from kcbayes.evaluation.request import Request
from kcbayes.io.options import FileOptions
from kcbayes.model.settings import Settings
from tests.cases import FILES, ROOT, finding, refused
from tests.results.helpers import Eager

ONE = str(FILES / "one.csv")


@pytest.mark.parametrize("command", ["fit", "validate", "bayes", "sensitivity", *STUDIES])
def test_an_evaluation_prints_nothing(command, capsys):
    options = {"weights": "A=3,B=1", "draws": 50, "seed": 1, "exact": True, "pair": "A,B"}
    (found,) = evaluate(Request.of(command, ONE, options)).values()
    assert found.fit["reference_value"].item() == pytest.approx((3 * -1.25 + 0.4) / 4)
    assert capsys.readouterr() == ("", "")


def test_only_a_study_takes_its_mode_as_the_weights():
    (found,) = evaluate(Request.of("sweep", ONE, {"weights": "rederived"})).values()
    assert '"weights": "rederived"' in found.result.attrs["options"]
    for command in ("fit", "validate", "sensitivity", "report"):
        with refused("unknown-weights", value="held"):
            Request.of(command, ONE, {"weights": "held"})


def test_a_reported_table_is_read_once_for_all_measurands(write, monkeypatch):
    """Standard input cannot be read twice. Each mean is 1.5 mm or m, and u is 1 / √2."""
    table = "measurand,lab,value,u,unit\na,A,1,1,mm\na,B,2,1,mm\nb,A,1,1,m\nb,B,2,1,m\n"
    reported = b"measurand,kind,name,estimate / mm,u\na,artefact,,1.50,0.71\nb,artefact,,1.50,707\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(reported)))
    options = {"reported": "-", "draws": 100, "seed": 1}
    found = evaluate(Request.of("validate", str(write(table)), options))
    assert [e.passed for e in found.values()] == [True, False]
    assert found["b"].result["u_reported"][0] == pytest.approx(0.707)


def test_each_measurand_of_a_saved_result_repeats_its_own_options(write, run, tmp_path):
    table = (
        "measurand,lab,value,u_random,u_systematic\na,A,1,1,1\na,B,2,1,1\nb,A,1,1,0\nb,B,2,1,0\n"
    )
    first = run("sensitivity", "sweep", write(table), "--output", tmp_path / "sweep.nc")
    options = json.loads(kc.load(tmp_path / "sweep.nc").attrs["options"])
    assert [options[name]["component"] for name in "ab"] == ["systematic", "all"]
    assert run("sensitivity", "sweep", tmp_path / "sweep.nc") == first


def test_every_option_is_in_the_manual_and_in_the_help():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    named = set(re.findall(r"(?:`|--)(\w[\w-]*)", manual))
    assert [name for name in OPTIONS if not {name, name.replace("_", "-")} & named] == []
    for function, options in ((kc.Comparison.from_frame, Settings), (kc.read, FileOptions)):
        for name, option in options.declared().items():
            assert f"{name}: {option.help}" in function.__doc__


def test_reset_returns_an_option_to_its_default(run, write, tmp_path):
    table, stored = write("lab,value,u\nA,1,1\nB,4,2\n"), tmp_path / "stored.nc"
    protocol = write('weights = "equal"\ndark = 3', "protocol.toml")
    run("fit", table, "--config", protocol, "--output", stored)

    def mean(*arguments):
        return float(run("fit", *arguments, "--csv")[1].splitlines()[1].split(",")[2])

    for source in [stored], [table, "--config", protocol]:
        assert mean(*source, "--reset", "dark") == pytest.approx(2.5)
        assert mean(*source, "--reset", "dark,weights") == pytest.approx(1.6)
    assert mean(stored, "--reset", "dark,weights", "--weights", "equal") == pytest.approx(2.5)
    resetting = write('reset = ["weights"]', "reset.toml")
    assert mean(table, "--config", resetting, "--weights", "equal") == pytest.approx(2.5)
    assert run("fit", stored, "--reset", "drak")[0] == 2


def test_a_saved_result_excludes_someone_who_missed_a_measurand(run, write, tmp_path):
    table = write("measurand,lab,value,u\nx,A,1,1\nx,B,2,1\nx,C,9,1\ny,A,1,1\ny,B,5,1\n")
    run("fit", table, "--output", stored := tmp_path / "stored.nc")
    fit = kc.fit(kc.read_all(stored, exclude="C"))
    assert fit["reference_value"].values.ravel() == pytest.approx([1.5, 3])
    assert "exclude" in run("fit", stored, "--exclude", "D")[2]


TWO = "measurand,lab,value,u\nx,A,1,1\nx,B,2,1\nx,C,3,1\ny,A,1,1\ny,B,2,1\n"


def test_an_error_of_an_analysis_names_its_measurand(write):
    request = Request.of("sweep-correlation", write(TWO), {"pair": "A,C"})
    assert list(evaluate(request)) == ["x"]
    assert [fault.where["measurand"] for fault in request.failed.faults()] == ["y"]


def test_an_error_of_the_search_for_a_subset_names_its_measurand(write):
    table = write(TWO.replace("y,B,2", "y,B,200"))
    request = Request.of("fit", table, {"largest_consistent_subset": True})
    assert list(request.reading.comparisons) == ["x"]
    assert [fault.where["measurand"] for fault in request.failed.faults()] == ["y"]
    for given in (kc.read_all(table), kc.read_all(table, measurand="y")):
        with refused("no-consistent-subset", measurand="y"):
            kc.largest_consistent_subset(given)


def test_measurands_that_are_validated_side_by_side_give_the_same(write):
    request = Request.of("validate", write(TWO), {"draws": 200, "seed": 1, "bayes": True})
    shares = []
    with ThreadPoolExecutor(1) as pool:
        running = {"workers": Eager(pool), "progress": lambda done, all: shares.append(done / all)}
        side_by_side = evaluate(replace(request, **running))
    assert (shares, shares[-1]) == (sorted(set(shares)), 1)
    for name, in_turn in evaluate(request).items():
        assert side_by_side[name].result.identical(in_turn.result)


def test_the_progress_of_several_measurands_is_that_of_the_whole(write):
    request, shares = Request.of("validate", write(TWO), {"draws": 200, "seed": 1}), []
    evaluate(replace(request, progress=lambda done, all: shares.append(done / all)))
    assert shares == sorted(shares)
    assert (0.5 in shares, shares[-1]) == (True, 1)


def test_the_usual_studies_together_have_the_findings_of_each():
    (found,) = evaluate(Request.of("sensitivity", ONE, {"draws": 50, "seed": 1})).values()
    of_each = {each for study in found.studies.values() for each in kc.findings(study)}
    assert any(each.level == "answer" for each in of_each)
    assert of_each <= {*kc.findings(found.result)}


def test_a_saved_fit_with_other_options_is_made_anew(tmp_path):
    kc.save(kc.fit(kc.read(ONE)), path := tmp_path / "fit.nc")
    options = {"weights": "equal", "draws": 50, "seed": 1}
    (found,) = evaluate(Request.of("validate", path, options)).values()
    assert finding(found.result, "new-fit-judged").level == "note"


@pytest.mark.parametrize(
    ("command", "options", "code", "option"),
    [
        ("fit", {"level": 0.1}, "level-without-subset", ("level", "largest_consistent_subset")),
        ("fit", {"reset": "drak"}, "unknown-option", "drak"),
        ("validate", {"median": True}, "median-only-in-fit", "estimator"),
        ("sweep-correlation", {}, "pair-missing", "pair"),
        ("validate", {"bayes": True, "estimator": "median"}, "needs-linear-map", "estimator"),
    ],
)
def test_a_refusal_names_the_options_that_would_mend_it(command, options, code, option):
    with refused(code, option=option):
        evaluate(Request.of(command, ONE, options))


@pytest.mark.parametrize(
    ("protocol", "code", "facts"),
    [
        ("=", "invalid-toml", {"file": "p.toml"}),
        ("drak = 1", "unknown-option", {"option": "drak"}),
        ("dark = 1\nDARK = 2", "option-given-twice", {"option": "dark"}),
        ('relative = "true"', "not-true-or-false", {"option": "relative"}),
    ],
)
def test_a_faulty_protocol_file(write, protocol, code, facts):
    with refused(code, **facts):
        gathered(write(protocol, "p.toml"), {})


def test_a_guess_at_a_protocols_encoding_is_noted(write):
    options, (guess,) = gathered(write('unit = "µm"'.encode("cp1252"), "p.toml"), {})
    assert (options, guess.code) == ({"unit": "µm"}, "protocol-encoding-guessed")
