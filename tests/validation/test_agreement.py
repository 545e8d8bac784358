import numpy as np
import pytest
from scipy import stats

import kcbayes as kc
from tests.cases import (
    VERDICTS,
    case,
    comparison,
    finding,
    found,
    frame,
    random_case,
    single,
)
from tests.oracle import Oracle


def test_lab07_stands_out_while_both_tests_pass():
    validation = kc.validate(case("loops"), seed=1)
    assert list(validation["participant"][validation["discrepant"]]) == ["Lab07"]
    agreement = finding(validation, "agreement")
    assert (agreement.data["answer"], agreement.data["case"]) == ("no", "some-discrepant")
    assert agreement.where == {"participant": "Lab07"}
    assert finding(validation, "discrepant-participants").where == {"participant": "Lab07"}
    assert validation["passed"].all()


@pytest.mark.parametrize(("rounds", "dark"), [(1, None), (1, 30.0), (0, None)])
def test_simulated_p_values_are_the_closed_forms(rounds, dark):
    c = case("loops", dark=dark, offset=20).scaled(round=rounds)
    v, fit = kc.validate(c, seed=1), kc.fit(c)
    expected = np.r_[
        2 * stats.norm.sf(abs(fit["doe"] - 20) / fit["u_doe"]), fit["p_fit"], fit["p_consistency"]
    ]
    found = np.r_[v["p_doe"], v["p_fit_sampled"], v["p_consistency_sampled"]]
    assert (np.abs(found - expected) < 5 * np.sqrt(expected * (1 - expected) / 1e5) + 1e-5).all()


@pytest.mark.slow
def test_p_values_are_uniform_under_the_null_and_the_adjusted_hold_five_per_cent():
    table, options = random_case(4)
    o, runs = Oracle(table, **options), 300
    data = np.random.default_rng(1).multivariate_normal(np.zeros(len(table)), o.V, runs)
    results = [
        kc.validate(comparison(table.assign(value=y), **options), draws=399, seed=s)
        for s, y in enumerate(data)
    ]
    for p in (
        [r["p_doe"][0] for r in results],
        *([r[n] for r in results] for n in ("p_fit_sampled", "p_consistency_sampled")),
    ):
        assert stats.kstest(np.array(p), "uniform").pvalue > 1e-3
    smallest = np.array([r["p_doe_adjusted"].min() for r in results])
    assert stats.kstest(smallest, "uniform").pvalue > 1e-3
    assert stats.binomtest(int((smallest <= 0.05).sum()), runs, 0.05).pvalue > 1e-3


def test_no_p_value_is_zero():
    validation = kc.validate(case("ccqm-k30").replace(exclude=None), draws=999, seed=1)
    assert validation["p_doe"].min() == 1 / 1000
    assert 0 < validation["p_doe_adjusted"].min() <= 1 / 1000


def test_understated_random_errors_are_not_blamed_on_the_systematic_ones():
    table = frame("sir")
    value = np.random.default_rng(1).normal(0, 5 * table.u_random)
    validation = kc.validate(comparison(table.assign(value=value)), draws=1000, seed=1)
    rescaled = kc.fit(
        comparison(table.assign(value=value)).scaled(random=validation["birge_ratio"].item())
    )
    assert validation["chi2_consistency_rescaled"].item() == pytest.approx(
        rescaled["chi2_consistency"].item()
    )
    assert found(validation, "random-uncertainties-explain")
    assert found(kc.fit(case("sir")), "systematic-uncertainties-too-small")


def discrepant(c, **options):
    v = kc.validate(c, **{"draws": 2000, "seed": 1} | options)
    return list(v["participant"].values[v["discrepant"].values])


@pytest.mark.parametrize("dark", ["dersimonian-laird", "mandel-paule", "reml"])
def test_an_outlier_cannot_hide_behind_the_tau_that_it_causes(dark):
    assert discrepant(kc.read(VERDICTS / "outlier.csv", dark=dark)) == ["E"]


def test_nor_behind_that_of_a_larger_outlier():
    c = single([0, 0.5, -0.5, 0.2, -0.2, 30, 5000], 1.0, dark="mandel-paule")
    assert discrepant(c) == ["F", "G"]


def test_with_a_large_spread_the_p_value_is_students():
    """Two of five cannot both be this far out, so Bonferroni's bound is exact."""
    x = np.array([0, 1, 2, 3, 9.0])
    v = kc.validate(single(x, 1e-3, dark="reml"), draws=20_000, seed=1)
    t = (x[4] - x[:4].mean()) / (x[:4].std(ddof=1) * np.sqrt(1 + 1 / 4))
    p = 5 * 2 * stats.t.sf(t, 3)
    assert v["p_doe_adjusted"][4] == pytest.approx(p, abs=4 * np.sqrt(p / 20_000))


def test_an_outlier_that_drags_the_reference_value_is_said_to():
    v = kc.validate(kc.read(VERDICTS / "outlier.csv"), draws=200, seed=1)
    pull = finding(v, "outlier-pulls-reference")
    assert pull.where == {"participant": "E"}
    # The four others lie 0.05, 0.45, 0.55 and 0.15 u from their mean.
    assert (pull.data["rest"]["chi2"], pull.data["rest"]["dof"]) == (pytest.approx(0.53), 3)
    v = kc.validate(single([0, 9, 20, 40], 1.0), draws=200, seed=1)
    assert not found(v, "outlier-pulls-reference")


@pytest.mark.parametrize(
    ("u", "dark", "tau", "dof"),
    [([0.02] * 3 + [1] * 3, "mandel-paule", 0.3, 1e9), ([0.3, 0.5, 0.5, 0.7, 1], None, 0.0, 3)],
)
@pytest.mark.slow
def test_honest_data_raise_few_false_alarms(u, dark, tau, dof):
    rng, runs, alarms = np.random.default_rng(1), 150, 0
    for seed in range(runs):
        reported = u * np.sqrt(rng.chisquare(dof, len(u)) / dof)
        c = single(rng.normal(0, np.hypot(u, tau)), reported, dark=dark, dof=dof)
        alarms += bool(discrepant(c, draws=199, seed=seed))
    assert stats.binom.sf(alarms - 1, runs, 0.05) > 1e-3


def test_a_failed_test_of_consistency_is_repeated_with_the_degrees_of_freedom():
    x, u = np.array([10.0, 10.1, 10.03, 9.97]), np.array([0.02, 0.03, 0.05, 0.05])

    def chi2(x, u):
        mean = np.average(x, axis=-1, weights=u**-2.0, keepdims=True)
        return (((x - mean) / u) ** 2).sum(-1)

    rng = np.random.default_rng(1)
    drawn = chi2(rng.normal(0, u, (10**5, 4)), u * np.sqrt(rng.chisquare(2, (10**5, 4)) / 2))
    data = finding(kc.validate(single(x, u, dof=2), draws=20_000, seed=1), "agreement").data
    assert (data["answer"], data["case"]) == ("doubt", "consistent-with-dof")
    assert data["p"] == pytest.approx(stats.chi2.sf(chi2(x, u), 3))
    assert data["p_with_dof"] == pytest.approx((drawn >= chi2(x, u)).mean(), abs=4 * 0.0033)
    data = finding(kc.validate(single(x, u / 3, dof=50), draws=2000, seed=1), "agreement").data
    assert (data["answer"], data["case"]) == ("no", "inconsistent")
    assert data["p_with_dof"] < 0.05


def test_residuals_that_are_too_large_keep_both_answers_from_yes():
    table = {
        "participant": list("AABBCC"),
        "artefact": list("XYXYXY"),
        "value": [1.2, 1.8, 0.8, 2.2, 1.0, 2.0],
        "u_random": 0.01,
        "u_systematic": 0.05,
    }
    v = kc.validate(comparison(table), draws=1000, seed=1)
    for code in ("agreement", "interval"):
        data = finding(v, code).data
        assert (data["answer"], data["case"]) == ("doubt", "residuals-too-large")


@pytest.mark.parametrize(
    ("values", "options", "answer", "name"),
    [
        ([0, 1, 0.5], {}, "yes", "consistent"),
        ([0, 1, 0.5, 30], {"exclude": "D"}, "yes", "consistent"),
        ([-1.6, 1.6] * 5, {}, "no", "inconsistent"),
        ([0], {}, "doubt", "untestable"),
    ],
)
def test_the_other_answers(values, options, answer, name):
    v = kc.validate(single(values, 1.0, **options), draws=1000, seed=1)
    data = finding(v, "agreement").data
    assert (data["answer"], data["case"]) == (answer, name)
