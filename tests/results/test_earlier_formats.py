"""Results of formats 1 and 2 have only sentences, which are frozen here as they were released."""

import json

import numpy as np
import pytest

import kcbayes as kc
from kcbayes.model import earlier_formats
from kcbayes.results.netcdf import read_attributes
from kcbayes.wording import catalogue
from tests.cases import DATA, finding, found, single

FORMAT_1, FORMAT_2 = DATA / "format-1", DATA / "format-2"
MEASURANDS = FORMAT_2 / "findings" / "measurands.nc"
"""A validation by the release b961f8d, which must never be written again. Of Pb, a subset leaves
Rowan out. "Pb: total" is consistent and has a row twice. Cd is inconsistent, and has "-Hazel"."""
EVERY_FILE = sorted([*FORMAT_1.rglob("*.nc"), *FORMAT_2.rglob("*.nc")])

pytestmark = pytest.mark.filterwarnings("ignore::kcbayes.errors.FindingWarning")


def named(path):
    return path.relative_to(DATA).as_posix()


def answers(findings):
    return {f.code: f.data["answer"] for f in findings if "answer" in f.data}


@pytest.mark.parametrize("path", EVERY_FILE, ids=named)
def test_no_note_and_no_line_of_a_verdict_is_lost(path):
    attrs = read_attributes(path)
    if "measurands" in attrs:
        each = earlier_formats.of_measurands(attrs)
    else:
        each = {"": earlier_formats.of_result(attrs)}
    for text in [*attrs["notes"], *attrs.get("verdict", "").splitlines()]:
        ending = text.rpartition(": ")[2]
        if not ending.endswith("?"):
            assert any(ending in f.message for own in each.values() for f in own), text


@pytest.mark.parametrize("path", EVERY_FILE, ids=named)
def test_a_comparison_is_the_same_once_it_is_stored_again(path):
    for c in kc.read_all(path).values():
        assert "notes" not in json.loads(c.record["input_table"])
        again = kc.Comparison.from_record(c.record)
        assert (again.findings, again.selection) == (c.findings, c.selection)
        assert again.record == c.record


@pytest.mark.parametrize(
    "path",
    [FORMAT_1 / "fit.nc", FORMAT_1 / "selected" / "fit.nc", FORMAT_2 / "fit.nc"],
    ids=named,
)
def test_a_new_fit_is_the_stored_one(path):
    stored, new = kc.load(path), kc.fit(kc.read(path))
    for name in ("estimate", "covariance"):
        np.testing.assert_allclose(new[name], stored[name], rtol=1e-9, atol=1e-12)
    assert new.attrs["input_hash"] == stored.attrs["input_hash"]


def test_each_measurand_has_its_own_answers():
    stored = kc.load(MEASURANDS)
    assert {
        name: answers(kc.findings(stored.sel(measurand=name))) for name in stored.measurands
    } == {
        "Pb": {"agreement": "no", "interval": "no", "calculation": "yes"},
        "Pb: total": {"agreement": "yes", "interval": "yes", "calculation": "yes"},
        "Cd": {"agreement": "no", "interval": "no", "calculation": "yes"},
    }


def test_each_measurand_has_the_common_notes_and_its_own():
    findings = kc.findings(kc.load(MEASURANDS))

    def owners(level):
        return [f.where["measurand"] for f in findings if f.level == level]

    assert owners("warning") == ["Pb", "Pb: total", "Cd"]
    assert owners("note") == ["Pb"] * 5 + ["Pb: total"] * 4 + ["Cd"] * 3
    selected = finding(kc.load(MEASURANDS), "subset-selected")
    assert selected.where == {"measurand": "Pb", "participant": "Rowan"}


def test_a_warning_of_one_measurand_is_a_warning():
    attrs = read_attributes(MEASURANDS) | {"notes": ["Cd: Warning: odd.", "Pb: Plain: Yes."]}
    each = earlier_formats.of_measurands(attrs)
    notes = {
        name: [(f.level, f.message) for f in own if f.level != "answer"]
        for name, own in each.items()
    }
    assert notes == {"Pb": [("note", "Plain: Yes.")], "Pb: total": [], "Cd": [("warning", "odd.")]}


def test_a_note_that_the_table_gives_again_is_not_doubled():
    c = kc.read_all(MEASURANDS)["Pb: total"]
    assert finding(c, "identical-rows").where == {"row": 9}
    assert len(c.findings) == len(c.notes)


def test_a_links_validation_has_its_answer_and_the_primarys_warning():
    findings = kc.findings(kc.load(FORMAT_2 / "findings" / "link-validation.nc"))
    assert [f.level for f in findings] == ["note", "note", "warning", "answer", "answer"]
    assert findings[2].message.startswith('Primary comparison: the column "k"')
    assert answers(findings) == {"link": "yes", "calculation": "yes"}


@pytest.mark.parametrize(
    ("text", "level", "message"),
    [
        ("Warning: Primary comparison: odd.", "warning", "Primary comparison: odd."),
        ("Primary comparison: Warning: odd.", "warning", "Primary comparison: odd."),
        ('Not used: "Warning: hot".', "note", 'Not used: "Warning: hot".'),
    ],
)
def test_the_level_of_a_note(text, level, message):
    (read,) = earlier_formats.of_result({"notes": [text]})
    assert (read.level, read.message) == (level, message)


def test_the_answers_of_format_1():
    """The validation is of an inconsistent comparison, and of a wrong reported table."""
    validation, rehearsal = (kc.load(FORMAT_1 / f"{n}.nc") for n in ("validation", "rehearsal"))
    assert answers(kc.findings(validation)) == {"agreement": "no", "calculation": "no"}
    assert answers(kc.findings(rehearsal)) == {"interval": "no"}
    covariances = kc.load(FORMAT_1 / "covariance-comparison.nc")
    assert answers(kc.findings(covariances)) == {"covariances": "yes"}
    poor = earlier_formats.of_result(read_attributes(FORMAT_1 / "posterior.nc"))
    assert [f.level for f in poor] == ["warning", "answer"]
    assert answers(poor) == {"convergence": "no"}


PASS = "Taken together, the included participants pass the test of consistency (p = 0.4)."
DISCREPANT = "discrepant at the 5 % level, allowing for the 4 participants tested."


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"No single participant is {DISCREPANT} {PASS}", "yes"),
        (f"C (excluded) and D (excluded) are {DISCREPANT} {PASS}", "yes"),
        (f"C (excluded) and D are {DISCREPANT} {PASS}", "no"),
        (f"The residuals are 2 times as large as the random uncertainties allow. {PASS}", "doubt"),
        ("With one included participant there is no consistency to test.", "doubt"),
    ],
)
def test_agreement_in_format_1(text, expected):
    verdict = f"{text}\nThe validation passed on 9,000 simulated comparisons."
    read = earlier_formats.of_result({"kind": "validation", "verdict": verdict})
    assert answers(read) == {"agreement": expected, "calculation": "yes"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("The validation failed on 9,000 simulated comparisons, in the check coverage.", "no"),
        ("The validation passed on 20 simulated comparisons.", "doubt"),
        ("That was not tested by simulation.", "doubt"),
        ("That was not tested by simulation. The given fit differs from a new one in doe.", "no"),
    ],
)
def test_the_calculation_in_format_2(text, expected):
    attrs = {"kind": "validation", "verdict": f"Is the calculation right?\n{text}"}
    assert answers(earlier_formats.of_result(attrs)) == {"calculation": expected}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A and B link the comparisons. They do not agree on the offset (p = 0.01).", "no"),
        ("A alone links the comparisons, so the link cannot be tested.", "doubt"),
    ],
)
def test_the_answer_of_a_link(text, expected):
    read = earlier_formats.of_result({"kind": "link", "verdict": text})
    assert answers(read) == {"link": expected}


def test_the_answers_of_an_advice():
    codes = [f.code for f in kc.findings(kc.load(FORMAT_2 / "advice.nc"))]
    assert codes == ["decision-tree", "recommendation", "timing"]


def test_a_stored_selection_does_not_depend_on_todays_wording(monkeypatch):
    monkeypatch.setitem(catalogue.sentences(), "subset-selected", lambda: "Other words.")
    path = FORMAT_1 / "selected" / "fit.nc"
    for source in (kc.load(path), c := kc.read(path)):
        searches = [{**f.where, **f.data} for f in found(source, "subset-selected")]
        assert searches == [
            {"participant": "NRC", "significance": 1e-6},
            {"participant": "NARL", "significance": 0.05},
        ]
    assert c.selection.excluded == ["NRC", "NARL"]
    assert not found(c.unselected(), "subset-selected")


def test_the_header_of_the_measurands_is_kept():
    record = single([1, 2], 1.0).record
    table = json.loads(record["input_table"]) | {"notes": [], "axis": "nm"}
    del table["findings"]
    c = kc.Comparison.from_record(record | {"input_table": json.dumps(table)})
    assert c.origin.axis == kc.Comparison.from_record(c.record).origin.axis == "nm"
