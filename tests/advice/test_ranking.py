"""The rule that chooses a candidate, and the draws that settle it."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import kcbayes as kc
from kcbayes.advice import contest
from kcbayes.advice.ranking import Ranking, Standing
from kcbayes.rehearsal.coverage import Coverage
from tests.cases import case, finding, single


def standing(width, shares=(0.95, 0.95, 0.95), draws=10**6, lost=0.0, formula=True, weights=None):
    share, one = np.array([*shares, 0.5])[:, None], np.ones((4, 1))
    mean_u = np.reshape(width, (-1, 1)) * one / 2
    found = Coverage(share, 2 * one, one, one, one, np.full(4, lost), mean_u, one / 2, one, draws)
    return Standing.of(found, np.array(weights or [1, 1, 1, 1]), formula)


@pytest.mark.parametrize(
    ("first", "second", "name"),
    [
        (standing(1, (0.92, 0.95, 0.95)), standing(9), "second"),
        (standing(1, (0.95, 0.92, 0.95)), standing(9), "second"),
        (standing(1, (0.95, 0.95, 0.89)), standing(9), "second"),
        (standing(1, (0.95, 0.95, 0.89), weights=[1, 1, 0, 1]), standing(9), "first"),
        (standing(1, lost=0.1), standing(9), "second"),
        (standing(np.nan), standing(9), "second"),
        (standing([1, 1, 1, np.nan], weights=[1, 1, 1, 0]), standing(9), "first"),
        (standing(1), standing(0.81), "first"),
        (standing(1), standing(0.79), "second"),
        (standing(1), standing(0.68, formula=False), "first"),
        (standing(1), standing(0.65, formula=False), "second"),
        (standing(0.68, formula=False), standing(1), "second"),
        (standing(1, formula=False), standing(0.79, formula=False), "second"),
        (standing(1, (0.9, 0.9, 0.9)), standing(1, (0.95, 0.923, 0.95)), "none"),
        # A formula on the limit gives way to another formula, but not to a slow method.
        (standing(1, (0.95, 0.928, 0.95)), standing(9), "second"),
        (standing(1, (0.95, 0.928, 0.95)), standing(1, formula=False), "first"),
        (standing(1, (0.95, 0.93, 0.95)), standing(1, formula=False), "first"),
        (standing(1, (0.95, 0.923, 0.95)), standing(1, formula=False), "second"),
    ],
)
def test_a_settled_choice(first, second, name):
    assert Ranking.of({"first": first, "second": second}) == (name, [], [])


def test_the_width_is_a_weighted_geometric_mean():
    assert standing([1, 8, 5, 7], weights=[2, 1, 0, 0]).log_width == pytest.approx(np.log(2))


def test_one_that_is_set_aside_cannot_win():
    assert Ranking.of({"a": standing(1), "b": standing(9)}, ["a"]).name == "b"


NEAR = (0.95, 0.932, 0.95)


@pytest.mark.parametrize(
    ("standings", "ranking"),
    [
        ([standing(1, draws=200), standing(2)], ("b", ["a"], ["a"])),
        ([standing(1, NEAR, 10**4, formula=False)], ("a", ["none"], ["a"])),
        ([standing(1), standing(0.8, draws=10**4)], ("a", ["b"], ["b"])),
        ([standing(1, draws=10**4), standing(0.8)], ("a", ["b"], ["a"])),
        # A doubt gets no draws if it cannot change the outcome,
        ([standing(1), standing(0.9, NEAR, 10**4)], ("a", [], [])),
        ([standing(1, NEAR, 10**4), standing(0.5)], ("b", [], [])),
        # but it does where it decides between two others.
        ([standing(1, NEAR, 10**4), standing(0.85), standing(0.75)], ("b", ["c"], ["a"])),
    ],
)
def test_what_the_draws_leave_open(standings, ranking):
    assert Ranking.of(dict(zip("abc", standings, strict=False))) == ranking


def near_the_limit(share, **options):
    """Return the advice between a weighted mean that covers ``share`` and one that covers more.

    With equal u = 1, the first quotes 1.96 / √n, and its error has the variance (1 + τ²) / n.
    """
    tau = optimize.brentq(lambda t: 2 * stats.norm.cdf(1.96 / np.hypot(1, t)) - 1 - share, 0, 1)
    own = {"near": {}, "safe": {"dark": 1.0}}
    c = single(np.zeros(4), 1.0)
    return kc.advise(c, candidates=own, scenarios="observed spread", true_tau=tau, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("share", "name"), [(0.9275, "safe"), (0.9325, "near")])
def test_draws_settle_a_coverage_that_is_one_first_error_from_its_limit(share, name):
    for seed in range(10):
        advice = near_the_limit(share, seed=seed)
        assert advice.attrs["recommended"] == name
        assert advice["draws_taken"].sel(candidate="safe") == 10_000


def test_a_choice_that_stays_open_names_the_other(monkeypatch):
    monkeypatch.setattr(contest, "SECONDS_TO_SETTLE", 0.2)
    steps = []
    advice = near_the_limit(0.93, seed=1, workers=1, progress=lambda *step: steps.append(step))
    (other,) = finding(advice, "choice-still-open").data["candidates"]
    assert {other, advice.attrs["recommended"]} == {"near", "safe"}
    assert advice["draws_taken"].sel(candidate="near") > 10_000
    assert steps == sorted(steps)
    assert {total for _, total in steps} == {steps[-1][0]}
    xr.testing.assert_identical(advice, near_the_limit(0.93, seed=1, workers=2))


def test_given_draws_are_never_raised():
    assert near_the_limit(0.93, seed=1, draws=300)["draws_taken"].values.tolist() == [300, 300]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ccqm-k30", "ccm-m-k8"])
def test_a_real_comparison_gets_one_recommendation_that_uses_its_uncertainties(name):
    """In each, the leader lies within 1 % of a least coverage."""
    (chosen,) = {kc.advise(case(name), seed=seed).attrs["recommended"] for seed in range(3)}
    assert chosen not in ("none", "equal", "median", "algorithm-a", "linear-pool")
