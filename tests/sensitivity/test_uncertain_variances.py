from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import kcbayes as kc
from kcbayes.problems.models import solve
from kcbayes.protocol.protocol import Protocol
from kcbayes.sensitivity import uncertain_variances
from tests.cases import case, comparison, frame, random_case, single

DRAWS = 200_000


def binomial_error(p):
    return 4 * np.sqrt(p * (1 - p) / DRAWS)


@pytest.mark.parametrize(("dof", "coverage"), [(2, 0.8165), (4, 0.8839), (9, 0.9234)])
def test_one_standard_gives_students_t(dof, coverage):
    result = uncertain_variances(
        single([1, 2], [3, 1], weights="A", dof=dof), draws=DRAWS, seed=1
    ).isel(parameter=0)
    assert result["coverage"].item() == pytest.approx(coverage, abs=binomial_error(coverage))
    assert 2 * stats.t.sf(result["coverage_factor"], dof) == pytest.approx(
        0.05, abs=binomial_error(0.05)
    )
    assert result["effective_dof"].item() == pytest.approx(dof)
    for p, u in zip(result["quantile"].values, result["u_quantile"].values, strict=True):
        assert stats.chi2.cdf(dof * (u / 3) ** 2, dof) == pytest.approx(p, abs=binomial_error(p))


@pytest.mark.parametrize(
    ("weights", "coverage", "k"), [("rederived", 0.803, 4.19), ("held", 0.937, 2.12)]
)
def test_ccqm_k25(weights, coverage, k):
    result = uncertain_variances(case("ccqm-k25"), draws=DRAWS, seed=1, weights=weights).isel(
        parameter=0
    )
    assert result["coverage"].item() == pytest.approx(coverage, abs=5e-4 + binomial_error(coverage))
    # A tail that falls at least as fast as 1 / k² turns an error in 5 % into half that in k.
    assert result["coverage_factor"].item() == pytest.approx(k, rel=binomial_error(0.05) / 0.05 / 2)


def test_welch_satterthwaite_and_flips():
    u, dof = frame("ccqm-k25")[["u", "dof"]].to_numpy().T
    found = uncertain_variances(case("ccqm-k25", weights="equal"), draws=10, seed=1)[
        "effective_dof"
    ][0]
    assert found.item() == pytest.approx((u**2).sum() ** 2 / (u**4 / dof).sum())
    c = comparison(
        {"participant": ["A", "B"], "value": [0, 3], "u": [1e-9, 1], "dof": [None, 4]}, weights="A"
    )
    flips = uncertain_variances(c, draws=DRAWS, seed=1)["flip_probability"].sel(participant="B")
    assert flips.item() == pytest.approx(stats.chi2.sf(4 * 1.5**2, 4), abs=binomial_error(0.06))


LONE = {
    "participant": list("AABC"),
    "value": [1.0, 2, 3, 9],
    "u_random": [1.0, 2, 0, 0],
    "u_systematic": [1.0, 1, 2, 3],
}


def of_random_case(**options):
    table, given = random_case(2)
    return comparison(table, **given | options)


@pytest.mark.filterwarnings("ignore::kcbayes.errors.FindingWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: case("sir", weights="cut-off", exclude="NPL"),
        lambda: case("loops", dark="reml"),
        lambda: case("codata-g", weights="minimum-variance", dark="dersimonian-laird"),
        lambda: case("cct-k7", weights="power-moderated"),
        lambda: comparison(LONE, dark="mandel-paule"),
        lambda: comparison(LONE, random_covariance=np.eye(4) + 0.5, dark=1.0),
        lambda: of_random_case(),
        lambda: of_random_case(varying_systematic="fully-correlated", weights="minimum-variance"),
    ],
)
def test_each_batched_refit_is_a_plain_one(make):
    c, rng = make(), np.random.default_rng(1)
    stated = solve(c)
    u = [s.u * rng.uniform(0.3, 2, (3, s.groups))[:, s.group] for s in c.sources]
    batch = stated.batch_solver(restates=True)(u, np.tile(stated.gls.y, (1, 3, 1)))
    (estimates,), (batch_u,), _ = batch.solved(Protocol.of(c))
    for k in range(3):
        sources = [replace(s, u=x[k]) for s, x in zip(c.sources, u, strict=True)]
        plain = solve(c, sources=sources).gls
        assert np.abs((stated.gls.origin + estimates[k] - plain.estimate) / plain.u).max() < 1e-8
        np.testing.assert_allclose(batch_u[k] ** 2, plain.u**2, rtol=1e-8)


def test_workers_do_not_change_the_result():
    results = [
        kc.sensitivity.uncertain_variances(case("ccqm-k25"), draws=25_000, seed=1, workers=n)
        for n in (1, 2)
    ]
    xr.testing.assert_identical(*results)
