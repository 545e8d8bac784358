"""What the NIST Decision Tree's and Consensus Builder's own functions, and metafor, give in R.

A deterministic figure is held to its last digit. The bootstrap's have a Monte Carlo error of 0.2 %
of u, and those of skew-t 1 %.
"""

from decimal import Decimal

import numpy as np
import pytest

import kcbayes as kc
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import plain_fit
from tests.cases import case

CASES = ("ccqm-k25", "cct-k7", "ccqm-k30")
FIGURES = ("reference_value", "u_reference_value", "reference_value_lower", "reference_value_upper")
EXACT = {
    "knapp-hartung": (
        "33.600433 0.744998 31.68535 35.51551",
        "22.932558 15.207777 -8.79031 54.65542",
        "2.958816 0.0209807 2.910434 3.007197",
    ),
    "linear-pool": (
        "33.641667 1.503955",
        "22.142857 84.12648 -139.875 191.106",
        "2.99 0.0894813 2.862607 3.195599",
    ),
    "weighted-median": ("32.42000000", "34.00000000", "2.93600000"),
    "hierarchical-normal": (
        "33.6117 0.7936 32.041 35.207",
        "23.9820 14.4232 -4.996 51.892",
        "2.96390 0.02594 2.92187 3.02248",
    ),
    "hierarchical-laplace": (
        "33.4398 0.8123 31.982 35.163",
        "17.917 14.445 -10.393 46.481",
        "2.95632 0.02278 2.91971 3.00984",
    ),
}


def rounds_to(text):
    return pytest.approx(float(text), abs=10.0 ** Decimal(text).as_tuple().exponent * 0.5001)


def figures(name, estimator, draws=None):
    fit = plain_fit(method_of(case(name, estimator=estimator)), 1, draws)
    return [fit[figure].item() for figure in FIGURES]


@pytest.mark.parametrize("estimator", EXACT)
@pytest.mark.parametrize("name", CASES)
def test_to_the_last_digit(name, estimator):
    expected = EXACT[estimator][CASES.index(name)].split()
    assert figures(name, estimator, 100)[: len(expected)] == [*map(rounds_to, expected)]


@pytest.mark.parametrize(
    ("name", "m", "s"),
    [
        ("ccqm-k25", "33.642", "1.678"),
        ("cct-k7", "21.46", "54.9"),
        ("ccqm-k30", "2.9863", "0.0735"),
    ],
)
def test_algorithm_a(name, m, s):
    """The reference stopped once three digits of s had settled."""
    fit = kc.fit(case(name, estimator="algorithm-a"))
    assert fit["reference_value"].item() == rounds_to(m)
    assert fit["robust_sd"].item() == pytest.approx(float(s), rel=1e-3)
    u = 1.25 * fit["robust_sd"].item() / np.sqrt(fit["included"].sum().item())
    assert fit["u_reference_value"].item() == pytest.approx(u)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ccqm-k25", (33.600433, 0.751, 32.05, 35.15)),
        ("cct-k7", (22.932558, 15.21, -7.3, 53.3)),
        ("ccqm-k30", (2.958816, 0.01744, 2.9231, 2.9947)),
    ],
)
def test_the_bootstrap(name, expected):
    """With 100,000 draws, u has an error of 0.3 %, and an end one of 1.3 % of u."""
    value, u, *ends = figures(name, "bootstrap")
    assert value == pytest.approx(expected[0], abs=5e-7)
    assert u == pytest.approx(expected[1], rel=4 * np.hypot(0.002, 0.003))
    assert ends == pytest.approx(expected[2:], abs=4 * 0.013 * u)


@pytest.mark.parametrize(
    ("name", "value", "u"),
    [("ccqm-k25", 33.61, 0.83), ("cct-k7", 22.6, 14.4), ("ccqm-k30", 2.9635, 0.0266)],
)
@pytest.mark.slow
def test_skew_t_effects(name, value, u):
    """Our own Monte Carlo error is under 1 % of u too."""
    found = figures(name, "hierarchical-skew-t")
    assert found[:2] == pytest.approx([value, u], abs=3 * np.hypot(0.01, 0.01) * u)


@pytest.mark.parametrize(
    ("name", "p", "leaf"),
    [
        ("ccqm-k25", "2.409e-13 0.93750000 0.53012", "normal"),
        ("cct-k7", "0.00010832 0.987482 0.00073962", "laplace"),
        ("ccqm-k30", "0.0089021 0.480469 0.59084", "normal"),
    ],
)
def test_the_three_tests_and_the_leaf(name, p, leaf):
    advice = kc.advise(case(name), draws=2, seed=1)
    found = [advice[f"p_{test}"].item() for test in ("homogeneity", "symmetry", "normality")]
    assert found == [*map(rounds_to, p.split())]
    assert advice.attrs["tree"] == f"hierarchical-{leaf}"
