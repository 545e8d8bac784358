"""A note or a verdict says no more than the calculation supports."""

import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.model.settings import RULES
from tests.cases import VERDICTS, case, comparison, finding, found, single

BLAME = "systematic-uncertainties-too-small"


def test_a_weight_from_a_row_that_compares_nobody_is_warned_of():
    fit = kc.fit(kc.read(VERDICTS / "weak-link.csv"))
    (warning,) = (each for each in kc.findings(fit) if each.level != "answer")
    assert (warning.code, warning.level) == ("costly-weights", "warning")
    assert (warning.where["participant"], warning.where["artefact"]) == ("D", "X")
    assert warning.data["weight"] == pytest.approx(0.95, abs=0.005)
    # The mean of three results with u = hypot(0.1, 0.05).
    without = {"artefact": "X", "value": 10, "u": np.hypot(0.1, 0.05) / np.sqrt(3)}
    assert warning.data["without"] == pytest.approx(without, abs=5e-4)
    assert warning.data["price"] == pytest.approx({"artefact": "Y", "value": 3, "u": 2}, abs=0.05)
    assert fit["reference_value"][0] == pytest.approx(11.9, abs=0.05)


def test_several_weak_links_are_named_and_a_harmless_one_is_not():
    more = [("E", "X", 9, 3, 0.01), ("E", "Z", 1, 0.01, 0.01), ("F", "X", 9, 500, 0.01)]
    table = pd.read_csv(VERDICTS / "weak-link.csv")
    table = pd.concat([table, pd.DataFrame(more, columns=table.columns)], ignore_index=True)
    warning = finding(kc.fit(comparison(table)), "costly-weights")
    assert warning.places("participant") == ["D", "E"]
    assert warning.data["weight"] == pytest.approx(0.98, abs=0.005)


@pytest.mark.parametrize(("tied", "loose"), [("A", "D"), ("ABC", "DEF"), ("AB", "DEF")])
def test_weak_links_need_not_be_a_minority(tied, loose):
    rows = [(who, "X", 10, 0.1) for who in tied] + [(who, "X", 12, 2) for who in loose]
    rows += [(who, f"Y{who}", 5, 0.01) for who in loose]
    table = pd.DataFrame(rows, columns=["participant", "artefact", "value", "u_random"])
    warning = finding(kc.fit(comparison(table.assign(u_systematic=0.0))), "costly-weights")
    assert warning.where["artefact"] == "X"
    without = {"artefact": "X", "value": 10, "u": 0.1 / np.sqrt(len(tied))}
    assert warning.data["without"] == pytest.approx(without)


def test_no_warning_for_weights_that_were_given_or_cost_little():
    fits = [kc.fit(case(name, weights=rule)) for name in ("sir", "cct-k7") for rule in RULES]
    for options in ({"weights": "D"}, {"exclude": "D"}):
        fits.append(kc.fit(kc.read(VERDICTS / "weak-link.csv", **options)))
    assert not any(found(fit, "costly-weights") for fit in fits)


def test_the_systematic_uncertainties_are_blamed_only_where_the_random_ones_were_tested():
    table = pd.read_csv(VERDICTS / "pilot-repeats.csv")
    fit = kc.fit(comparison(table))
    assert not found(fit, BLAME)
    assert finding(fit, "residuals-test-only").where == {"participant": "Pilot"}
    # Two readings each are too few to rule out random uncertainties that are twice as large.
    offsets = np.array([0.9, -0.8, 0.7, -0.7])
    for readings, is_blamed in ((2, False), (30, True)):
        noise = 0.3 * np.resize([1, -1], readings)
        values = (offsets[:, None] * 0.6 + noise).ravel()
        columns = {"participant": np.repeat(list("ABCD"), readings), "value": values}
        fit = kc.fit(comparison(columns | {"u_random": 0.3, "u_systematic": 0.01}))
        assert fit["p_consistency"] < 0.05 < fit["p_fit"]
        assert bool(found(fit, BLAME)) == is_blamed


def test_an_error_of_a_round_shares_the_blame():
    table = {"participant": list("AABBCC"), "round": 1, "value": [0, 0.1, 5, 5.1, 9, 9.1]}
    table |= {"u_random": 0.1, "u_systematic": 0.1}
    assert finding(kc.fit(comparison(table)), BLAME).data["other_sources"] == []
    with_rounds = kc.fit(comparison(table | {"u_round": 1}))
    assert finding(with_rounds, BLAME).data["other_sources"] == ["round"]


def test_a_selected_subset_passes_no_test():
    c = kc.largest_consistent_subset(case("ccqm-k25"))
    for result in (kc.fit(c), kc.validate(c, draws=100, seed=1)):
        assert not found(result, "consistent")
        test = finding(result, "consistent-by-selection").data["test"]
        assert (test["chi2"], test["dof"]) == pytest.approx((68.22, 5), abs=0.005)
    whole = kc.largest_consistent_subset(single([0, 1, 0], 1.0))
    assert found(kc.fit(whole), "consistent")


def test_the_total_systematic_error_is_not_said_to_include_tau():
    fit = kc.fit(case("ccqm-k25", dark="reml"), estimand="total-systematic-error")
    assert not found(fit, "tau-included")
    assert finding(fit, "total-systematic-error").data["tau"] == fit["tau"] > 0


def test_the_mean_of_medians_is_not_called_the_median():
    result = kc.median_reference(case("cct-k7"), draws=20_000, seed=1)
    assert result["plain_median"].item() == pytest.approx(case("cct-k7").table["value"].median())
    said = finding(result, "median-value").data
    assert (said["value"], said["draws"]) == (result["reference_value"].item(), 20_000)
    assert said["plain_median"] == result["plain_median"].item() != said["value"]


def test_a_constant_systematic_uncertainty_does_not_vary_in_a_relative_analysis():
    path = VERDICTS / "relative-drift.csv"
    plain, relative = (kc.fit(kc.read(path, drift="common", relative=r)) for r in (False, True))
    assert not found(relative, "systematic-varies")
    # The values span 1 %, and so may the two analyses' residuals.
    assert relative["chi2_fit"] == pytest.approx(plain["chi2_fit"].item(), rel=0.02)
    assert relative["coefficient"].item() == pytest.approx(-0.0050, abs=5e-5)


def test_a_systematic_uncertainty_that_varies_slightly_is_pointed_out():
    table = pd.read_csv(VERDICTS / "relative-drift.csv")
    for u, is_slight in ((0.005 * table["value"], True), (0.5 + 0.1 * table.index, False)):
        said = finding(comparison(table.assign(u_systematic=u)), "systematic-varies").data
        assert (said["slight"], said["slight_share"]) == (["Pilot"] if is_slight else [], 0.05)


@pytest.mark.parametrize(
    ("values", "u", "varies"),
    [
        ([100, 101, 103], [0.5, 0.5, 0.5], False),
        ([100, 101, 1000], [0.5, 0.505, 5], False),
        ([100, 101, 1000], [0.5, 0.5, 0.5], True),
        ([100, 101, 103], [0.5, 0.5, 0.7], True),
    ],
)
def test_which_systematic_uncertainties_are_one_relative_uncertainty(values, u, varies):
    table = {"participant": "A", "artefact": list("XYZ"), "value": values, "u_systematic": u}
    c = comparison(table | {"u_random": 0.01}, relative=True)
    assert bool(found(c, "systematic-varies")) == varies
