"""A finding is a value: it can be compared, stored and sent, and a label in it stays text."""

import json
import pickle

import numpy as np
import pytest

import kcbayes as kc
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import Finding, fault, note, warning
from kcbayes.wording.phrases import mention
from tests.cases import comparison, finding


def rich(**more):
    facts = {"row": [3, 5], "participant": "A", "p": np.float64("nan"), "sizes": np.arange(2.0)}
    reasons = [note("cause", "Because.", column="u")]
    return warning("odd", f"Try {mention('dark', 'reml')}.", reasons=reasons, **facts | more)


def test_places_are_kept_apart_from_plain_data():
    found = rich(p=0.5)
    assert found.where == {"participant": "A", "row": (3, 5), "option": "dark"}
    assert json.dumps(found.data) == '{"p": 0.5, "sizes": [0.0, 1.0]}'
    places = [found.places(kind) for kind in ("row", "participant", "artefact")]
    assert places == [[3, 5], ["A"], []]


def test_findings_are_equal_even_with_a_nan():
    assert rich() == rich()
    assert len({rich(), rich()}) == 1
    assert rich() not in (rich(p=0.5), rich(row=3), rich().under("Pb"), rich().message)


def test_a_record_goes_through_json_and_needs_no_sentence_for_its_code():
    again = Finding.from_record(json.loads(json.dumps(rich().record())))
    assert again == rich()
    assert again.where["row"] == (3, 5)
    assert again.reasons[0].where == {"column": "u"}
    assert "--dark reml" in again.worded(as_flag)


def test_an_error_keeps_its_findings_between_processes():
    faults = fault("one", "One.", row=2, p=np.nan), fault("two", f"{mention('dark', 0)}.")
    error = kc.InputError(*faults).with_earlier([rich()])
    again = pickle.loads(pickle.dumps(error))
    assert type(again) is kc.InputError
    assert kc.findings(again) == [rich(), *faults]
    assert (str(again), again.__notes__) == (str(error), error.__notes__)


def test_an_error_can_still_be_made_from_text():
    error = kc.InputError("12 {3}")
    (found,) = kc.findings(error)
    assert isinstance(error, ValueError)
    assert (str(error), found.code, found.level) == ("12 {3}", "input", "error")


@pytest.mark.parametrize(
    "label",
    [
        "{0} {}",
        "%2 }{",
        "1\ufdd0",
        "\ufdd11",
        "\ufdd01\ufdd1",
        mention("42", 7),
        '\ufdd0"12"\ufdd1',
    ],
    ids=ascii,
)
def test_a_label_stays_text(label):
    table = {"participant": [label, "B", "C"], "value": [1, 2, 4], "u": [1, 2, 2]}
    fit = kc.fit(comparison(table, estimator="weighted-median"), draws=1000, seed=1)
    found = finding(fit, "dominant-weight")
    assert found.where == {"participant": label}
    shown = label.replace("\ufdd0", "\ufffd")
    assert shown in found.message
    assert found.worded(as_flag) == found.message
    assert found.under(label).message.startswith(f"{shown}: ")


def test_a_stray_character_does_not_swallow_the_mention_of_an_option():
    found = note("odd", f"\ufdd0 {mention('dark', 0)} \ufdd1")
    assert found.where == {"option": "dark"}
    assert found.worded(as_flag) == "\ufdd0 --dark 0 \ufdd1"
