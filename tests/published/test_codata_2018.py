"""The Newtonian constant of gravitation in the CODATA 2018 adjustment, before its expansion."""

import pytest

import kcbayes as kc
from tests.cases import case


def test_the_correlated_weighted_mean():
    fit = kc.fit(case("codata-g", weights="minimum-variance"))
    assert fit["reference_value"].item() == pytest.approx(6.674300, abs=5e-7)
    assert fit["u_reference_value"].item() == pytest.approx(0.000038, abs=5e-7)
