"""CCM.M-K8, realisations of the kilogram: −10.7 µg with u = 6.4 µg."""

import pandas as pd
import pytest

import kcbayes as kc
from tests.cases import case


def test_the_weighted_mean():
    fit = kc.fit(case("ccm-m-k8"))
    assert fit["reference_value"].item() == pytest.approx(-10.7, abs=0.05)
    # The inputs are rounded too, and give 6.45.
    assert fit["u_reference_value"].item() == pytest.approx(6.4, abs=0.1)


def test_the_published_figures_pass_as_a_reported_table():
    table = pd.DataFrame({"kind": ["artefact"], "name": "1 kg", "estimate": -10.7, "u": 6.4})
    assert kc.validate(case("ccm-m-k8"), draws=1000, seed=1, reported=table)["passed"].all()
