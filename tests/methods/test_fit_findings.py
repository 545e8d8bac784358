"""A note or a verdict says no more than the calculation supports."""

import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.model.settings import RULES
from tests.cases import EXAMPLES, VERDICTS, case, comparison, notes, single

BLAME = "systematic uncertainties are too small"


def test_a_weight_from_a_row_that_compares_nobody_is_warned_of():
    fit = kc.fit(kc.read(VERDICTS / "weak-link.csv"))
    (warning,) = fit.attrs["notes"]
    assert warning.startswith("Warning: the weight rule gives D 95 % of the weight")
    # The mean of three results with u = hypot(0.1, 0.05).
    assert "it is 10.000 with standard uncertainty 0.065" in warning
    assert "Y becomes 3.0 with standard uncertainty 2.0" in warning
    assert fit["reference_value"][0] == pytest.approx(11.9, abs=0.05)


def test_several_weak_links_are_named_and_a_harmless_one_is_not():
    more = [("E", "X", 9, 3, 0.01), ("E", "Z", 1, 0.01, 0.01), ("F", "X", 9, 500, 0.01)]
    table = pd.read_csv(VERDICTS / "weak-link.csv")
    table = pd.concat([table, pd.DataFrame(more, columns=table.columns)], ignore_index=True)
    assert "gives D and E 98 % of the weight" in notes(kc.fit(comparison(table)))


@pytest.mark.parametrize(("tied", "loose"), [("A", "D"), ("ABC", "DEF"), ("AB", "DEF")])
def test_weak_links_need_not_be_a_minority(tied, loose):
    rows = [(who, "X", 10, 0.1) for who in tied] + [(who, "X", 12, 2) for who in loose]
    rows += [(who, f"Y{who}", 5, 0.01) for who in loose]
    table = pd.DataFrame(rows, columns=["participant", "artefact", "value", "u_random"])
    warning = notes(kc.fit(comparison(table.assign(u_systematic=0.0))))
    assert "say little about X" in warning
    u = f"{0.1 / np.sqrt(len(tied)):#.2g}"
    assert f"it is {10:.{len(u) - 2}f} with standard uncertainty {u}" in warning


def test_no_warning_for_weights_that_were_given_or_cost_little():
    fits = [kc.fit(case(name, weights=rule)) for name in ("sir", "cct-k7") for rule in RULES]
    for options in ({"weights": "D"}, {"exclude": "D"}):
        fits.append(kc.fit(kc.read(VERDICTS / "weak-link.csv", **options)))
    assert not any("Warning" in notes(fit) for fit in fits)


def test_the_systematic_uncertainties_are_blamed_only_where_the_random_ones_were_tested():
    table = pd.read_csv(VERDICTS / "pilot-repeats.csv")
    verdict = kc.fit(comparison(table)).attrs["verdict"]
    assert BLAME not in verdict
    assert "They test only those of Pilot." in verdict
    # Two readings each are too few to rule out random uncertainties that are twice as large.
    offsets = np.array([0.9, -0.8, 0.7, -0.7])
    for readings, is_blamed in ((2, False), (30, True)):
        noise = 0.3 * np.resize([1, -1], readings)
        values = (offsets[:, None] * 0.6 + noise).ravel()
        columns = {"participant": np.repeat(list("ABCD"), readings), "value": values}
        fit = kc.fit(comparison(columns | {"u_random": 0.3, "u_systematic": 0.01}))
        assert fit["p_consistency"] < 0.05 < fit["p_fit"]
        assert (BLAME in fit.attrs["verdict"]) == is_blamed


def test_an_error_of_a_round_shares_the_blame():
    table = {"participant": list("AABBCC"), "round": 1, "value": [0, 0.1, 5, 5.1, 9, 9.1]}
    table |= {"u_random": 0.1, "u_systematic": 0.1}
    assert "u_round" not in kc.fit(comparison(table)).attrs["verdict"]
    assert "may also lie in u_round" in kc.fit(comparison(table | {"u_round": 1})).attrs["verdict"]


def test_a_selected_subset_passes_no_test():
    c = kc.largest_consistent_subset(case("ccqm-k25"))
    for result in (kc.fit(c), kc.validate(c, draws=100, seed=1)):
        assert "pass the test" not in result.attrs["verdict"]
        assert "is no finding" in result.attrs["verdict"]
        assert "χ² = 68.22 with 5" in result.attrs["verdict"]
    whole = kc.largest_consistent_subset(single([0, 1, 0], 1.0))
    assert "pass the test" in kc.fit(whole).attrs["verdict"]


def test_the_total_systematic_error_is_not_said_to_include_tau():
    fit = kc.fit(case("ccqm-k25", dark="reml"), estimand="total-systematic-error")
    assert "include the dark" not in notes(fit)
    assert "is left out too" in notes(fit)


@pytest.mark.parametrize("weights", [*RULES, "NIST"])
def test_the_weights_are_said_to_include_tau_where_it_changes_them(run, weights):
    plain, dark = (kc.fit(case("ccqm-k25", weights=weights, dark=d))["weight"] for d in (None, 3))
    command = "fit", EXAMPLES / "ccqm-k25.csv", "--weights", weights
    assert "with τ included" not in run(*command)[1]
    assert ("with τ included" in run(*command, "--dark", 3)[1]) != np.allclose(plain, dark)


def test_the_mean_of_medians_is_not_called_the_median():
    result = kc.median_reference(case("cct-k7"), draws=20_000, seed=1)
    assert result["plain_median"].item() == pytest.approx(case("cct-k7").table["value"].median())
    assert "the mean of 20,000 simulated medians" in result.attrs["verdict"]
    assert "plain median of the results is 22." in result.attrs["verdict"]


def test_a_constant_systematic_uncertainty_does_not_vary_in_a_relative_analysis():
    path = VERDICTS / "relative-drift.csv"
    plain, relative = (kc.fit(kc.read(path, drift="common", relative=r)) for r in (False, True))
    assert "varies" not in notes(relative)
    # The values span 1 %, and so may the two analyses' residuals.
    assert relative["chi2_fit"] == pytest.approx(plain["chi2_fit"].item(), rel=0.02)
    assert relative["coefficient"].item() == pytest.approx(-0.0050, abs=5e-5)


def test_a_systematic_uncertainty_that_varies_slightly_is_pointed_out():
    table = pd.read_csv(VERDICTS / "relative-drift.csv")
    for u, is_slight in ((0.005 * table["value"], True), (0.5 + 0.1 * table.index, False)):
        found = notes(comparison(table.assign(u_systematic=u)))
        assert ("That of Pilot varies by under 5 %" in found) == is_slight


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
    assert ("varies" in notes(comparison(table | {"u_random": 0.01}, relative=True))) == varies
