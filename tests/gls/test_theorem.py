import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from kcbayes.gls import solve
from tests.cases import refused


def problem(seed, deficient):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(12, 4))
    if deficient:
        X = X @ rng.normal(size=(4, 5))
    n = X.shape[1]
    root, other = rng.normal(size=(12, 12)), rng.normal(size=(n, 2))
    return X, rng.normal(size=12), root @ root.T + np.eye(12), rng.normal(size=n), other @ other.T


@given(st.integers(0, 10**6))
def test_any_design_of_rank_n_minus_1_equals_gls_on_the_full_covariance(seed):
    X, y, V0, w, A = problem(seed, deficient=True)
    S, start, V = linalg.null_space(w[None]), 0.7 * w / (w @ w), V0 + X @ A @ X.T
    covariance = S @ np.linalg.inv(S.T @ X.T @ np.linalg.solve(V, X @ S)) @ S.T
    estimate = start + covariance @ X.T @ np.linalg.solve(V, y - X @ start)
    found, u = solve(X, y, V0, w, d=0.7, A=A), np.sqrt(np.diag(covariance))
    assert np.abs((found.estimate - estimate) / u).max() < 1e-6
    assert np.abs((found.covariance - covariance) / np.outer(u, u)).max() < 1e-6


def test_a_full_rank_design_gives_equations_5_and_6():
    X, y, V0, _, A = problem(1, deficient=False)
    inverse = np.linalg.inv(X.T @ np.linalg.solve(V0, X))
    found = solve(X, y, V0, A=A)
    np.testing.assert_allclose(found.estimate, inverse @ X.T @ np.linalg.solve(V0, y))
    np.testing.assert_allclose(found.covariance, A + inverse)
    np.testing.assert_allclose(found.covariance_systematic, A)


def test_the_scale_of_a_column_does_not_matter():
    X, y, V0, w, A = problem(2, deficient=True)
    scale = np.array([1e-9, 1, 1e9, 1e3, 1])
    plain, scaled = (
        solve(X, y, V0, w, 1.0, A),
        solve(X * scale, y, V0, w * scale, 1.0, A / np.outer(scale, scale)),
    )
    np.testing.assert_allclose(scaled.estimate * scale, plain.estimate, rtol=1e-9)
    np.testing.assert_allclose(
        scaled.covariance * np.outer(scale, scale), plain.covariance, rtol=1e-9
    )


X = [[1, 1, 0], [1, 0, 1]]


@pytest.mark.parametrize(
    ("arguments", "code", "facts"),
    [
        ((X, [1, 2], [1, 1]), "constraint-needed", {"option": "w"}),
        ((X, [1, 2], [1, 1], [0, 1, -1]), "constraint-fixes-nothing", {"option": "w"}),
        ((np.eye(2), [1, 2], [1, 1], [1, 1]), "constraint-not-needed", {"option": "w"}),
        (([[1, 1, 1]], [1], [1], [0, 1, 1]), "rank-too-low", {"option": "X", "rank": 1}),
        ((X, [1, 2], [[1, 2], [2, 1]], [0, 1, 1]), "array-not-positive-definite", {"option": "V0"}),
        ((X, [1, np.nan], [1, 1], [0, 1, 1]), "array-not-finite", {"option": "y"}),
        ((X, [1, 2, 3], [1, 1], [0, 1, 1]), "array-of-wrong-shape", {"option": "y"}),
        ((X, [1, 2], [1, 1], [0, 1, 1], 0, -np.eye(3)), "array-not-semi-definite", {"option": "A"}),
    ],
)
def test_what_the_theorem_does_not_cover_is_refused(arguments, code, facts):
    with refused(code, **facts):
        solve(*arguments)


@pytest.mark.parametrize("count", [2, 3])
def test_several_constraints_against_lagrange_multipliers_on_the_whole_covariance(count):
    rng, (rows, n) = np.random.default_rng(count), (12, 7)
    design = rng.normal(size=(rows, n - count)) @ rng.normal(size=(n - count, n))
    W, d, y = rng.normal(size=(n, count)), rng.normal(size=count), rng.normal(size=rows)
    V0, A = (root @ root.T for root in (rng.normal(size=(rows, 20)), rng.normal(size=(n, 4))))
    V = V0 + design @ A @ design.T
    weighted = np.linalg.solve(V, design).T
    inverse = np.linalg.inv(np.block([[weighted @ design, W], [W.T, np.zeros((count, count))]]))
    gain = inverse[:n, :n] @ weighted
    for w in (W, W.T):
        solution = solve(design, y, V0, w, d, A)
        np.testing.assert_allclose(solution.estimate, gain @ y + inverse[:n, n:] @ d, atol=1e-8)
        np.testing.assert_allclose(solution.covariance, gain @ V @ gain.T, atol=1e-8)


@pytest.mark.parametrize(
    ("w", "d", "code"),
    [
        ([[0, 1, 0, 0], [0, 2, 0, 0]], 0, "constraint-fixes-nothing"),
        ([[0, 1, 0, 0], [0, 0, 0, 0]], 0, "constraint-fixes-nothing"),
        (np.eye(4)[:3], 0, "too-many-constraints"),
        (None, 0, "rank-too-low"),
        ([[0, 1, 0, 0], [0, 0, 0, 1]], [1, 2, 3], "array-of-wrong-shape"),
        (np.ones((3, 2)), 0, "array-of-wrong-shape"),
    ],
)
def test_constraints_that_do_not_fix_two_null_vectors_are_refused(w, d, code):
    with refused(code):
        solve([[1, 1, 0, 0], [0, 0, 1, 1]], [1, 2], [1, 1], w, d)
