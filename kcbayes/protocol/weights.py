"""The weight rules, which work on the covariance C of the participants' own means.

The rules accept leading batch dimensions, so that they apply to many data sets at once.
"""

import numpy as np

from kcbayes.arrays import Array, Mask, diagonal
from kcbayes.errors import InputError
from kcbayes.protocol.dark_uncertainty import Contrasts, estimate_tau


def rule_weights(
    rule: str, C: Array, effects: Array, included: Mask, cut_off: float | None
) -> Array:
    """Return the weights by one of ``RULES``. Excluded participants get 0 and have no say."""
    variance = diagonal(C)[..., included]
    if rule == "equal":
        g = np.ones_like(variance)
    elif rule == "inverse-variance":
        g = 1 / variance
    elif rule == "minimum-variance":
        g = _minimum_variance(C[..., included, :][..., included])
    elif rule == "cut-off":
        u = np.sqrt(variance)
        g = np.maximum(u, default_cut_off(u)[..., None] if cut_off is None else cut_off) ** -2.0
    else:
        g = power_moderated(effects[..., included], variance)
    w = np.zeros((*g.shape[:-1], len(included)))
    w[..., included] = g / g.sum(-1, keepdims=True)
    return w


def _minimum_variance(C: Array) -> Array:
    u = np.sqrt(diagonal(C))
    correlation = C / (u[..., :, None] * u[..., None, :])
    if np.linalg.eigvalsh(correlation).min() < 1e-12:
        raise InputError(
            "Minimum-variance weights are not defined, because some participants are perfectly "
            "correlated. Lower the correlation, exclude one of them, or choose other weights."
        )
    return np.asarray(np.linalg.solve(correlation, 1 / u[..., None])[..., 0] / u)


def default_cut_off(u: Array) -> Array:
    """Return the mean of the uncertainties at or below their median."""
    # Uncertainties that were stated alike must stay alike through their own means' rounding.
    lower_half = u <= np.median(u, axis=-1, keepdims=True) * (1 + 1e-12)
    return np.asarray(np.mean(u, axis=-1, where=lower_half))


def power_moderated(x: Array, variance: Array) -> Array:
    """Return the g of Pommé and Keightley (2015). Their mean has the variance 1 / Σg."""
    n = x.shape[-1]
    if n == 1:
        return np.asarray(1 / variance)
    s = estimate_tau(Contrasts.of(x, variance[..., None] * np.eye(n)), "mandel-paule")
    widened = variance + s[..., None] ** 2
    S2 = n * np.maximum(1 / (1 / widened).sum(-1), x.var(-1, ddof=1) / n)[..., None]
    alpha = 2 - 3 / n
    return np.asarray((widened / S2) ** (-alpha / 2) / S2)
