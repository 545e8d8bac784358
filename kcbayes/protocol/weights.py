"""The weight rules, which work on the covariance C of the participants' own means.

The rules accept leading batch dimensions, also of who is included, so that they apply to many data
sets at once.
"""

import numpy as np

from kcbayes.arrays import Array, Mask, correlation_of, diagonal, dot, ratio
from kcbayes.errors import refusal
from kcbayes.protocol.tau import Contrasts, estimate_tau


def rule_weights(
    rule: str, C: Array, tau: Array, effects: Array, included: Mask, cut_off: float | None
) -> Array:
    """Return weights by one of ``RULES``, in any scale. The excluded get 0 and have no say."""
    variance = diagonal(C) + tau[..., None] ** 2
    if rule == "equal":
        return np.asarray(included * np.ones_like(variance))
    if rule == "inverse-variance":
        return np.asarray(included / variance)
    if rule == "minimum-variance":
        dark = np.nan_to_num(tau)[..., None, None] ** 2 * np.eye(C.shape[-1])
        return _minimum_variance(C + dark, included)
    if rule == "cut-off":
        u = np.sqrt(variance)
        floor = default_cut_off(u, included)[..., None] if cut_off is None else cut_off
        return np.asarray(included / np.maximum(u, floor) ** 2)
    return power_moderated(effects, diagonal(C), tau, included)


def _minimum_variance(C: Array, included: Mask) -> Array:
    u, correlation = correlation_of(C)
    both = included[..., :, None] & included[..., None, :]
    correlation = np.where(both, correlation, np.eye(C.shape[-1]))
    if np.linalg.eigvalsh(correlation).min() < 1e-12:
        raise refusal("minimum-variance-undefined")
    return np.asarray(np.linalg.solve(correlation, (included / u)[..., None])[..., 0] / u)


def default_cut_off(u: Array, included: Mask) -> Array:
    """Return the mean of the included uncertainties at or below their median."""
    u, included = np.broadcast_arrays(np.where(included, u, np.nan), included)
    middle = np.take_along_axis(np.sort(u), (included.sum(-1, keepdims=True) - 1) // 2, axis=-1)
    # Uncertainties that were stated alike must stay alike through their own means' rounding.
    lower_half = u <= middle * (1 + 1e-12)
    return ratio(np.sum(u, axis=-1, where=lower_half), lower_half.sum(-1))


def power_moderated(x: Array, variance: Array, tau: Array | float, included: Mask) -> Array:
    """Return the g of Pommé and Keightley (2015). Their mean has the variance 1 / Σg.

    Their s² is what Mandel and Paule's method adds to variances that include τ².
    """
    n = included.sum(-1)
    independent = Contrasts.among(included, x, variance[..., None] * np.eye(x.shape[-1]))
    widened = variance + np.fmax(estimate_tau(independent, "mandel-paule"), tau)[..., None] ** 2
    scatter = ratio(dot(independent.z, independent.z), n - 1)
    S2 = np.fmax(ratio(n, dot(included, 1 / widened)), scatter)[..., None]
    alpha = 2 - ratio(np.array(3), n)[..., None]
    return np.asarray(included * (widened / S2) ** (-alpha / 2) / S2)
