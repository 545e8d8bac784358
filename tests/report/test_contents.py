"""What the report of one comparison holds, and what it leaves out."""

import math

import pytest

import kcbayes as kc
from kcbayes.finding import warning
from kcbayes.report.method_text import describe_figures
from tests.cases import EXAMPLES, case, comparison, single
from tests.report.reading import page_of, tables, texts

BODY = [
    "Summary", "Reported results", "Method", "Reference value", "Degrees of equivalence",
    "Bilateral degrees of equivalence", "References",
]  # fmt: skip
NOTES = [
    "Findings", "Agreement in detail", "The rehearsal",
    "How far the conclusions depend on the choices", "The budget", "To repeat this evaluation",
]  # fmt: skip


def test_the_full_report_is_both_documents_and_an_appendix_with_nothing_empty(tmp_path):
    page = page_of(case("ccqm-k25"), tmp_path, full=True)
    body, notes, appendix = page.split('<h1 class="part">')
    assert texts(body, "h2") == texts(page_of(case("ccqm-k25"), tmp_path), "h2") == BODY
    alone = page_of(case("ccqm-k25"), tmp_path, pilot_notes=True)
    assert texts(notes, "h2") == texts(alone, "h2") == NOTES
    assert len(texts(notes, "h3")) == 3
    # Without NRC the weighted mean is 32.53, which is 4.2 times 0.184 below 33.30.
    assert "by up to 4.2 times its standard uncertainty (without NRC)" in notes
    assert texts(appendix, "h2") == [BODY[5], "Monte Carlo validation", "Sensitivity"]
    assert not any(word in appendix for word in ("Sweep", "Budget", "doe[", "reference_value"))
    assert "DoE of NIST" in texts(appendix, "td")
    assert "DoE of NIST" in texts(appendix, "text")


@pytest.mark.slow
def test_the_appendix_of_loops_has_what_says_something_there(tmp_path):
    page = page_of(case("loops"), tmp_path, full=True)
    assert {"Who measured what", "Residuals", "Random and systematic parts"} <= {*texts(page, "h2")}
    sweeps = [title for title in texts(page, "caption") if "Sweep" in title]
    assert [title.split()[-1] for title in sweeps] == ["recalculated"]


@pytest.mark.parametrize(("size", "unit", "shown"), [(1e-2, "%", 1), (1e-5, "10⁻⁶", 10)])
def test_relative_doe_are_in_percent_or_in_parts_in_a_million(tmp_path, size, unit, shown):
    """Two equal u of the size of each DoE: its u is that over √2, and their difference has √2."""
    values = [5 * math.exp(size), 5 * math.exp(-size)]
    page = page_of(single(values, [size * x for x in values], relative=True), tmp_path)
    assert texts(page, "h2") == BODY
    cells = texts(page, "td")
    row = tables(page)["Degrees of equivalence"].loc["A", [f"D / {unit}", f"u(D) / {unit}"]]
    assert [*map(float, row)] == pytest.approx([shown, 0.71 * shown])
    assert ("2.0 ± 2.8" if unit == "%" else "20 ± 28") in cells


def test_the_pilots_notes_list_every_warning_and_point_to_them(tmp_path):
    c = single([1, 2, 4], [1, 1, 1])
    one, two = warning("one", "one <i>."), warning("two", "u is odd.")
    page = page_of(c.with_finding(one).with_finding(two), tmp_path, pilot_notes=True)
    assert texts(page, "li")[:2] == ["One <i>.", two.message]
    assert "Mind the 2 warnings" in texts(page, "p")[0]


def test_a_links_report_has_one_graph_of_everyone(tmp_path):
    regional = kc.read(EXAMPLES / "link-regional.csv")
    page = page_of(kc.link(EXAMPLES / "link-published.csv", regional, correlation=0.8), tmp_path)
    assert texts(page, "h2") == [title for title in BODY if title != "Reference value"]
    assert len(texts(page, "figcaption")) == 1
    assert {"Lab1", "Lab7", "Reg4"} <= {*texts(page, "text")}


def test_the_other_methods_see_those_whom_the_subset_left_out():
    c = kc.largest_consistent_subset(single([0, 0.3, 0.6, 9], [1, 1, 1, 1]))
    study = kc.sensitivity.methods(c, draws=20).sel(
        {"method": ["equal", "largest-consistent-subset"]}
    )
    assert study["reference_value"].values.ravel() == pytest.approx([9.9 / 4, 0.3])


def test_a_links_notes_say_that_the_listed_options_are_the_regional_ones(tmp_path):
    regional = kc.read(EXAMPLES / "link-regional.csv")
    link = kc.link(EXAMPLES / "link-published.csv", regional, correlation=0.8)
    page = page_of(link, tmp_path, pilot_notes=True)
    assert "These options of the regional comparison differ from the defaults:" in page


def test_a_links_report_states_the_primarys_protocol(tmp_path):
    primary = single([1, 2, 4, 9], [1, 1, 1, 1], exclude="D", dark=0.5, weights="equal")
    regional = comparison({"participant": [*"AR"], "value": [5, 6], "u": 1})
    page = page_of(kc.link(primary, regional, correlation=0.5), tmp_path)
    applied = {each.code: each for each in describe_figures(primary, kc.fit(primary))}
    assert applied["exclusion-applied"].where == {"participant": "D"}
    assert applied["dark-applied"].data == {"figure": 0.5}
    paragraphs = " ".join(texts(page, "p|li"))
    assert applied["exclusion-applied"].message in paragraphs
    assert applied["dark-applied"].message in paragraphs
    assert "2.33" in paragraphs
    assert "primary, excluded" in page
