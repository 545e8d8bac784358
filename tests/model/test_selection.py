import kcbayes as kc
from kcbayes.model.selection import Selection
from kcbayes.report.anonymity import Codes
from tests.cases import DATA, case, finding, found, single

K25 = Selection([0.05], 500_000, ["NARL", "NRC"])


def test_a_selection_lasts_until_someone_outside_it_is_let_in():
    c = kc.largest_consistent_subset(case("ccqm-k25"))
    for same in (c, c.replace(dark="reml"), c.scaled(random=2), kc.largest_consistent_subset(c)):
        assert same.selection == K25
    also_by_hand = c.replace(exclude=["nrc", "NIST", "NARL"])
    assert (also_by_hand.selection, also_by_hand.unselected().excluded) == (K25, ("NIST",))
    assert c.replace(exclude="NRC").selection is None
    assert case("ccqm-k25", exclude=K25.excluded).selection is None


def test_its_note_names_the_excluded_and_goes_with_it():
    c = kc.largest_consistent_subset(case("ccqm-k25"))
    selected = finding(c, "subset-selected")
    assert selected.where == {"participant": ("NARL", "NRC")}
    assert selected.data == {"significance": 0.05}
    for given_up in (c.unselected(), c.replace(exclude="NRC")):
        assert not found(given_up, "subset-selected")


def test_it_is_stored_for_each_measurand_even_if_nobody_was_excluded(tmp_path):
    plain = single([0, 1], 1.0)
    comparisons = {
        "plain": plain,
        "nobody": kc.largest_consistent_subset(plain, 0.123456789, max_steps=99),
        "two": kc.largest_consistent_subset(case("ccqm-k25")),
    }
    kc.save(kc.fit(comparisons), tmp_path / "fit.nc")
    stored = [c.selection for c in kc.read_all(tmp_path / "fit.nc").values()]
    assert stored == [None, Selection([0.123456789], 99, []), K25]


def test_a_file_with_only_the_notes_has_it_too():
    """The first release wrote this, from ccqm-k25 less IRMM, with subsets at two levels in turn."""
    c = kc.read(DATA / "format-1" / "selected" / "fit.nc")
    assert c.selection.levels == [1e-6, 0.05]
    assert c.unselected().excluded == ("IRMM",)


def test_a_coded_comparison_has_it_in_codes(tmp_path):
    c = kc.largest_consistent_subset(case("ccqm-k25"))
    codes = Codes([c], tmp_path / "key.csv")
    coded = codes.applied_to(c)
    assert coded.selection.excluded == [codes.of("NARL"), codes.of("NRC")]
    assert "NARL" not in str(coded.record)
