"""The three tests of the NIST Decision Tree, its leaf, and how little the tests can show."""

from typing import NamedTuple, Self

import numpy as np
import scipy  # loads stats on first use, so that other commands do not wait for it
from scipy import special

from kcbayes.arrays import Matrix, Vector, chunks, diagonal, dot
from kcbayes.finding import Finding, answer, note
from kcbayes.problems.free_bias import FreeBias

LEVELS = {"homogeneity": 0.10, "symmetry": 0.01, "normality": 0.05}
_MOST_ENUMERATED, _PATTERNS, _TRIALS = 22, 200_000, 1000
_TIED = 1e-9


class Tests(NamedTuple):
    """The p-values of the tree's tests. One that cannot be had is NaN, and rejects nothing."""

    homogeneity: float = np.nan
    symmetry: float = np.nan
    normality: float = np.nan

    @classmethod
    def of(cls, fitted: FreeBias, rng: np.random.Generator) -> Self:
        """Test a fit's results, or with several artefacts the participants' effects."""
        c, free, u = fitted.comparison, fitted.reduction, _own_u(fitted)
        x = (free.errors.own_means @ free.y if c.design.is_plain_mean else free.effects)[c.included]
        x = x - np.median(x)
        if np.ptp(x) <= _TIED * u.min():
            return cls(fitted.consistency_test().p, 1.0)
        return cls(fitted.consistency_test().p, _symmetry(x, rng), _normality(x, u))

    @property
    def leaf(self) -> str:
        """The name of the estimator at which the tree arrives."""
        spread, skewed, not_normal = (getattr(self, name) < x for name, x in LEVELS.items())
        if not spread:
            return "weighted-median" if not_normal else "bootstrap"
        return "hierarchical-" + ("skew-t" if skewed else "laplace" if not_normal else "normal")


def _own_u(fitted: FreeBias) -> Vector:
    """Return the standard uncertainty of each included participant's own result."""
    return np.asarray(np.sqrt(diagonal(fitted.reduction.errors.C)[fitted.comparison.included]))


def _normality(x: Vector, u: Vector) -> float:
    """Return Shapiro and Wilk's p-value for the standardised results, or NaN for two."""
    return float(scipy.stats.shapiro((x - np.median(x)) / u).pvalue) if len(x) > 2 else np.nan


def _lopsidedness(x: Matrix) -> Vector:
    """Return the statistic of Miao, Gel and Gastwirth (2006) for each row."""
    x, n = np.sort(x), x.shape[1]
    x -= (x[:, [(n - 1) // 2]] + x[:, [n // 2]]) / 2
    ones = np.ones(n)
    return np.asarray(np.abs(x @ ones) / np.maximum(np.abs(x) @ ones, 1e-300))


def _symmetry(x: Vector, rng: np.random.Generator) -> float:
    """Return the share of the patterns of signs whose statistic reaches the observed one."""
    n, observed, d = len(x), _lopsidedness(x[None]).item(), x - x.mean()
    is_enumerated, reached = n <= _MOST_ENUMERATED, 0
    count = 2 ** (n - 1) if is_enumerated else _PATTERNS
    for part in chunks(count, 4 * n):
        numbers = np.arange(count)[part, None]
        if is_enumerated:
            flips = numbers >> np.arange(n) & 1
        else:
            flips = rng.integers(2, size=(len(numbers), n))
        reached += int((_lopsidedness(d * (1 - 2 * flips)) >= observed - _TIED).sum())
    return reached / count if is_enumerated else (reached + 1) / (count + 1)


def tree_answer(tests: Tests | None, fitted: FreeBias, rng: np.random.Generator) -> Finding:
    """Return the answer "decision-tree". ``tests`` is None for a table without values."""
    details = _power_of_the_tests(fitted, rng)
    if tests is None:
        return answer("decision-tree", case="no-values", leaf=None, details=details)
    case = "of-results" if fitted.comparison.design.is_plain_mean else "of-effects"
    p = tests._asdict()
    return answer("decision-tree", case=case, leaf=tests.leaf, p=p, details=details)


def _power_of_the_tests(fitted: FreeBias, rng: np.random.Generator) -> list[Finding]:
    """Return how often the tests would find, on this design, what a committee would mind."""
    u, contrasts = _own_u(fitted), fitted.contrasts()
    n, typical = len(u), np.median(u)
    z = rng.standard_normal((_TRIALS, len(contrasts.z)))
    Q = dot(z**2, 1 + typical**2 / contrasts.variance)
    power = np.mean(special.chdtrc(contrasts.dof, Q) < LEVELS["homogeneity"])
    found = [note("power-of-homogeneity-test", count=n, power=power)]
    if n > 2:
        samples = rng.laplace(size=(_TRIALS, n))
        power = np.mean([_normality(x, np.ones(n)) < LEVELS["normality"] for x in samples])
        found.append(note("power-of-normality-test", power=power))
    else:
        found.append(note("normality-untestable"))
    if 2.0 ** (1 - n) >= LEVELS["symmetry"]:
        found.append(note("symmetry-never-rejected"))
    return [*found, note("passed-test-is-no-proof")]
