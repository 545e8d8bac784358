"""``median_reference`` and ``largest_consistent_subset``, which stand beside ``fit``."""

import numpy as np
import pytest
import xarray as xr

import kcbayes as kc
from tests.cases import finding, found, refused, single

X, U = [10.1, 9.2, 10.9, 10.4, 11.8, 7.0], [0.2, 0.4, 0.3, 0.25, 0.5, 0.6]
DRAWS = 100_000


@pytest.mark.parametrize("options", [{}, {"exclude": "F"}, {"correlations": [("A", "D", 0.9)]}])
def test_with_normal_errors_the_median_is_that_of_the_estimator(options):
    alone = kc.median_reference(single(X, U, **options), draws=DRAWS, seed=1)
    fit = kc.fit(single(X, U, estimator="median", **options), draws=DRAWS, seed=2)
    assert alone["plain_median"].item() == pytest.approx(fit["plain_median"].item())
    for kind in ("reference_value", "doe"):
        # That of the difference of two means. For two u it is smaller, unless the tails are long.
        error = fit[f"u_{kind}"] * np.sqrt(2 / DRAWS)
        for name in (kind, f"u_{kind}"):
            assert (abs(alone[name] - fit[name]) < 4 * error).all(), name
        # The place of a shortest interval converges only as the cube root of the draws.
        for name in (f"{kind}_lower", f"{kind}_upper"):
            assert (abs(alone[name] - fit[name]) < 4 * fit[f"u_{kind}"] / np.cbrt(DRAWS)).all()


def test_each_measurand_of_a_mapping_has_its_own_median():
    each = {"Pb": single([1, 2, 9], 0.01), "Cd": single([5, 3, 4, 8], 0.01)}
    joint = kc.median_reference(each, draws=2000, seed=1)
    assert joint["measurand"].values.tolist() == ["Pb", "Cd"]
    np.testing.assert_allclose(joint["plain_median"][:, 0], [2, 4.5])
    expected = [[-1, 0, 7, np.nan], [0.5, -1.5, -0.5, 3.5]]
    np.testing.assert_allclose(joint["doe"], expected, atol=4 * 0.01 / np.sqrt(2000))
    assert [f.where["measurand"] for f in found(joint, "median-value")] == ["Pb", "Cd"]
    alone = kc.median_reference(each["Cd"], draws=2000, seed=1)
    xr.testing.assert_equal(joint["u_doe"].sel(measurand="Cd", drop=True), alone["u_doe"])


def test_each_measurand_of_a_mapping_has_its_own_subset():
    each = {"Pb": single([0, 9, 1], 1), "Cd": single([9, 0, 1], 1), "Zn": single([0, 1], 1)}
    subsets = kc.largest_consistent_subset(each, 0.1)
    excluded = [(name, c.excluded) for name, c in subsets.items()]
    assert excluded == [("Pb", ("B",)), ("Cd", ("A",)), ("Zn", ())]
    assert finding(subsets["Cd"], "subset-selected").data["significance"] == 0.1
    np.testing.assert_allclose(kc.fit(subsets)["reference_value"], 0.5)


def test_a_measurand_without_a_subset_is_named():
    with refused("no-consistent-subset", measurand="Cd"):
        kc.largest_consistent_subset({"Pb": single([0, 1], 1), "Cd": single([0, 9], 1)})
