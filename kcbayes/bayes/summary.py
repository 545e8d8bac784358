"""What a quadrature gives, and the quantiles of the laws that it finds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Matrix, Vector
from kcbayes.montecarlo.tallies import TAILS

_STENCIL = 8


@dataclass(frozen=True, eq=False)
class Summary:
    """The posterior of β − origin, followed in ``mean``, ``u`` and ``ends`` by the unshrunk DoE.

    Attributes:
        ends: both ends of each 95 % interval.
        covariance: of β alone.
        tau, weight: nodes that are evenly spaced in ln τ, and their posterior probabilities.
        log_density: over ln τ, less a constant, at any τ between the nodes.
    """

    mean: Vector
    u: Vector
    ends: Matrix
    covariance: Matrix
    tau: Vector
    weight: Vector
    log_density: Callable[[Vector], Vector]


def log_half_cauchy(x: Array, scale: Array | float) -> Array:
    """Return the log density of ln x, less a constant, where x has a half-Cauchy law."""
    return np.asarray(np.log(x / scale) - np.log1p((x / scale) ** 2))


def mixture_ends(
    weight: Array, means: Matrix, variances: Matrix, blur: Matrix | None = None
) -> Matrix:
    """Return the 95 % interval of each column's mixture of normals, by Newton's method.

    The components are in rows. They have one weight for all the columns, or one for each.
    Where the components stand for a continuum and are narrower than their spacing, their sum is a
    staircase. ``blur`` is a variance that smooths it out, and whose effect on a smooth law is
    taken back by two terms of Taylor's series.
    """
    sds = np.sqrt(variances if blur is None else variances + blur)
    share = None if blur is None or not blur.any() else blur / sds**2
    weight = np.broadcast_to(weight.reshape(len(means), -1), means.shape)
    mean, total = _summed(weight, means), weight.sum(0)
    u = np.sqrt(_summed(weight, variances + (means - mean) ** 2))
    ends = np.empty((2, len(mean)))
    for end, p in zip(ends, TAILS, strict=True):
        own = means + sds * special.ndtri(p)
        margin = 0.0 if blur is None else sds
        low, high = (own - margin).min(0), (own + margin).max(0)
        end[:] = np.clip(mean + u * special.ndtri(p), low, high)
        searching = np.ones(len(end), dtype=bool)
        for _ in range(200):
            k = slice(None) if searching.all() else searching.nonzero()[0]
            x, sd, w = end[k], sds[:, k], weight[:, k]
            z = (x - means[:, k]) / sd
            square = z * z
            below, height = special.ndtr(z), np.exp(-square / 2) / np.sqrt(2 * np.pi)
            if share is not None:
                s = share[:, k]
                below += height * z * s * (4 + s * (3 - square)) / 8
                height *= 1 + s * (4 - 4 * square + s * (3 + square * (square - 6))) / 8
            excess = _summed(w, below) - p * total[k]
            low[k], high[k] = np.where(excess < 0, x, low[k]), np.where(excess > 0, x, high[k])
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                step = x - excess / _summed(w, height / sd)
            inside = (step >= low[k]) & (step <= high[k])
            end[k] = np.where(inside, step, (low[k] + high[k]) / 2)
            # A Newton step squares the error, so one from within 1e-5 has finished.
            searching[k] = ~(inside & (np.abs(excess) < 1e-5) | (low[k] == high[k]))
            if not searching.any():
                break
    return ends


def _summed(weight: Matrix, values: Matrix) -> Vector:
    return np.asarray(np.einsum("kc,kc->c", weight, values))


def between(values: Vector, places: Vector) -> Vector:
    """Return a smooth sequence at fractional places, by a polynomial through the nearest."""
    size = min(_STENCIL, len(values))
    first = np.clip(np.floor(places).astype(int) - size // 2 + 1, 0, len(values) - size)
    result = np.zeros(len(places))
    for order in range(size):
        result += special.binom(places - first, order) * np.diff(values, order)[first]
    return result


def ends_of_density(places: Vector, log_density: Vector) -> Vector:
    """Return the 95 % interval of a density that is given at close and evenly spaced places."""
    mass = np.exp(log_density - log_density.max())
    return np.asarray(np.interp(TAILS, (mass.cumsum() - mass / 2) / mass.sum(), places))
