"""Who fails by En, and who is discrepant once the number of participants is allowed for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kcbayes as kc
from kcbayes.evaluation.measurand_series import Series
from kcbayes.problems.batches import StatedDoE
from kcbayes.validation.stepwise import stepwise_scores
from tests.cases import DATA, case, comparison, finding, found, frame, single

PILOT = DATA / "pilot"
TWO_OUTLIERS = [0.1, -0.3, 0.5, -0.9, 0.8, 0, 0.3, -0.5, 1000, 1001]


def discrepant(c, **options):
    v = kc.validate(c, **{"draws": 500, "seed": 1} | options)
    return list(v["participant"].values[v["discrepant"].values])


@pytest.mark.parametrize(
    "options",
    [
        {"dark": "reml"},
        {"estimator": "algorithm-a"},
        {"dark": "mandel-paule", "bias": "none"},
        {"dark": "dersimonian-laird", "dof": 9},
        {"dark": "mandel-paule", "reference": "0.0(1)"},
        {"dark": "mandel-paule", "exclude": "I"},
    ],
)
def test_two_outliers_do_not_hide_each_other(options):
    assert discrepant(single(TWO_OUTLIERS, 1.0, **options)) == ["I", "J"]


def test_nor_do_they_among_many_measurands():
    honest = np.linspace(-1, 1, 10)
    each = {"a": single(honest, 1.0, dark="reml"), "b": single(TWO_OUTLIERS, 1.0, dark="reml")}
    assert Series.of(kc.fit(each)).discrepant.tolist() == [[False] * 10, [False] * 8 + [True] * 2]


def test_a_shared_error_does_not_hide_an_outlier():
    """With r = 0.9999, the differences have u = 0.014, and the last result is 30 of those out."""
    pairs = [(a, b, 0.9999) for i, a in enumerate("ABCDEF") for b in "ABCDEF"[:i]]
    c = single([0, 0.01, -0.01, 0.005, 0, 0.3], 1.0, correlations=pairs, dark="reml")
    assert discrepant(c) == ["F"]


def test_the_stepwise_scores_are_students_for_a_large_spread():
    x = np.array([0.3, -1.2, 7.0, 0.9, -0.4, 1.6, -9.0])
    doe = StatedDoE(x, 1e-12 * np.eye(7), np.full(7, 1e-12))

    def as_normal(value, rest):
        t = (value - rest.mean()) / (rest.std(ddof=1) * np.sqrt(1 + 1 / len(rest)))
        return np.sqrt((len(rest) - 1.5) * np.log1p(t**2 / (len(rest) - 1)))

    first, second = as_normal(x[6], x[:6]), as_normal(x[2], x[[0, 1, 3, 4, 5]])
    expected = [[0, 0, 0, 0, 0, 0, first], [0, 0, second, 0, 0, 0, second]]
    np.testing.assert_allclose(stepwise_scores(doe, np.ones(7, dtype=bool)), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outliers", "tau", "least", "most"),
    [([6], 0, 0.85, 1), ([10, 10], 0, 0.95, 1), ([15, -15, 15], 0, 0.95, 1), ([], 5, 0, 0.05)],
)
def test_the_power_and_the_false_alarms_among_ten(outliers, tau, least, most):
    rng, runs, count, hits = np.random.default_rng(1), 100, len(outliers), 0
    for seed in range(runs):
        x = rng.normal(0, np.hypot(1, tau), 10) + np.pad(outliers, (0, 10 - count))
        named = discrepant(single(x, 1.0, dark="mandel-paule"), seed=seed)
        hits += named[:count] == [*"ABC"[:count]] if count else bool(named)
    assert stats.binom.cdf(hits, runs, least) > 1e-3
    assert stats.binom.sf(hits - 1, runs, most) > 1e-3


def test_every_en_above_one_is_named_whatever_the_second_test_finds():
    c = kc.read(PILOT / "pt.csv", estimator="algorithm-a")
    fit, v = kc.fit(c), kc.validate(c, draws=500, seed=1)
    beyond = set(fit["participant"].values[abs(fit["en"].values) > 1])
    assert {"L06", "L08"} < beyond
    assert set(finding(v, "agreement").data["en_above_1"]) == beyond
    for result in (fit, v):
        assert set(finding(result, "en-above-one").places("participant")) == beyond


def test_two_results_are_told_their_difference():
    c = kc.read(PILOT / "bilateral.csv")
    for result in (kc.fit(c), kc.fit(c.replace(dark=5.0)), kc.validate(c, draws=50, seed=1)):
        pair = finding(result, "difference-of-two")
        assert pair.where == {"participant": ("Birch", "Alder")}
        expected = 0.11, 2 * np.hypot(0.10, 0.25)
        assert (pair.data["difference"], pair.data["U"]) == pytest.approx(expected)


def test_the_exact_test_alone_decides_between_two():
    """Their χ² has p = 0.0505, which no simulation of this size can tell from 0.05."""
    c = single([0, np.sqrt(2) * stats.norm.isf(0.0505 / 2)], 1.0)
    assert finding(kc.validate(c, draws=500, seed=1), "agreement").data["answer"] == "yes"


@pytest.mark.parametrize("seed", [1, 2])
def test_residuals_that_are_too_large_are_allowed_for(seed):
    v = kc.validate(case("sir"), draws=2000, seed=seed)
    said = finding(v, "discrepant-participants")
    assert list(v["participant"].values[v["discrepant"].values]) == ["KRISS"]
    assert said.data["excess"] == pytest.approx(np.sqrt(287.7 / 155), abs=1e-3)


def test_a_factor_from_few_residuals_gives_students_t():
    """Without a systematic error, the difference of two means over its scaled u is Student's."""
    a, b = np.array([0, 3, -3.0]), np.array([8, 11, 5.0])
    table = {"participant": [*"AAABBB"], "value": [*a, *b], "u_random": 1.0, "u_systematic": 0.0}
    v = kc.validate(comparison(table), draws=10_000, seed=1)
    p = stats.ttest_ind(a, b).pvalue
    assert v["p_doe_adjusted"][0] == pytest.approx(p, abs=4 * np.sqrt(p / 10_000))


@pytest.mark.slow
def test_honest_participants_with_understated_random_errors_raise_few_false_alarms():
    table, rng, runs, alarms = frame("sir"), np.random.default_rng(1), 150, 0
    who = pd.factorize(table["participant"])[0]
    for seed in range(runs):
        systematic = table["u_systematic"] * rng.standard_normal(who.max() + 1)[who]
        c = comparison(table.assign(value=systematic + rng.normal(0, 2 * table["u_random"])))
        alarms += bool(discrepant(c, draws=199, seed=seed))
    assert stats.binom.sf(alarms - 1, runs, 0.05) > 1e-3


def at_the_level(p):
    """Return three results of which the last has that p-value against the largest of three."""
    z = np.random.default_rng(1).standard_normal((10**6, 3))
    largest = abs(z - z.mean(axis=1, keepdims=True)).max(axis=1)
    return single([0, 0, 1.5 * np.quantile(largest, 1 - p)], 1.0)


def test_more_draws_are_taken_before_the_seed_decides():
    """The p of 1,000 draws has a standard error of 0.007, and that of 10,000 one of 0.002."""
    below, above = at_the_level(0.04), at_the_level(0.06)
    for seed in range(5):
        assert discrepant(below, draws=1000, seed=seed) == ["C"]
        assert discrepant(above, draws=1000, seed=seed) == []


def test_a_p_value_within_its_error_of_the_level_is_called_borderline():
    c, called = at_the_level(0.05), 0
    for seed in range(5):
        v = kc.validate(c, draws=500, seed=seed)
        said = finding(v, "discrepant-participants")
        assert said.data["borderline"] == list(v["participant"].values[v["borderline"].values])
        called += said.data["borderline"] == ["C"] and not said.places("participant")
    assert stats.binom.cdf(called, 5, 0.95) > 1e-3


@pytest.mark.parametrize("options", [{"estimator": "hierarchical-normal"}, {"dark": "reml"}])
def test_a_result_that_passes_only_by_widening_its_own_u_gets_a_warning(options):
    c = single([0, 3, -3, 1.5, -1.5, 9], 1.0, **options)
    fit = kc.fit(c, seed=1).sel(participant="F")
    apart = fit["doe_others"].item() / (2 * fit["u_doe_others"].item())
    assert fit["en"] < 1 < apart
    for result in (kc.fit(c, seed=1), kc.validate(c, draws=20, seed=1)):
        said = finding(result, "hidden-outlier")
        assert (said.level, said.where) == ("warning", {"participant": "F"})
        assert said.data["en"] + said.data["en_others"] == pytest.approx([fit["en"].item(), apart])


def test_results_that_agree_with_each_other_point_to_a_given_value():
    x = np.array([9.95, 10.0, 10.05, 10.02, 9.98])
    v = kc.validate(single(x, 0.05, reference="11.0(1)"), draws=100, seed=1)
    chi2 = finding(v, "consistent-but-for-given").data["test"]["chi2"]
    assert chi2 == pytest.approx(np.sum((x - x.mean()) ** 2) / 0.05**2)
    assert not found(v, "review-results")
    assert not found(kc.fit(single(x, 0.01, reference="11.0(1)")), "consistent-but-for-given")


def test_the_weighted_mean_hides_nobody():
    assert not found(kc.fit(case("cct-k7")), "hidden-outlier")


def test_the_few_that_pull_the_others_out_are_named():
    v = kc.validate(single(TWO_OUTLIERS, 1.0), draws=100, seed=1)
    assert finding(v, "outlier-pulls-reference").where == {"participant": ("I", "J")}
