import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import kcbayes as kc
from kcbayes.bayes.diagnostics import effective_size
from kcbayes.results import posteriors
from tests.cases import EXAMPLES, case, frame, notes, single
from tests.oracle import Oracle

pytestmark = pytest.mark.sampler


def sound(c, **options):
    post = kc.sample_posterior(c, seed=1, **options)
    assert post.attrs["r_hat"] < 1.01
    assert post.attrs["divergences"] == 0
    return post


def assert_mean(draws, expected):
    """Five Monte Carlo standard errors allow for the many elements compared."""
    draws = np.asarray(draws).reshape(*draws.shape[:2], -1)
    error = draws.std((0, 1)) / np.sqrt(effective_size(draws))
    assert (np.abs(draws.mean((0, 1)) - np.ravel(expected)) < 5 * error).all()


@pytest.mark.parametrize("name", ["sir", "loops"])
def test_the_papers_model_confirms_gls(name, tmp_path):
    c = case(name)
    post = sound(c)
    assert kc.compare_covariance(kc.fit(c), post)["agrees"]
    assert not kc.compare_covariance(kc.fit(c.scaled(systematic=1.5)), post)["agrees"]
    for other, passes in ((c, True), (c.replace(offset=float(kc.fit(c)["u_doe"].min())), False)):
        validation = kc.validate(other, draws=100, seed=1, posterior=post)
        assert validation["passed"].sel(check="posterior") == passes

    # The data say nothing about φ.
    phi, A = (
        post.posterior["phi"].values,
        Oracle(frame(name), correlations=c.settings.correlations).A,
    )
    assert_mean(phi, 0)
    assert_mean(phi * phi[..., :1], A[0])
    assert_mean(phi**2, np.diag(A))

    assert f"doe[{c.participants[0]}]" in az.summary(post).index
    assert len(az.loo(post, pointwise=True).pareto_k) == c.design.rows
    if name == "sir":
        assert_mean(post.posterior_predictive["y"], c.design.y - kc.fit(c)["residual"].values)
    assert (
        az.plot_ppc(post, num_pp_samples=5)
        if hasattr(az, "plot_ppc")
        else az.plot_ppc_dist(post, num_samples=5)
    ) is not None
    assert len(kc.plot.posterior(post).get_yticklabels()) == len(c.participants)

    kc.save(post, tmp_path / "post.nc")
    loaded = kc.load(tmp_path / "post.nc")
    assert (type(loaded), loaded.attrs) == (type(post), post.attrs)
    assert list(posteriors.groups(loaded)) == list(posteriors.groups(post))
    for group, dataset in posteriors.groups(post).items():
        xr.testing.assert_identical(posteriors.group(loaded, group), dataset)


def test_the_sampler_follows_the_measurements_even_if_the_preconditioner_is_wrong(monkeypatch):
    honest = np.linalg.qr

    def misleading(matrix):
        Q, R = honest(matrix)
        return Q[::-1], R * np.linspace(0.5, 2, len(R))

    c = single([1.0, 2, 4], [1.0, 2, 1])
    fit = kc.fit(c)
    monkeypatch.setattr(np.linalg, "qr", misleading)
    post = sound(c)
    assert post.posterior["z"].std(("chain", "draw")).max() > 1.5
    assert_mean(post.posterior["doe"], fit["doe"])
    assert kc.compare_covariance(fit, post)["agrees"]


def test_sampler_and_quadrature_agree():
    c = case("sir", exclude="KRISS")
    post, exact = sound(c, effects="normal"), kc.exact_posterior(c)
    for name in ("reference_value", "doe", "doe_unshrunk", "tau"):
        draws, mean = post.posterior[name].values, exact[name].values
        assert_mean(draws, mean)
        assert_mean((draws - mean) ** 2, exact[f"u_{name}"] ** 2)
    assert "shrunk towards" in notes(post)


def test_each_sigma_has_the_posterior_of_a_one_dimensional_integral():
    table = frame("ccqm-k25")
    sigma = sound(case("ccqm-k25"), variances="uncertain").posterior["sigma_random"]

    def density(s, u, dof):
        return stats.halfcauchy.pdf(s, scale=table.u.median()) * stats.gamma.pdf(
            u**2, dof / 2, scale=2 * s**2 / dof
        )

    def log_mean(u, dof):
        return (
            integrate.quad(lambda s: np.log(s) * density(s, u, dof), 0, np.inf)[0]
            / integrate.quad(density, 0, np.inf, (u, dof))[0]
        )

    assert_mean(np.log(sigma), [log_mean(row.u, row.dof) for row in table.itertuples()])


@pytest.mark.parametrize(
    "values", [[5.0] * 5, [5.0, 5.001, 4.999, 5.002, 5.0005]], ids=["tied", "consistent"]
)
def test_tau_near_zero_is_no_funnel(values):
    c = single(values, [1.0, 2, 1, 3, 1])
    tau = sound(c, effects="normal").posterior["tau"]
    assert_mean(1.0 * (tau < kc.exact_posterior(c)["tau_upper"].item()), 0.975)


def test_a_poor_run_of_pymcs_sampler_says_so_and_ends_with_status_1(run):
    status, out, _ = run(
        "bayes",
        EXAMPLES / "ccqm-k25.csv",
        *["--sampler", "pymc", "--draws", "20", "--tune", "20", "--chains", "2", "--seed", "1"],
    )
    assert status == 1
    assert "take more draws" in out
    assert "GLS" in out
