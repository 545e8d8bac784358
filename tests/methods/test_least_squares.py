import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import kcbayes as kc
from kcbayes.gls.formulations import METHODS
from tests.cases import (
    case,
    comparison,
    finding,
    found,
    frame,
    random_case,
    refused,
    single,
    warned,
)
from tests.oracle import Oracle, assert_same_fit


def test_every_variable_has_a_name_and_a_unit():
    fit = kc.fit(case("loops", unit="µK", dark="reml", weights="cut-off"))
    assert all(v.attrs["long_name"] and v.attrs["units"] for v in fit.values())
    assert fit["doe"].attrs["units"] == "µK"
    assert {"kcbayes_version", "format_version", "settings", "input_hash", "notes"} <= set(
        fit.attrs
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_standard_participant_has_exactly_no_variance(method):
    ptb = kc.fit(case("sir", weights="PTB", offset=1.5), method=method).sel(participant="PTB")
    assert (ptb["doe"], ptb["u_doe"]) == (1.5, 0)
    assert np.isnan(ptb["en"])


def test_the_total_systematic_error_has_no_inflation():
    default, total = (
        kc.fit(case("sir"), estimand=e) for e in ("participant-effect", "total-systematic-error")
    )
    np.testing.assert_array_equal(total["estimate"], default["estimate"])
    np.testing.assert_array_equal(total["covariance"], default["covariance_random"])


@pytest.mark.parametrize("method", METHODS)
def test_a_lone_row_may_have_no_random_error(method):
    table = pd.DataFrame(
        {
            "participant": list("AABC"),
            "value": [1.0, 2, 3, 5],
            "u_random": [1.0, 2, 0, 0],
            "u_systematic": [1.0, 1, 2, 3],
        }
    )
    oracle = Oracle(table)
    assert_same_fit(
        kc.fit(comparison(table, weights="equal"), method=method),
        oracle.estimate,
        oracle.covariance,
    )


def test_any_V0():
    table, options = random_case(1, varying=False)
    oracle, root = Oracle(table, **options), np.random.default_rng(1).normal(size=(len(table),) * 2)
    V0 = root @ root.T + np.eye(len(table))
    V = V0 + oracle.Z @ oracle.A @ oracle.Z.T
    G, shift = oracle.estimator(V)
    for method in METHODS:
        fit = kc.fit(comparison(table, random_covariance=V0, **options), method=method)
        assert_same_fit(fit, G @ oracle.y + shift, G @ V @ G.T)


def test_fully_correlated_errors_take_their_correlated_partners_into_V0():
    table, options = random_case(3)
    table.loc[table.participant == "L1", "u_systematic"] = 1.0
    oracle = Oracle(table.assign(u_systematic=1.0), **options)
    V = oracle.V0 + np.outer(table.u_systematic, table.u_systematic) * (
        oracle.Z @ oracle.A @ oracle.Z.T
    )
    G, shift = oracle.estimator(V)
    with warned("fully-correlated-risk"):
        c = comparison(table, varying_systematic="fully-correlated", **options)
    assert_same_fit(kc.fit(c), G @ oracle.y + shift, G @ V @ G.T)


def test_perfectly_correlated_results():
    fit = kc.fit(single([1.0, 1.0], [2.0, 2.0], weights="equal", correlations=[("A", "B", 1)]))
    assert fit["u_reference_value"].item() == pytest.approx(2)
    assert not fit["u_doe"].any()
    assert np.isnan(fit["chi2_consistency"])


def test_rows_that_are_left_out_are_listed_with_their_residuals():
    table, options = random_case(5, varying=False)
    include = np.arange(len(table)) < len(table) - 3
    fit = kc.fit(comparison(table.assign(include=include), **options))
    whole, kept = Oracle(table, **options), Oracle(table[include], **options)
    assert_same_fit(fit, kept.estimate, kept.covariance)
    maker = np.eye(len(table))
    maker[:, include] -= whole.X @ kept.G
    residual, sd = (
        (whole.y - whole.X @ kept.estimate)[-3:],
        np.sqrt(np.diag(maker @ whole.V @ maker.T)[-3:]),
    )
    np.testing.assert_allclose(fit["residual"][-3:], residual)
    np.testing.assert_allclose(fit["normalised_residual"][-3:], residual / sd)


def test_an_artefact_may_be_left_out_whole():
    table = {"participant": list("AABB"), "artefact": list("xyxy"), "value": [1, 9, 3, 9], "u": 1}
    fit = kc.fit(comparison(table | {"include": [True, False, True, False]}))
    np.testing.assert_allclose(fit["reference_value"], [2])
    assert list(fit["residual"].isnull()) == [False, True, False, True]
    assert finding(fit, "artefact-not-in-fit").where == {"artefact": "y"}


def test_cut_off_changes_only_the_weights():
    u = np.array([0.1, 0.3, 0.5, 0.8, 1.0])
    for cut_off, floor in ((None, 0.3), (0.6, 0.6)):
        fit = kc.fit(single([1, 2, 3, 4, 5], u, weights="cut-off", cut_off=cut_off))
        w = np.maximum(u, floor) ** -2 / (np.maximum(u, floor) ** -2).sum()
        np.testing.assert_allclose(fit["weight"], w)
        assert fit["u_reference_value"].item() == pytest.approx(np.linalg.norm(w * u))


def test_a_negative_minimum_variance_weight_is_noted():
    c = single([1, 2], [1, 3], weights="minimum-variance", correlations=[("A", "B", 0.9)])
    assert finding(kc.fit(c), "negative-weight").where == {"participant": "B"}


@pytest.mark.parametrize(
    "options",
    [{"weights": w} for w in ("cut-off", "power-moderated", "minimum-variance")]
    + [{"dark": d} for d in ("reml", "mandel-paule", "dersimonian-laird")],
)
def test_an_excluded_value_changes_nobody_elses_result(options):
    table = frame("ccqm-k25")
    moved = table.assign(value=table.value + 1000 * (table.participant == "NIST"))
    before, after = (
        kc.fit(comparison(t, exclude="NIST", **options)).drop_sel(participant="NIST")
        for t in (table, moved)
    )
    for name in ("reference_value", "u_reference_value", "doe", "u_doe", "chi2_consistency"):
        np.testing.assert_allclose(after[name], before[name], rtol=1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_tau_is_zero_exactly_when_it_should_be(seed):
    rng = np.random.default_rng(seed)
    u = rng.lognormal(0, 1, 5)
    x = rng.normal(0, u)

    def chi2_and_likelihood(tau):
        w = 1 / (u**2 + tau**2)
        chi2 = w @ (x - w @ x / w.sum()) ** 2
        return chi2, np.log(w).sum() - np.log(w.sum()) - chi2

    for method in ("dersimonian-laird", "mandel-paule"):
        assert (kc.fit(single(x, u, dark=method))["tau"].item() == 0) == (
            chi2_and_likelihood(0)[0] <= 4
        )
    grid = np.linspace(0, 3 * np.ptp(x), 1500)
    likelihood = [chi2_and_likelihood(tau)[1] for tau in grid]
    tau = kc.fit(single(x, u, dark="reml"))["tau"].item()
    assert (tau == 0) == (np.argmax(likelihood) == 0)
    assert chi2_and_likelihood(tau)[1] >= max(likelihood) - 1e-10


def test_dark_uncertainty_with_its_interval_and_the_doe_both_ways():
    x, u = frame("ccqm-k25")[["value", "u"]].to_numpy().T
    fit = kc.fit(case("ccqm-k25", dark=1.5))

    def chi2(tau):
        w = 1 / (u**2 + tau**2)
        return w @ (x - w @ x / w.sum()) ** 2

    for end, p in (("tau_lower", 0.975), ("tau_upper", 0.025)):
        assert fit[end].item() == pytest.approx(
            optimize.brentq(lambda t, p=p: chi2(t) - stats.chi2.ppf(p, 5), 0, 50)
        )
    w = 1 / (u**2 + 1.5**2) / (1 / (u**2 + 1.5**2)).sum()
    for name, variance in (("u_doe", u**2 + 1.5**2), ("u_doe_without_tau", u**2)):
        np.testing.assert_allclose(fit[name] ** 2, (1 - 2 * w) * variance + w**2 @ variance)
    assert fit["chi2_consistency"].item() == pytest.approx(chi2(0))


def test_a_relative_analysis_is_that_of_the_logarithms():
    logs = frame("sir")
    value = np.exp(logs.value / 1000)
    table = logs.assign(
        value=value,
        u_random=logs.u_random * value / 1000,
        u_systematic=logs.u_systematic * value / 1000,
    )
    fit, o = kc.fit(comparison(table, relative=True, weights="equal", unit="kBq")), Oracle(logs)
    np.testing.assert_allclose(fit["reference_value"], np.exp(o.estimate[:17] / 1000))
    np.testing.assert_allclose(fit["u_reference_value"] / fit["reference_value"], o.u[:17] / 1000)
    np.testing.assert_allclose(fit["doe"], o.estimate[o.delta] / 1000, atol=1e-12)
    assert (fit["reference_value"].units, fit["doe"].units) == ("kBq", "1")
    assert not found(fit, "systematic-varies")


DRIFTING = pd.DataFrame(
    {
        "participant": list("PABPPCAP"),
        "artefact": list("xxxxyyyy"),
        "date": pd.Timestamp("2024-01-01")
        + pd.to_timedelta([0, 90, 200, 400, 10, 100, 300, 500], "D"),
        "value": 0.0,
        "u_random": 0.1,
        "u_systematic": 0.3,
    }
)


@pytest.mark.parametrize(("drift", "rates"), [("common", [2, 2]), ("per-artefact", [2, -1])])
def test_drift_is_recovered_and_its_uncertainty_is_that_of_a_simulation(drift, rates):
    years = (DRIFTING.date - pd.Timestamp("2024-07-19")).dt.days / 365.25
    c = comparison(DRIFTING.assign(value=5 + years * np.repeat(rates, 4)), drift=drift)
    fit = kc.fit(c)
    assert fit.attrs["reference_date"] == "2024-07-19"
    np.testing.assert_allclose(fit["coefficient"], rates[: fit.sizes["covariate"]])
    np.testing.assert_allclose(fit["reference_value"], 5)
    assert kc.validate(c, draws=20_000, seed=1)["passed"].all()


def test_a_drift_that_looks_like_participant_effects_is_refused():
    with refused("confounded-drift", covariate="drift"):
        comparison(DRIFTING[:3], drift="common")


def test_measurands_have_nan_where_someone_did_not_take_part(write):
    path = write(
        "measurand,participant,value,u\nCo,A,1,1\nCo,B,3,1\nCO,B,5,1\nCO,C,7,1\nCO,D,99,1\n"
    )
    fit = kc.fit(kc.read_all(path, exclude="D"))
    assert list(fit["measurand"].values) == ["Co", "CO"]
    np.testing.assert_allclose(fit["doe"], [[-1, 1, np.nan, np.nan], [np.nan, -1, 1, 93]])
    with refused("several-measurands", measurand=("Co", "CO")):
        kc.read(path)
