"""Theorem 1 for vectors by simulation, and the coverage of the 95 % ellipse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kcbayes as kc
from kcbayes.gls import constrained
from tests.cases import finding, refused
from tests.problems.test_vectors import C95, complex_values, vectors
from tests.vector_oracle import VectorOracle, random_vectors

CHECKS = ["unchanged", "unbiased", "covariance", "inflation", "coverage"]


def failed(validation):
    return validation["check"].values[~validation["passed"].values].tolist()


@pytest.mark.parametrize("seed", range(6))
def test_the_five_checks_pass(seed):
    options = [
        {},
        {"weights": "equal", "exclude": "L1"},
        {"dark": "reml"},
        {"covariates": {"t": 20}},
    ]
    c = vectors(*random_vectors(seed), **options[seed % 4])
    validation = kc.validate(c, draws=5000 if seed % 4 != 2 else 600, seed=seed)
    assert validation["check"].values.tolist() == CHECKS
    assert not failed(validation)
    assert finding(validation, "theorem-holds")


def test_simulated_measurements_and_estimates_have_the_oracles_covariance():
    table, correlations = random_vectors(1, gaps=False, artefacts=2)
    c, oracle, draws = vectors(table, correlations), VectorOracle(table, correlations), 20_000
    simulation = kc.simulate(c, draws=draws, seed=1, keep_draws=True)
    assert simulation["measurement_component"].values.tolist() == table.part.tolist()
    parts, _, V = oracle.of("L1")
    doe = simulation["estimate"].sel(parameter=[f"doe[L1 ({k})]" for k in parts])
    for sampled, exact in (simulation["y"], oracle.stated), (doe, V):
        error = np.sqrt((np.outer(exact.diagonal(), exact.diagonal()) + exact**2) / draws)
        assert (np.abs(np.cov(sampled.values.T) - exact) < 5 * error).all()
    assert kc.compare_covariance(kc.fit(c), simulation)["agrees"]


def test_a_correlation_that_the_errors_lack_is_found():
    table, correlations = random_vectors(0)
    truth = vectors(table, correlations.assign(r=0.0))
    assert "covariance" in failed(
        kc.validate(vectors(table, correlations), truth=truth, draws=20_000, seed=1)
    )


def test_a_solver_that_ignores_the_weights_between_components_is_found(monkeypatch):
    def diagonal_only(gls):
        own = gls.weights * gls.f[gls.errors.design.delta].T
        return own / own.sum(axis=1, keepdims=True)

    monkeypatch.setattr(constrained.Constrained, "_levels", property(diagonal_only))
    assert "unchanged" in failed(kc.validate(vectors(*random_vectors(0)), draws=2000, seed=1))


@pytest.mark.parametrize(
    "name",
    ["doe", "u_doe", "doe_covariance", "chi2_doe", "doe_magnitude_95", "weight", "bilateral"],
)
def test_a_wrong_figure_in_a_given_fit_is_found_in_any_unit(name):
    c = complex_values(np.array([1, 2j, 3, 1 + 1j]) * 1e-9, 1e-9, [1e-9, 2e-9, 3e-9, 1e-9], 0.5)
    fit = kc.fit(c)
    assert not failed(kc.validate(c, fit=fit.isel(component=[1, 0]), draws=500, seed=1))
    validation = kc.validate(c, fit=fit.assign({name: fit[name] * 1.001}), draws=500, seed=1)
    assert finding(validation, "given-fit-differs").data["variables"] == [name]


def test_the_coverage_of_a_circle_has_a_closed_form():
    """With C = I, an unstated τ multiplies every χ² by 1 + τ²."""
    tau, draws = np.array([0, 0.5, 2]), 20_000
    c = complex_values([0, 1, 1j, -1], 1.0, 1.0, 0.0)
    rehearsal = kc.rehearse(c, true_tau=tau, draws=draws, seed=1)
    exact = stats.chi2.cdf(C95 / (1 + tau**2), 2)[:, None]
    assert (np.abs(rehearsal["coverage"] - exact) < 4 * np.sqrt(exact * (1 - exact) / draws)).all()
    assert finding(rehearsal, "interval").data["answer"] == "yes"


@pytest.mark.parametrize("seed", range(3))
def test_every_ellipsoid_covers_at_the_given_tau(seed):
    c, draws = vectors(*random_vectors(seed), dark=1.5, exclude="L1", covariates={"t": 20}), 20_000
    coverage = kc.rehearse(c, true_tau=1.5, draws=draws, seed=seed)["coverage"]
    assert_allclose(coverage, 0.95, atol=4 * np.sqrt(0.95 * 0.05 / draws))


def test_the_rehearsal_estimates_the_dark_covariance_again():
    """With C = I, REML raises the sample covariance's eigenvalues to at least 1."""
    count, draws = 5, 2000
    x = np.random.default_rng(1).normal(0, np.hypot(1, 2), (40_000, count, 2))
    apart, mean = x - x.mean(axis=1, keepdims=True), x.mean(axis=1)
    values, axes = np.linalg.eigh(apart.mT @ apart / (count - 1))
    chi2 = count * ((mean[:, None] @ axes)[:, 0] ** 2 / np.maximum(values, 1)).sum(axis=1)
    expected = (chi2 <= C95).mean()
    c = complex_values([0, 4, 5j, -4, -6j], 1.0, 1.0, 0.0, dark="reml")
    rehearsal = kc.rehearse(c, true_tau=2, draws=draws, seed=1)
    assert_allclose(rehearsal["coverage"][0, 0], expected, atol=4 * np.sqrt(0.25 / draws))
    assert finding(rehearsal, "interval").data["answer"] == "no"


def test_one_seed_gives_one_result_on_any_workers():
    c = vectors(*random_vectors(0))
    a, b = (kc.rehearse(c, draws=25_000, seed=1, workers=n) for n in (1, 2))
    assert a.identical(b)


def test_the_answers_name_who_is_discrepant_and_the_ellipse_that_is_too_small():
    c = complex_values([0, 0.1, 0.1j, -0.1, 0, 2 - 2j], 1.0, 1.0, 0.9)
    validation = kc.validate(c, draws=2000, seed=1)
    agreement = finding(validation, "agreement")
    assert (agreement.data["answer"], agreement.where["participant"]) == ("no", "F")
    assert finding(validation, "interval").data["answer"] == "no"
    assert_allclose(validation["p_doe_adjusted"], np.minimum(6 * kc.fit(c)["p_doe_joint"], 1))


def test_a_reported_table_is_refused():
    with refused("analysis-not-for-vectors", analysis="reported"):
        kc.validate(vectors(*random_vectors(0)), reported="any.csv")


def test_three_participants_cannot_show_that_their_ellipse_is_right():
    rehearsal = kc.rehearse(complex_values([0, 1, 1j], 1.0, 1.0, 0.3), draws=5000, seed=1)
    assert finding(rehearsal, "interval").data["answer"] == "doubt"
