"""What a quadrature gives, and the quantiles of the laws that it finds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from kcbayes.arrays import Array, Matrix, Vector
from kcbayes.montecarlo.tallies import TAILS

_NUMBERS_IN_CACHE = 40_000
EXACT = 1e-9
"""The usual tolerance in the probability beyond the end of an interval."""


@dataclass(frozen=True, eq=False)
class Summary:
    """The posterior of β − origin, followed in ``mean``, ``u`` and ``ends`` by the unshrunk DoE.

    Attributes:
        ends: both ends of each 95 % interval; NaN for some of those that were not asked for.
        covariance: of β alone.
        tau, weight: nodes of τ, and their posterior probabilities.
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
    weight: Array,
    means: Matrix,
    variances: Matrix,
    blur: Matrix | None = None,
    tolerance: float = EXACT,
) -> Matrix:
    """Return the 95 % interval of each column's mixture of normals, to a tolerance in probability.

    The components are in rows. They have one weight for all the columns, or one for each.
    Where the components stand for a continuum and are narrower than their spacing, their sum is a
    staircase. ``blur`` is a variance that smooths it out, and whose effect on a smooth law is
    taken back by two terms of Taylor's series.
    """
    weight = np.broadcast_to(weight if weight.ndim > 1 else weight[:, None], means.shape)
    ends, width = np.empty((2, means.shape[1])), max(_NUMBERS_IN_CACHE // len(means), 1)
    for start in range(0, means.shape[1], width):
        k = slice(start, start + width)
        own_blur = blur[:, k] if blur is not None and blur[:, k].any() else None
        ends[:, k] = _by_halley(weight[:, k], means[:, k], variances[:, k], own_blur, tolerance)
    return ends


def _by_halley(
    weight: Matrix, means: Matrix, variances: Matrix, blur: Matrix | None, tolerance: float
) -> Matrix:
    """Return ``mixture_ends`` by Halley's method, or by bisection where that goes astray."""
    sds = np.sqrt(variances if blur is None else variances + blur)
    weight = weight / weight.sum(0)
    mean = _summed(weight, means)
    u = np.sqrt(_summed(weight, variances + (means - mean) ** 2))
    per_sd = weight / (np.sqrt(2 * np.pi) * sds)
    # A step of Halley's cubes the error, as a share of the tail's probability.
    near = np.cbrt(tolerance * TAILS[0] ** 2)
    ends = np.empty((2, len(mean)))
    for end, p in zip(ends, TAILS, strict=True):
        own = means + sds * special.ndtri(p)
        margin = 0.0 if blur is None else sds
        low, high = (own - margin).min(0), (own + margin).max(0)
        end[:] = np.clip(mean + u * special.ndtri(p), low, high)
        searching = np.ones(len(end), dtype=bool)
        for _ in range(200):
            k = slice(None) if searching.all() else searching.nonzero()[0]
            x, sd = end[k], sds[:, k]
            z = (x - means[:, k]) / sd
            square = z * z
            below, height = special.ndtr(z), np.exp(-0.5 * square)
            fall = z / sd
            if blur is not None:
                s = blur[:, k] / sd**2
                below += height * z * s * (4 + s * (3 - square)) / (8 * np.sqrt(2 * np.pi))
                height *= 1 + s * (4 - 4 * square + s * (3 + square * (square - 6))) / 8
            height *= per_sd[:, k]
            excess, density = _summed(weight[:, k], below) - p, height.sum(0)
            low[k], high[k] = np.where(excess < 0, x, low[k]), np.where(excess > 0, x, high[k])
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                bend = excess * _summed(height, fall) / (2 * density**2)
                step = x - excess / density / (1 + np.clip(bend, -0.5, 0.5))
            inside = (step >= low[k]) & (step <= high[k])
            end[k] = np.where(inside, step, (low[k] + high[k]) / 2)
            searching[k] = ~(inside & (np.abs(excess) < near) | (low[k] == high[k]))
            if not searching.any():
                break
    return ends


def _summed(weight: Matrix, values: Matrix) -> Vector:
    return np.asarray(np.einsum("kc,kc->c", weight, values))


def ends_of_density(places: Vector, log_density: Vector) -> Vector:
    """Return the 95 % interval of a density that is given at close and evenly spaced places."""
    mass = np.exp(log_density - log_density.max())
    return np.asarray(np.interp(TAILS, (mass.cumsum() - mass / 2) / mass.sum(), places))
