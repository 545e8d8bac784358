"""CCQM-K30, lead in wine: the mean of nine results is 2.99 mg/kg."""

import pytest

import kcbayes as kc
from tests.cases import case


def test_the_mean_without_the_two_excluded():
    c = case("ccqm-k30", weights="equal")
    assert c.excluded == ("INMETRO", "INM")
    assert kc.fit(c)["reference_value"].item() == pytest.approx(2.99, abs=0.005)
