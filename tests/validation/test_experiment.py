"""A simulation keeps its digits on awkward designs, and still finds a fault.

A small design takes one matrix from the draws to the errors, and a large one builds each data set.
"""

import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import kcbayes as kc
from kcbayes.gls import estimator
from kcbayes.gls.constrained import Constrained
from kcbayes.model import design
from kcbayes.montecarlo.draws import DataMaker
from kcbayes.problems.models import solve
from kcbayes.validation import simulation
from tests.cases import DATA, case, comparison, finding, single

pytestmark = pytest.mark.filterwarnings("ignore::kcbayes.errors.FindingWarning")
exactly = np.vectorize(Fraction)


@pytest.fixture(params=["one matrix", "each data set"])
def either_way(request, monkeypatch):
    if request.param == "each data set":
        monkeypatch.setattr(design, "_DENSE_ELEMENTS", 0)


def kept(c, draws=20, **options):
    return kc.simulate(c, draws=draws, seed=1, keep_errors=True, **options)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("law", ["normal", "student-t(2.1)"])
@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize("ratio", [1, 1e4, 1e8, 1e12])
def test_each_draw_is_the_exact_weighted_mean_of_its_errors(ratio, unit, law):
    u = unit * np.array([1, 1 / ratio, 2, 3])
    s = kept(single(0 * u, u), distribution=law)
    errors, precision = exactly(s["error"].sum("source")), 1 / exactly(u) ** 2
    mean = errors @ precision / precision.sum()
    # The DoE of B is a difference of two terms, each about `ratio` times as large as itself.
    exact = np.column_stack([mean, errors - mean[:, None]]).astype(float)
    variance = np.r_[1 / precision.sum(), 1 / precision - 1 / precision.sum()].astype(float)
    assert np.abs((s["estimate"] - exact) / np.sqrt(variance)).max() < 1e-12


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("gap", [1e-2, 1e-6, 1e-12])
def test_the_difference_of_nearly_equal_errors_has_its_small_variance(gap):
    c, draws = single([0, 0, 0], 1.0, weights="equal", correlations=[("A", "B", 1 - gap)]), 20_000
    doe = kept(c, draws)["estimate"].to_numpy()[:, 1:]
    sampled = np.std(doe[:, 0] - doe[:, 1])
    assert sampled == pytest.approx(np.sqrt(2 * gap), rel=4 / np.sqrt(2 * draws))


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("ratio", [1, 1e6, 1e12])
def test_a_huge_systematic_error_leaves_the_difference_of_two_artefacts(ratio):
    table = {"participant": list("AABB"), "artefact": list("xyxy"), "value": 0.0}
    s = kept(comparison(table | {"u_random": 1.0, "u_systematic": ratio}))
    exact = s["error"].sel(source="random").to_numpy() @ [0.5, -0.5, 0.5, -0.5]
    apart = s["estimate"].to_numpy()[:, :2] @ [1, -1]
    np.testing.assert_allclose(apart, exact, rtol=0, atol=32 * np.finfo(float).eps * ratio)


def test_many_sources_of_each_row_are_added_before_the_estimator_is_applied():
    parts = {f"u_{k}": 1.0 for k in "abcd"}
    table = {"participant": range(40), "value": 0.0} | parts
    c = comparison(table, shared=dict.fromkeys(parts, "row"))
    assert simulation.Experiment(solve(c), None, "normal")._response is None
    s = kept(c)
    np.testing.assert_allclose(s["estimate"][:, 0], s["error"].sum("source").mean("measurement"))


def plant_in_the_gain(monkeypatch):
    honest = estimator.augmented_gain

    def faulty(*arguments):
        gain = honest(*arguments)
        gain[0] *= 1.05
        return gain

    monkeypatch.setattr(estimator, "augmented_gain", faulty)


def plant_in_a_loading(monkeypatch):
    def faulty(sources, fitted):
        return DataMaker([s.scaled(1.05) if s.in_A else s for s in sources], fitted)

    monkeypatch.setattr(simulation, "DataMaker", faulty)


def plant_in_the_covariance(monkeypatch):
    honest = Constrained.settled

    def faulty(gls, found):
        return honest(gls, replace(found, covariance_systematic=1.1 * found.covariance_systematic))

    monkeypatch.setattr(Constrained, "settled", faulty)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    "plant", [None, plant_in_the_gain, plant_in_a_loading, plant_in_the_covariance]
)
def test_a_planted_fault_is_found(plant, monkeypatch):
    if plant:
        plant(monkeypatch)
    c, options = case("loops"), {"draws": 50_000, "seed": 1}
    compared = kc.compare_covariance(kc.fit(c), kc.simulate(c, **options))
    assert finding(compared, "covariances").data["answer"] == ("no" if plant else "yes")
    assert kc.validate(c, **options)["passed"].sel(check="covariance") == (plant is None)


@pytest.mark.parametrize("folder", ["format-1", "format-2"])
def test_a_validation_by_an_earlier_release_is_repeated_from_its_seed(folder):
    path = DATA / folder / "validation.nc"
    stored = kc.load(path)
    options = json.loads(stored.attrs["options"])
    again = kc.validate(kc.read(path), draws=options["draws"], seed=options["seed"])
    for name in ("mean", "u_sampled"):
        assert np.abs((again[name] - stored[name]) / stored["u_analytic"]).max() < 1e-9
