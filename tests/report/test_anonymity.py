"""Which findings a coded comparison keeps. The reports themselves are searched in test_forms.py."""

import json
import re

import pytest

import kcbayes as kc
from kcbayes.finding import note, warning
from kcbayes.report.anonymity import Codes
from tests.cases import DATA, FILES, case, comparison, finding, found, refused, warned

pytestmark = pytest.mark.filterwarnings("ignore::kcbayes.errors.FindingWarning")

TABLE = {"participant": ["NPL", "NL", "G", "Lab 7"], "value": [1.0, 2, 3, 4], "u": 1.0}


@pytest.fixture
def coded(tmp_path):
    return lambda c: Codes([c], tmp_path / "key.csv").applied_to(c)


def all_that_is_stored(c):
    """Return a comparison's findings and its input table as text."""
    parts = [[f.record() for f in c.findings], json.loads(c.record["input_table"])]
    return json.dumps([*parts, json.loads(c.record["settings"])], ensure_ascii=False)


@pytest.mark.parametrize(
    "facts",
    [
        {"row": 3},
        {"participant": "someone who has left"},
        {"file": "draft.csv"},
        {"file": "draft.csv", "quotes_file": True},
        {"column": "u(NPL)"},
        {"column": ["remark", "t_npl"]},
        {"artefact": "NPL2"},
        {"header": "u(nl) / %"},
        {"header": "ＮＰＬ"},
        {"header": "by G"},
        {"header": "lab7"},
        {"sheets": [{"title": ["From NPL"]}]},
        {"units": {"NPL": "mg"}},
        {"reasons": [note("reason", "Because.", row=3)]},
    ],
    ids=str,
)
def test_facts_that_could_tell_who_withhold_a_finding(coded, facts):
    c = comparison(TABLE).with_finding(note("remark", "Nothing in these words tells.", **facts))
    assert [f.code for f in coded(c).findings] == ["participants-coded"]


@pytest.mark.parametrize(
    "facts", [{}, {"column": "u / mg", "unit": "g"}, {"header": "only"}, {"count": 7}], ids=str
)
def test_other_findings_are_kept_whatever_their_words(coded, facts):
    remark = note("remark", "Row 3 of a subset.", **facts)
    assert finding(coded(comparison(TABLE).with_finding(remark)), "remark") == remark


@pytest.mark.parametrize("code", ["stored-note", "input"])
def test_mere_text_is_withheld(coded, code):
    assert not found(coded(comparison(TABLE).with_finding(note(code, "Anything."))), code)


def test_withheld_warnings_leave_one_that_says_so(coded):
    c = comparison(TABLE)
    for row in (1, 2):
        c = c.with_finding(warning("risk", "Odd.", row=row))
    assert [f.code for f in coded(c).findings if f.level == "warning"] == ["warning-withheld"]


def test_a_conversion_of_unit_is_kept(coded, write):
    c = kc.read(write("lab,value / g,u / mg\nAlder,1,10\nBirch,2,10\n"))
    kept = finding(coded(c), "uncertainty-converted")
    assert kept.message == finding(c, "uncertainty-converted").message
    assert "file" not in kept.data


def test_a_selection_keeps_its_level_and_can_be_given_up(coded):
    c = coded(kc.largest_consistent_subset(case("ccqm-k25")))
    selected = finding(c, "subset-selected")
    assert (selected.where, selected.data) == ({}, {"significance": 0.05})
    assert not found(c.unselected(), "subset-selected")


@pytest.mark.parametrize(
    "content",
    [
        "lab,value,u,checked by Alder\nAlder,1,1,x\nBirch,2,1,y\n",
        "lab,value,u\nAlder,1,1\n-Birch,2,1\nALDER,3,1\nBirch.,3,1\n",
        "Piloted by Alder\n\nlab,value,u\nAlder,1,1\nBirch,2,1\nCedar,,\nmean,1.5,1\n",
        "nm,Alder,u(Alder) / %,Birch,u(Birch) / %\n400,1,1,1.02,2\n500,2,1,,\n600,3,1,,",
        "lab,value,u,unit\nAlder,1,1,g\nBirch,2000,1000,mg\n",
    ],
)
def test_no_name_is_left_of_a_file(coded, write, content):
    for c in kc.read_all(write(content, "Alder's draft.csv")).values():
        assert not re.search("alder|birch|cedar|draft", all_that_is_stored(coded(c)), re.I)


@pytest.mark.parametrize("path", ["format-1/selected/fit.nc", "format-2/findings/measurands.nc"])
def test_no_name_is_left_of_a_result_of_an_earlier_format(tmp_path, path):
    each = kc.read_all(DATA / path)
    names = "|".join({name for c in each.values() for name in c.participants})
    for name, c in Codes(each.values(), tmp_path / "key.csv").coded(each).items():
        assert not re.search(names, all_that_is_stored(c))
        assert bool(found(c, "subset-selected")) == bool(each[name].selection)
        had_warning = any(f.level == "warning" for f in each[name].findings)
        assert bool(found(c, "warning-withheld")) == had_warning


def test_the_dates_of_a_drift_give_a_warning(coded):
    dates = ["2024-01-01", "2024-02-01", "2024-03-01"]
    table = {"participant": list("ABA"), "value": [1.0, 2, 3], "u": 1.0, "date": dates}
    with warned("dates-tell-who"):
        coded(comparison(table, drift="common"))


def test_another_file_is_not_taken_for_the_key(write):
    with refused("not-a-key"):
        Codes([kc.read(FILES / "one.csv")], write("something,else\n"))
