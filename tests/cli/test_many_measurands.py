"""Tables with many measurands: what is never built, what is refused, and who computes."""

import io
import json
import os
import time
from concurrent.futures import Future
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kcbayes as kc
from kcbayes import limits
from kcbayes.cli import running
from kcbayes.methods.fit import Fit
from tests.cases import EXAMPLES, FILES, case, finding, refused
from tests.cli.calling import call
from tests.results.helpers import in_other_processes


@pytest.fixture
def own(write):
    """60 measurands, each with three participants of its own."""
    rng, row = np.random.default_rng(1), np.arange(180)
    u = rng.uniform(0.1, 0.3, len(row)).round(3)
    table = pd.DataFrame({"measurand": row // 3, "participant": [f"L{i}" for i in row]})
    table = table.assign(value=rng.normal(10, 0.3, len(row)).round(5), u=u)
    return table, write(table.to_csv(index=False))


def test_each_measurand_has_its_own_weighted_mean(own, run):
    table, path = own
    rows = pd.read_csv(io.StringIO(run("fit", path, "--csv")[1])).query("kind == 'artefact'")
    sums = table.eval("w = u**-2").eval("wx = w * value").groupby("measurand")[["w", "wx"]].sum()
    np.testing.assert_allclose(rows["estimate"], sums.wx / sums.w, rtol=1e-13)
    np.testing.assert_allclose(rows["u"], sums.w**-0.5, rtol=1e-13)
    joined = kc.fit(kc.read_all(path))
    np.testing.assert_allclose(joined["reference_value"][:, 0], sums.wx / sums.w, rtol=1e-13)
    assert (joined["doe"].count("participant") == 3).all()


@pytest.mark.parametrize(
    "words",
    [
        [EXAMPLES / "sir.csv", "--relative", "--estimand", "total-systematic-error"],
        [EXAMPLES / "loops.csv", "--covariate", "temperature=23", "--weights", "cut-off"],
        [EXAMPLES / "sir-cs134.csv", "--weights", "power-moderated", "--dark", "mandel-paule"],
        [FILES / "awkward" / "many-digits.csv"],
    ],
)
def test_the_csv_is_the_same_whether_or_not_the_whole_fit_is_made(run, tmp_path, words):
    alone = run("fit", *words, "--csv")
    assert alone[0] == 0
    assert alone == run("fit", *words, "--csv", "--output", tmp_path / "fit.nc")


def test_a_joined_coordinate_keeps_its_description(own, run, write):
    out = run("rehearse", write(own[0][:6].to_csv(index=False)), "--draws", 100, "--json")[1]
    assert json.loads(out)["coords"]["true_tau"]["attrs"]["long_name"] == "true unstated spread"


def test_a_result_that_is_too_large_is_refused_after_one_measurand(own, run, monkeypatch, tmp_path):
    fits, honest = [], Fit.labelled
    monkeypatch.setattr(Fit, "labelled", lambda fit: fits.append(1) or honest(fit))
    monkeypatch.setattr(limits, "physical_memory", lambda: 100_000_000)
    with refused("joint-result-too-large", parameters=181, count=60) as caught:
        kc.fit(kc.read_all(own[1]))
    assert finding(caught.value, "too-little-memory").data["memory"] == 100_000_000
    for flags in (["--json"], ["--output", tmp_path / "fit.nc"]):
        status, out, err = run("fit", own[1], *flags)
        assert (status, out) == (2, "")
        assert finding(caught.value, "joint-result-too-large").text in err
    assert len(fits) == 3
    # Tables and CSV need no such result.
    assert run("fit", own[1])[0] == run("fit", own[1], "--median", "--draws", 50, "--csv")[0] == 0


@pytest.mark.slow
def test_processes_validate_as_one_thread_does(own, run, write, monkeypatch):
    in_other_processes(monkeypatch)
    line = ["validate", write(own[0][:12].to_csv(index=False)), "--draws", 500, "--seed", 1]
    here, there = (run(*line, "--json", "--workers", n) for n in (1, 2))
    assert here == there
    assert len(json.loads(there[1])["attrs"]["measurands"]) == 4
    # loky prints a traceback if it shuts down with a cancelled task.
    cancelled = []
    monkeypatch.setattr(Future, "cancel", lambda task: cancelled.append(task))
    with refused("too-many-digits-to-check", option="digits"):
        call("validate", own[1], "--workers", 2, "--digits", 3)
    assert not cancelled


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "fit --csv --estimator hierarchical-normal",
        "fit --csv --supported",
        "fit --csv",
        "fit --estimator median --draws 2000",
        "bayes --exact --effects normal --json",
        "rehearse --draws 200 --json",
        "advise --draws 50 --candidates as-given,knapp-hartung --json",
        "sensitivity --json",
        "sensitivity sweep --json",
    ],
)
def test_every_command_prints_the_same_from_other_processes(own, run, write, monkeypatch, command):
    sent = in_other_processes(monkeypatch)
    line = [*command.split(), write(own[0][:9].to_csv(index=False)), "--seed", 1]
    here = run(*line, "--workers", 1)
    assert (here[0], sent) == (0, [])
    assert run(*line, "--workers", 2) == here
    assert sent == ["0", "1", "2"]


@pytest.mark.slow
def test_a_report_is_the_same_from_other_processes(own, run, write, monkeypatch, tmp_path):
    sent, path = in_other_processes(monkeypatch), tmp_path / "report.html"
    line = "report", write(own[0][:9].to_csv(index=False)), "-o", path, "--draws", 500, "--seed", 1
    here = run(*line, "--workers", 1), path.read_text()
    assert (run(*line, "--workers", 2), path.read_text()) == here
    assert sent == 2 * ["0", "1", "2"]  # The fits, and then the validations.


@pytest.mark.parametrize(
    ("workers", "count", "seconds", "cpu_seconds", "starts"),
    [
        (2, 200, 20, 20, True),
        (2, 900, 2, 2, False),  # Half of this is less than a start takes.
        (2, 200, 20, 39, False),  # The threads keep both cores busy already.
        (1, 200, 20, 10, False),
        (8, 200, 2, 2, False),  # There are still two cores.
    ],
)
def test_processes_start_only_to_save_time(
    monkeypatch, workers, count, seconds, cpu_seconds, starts
):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    assert (
        running._Processes(workers, ExitStack()).would_gain(count, seconds, cpu_seconds) == starts
    )


def test_a_result_is_the_same_without_xarrays_private_constructor(monkeypatch):
    c = case("loops")
    quick = kc.fit(c)
    honest = xr.Dataset._construct_direct

    def with_other_names(*arguments, **keywords):
        if "doe" in keywords.get("variables", ()):
            raise TypeError
        return honest(*arguments, **keywords)

    with monkeypatch.context() as patched:
        patched.setattr(xr.Dataset, "_construct_direct", with_other_names)
        public = kc.fit(c)
    xr.testing.assert_identical(quick, public)
    assert dict(quick.sizes) == dict(public.sizes)


def test_results_with_the_same_labels_do_not_share_their_attributes():
    first, second = kc.fit(case("cct-k7")), kc.fit(case("cct-k7"))
    first["participant"].attrs["long_name"] = "laboratory"
    assert not second["participant"].attrs


def hold_memory(held=[]):  # noqa: B006
    held.append(np.ones(25_000_000))
    time.sleep(0.6)
    return os.getpid()


@pytest.mark.slow
def test_a_worker_that_grows_by_loading_libraries_is_not_taken_to_leak():
    with running._processes(1) as pool:
        assert len({pool.submit(hold_memory).result() for _ in range(4)}) == 1
