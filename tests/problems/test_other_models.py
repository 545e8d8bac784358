"""No free bias, given reference values, and the instability, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import kcbayes as kc
from kcbayes.evaluation.measurand_results import summary_of
from kcbayes.finding import note
from kcbayes.report.anonymity import Codes
from kcbayes.validation import given_fit
from tests.cases import EXAMPLES, case, comparison, finding, found, mixed_case, refused, single
from tests.report.reading import tables


def test_for_one_row_each_no_bias_is_the_minimum_variance_mean():
    for dark in (None, "dersimonian-laird", "mandel-paule", "reml"):
        none = kc.fit(case("codata-g", bias="none", dark=dark))
        free = kc.fit(case("codata-g", weights="minimum-variance", dark=dark))
        for name in ("estimate", "covariance", "weight", "chi2_consistency", "doe_others"):
            np.testing.assert_allclose(none[name], free[name], rtol=1e-6, atol=1e-18)


def test_without_a_bias_A_moves_the_estimates_and_the_output_says_so():
    c = case("two-loops", bias="none")
    swept = kc.sensitivity.sweep(c, factors=[3])
    assert swept["shift"].item() > 0.05
    assert found(swept, "no-free-bias")
    validation = kc.validate(c, draws=500, seed=1)
    assert "unchanged" not in validation["check"]
    assert not found(validation, "theorem-holds")


@pytest.mark.parametrize("options", [{"bias": "none"}, {"reference": "4.70(4)"}])
@pytest.mark.parametrize("variable", ["reference_value", "doe", "u_doe", "doe_by_artefact"])
def test_a_wrong_fit_fails_in_these_models_too(options, variable, monkeypatch):
    def wrong(*args, **keywords):
        fit = honest(*args, **keywords)
        return fit.assign({variable: fit[variable] + 0.001})

    honest = given_fit.plain_fit
    monkeypatch.setattr(given_fit, "plain_fit", wrong)
    c = single([4.6, 4.9, 4.75], [0.03, 0.1, 0.05], **options)
    assert not kc.validate(c, draws=200, seed=1)["passed"].all()


def test_loops_need_no_link_without_a_bias():
    table = {"participant": list("ABCD"), "artefact": list("xxyy"), "value": [1, 2, 5, 7], "u": 1}
    assert kc.fit(comparison(table, bias="none"))["doe"].values == pytest.approx([-0.5, 0.5, -1, 1])


def test_a_given_reference_value(write, run):
    path = write("participant,value / mg,u / mg\nA,4.6,0.03\nB,4.9,0.1\n")
    in_grams = write("value / g,U / g (k = 2)\n0.00470,0.00008\n", "given.csv")
    for given in ("4.70(4)", "470(4)e-2", pd.DataFrame({"value": [4.7], "u": [0.04]}), in_grams):
        fit = kc.fit(kc.read(path, reference=given))
        assert fit["estimate"].values == pytest.approx([4.7, -0.1, 0.2])
        assert fit["u_doe"].values == pytest.approx(np.hypot([0.03, 0.1], 0.04))
        assert fit["u_bilateral"][0, 1] == pytest.approx(np.hypot(0.03, 0.1))
    assert ",-4.7,0.04" in run("fit", path, "--reference", "-4.70(4)", "--csv")[1]
    relative = kc.fit(kc.read(path, reference="4.70(4)", relative=True))
    assert relative["doe"].values == pytest.approx(np.log([4.6 / 4.7, 4.9 / 4.7]))
    assert relative["u_reference_value"].item() == pytest.approx(0.04)


def test_each_measurand_has_its_own_given_value(write):
    path = write("measurand,participant,value,u\nPb,A,1,0.1\nCd,A,5,0.1\n")
    given = write("measurand,value,u\nCd,4,0\nPb,2,0\n", "given.csv")
    assert kc.fit(kc.read_all(path, reference=given))["doe"].values.ravel() == pytest.approx(
        [-1, 1]
    )
    with refused("reference-without-measurand", option="reference"):
        kc.read_all(path, reference="2.0(1)")


@pytest.mark.parametrize(
    ("options", "code", "where"),
    [
        ({"bias": "none", "weights": "equal"}, "no-constraint", {"option": "weights"}),
        ({"bias": "none", "offset": 1}, "no-constraint", {"option": "offset"}),
        ({"reference": "1.0(1)"}, "missing-reference", {"artefact": ("A", "B")}),
        ({"reference": "1.0"}, "bad-reference", {"option": "reference"}),
        (
            {"bias": "none", "exclude": ["Pilot", "Lab1", "Lab5", "Lab6", "Lab7"]},
            "only-excluded-measured",
            {"artefact": "B"},
        ),
        ({"instability": -1}, "number-too-small", {"option": "instability"}),
    ],
)
def test_combinations_without_a_meaning(options, code, where):
    with refused(code, **where):
        case("two-loops", **options)


def test_what_needs_a_free_bias_says_so():
    c = single([1, 2, 3], [1, 1, 1], bias="none")
    with refused("estimator-needs-free-bias", option="bias"):
        kc.median_reference(c)
    with refused("random-effects-without-bias"):
        kc.exact_posterior(c)
    with refused("doe-are-not-effects", option="estimand", has_marks=False):
        kc.fit(c, estimand="total-systematic-error")
    with refused("instability-not-estimable"):
        kc.fit(single([1, 2, 3], [1, 1, 1], instability="reml"))


def test_the_subset_without_a_bias():
    table = {"participant": list("AABBCD"), "artefact": list("xyxyxy"), "u": 0.1}
    c = comparison(table | {"value": [1, 2, 1.1, 2.1, 3, 1.95]}, bias="none")
    assert kc.largest_consistent_subset(c).excluded == ("C",)


PILOT = np.array([0.0, 3.0, -2.0, 1.0, 5.0])
UNSTABLE = {"participant": [*"PPPPP", "A", "B"], "value": [*PILOT, 4, -3], "u": [0.3] * 6 + [4]}


def test_the_instability_of_a_pilots_repeats_is_their_excess_variance():
    fit = kc.fit(comparison(UNSTABLE, instability="reml"))
    variances = 4 * PILOT.var(ddof=1) / np.r_[4, stats.chi2.ppf([0.975, 0.025], 4)]
    squares = [fit[f"instability{end}"].item() ** 2 for end in ("", "_lower", "_upper")]
    assert squares == pytest.approx(variances - 0.09)
    assert fit["testable"].values.tolist() == [False, False, True]
    assert finding(fit, "untestable").places("participant") == ["P", "A"]
    hint = finding(kc.fit(comparison(UNSTABLE)), "artefact-may-have-changed")
    assert hint.where == {"option": "instability"}


@pytest.mark.parametrize("none", ["", "-"])
def test_a_visit_is_a_round_else_a_date_else_a_row(none):
    table = {"participant": list("AAAAAAB"), "value": np.arange(7.0), "u": 1e-6}
    table |= {"round": ["1", "1", *[none] * 5]}
    table |= {"date": ["2020-01-01", "2020-02-01", "2020-03-01", "2020-03-01", "", "", ""]}
    fit = kc.fit(comparison(table, instability=2, weights="B"))
    assert fit["u_doe"][0] ** 2 == pytest.approx(4 / 4 + 4)


def test_a_rehearsal_estimates_the_instability_anew_as_students_t_says():
    c = comparison(UNSTABLE | {"u": 1e-3}, instability="reml", weights="equal")
    covered = kc.rehearse(c, true_tau=0, draws=20_000, seed=1)["coverage"][0, 0]
    assert covered == pytest.approx(1 - 2 * stats.t.sf(1.96, 4), abs=4 * 0.0023)


def test_a_rehearsal_without_a_bias_is_that_of_the_same_mean_with_one():
    values, u = [1.0, 4.0, 2.0, -1.0], [0.5, 1.0, 0.7, 0.6]
    none, free = [
        kc.rehearse(single(values, u, dark="mandel-paule", dof=8, **options), draws=400, seed=1)
        for options in ({"bias": "none"}, {})
    ]
    np.testing.assert_allclose(none["rms_error"], free["rms_error"], rtol=1e-6)
    np.testing.assert_allclose(none["coverage"], free["coverage"])


def test_uncertain_variances_give_a_doe_against_a_given_value_students_t():
    c = single([4.6, 4.9], [0.03, 0.1], reference="4.70(0)", exclude="B", dof=6)
    summary = summary_of(kc.sample_posterior(c, variances="uncertain", draws=5000, seed=1))
    assert summary["doe_upper"][1] == pytest.approx(0.2 + 0.1 * stats.t.ppf(0.975, 6), abs=0.015)


@pytest.mark.parametrize("seed", [0, 1, 4])
def test_each_model_is_saved_reported_and_anonymised(seed, tmp_path):
    table, options = mixed_case(seed)
    c = comparison(table.replace({"N": "Narnia"}), dof=9, **options)
    kc.save(fit := kc.fit(c), tmp_path / "fit.nc")
    xr.testing.assert_identical(kc.fit(kc.read(tmp_path / "fit.nc")), fit)
    coded = Codes([c], tmp_path / "none").applied_to(c)
    assert "Narnia" not in coded.record["input_table"]
    np.testing.assert_allclose(np.sort(kc.fit(coded)["u_doe"]), np.sort(fit["u_doe"]))


def test_the_report_of_a_model_without_a_bias(run, tmp_path):
    flags = "--bias", "none", "--instability", "reml", "--draws", 200, "--seed", 1, "--bayes"
    assert run("report", EXAMPLES / "two-loops.csv", *flags, "-o", tmp_path / "r.html")[0] == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    c = case("two-loops", bias="none", instability="reml")
    shown = float(tables(page)["Consistency"].index[0])
    assert shown == pytest.approx(float(kc.fit(c)["instability"]), rel=5e-3)
    assert "FAF′" not in page
    studies = "sweep", "leave_one_out", "tipping_point", "power", "budget", "methods"
    assert not any(note("study-not-made", study=study).message in page for study in studies)


@pytest.mark.parametrize("u", [1e-5, 1e-8])
def test_one_result_that_is_far_more_precise_than_the_rest(u):
    c = single([1.0, 1.5, 0.2], [u, 1, 1], bias="none")
    assert kc.fit(c)["u_doe_by_artefact"][0, 0] == pytest.approx(2**0.5 * u**2, rel=1e-4, abs=0)
    assert kc.validate(c, draws=2000, seed=1)["passed"].all()


def test_sweeps_with_an_estimated_instability():
    c = comparison(
        UNSTABLE | {"value": [*PILOT, 40, -3]}, instability="reml", bias="none", dark="reml"
    )
    assert kc.sensitivity.sweep(c, component="all", factors=[0, 1])["valid"].values.tolist() == [
        0,
        1,
    ]
    assert kc.sensitivity.sweep(c, component="dark", factors=[1])["shift"].item() < 1e-9


def test_the_uncertainty_in_a_table_of_given_values_keeps_its_unit(write):
    path = write("participant,value / mg,u / mg\nA,10.1,0.1\n")
    for text in (
        "value,u / %\n10,0.5\n",
        "value / mg,u / µg\n10,50\n",
        "Value / g;U / % (k=2)\n0,01;1\n",
    ):
        fit = kc.fit(kc.read(path, reference=write(text, "given.csv")))
        assert [fit["reference_value"].item(), fit["u_reference_value"].item()] == pytest.approx(
            [10, 0.05]
        )
    for u, code in (
        ("u / µg", "reference-without-unit"),
        ("u (ppm)", "reference-u-may-be-relative"),
    ):
        with refused(code, column=u, option="reference"):
            kc.read(path, reference=write(f"value,{u}\n10,50\n", "given.csv"))


def test_the_power_moderated_means_own_u_has_tau_and_warns_of_correlations():
    values, u = [1.0, 1.2, 0.9], np.array([0.1, 0.2, 0.3])
    fit = kc.fit(single(values, u, weights="power-moderated", dark=1))
    wider = kc.fit(single(values, np.hypot(u, 1), weights="power-moderated"))
    np.testing.assert_allclose(fit["u_doe_pmm"], wider["u_doe_pmm"])
    c = single(values, u, weights="power-moderated", correlations=[("A", "B", 0.9)])
    assert finding(kc.fit(c), "power-moderated-ignores-correlations").level == "warning"


def test_only_a_free_bias_keeps_an_excluded_participants_rows_in_the_fit():
    table = {"participant": list("ABC"), "value": [1, 2, 4], "u": 1}
    for bias, expected in (("free", [True] * 3), ("none", [True, True, False])):
        fit = kc.fit(comparison(table, exclude="C", bias=bias))
        assert fit["in_fit"].values.tolist() == expected


def test_repeats_that_agree_exactly_rescale_nothing():
    table = {"participant": [*"ABCABC"], "artefact": [*"xyzxyz"], "u": [0.04, 0.1, 0.08] * 2}
    table["value"] = [100.15, 99.8, 1100.71] * 2
    given = pd.DataFrame({"artefact": [*"xyz"], "value": [100.12, 99.87, 1100.45], "u": 0.0305})
    validation = kc.validate(comparison(table, reference=given), draws=200, seed=1)
    assert np.isnan(validation["chi2_consistency_rescaled"])
