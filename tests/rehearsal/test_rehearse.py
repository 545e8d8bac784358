from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import kcbayes as kc
from kcbayes.methods import costs
from tests.cases import case, comparison, finding, found, frame, random_case, single
from tests.oracle import Oracle
from tests.validation.joint import assert_joins

K = stats.norm.ppf(0.975)
# From an independent simulation with standard errors of 0.002 or less: the second true τ, and then
# the coverage and k at 0 and at that τ.
INDEPENDENT = [
    ("ccqm-k25", {}, 1.405, (0.798, 0.281), (4.19, 20)),
    ("ccqm-k25", {"dark": "dersimonian-laird"}, 1.405, (0.902, 0.872), (2.54, 2.84)),
    ("ccqm-k25", {"dark": "mandel-paule"}, 1.405, (0.901, 0.884), (2.56, 2.70)),
    ("ccqm-k25", {"weights": "power-moderated"}, 1.405, (0.934, 0.890), (2.13, 2.62)),
    ("ccqm-k25", None, 1.405, (0.802, 0.311), (3.85, 11)),
    ("cct-k7", {}, 30.3, (0.950, 0.775), (1.96, 3.17)),
    ("cct-k7", {"dark": "mandel-paule"}, 30.3, (0.962, 0.922), (1.84, 2.23)),
    ("sir-cs134", {"weights": "power-moderated"}, 31.63, (0.966, 0.930), (1.81, 2.14)),
]


def outcome(result):
    data = finding(result, "interval").data
    return data["answer"], data["case"]


@pytest.mark.parametrize(("name", "options", "tau", "coverage", "k"), INDEPENDENT)
@pytest.mark.slow
def test_the_coverage_of_whole_protocols(name, options, tau, coverage, k):
    c = kc.largest_consistent_subset(case(name)) if options is None else case(name, **options)
    r = kc.rehearse(c, true_tau=[0, tau], draws=20_000, seed=1).isel(parameter=0)
    assert (abs(r["coverage"] - coverage) < 4 * np.hypot(0.002, r["coverage_error"])).all()
    # A 95 % point of 20,000 draws has an error of 0.7 % for normal tails, and 3 % for Cauchy's.
    tolerance = 4 * np.where(np.array(k) > 3.5, 0.03, 0.012)
    assert (abs(r["coverage_factor"] / k - 1) < tolerance).all()


def test_the_closed_form_for_every_kind_of_error():
    table, options = random_case(3)
    o, taus = Oracle(table, **options), np.array([2.0, 0, 5])
    r = kc.rehearse(comparison(table, **options), true_tau=taus)
    sd = np.sqrt([np.diag(o.G @ (o.V + t**2 * o.Z @ o.Z.T) @ o.G.T) for t in taus])
    assert list(r["true_tau"]) == list(taus)
    np.testing.assert_allclose(r["coverage"], 2 * stats.norm.cdf(K * o.u / sd) - 1)
    np.testing.assert_allclose(r["coverage_factor"], K * sd / o.u)
    np.testing.assert_allclose(r["rms_error"], sd)
    assert (r["bias"].any(), r["coverage_error"].any(), r.attrs["draws"]) == (False, False, 0)


@pytest.mark.parametrize("options", [{"dof": 1e9}, {"distribution": {"transfer": "triangular"}}])
def test_both_solvers_come_to_the_closed_form(options):
    table, settings = random_case(3)
    c = comparison(table.assign(u_transfer=1e-4), **settings | {"weights": None, "dark": 1.0})
    exact = kc.rehearse(c, true_tau=[0, 3])
    drawn = kc.rehearse(
        c.replace(dof=options.get("dof")),
        true_tau=[0, 3],
        draws=20_000,
        seed=1,
        distribution=options.get("distribution", "normal"),
    )
    assert drawn.attrs["draws"] == 20_000
    assert (abs(drawn["coverage"] - exact["coverage"]) < 4.5 * drawn["coverage_error"]).all()
    assert (abs(drawn["bias"]) < 4.5 * exact["rms_error"] / np.sqrt(20_000)).all()
    np.testing.assert_allclose(drawn["rms_error"], exact["rms_error"], 4.5 / np.sqrt(40_000))
    np.testing.assert_allclose(drawn["calibrated_factor"], exact["calibrated_factor"], 4.5 * 0.007)


def test_one_uncertainty_with_few_degrees_of_freedom_gives_students_t():
    r = kc.rehearse(single([1], [2], dof=3), seed=1).isel(parameter=0, true_tau=0)
    assert abs(r["coverage"] - (2 * stats.t.cdf(K, 3) - 1)) < 4 * r["coverage_error"]
    assert r["coverage_factor"] == pytest.approx(stats.t.ppf(0.975, 3), rel=4 * 0.008)
    assert r["calibrated_factor"].isnull()
    assert r["widened_factor"].isnull()


def test_a_spread_that_dwarfs_the_uncertainties_gives_students_t():
    c = single([0, 1, 3, 7], 1e-3, dark="reml")
    r = kc.rehearse(c, draws=20_000, seed=1).isel(parameter=0)
    assert r["calibrated_factor"] == pytest.approx(stats.t.ppf(0.975, 3), rel=4 * 0.012)


def test_a_relative_analysis_is_judged_by_the_interval_that_it_quotes():
    c = single([10.0], [3.0], relative=True)
    expected = stats.norm.cdf(np.log(1 + K * 0.3) / 0.3) - stats.norm.cdf(np.log(1 - K * 0.3) / 0.3)
    assert kc.rehearse(c)["coverage"][0, 0] == pytest.approx(expected)
    drawn = kc.rehearse(c.replace(dof=1e9), seed=1).isel(parameter=0, true_tau=0)
    assert abs(drawn["coverage"] - expected) < 4 * drawn["coverage_error"]


def test_the_observed_spread_and_the_grid():
    """τ is metafor's, and the interval is where Cochran's Q meets its quantiles."""
    x, u = frame("ccqm-k25")[["value", "u"]].to_numpy().T
    for c, observed in (
        (case("ccqm-k25"), 1.4051849),
        (kc.largest_consistent_subset(case("ccqm-k25")), 1.4051849),
        (kc.largest_consistent_subset(case("ccqm-k25", dark="dersimonian-laird")), 1.7114154),
        (case("ccqm-k25", dark=0.3), 0.3),
    ):
        r = kc.rehearse(c, draws=50, seed=1)
        assert r["observed_tau"] == pytest.approx(observed)
        assert {0, r["observed_tau"].item()} < set(r["true_tau"].values)
        for end, level in (("tau_lower", 0.975), ("tau_upper", 0.025)):
            g = 1 / (u**2 + r[end].item() ** 2)
            assert g @ (x - np.average(x, weights=g)) ** 2 == pytest.approx(
                stats.chi2.ppf(level, 5)
            )
        inside = r["coverage_factor"].sel(true_tau=slice(r["tau_lower"], r["tau_upper"]))
        np.testing.assert_array_equal(r["calibrated_factor"], inside.max("true_tau"))
    assert kc.rehearse(single([0, 1, 3], 1.0))["observed_tau"] == 0  # χ² = 4.7 is above its dof


def test_the_calibrated_interval_is_around_the_quoted_result():
    c = case("sir-cs134", weights="power-moderated")
    r, fit = kc.rehearse(c, draws=100, seed=1).isel(parameter=0), kc.fit(c).squeeze("artefact")
    half = r["calibrated_factor"] * fit["u_reference_value_pmm"]
    assert r["calibrated_lower"] == pytest.approx((fit["reference_value"] - half).item())
    assert r["calibrated_upper"] == pytest.approx((fit["reference_value"] + half).item())


@pytest.mark.parametrize("options", [{}, {"dof": 1e9}, {"dof": 1e9, "bias": "none"}])
def test_a_doe_holds_its_true_effect_at_any_spread(options):
    r = kc.rehearse(case("loops", **options), true_tau=[0, 500], draws=1000, seed=1)
    assert r["coverage_effect"].dims == ("true_tau", "participant")
    error = np.sqrt(0.95 * 0.05 / 1000) if options else 1e-9
    np.testing.assert_allclose(r["coverage_effect"], 0.95, atol=4.5 * error)
    assert r["coverage"].sel(true_tau=500, parameter="doe[Lab07]") < 0.5
    assert not found(r, "doe-undercovered")


def test_the_true_effect_is_less_the_weighted_mean_of_each_draw():
    """With few degrees of freedom the weights vary, and the DoE's interval does fail."""
    u, rng, shape = np.array([1, 1, 2, 3.0]), np.random.default_rng(1), (100_000, 4)
    stated = u * np.sqrt(rng.chisquare(3, shape) / 3)
    g, errors = stated**-2, rng.normal(0, u, shape)
    off = errors - np.average(errors, axis=1, weights=g, keepdims=True)
    expected = (abs(off) <= K * np.sqrt(stated**2 - 1 / g.sum(1, keepdims=True))).mean(axis=0)
    r = kc.rehearse(single([0, 1, 2, 1], u, dof=3), true_tau=5, draws=10_000, seed=1)
    np.testing.assert_allclose(r["coverage_effect"][0], expected, atol=4 * np.hypot(0.0036, 0.0012))
    assert found(r, "doe-undercovered")


def test_one_seed_gives_one_result_on_any_workers():
    c, calls = case("ccqm-k25", dark="mandel-paule"), []
    alone = kc.rehearse(c, draws=12_000, seed=1, workers=1, progress=lambda *n: calls.append(n))
    with ThreadPoolExecutor(3) as pool:
        xr.testing.assert_identical(kc.rehearse(c, draws=12_000, seed=1, executor=pool), alone)
    assert calls[-1][0] == calls[-1][1] > calls[-2][0]


def test_draws_without_a_subset_are_counted_and_left_out():
    r = kc.rehearse(kc.largest_consistent_subset(single([0, 1], 1.0)), true_tau=0, seed=1)
    # The mean of two equal results is independent of their difference, which selects the draws.
    assert abs(r["coverage"][0, 0] - 0.95) < 4 * r["coverage_error"][0, 0]
    assert found(r, "repeats-without-subset")
    error = np.sqrt(0.05 * 0.95 / r.attrs["draws"])
    assert finding(r, "repeats-left-out").data["share"] == pytest.approx(0.05, abs=4 * error)


def test_a_validation_has_the_coverage_at_the_observed_spread():
    v = kc.validate(case("ccqm-k25"), seed=1)
    assert v["true_tau"] == pytest.approx(1.4051849)
    assert v["coverage_protocol"][0] == pytest.approx(0.281, abs=4 * np.hypot(0.002, 0.002))
    assert v["passed"].all()
    data = finding(v, "interval").data
    assert (data["answer"], data["parameter"]) == ("no", "reference_value[PCB 28]")
    assert (data["coverage"], data["true_tau"]) == (v["coverage_protocol"][0], v["true_tau"])


def test_a_table_that_is_too_large_takes_fewer_draws_or_none_and_says_so(monkeypatch):
    c = case("ccqm-k25", dark="mandel-paule")
    monkeypatch.setattr(costs, "_SECONDS", {500: 1})
    assert finding(kc.validate(c, draws=2000, seed=1), "few-rehearsed-draws").data["draws"] == 500
    monkeypatch.setattr(costs, "_SECONDS", {})
    v = kc.validate(c, draws=2000, seed=1)
    assert v["coverage_protocol"].isnull().all()
    assert outcome(v) == ("doubt", "not-rehearsed")
    assert found(v, "discrepancy-level-approximate")
    assert finding(kc.rehearse(c, seed=1), "few-rehearsed-draws").data["draws"] == 200


SCATTER, FEW, ESTIMATE = "cause-unstated-spread", "cause-few-dof", "cause-estimated-spread"
NO = "no", "undercovers"


@pytest.mark.parametrize(
    ("make", "answer", "causes"),
    [
        (lambda: case("ccqm-k25"), NO, {SCATTER, FEW}),
        (lambda: case("cct-k7"), NO, {SCATTER}),
        (lambda: case("cct-k7", dof=1e4), NO, {SCATTER}),
        (lambda: single([0, 9, 3, 20], 1.0, dark="mandel-paule"), NO, {ESTIMATE}),
        (lambda: single([0, 1, 0, 1], 1.0, dof=2), NO, {FEW}),
        (lambda: case("ccm-m-k8"), ("yes", "covers"), set()),
        (lambda: case("cct-k7", dark=40.0), ("yes", "covers-at-given-tau"), set()),
        (lambda: case("cct-k7", dark=3.0), ("doubt", "given-tau-too-small"), set()),
        (lambda: single([0], 1.0), ("doubt", "spread-untestable"), set()),
    ],
)
def test_the_verdict_names_the_causes_that_apply_and_no_other(make, answer, causes):
    r = kc.rehearse(make(), draws=10_000, seed=1)
    assert outcome(r) == answer
    said = finding(r, "interval")
    codes = [each.code for each in said.reasons + said.details]
    assert {code for code in codes if code.startswith("cause-")} == causes
    assert ("widened-interval" in codes) == (answer[1] in ("undercovers", "given-tau-too-small"))


def test_a_subset_that_hides_the_spread_from_tau_is_named():
    c = kc.largest_consistent_subset(case("ccqm-k25", dark="mandel-paule"))
    assert found(kc.rehearse(c, draws=2000, seed=1), "cause-subset")
    assert found(kc.rehearse(c.replace(dark=None), draws=2000, seed=1), SCATTER)


def test_a_handful_of_draws_gives_no_answer():
    r = kc.rehearse(single([0, 1], 1.0, dof=50), draws=10, seed=1)
    assert outcome(r) == ("doubt", "too-few-draws")


@pytest.mark.parametrize("true_tau", [-1, [], [1, 1], "much", np.nan, 1e200])
def test_a_bad_true_tau_is_refused(true_tau):
    with pytest.raises(kc.InputError) as caught:
        kc.rehearse(case("cct-k7"), true_tau=true_tau)
    assert [fault.where for fault in kc.findings(caught.value)] == [{"option": "true_tau"}]


def test_the_artefact_that_fares_worst_at_another_spread_is_named():
    table = {
        "participant": list("PPABCDEF"),
        "artefact": list("XYXXXYYY"),
        "value": [1.0, 2.0, 1.03, 0.96, 1.02, 2.01, 2.03, 2.4],
        "u_random": [0.02, 0.5, 0.02, 0.03, 0.02, 0.02, 0.03, 0.02],
        "u_systematic": 0.03,
    }
    c = comparison(table, exclude=["D", "E", "F"], dark="mandel-paule")
    r = kc.rehearse(c, draws=20_000, seed=1)
    assert finding(r, "coverage-at-another-spread").where == {"artefact": "X"}
    assert finding(r, "assumes-blind-exclusions").where == {"participant": ("D", "E", "F")}


def test_a_given_tau_that_the_results_do_not_need_is_said_to_be():
    values = [10.0, 10.01, 9.99, 10.005, 10.0]
    assert outcome(kc.rehearse(single(values, 0.1, dark=1.0))) == ("yes", "covers-at-generous-tau")


def test_each_measurand_of_a_mapping_has_its_own_rehearsal(tmp_path):
    each = {"a": case("ccqm-k25", dark="reml"), "b": case("cct-k7")}
    steps = []
    joint = kc.rehearse(each, draws=300, seed=1, progress=lambda *step: steps.append(step))
    assert_joins(joint, {n: kc.rehearse(c, draws=300, seed=1) for n, c in each.items()}, tmp_path)
    assert 0.5 in [done / total for done, total in steps]
