"""Seeded properties on random connected designs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kcbayes as kc
from kcbayes.gls.formulations import METHODS
from kcbayes.model import design
from tests.cases import comparison, random_case
from tests.oracle import Oracle, assert_same_fit

seeds = st.integers(0, 10**6)


@given(seeds, st.sampled_from([None, "equal", "inverse-variance", "minimum-variance"]))
def test_the_six_methods_agree_with_an_independent_solution(seed, rule):
    table, options = random_case(seed)
    options["weights"] = rule or options["weights"]
    c, oracle = comparison(table, **options), Oracle(table, **options)
    for method in METHODS:
        fit = kc.fit(c, method=method)
        assert_same_fit(fit, oracle.estimate, oracle.covariance)
        np.testing.assert_allclose(
            fit["covariance_random"], oracle.G @ oracle.V0 @ oracle.G.T, atol=1e-9
        )


@given(seeds)
def test_a_sparse_design_gives_the_same(seed):
    table, options = random_case(seed)
    oracle = Oracle(table, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(design, "_DENSE_ELEMENTS", 0)
        assert_same_fit(kc.fit(comparison(table, **options)), oracle.estimate, oracle.covariance)


@given(seeds, st.sampled_from([0, 0.01, 2, 100]))
def test_A_does_not_move_the_estimates_at_fixed_weights(seed, factor):
    table, options = random_case(seed, varying=False)
    c = comparison(table, **options)
    # Sutton's is the one formulation in which A could move them.
    stated, scaled = kc.fit(c), kc.fit(c.scaled(systematic=factor), method="sutton")
    np.testing.assert_allclose(scaled["estimate"], stated["estimate"], atol=1e-8)
    np.testing.assert_allclose(
        scaled["covariance_systematic"], factor**2 * stated["covariance_systematic"], atol=1e-8
    )


@given(seeds, st.sampled_from(METHODS))
def test_the_constraint_holds(seed, method):
    table, options = random_case(seed)
    fit = kc.fit(comparison(table, **options), method=method)
    assert float(fit["weight"] @ fit["doe"]) == pytest.approx(options["offset"], abs=1e-11)


@given(seeds)
def test_whites_formula_is_the_special_case(seed):
    u, w = np.random.default_rng(seed).uniform(0.1, 2, (2, 5))
    w, names = w / w.sum(), list("ABCDE")
    table = {"participant": names, "value": w, "u_random": 1.0, "u_systematic": u}
    fit = kc.fit(comparison(table, weights=dict(zip(names, w, strict=True))))
    white = (1 - w) ** 2 * u**2 + ((w * u) ** 2).sum() - (w * u) ** 2
    np.testing.assert_allclose(np.diag(fit["covariance_systematic"])[1:], white)


@given(seeds)
def test_bilateral_doe_are_differences_of_doe_under_any_weights(seed):
    table, options = random_case(seed)
    fit, other = (
        kc.fit(comparison(table, **options)),
        Oracle(table, **options | {"weights": {"L2": 1}}),
    )
    doe, C = other.estimate[other.delta], other.covariance[other.delta, other.delta]
    np.testing.assert_allclose(fit["bilateral"], doe[:, None] - doe, atol=1e-9)
    np.testing.assert_allclose(
        fit["u_bilateral"] ** 2, np.add.outer(np.diag(C), np.diag(C)) - 2 * C, atol=1e-9
    )


@given(seeds)
def test_row_order_does_not_matter(seed):
    table, options = random_case(seed)
    fit = kc.fit(comparison(table, **options))
    shuffled = kc.fit(comparison(table.sample(frac=1, random_state=seed), **options))
    order = dict.fromkeys(["parameter", "parameter_other"], fit["parameter"].values)
    assert_same_fit(shuffled.sel(order), fit["estimate"].values, fit["covariance"].values)


@given(seeds)
def test_residuals_chi_squared_and_doe_by_artefact(seed):
    table, options = random_case(seed)
    fit, o = kc.fit(comparison(table, **options)), Oracle(table, **options)
    residual, maker = o.y - o.X @ o.estimate, np.eye(len(o.y)) - o.X @ o.G
    sd = np.sqrt(np.diag(maker @ o.V @ maker.T).clip(0))
    np.testing.assert_allclose(fit["residual"], residual, atol=1e-9)
    np.testing.assert_allclose(
        fit["normalised_residual"], residual / np.where(sd > 1e-6, sd, np.nan), atol=1e-7
    )
    assert fit["chi2_fit"].item() == pytest.approx(residual @ np.linalg.solve(o.V, residual))
    doe, C = o.estimate[o.delta] - o.offset, o.covariance[o.delta, o.delta]
    assert fit["chi2_consistency"].item() == pytest.approx(
        doe[1:] @ np.linalg.solve(C[1:, 1:], doe[1:])
    )

    reference = o.X.copy()
    reference[:, o.delta] = 0
    for i, j in np.ndindex(fit["doe_by_artefact"].shape):
        mean, found = o.precision * o.Z[:, i] * o.T[:, j], fit.isel(participant=i, artefact=j)
        if not mean.any():
            assert np.isnan(found["doe_by_artefact"])
            continue
        mean /= mean.sum()
        linear = mean - mean @ reference @ o.G
        assert found["doe_by_artefact"].item() == pytest.approx(
            mean @ (o.y - reference @ o.estimate)
        )
        assert found["u_doe_by_artefact"].item() ** 2 == pytest.approx(linear @ o.V @ linear)
