"""A program that was written against a release keeps working. Never write its record again."""

import functools
import json

import pytest

import kcbayes as kc
from kcbayes.cli.app import app
from tests import interface
from tests.cases import DATA

pytestmark = pytest.mark.slow
RELEASES = [json.loads(path.read_text()) for path in sorted((DATA / "releases").glob("*.json"))]
SAME_RESULTS = {"kcbayes.sample_posterior: sampler='nutpie'"}
"""Defaults that choose only how a result is computed. The released value is still accepted."""


def lost(part):
    now = part()
    return {
        f"{thing}: {fact}"
        for release in RELEASES
        for thing, facts in release.get(part.__name__, {}).items()
        for fact in facts
        if fact not in now.get(thing, [])
    } - SAME_RESULTS


@pytest.mark.parametrize(
    "part",
    [
        pytest.param(part, marks=[pytest.mark.sampler] * (part is interface.posteriors))
        for part in interface.PARTS
    ],
    ids=lambda part: part.__name__,
)
def test_nothing_that_was_released_is_gone(part):
    assert lost(part) == set()


def test_every_part_that_was_recorded_is_still_compared():
    recorded = {name for release in RELEASES for name in release}
    assert recorded <= {part.__name__ for part in interface.PARTS}


def test_a_flag_that_is_no_key_of_a_protocol_file_is_not_taken_for_one():
    assert not {"json", "output"} & {*interface.protocol_keys()["keys of a protocol file"]}


def test_a_removed_function_is_found(monkeypatch):
    monkeypatch.delattr(kc.plot, "doe")
    assert "kcbayes.plot: doe" in lost(interface.functions)


def test_a_removed_argument_and_a_changed_default_are_found(monkeypatch):
    monkeypatch.setattr(kc.sensitivity, "methods", lambda comparison, *, draws=10: None)
    assert lost(interface.functions) == {
        "kcbayes.sensitivity.methods: draws=100000",
        "kcbayes.sensitivity.methods: seed=0",
    }


def test_a_removed_flag_is_found(monkeypatch):
    monkeypatch.setattr(app["validate"], "default_command", app["fit"].default_command)
    assert "kcbayes validate: --digits int" in lost(interface.flags)


def test_a_removed_variable_and_a_changed_dimension_are_found(monkeypatch):
    @functools.wraps(honest := kc.sensitivity.budget)
    def altered(c):
        return honest(c).drop_vars("share").transpose("source", ...)

    monkeypatch.setattr(kc.sensitivity, "budget", altered)
    assert lost(interface.results) >= {
        "result budget: share(parameter, source)",
        "result budget: variance(parameter, source, participant)",
    }
