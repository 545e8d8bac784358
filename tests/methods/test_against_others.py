import numpy as np
import pytest

import kcbayes as kc
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import plain_fit
from kcbayes.model.settings import RULES, TAU_ESTIMATORS
from tests.cases import VERDICTS, case, comparison, finding, mixed_case, random_case, single


def test_an_outlier_against_the_plain_mean_of_the_others():
    fit = kc.fit(kc.read(VERDICTS / "outlier.csv", dark="mandel-paule")).sel(participant="E")
    assert fit["doe_others"] == pytest.approx(110 - 10.005)
    assert fit["u_doe_others"] == pytest.approx(0.1 * np.sqrt(1 + 1 / 4))


@pytest.mark.parametrize("dark", [None, 2.0, *TAU_ESTIMATORS])
@pytest.mark.parametrize("weights", [*RULES, {"L0": 1, "L1": 2, "L2": 3}], ids=str)
def test_it_is_the_doe_of_a_new_evaluation_that_excludes_the_participant(weights, dark):
    table, options = random_case(4)
    table["value"] += 7 * table["participant"].str[1].astype(int) ** 2 % 17
    c = comparison(table, **options | {"weights": weights, "dark": dark, "exclude": "L3"})
    fit = kc.fit(c)
    for name in c.participants:
        alone = kc.fit(c.replace(exclude=["L3", name])).sel(participant=name)
        found = fit[["doe_others", "u_doe_others"]].sel(participant=name).to_array()
        np.testing.assert_allclose(found, [alone["doe"], alone["u_doe"]], rtol=1e-9)


@pytest.mark.parametrize("name", ["ccqm-k25", "codata-g"])
def test_the_subset_is_selected_again_without_the_participant(name):
    fit = kc.fit(kc.largest_consistent_subset(case(name)))
    for who in fit["participant"].values[:6]:
        alone = kc.fit(kc.largest_consistent_subset(case(name, exclude=who))).sel(participant=who)
        found = fit[["doe_others", "u_doe_others"]].sel(participant=who).to_array()
        np.testing.assert_allclose(found, [alone["doe"], alone["u_doe"]], rtol=1e-9)


def test_it_is_nan_where_the_others_have_no_result():
    for c, defined in (
        (single([1], 1.0), [False]),
        (single([1, 2], 1.0, weights="A"), [False, True]),
        (single([1, 2, 3], 1.0, dark="reml", exclude="C"), [False, False, True]),
    ):
        assert list(kc.fit(c)["doe_others"].notnull()) == defined


def test_it_is_left_out_with_a_note_where_it_would_take_too_long():
    table = {"participant": [f"L{i}" for i in range(151)], "value": np.arange(151), "u": 1}
    assert kc.fit(comparison(table))["doe_others"][0] == pytest.approx(-75.5)
    fit = kc.fit(comparison(table, weights="minimum-variance"))
    assert fit["doe_others"].isnull().all()
    (reason,) = finding(fit, "others-not-computed").reasons
    assert (reason.code, reason.data) == ("too-many-to-leave-out", {"most": 150})


def refitted(c, name):
    alone = plain_fit(method_of(c.replace(exclude=[*c.unselected().settings.exclude, name])))
    return alone[["doe", "u_doe"]].sel(participant=name).to_array().values


def assert_as_refitted(c, names, share_of_u):
    """The share of u is that to which the quadratures are exact, or the rounding of a large DoE."""
    fit = kc.fit(c)
    for name in names:
        doe, u = refitted(c, name)
        one = fit.sel(participant=name)
        assert one["u_doe_others"].item() == pytest.approx(u, rel=share_of_u)
        scale = u if np.isfinite(u) else np.ptp(c.design.y)
        assert one["doe_others"].item() == pytest.approx(doe, abs=share_of_u * scale, rel=1e-12)


TABLES = {
    "scattered": ([1.0, 2.6, -0.4, 1.3, 3.9], [0.3, 0.5, 0.4, 0.9, 0.2]),
    "consistent": ([1.0, 1.1, 0.8, 1.3, 0.9], [0.3, 0.5, 0.4, 0.9, 0.2]),
    "a slip of the unit": ([1.0, 2.6, -0.4, 1.3, 1e9], [0.3, 0.5, 0.4, 0.9, 0.2]),
    "two dominate": ([1.0, 1.2, -0.4, 1.3, 3.9], [1e-6, 2e-6, 0.4, 0.9, 0.2]),
    "one knows nothing": ([1.0, 2.6, -0.4, 1.3, 7e5], [0.3, 0.5, 0.4, 0.9, 1e6]),
    "three": ([1.0, 2.6, -0.4], [0.3, 0.5, 0.4]),
}


def table_of(name, **more):
    value, u = TABLES[name]
    return {"participant": list("ABCDE")[: len(u)], "value": value, "u": u, **more}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("estimator", ["gls", "knapp-hartung"])
@pytest.mark.parametrize("dark", TAU_ESTIMATORS)
def test_one_factorisation_gives_each_tau_of_an_awkward_table(name, estimator, dark):
    c = comparison(table_of(name), estimator=estimator, dark=dark)
    assert_as_refitted(c, c.participants, 1e-6)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize(
    ("effects", "dof"),
    [
        ("normal", np.inf),
        ("normal", 5),
        ("laplace", np.inf),
        pytest.param("student-t", 3, marks=pytest.mark.slow),
    ],
)
def test_one_grid_gives_each_hierarchical_refit(name, effects, dof):
    c = comparison(table_of(name, dof=dof), estimator=f"hierarchical-{effects}")
    assert_as_refitted(c, c.participants[:: len(c.participants) - 1], 1e-5)


@pytest.mark.parametrize("dof", [np.inf, [1, 2, 5, 9, np.inf]], ids=["known", "uncertain"])
@pytest.mark.parametrize(
    "options",
    [{"tau_scale": 0.05}, {"exclude": "B"}, {"select": "largest-consistent-subset"}],
    ids=str,
)
def test_a_hierarchy_keeps_its_options_without_each(options, dof):
    table = table_of("scattered", dof=dof, value=[1.0, 1.5, 0.3, 1.3, 2.0])
    c = comparison(table, estimator="hierarchical-normal", **options)
    assert_as_refitted(c, c.participants, 1e-5)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("exclude", [[], ["B"]], ids=str)
def test_one_run_of_draws_gives_each_median_of_the_others(name, exclude):
    table, draws = table_of(name), 20_000
    value, u = np.array(table["value"]), np.array(table["u"])
    fit = kc.fit(comparison(table, estimator="median", exclude=exclude), draws=draws, seed=1)
    x = value + u * np.random.default_rng(1).standard_normal((draws, len(u)))
    for i, who in enumerate(table["participant"]):
        others = [p not in (who, *exclude) for p in table["participant"]]
        if sum(others) < 2:
            assert np.isnan(fit["doe_others"][i])
            continue
        median = np.median(x[:, others], axis=1)
        error = 4 * median.std() * np.sqrt(2 / draws)
        assert fit["doe_others"][i] == pytest.approx(value[i] - median.mean(), abs=error)
        expected = np.hypot(u[i], median.std())
        assert fit["u_doe_others"][i] == pytest.approx(expected, rel=4 / np.sqrt(draws))


@pytest.mark.parametrize("seed", range(8))
def test_normal_effects_without_each_in_any_design(seed):
    table, options = mixed_case(seed)
    for key in ("weights", "dark", "bias", "reference"):
        options.pop(key, None)
    c = comparison(table, estimator="hierarchical-normal", **options)
    assert_as_refitted(c, c.participants, 1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"dark": "reml"},
        {"estimator": "knapp-hartung"},
        {"estimator": "hierarchical-normal"},
        {"estimator": "hierarchical-laplace"},
    ],
    ids=str,
)
def test_a_large_table_has_it_too(options):
    rng = np.random.default_rng(1)
    u = rng.uniform(0.1, 0.3, 160)
    value = rng.normal(0, np.hypot(u, 0.2)) + 9 * (np.arange(160) == 0)
    c = comparison({"participant": range(160), "value": value, "u": u}, **options)
    assert_as_refitted(c, c.participants[:2], 1e-5)
