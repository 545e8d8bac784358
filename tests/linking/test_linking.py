import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.wording.links import PRIMARY_HEADING
from tests.cases import comparison, finding, found, refused, single, warned
from tests.oracle import Oracle

PRIMARY = pd.DataFrame(
    {
        "participant": list("AABBCD"),
        "artefact": list("xyxyxy"),
        "value": [1.0, 5.2, 1.4, 5.1, 0.7, 4.6],
        "u_random": [0.1, 0.2, 0.15, 0.1, 0.3, 0.2],
        "u_systematic": [0.3, 0.3, 0.2, 0.2, 0.4, 0.1],
    }
)
REGIONAL = pd.DataFrame(
    {
        "participant": list("ABEEF"),
        "artefact": "z",
        "value": [9.0, 9.5, 8.7, 8.9, 9.9],
        "u_random": [0.2, 0.1, 0.3, 0.3, 0.2],
        "u_systematic": [0.3, 0.2, 0.5, 0.5, 0.2],
    }
)


@pytest.mark.parametrize("regional_weights", ["equal", "F"])
def test_linking_is_gls_on_both_tables_for_those_in_the_regional_one_alone(regional_weights):
    weights = {"A": 1, "B": 2, "C": 3, "D": 1}
    primary = comparison(PRIMARY, weights=weights)
    linked = kc.link(primary, comparison(REGIONAL, weights=regional_weights))
    joint = Oracle(pd.concat([PRIMARY, REGIONAL]), weights)
    np.testing.assert_allclose(linked["doe"].sel(participant=["E", "F"]), joint.estimate[-2:])
    np.testing.assert_allclose(linked["u_doe"].sel(participant=["E", "F"]), joint.u[-2:])
    own = kc.fit(primary).sel(participant=["A", "B"])
    np.testing.assert_allclose(linked["u_doe"].sel(participant=["A", "B"]), own["u_doe"])
    residual = joint.y - joint.X @ joint.estimate
    apart = kc.fit(primary)["chi2_fit"] + kc.fit(comparison(REGIONAL))["chi2_fit"]
    assert linked["chi2_link"].item() == pytest.approx(
        residual @ np.linalg.solve(joint.V, residual) - apart.item()
    )


def test_the_uncertainties_are_those_of_a_simulation():
    correlation, rows, draws = 0.6, len(PRIMARY) + len(REGIONAL), 200_000

    def results(y):
        tables = PRIMARY.assign(value=y[:6]), REGIONAL.assign(value=y[6:])
        return kc.link(*map(comparison, tables), correlation=correlation)

    # The link is linear in the values, so unit vectors give the map to apply to the draws.
    flat = [np.r_[r["doe"], r["bilateral"].values.ravel()] for r in map(results, np.eye(rows))]
    rng, both = np.random.default_rng(1), pd.concat([PRIMARY, REGIONAL])
    first, own = rng.normal(size=(2, draws, 6))
    second = correlation * first + np.sqrt(1 - correlation**2) * own
    who = both.participant.map("ABCDEF".index).to_numpy()
    phi = np.hstack([first[:, who[:6]], second[:, who[6:]]]) * both.u_systematic.to_numpy()
    sampled = ((phi + rng.normal(0, both.u_random, (draws, rows))) @ np.array(flat)).std(axis=0)
    stated = results(both.value.to_numpy())
    u = np.r_[stated["u_doe"], stated["u_bilateral"].values.ravel()]
    np.testing.assert_allclose(sampled, u, rtol=5 / np.sqrt(2 * draws), atol=1e-12)


def test_tables_with_only_u_need_the_correlation():
    primary = single([1.0, 2.0], [0.3, 0.4], weights="B")
    regional = comparison({"participant": ["a", "Z"], "value": [5.0, 7.0], "u": [0.2, 0.5]})
    with refused("link-needs-correlation", participant="a", option="correlation"):
        kc.link(primary, regional)
    z = kc.link(primary, regional, correlation=0.8).sel(participant="Z")
    assert z["doe"].item() == pytest.approx(7 - 5 + 1 - 2)
    assert z["u_doe"].item() ** 2 == pytest.approx(
        0.5**2 + 0.2**2 + 0.3**2 + 0.4**2 - 2 * 0.8 * 0.2 * 0.3
    )


def test_what_cannot_be_linked():
    with refused("no-linking-participant"):
        kc.link(comparison(PRIMARY), comparison(REGIONAL[2:]))
    with refused("link-units-differ", units=["mm", "µm"]):
        kc.link(comparison(PRIMARY, unit="mm"), comparison(REGIONAL, unit="µm"))


@pytest.mark.parametrize(("gap", "expected"), [(1.0, "yes"), (10.0, "no")])
def test_the_verdict_says_whether_the_linking_participants_agree(gap, expected):
    primary, regional = single([0, 0], [1, 1]), single([0, gap, 5], [1, 1, 1])
    verdict = finding(kc.link(primary, regional, correlation=0), "link")
    assert (verdict.level, verdict.where) == ("answer", {"participant": ("A", "B")})
    assert (verdict.data["answer"], verdict.data["dof"]) == (expected, 1)
    # The two offsets differ by the gap, which has the variance of four results.
    assert verdict.data["chi2"] == pytest.approx(gap**2 / 4)


@pytest.mark.parametrize(("gap", "answers"), [(1.0, ["doubt", "yes"]), (10.0, ["no", "no"])])
def test_the_verdict_of_several_regional_comparisons_is_the_worst_of_theirs(gap, answers):
    lone = comparison({"participant": ["A", "Z"], "value": [0.0, 1.0], "u": 1.0})
    regionals = [single([0, gap, 5], [1, 1, 1]), lone]
    verdict = finding(kc.link(single([0, 0], [1, 1]), regionals, correlation=0), "link")
    assert [each.data["answer"] for each in (verdict, *verdict.reasons)] == [*answers, "doubt"]


def test_the_primary_comparisons_findings_keep_their_code_and_level():
    with warned("k-beside-standard-uncertainty"):
        primary = comparison({"participant": ["A", "B"], "value": [1.0, 2], "u": 1.0, "k": 2})
    (risk,) = (each for each in kc.findings(primary) if each.level == "warning")
    linked = kc.link(primary, comparison(REGIONAL), correlation=0)
    assert found(linked, risk.code) == [risk.under(PRIMARY_HEADING)]


@pytest.mark.parametrize(("regional", "count"), [("Cd", 1), ("Pb", 0)])
def test_tables_of_different_measurands_are_linked_with_a_warning(regional, count):
    def of(measurand):
        columns = {"participant": ["A", "B"], "value": [1.0, 1.2], "u": 0.1}
        return comparison(columns | {"measurand": measurand})

    link = kc.link(of("Pb"), of(regional), correlation=0.5)
    assert [f.level for f in found(link, "link-measurands-differ")] == ["warning"] * count
