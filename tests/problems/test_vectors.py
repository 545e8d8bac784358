"""The fit of a vector measurand, against the dense oracle and closed forms."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kcbayes as kc
from tests.cases import DATA, finding, found, refused
from tests.vector_oracle import VectorOracle, random_vectors

C95 = stats.chi2.ppf(0.95, 2)


def vectors(table, correlations, /, **options):
    return kc.Comparison.from_frame(
        table, vector="part", vector_correlations=correlations, **options
    )


def complex_values(z, u_re, u_im, r, **options):
    z, more = np.asarray(z, complex), options.pop("columns", {})
    columns = {"participant": list("ABCDEFGHIJKL"[: len(z)]), "Re": z.real, "u(Re)": u_re}
    frame = pd.DataFrame(columns | {"Im": z.imag, "u(Im)": u_im, "r": r} | more)
    return kc.Comparison.from_frame(frame, vector="complex", **options)


def assert_as_oracle(fit, oracle):
    for dim, name, matrix in (
        ("artefact", "reference_value", "reference"),
        ("participant", "doe", "doe"),
    ):
        for label in fit[dim].values:
            parts, value, V = oracle.of(label)
            own = fit.sel({dim: label, "component": parts, "component_other": parts})
            assert_allclose(own[name], value, rtol=0, atol=1e-7)
            assert_allclose(own[f"u_{name}"], np.sqrt(V.diagonal()), rtol=1e-8)
            assert_allclose(own[f"{matrix}_covariance"], V, rtol=0, atol=1e-8)
            assert fit[name].sel({dim: label}).notnull().sum() == len(parts)
    joint = fit[["chi2_doe", "p_doe_joint", "doe_magnitude", "doe_magnitude_95"]].to_array().T
    assert_allclose(joint, [*map(oracle.joint, fit["participant"].values)], rtol=1e-6)
    for name, (chi2, dof) in zip(("fit", "consistency"), oracle.tests(), strict=True):
        assert_allclose(fit[f"chi2_{name}"], chi2, rtol=1e-8, atol=1e-8)
        assert fit[f"dof_{name}"] == dof


@pytest.mark.parametrize("seed", range(24))
def test_seeded_designs_agree_with_the_dense_oracle(seed):
    table, correlations = random_vectors(seed)
    table = table.sample(frac=1, random_state=seed) if seed % 2 else table
    given = {f"L{i}": 1.0 + i for i in range(table.participant.nunique())}
    weights, theirs = [
        (None, None),
        ("equal", dict.fromkeys(given, 1)),
        (given, given),
        (None, None),
    ][seed % 4]
    exclude, tau, covariate = (
        ["L2"] * (seed % 5 < 2),
        0.8 * (seed % 7 < 3),
        "t" if seed > 17 else None,
    )
    options = {"weights": weights, "exclude": exclude, "dark": tau or None}
    fit = kc.fit(vectors(table, correlations, covariates=covariate and {"t": 20}, **options))
    oracle = VectorOracle(table, correlations, theirs, exclude, tau, covariate)
    assert_as_oracle(fit, oracle)
    assert_allclose(fit["weight"].sum("participant"), np.eye(fit.sizes["component"]), atol=1e-12)
    if covariate:
        parts, slopes, _ = oracle.of("t")
        assert_allclose(fit["coefficient"].sel(component=parts)[0], slopes, atol=1e-8)


def test_a_long_design_that_the_solver_keeps_sparse():
    table, correlations = random_vectors(1, 2, artefacts=12, participants=90)
    c = vectors(table, correlations)
    assert not isinstance(c.stacked.design.X, np.ndarray)
    fit, oracle = kc.fit(c), VectorOracle(table, correlations)
    assert_allclose(fit["chi2_doe"], [oracle.joint(name)[0] for name in c.participants], rtol=1e-6)
    assert kc.validate(c, draws=2000, seed=1)["passed"].all()


@pytest.mark.parametrize("seed", range(6))
def test_errors_that_are_all_in_a_budget(seed):
    table, correlations = random_vectors(seed)
    renamed = table.rename(columns={"u_random": "u_noise", "u_systematic": "u_scale"})
    c = vectors(renamed, correlations, shared={"u_noise": "row", "u_scale": "participant"})
    assert_as_oracle(kc.fit(c), VectorOracle(table, correlations))


@pytest.mark.parametrize("seed", range(6))
def test_reml_is_at_least_as_likely_as_a_general_optimiser_finds(seed):
    table, correlations = random_vectors(seed)
    exclude = ["L2"] * (seed % 2)
    fit = kc.fit(vectors(table, correlations, dark="reml", exclude=exclude))
    T, oracle = fit["tau_covariance"].to_numpy(), VectorOracle(table, correlations, exclude=exclude)
    assert oracle.deviance(T) <= oracle.deviance(oracle.reml(starts=2)) + 1e-8
    assert np.linalg.eigvalsh(T)[0] > -1e-12
    assert_as_oracle(fit, VectorOracle(table, correlations, exclude=exclude, T=T))


def test_reml_finds_the_higher_of_two_maxima():
    """One maximum allows for the third participant's 41.6, and the other passes over it."""
    table = pd.DataFrame({"participant": np.repeat([*"ABCDE"], 2), "part": ["x", "y"] * 5})
    table["value"] = [-2.4, -0.7, -5.7, -3.3, 1.1, 41.6, -3.1, -0.5, -0.4, -0.1]
    table["u"] = [1, 1, 1, 1, 0.1, 10, 1, 0.1, 0.1, 1]
    pairs = {"participant": [*"ABCDE"], "component_1": "x", "component_2": "y", "r": 0.0}
    correlations = pd.DataFrame(pairs)
    T = kc.fit(vectors(table, correlations, dark="reml"))["tau_covariance"].to_numpy()
    oracle = VectorOracle(table, correlations)
    assert oracle.deviance(T) <= oracle.deviance(oracle.reml(starts=12)) + 1e-8


@pytest.mark.parametrize("spread", [(0.01, 0.01), (30, 0.01), (30, 5), (1e5, 0.01), (1e5, 1e5)])
def test_reml_of_equal_covariances_has_a_closed_form(spread):
    """With C = I, T is the sample covariance less I, with its negative eigenvalues set to 0."""
    z = np.random.default_rng(1).normal(size=(6, 2)) * spread @ [[0.8, 0.6], [-0.6, 0.8]]
    values, axes = np.linalg.eigh(np.cov(z.T))
    fit = kc.fit(complex_values(z @ [1, 1j], 1.0, 1.0, 0.0, dark="reml"))
    expected = axes * np.maximum(values - 1, 0) @ axes.T
    assert_allclose(fit["tau_covariance"], expected, rtol=0, atol=1e-6 * expected.max())


@pytest.mark.parametrize("options", [{}, {"dark": "reml"}, {"dark": 0.7, "exclude": "B"}])
@pytest.mark.parametrize("artefacts", [1, 2])
def test_rotating_the_plane_rotates_the_results_and_changes_no_test(options, artefacts):
    rng, count = np.random.default_rng(artefacts), 6 * artefacts
    z, roots = rng.normal(0, 3, (count, 2)), rng.normal(size=(count, 2, 3))
    labels = {"participant": list("ABCDEF") * artefacts, "artefact": np.arange(count) // 6}

    def fit(turn):
        V = turn @ roots @ roots.mT @ turn.T
        u = np.sqrt(V.diagonal(0, 1, 2))
        r = V[:, 0, 1] / u.prod(axis=1)
        return kc.fit(complex_values(z @ turn.T @ [1, 1j], *u.T, r, columns=labels, **options))

    turn = np.array([[np.cos(0.7), -np.sin(0.7)], [np.sin(0.7), np.cos(0.7)]])
    before, after = fit(np.eye(2)), fit(turn)
    for name in ("reference_value", "doe", "bilateral"):
        assert_allclose(after[name], before[name].values @ turn.T, atol=1e-7)
    for name in {"reference_covariance", "doe_covariance", "weight", "tau_covariance"} & {*after}:
        assert_allclose(after[name], turn @ before[name].values @ turn.T, atol=1e-7)
    tests = ["chi2_doe", "p_doe_joint", "doe_magnitude", "doe_magnitude_95", "chi2_consistency"]
    for name in (*tests, "chi2_fit", "bilateral_magnitude", "bilateral_magnitude_95"):
        assert_allclose(after[name], before[name], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("weights", ["equal", "inverse-variance"])
@pytest.mark.parametrize("seed", range(3))
def test_without_correlation_the_results_are_those_of_separate_fits(seed, weights):
    table, _ = random_vectors(seed)
    fit, total = kc.fit(vectors(table, None, weights=weights)), 0.0
    assert finding(fit, "components-uncorrelated").data["everyone"]
    for part, rows in table.groupby("part"):
        alone = kc.fit(kc.Comparison.from_frame(rows.drop(columns="part"), weights=weights))
        own = fit.sel(component=part).sel(
            {dim: alone[dim] for dim in ("artefact", "participant", "participant_other")}
        )
        for name in ("reference_value", "doe", "bilateral", "doe_by_artefact"):
            assert_allclose(own[name], alone[name], atol=1e-10)
            assert_allclose(own[f"u_{name}"], alone[f"u_{name}"], atol=1e-10)
        total += alone["chi2_consistency"]
    assert_allclose(fit["chi2_consistency"], total)


@pytest.mark.parametrize("r", [0.999999, -0.999999, 1 - 1e-9, -1 + 1e-9])
def test_a_correlation_near_one_keeps_its_digits(r):
    """Exact fractions give the weighted mean and each χ² = d′(C − V)⁻¹d."""
    x, rs = [(1.0, 2.25), (1.5, 1.75), (0.25, 2.5), (1.25, 3.0)], [r, 0.5, -0.25, 0.0]
    exact = np.vectorize(Fraction)

    def inverse(M):
        (a, b), (c, d) = M
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)

    C = [exact([[1.0, 2 * own], [2 * own, 4.0]]) for own in rs]
    V = inverse(sum(map(inverse, C)))
    mean = V @ sum(inverse(own) @ exact(y) for own, y in zip(C, x, strict=True))
    chi2 = [d @ inverse(own - V) @ d for own, d in zip(C, exact(x) - mean, strict=True)]
    c = complex_values(np.array(x) @ [1, 1j], 1.0, 2.0, rs)
    fit = kc.fit(c)
    assert_allclose(fit["reference_value"][0], mean.astype(float), rtol=0, atol=1e-6)
    assert_allclose(fit["chi2_doe"], np.array(chi2, float), rtol=1e-5)
    assert kc.validate(c, draws=5000, seed=1)["passed"].all()


@pytest.mark.parametrize("r", [1.0, -1.0])
def test_a_correlation_of_one_is_refused(r):
    with refused("impossible-vector-correlations", participant="B"):
        complex_values([1, 2, 3], 1.0, 1.0, [0, r, 0])


def test_a_participant_that_lacks_a_component_informs_the_other_through_the_correlation():
    c = complex_values([1 + 2j, 3 + 5j], 1.0, 1.0, 0.6, columns={"Im": [2, np.nan]})
    fit = kc.fit(c)
    assert finding(c, "components-missing").where["participant"] == "B"
    # A's error in Re is estimated as −1, so its error in Im is expected to be −0.6.
    assert_allclose(fit["reference_value"][0], [2, 2.6])
    assert_allclose(fit["doe"], [[-1, -0.6], [1, np.nan]])
    assert_allclose(fit["chi2_doe"], [2, 2])
    assert fit["dof_doe"].values.tolist() == [1, 1]
    assert fit["dof_consistency"] == 1
    assert_allclose(fit["doe_magnitude_95"][1], stats.norm.ppf(0.975) * 0.5**0.5)


@pytest.mark.parametrize(
    "z", [[0, 0, 0], [0.1 + 0.7j, 0.2 + 0.6j, 0.3 + 0.5j], [1e6 + 0.1, 1e6 + 0.2, 1e6 + 0.3]]
)
def test_a_doe_of_zero_has_the_least_radius(z):
    middle = kc.fit(complex_values(z, 0.3, 0.3, 0.8)).sel(participant="B")
    assert_allclose(middle[["doe_magnitude", "chi2_doe"]].to_array(), 0, atol=1e-9)
    assert_allclose(middle["p_doe_joint"], 1)
    assert_allclose(middle["doe_magnitude_95"], np.sqrt(C95 * 2 / 3 * 0.09 * (1 - 0.8)))


@pytest.mark.parametrize("options", [{"weights": "B"}, {"exclude": ["A", "C"]}])
def test_a_participant_with_all_the_weight_has_no_doe_and_no_test(options):
    fit = kc.fit(complex_values([1 + 1j, 2 + 3j, 4], [1, 0.3, 2], 0.7, 0.37, **options))
    own = fit.sel(participant="B")
    assert not own[["doe", "u_doe", "doe_magnitude", "doe_magnitude_95"]].to_array().any()
    assert np.isnan(own[["chi2_doe", "p_doe_joint"]].to_array()).all()
    assert_allclose(fit["reference_value"][0], [2, 3])
    assert_allclose(fit["doe_magnitude_95"][0], fit["bilateral_magnitude_95"][0, 1])


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_changes_no_test(scale):
    table, correlations = random_vectors(4)
    scaled = table.assign(**{x: table[x] * scale for x in table if x == "value" or x[:2] == "u_"})
    a, b = (kc.fit(vectors(t, correlations, dark="reml")) for t in (table, scaled))
    assert_allclose(b["chi2_doe"], a["chi2_doe"], rtol=1e-6)
    assert_allclose(b["doe_magnitude_95"] / scale, a["doe_magnitude_95"], rtol=1e-6)


def test_values_with_more_digits_than_a_double_keep_them():
    big = {"Re": [f"1000000000000000.00{k}" for k in (1, 2, 6)], "Im": ["0.001", "0.003", "0.002"]}
    fit = kc.fit(complex_values([0] * 3, 0.001, 0.001, 0.5, columns=big))
    assert_allclose(fit["doe"], [[-0.002, -0.001], [-0.001, 0.001], [0.003, 0]], atol=1e-12)
    assert_allclose(fit["reference_value_remainder"][0, 0], 0.003)


def test_a_drift_is_fitted_to_each_component():
    days = np.array([0, 100, 300, 400, 200])
    columns = {
        "participant": list("ABCAD"),
        "date": pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"),
    }
    z = (2 - 3j) * days / 365.25
    fit = kc.fit(complex_values(z, 0.1, 0.2, 0.4, columns=columns, drift="common"))
    assert_allclose(fit["coefficient"][0], [2, -3])
    assert_allclose(fit["doe"], 0, atol=1e-12)


def test_parts_that_each_pass_can_fail_together():
    fit = kc.fit(kc.read_all(DATA / "pilot" / "s11.csv", vector="complex"))
    assert fit["doe"].dims == ("measurand", "participant", "component")
    low = fit.sel(measurand="2")
    assert_allclose(low["chi2_consistency"], 30.2, atol=0.05)
    assert low["dof_consistency"] == 6
    assert [x.data["answer"] for x in found(fit, "consistency")] == ["no", "yes"]


def test_a_stored_fit_opens_whole_and_is_fitted_again(tmp_path):
    table, correlations = random_vectors(2)
    fit = kc.fit(vectors(table, correlations, dark="reml"))
    kc.save(fit, tmp_path / "fit.nc")
    assert kc.load(tmp_path / "fit.nc").identical(fit)
    assert kc.fit(kc.read(tmp_path / "fit.nc")).equals(fit)
    other = kc.fit(vectors(table, correlations.assign(r=0.1)))
    assert other.attrs["input_hash"] != fit.attrs["input_hash"]
