"""Algorithm A of ISO 13528, annex C: a robust mean and standard deviation of the values alone."""

import numpy as np

from kcbayes.arrays import MAD_TO_SD, Array, Mask, Matrix, Vector, dot, median_among
from kcbayes.estimators.estimator import Consensus, Quoted
from kcbayes.estimators.means import Means, OfMeans
from kcbayes.montecarlo.running import Runner

_CLIP, _UNCLIP, _INEFFICIENCY = 1.5, 1.1334, 1.25
_MOST_STEPS = 100_000
_TIED = 1e-9
"""The share of the smallest stated u below which a spread is that of tied values."""
_FAR_BELOW = 0.5
_FEW = 12
"""Below this many results, a note says how little their scatter shows."""


class AlgorithmA(OfMeans):
    def fitted(self, draws: int, runner: Runner) -> Consensus:
        quoted, s = _quoted(self.means, 1e-13)
        notes = self.on_correlations
        if not s:
            notes.append(
                "Warning: so many values are tied that Algorithm A finds no spread. In place of "
                "u = 0, the reference value has the stated uncertainty of their mean."
            )
        elif quoted.u[0] < _FAR_BELOW * (least := self._least_stated_u):
            notes.append(
                f"Warning: Algorithm A's u is only {quoted.u[0] / least:.2g} of the least that the "
                "stated uncertainties allow, because most values agree so closely."
            )
        elif self.means.count < _FEW:
            notes.append(
                f"Algorithm A takes u from the scatter of only {self.means.count} values, and "
                "±1.96 u takes that as exact. The stated uncertainties enter only the DoE's."
            )
        return Consensus(quoted, self.between(), notes=notes, robust_sd=float(s))

    @property
    def _least_stated_u(self) -> float:
        return float(np.sum(self.means.included / self.means.variance) ** -0.5)

    def of_means(self, means: Means, rng: np.random.Generator, with_doe: bool) -> Quoted:
        return _quoted(means, 1e-6)[0]

    def cost(self, with_doe: bool) -> tuple[float, float]:
        return 3 + 0.6 * self.design.size, 10 * self.design.size


def _quoted(means: Means, tolerance: float) -> tuple[Quoted, Array]:
    """The robust mean moves with the values that are not clipped, and with each alike."""
    shape, n = means.x.shape[:-1], means.x.shape[-1]
    least = _TIED * np.sqrt(np.where(means.included, means.variance, np.inf).min(-1))
    flat = means.x.reshape(-1, n), means.included.reshape(-1, n), least.ravel()
    m, s = (found.reshape(shape) for found in _settled(*flat, tolerance))
    reach = _CLIP * np.maximum(s, least)[..., None]
    inside = means.included & (np.abs(means.x - m[..., None]) <= reach)
    slopes, s = inside / inside.sum(-1, keepdims=True), s * (s > least)
    u = np.where(
        s > 0, _INEFFICIENCY * s / np.sqrt(means.count), np.sqrt(dot(slopes**2, means.variance))
    )
    return means.against(m, u, slopes), s


def _settled(x: Matrix, included: Mask, least: Vector, tolerance: float) -> tuple[Vector, Vector]:
    """Where over half the values are tied, start from their standard deviation."""
    weight, count, middle = included.astype(float), included.sum(-1), median_among(x, included)
    x = x - middle[:, None]

    def moments(values: Matrix, rows: Array) -> tuple[Vector, Vector]:
        mean = dot(weight[rows], values) / count[rows]
        squares = dot(weight[rows], (values - mean[:, None]) ** 2)
        return mean, np.sqrt(squares / (count[rows] - 1))

    m, s, rows = 0 * middle, MAD_TO_SD * median_among(np.abs(x), included), np.arange(len(x))
    s = np.where(s > least, s, moments(x, rows)[1])
    for _ in range(_MOST_STEPS):
        before, reach = m[rows, None], _CLIP * s[rows, None]
        mean, sd = moments(x[rows].clip(before - reach, before + reach), rows)
        change = np.abs(mean - m[rows]) + np.abs(_UNCLIP * sd - s[rows])
        m[rows], s[rows] = mean, _UNCLIP * sd
        rows = rows[(change > tolerance * sd) & (s[rows] > least[rows])]
        if not len(rows):
            break
    return middle + m * (s > least), s
