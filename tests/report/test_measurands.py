"""Spectra and other sets of measurands."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import kcbayes as kc
from kcbayes.evaluation.commands import evaluate
from kcbayes.evaluation.measurand_series import Axis, Series
from kcbayes.evaluation.request import Request
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import note
from kcbayes.report.measurand_summary import summary_answers
from tests.cases import EXAMPLES, comparison, refused, single, warned
from tests.cli.calling import call
from tests.report.reading import QUICK, all_within, page_of, tables, texts

SPECTRUM = EXAMPLES / "spectrum.csv"


def summary_of(command, path, **options):
    """The answers of a command's summary."""
    return summary_answers(Series(evaluate(Request.of(command, path, options))))


def reasons_of(answer):
    return {reason.code: reason for reason in answer.reasons}


@pytest.mark.parametrize(
    ("names", "positions", "unit"),
    [
        (["1000", "２００", "30.5"], [30.5, 200, 1000], ""),
        (["1.5 µm", "900nm", "1 100 nm"], [900, 1100, 1500], "nm"),
        (["20 °C", "−40 °C", "0,5 °C"], [-40, 0.5, 20], "°C"),
        (["1,25", "1,125", "1"], [1, 1.125, 1.25], ""),
        (["1e3 Hz", "50 Hz"], [50, 1000], "Hz"),
        *[
            (names, None, "")
            for names in (
                ["Pb", "7"],
                ["1 m", "2 s"],
                ["1,000", "2"],
                ["60Co", "3H"],
                ["1 kHz", "1000 Hz"],
            )
        ],
    ],
)
def test_numbers_are_an_axis_and_anything_else_keeps_its_order(names, positions, unit):
    axis = Axis.of(names, "")
    assert (axis.is_numeric, axis.unit) == (positions is not None, unit)
    assert list(axis.positions) == pytest.approx(positions or [0, 1])
    assert positions or axis.names == names


@pytest.mark.slow
def test_the_axis_keeps_its_header_in_a_saved_result(tmp_path):
    kc.save(kc.fit(kc.read_all(SPECTRUM)), tmp_path / "fit.nc")
    ax = kc.plot.en_map(kc.load(tmp_path / "fit.nc"), Figure().add_subplot())
    assert ax.get_xlabel() == "wavelength / nm"


@pytest.fixture(scope="module")
def by_hand():
    """The relative DoE against each wavelength's weighted mean, and their u."""
    sheet = pd.read_csv(SPECTRUM, comment="#", index_col=0)
    y, u = np.log(sheet.iloc[:, ::2].to_numpy()), sheet.iloc[:, 1::2].to_numpy() / 100
    total = np.nansum(u**-2, axis=1, keepdims=True)
    return y - np.nansum(y / u**2, axis=1, keepdims=True) / total, np.sqrt(u**2 - 1 / total)


def test_the_workbook_has_each_points_numbers_and_bonferronis_p(tmp_path, by_hand):
    comparisons = dict(reversed(kc.read_all(SPECTRUM, relative=True).items()))
    kc.write_report(comparisons, tmp_path / "a.xlsx", **QUICK)
    book = pd.read_excel(tmp_path / "a.xlsx", None, engine="openpyxl")
    rows, (doe, u) = book["DoE at each point"], (x[np.isfinite(x)] for x in by_hand)
    np.testing.assert_allclose(rows[["DoE", "u"]], np.c_[doe, u], rtol=1e-9)
    p = np.minimum(170 * 2 * stats.norm.sf(abs(doe) / u), 1)
    np.testing.assert_allclose(rows["adjusted p"], p, rtol=1e-7)
    assert list(rows["discrepant"] == "yes") == list(p < 0.05)
    assert len(book["Bilateral DoE at each point"]) == 25 * 30 + 4 * 20
    assert list(book["Measurands"]["validation"]).count("passed") == 4  # 300 nm is the worst, too
    again = kc.read_all(tmp_path / "a.xlsx", sheet="Input table", relative=True)
    np.testing.assert_allclose(kc.fit(again)["doe"], by_hand[0], rtol=1e-9)


def test_each_participant_has_a_panel_on_one_relative_scale(by_hand):
    fit = kc.fit(kc.read_all(SPECTRUM, relative=True))
    panels = kc.plot.doe_series(fit, Figure().add_subplot()).figure.axes
    assert len({ax.get_ylim() for ax in panels}) == 1
    assert panels[0].get_ylabel() == "DoE / %"
    for ax, doe, u in zip(panels, *(x.T for x in by_hand), strict=True):
        np.testing.assert_allclose(ax.lines[1].get_xydata(), np.c_[300:1001:25, doe], rtol=1e-9)
        assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
            2 * np.nanmax(u)
        )


@pytest.mark.parametrize(
    ("values", "u", "units", "unit", "doe"),
    [
        ([1, 1000], [0.01, 10], "VV", None, [0.01, 0.01]),  # U goes with the value
        ([1, 1000], [0.01, 0.01], "VV", "V", [0.01, 0.01]),
        ([1, 1000], [0.01, 0.01], "VA", None, [0.01, 1e-5]),
        ([0, 1000], [0.01, 10], "VV", "V", [0.01, 10]),
        ([0, 1000], [0.01, 10], "VA", "U", [0.5**0.5] * 2),
    ],
)
def test_the_common_scale(values, u, units, unit, doe):
    each = zip("ab", values, u, units, strict=True)
    fit = kc.fit({name: single([x + s, x - s], [s, s], unit=own) for name, x, s, own in each})
    found, _, scale = Series.of(fit).common_scale()
    assert scale == unit
    np.testing.assert_allclose(found[:, 0], doe)


@pytest.mark.parametrize(("options", "dof"), [({"dof": 5}, 5), ({"dark": "dersimonian-laird"}, 2)])
def test_estimated_uncertainties_give_students_tail(options, dof):
    """The three others agree exactly, so their τ is 0 and their mean has u = 1 / √3."""
    c = single([30, 0, 0, 0], [1, 1, 1, 1], **options)
    p = Series.of(kc.fit({"1": c, "2": c})).p
    assert p[0, 0] == pytest.approx(8 * 2 * stats.t.sf(30 / np.sqrt(4 / 3), dof))


@pytest.mark.slow
def test_the_report_of_a_spectrum_is_short_and_says_what_was_validated(tmp_path):
    comparisons = kc.read_all(SPECTRUM, relative=True)
    page = page_of(comparisons, tmp_path)
    assert "300 nm to 375 nm" in texts(page, "td")
    assert len(texts(page, "figcaption")) == 2
    assert [*map(len, tables(page).values())] == [6, 29, 29 * 6 - 4]
    page = page_of(comparisons, tmp_path, pilot_notes=True)
    assert note("measurands-not-independent", is_numeric=True).message in page
    validated = ["300 nm", "525 nm", "775 nm", "1000 nm"]
    extent = {"measurand": validated, "stretches": validated, "total": 29, "is_numeric": True}
    assert note("calculation-passed-at", **extent).message in " ".join(texts(page, "p"))
    common = set.intersection(*({*c.findings} for c in comparisons.values()))
    assert any("Lab6" in finding.places("participant") for finding in common)
    assert {texts(page, "li").count(finding.worded(as_flag)) for finding in common} == {1}


@pytest.mark.slow
def test_a_few_named_measurands_keep_their_numbers_and_their_sheets(tmp_path):
    both = {"lead": single([1, 2, 6], [1, 1, 1]), "lone": single([1], [1])}
    page = page_of(both, tmp_path)
    assert [*tables(page)["lead: Results and DoE"].loc["C", ["D", "U(D)"]]] == ["3.00", "1.6"]
    assert texts(page, "h1") == ["Comparison report"]
    kc.write_report(both, tmp_path / "a.xlsx", **QUICK)
    sheets = pd.ExcelFile(tmp_path / "a.xlsx", engine="openpyxl").sheet_names
    assert {"Measurands", "1 Reference values", "1 Budget", "2 Degrees of equivalence"} <= {*sheets}


@pytest.mark.parametrize("command", [["check"], ["fit"], ["validate", "--draws", 200, "--seed", 1]])
@pytest.mark.slow
def test_the_terminal_summarises_unless_details_are_asked_for(run, command):
    short, long = (run(*command, SPECTRUM, *more)[1] for more in ([], ["--details"]))
    assert len(short.splitlines()) < 50
    assert "29 points, from 300 nm to 1000 nm" in short
    assert long.count("spectrum.csv, measurand") == 29
    everywhere = {"measurand": range(29), "stretches": [], "total": 29, "is_numeric": True}
    passed = note("calculation-passed-at", **everywhere).message
    assert (passed in " ".join(short.split())) == (command[0] == "validate")


def star(scale=1.0, change=0.0, **options):
    """A and B each measure two lamps before and after the pilot. One of A's changes."""
    visits = [("{}", "before"), ("Pilot", "between"), ("{}", "after")]
    rows = [(who.format(lab), lab + k, name) for lab in "AB" for k in "12" for who, name in visits]
    table = pd.DataFrame(rows, columns=["participant", "artefact", "round"])
    value = (731.0 + np.arange(12) // 3) * np.where(table.participant == "A", scale, 1)
    value[2] *= np.exp(change)
    table = table.assign(value=value, u_random=0.001 * value, u_systematic=0.01 * value)
    return comparison(table, relative=True, **options)


@pytest.mark.parametrize("options", [{}, {"bias": "none"}, {"instability": "reml"}])
def test_the_check_of_the_artefacts_is_least_squares_and_names_the_lamp(tmp_path, options):
    c = star(1.05, 0.02, **options)
    kc.write_report({"400": c, "500": star()}, tmp_path / "a.xlsx", artefact_check=True)
    book = pd.read_excel(tmp_path / "a.xlsx", None, engine="openpyxl")
    X, y = (
        pd.get_dummies(c.table[["participant", "artefact"]]).to_numpy(float),
        np.log(c.table.value),
    )
    expected = np.r_[y - X @ np.linalg.lstsq(X, y)[0], np.zeros(12)]
    np.testing.assert_allclose(
        book["Check of the artefacts"]["less own offset"], expected, atol=1e-12
    )
    assert list(book["Results that stand out"].iloc[0, :3]) == ["A", "A1", "after"]


def test_the_check_alone_is_the_same_whatever_the_doe(tmp_path):
    pages = [
        page_of(star(scale, 0.02, exclude="B"), tmp_path, artefact_check=True) for scale in (1, 1.2)
    ]
    assert texts(pages[0], "p|td|text|figcaption") == texts(pages[1], "p|td|text|figcaption")
    assert not any("731" in text or "exclud" in text for text in texts(pages[0], "p|td|text|li"))
    assert "Some results on A1" in all_within(tmp_path / "report.html")


def test_there_must_be_something_to_check(tmp_path):
    with refused("no-artefact-to-check"):
        call("report", SPECTRUM, "--artefact-check", "-o", tmp_path / "a.html")


def lamps(scale, sizes):
    """Each of three participants measures three lamps, with u stated as 0.05 % of the value."""
    value = np.outer([1, scale, 1], sizes).ravel() * (1 + 1e-4 * np.sin(np.arange(9)))
    table = {"participant": np.repeat([*"ABC"], 3), "artefact": [*"xyz"] * 3}
    return comparison(table | {"value": value, "u": 5e-4 * value})


def test_u_has_two_digits_as_later_ones_would_tell_a_participants_scale(tmp_path):
    kc.write_report(lamps(1.005, [100, 100, 100]), tmp_path / "a.xlsx", artefact_check=True)
    u = pd.read_excel(tmp_path / "a.xlsx", "Check of the artefacts", engine="openpyxl")["u"]
    assert {*u} <= {0.033, 0.034}  # a residual of a 3 × 3 table has 2/3 of 0.05


def test_an_error_of_scale_that_could_show_gets_a_warning(tmp_path):
    with warned("scale-error-may-show") as caught:
        page = page_of(lamps(1.05, [1, 2, 4]), tmp_path, artefact_check=True)
    found = caught[0].message.finding
    assert (found.code, found.where) == ("scale-error-may-show", {"option": "relative"})
    assert any(found.worded(as_flag) in text for text in texts(page, "p"))
    assert "do not show any degree" not in page


def test_a_lamp_that_stands_out_has_one_colour_in_every_panel():
    table = star(change=0.02).table[::-1]
    ax = kc.plot.artefact_check({w: comparison(table) for w in "12"}, Figure().add_subplot())
    keys = [panel.get_legend() for panel in ax.figure.axes]
    pairs = [pair for key in keys for pair in zip(key.get_texts(), key.legend_handles, strict=True)]
    assert [line.get_color() for text, line in pairs if text.get_text() == " A1"] == ["#0072B2"] * 2


def test_the_summary_names_who_pulls_and_who_was_never_tested(run, write):
    rows = [
        f"{w},{lab},{x},1" for w in range(13) for lab, x in zip("ABC", (0, 0.5, 90), strict=True)
    ]
    path = write("\n".join(["measurand,lab,value,u", *rows, "20,D,1,1"]))
    (agreement,) = summary_of("fit", path)
    reasons = reasons_of(agreement)
    assert (agreement.data["answer"], agreement.data["case"]) == ("no", "discrepant")
    assert reasons["several-discrepant-at"].where["participant"] == "C"
    assert reasons["tested-at-no-measurand"].where["participant"] == "D"
    assert agreement.worded(as_flag) in run("fit", path)[1]


@pytest.mark.parametrize(
    ("options", "answer", "case", "reason"),
    [
        ({}, "no", "inconsistent", "consistency-across-measurands"),
        ({"dof": 3}, "doubt", "few-dof", "consistency-fails-too-often"),
        ({"largest_consistent_subset": True}, "no", "selected", "subset-selected-at"),
    ],
)
def test_the_summary_claims_no_more_than_the_test_shows(write, options, answer, case, reason):
    """χ² is 8 × 2.2² = 39 with 7 degrees of freedom, but no score reaches the 3.5 of 104 tests."""
    rows = [f"{w},L{i},{(-1) ** i * 2.2 + 0.01 * i**2},1" for w in range(13) for i in range(8)]
    (found,) = summary_of("fit", write("\n".join(["measurand,lab,value,u", *rows])), **options)
    assert (found.data["answer"], found.data["case"]) == (answer, case)
    assert reason in reasons_of(found)


def test_the_summary_of_a_validation_looks_into_the_worst_measurand(write):
    """At b the results are ten times as far apart as their u allows, and at a and c they agree."""
    sizes = {"a": 0.1, "b": 10, "c": 0.1}
    rows = [f"{name},L{i},{size * (i - 2)},1" for name, size in sizes.items() for i in range(5)]
    path = write("\n".join(["measurand,lab,value,u", *rows]))
    agreement, interval, calculation = summary_of("validate", path, draws=20_000, seed=1)
    assert [x.data["answer"] for x in (agreement, interval, calculation)] == ["no", "no", "yes"]
    reasons = reasons_of(interval)
    assert interval.data["varies"]
    assert reasons["interval-fails-at"].where["measurand"] == "b"
    assert reasons["in-detail-at"].where["measurand"] == "b"
    assert reasons["coverage-across-measurands"].data["most"] == pytest.approx(0.95, abs=0.001)
    assert reasons_of(calculation)["calculation-passed-at"].places("measurand") == [*"abc"]
