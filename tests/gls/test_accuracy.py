import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.gls.formulations import METHODS
from tests.cases import case, comparison, finding, frame
from tests.oracle import Oracle, assert_same_fit

STABLE = [method for method in METHODS if method != "sutton"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_change_of_unit(unit, method):
    table, oracle = (
        frame("loops"),
        Oracle(frame("loops"), "inverse-variance", covariates={"temperature": 23}),
    )
    table[["value", "u_random", "u_systematic", "u_round"]] *= unit
    fit = kc.fit(comparison(table, covariates={"temperature": 23}), method=method)
    assert_same_fit(fit, oracle.estimate * unit, oracle.covariance * unit**2)


@pytest.mark.parametrize("method", METHODS)
def test_values_with_more_than_ten_significant_digits(method):
    table = frame("sir").eval("value = floor(value * 64) / 64")
    oracle = Oracle(table)
    fit = kc.fit(comparison(table.eval("value = value + 2**36"), weights="equal"), method=method)
    np.testing.assert_allclose(fit["doe"], oracle.estimate[oracle.delta], atol=1e-8)


@pytest.mark.parametrize("method", STABLE)
def test_systematic_a_million_times_the_random(method):
    o = Oracle(frame("sir"))
    fit = kc.fit(case("sir", weights="equal").scaled(systematic=1e6), method=method)
    random = o.G @ o.V0 @ o.G.T
    assert np.abs((fit["estimate"] - o.estimate) / np.sqrt(np.diag(random))).max() < 1e-8
    assert_same_fit(fit, o.estimate, random + 1e12 * (o.covariance - random))


def test_sutton_warns_there():
    with pytest.warns(RuntimeWarning) as caught:
        fit = kc.fit(case("sir").scaled(systematic=1e6), method="sutton")
    found = finding(fit, "sutton-ill-conditioned")
    assert found.data["condition"] > 1e9
    assert found.message in [str(each.message) for each in caught]


def exact_inverse(matrix):
    n = len(matrix)
    rows = np.hstack([matrix, np.eye(n, dtype=int)]) * Fraction(1)
    for k in range(n):
        pivot = next(i for i in range(k, n) if rows[i, k])
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] /= rows[k, k]
        rows -= np.outer(np.where(np.arange(n) == k, 0, rows[:, k]), rows[k])
    return rows[:, n:]


@pytest.mark.parametrize("method", STABLE)
@pytest.mark.parametrize("precise", ["A", "B", "D", "ABCD"])
def test_some_participants_a_million_times_as_precise_against_exact_fractions(precise, method):
    who, what, rounds = list("AAABBBCCD"), list("xxyyyzxzz"), list("112111111")
    u = np.array([2.0**-20 if name in precise else 1.0 for name in who])
    values = np.array(
        [{"x": 0, "y": 16, "z": 32}[a] + ord(p) % 4 for p, a in zip(who, what, strict=True)]
    ) + u * [1, -1, 0.5, 1, 0, -1, 0.25, 1, 0]
    table = pd.DataFrame(
        {
            "participant": who,
            "artefact": what,
            "value": values,
            "u_random": u,
            "u_systematic": 1.0,
            "round": rounds,
            "u_round": 0.5,
        }
    )
    o, exact = Oracle(table), np.vectorize(Fraction)
    X = o.X.astype(int).astype(object)
    weighted = X.T @ exact_inverse(exact(o.V))
    system = np.zeros((8, 8), dtype=object)
    system[:7, :7], system[7, 3:7], system[3:7, 7] = weighted @ X, 1, 1
    covariance = exact_inverse(system)[:7, :7]
    estimate = covariance @ weighted @ exact(values)
    fit = kc.fit(comparison(table, weights="equal"), method=method)
    assert_same_fit(fit, estimate.astype(float), covariance.astype(float))


def test_the_default_forms_no_matrix_of_rows_by_rows():
    rng, rows = np.random.default_rng(0), 20_000
    table = {
        "participant": rng.integers(0, 3, rows),
        "artefact": rng.integers(0, 4, rows),
        "round": rng.integers(0, 2, rows),
        "value": rng.normal(size=rows),
        **dict.fromkeys(["u_random", "u_systematic", "u_round", "u_transfer"], 1.0),
    }
    c = comparison(table)
    tracemalloc.start()
    kc.fit(c)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows**2 / 50
