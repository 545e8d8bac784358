import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, signal, stats

import kcbayes as kc
from tests.cases import (
    EXAMPLES,
    VERDICTS,
    case,
    comparison,
    finding,
    frame,
    random_case,
    refused,
    single,
)
from tests.oracle import Oracle


def test_several_artefacts_against_a_mixed_model_integrated_by_brute_force():
    # Six participants make the tail of τ thin enough to cut off.
    table, options = next(c for c in map(random_case, range(99)) if c[0].participant.nunique() == 6)
    exact = kc.exact_posterior(comparison(table, exclude="L2", **options), priors={"tau": 1.5})
    o = Oracle(table, **options)
    random = np.zeros(o.X.shape[1], bool)
    random[o.delta] = np.array(o.participants) != "L2"
    weighted, y = np.linalg.solve(o.V, o.X).T, o.y - o.X @ random * o.offset

    def moments(tau):
        covariance = np.linalg.inv(weighted @ o.X + np.diag(random / tau**2))
        mean = covariance @ weighted @ y
        residual = y - o.X @ mean
        misfit = residual @ np.linalg.solve(o.V, residual) + (mean[random] ** 2).sum() / tau**2
        log_density = (np.linalg.slogdet(covariance)[1] - misfit) / 2 - random.sum() * np.log(tau)
        return (
            np.exp(log_density)
            * stats.halfcauchy.pdf(tau, scale=1.5)
            * np.r_[1, tau, mean, np.diag(covariance) + mean**2]
        )

    total = integrate.quad_vec(moments, 1e-9, 1e4, points=[0.1, 1, 10, 100], epsrel=1e-9)[0]
    mean, square = np.split(total[2:] / total[0], 2)
    assert exact["tau"].item() == pytest.approx(total[1] / total[0], rel=1e-6)
    np.testing.assert_allclose(exact["estimate"], mean + random * o.offset, atol=1e-6)
    np.testing.assert_allclose(np.diag(exact["covariance"]), square - mean**2, rtol=1e-4)
    np.testing.assert_allclose(exact["u_doe"] ** 2, np.diag(exact["covariance"])[o.delta])
    assert np.trapezoid(exact["tau_density"], exact["tau_grid"]) == pytest.approx(1, abs=1e-4)


def test_the_unshrunk_doe_and_its_predictive_uncertainty():
    table = frame("cct-k7")
    e = kc.exact_posterior(comparison(table))
    np.testing.assert_allclose(e["doe_unshrunk"], table.value - e["reference_value"].item())
    spread = (e["u_reference_value"] ** 2 + e["tau"] ** 2 + e["u_tau"] ** 2).item()
    np.testing.assert_allclose(e["u_doe_unshrunk"] ** 2, table.u**2 + spread)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_and_an_offset_do_not_matter(unit):
    table = frame("cct-k7")
    moved = kc.exact_posterior(
        comparison(table.assign(value=(table.value + 1e9) * unit, u=table.u * unit))
    )
    assert moved["u_reference_value"].item() / unit == pytest.approx(14.423171, abs=1e-6)


@pytest.mark.parametrize("count", [1, 2])
def test_fewer_than_three_have_intervals_but_no_variance(count):
    e = kc.exact_posterior(single([0, 0][:count], [1, 1][:count]))
    assert np.isinf(e["u_reference_value"]).all()
    assert finding(e, "infinite-posterior-variance").data == {"included": count}

    # Tied values make the prior's scale 1. Given τ, the mean is normal around 0.
    def density(tau):
        return (1 + tau**2) ** (-1 - (count - 1) / 2)

    end = e["reference_value_upper"].item()
    below = integrate.quad(
        lambda t: density(t) * stats.norm.cdf(end / np.sqrt((1 + t**2) / count)), 0, np.inf
    )[0]
    assert below / integrate.quad(density, 0, np.inf)[0] == pytest.approx(0.975, abs=1e-7)


def test_it_does_not_import_pymc():
    code = (
        f"import sys, kcbayes as kc; kc.exact_posterior(kc.read({str(EXAMPLES / 'sir.csv')!r})); "
        "print({'pymc', 'arviz'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_dark_and_random_effects_are_not_counted_twice():
    with refused("dark-with-random-effects", option=("dark", "effects")):
        kc.exact_posterior(single([1, 2, 3], [1, 1, 1], dark="reml"))


@pytest.mark.parametrize(
    ("name", "effects", "digits", "expected"),
    [
        ("ccqm-k25", "normal", 4, (33.6117, 0.7936, 32.041, 35.207)),
        ("ccqm-k25", "laplace", 4, (33.4398, 0.8123, 31.982, 35.163)),
        ("cct-k7", "laplace", 3, (17.917, 14.445, -10.393, 46.481)),
        ("ccqm-k30", "normal", 5, (2.96390, 0.02594, 2.92187, 3.02248)),
        ("ccqm-k30", "laplace", 5, (2.95632, 0.02278, 2.91971, 3.00984)),
    ],
)
def test_the_results_of_two_other_implementations(name, effects, digits, expected):
    variances = "uncertain" if name == "ccqm-k25" else "known"
    e = kc.exact_posterior(case(name), effects=effects, variances=variances)
    value, u, *ends = expected
    assert e["reference_value"].item() == pytest.approx(value, abs=10.0**-digits)
    assert e["u_reference_value"].item() == pytest.approx(u, abs=10.0**-digits)
    found = [e[f"reference_value_{end}"].item() for end in ("lower", "upper")]
    assert found == pytest.approx(ends, abs=1e-3 * u)


@pytest.mark.parametrize("effects", ["normal", "laplace", "student-t"])
def test_a_result_with_a_huge_u_is_as_good_as_absent(effects):
    c, options = kc.read(VERDICTS / "wide-u.csv"), {"effects": effects, "priors": {"tau": 0.6}}
    vague = c.table["participant"].iloc[c.table["u"].argmax()]
    with_it, without = (kc.exact_posterior(x, **options) for x in (c, c.replace(drop=vague)))
    for name in ("reference_value", "u_reference_value", "tau"):
        assert with_it[name].item() == pytest.approx(without[name].item(), abs=1e-5)
    if effects == "normal":
        assert kc.exact_posterior(c)["u_reference_value"].item() == pytest.approx(0.47945, abs=1e-5)


@pytest.mark.parametrize("outlier", [1e5, 1e8])
def test_a_gross_outlier_keeps_the_digits_of_its_shrunk_doe(outlier):
    """Student effects do not shrink it, so its DoE is its value less the reference value."""
    u = [0.3, 0.5, 0.4, 0.9, 0.3, 0.4, 0.5, 0.3, 0.2]
    c = single([1.0, 2.6, -0.4, 1.3, 0.2, 1.9, 0.7, 1.1, outlier], u)
    found = kc.exact_posterior(c, effects="student-t")
    reference, u_reference = found["reference_value"].item(), found["u_reference_value"].item()
    assert found["doe"][-1] == pytest.approx(outlier - reference, abs=1e-3 * u_reference)
    assert found["u_doe"][-1] == pytest.approx(np.hypot(u[-1], u_reference), rel=1e-3)


def test_student_effects_and_unknown_sigmas_against_sums_over_the_effects_themselves():
    """The package sums over mixing variances. This sums over each level, with SciPy's densities."""
    x = np.array([-0.6, 0.1, 0.5, 1.2, -0.2, 0.9, 0.3, 6.0])
    u, dof = np.array([0.5, 0.8, 0.6, 1.0, 0.7, 0.5, 0.9, 0.6]), np.array([4, 9, 6, 20] * 2)
    table = {"participant": list("ABCDEFGH"), "value": x, "u": u, "dof": dof}
    options = {"effects": "student-t", "variances": "uncertain", "student_dof": 5}
    e = kc.exact_posterior(comparison(table), priors={"tau": 1.0, "sigma": 0.4}, **options)

    step = 0.02
    level, sigma = np.arange(-2000, 2001) * step, np.geomspace(0.03, 300, 120)
    stated = stats.gamma.pdf(u[:, None] ** 2, dof[:, None] / 2, scale=2 * sigma**2 / dof[:, None])
    prior = stated * stats.halfcauchy.pdf(sigma, scale=0.4) * sigma
    error = np.einsum("ils,is->il", stats.norm.pdf(x[:, None, None], level[:, None], sigma), prior)
    sums = np.zeros(6)
    for tau in np.geomspace(1e-5, 60, 140):
        effect = stats.t.pdf(level, 5, scale=tau * np.sqrt(3 / 5))
        kernels = np.array([effect] * 8 + [effect * level, effect * level**2]) / effect.sum()
        *others, last, first, second = signal.fftconvolve(
            error[[*range(8), 7, 7]], kernels[:, ::-1], "same", axes=1
        )
        weight = np.prod(others, axis=0) * stats.halfcauchy.pdf(tau) * tau
        sums += np.array([last, last * level, last * level**2, last * tau, first, second]) @ weight
    mu, mu2, tau, doe, doe2 = sums[1:] / sums[0]
    found = [e[n].values.flat[-1] for n in ("reference_value", "u_reference_value", "tau")]
    found += [e["doe"].values[-1], e["u_doe"].values[-1]]
    expected = [mu, np.sqrt(mu2 - mu**2), tau, doe, np.sqrt(doe2 - doe**2)]
    assert found == pytest.approx(expected, abs=2e-4)


def test_the_grid_meets_the_closed_form_where_the_variances_are_as_good_as_known():
    c = case("cct-k7", exclude="VNIIM", dof=1e9)
    grid, closed = kc.exact_posterior(c, variances="uncertain"), kc.exact_posterior(c)
    u = closed["u_reference_value"].item()
    for name in set(closed) - {"covariance", "tau_density"}:
        np.testing.assert_allclose(grid[name], closed[name], atol=1e-3 * u, err_msg=name)
    np.testing.assert_allclose(grid["covariance"], closed["covariance"], atol=1e-4 * u**2)


@pytest.mark.parametrize(
    ("name", "options", "code", "facts"),
    [
        ("sir", {"effects": "laplace"}, "no-exact-posterior", {"obstacle": "design"}),
        ("codata-g", {"effects": "student-t"}, "no-exact-posterior", {"obstacle": "correlations"}),
        ("ccqm-k25", {"effects": "fixed"}, "exact-needs-random-effects", {"option": "effects"}),
    ],
)
def test_a_model_without_a_quadrature_is_refused(name, options, code, facts):
    with refused(code, **facts):
        kc.exact_posterior(case(name), **options)


@pytest.mark.parametrize("names", ["ABCDEF", "AABCDF"])
def test_an_excluded_result_with_one_degree_of_freedom_has_no_variance(names):
    """The posterior of its σ falls as σ^(−ν − 2), so σ² has no mean."""
    table = {"participant": list(names), "value": [1, 1.2, 2, 0.5, 1.5, 3], "u": 0.3}
    c = comparison(table | {"dof": [np.inf] * 5 + [1]}, exclude="F")
    e = kc.exact_posterior(c, variances="uncertain")
    assert list(e["participant"][np.isinf(e["u_doe"])]) == ["F"]
    assert finding(e, "infinite-doe-variance").where == {"participant": "F"}
