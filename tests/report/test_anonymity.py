"""Which findings a coded comparison keeps. The reports themselves are searched in test_forms.py."""

import json
import re

import numpy as np
import pytest

import kcbayes as kc
from kcbayes.finding import note, warning
from kcbayes.report.anonymity import Codes
from kcbayes.report.key import key_file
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


def codes_of(table, key):
    return {name: code for code, name in Codes([comparison(table)], key).key.values()}


KEY = "code,participant\nP03,NPL\nP01,NL\nP04,G\nP02,Lab é\n"
WITH_ACCENT = TABLE | {"participant": ["NPL", "NL", "G", "Lab é"]}


@pytest.mark.parametrize(
    "content",
    [
        KEY.encode("utf-8-sig"),
        KEY.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
        KEY.replace(",", "\t").encode("utf-16"),
        ("sep=;\n" + KEY.replace(",", ";").replace("\n", ";;\n") + ";;;\n").encode(),
        KEY.replace("code,participant", '"Code","Participant"').encode(),
    ],
    ids=["as written", "German Excel", "Unicode text", "padded", "quoted"],
)
def test_a_key_that_a_spreadsheet_saved_again_is_read(tmp_path, content):
    (key := tmp_path / "key.csv").write_bytes(content)
    assert codes_of(WITH_ACCENT, key) == {"NPL": "P03", "NL": "P01", "G": "P04", "Lab é": "P02"}


@pytest.mark.parametrize(
    "content", ["", KEY + "P01,PTB\n", KEY + "P05,npl\n", KEY + "P05,\n", KEY + "P05,PTB,late\n"]
)
def test_a_key_that_is_ambiguous_or_would_lose_something_is_refused(write, content):
    with refused("not-a-key"):
        codes_of(WITH_ACCENT, write(content))


@pytest.mark.parametrize(("first", "second"), [("ccqm-k25", "cct-k7"), ("cct-k7", "ccqm-k25")])
def test_another_comparisons_key_is_refused_though_some_names_are_the_same(tmp_path, first, second):
    assert {*case(first).participants} & {*case(second).participants}
    key = tmp_path / "key.csv"
    key.write_bytes(key_file(Codes([case(first)], key).key))
    with refused("key-of-another-comparison"):
        Codes([case(second)], key)


def test_a_name_that_was_respelled_gets_a_new_code_with_a_warning(write):
    with warned("key-has-other-names", new=["Lab 7"], gone=["Lab é"]):
        codes = codes_of(TABLE, write(KEY))
    assert codes == {"NPL": "P03", "NL": "P01", "G": "P04", "Lab é": "P02", "Lab 7": "P05"}


def test_a_label_with_a_name_tells_no_code_and_is_the_same_in_every_form(write):
    table = {"participant": ["NPL", "PTB", "LNE"] * 2, "value": np.arange(6.0), "u": 1.0}
    table |= {"artefact": ["NPL-1"] * 3 + ["PTB-1"] * 3, "u_std": 0.5, "std": list("abbabb")}
    c = comparison(table, shared={"u_std": "std"})
    key = write("code,participant\nP01,LNE\nP02,PTB\nP03,NPL\n")
    first, second = (Codes([c], key).applied_to(c) for _ in range(2))
    assert first.artefacts == ("‹name 1›-1", "‹name 2›-1")
    assert first.table["std"].tolist() == 4 * ["group 1"] + 2 * ["group 2"]
    assert first.table.equals(second.table)


def test_a_title_stays_as_typed(tmp_path):
    path, title = tmp_path / "a.html", "Draft A (pilot NIST)"
    with warned("title-holds-a-name", participant="NIST"):
        kc.write_report(case("ccqm-k25"), path, anonymise=True, title=title, draws=100, seed=1)
    assert "NIST" not in (page := path.read_text("utf-8")).replace(title, "")
    assert title in page


@pytest.mark.parametrize(
    ("title", "options", "names"),
    [
        ("Without npl", {"exclude": ["NPL"]}, ["NPL", "PTB", "LNE"]),
        ("NPL has withdrawn", {"drop": ["NPL"]}, ["NPL", "PTB", "LNE"]),
        ("Pilot NPL", {}, ["NPL", "PTB", "NPL"]),
        ("Pilot NPL", {"weights": "NPL"}, ["NPL", "PTB", "LNE"]),
        ("NPL is P01", {}, ["NPL", "PTB", "LNE"]),
    ],
)
def test_a_title_that_could_tell_a_code_is_refused(tmp_path, title, options, names):
    c = comparison({"participant": names, "value": [1.0, 2, 3], "u": 1.0}, **options)
    with refused("title-tells-a-code", participant="NPL"):
        kc.write_report(c, tmp_path / "a.html", anonymise=True, title=title)
    assert not [*tmp_path.iterdir()]


def test_a_star_tells_no_owner_by_its_labels_or_by_the_order_of_the_pilots_rows(write):
    lamps = ["VSLlamp", "Lamp 7", "Lamp 8", "CMI 4"]
    table = {"participant": 4 * ["PTB"] + ["VSL", "NPL", "NPL", "ČMI"], "artefact": 2 * lamps}
    c = comparison(table | {"value": np.arange(8.0), "u": 1.0})
    key = write("code,participant\nP01,PTB\nP02,ČMI\nP03,VSL\nP04,NPL\n")
    rows = Codes([c], key).applied_to(c).table
    assert rows["artefact"].tolist() == 2 * ["P02-1", "P03-1", "P04-1", "P04-2"]
    assert rows["value"].tolist() == [3, 0, 1, 2, 7, 4, 5, 6]


def test_known_values_follow_the_artefacts_that_are_called_by_codes(coded):
    table = TABLE | {"artefact": ["D1", "D2", "D3", "D4"], "reference": [0.0, 0, 1, 1]}
    fit = kc.fit(coded(comparison(table | {"u_reference": 0.1})))
    assert [*fit["artefact"].values] == [f"{code}-1" for code in fit["participant"].values]
    assert sorted(fit["doe"].values) == pytest.approx([1, 2, 2, 3])
