import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import kcbayes as kc
from tests.cases import case, comparison, finding, refused, single


@pytest.mark.parametrize(
    ("name", "out"),
    [("ccqm-k25", ("NARL", "NRC")), ("cct-k7", ("MSL",)), ("ccm-m-k8", ("CMS/ITRI",))],
)
def test_known_subsets(name, out):
    assert kc.largest_consistent_subset(case(name)).excluded == out


@given(st.integers(0, 10**6), st.sampled_from([0, 0.5]))
def test_the_search_equals_brute_force(seed, r):
    rng = np.random.default_rng(seed)
    u, R = rng.lognormal(0, 0.6, 8), np.eye(8)
    x = rng.normal(0, 2.2 * u)
    R[0, 1] = R[1, 0] = R[2, 5] = R[5, 2] = r

    def chi2(subset):
        W, v = np.linalg.inv((R * np.outer(u, u))[np.ix_(subset, subset)]), x[list(subset)]
        residual = v - (W @ v).sum() / W.sum()
        return residual @ W @ residual

    subsets = (s for size in range(2, 9) for s in itertools.combinations(range(8), size))
    passing = [s for s in subsets if chi2(s) <= stats.chi2.ppf(0.95, len(s) - 1)]
    best = max(passing, key=lambda s: (len(s), -chi2(s)))
    found = kc.largest_consistent_subset(single(x, u, correlations=[("A", "B", r), ("C", "F", r)]))
    assert found.excluded == tuple("ABCDEFGH"[i] for i in range(8) if i not in best)


def test_several_artefacts():
    subset = kc.largest_consistent_subset(case("sir"))
    assert kc.fit(subset)["p_consistency"] >= 0.05
    for name in subset.excluded:
        assert kc.fit(subset.replace(exclude=set(subset.excluded) - {name}))["p_consistency"] < 0.05
    assert finding(subset, "subset-selected").places("participant") == list(subset.excluded)


def test_it_says_when_it_cannot_finish_or_finds_nothing():
    with refused("search-too-long"):
        kc.largest_consistent_subset(case("sir"), max_steps=10)
    with refused("no-consistent-subset", significance=0.05):
        kc.largest_consistent_subset(
            comparison({"participant": ["A", "B"], "value": [0, 9], "u": 1})
        )
