import json
import subprocess
import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import integrate, stats

import kcbayes as kc
from kcbayes.bayes import gibbs
from kcbayes.bayes.diagnostics import effective_size
from kcbayes.gls.constrained import Constrained
from kcbayes.results import posteriors
from tests.cases import EXAMPLES, case, comparison, finding, found, frame, single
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


def test_the_check_of_the_posterior_finds_a_fault_of_the_gls_solver(monkeypatch):
    honest = Constrained.inflation
    monkeypatch.setattr(Constrained, "inflation", lambda gls, A: 1.3 * honest(gls, A))
    c = case("sir-cs134")
    assert not kc.validate(c, draws=100, seed=1, posterior=sound(c))["passed"].sel(
        check="posterior"
    )


def assert_same_posterior(post, exact):
    for name in ("reference_value", "doe", "doe_unshrunk", "tau"):
        draws, mean = post.posterior[name].values, exact[name].values
        assert_mean(draws, mean)
        assert_mean((draws - mean) ** 2, exact[f"u_{name}"] ** 2)
        assert_mean(1.0 * (draws < exact[f"{name}_upper"].values), 0.975)


@pytest.mark.parametrize("algorithm", ["independent draws", "collapsed Gibbs"])
@pytest.mark.parametrize(
    ("name", "exclude", "effects", "variances"),
    [
        ("sir-cs134", None, "normal", "known"),
        ("ccqm-k25", None, "laplace", "uncertain"),
        ("cct-k7", "VNIIM", "student-t", "known"),
    ],
)
def test_sampler_and_quadrature_agree(name, exclude, effects, variances, algorithm, monkeypatch):
    if algorithm == "collapsed Gibbs":
        monkeypatch.setattr(gibbs, "has_independent_draws", lambda _: False)
    c, model = case(name, exclude=exclude), {"effects": effects, "variances": variances}
    model["student_dof"] = 8
    post = sound(c, draws=1000, tune=200, **model)
    assert post.attrs["algorithm"] == algorithm
    assert_same_posterior(post, kc.exact_posterior(c, **model))


SLIP = """lab,value,u,dof
A,10.1,0.1,3
B,10.4,0.2,3
C,9.7,0.15,3
D,10.9,0.3,3
E,10.2,0.12,3
F,1000,0.25,3"""


@pytest.mark.parametrize("effects", ["normal", "laplace"])
def test_the_chains_weigh_the_explanations_of_a_gross_outlier(write, effects):
    """Either τ or F's σ is huge. A correlation of next to nothing takes the quadrature away."""
    c, model = kc.read(write(SLIP)), {"effects": effects, "variances": "uncertain"}
    post = sound(c.replace(correlations=[("A", "B", 1e-9)]), draws=1000, tune=100, **model)
    assert post.attrs["algorithm"] == "collapsed Gibbs"
    exact = kc.exact_posterior(c, **model)
    assert_same_posterior(post, exact)
    large = exact["tau_grid"] > 20
    share = np.trapezoid(exact["tau_density"] * large, exact["tau_grid"])
    assert_mean(1.0 * (post.posterior["tau"] > 20), share)


def test_an_interval_far_inside_u_is_printed_with_digits_of_its_own(write, run):
    out = run("bayes", write(SLIP), "--exact", "--variances", "uncertain")[1]
    # A second quadrature gives 14.13, with u 37.97, from 9.76 to 10.96.
    assert ["artefact", "14", "38", "9.76", "10.96"] in [x.split()[:5] for x in out.split("\n")]


def test_sampler_and_quadrature_agree_for_several_artefacts():
    c = case("sir", exclude="KRISS")
    post = sound(c, effects="normal")
    assert_same_posterior(post, kc.exact_posterior(c))
    assert finding(post, "shrunk-doe").level == "note"


LINKED = {
    "participant": list("AABBCCDE"),
    "artefact": list("xyxyxyxy"),
    "value": [1.0, 2.6, 1.9, 2.4, -0.7, 1.2, 1.1, 5.0],
    "u_random": [0.3, 0.5, 0.4, 0.4, 0.8, 0.3, 0.5, 0.6],
    "u_systematic": [0.6, 0.6, 0.3, 0.3, 0.9, 0.9, 0.5, 0.4],
    "u_transfer": 0.3,
}


@pytest.mark.parametrize(
    ("make", "effects"),
    [
        (lambda: case("ccqm-k25"), "student-t"),
        (
            lambda: comparison(LINKED, dof=4, correlations=[("A", "B", 0.8), ("B", "C", -0.4)]),
            "laplace",
        ),
        (lambda: comparison(LINKED, dof=9), "skew-t"),
    ],
    ids=["independent draws", "collapsed Gibbs", "skew-t"],
)
@pytensor.config.change_flags(traceback__limit=0)
def test_the_draws_have_the_density_of_the_pymc_model(make, effects):
    """Under a density p, each coordinate x has E[∂ ln p / ∂x] = 0 and E[x ∂ ln p / ∂x] = −1."""
    c, options = make(), {"effects": effects, "variances": "uncertain"}
    model, post = kc.bayes.build_model(c, **options), sound(c, draws=1000, tune=200, **options)
    draws = {name: v.values.reshape(4000, *v.shape[2:]) for name, v in post.posterior.items()}
    free = {f"{name}_log__": np.log(abs(values)) for name, values in draws.items()} | draws
    free["tail_dof_interval__"] = np.log(draws.get("tail_dof", 4) - 3)
    point = {x: free[x.name] for x in model.value_vars}
    results = [v for v in model.deterministics if v.name != "fitted"]
    outputs = [*pytensor.grad(model.logp(), list(point)), *model.replace_rvs_by_values(results)]
    batches = {x: pytensor.shared(values) for x, values in point.items()}
    found = pytensor.function(
        [],
        pytensor.graph.vectorize_graph(outputs, batches),
        mode=pytensor.compile.Mode("py", None),
    )()
    for x, score in zip(point.values(), found, strict=False):
        assert_mean(score.reshape(4, 1000, -1), 0)
        assert_mean((score * (x - x.mean(0))).reshape(4, 1000, -1), -1)
    for variable, values in zip(results, found[len(point) :], strict=True):
        np.testing.assert_allclose(draws[variable.name], values, atol=1e-8 * values.std())


def test_nutpie_samples_a_pymc_prior_and_gives_the_same_variables():
    pytest.importorskip("nutpie")
    c = case("cct-k7")
    with pytensor.config.change_flags(cxx=""):
        post = sound(c, priors={"reference_value": pm.Normal.dist(0, 10)})
    value, u = (kc.fit(c)[name].item() for name in ("reference_value", "u_reference_value"))
    kept = 100 / (100 + u**2)
    assert_mean(post.posterior["reference_value"], kept * value)
    assert_mean((post.posterior["reference_value"] - kept * value) ** 2, kept * u**2)
    assert json.loads(post.attrs["options"])["sampler"] == "nutpie"
    quick = sound(c)
    assert (quick.attrs["algorithm"], post.attrs["algorithm"]) == ("independent draws", "NUTS")
    assert (type(quick), set(quick.attrs)) == (type(post), set(post.attrs))
    for name, group in posteriors.groups(post).items():
        if name not in ("sample_stats", "log_prior"):
            ours, theirs = (
                g.drop_dims("z_dim_0", errors="ignore")
                for g in (posteriors.group(quick, name), group)
            )
            xr.testing.assert_equal(xr.zeros_like(ours), xr.zeros_like(theirs))
    expected = stats.norm.logpdf(post.posterior["reference_value"], 0, 10)
    np.testing.assert_allclose(post.log_prior["reference_value"], expected)


def test_the_default_route_needs_no_compiler():
    code = (
        f"import sys, kcbayes as kc; c = kc.read({str(EXAMPLES / 'sir-cs134.csv')!r}, dof=9); "
        "kc.sample_posterior(c, effects='laplace', variances='uncertain', draws=5, tune=5); "
        "print({'pymc', 'pytensor', 'nutpie'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-Wignore", "-c", code]).strip() == b"set()"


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
@pytest.mark.parametrize("chains", [False, True])
def test_tau_near_zero_is_no_funnel(values, chains, monkeypatch):
    if chains:
        monkeypatch.setattr(gibbs, "has_independent_draws", lambda _: False)
    c = single(values, [1.0, 2, 1, 3, 1])
    tau, exact = sound(c, effects="normal").posterior["tau"], kc.exact_posterior(c)
    assert_mean(1.0 * (tau < exact["tau_lower"].item()), 0.025)
    assert_mean(1.0 * (tau < exact["tau_upper"].item()), 0.975)


def test_a_poor_run_of_pymcs_sampler_says_so_and_ends_with_status_1(run, tmp_path):
    few = ["--draws", "20", "--tune", "20", "--chains", "2", "--seed", "1"]
    few += ["-o", tmp_path / "posterior.nc"]
    with pytensor.config.change_flags(cxx=""):
        status, out, _ = run("bayes", EXAMPLES / "ccqm-k25.csv", "--sampler", "pymc", *few)
    assert status == 1
    saved = kc.load(tmp_path / "posterior.nc")
    assert finding(saved, "convergence").data["answer"] == "no"
    assert found(saved, "small-effective-sample")[0].message in " ".join(out.split())
    assert "least squares" in out


def test_a_sound_run_answers_yes_with_its_figures():
    post = sound(case("ccqm-k25"))
    figures = {key: post.attrs[key] for key in ("r_hat", "effective_sample_size", "divergences")}
    convergence = finding(post, "convergence")
    assert (convergence.level, convergence.data) == ("answer", {"answer": "yes", **figures})
    assert not found(post, "poor-run")


def test_a_poor_run_is_an_answer_a_finding_and_a_python_warning():
    with pytest.warns(UserWarning) as caught:  # noqa: PT030  (its words are the finding's)
        post = kc.sample_posterior(case("ccqm-k25"), draws=20, chains=1, seed=1)
    poor = finding(post, "poor-run")
    assert poor.level == "warning"
    assert [reason.code for reason in poor.reasons] == ["one-chain", "small-effective-sample"]
    assert (poor.message, __file__) in [(str(each.message), each.filename) for each in caught]
    assert finding(post, "convergence").data["answer"] == "no"
    assert post.attrs["converged"] is False
