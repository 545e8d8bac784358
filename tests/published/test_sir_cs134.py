"""BIPM.RI(II)-K1.Cs-134: the power-moderated mean is 10123 kBq with u = 10 kBq."""

import pytest

import kcbayes as kc
from tests.cases import case


def test_the_power_moderated_mean():
    fit = kc.fit(case("sir-cs134", weights="power-moderated"))
    assert fit["reference_value"].item() == pytest.approx(10123.033, abs=5e-4)
    assert fit["u_reference_value_pmm"].item() == pytest.approx(10.385, abs=5e-4)
