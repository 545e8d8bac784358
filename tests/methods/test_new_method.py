"""A method that the package does not have needs one small class, and every analysis takes it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import kcbayes as kc
from kcbayes.methods import catalogue
from kcbayes.methods.of_means import OfMeans
from kcbayes.model.settings import Settings
from kcbayes.options import one_of
from tests.cases import finding, found, refused, single
from tests.report.reading import page_of, texts

X, U = np.array([10.1, 9.2, 10.9, 10.4, 11.8]), np.array([0.2, 0.4, 0.3, 0.25, 0.5])
MEAN, U_MEAN = 52.4 / 5, np.sqrt(0.6025) / 5
U_DOE = np.sqrt((1 - 2 / 5) * U**2 + U_MEAN**2)


class PlainMean(OfMeans):
    def of_means(self, means, rng, with_doe):
        weights = means.included / means.count[..., None]
        u = np.sqrt((weights**2 * means.variance).sum(-1))
        return means.against((weights * means.x).sum(-1), u, weights)


@pytest.fixture
def c(monkeypatch):
    """Register the method, and return a comparison that names it."""
    options = Settings.declared()
    with_it = replace(options["estimator"], **one_of(*options["estimator"].choices, "plain-mean"))
    monkeypatch.setitem(options, "estimator", with_it)
    monkeypatch.setitem(catalogue.METHODS, "plain-mean", PlainMean)
    return single(X, U, estimator="plain-mean")


def test_the_fit(c):
    fit = kc.fit(c)
    assert fit["reference_value"].item() == pytest.approx(MEAN)
    assert fit["u_reference_value"].item() == pytest.approx(U_MEAN)
    assert fit["reference_value_upper"].item() == pytest.approx(MEAN + 1.96 * U_MEAN, abs=1e-5)
    np.testing.assert_allclose(fit["doe"], X - MEAN)
    np.testing.assert_allclose(fit["u_doe"], U_DOE)
    np.testing.assert_allclose(fit["doe_others"], X - (52.4 - X) / 4)
    assert fit["u_bilateral"][0, 1] == pytest.approx(np.hypot(0.2, 0.4))
    assert kc.fit(c.replace(exclude="E"))["reference_value"].item() == pytest.approx(40.6 / 4)


def coverage_with(tau):
    """Return how often ±1.96 u holds the truth, if each result has a further error of τ."""
    return 2 * stats.norm.cdf(1.96 * U_MEAN / np.sqrt(U_MEAN**2 + tau**2 / 5)) - 1


def near(share, draws):
    return pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / draws))


def test_the_validation(c):
    fit = kc.fit(c)
    validation = kc.validate(c, fit=fit, draws=4000, seed=1)
    assert finding(validation, "agreement").data["answer"] == "no"
    assert found(validation, "given-fit-repeated")
    expected = coverage_with(validation["true_tau"].item())
    assert validation["coverage_protocol"][0] == near(expected, 4000)
    wrong = kc.validate(c, fit=fit.assign(doe=fit["doe"] + 0.1), draws=100, seed=1)
    assert finding(wrong, "calculation").data["answer"] == "no"


def test_the_rehearsal(c):
    rehearsal = kc.rehearse(c, true_tau=[0, 0.5], draws=10_000, seed=1).isel(parameter=0)
    assert rehearsal["coverage"].values.tolist() == [
        near(0.95, 10_000),
        near(coverage_with(0.5), 10_000),
    ]
    errors = np.sqrt(U_MEAN**2 + np.array([0, 0.25]) / 5)
    np.testing.assert_allclose(rehearsal["rms_error"], errors, rtol=4 / np.sqrt(20_000))


def test_a_sweep(c):
    swept = kc.sensitivity.sweep(c, component="all", factors=[1, 3], participants="E")
    np.testing.assert_allclose(swept["reference_value"], MEAN)
    expected = np.sqrt(0.3525 + 0.25 * np.array([1, 9])) / 5
    np.testing.assert_allclose(swept["u_reference_value"][:, 0], expected)


def test_the_power(c):
    """A bias pulls the mean along by a fifth. The score of 80 % has an error of 1.43 / √draws."""
    study = kc.sensitivity.power(c, draws=10_000)
    assert finding(study, "power-simulated").data["moved"] == "estimator"
    expected = (1.96 + 0.84) * U_DOE / (1 - 1 / 5)
    np.testing.assert_allclose(study["detectable_effect"], expected, rtol=4 * 0.0143 / 2.8)


def test_the_report(c, tmp_path):
    opening = texts(page_of(c, tmp_path, full=True), "p")[0]
    for shown in ("plain mean", "10.48", "0.16"):
        assert shown in opening


def test_what_needs_a_linear_map_refuses_it_by_name(c):
    with refused("needs-linear-map", estimator="plain-mean"):
        kc.sensitivity.budget(c)
