import numpy as np
import pytest

import kcbayes as kc
from kcbayes.model.settings import RULES, TAU_ESTIMATORS
from tests.cases import VERDICTS, case, comparison, finding, random_case, single


def test_an_outlier_against_the_plain_mean_of_the_others():
    fit = kc.fit(kc.read(VERDICTS / "outlier.csv", dark="mandel-paule")).sel(participant="E")
    assert fit["doe_others"] == pytest.approx(110 - 10.005)
    assert fit["u_doe_others"] == pytest.approx(0.1 * np.sqrt(1 + 1 / 4))


@pytest.mark.parametrize("dark", [None, 2.0, *TAU_ESTIMATORS])
@pytest.mark.parametrize("weights", [*RULES, {"L0": 1, "L1": 2, "L2": 3}], ids=str)
def test_it_is_the_doe_of_a_new_evaluation_that_excludes_the_participant(weights, dark):
    table, options = random_case(4)
    table["value"] += 7 * table["participant"].str[1].astype(int) ** 2 % 17
    c = comparison(table, **options | {"weights": weights, "dark": dark, "exclude": "L3"})
    fit = kc.fit(c)
    for name in c.participants:
        alone = kc.fit(c.replace(exclude=["L3", name])).sel(participant=name)
        found = fit[["doe_others", "u_doe_others"]].sel(participant=name).to_array()
        np.testing.assert_allclose(found, [alone["doe"], alone["u_doe"]], rtol=1e-9)


@pytest.mark.parametrize("name", ["ccqm-k25", "codata-g"])
def test_the_subset_is_selected_again_without_the_participant(name):
    fit = kc.fit(kc.largest_consistent_subset(case(name)))
    for who in fit["participant"].values[:6]:
        alone = kc.fit(kc.largest_consistent_subset(case(name, exclude=who))).sel(participant=who)
        found = fit[["doe_others", "u_doe_others"]].sel(participant=who).to_array()
        np.testing.assert_allclose(found, [alone["doe"], alone["u_doe"]], rtol=1e-9)


def test_it_is_nan_where_the_others_have_no_result():
    for c, defined in (
        (single([1], 1.0), [False]),
        (single([1, 2], 1.0, weights="A"), [False, True]),
        (single([1, 2, 3], 1.0, dark="reml", exclude="C"), [False, False, True]),
    ):
        assert list(kc.fit(c)["doe_others"].notnull()) == defined


def test_it_is_left_out_with_a_note_where_it_would_take_too_long():
    table = {"participant": [f"L{i}" for i in range(151)], "value": np.arange(151), "u": 1}
    assert kc.fit(comparison(table))["doe_others"][0] == pytest.approx(-75.5)
    fit = kc.fit(comparison(table, dark="reml"))
    assert fit["doe_others"].isnull().all()
    (reason,) = finding(fit, "others-not-computed").reasons
    assert (reason.code, reason.data) == ("too-many-to-leave-out", {"most": 150})
