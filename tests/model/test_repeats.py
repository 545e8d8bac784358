"""A pilot's repeats: the weight that they give it, and the option that counts them as one."""

import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.evaluation.reported_results import rows_of
from kcbayes.report.method_equations import describe_errors
from tests.cases import DATA, comparison, finding, found, mixed_case, refused, warned
from tests.oracle import General, assert_same_fit

pytestmark = pytest.mark.filterwarnings("ignore::kcbayes.errors.FindingWarning")
PATH = DATA / "pilot" / "pilot-repeats.csv"
OTHERS = [("Alder", 0, 10), ("Birch", -4, 10), ("Cedar", 3, 10), ("Dogwood", -2, 10)]
WARNING, NOTE = "repeats-raise-weight", "rows-taken-as-independent"
OF_A_FIT = ["reference_value", "u_reference_value", "doe", "u_doe", "weight"]


def with_pilot(*results, **options):
    rows = [*(("Pilot", x, u) for x, u in results), *OTHERS]
    return comparison(pd.DataFrame(rows, columns=["participant", "value", "u"]), **options)


def assert_alike(a, b, names=OF_A_FIT):
    for name in names:
        np.testing.assert_allclose(a[name], b[name], rtol=1e-6, atol=1e-9, err_msg=name)


def test_repeats_that_raise_a_weight_give_a_warning_with_the_weight_of_the_fit():
    with warned(WARNING, participant="Pilot", option="repeats"):
        c = kc.read(PATH)
    data = finding(fit := kc.fit(c), WARNING).data
    assert [*data["factor"], *data["weight_as_one"]] == pytest.approx([3, 1 / 5])
    assert [*data["weight"], fit["weight"].values[0]] == pytest.approx([3 / 7] * 2)
    assert not found(c, NOTE)


@pytest.mark.parametrize(
    "options",
    [{"dark": 5}, {"bias": "none"}, {"weights": "cut-off"}, {"estimator": "weighted-median"}],
)
def test_where_the_weights_are_others_the_warning_gives_only_the_factor(options):
    assert finding(kc.read(PATH, **options), WARNING).data.keys() == {"factor"}


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "equal"},
        {"weights": "Pilot"},
        {"weights": {"Pilot": 1, "Alder": 2}},
        {"weights": "cut-off", "cut_off": 10},
        {"exclude": "Pilot"},
        {"exclude": [name for name, _, _ in OTHERS]},
        {"reference": "0(1)"},
        {"estimator": "algorithm-a"},
    ],
)
def test_repeats_that_raise_no_weight_keep_the_note(options):
    c = kc.read(PATH, **options)
    assert not found(c, WARNING)
    assert finding(c, NOTE).where["participant"] == "Pilot"


@pytest.mark.parametrize(
    "columns",
    [
        {"participant": list("AABB"), "u": [1, 1, 2, 2]},
        {"participant": list("AABC"), "u": 1.0, "artefact": list("xyxy")},
        {"participant": list("AABC"), "u_random": 1.0, "u_systematic": 0.0},
        {"participant": list("AABC"), "u": 1.0, "include": [True, False, True, True]},
    ],
    ids=["everyone repeats", "other artefacts", "systematic is stated", "one is included"],
)
def test_no_warning_where(columns):
    assert not found(comparison({"value": [1.0, 2, 3, 4], **columns}), WARNING)


def test_as_one_result_the_pilot_has_its_mean_with_the_u_of_one():
    fit = kc.fit(kc.read(PATH, repeats="one-result"))
    assert fit["weight"].values == pytest.approx([0.2] * 5)
    assert fit["reference_value"].item() == pytest.approx(3.6)
    assert fit["u_reference_value"].item() == pytest.approx(10 / np.sqrt(5))
    assert fit["doe"].values == pytest.approx(np.array([21, 0, -4, 3, -2]) - 3.6)
    assert fit["u_own"].values == pytest.approx([10] * 5)
    assert fit["chi2_consistency"].item() == pytest.approx(4.052)
    assert finding(fit, "repeats-as-one-result").where["participant"] == "Pilot"
    assert not found(fit, WARNING) + found(fit, NOTE)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bias": "none"},
        {"reference": "2(3)"},
        {"weights": "cut-off"},
        {"weights": "power-moderated"},
        {"dark": "mandel-paule"},
        {"estimator": "knapp-hartung"},
        {"estimator": "hierarchical-normal", "tau_scale": 10},
    ],
)
def test_unequal_repeats_are_one_row_with_their_weighted_mean_and_smallest_u(options):
    repeated = with_pilot((40, 5), (50, 10), (20, 10), repeats="one-result", **options)
    assert_alike(kc.fit(repeated), kc.fit(with_pilot((230 / 6, 5), **options)))


def test_on_several_artefacts_each_has_one_result():
    def fit(rows, **options):
        table = pd.DataFrame([*rows, *others], columns=["participant", "artefact", "value", "u"])
        return kc.fit(comparison(table, **options))

    others = [("P", "y", 12, 2), ("A", "x", 0, 1), ("A", "y", 9, 1), ("B", "y", 14, 3)]
    repeated = fit([("P", "x", x, 1) for x in (1, 2, 6)], repeats="one-result")
    names = [*OF_A_FIT, "chi2_consistency", "u_own", "u_doe_by_artefact"]
    assert_alike(repeated, fit([("P", "x", 3, 1)]), names)
    assert finding(repeated, NOTE).where["participant"] == ("P", "A")


def test_a_relative_analysis_counts_the_geometric_mean():
    def fit(names, values, **options):
        table = {"participant": list(names), "value": values, "u": np.multiply(values, 0.1)}
        return kc.fit(comparison(table, relative=True, **options))

    assert_alike(fit("PPAB", [4, 9, 5, 7], repeats="one-result"), fit("PAB", [6, 5, 7]))


def test_the_repeats_still_tell_of_drift_and_instability():
    table = pd.read_csv(PATH).set_axis(["participant", "date", "value", "u"], axis=1)
    table.loc[table.participant == "Pilot", "value"] = [20, 62, 31]
    plain, counted = (
        kc.fit(comparison(table, drift="common", instability="reml", repeats=repeats))
        for repeats in ("independent", "one-result")
    )
    assert_alike(counted, plain, ["coefficient", "u_coefficient", "residual", "chi2_fit"])
    # The three dates are 91 days apart, and a straight line leaves one residual.
    assert counted["coefficient"].item() == pytest.approx(11 / 182 * 365.25)
    assert counted["instability"].item() ** 2 == pytest.approx((20 - 124 + 31) ** 2 / 6 - 100)


def test_the_added_error_has_the_fewest_degrees_of_freedom_of_the_repeats():
    table = {"participant": list("PPA"), "value": [1.0, 2, 3], "u": 1.0, "dof": [9, 4, 2]}
    (added,) = comparison(table, repeats="one-result").sources[1:]
    assert (added.u**2).tolist() == pytest.approx([0.5, 0.5, 0])
    assert added.dof[added.group[0]] == 4


@pytest.mark.parametrize("seed", range(30))
def test_with_every_other_option_the_fit_is_the_dense_solution(seed):
    table, options = mixed_case(seed)
    table = table.drop(columns="use_for_doe", errors="ignore")
    options["repeats"] = "one-result"
    oracle = General(table, **options)
    tolerance = 1e-5 if "reml" in (options["dark"], options["instability"]) else 1e-8
    fit = kc.fit(comparison(table, **options))
    assert_same_fit(fit, oracle.estimate, oracle.covariance, tolerance)


def test_a_simulation_draws_the_pilot_as_one_result():
    draws = 20_000
    result = kc.simulate(kc.read(PATH, repeats="one-result"), draws=draws, seed=1, keep_draws=True)
    of_pilot = result["y"].to_numpy()[:, [0, 3, 6]].mean(axis=1)
    assert of_pilot.std() == pytest.approx(10, rel=4 / np.sqrt(2 * draws))


def test_the_results_are_shown_as_reported_and_the_method_names_the_repeats():
    c = kc.read(PATH, repeats="one-result")
    assert rows_of(c, kc.fit(c))["u"].tolist() == [10] * 7
    assert "one result" in describe_errors(c)


def test_the_option_is_stored(tmp_path):
    kc.save(kc.fit(kc.read(PATH, repeats="one-result")), path := tmp_path / "fit.nc")
    assert kc.fit(kc.read(path))["reference_value"].item() == pytest.approx(3.6)


def test_a_doe_from_one_of_the_repeats_is_refused():
    table = {"participant": list("PPA"), "value": [1.0, 2, 3], "u": 1.0}
    with refused("repeats-with-marks", participant="P"):
        comparison(table | {"use_for_doe": ["", "yes", ""]}, repeats="one-result")


def test_a_component_may_be_called_repeats_only_without_the_option():
    table = {"participant": list("PPA"), "value": [1.0, 2, 3], "u_random": 1.0, "u_repeats": 1.0}
    c = comparison(table, shared={"u_repeats": "participant"})
    with refused("component-name-taken", name="repeats"):
        c.replace(repeats="one-result")
