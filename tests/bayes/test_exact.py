import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, stats

import kcbayes as kc
from tests.cases import EXAMPLES, comparison, frame, notes, random_case, single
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
    assert "infinite" in notes(e)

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
    with pytest.raises(kc.InputError, match="twice"):
        kc.exact_posterior(single([1, 2, 3], [1, 1, 1], dark="reml"))
