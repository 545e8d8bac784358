"""The widened interval, and the two readings of a result that is set aside."""

import numpy as np
import pytest
from scipy import optimize, stats

import kcbayes as kc
from kcbayes.methods import costs
from tests.cases import DATA, case, comparison, finding, found, random_case, single
from tests.oracle import Oracle

K = stats.norm.ppf(0.975)
# From an independent calculation: u_widened, and the factor to about 3 %.
INDEPENDENT = [
    ("ccqm-k25", None, 0.75279, 2.96),
    ("cct-k7", None, 13.18149, 2.26),
    ("ccqm-k30", None, 0.02934, 2.78),
    ("ccm-m-k8", None, 6.45241, 2.48),
    ("ccqm-k25", "mandel-paule", 0.62756, 2.95),
    ("cct-k7", "mandel-paule", 11.82993, 2.22),
    ("ccqm-k30", "mandel-paule", 0.02275, 2.73),
    ("ccm-m-k8", "mandel-paule", 6.45241, 2.47),
]


def mandel_paule(x, u):
    def excess(tau):
        g = 1 / (u**2 + tau**2)
        return g @ (x - np.average(x, weights=g)) ** 2 - (len(x) - 1)

    return optimize.brentq(excess, 0, 1e4)


def answer_of(result):
    data = finding(result, "interval").data
    return data["answer"], data["offers_widened"]


@pytest.mark.parametrize(("name", "dark", "u", "factor"), INDEPENDENT)
def test_the_widened_u_of_real_comparisons(name, dark, u, factor):
    r = kc.rehearse(case(name, dark=dark), draws=20, seed=1).isel(parameter=0)
    assert r["u_widened"] == pytest.approx(u, abs=5e-6)
    half_width = (r["widened_factor"] * r["u_widened"]).item()
    assert r["widened_lower"] == pytest.approx(r["estimate"].item() - half_width)
    assert r["widened_upper"] == pytest.approx(r["estimate"].item() + half_width)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "dark", "u", "factor"), INDEPENDENT)
def test_the_factor_of_real_comparisons(name, dark, u, factor):
    v = kc.validate(case(name, dark=dark), seed=1)
    assert v["widened_factor"][0] == pytest.approx(factor, rel=0.03)


def test_the_widened_u_is_theorem_one_for_every_kind_of_error():
    table, options = random_case(3)
    table["value"] += 30 * (table["participant"] == table["participant"][0])
    c, o = comparison(table, **options), Oracle(table, **options)
    tau = kc.fit(c.replace(dark="mandel-paule"))["tau"].item()
    assert tau > 1
    expected = np.sqrt(np.diag(o.G @ (o.V + tau**2 * o.Z @ o.Z.T) @ o.G.T))
    np.testing.assert_allclose(kc.rehearse(c, draws=20, seed=1)["u_widened"], expected)


@pytest.mark.parametrize("bias", ["free", "none"])
def test_tau_is_estimated_before_the_subset_is_selected(bias):
    x, u = np.array([0, 1, -1, 0.5, 9]), np.array([1, 1, 2, 1, 1.0])
    c = kc.largest_consistent_subset(single(x, u, bias=bias))
    w = u[:4] ** -2 / np.sum(u[:4] ** -2)
    expected = np.sqrt(w**2 @ (u[:4] ** 2 + mandel_paule(x, u) ** 2))
    assert kc.rehearse(c, draws=20, seed=1)["u_widened"][0] == pytest.approx(expected)


def test_a_given_tau_is_kept_unless_the_results_need_more():
    x, u = np.array([0, 4, -3, 1, 9.0]), np.ones(5)
    for given, tau in ((1.0, mandel_paule(x, u)), (20.0, 20.0)):
        r = kc.rehearse(single(x, u, dark=given), draws=20, seed=1)
        assert r["u_widened"][0] == pytest.approx(np.sqrt((1 + tau**2) / 5))


@pytest.mark.parametrize("options", [{}, {"bias": "none"}, {"relative": True}])
def test_with_equal_uncertainties_the_factor_is_students(options):
    """The widened u is max(u, s) / √n, so the factor rises to Student's t as τ grows."""
    c = single([100.0, 100.1, 99.8, 100.3, 99.9], 0.1, **options)
    factor = kc.rehearse(c, draws=10_000, seed=1)["widened_factor"][0]
    assert factor == pytest.approx(stats.t.ppf(0.975, 4), rel=4 * 0.016)


def test_a_method_that_allows_for_the_spread_keeps_its_u_and_the_median_does_not():
    x, u = np.array([0, 4, -3, 1, 9.0]), np.ones(5)
    r = kc.rehearse(single(x, u, estimator="algorithm-a"), draws=20, seed=1)
    np.testing.assert_array_equal(r["u_widened"], r["u_quoted"])
    r = kc.rehearse(single(x, u, estimator="median"), draws=20, seed=1).isel(parameter=0)
    expected = np.sqrt(r["u_quoted"].item() ** 2 + mandel_paule(x, u) ** 2 / 5)
    assert r["u_widened"] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("tau", [0, 0.2, 2, 500])
@pytest.mark.parametrize("dark", [None, "mandel-paule"])
def test_the_widened_interval_covers_in_an_outer_simulation(tau, dark):
    """The factor depends on the design alone, so one serves every simulated comparison."""
    rng, runs, u = np.random.default_rng(1), 4000, np.array([0.01, 0.012, 0.3, 1, 30, 40])
    factor = kc.rehearse(single(np.zeros(6), u, dark=dark), seed=1)["widened_factor"][0].item()
    covered = 0
    for x in rng.normal(0, np.hypot(u, tau), (runs, 6)):
        consistent = u**-2 @ (x - np.average(x, weights=u**-2)) ** 2 <= 5
        variance = u**2 + (0 if consistent else mandel_paule(x, u)) ** 2
        w = 1 / variance if dark else u**-2
        covered += abs(w @ x) <= factor * np.sqrt(w**2 @ variance)
    assert stats.binom.cdf(covered, runs, 0.95) > 1e-3


def test_it_is_offered_only_where_the_quoted_interval_fails():
    assert answer_of(kc.validate(case("cct-k7"), draws=500, seed=1)) == ("no", True)
    v = kc.validate(case("ccm-m-k8"), draws=500, seed=1)
    assert answer_of(v) == ("yes", False)
    assert np.isfinite(v["widened_lower"][0])


@pytest.mark.parametrize(
    ("values", "answer"),
    [([0, 1], "doubt"), ([0, 1, 2], "doubt"), ([0, 9], "no"), ([0, 1, 9], "no")],
)
def test_two_or_three_results_cannot_test_for_a_spread(values, answer):
    v = kc.validate(single(values, 1.0), draws=500, seed=1)
    assert answer_of(v) == (answer, False)
    assert finding(v, "too-few-to-test-spread").data["count"] == len(values)
    assert v["widened_lower"].isnull().all()


def test_nor_is_it_offered_where_one_tiny_u_makes_it_useless():
    c = single([10, 13, 8, 11, 14, 7], [0.01, 1, 1, 1, 1, 1])
    r = kc.rehearse(c, draws=500, seed=1)
    assert answer_of(r) == ("no", False)
    assert finding(r, "widened-interval-too-wide").data["half_width"] > 14 - 7
    assert answer_of(kc.rehearse(c.replace(weights="equal"), draws=500, seed=1)) == ("no", True)


def test_a_table_that_is_too_large_to_widen_says_so(monkeypatch):
    monkeypatch.setattr(costs, "_SECONDS", {})
    r = kc.rehearse(case("cct-k7"), seed=1)
    assert answer_of(r) == ("no", False)
    assert found(r, "too-large-to-widen")
    assert answer_of(kc.rehearse(case("cct-k7"), draws=50, seed=1)) == ("no", True)


def test_a_blunder_has_both_readings_whether_a_hand_or_a_rule_excludes_it():
    c = kc.read(DATA / "pilot" / "blocks.csv", measurand="6 mm")
    x, u = c.table[["value", "u"]].to_numpy(float).T
    tau, g = mandel_paule(x, u), u**-2 * (c.table["participant"] != "Birch").to_numpy()
    if_held = 2 * stats.norm.cdf(K / np.sqrt(1 + tau**2 * (g @ g) / g.sum())) - 1
    for excluded, if_spread, error in (
        (c.replace(exclude="Birch"), if_held, 1e-9),
        (kc.largest_consistent_subset(c), 0.64, 4 * 0.015),
    ):
        r = kc.rehearse(excluded, draws=1000, seed=1)
        both = finding(r, "blunder-or-spread")
        assert answer_of(r)[0] == "doubt"
        assert both.where == {"participant": "Birch"}
        assert (both.data["if_blunder"], both.data["tau"]) == pytest.approx((0.95, tau))
        assert both.data["if_spread"] == pytest.approx(if_spread, abs=error)


def test_an_excluded_result_that_agrees_is_no_blunder():
    r = kc.rehearse(single([0, 1, 0.5, -1, 0.2], 1.0, exclude="E"), draws=50, seed=1)
    assert answer_of(r) == ("yes", False)
    assert not found(r, "blunder-or-spread")


def test_outliers_that_a_robust_estimator_resists_have_both_readings_too():
    c = kc.read(DATA / "pilot" / "two-outliers.csv", estimator="algorithm-a")
    both = finding(kc.validate(c, draws=1000, seed=1), "blunder-or-spread")
    assert both.where == {"participant": ("I", "J")}
