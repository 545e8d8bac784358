"""The one loop over measurands."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest

import kcbayes as kc
from kcbayes.errors import refusal
from kcbayes.finding import fault, note
from kcbayes.results.measurands import each_measurand
from tests.cases import refused

INPUTS = {"Pb": 1, "Cd": 2, "Zn": 3}
GUESS, FAULTS = note("guess", "A guess."), (fault("one", "One.", row=4), fault("two", "Two."))


def in_two_steps(measurand):
    if measurand.progress is not None:
        measurand.progress(5, 10)
        measurand.progress(10, 10)
    return measurand.name, 10 * measurand.given


def failing_at_cd(measurand):
    if measurand.name == "Cd":
        raise kc.InputError(*FAULTS).with_earlier([GUESS])


def test_progress_is_a_share_of_the_whole_loop():
    told = []
    results = each_measurand(INPUTS, in_two_steps, lambda *step: told.append(step))
    assert list(results.items()) == [("Pb", ("Pb", 10)), ("Cd", ("Cd", 20)), ("Zn", ("Zn", 30))]
    assert told == [(done, 30) for done in (5, 10, 15, 20, 25, 30)]


def test_with_a_pool_progress_is_counted_in_measurands():
    told = []
    with ThreadPoolExecutor(2) as pool:
        results = each_measurand(INPUTS, in_two_steps, lambda *step: told.append(step), pool)
    assert list(results.values()) == [("Pb", 10), ("Cd", 20), ("Zn", 30)]
    assert told == [(1, 3), (2, 3), (3, 3)]


@pytest.mark.parametrize("has_pool", [False, True])
def test_each_fault_names_its_measurand_and_the_earlier_notes_stay(has_pool):
    running = ThreadPoolExecutor(2) if has_pool else nullcontext()
    with running as pool, refused("one", measurand="Cd", row=4) as caught:
        each_measurand(INPUTS, failing_at_cd, pool=pool)
    assert [each.where["measurand"] for each in caught.value.faults] == ["Cd", "Cd"]
    assert str(caught.value).count("Cd") == 2
    assert caught.value.earlier == (GUESS,)


def test_a_lone_measurand_needs_no_name():
    with refused("one") as caught:
        each_measurand({"Cd": 2}, failing_at_cd)
    assert caught.value.faults == FAULTS


def test_the_first_result_can_stop_the_rest():
    def too_large(result):
        raise refusal("too-large", "Too large.")

    begun = []
    with refused("too-large"):
        each_measurand(INPUTS, lambda turn: begun.append(turn.name), check_first=too_large)
    assert begun == ["Pb"]


def test_no_measurands_are_refused():
    with refused("no-measurands"):
        each_measurand({}, in_two_steps)
