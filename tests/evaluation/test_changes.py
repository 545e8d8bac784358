"""What differs between two drafts."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from tests.cases import DATA, EXAMPLES, case, finding, found, refused, single
from tests.report.reading import all_within, page_of, tables, words_of

pytestmark = pytest.mark.filterwarnings("ignore::kcbayes.errors.FindingWarning")


@pytest.fixture
def between(write):
    def between(old, new, **options):
        return kc.changes(*(kc.fit(kc.read_all(write(x), **options)) for x in (old, new)))

    return between


def told(changes):
    return [(x.code, *x.where.values()) for x in kc.findings(changes) if x.level != "answer"]


def test_a_corrected_result_moves_the_mean_by_its_share():
    """Each DoE has U = 2√(2/3) = 1.63. C's goes from 3 to 1, and A's from −2 to −1."""
    changes = kc.changes(*(kc.fit(single([0, 1, x], [1, 1, 1])) for x in (5, 2)))
    assert changes["reference_value_shift"].item() == pytest.approx(-1)
    assert changes["doe_shift"].values == pytest.approx([1, 1, -2])
    assert changes["crossed"].values.tolist() == [True, False, True]
    assert told(changes)[0] == ("input-changed", "C", "value")
    assert finding(changes, "input-changed").data.items() >= {"old": "5", "new": "2"}.items()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("lab,value,u\nA,1,1\nA,2,1\nB,3,2", "lab,u,value,note\nB,2.0,3,x\nA,1,2,\nA,1,1.00,"),
        ("lab,value,u,unit\nA,1,0.3,g\nB,1100,70,mg", "lab,value,u,unit\nB,1100,70,mg\nA,1,0.3,g"),
        ("lab,value/mm,u/µm\nA,1,0.030\nB,1.0001,0.07", "lab,value/mm,u/nm\nA,1,30\nB,1.0001,70"),
        ("lab,value,u\nA,1,1\nB,3,2", "lab,value,u,include\nA,1,1,yes\nB,3,2,yes"),
    ],
)
def test_another_order_or_spelling_of_the_same_results_is_no_change(between, old, new):
    changes = between(old, new)
    assert not told(changes)
    assert finding(changes, "changes").data["is_same"]


def test_a_u_in_percent_is_not_edited_with_its_value(between):
    changes = between(*(f"lab,value,u / %\nA,10,1.0\nB,{x},2.0" for x in (10.1, 10.2)))
    assert told(changes) == [("input-changed", "B", "value")]


def test_of_repeats_the_one_that_went_is_found(between):
    changes = between(
        "lab,value,u\nA,1,9\nA,2,8\nA,3,7\nB,4,9", "lab,value,u\nA,3.5,7\nA,2,8\nC,5,9\nB,4,9"
    )
    assert told(changes) == [
        ("input-changed", "A", "value"), ("result-removed", "A"), ("result-added", "C")
    ]  # fmt: skip
    assert finding(changes, "input-changed").data["old"] == "3"
    assert np.isnan(changes["doe_old"].sel(participant="C"))
    assert not changes["crossed"].any()


def test_options_are_compared_by_their_meaning():
    def draft(**options):
        return kc.fit(case("ccqm-k25", **options))

    pairs = [("NIST", "NRC", 0.3), ("IRMM", "NARL", 0.1)]
    old = draft(correlations=pairs, exclude=["NRC", "NARL"])
    assert not told(kc.changes(old, draft(correlations=pairs[::-1], exclude=["NARL", "NRC"])))
    changes = kc.changes(old, draft(correlations=pairs, exclude="NARL", dark="reml"))
    assert {x.where["option"]: x.data for x in found(changes, "option-changed")} == {
        "exclude": {"old": ["NARL", "NRC"], "new": ["NARL"]},
        "dark": {"old": None, "new": "reml"},
    }
    assert finding(changes, "exclusion-changed").where == {"participant": "NRC"}


def test_units_that_cannot_be_converted_give_no_shift():
    changes = kc.changes(*(kc.fit(single([1, 2], [1, 1], unit=x)) for x in ("g", "m")))
    assert changes["reference_value_shift"].isnull().all()
    assert finding(changes, "drafts-on-other-scales").level == "warning"


def test_the_shift_of_a_value_of_many_digits_is_exact(between):
    rows = "lab,value,u\nA,500123456789012.61,0.01\nB,500123456789012.6{},0.01"
    changes = between(rows.format(2), rows.format(4))
    assert changes["reference_value_shift"].item() == pytest.approx(0.01, abs=1e-9)
    assert "500123456789012.6250" in str(kc.summary(changes))


def test_measurands_go_by_name_and_the_changes_can_be_stored(between, tmp_path):
    head = "measurand,lab,value,u,unit\n"
    changes = between(
        head + "Cd,A,1,1,g\nCd,B,2,1,g\nPb,A,1,1,m\nPb,B,2,1,m\nHg,A,1,1,g",
        head + "Pb,A,1,1,m\nPb,B,4,1,m\nCd,A,1,1,g\nCd,B,2,1,g\nZn,A,1,1,g",
    )
    shifts = changes["reference_value_shift"].squeeze().to_series().to_dict()
    assert shifts == pytest.approx({"Pb": 1, "Cd": 0})
    assert finding(changes, "input-changed").where["measurand"] == "Pb"
    assert told(changes)[-2:] == [("measurands-removed", "Hg"), ("measurands-added", "Zn")]
    kc.save(changes, tmp_path / "a.nc")
    assert str(kc.summary(kc.load(tmp_path / "a.nc"))) == str(kc.summary(changes))


def test_links_and_results_of_earlier_releases_are_drafts_too():
    regional = kc.read(EXAMPLES / "link-regional.csv")
    old, new = (kc.link(EXAMPLES / "link-published.csv", regional, correlation=r) for r in (0.8, 0))
    assert told(kc.changes(old, new)) == [("link-changed",)]
    for path in (DATA / f"format-{n}" / "fit.nc" for n in (1, 2)):
        assert not kc.changes(path, kc.fit(kc.read_all(path)))["doe_moved"].any()


def test_what_is_no_draft_of_this_comparison_is_refused():
    fit = kc.fit(case("ccqm-k25"))
    with refused("not-a-draft", kind="table"):
        kc.changes(EXAMPLES / "ccqm-k25.csv", fit)
    with refused("not-a-draft", kind="budget"):
        kc.changes(kc.sensitivity.budget(case("ccqm-k25")), fit)
    with refused("drafts-unrelated"):
        kc.changes(fit, kc.fit(single([1, 2], [1, 1])))


def test_the_command_prints_and_saves_them(run, tmp_path):
    old, new, saved = (tmp_path / f"{name}.nc" for name in "abc")
    kc.save(kc.fit(single([0, 1, 5], [1, 1, 1])), old)
    kc.save(kc.fit(single([0, 1, 5], [1, 1, 1], exclude="C")), new)
    assert re.search(r"--exclude +default +C", run("changes", old, new, "-o", saved)[1])
    assert kc.load(saved)["reference_value_shift"].item() == pytest.approx(-1.5)
    assert "doe_shift" in json.loads(run("changes", old, new, "--json")[1])["data_vars"]
    assert run("changes", old, new, "-o", old)[0] == 2


def test_the_next_draft_says_what_has_changed_without_a_flag(tmp_path):
    c = case("ccqm-k25")
    page = page_of(c.replace(dark="reml"), tmp_path, previous=kc.fit(c))
    found = tables(page)
    assert found["Changes to the method"].loc["dark uncertainty", "now"] == "τ by REML"
    assert found["Reference values that have changed"].index.tolist() == ["33.30"]
    assert "--" not in words_of(page)


@pytest.mark.parametrize("suffix", ["html", "xlsx"])
def test_an_anonymous_draft_codes_its_changes_and_whoever_has_left(tmp_path, suffix):
    old, new = case("ccqm-k25", weights={"NIST": 1, "NRC": 2}), case("ccqm-k25").table
    new = kc.Comparison.from_frame(new.query("participant != 'NRC'").replace(32.9, 33.9))
    path = tmp_path / f"a.{suffix}"
    kc.write_report(new, path, previous=kc.fit(old), anonymise=True, draws=200, seed=1)
    assert not re.search("|".join(old.participants), all_within(path))
    if suffix == "html":
        code = pd.read_csv(tmp_path / "a.key.csv", index_col="participant")["code"]
        edits = tables(path.read_text("utf-8"))["Changes to the reported results"]["now"]
        assert edits.to_dict() == {code["KRISS"]: "33.9", code["NRC"]: "removed"}


def test_a_number_in_the_unit_of_another_first_row_is_another_option(between):
    head, rows = "lab,value,u,unit\n", ["A,1,0.3,g\n", "B,1100,70,mg\n"]
    changes = between(head + "".join(rows), head + "".join(rows[::-1]), dark=1)
    assert finding(changes, "option-changed").data == {"old": "1000 mg", "new": "1 mg"}


def test_a_whole_turn_is_no_shift():
    old, new = (kc.fit(single([179.9 - x, 179.8 - x], [1, 1], period=360)) for x in (0, 360))
    assert kc.changes(old, new)["reference_value_shift"].item() == pytest.approx(0, abs=1e-9)


def test_lone_measurands_with_different_names_are_not_paired():
    with refused("drafts-unrelated"):
        kc.changes(*(kc.fit({name: single([1, 2], [1, 1])}) for name in ("Pb", "Cd")))


def test_the_report_of_a_saved_fit_has_that_fits_own_draws(run, tmp_path):
    kc.save(kc.fit(case("ccqm-k25", estimator="median"), draws=300), old := tmp_path / "a.nc")
    run("report", old, "--previous", old, "--draws", 50, "-o", tmp_path / "a.html")
    assert "Nothing has changed" in (tmp_path / "a.html").read_text("utf-8")


def test_no_title_names_anyone_whom_changes_or_a_link_single_out(tmp_path):
    c, options = case("ccqm-k25"), {"anonymise": True, "title": "After NIST"}
    with refused("title-tells-a-code"):
        page_of(c, tmp_path, previous=kc.fit(c), **options)
    regional = kc.Comparison.from_frame(
        pd.DataFrame({"participant": ["NIST", "R"], "value": 1, "u": 1})
    )
    with refused("title-tells-a-code"):
        page_of(kc.link(c, regional, correlation=0.5), tmp_path, **options)
