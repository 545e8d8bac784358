"""The stepwise scores of outliers, where the spread τ is estimated from the same results.

An outlier inflates τ, and so its own u and that of any second outlier. So the most extreme result
is set aside and scored against the rest, and that is repeated for up to a third of the
participants, as in the test of Rosner (1983). All functions accept leading batch dimensions.
"""

from typing import NamedTuple, Self

import numpy as np

from kcbayes.arrays import Array, Mask, Vector, diagonal, dot, is_diagonal, ratio, times
from kcbayes.problems.batches import StatedDoE

_FIRST_SHARE = 0.85
"""The share of the false alarms that goes to the first step. One outlier is the usual case."""


def count_of_steps(included: Mask) -> int:
    return max(int(included.sum()) // 3, 1)


def shares_of_level(included: Mask) -> Vector:
    """Return how the level of the test is divided between the first step and the later ones."""
    return np.array([_FIRST_SHARE, 1 - _FIRST_SHARE] if count_of_steps(included) > 1 else [1.0])


def stepwise_scores(doe: StatedDoE, included: Mask) -> Array:
    """Return scores like |z|: a row for the first step, and one for any later steps.

    A result that is set aside has the largest score from its own step on, so that it counts
    whenever a lesser one does. The excluded are scored at every step. All others have 0.
    """
    results, x = _Results.of(doe, included), doe.values
    rest, count = np.broadcast_to(included, x.shape), int(included.sum())
    scores = np.zeros((*x.shape[:-1], len(shares_of_level(included)), x.shape[-1]))
    t = results.against(rest)
    for step in range(count_of_steps(included)):
        worst = np.zeros_like(rest)
        if count > 2:  # It takes two to estimate τ.
            worst = np.where(rest, t, -1.0).argmax(axis=-1)[..., None] == np.arange(len(included))
            rest, count = rest & ~worst, count - 1
            t = results.against(rest)
        z = _as_normal(
            np.where(included, (included & ~rest) * dot(t, worst)[..., None], t), count - 1
        )
        row = scores[..., min(step, 1), :]
        np.maximum(row, z, out=row)
    return scores


def _as_normal(t: Array, dof: int) -> Array:
    """Return about the normal score with the tail of Student's t, by Wallace (1959).

    That puts the steps on one scale. The thresholds are simulated, so it need not be exact.
    """
    return np.asarray(np.sqrt((dof - 0.5) * np.log1p(t**2 / dof)))


class _Results(NamedTuple):
    """Results with their covariance, and the variances by which they are weighed."""

    x: Array
    covariance: Array
    variance: Array
    are_independent: bool

    @classmethod
    def of(cls, doe: StatedDoE, included: Mask) -> Self:
        """Return the DoE as results. One that is weakly tied to the others gets less weight."""
        x, S, own = doe
        results = cls(x, S, own, S.ndim == 2 and is_diagonal(S))
        variance = np.maximum(own, results._of_deviations(_normalised(included / own)))
        return results._replace(variance=variance)

    def against(self, rest: Mask) -> Array:
        """Return each result's |deviation| / u from the weighted mean of some, with their τ.

        τ is the two-step moment estimate of DerSimonian and Kacker (2007). It is close to Mandel
        and Paule's, and needs no factorisation for each data set.
        """
        tau2 = np.median(self.variance, axis=-1, keepdims=True)
        for is_last in (False, False, True):
            w = _normalised(rest / (self.variance + tau2))
            deviation = self.x - dot(w, self.x)[..., None]
            stated, squares = self._of_deviations(w), dot(w, w)[..., None]
            if not is_last:
                excess = dot(w, deviation**2 - stated)[..., None]
                tau2 = np.fmax(ratio(excess, 1 - squares), 0.0)
        variance = stated + tau2 * (1 - 2 * w + squares)
        return np.nan_to_num(ratio(np.abs(deviation), np.sqrt(variance.clip(0))), copy=False)

    def _of_deviations(self, w: Array) -> Array:
        """Return the stated variances of the results less their mean with some weights."""
        own = diagonal(self.covariance)
        with_mean = w * own if self.are_independent else times(w, self.covariance)
        return np.asarray(own - 2 * with_mean + dot(w, with_mean)[..., None])


def _normalised(weights: Array) -> Array:
    return np.asarray(weights / np.einsum("...i->...", weights)[..., None])
