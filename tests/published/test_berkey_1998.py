"""Five trials with two outcomes, Berkey et al. 1998, by mixmeta 1.2.0 and metafor 4.8.0."""

import numpy as np
import pytest

import kcbayes as kc
from tests.cases import DATA


@pytest.fixture(scope="module")
def trials():
    correlations = DATA / "berkey-correlations.csv"
    return kc.read(DATA / "berkey.csv", vector="part", vector_correlations=correlations)


def printed(found, expected, decimals):
    np.testing.assert_allclose(np.squeeze(found), expected, rtol=0, atol=0.5 * 10.0**-decimals)


def test_the_fixed_effects_mean(trials):
    fit = kc.fit(trials)
    assert fit["component"].values.tolist() == ["PD", "AL"]
    printed(fit["reference_value"], [0.3072186, -0.3943770], 7)
    printed(fit["u_reference_value"], [0.0285752, 0.0186492], 7)
    printed(fit["chi2_consistency"], 128.2267, 4)
    assert fit["dof_consistency"] == 8


def test_the_joint_tests_and_a_magnitude(trials):
    fit = kc.fit(trials)
    printed(fit["chi2_doe"], [3.97121, 104.79700, 72.75971, 11.93503, 5.13037], 5)
    printed(fit["doe_magnitude"][0], 0.178968, 6)
    printed(fit["doe_magnitude_95"][0], 0.219827, 6)


def test_the_random_effects_mean_by_reml(trials):
    fit = kc.fit(trials.replace(dark="reml"))
    printed(fit["reference_value"], [0.353428, -0.339215], 6)
    printed(fit["u_reference_value"], [0.058849, 0.087905], 6)
    printed(fit["tau_covariance"], [[0.011733, 0.011916], [0.011916, 0.032651]], 6)
