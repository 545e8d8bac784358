"""The instability from blocks of rows, against dense algebra and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats

import kcbayes as kc
from kcbayes.arrays import dense
from kcbayes.gls.blockwise import Blockwise, partitions
from kcbayes.gls.spectrum import row_covariance
from kcbayes.gls.whitening import sparse_svd
from tests.cases import comparison, finding, mixed_case
from tests.oracle import General, assert_same_fit


def dense_contrasts(errors, free, y):
    """Return the contrasts that the visits reach, and their variances, on a basis of residuals."""
    design, X = errors.design, dense(errors.design.X)
    X = np.hstack([X[:, design.estimated], X[:, design.delta][:, : None if free else 0]])
    N = linalg.null_space(X.T) if X.size else np.eye(len(y))
    V = row_covariance([s for s in errors.sources if s.kind != "artefact"])
    L = N.T @ dense(errors.visits)
    growth, axes = linalg.eigh(L @ L.T, N.T @ V @ N)
    real = growth > 1e-9 * growth.max()
    return (y @ N @ axes)[real] / np.sqrt(growth[real]), 1 / growth[real]


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_every_partition_gives_the_likelihood_of_the_contrasts(seed, free):
    table, options = mixed_case(seed)
    c = comparison(table, **options | {"instability": 0.5})
    errors = c.errors().take(c.used).with_instability(0.0)
    y = np.random.default_rng(seed).normal(size=errors.design.rows)
    z, variance = dense_contrasts(errors, free, y)
    ways = partitions(errors, free)
    assert len(ways) == 3
    for rows in (Blockwise.of(errors, partition, y) for partition in ways):
        assert rows.dof == len(z)
        assert rows.squares >= (1 - 1e-9) * (z @ z)
        assert 1 / rows.growth.max() <= (1 + 1e-9) * variance.min()
        for s2 in (0.0, 0.3, 1e6):
            fit, precision = rows.at(s2, with_score=True), 1 / (variance + s2)
            widening = fit.log_determinant - rows.at(0.0).log_determinant
            assert fit.chi2 == pytest.approx(z**2 @ precision, rel=1e-7)
            assert widening == pytest.approx(np.log1p(s2 / variance).sum(), rel=1e-7)
            assert fit.score == pytest.approx((z**2 * precision - 1) @ precision, rel=1e-7)


def balanced(participants, artefacts, u_systematic):
    who, what = np.indices((participants, artefacts)).reshape(2, -1)
    values = np.random.default_rng(1).normal(what, 0.5)
    columns = {"participant": who, "artefact": what, "value": values, "u_random": 0.3}
    return columns | {"u_systematic": u_systematic}


@pytest.mark.parametrize("shape", [(300, 20), (4, 100), (70, 70)])
@pytest.mark.parametrize("u_systematic", [0.2, 1e5])
def test_a_balanced_table_has_the_estimate_of_the_analysis_of_variance(shape, u_systematic):
    table = balanced(*shape, u_systematic)
    y = table["value"].reshape(shape)
    squares = ((y - y.mean(0) - y.mean(1, keepdims=True) + y.mean()) ** 2).sum()
    dof = (shape[0] - 1) * (shape[1] - 1)
    expected = np.sqrt(squares / np.r_[dof, stats.chi2.ppf([0.975, 0.025], dof)] - 0.3**2)
    # So large a systematic error is as good as a free bias.
    fit = kc.fit(comparison(table, instability="reml", bias="none" if u_systematic > 1 else "free"))
    figures = [fit[f"instability{end}"].item() for end in ("", "_lower", "_upper")]
    count = 1 if u_systematic > 1 else 3
    np.testing.assert_allclose(figures[:count], expected[:count], rtol=1e-8)


@pytest.mark.slow
def test_sparse_loops_have_the_dense_solution():
    rng = np.random.default_rng(1)
    who, step = np.indices((70, 3)).reshape(2, -1)
    table = comparison(
        columns := {
            "participant": [f"L{i}" for i in who],
            "artefact": [f"A{j}" for j in (who + step**2) % 70],
            "value": rng.normal(size=210),
            "u_random": rng.uniform(0.1, 0.5, 210),
            "u_systematic": rng.uniform(0.1, 0.5, 70)[who],
        },
        **(options := {"bias": "none", "instability": "reml"}),
    )
    fit, oracle = kc.fit(table), General(pd.DataFrame(columns), **options)
    assert_same_fit(fit, oracle.estimate, oracle.covariance, 1e-5)
    without = General(pd.DataFrame(columns), exclude=["L5"], **options)
    place, own = without.base.delta.start + 5, fit.sel(participant="L5")
    assert own["doe_others"].item() == pytest.approx(without.estimate[place], abs=1e-5)
    assert own["u_doe_others"].item() ** 2 == pytest.approx(without.covariance[place, place], 1e-5)


def test_many_visits_are_refused_where_no_blocks_divide_the_work(monkeypatch):
    monkeypatch.setattr("kcbayes.protocol.instability.MAX_VISITS", 250)
    table, V0 = balanced(30, 10, 0.2), 0.09 * np.eye(300) + 0.01
    kc.fit(comparison(table, instability="reml"))
    del table["u_random"]
    with pytest.raises(kc.InputError) as raised:
        kc.fit(comparison(table, instability="reml", random_covariance=V0))
    assert finding(raised.value, "too-many-visits").data["most"] == 250


def test_the_sparse_svd_takes_blocks_of_any_shapes_in_any_order():
    rng = np.random.default_rng(1)
    shapes = (3, 2), (1, 1), (3, 2), (2, 4), (5, 1), (4, 4)
    Z = np.pad(linalg.block_diag(*(rng.normal(size=shape) for shape in shapes)), 1)
    Z = rng.permutation(rng.permutation(Z), axis=1)
    U, singular = sparse_svd(sparse.csc_array(Z))
    U = U.toarray()
    np.testing.assert_allclose(U.T @ U, np.eye(len(singular)), atol=1e-13)
    np.testing.assert_allclose(U * singular**2 @ U.T, Z @ Z.T, atol=1e-13)
