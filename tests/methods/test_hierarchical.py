"""Each route to a hierarchical estimate against a quadrature, or against importance sampling."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import kcbayes as kc
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import plain_fit
from kcbayes.methods.hierarchical import Hierarchical
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.repeats import Repeats
from kcbayes.protocol.protocol import Protocol
from tests.cases import case, found, frame, mixed_case
from tests.oracle import Oracle

TABLE = pd.DataFrame(
    {
        "participant": list("AAABBCCDEEF"),
        "artefact": list("xyxxyxyxyxy"),
        "round": list("11211111121"),
        "t": [0, 1, 2, 1, 0, 2, 1, 0, 1, 2, 1],
        "value": [1.0, 2.6, 1.7, 2.4, 3.1, -0.3, 0.6, 1.1, 3.0, 2.2, 6.0],
        "u_random": [0.3, 0.5, 0.4, 0.4, 0.4, 0.8, 0.3, 0.5, 0.6, 0.3, 0.4],
        "u_systematic": [0.6] * 3 + [0.5] * 2 + [0.7] * 2 + [0.5, 0.4, 0.4, 0.5],
        "u_round": 0.3,
    }
)
OPTIONS = {"covariates": {"t": 1}, "correlations": [("A", "B", 0.6)]}


def standard_effects(law, rng, shape):
    if law == "laplace":
        return rng.laplace(0, np.sqrt(0.5), shape)
    if law == "student-t":
        return rng.standard_t(4, shape) * np.sqrt(0.5)
    alpha, eta = rng.normal(0, 4, (shape[0], 1)), rng.gamma(3, 4, 2 * shape[0])
    eta = eta[eta > 3][: shape[0], None]
    delta, z = alpha / np.sqrt(1 + alpha**2), rng.standard_normal((2, *shape))
    b = np.sqrt(eta / np.pi) * special.gamma((eta - 1) / 2) / special.gamma(eta / 2)
    skewed = delta * np.abs(z[0]) + np.sqrt(1 - delta**2) * z[1]
    G = rng.gamma(eta / 2, 2 / eta, shape)
    return (skewed / np.sqrt(G) - b * delta) / np.sqrt(eta / (eta - 2) - (b * delta) ** 2)


def by_importance(law, draws=600_000):
    """Draw τ and the included Δ from their priors, and weigh them with the rest integrated out."""
    o, rng = Oracle(TABLE, **OPTIONS), np.random.default_rng(1)
    effects = kc.fit(kc.Comparison.from_frame(TABLE, **OPTIONS))["doe"].values[:5]
    scale = 1.4826 * np.median(np.abs(effects - np.median(effects)))
    tau = scale * np.abs(rng.standard_cauchy((draws, 1)))
    rows = o.y - (tau * standard_effects(law, rng, (draws, 5))) @ o.Z[:, :5].T
    X, P = o.X[:, [0, 1, 8, 7]], np.linalg.inv(o.V)  # θ, κ, and the excluded participant's Δ
    covariance = np.linalg.inv(X.T @ P @ X)
    beta = rows @ (covariance @ X.T @ P).T
    residuals = rows - beta @ X.T
    weight = np.exp(-np.einsum("di,di->d", residuals @ P, residuals) / 2)
    mean = np.average(beta, 0, weight)[:3]
    covariance = (covariance + np.cov(beta.T, aweights=weight))[:3, :3]
    R, tau2 = o.own @ X[:, :3], np.average(tau[:, 0] ** 2, weights=weight)
    of_doe = R @ covariance @ R.T + o.own @ o.V @ o.own.T + tau2 * np.eye(6)
    return {
        "reference_value": mean[:2],
        "u_reference_value": np.sqrt(covariance.diagonal()[:2]),
        "coefficient": mean[2:],
        "u_coefficient": np.sqrt(covariance.diagonal()[2:]),
        "doe": o.own @ o.y - R @ mean,
        "u_doe": np.sqrt(of_doe.diagonal()),
        "u_doe_without_tau": np.sqrt(of_doe.diagonal() - tau2),
        "u_bilateral": np.sqrt(of_doe.diagonal() + of_doe.diagonal()[:, None] - 2 * of_doe),
    }


def assert_near(fit, expected, share):
    for name, values in expected.items():
        u = np.asarray(expected.get(f"u_{name}", values))
        assert (np.abs(fit[name].values - np.asarray(values)) <= share * u).all(), name


@pytest.mark.parametrize(
    ("law", "whole"),
    [
        *((law, False) for law in ("laplace", "student-t", "skew-t")),
        pytest.param("skew-t", True, marks=pytest.mark.sampler),
    ],
)
@pytest.mark.slow
def test_several_artefacts(law, whole, monkeypatch):
    """Either side's Monte Carlo error is up to 2 % of u, since τ² has a long tail."""
    monkeypatch.setattr(Hierarchical, "_effects_suffice", not whole)
    c = kc.Comparison.from_frame(TABLE, exclude="F", estimator=f"hierarchical-{law}", **OPTIONS)
    fit = plain_fit(method_of(c), 1, 8000 if whole else 40_000)
    assert_near(fit, by_importance(law), 4 * 0.02)
    on_the_run = ("convergence", "poor-run") if whole else ("monte-carlo-error",)
    assert any(found(fit, code) for code in on_the_run)


def unshrunk(exact):
    names = {"doe": "doe_unshrunk", "u_doe": "u_doe_unshrunk", "doe_lower": "doe_unshrunk_lower"}
    own = ("reference_value", "u_reference_value", "reference_value_upper", "tau")
    return {name: exact[names.get(name, name)].values for name in (*names, *own)}


@pytest.mark.parametrize(("name", "variances"), [("ccqm-k25", "uncertain"), ("loops", "known")])
def test_the_estimator_is_the_exact_posterior_with_unshrunk_doe(name, variances):
    fit = plain_fit(method_of(case(name, estimator="hierarchical-normal", offset=2)), 1)
    exact = kc.exact_posterior(case(name, offset=2), variances=variances)
    for variable, values in unshrunk(exact).items():
        np.testing.assert_allclose(fit[variable], values, rtol=1e-9, err_msg=variable)
    tau2 = exact["tau"] ** 2 + exact["u_tau"] ** 2
    np.testing.assert_allclose(fit["u_doe_without_tau"] ** 2 + tau2, fit["u_doe"] ** 2)
    np.testing.assert_allclose(fit["bilateral"][:, 0], fit["doe"] - fit["doe"][0])


@pytest.mark.parametrize(("law", "outlier"), [("normal", 0), ("laplace", 0), ("student-t", 8)])
def test_the_chains_over_the_effects_agree_with_the_quadrature(law, outlier, monkeypatch):
    table = frame("ccqm-k25").assign(value=lambda t: t.value + outlier * (t.index == 1))
    c = kc.Comparison.from_frame(table, exclude="IRMM", estimator=f"hierarchical-{law}")
    exact = plain_fit(method_of(c), 1)
    monkeypatch.setattr(Hierarchical, "_has_quadrature", False)
    fit = plain_fit(method_of(c), 1, 60_000)
    for kind in ("reference_value", "doe"):
        for name in (kind, f"{kind}_lower", f"{kind}_upper"):
            # The ends lie in long tails, with a Monte Carlo error of up to 2 % of u.
            assert (abs(fit[name] - exact[name]) < 4 * 0.02 * exact[f"u_{kind}"]).all(), name


@pytest.mark.parametrize(
    "seed", [s for s in range(14) if not {"bias", "reference"} & {*mixed_case(s)[1]}]
)
def test_a_batch_of_normal_effects_is_the_exact_posterior(seed):
    table, options = mixed_case(seed)
    options |= {"weights": None, "dark": None, "exclude": None, "estimator": "hierarchical-normal"}
    c = kc.Comparison.from_frame(table, **options)
    method = method_of(c)
    exact = method.estimate(0, Runner(seed=0))
    batch = method.of_effects(method.base.observed, Protocol.of(c), None, with_doe=True)
    in_batch, expected = (np.array([x.value, x.u, *x.ends]) / exact.u for x in (batch, exact))
    # The batch's shorter grid leaves out a thousandth of τ²'s tail.
    np.testing.assert_allclose(in_batch, expected, atol=2e-3)


@pytest.mark.parametrize("law", ["normal", "laplace", "student-t"])
def test_variants_that_share_random_numbers_have_each_its_own_posterior(law, monkeypatch):
    table, rng = frame("ccqm-k25"), np.random.default_rng(1)
    c = kc.Comparison.from_frame(table, exclude="IRMM", estimator=f"hierarchical-{law}")
    method = method_of(c)
    monkeypatch.setattr(Hierarchical, "_sweeps", 4000)
    batch = Repeats(method.base)(rng, 2, np.array([0.0, 3.0]))
    found = method.of_batch(batch, Protocol.of(c), rng)
    for variant, k in np.ndindex(2, 2):
        drawn = table.assign(
            value=batch.values[variant, k], u=batch.covariance[k].diagonal() ** 0.5
        )
        exact = kc.exact_posterior(
            kc.Comparison.from_frame(drawn, exclude="IRMM"), effects=law, variances="uncertain"
        )
        for side, ends in zip(("lower", "upper"), found.ends, strict=True):
            expected = np.r_[exact[f"reference_value_{side}"], exact[f"doe_unshrunk_{side}"]]
            u = np.r_[exact["u_reference_value"], exact["u_doe_unshrunk"]]
            # 150 sweeps leave an end some 0.12 u off, and so these 0.025 u.
            np.testing.assert_allclose(ends[variant, k] / u, expected / u, atol=4 * 0.025)


def test_a_batch_has_the_posteriors_of_its_own_reported_uncertainties():
    c, rng, table = (
        case("ccqm-k25", estimator="hierarchical-normal"),
        np.random.default_rng(1),
        frame("ccqm-k25"),
    )
    method = method_of(c)
    batch = Repeats(method.base)(rng, 12, np.array([1.0]))
    (lower, upper), scores = method.of_batch(batch, Protocol.of(c), rng, with_doe=False).ends, []
    for k, (x, S) in enumerate(zip(batch.values[0], batch.covariance, strict=True)):
        drawn = kc.Comparison.from_frame(table.assign(value=x, u=np.sqrt(S.diagonal())))
        exact = kc.exact_posterior(drawn, variances="uncertain")
        ends = np.r_[exact["reference_value_lower"], exact["reference_value_upper"]]
        scores.append((np.r_[lower[0, k], upper[0, k]] - ends) / np.ptp(ends))
    # So few sweeps leave an end some 3 % of the interval off, but without a bias.
    assert np.abs(np.mean(scores, 0)).max() < 4 * 0.03 / np.sqrt(12)
    assert np.abs(scores).max() < 4 * 0.03
