"""Who computes the measurands."""

import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest
import xarray as xr

import kcbayes as kc
from kcbayes.results.measurands import each_measurand
from kcbayes.results.workers import OnExecutor
from tests.cases import case
from tests.results.helpers import Eager

INPUTS = {f"m{i}": i for i in range(100)}


def test_this_thread_and_the_helpers_take_each_turn_once_and_the_order_stays():
    here, helped, taken, tellers = threading.current_thread(), threading.Event(), [], set()

    def task(turn):
        taken.append(turn.given)
        if threading.current_thread() is not here:
            helped.set()
        assert helped.wait(60)
        return 2 * turn.given

    def progress(done, total):
        tellers.add(threading.current_thread())

    with ThreadPoolExecutor(3) as pool:
        found = each_measurand(INPUTS, task, progress, Eager(pool, works_too=True))
    assert list(found.items()) == [(name, 2 * i) for name, i in INPUTS.items()]
    assert sorted(taken) == list(range(100))
    assert tellers == {here}


def test_nobody_waits_for_a_helper_that_is_still_starting():
    starting = Future()

    class Slow(Executor):
        def submit(self, *_):
            return starting

    found = each_measurand(INPUTS, lambda turn: turn.given, workers=Eager(Slow(), works_too=True))
    starting.cancel()
    assert found == INPUTS


def test_a_fault_of_the_program_in_a_helper_is_raised_here():
    with ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError):
        each_measurand(INPUTS, lambda turn: 1 / (turn.given - 7), workers=Eager(pool))


class Counting(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *task):
        self.tasks += 1
        return super().submit(*task)


@pytest.mark.parametrize(
    ("options", "tasks"),
    [
        ({"estimator": "knapp-hartung"}, 2),
        ({"weights": lambda x, u: u.sum() / u / (u.sum() / u).sum()}, 0),
    ],
)
def test_a_fit_gives_an_executor_whole_measurands_but_no_function_of_a_user(
    monkeypatch, options, tasks
):
    monkeypatch.setattr(OnExecutor, "would_gain", lambda *_: True)
    each = {name: case(name, **options) for name in ("ccqm-k25", "cct-k7")}
    with Counting(2) as pool:
        xr.testing.assert_identical(kc.fit(each, seed=1, executor=pool), kc.fit(each, seed=1))
    assert pool.tasks == tasks
