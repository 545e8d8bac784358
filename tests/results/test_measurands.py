"""The one loop over measurands."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import kcbayes as kc
from kcbayes.errors import check_count, refusal
from kcbayes.finding import fault, note
from kcbayes.results.failures import Failures
from kcbayes.results.measurands import (
    each_measurand,
    own_part,
    stack_measurands,
    unstack_measurands,
)
from tests.cases import refused, single
from tests.results.helpers import Eager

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
    assert sorted({done / total for done, total in told}) == [i / 6 for i in range(1, 7)]
    assert told == sorted(told)


@pytest.mark.parametrize("has_pool", [False, True])
def test_each_fault_names_its_measurand_and_the_earlier_notes_stay(has_pool):
    with ThreadPoolExecutor(2) as pool, refused("one", measurand="Cd", row=4) as caught:
        each_measurand(INPUTS, failing_at_cd, workers=Eager(pool) if has_pool else None)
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


@pytest.mark.parametrize("has_pool", [False, True])
def test_the_loop_goes_on_if_the_failures_are_collected(has_pool):
    failed, told = Failures(), []
    with ThreadPoolExecutor(2) as pool:
        results = each_measurand(
            INPUTS,
            failing_at_cd,
            lambda *x: told.append(x),
            Eager(pool) if has_pool else None,
            None,
            failed,
        )
    assert list(results) == ["Pb", "Zn"]
    assert [(x.code, x.where["measurand"]) for x in failed.faults()] == [
        ("one", "Cd"),
        ("two", "Cd"),
    ]
    assert told[-1][0] == told[-1][1]


def test_where_all_fail_an_equal_reason_is_said_once():
    def failing(measurand):
        raise refusal("same", "The same.", unspoken=measurand.given)

    with refused("same", measurand=tuple(INPUTS)) as caught:
        each_measurand(INPUTS, failing, failed=Failures())
    assert len(caught.value.faults) == 1


def test_an_option_that_suits_no_measurand_stops_at_the_first():
    begun = []

    def checking(measurand):
        begun.append(measurand.name)
        check_count("draws", -1, at_least=2)

    with refused("number-too-small", option="draws") as caught:
        each_measurand(INPUTS, checking, failed=Failures())
    assert begun == ["Pb"]
    assert "measurand" not in caught.value.faults[0].where


def test_a_long_list_of_faults_keeps_the_first_of_each_measurand():
    many = kc.InputError(*(fault("cell", f"Row {row}.", row=row) for row in range(30)))
    *shown, rest = Failures({"Pb": many, "Cd": kc.InputError(FAULTS[1])}).faults()
    assert [each.where["measurand"] for each in shown] == ["Pb"] * 19 + ["Cd"]
    assert (rest.code, rest.where, rest.data) == ("more-faults", {"measurand": "Pb"}, {"count": 11})


@pytest.mark.parametrize("is_labelled", [False, True])
def test_steps_of_different_lengths_come_apart_as_they_were(is_labelled, tmp_path):
    def with_steps(count):
        fit, steps = kc.fit(single([1, 2], [1, 1])), np.arange(count)
        fit = fit.assign(
            who=("step", steps.astype(str).astype(object), {"long_name": "who"}),
            left=("step", steps + 2, {"long_name": f"one of {count}"}),
            went=("step", steps >= 0, {"long_name": "went"}),
        )
        return fit.assign_coords(step=steps + 1) if is_labelled else fit

    parts = {"none": kc.fit(single([1, 2], [1, 1]))} | {f"{n}": with_steps(n) for n in (0, 1, 3)}
    kc.save(stack_measurands(parts), tmp_path / "joint.nc")
    joint = kc.load(tmp_path / "joint.nc")
    assert joint["left"].notnull().sum("step").values.tolist() == [0, 0, 1, 3]
    for (name, part), back in zip(parts.items(), unstack_measurands(joint, parts), strict=True):
        for found in back, own_part(joint, name, parts).drop_vars("measurand"):
            xr.testing.assert_equal(found, part)
            if "left" in part:
                assert found["left"].dtype.kind == "i"
                assert found["left"].attrs["long_name"] == part["left"].attrs["long_name"]
