"""``kc.exact_posterior``: normal random effects with known variances, by one quadrature over τ.

Given τ the posterior is normal. Start from the GLS solution with equal weights. The prior on Δ
shrinks each of its independent contrasts by λ / (λ + τ²), and gives their mean, which the
constraint had fixed, the variance τ² / n.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from kcbayes.arrays import Matrix, Vector, diagonal, standard_deviation
from kcbayes.bayes.hierarchy import check_hierarchical, default_tau_scale, own_reference
from kcbayes.errors import InputError, check_number
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.tallies import TAILS
from kcbayes.protocol.dark_uncertainty import Contrasts
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.protocol import Protocol
from kcbayes.results.labelling import (
    PARAMETER_PAIR,
    Scale,
    Units,
    Variable,
    estimates,
    intervals,
    labelled,
)
from kcbayes.results.provenance import provenance

_NEGLIGIBLE = 1e-13
_DENSITY_POINTS = 2001


def exact_posterior(
    comparison: Comparison, *, effects: str = "normal", priors: Mapping[str, float] | None = None
) -> xr.Dataset:
    """Return the posterior of ``sample_posterior(effects="normal")`` with no sampling error.

    ``priors={"tau": scale}`` sets the scale of τ's half-Cauchy prior.
    """
    if effects != "normal":
        raise InputError(
            f'The exact posterior needs effects="normal", not "{effects}". With fixed effects it '
            "is the GLS fit; sample the other models."
        )
    if set(priors or {}) - {"tau"}:
        raise InputError('priors: the exact posterior takes only "tau", the scale of its prior.')
    c = require_comparison(comparison)
    count = int(c.included.sum())
    fitted = Fitted.of(c, replace(Protocol.of(c), weights=c.included / count))
    notes = check_hierarchical(c)
    gls, errors, contrasts = fitted.gls, fitted.gls.errors, fitted.contrasts()
    if any(np.isfinite(source.dof).any() for source in errors.sources):
        notes.append("The exact posterior takes the variances as known, whatever their dof.")
    prior = (priors or {}).get("tau", default_tau_scale(fitted))
    tau_scale = check_number("priors, tau", prior, above=0)
    log_density = _log_density(contrasts, tau_scale)
    tau, weight = _nodes(log_density, contrasts, tau_scale)

    # The parameters and the own reference values are summarised together, as linear maps of β.
    n, reference = c.design.size, own_reference(errors)
    mixture = _Mixture(fitted, contrasts, tau, weight)
    maps = np.vstack([np.eye(n), -reference])
    means, variances = mixture.components(maps)
    means[:, n:] += errors.own_means @ gls.y + c.design.offset
    variances[:, n:] += diagonal(errors.C) + tau[:, None] ** 2
    mean = weight @ means
    u = standard_deviation(weight @ (variances + (means - mean) ** 2))
    ends = _quantiles(weight, means, np.sqrt(variances))
    covariance = mixture.covariance()
    if count < 3:
        u[maps @ gls.f != 0] = np.inf
        unbounded = np.outer(gls.f, gls.f)
        covariance = np.where(unbounded != 0, np.copysign(np.inf, unbounded), covariance)

    scale, units = Scale(c, gls.origin + mean[:n]), Units(c)
    estimate = scale.values(gls.origin + mean[:n])
    lower, upper = (scale.values(gls.origin + end) for end in ends[:, :n])
    grid, on_tau = _tau_variables(log_density, tau, weight, count, units.doe)
    variables = {
        **estimates(c, estimate, u[:n] * scale.slope),
        **intervals(c, lower, upper, "95 % credible interval"),
        **unshrunk_variables(mean[n:], u[n:], ends[:, n:], units.doe),
        "estimate": Variable("parameter", deepcopy(estimate), "posterior mean", units.parameter),
        "covariance": Variable(
            PARAMETER_PAIR, scale.covariance(covariance), "posterior covariance", units.covariance
        ),
        **on_tau,
    }
    options = {"effects": effects, "priors": {"tau": tau_scale}}
    return labelled(c, variables, provenance(c, "exact posterior", options, notes), tau_grid=grid)


def unshrunk_variables(mean: Vector, u: Vector, ends: Matrix, unit: str) -> dict[str, Variable]:
    return {
        name: Variable("participant", values, text, unit)
        for name, values, text in (
            ("doe_unshrunk", mean, "own mean less the reference value"),
            ("u_doe_unshrunk", u, "predictive uncertainty of doe_unshrunk, with τ"),
            ("doe_unshrunk_lower", ends[0], "lower end of the 95 % interval of doe_unshrunk"),
            ("doe_unshrunk_upper", ends[1], "upper end of the 95 % interval of doe_unshrunk"),
        )
    }


def _log_density(contrasts: Contrasts, tau_scale: float) -> Callable[[Vector], Vector]:
    """Return the posterior's log density over ln τ, less a constant."""

    def log_density(tau: Vector) -> Any:
        return contrasts.log_likelihood(tau**2) + np.log(tau) - np.log1p((tau / tau_scale) ** 2)

    return log_density


def _nodes(
    log_density: Callable[[Vector], Vector], contrasts: Contrasts, tau_scale: float
) -> tuple[Vector, Vector]:
    """Return τ and weights for the trapezoidal rule in ln τ, which converges exponentially.

    The step is below the posterior's narrowest width, 1 / √(2 dof). The range holds τ² as well.
    """
    scales = np.r_[tau_scale, np.sqrt(contrasts.variance)]
    largest = max(scales.max(), np.abs(contrasts.z).max(initial=0.0))
    step = min(0.2, 0.55 / np.sqrt(contrasts.dof + 1))
    tau = np.exp(np.arange(np.log(scales.min()) - 32, np.log(largest) + 32, step))
    log_weight = log_density(tau)
    weight = np.exp(log_weight - log_weight.max())
    moment = weight * tau ** min(contrasts.dof, 2)
    matters = np.flatnonzero((weight > _NEGLIGIBLE) | (moment > _NEGLIGIBLE * moment.max()))
    kept = slice(matters[0], matters[-1] + 1)
    return tau[kept], weight[kept] / weight[kept].sum()


class _Mixture:
    """The normal posterior of β − origin at each node of τ."""

    def __init__(self, fitted: Fitted, contrasts: Contrasts, tau: Vector, weight: Vector) -> None:
        c = fitted.comparison
        included = c.design.delta.start + np.flatnonzero(c.included)
        self.gls, self.C, self.weight = fitted.gls, fitted.gls.solution.covariance, weight
        self.H = self.C[:, included] @ contrasts.axes
        self.precision = 1 / (contrasts.variance + tau[:, None] ** 2)
        self.pull = self.precision * contrasts.z
        self.level_variance = tau**2 / len(included)

    def components(self, maps: Matrix) -> tuple[Matrix, Matrix]:
        """Return nodes × maps of means and of variances."""
        H, f = maps @ self.H, maps @ self.gls.f
        left = np.einsum("ij,ij->i", maps @ self.C, maps) - self.precision @ (H**2).T
        variances = np.maximum(left, 0.0) + np.outer(self.level_variance, f**2)
        return maps @ self.gls.deviation - self.pull @ H.T, variances

    def covariance(self) -> Matrix:
        spread = self.pull - self.weight @ self.pull
        inner = (spread.T * self.weight) @ spread - np.diag(self.weight @ self.precision)
        f = self.gls.f
        level = self.weight @ self.level_variance * np.outer(f, f)
        return np.asarray(self.C + self.H @ inner @ self.H.T + level)


def _quantiles(weight: Vector, means: Matrix, sds: Matrix) -> Matrix:
    """Return both tails' quantiles of each mixture of normals, by Newton's method in a bracket."""
    matters = weight > 1e-10
    weight, means, sds = weight[matters], np.tile(means[matters], 2), np.tile(sds[matters], 2)
    p = np.repeat(TAILS, means.shape[1] // 2)
    own = means + sds * special.ndtri(p)
    low, high, x = own.min(axis=0), own.max(axis=0), own[weight.cumsum().searchsorted(0.75)]
    open_ = np.arange(len(x))
    for _ in range(200):
        z = (x[open_] - means[:, open_]) / sds[:, open_]
        excess = weight @ special.ndtr(z) - p[open_]
        density = weight @ (np.exp(-(z**2) / 2) / sds[:, open_]) / np.sqrt(2 * np.pi)
        low[open_[excess < 0]], high[open_[excess > 0]] = x[open_[excess < 0]], x[open_[excess > 0]]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            step = x[open_] - excess / density
        inside = (step >= low[open_]) & (step <= high[open_])
        x[open_] = np.where(inside, step, (low + high)[open_] / 2)
        # A Newton step squares the error, so one from within 1e-6 has finished.
        open_ = open_[~inside | (np.abs(excess) > 1e-6)]
        if not len(open_):
            break
    return np.asarray(x.reshape(2, -1))


def _tau_variables(
    log_density: Callable[[Vector], Vector], tau: Vector, weight: Vector, count: int, unit: str
) -> tuple[Vector, dict[str, Variable]]:
    inside = tau[weight > 1e-9]
    log_grid, step = np.linspace(
        np.log(inside[0]), np.log(inside[-1]), _DENSITY_POINTS, retstep=True
    )
    grid = np.exp(log_grid)
    log_mass = log_density(grid)
    mass = np.exp(log_mass - log_mass.max())
    mass /= mass.sum()
    lower, upper = np.exp(np.interp(TAILS, mass.cumsum() - mass / 2, log_grid))
    mean = weight @ tau if count > 1 else np.inf
    u = np.sqrt(weight @ (tau - mean) ** 2) if count > 2 else np.inf
    per_unit = f"1/({unit})" if unit not in ("", "1") else unit
    return grid, {
        "tau": Variable((), mean, "posterior mean of τ", unit),
        "u_tau": Variable((), u, "posterior standard deviation of τ", unit),
        "tau_lower": Variable((), lower, "lower end of the 95 % credible interval of τ", unit),
        "tau_upper": Variable((), upper, "upper end of the 95 % credible interval of τ", unit),
        "tau_density": Variable(
            "tau_grid", mass / (step * grid), "posterior density of τ", per_unit
        ),
    }
