"""Every command's share is true: it rises through the work, and is whole only at the end."""

import io
import sys
import threading
from dataclasses import replace

import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.bayes import diagnostics
from kcbayes.bayes.one_artefact import Grid
from kcbayes.cli import progress_bar
from kcbayes.cli.running import running as in_a_terminal
from kcbayes.errors import refusal
from kcbayes.evaluation.commands import estimate, evaluate
from kcbayes.evaluation.request import Request
from kcbayes.methods.fit import Fit
from kcbayes.montecarlo import running
from kcbayes.report.forms import page
from kcbayes.results.failures import Failures
from kcbayes.results.measurands import as_if_skipped, each_measurand
from tests.cases import EXAMPLES, case, frame

SLOW = pytest.mark.slow
K25 = EXAMPLES / "ccqm-k25.csv"


class Watch:
    """Notes each share, and the share at which each call of some functions begins."""

    def __init__(self, monkeypatch, *watched):
        self.shares, self.at_calls = [0.0], []
        for owner, name in watched:
            monkeypatch.setattr(owner, name, self._noting(getattr(owner, name)))

    def _noting(self, function):
        def noting(*given, **keywords):
            self.at_calls.append(self.shares[-1])
            return function(*given, **keywords)

        return noting

    def __call__(self, done, total):
        assert (type(done), type(total)) == (int, int)
        self.shares.append(done / total)

    def check(self):
        assert self.shares == sorted(set(self.shares))
        assert self.shares[-1] == 1
        assert min(self.at_calls) < 0.5 < max(self.at_calls) < 1
        # The last calls may be quick ones, so a few can truly come in the last hundredth.
        assert sum(share > 0.99 for share in self.at_calls) <= len(self.at_calls) / 10


@pytest.fixture
def watch(monkeypatch):
    return Watch(monkeypatch, (running, "_run_block"), (Fit, "__init__"))


@pytest.fixture
def many(write):
    return write(
        pd.concat(frame("ccqm-k25").assign(measurand=i) for i in range(8)).to_csv(index=False)
    )


@pytest.mark.parametrize(
    ("command", "options"),
    [
        pytest.param("validate", {"select": "largest-consistent-subset"}, marks=SLOW),
        pytest.param("validate", {"estimator": "hierarchical-normal", "draws": 200}, marks=SLOW),
        ("validate", {"dark": "mandel-paule", "draws": 5000}),
        ("fit", {"estimator": "weighted-median", "draws": 20_000}),
        ("rehearse", {"draws": 30_000}),
        ("advise", {"candidates": ["as-given,knapp-hartung,mean"]}),
        pytest.param("sensitivity", {"draws": 2000, "estimator": "median"}, marks=SLOW),
        ("sweep", {}),
        ("sweep-correlation", {"pair": ["NIST,NRC"]}),
        ("leave-one-out", {}),
        ("tipping-point", {"estimator": "median", "draws": 200}),
        pytest.param("power", {"dark": "reml"}, marks=SLOW),
        ("uncertain-variances", {"draws": 50_000}),
        pytest.param("methods", {"draws": 2000}, marks=SLOW),
    ],
)
def test_the_work_of_a_command_is_spread_over_its_share(watch, command, options):
    request = Request.of(command, K25, options | {"seed": 1, "workers": 1})
    evaluate(replace(request, progress=watch))
    watch.check()


@pytest.mark.parametrize("run", [evaluate, estimate])
def test_each_of_many_fits_has_an_equal_share(watch, many, run):
    run(replace(Request.of("fit", many, {}), progress=watch))
    watch.check()
    assert watch.at_calls == [i / 8 for i in range(8)]


@pytest.mark.parametrize(
    "analysis",
    [
        lambda each, **told: kc.link(each, each, correlation=0.5, **told),
        lambda each, **told: kc.exact_posterior(each, effects="normal", **told),
        kc.scores,
    ],
)
def test_every_measurand_moves_the_share(watch, many, analysis):
    analysis(kc.read_all(many), progress=watch)
    assert watch.shares == sorted(set(watch.shares))
    assert (len(watch.shares) > 8, watch.shares[-1]) == (True, 1)


@pytest.mark.sampler
@SLOW
def test_the_diagnostics_of_a_posterior_have_their_share(monkeypatch):
    watch = Watch(monkeypatch, (diagnostics, "_r_hat"))
    kc.sample_posterior(case("sir"), effects="normal", seed=1, progress=watch)
    assert watch.at_calls == sorted(set(watch.at_calls))
    assert 0 < watch.at_calls[0] < 0.9 < watch.at_calls[-1] < watch.shares[-1] == 1


def test_the_grid_and_its_summary_have_their_share(monkeypatch):
    watch = Watch(monkeypatch, (Grid, "normal"))
    kc.exact_posterior(case("ccqm-k25"), effects="laplace", progress=watch)
    watch.check()


@SLOW
def test_a_report_draws_its_pictures_within_its_share_and_ends_with_the_file(monkeypatch, tmp_path):
    watch, path = Watch(monkeypatch, (running, "_run_block"), (page, "drawn")), tmp_path / "r.html"

    def progress(done, total):
        assert path.exists() == (done == total)
        watch(done, total)

    kc.write_report(case("ccqm-k25"), path, seed=1, workers=1, progress=progress)
    watch.check()


def test_work_that_a_late_failure_makes_necessary_again_has_a_share():
    failed, shares, at_turns = Failures(), [0.0], []

    def task(turn):
        at_turns.append(shares[-1])
        if turn.name == "a":
            raise refusal("late", "Late.")

    def whole(kept, progress):
        return each_measurand(kept, task, progress, failed=failed)

    as_if_skipped(dict.fromkeys("abcd"), whole, failed, lambda *x: shares.append(x[0] / x[1]))
    expected = [0, 1 / 8, 2 / 8, 3 / 8, 1 / 2, 2 / 3, 5 / 6]
    assert at_turns == pytest.approx(expected, abs=1e-5)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("is_long", [False, True])
def test_only_long_work_shows_a_bar_and_it_is_not_rounded_up_to_the_end(monkeypatch, is_long):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress_bar, "_SECONDS_UNNOTICED", 0 if is_long else 1000)
    before = set(threading.enumerate())
    with progress_bar.progress_bar() as move:
        move(999, 1000)
        for timer in set(threading.enumerate()) - before if is_long else ():
            if isinstance(timer, threading.Timer):
                timer.join()
    assert "99%" in terminal.getvalue() if is_long else not terminal.getvalue()


def test_nuts_has_its_own_bar_for_one_measurand_and_ours_for_several(many, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for table, is_ours in (K25, False), (many, True):
        with in_a_terminal(Request.of("bayes", table, {"sampler": "pymc"})) as request:
            assert (request.progress is not None, request.progressbar) == (is_ours, not is_ours)
            assert request.workers is None
