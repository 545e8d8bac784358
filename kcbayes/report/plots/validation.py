"""Plots of a validation."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kcbayes.report.plots import style
from kcbayes.report.plots.style import BLUE, GREY, PALE

_BAND = "±2 Monte Carlo standard errors"


def analytic_vs_sampled(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw sampled over analytic uncertainties, with their Monte Carlo error band."""
    result = style.needs(result, "u_sampled", "a validation")
    ax, y = style.named_rows(ax, result["parameter"])
    error = 2 * result["u_ratio_error"].to_numpy()
    ax.barh(y, 2 * error, 1, 1 - error, color=PALE, linewidth=0, label=_BAND)
    ax.use_sticky_edges = False
    ax.axvline(1, color=GREY, linewidth=0.8)
    ax.plot(result["u_ratio"], y, "o", color=BLUE, ms=4)
    style.label(ax.xaxis, "sampled over analytic uncertainty")
    style.legend(ax)
    return ax


def covariance_z(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the z-scores of the covariance, on a scale that ends at the threshold."""
    result = style.needs(result, "z", "a validation or a covariance comparison")
    threshold = result["threshold"]
    limit = float(threshold.sel(check="covariance") if threshold.ndim else threshold)
    return style.heat_map(
        ax, result["z"], limit, f"|z| of sampled less analytic; fails above {limit:.1f}"
    )


def convergence(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each parameter's sampled over analytic uncertainty as the draws add up."""
    result = style.needs(result, "u_so_far", "a validation")
    ax, draws = style.prepared(ax, 3.2), result["draws_so_far"].to_numpy()
    u = result["u_analytic"]
    ax.plot(
        draws, result["u_so_far"] / u.where(u > 0), ".-", color=BLUE, linewidth=0.6, ms=2, alpha=0.5
    )
    dense = np.geomspace(draws[0], draws[-1], 60)
    error = 2 * float(result["u_ratio_error"].median()) * np.sqrt(draws[-1] / dense)
    ax.fill_between(dense, 1 - error, 1 + error, color=PALE, label=_BAND)
    ax.axhline(1, color=GREY, linewidth=0.8)
    ax.set_xscale("log")
    style.label(ax.xaxis, "draws")
    style.label(ax.yaxis, "sampled over analytic uncertainty")
    style.legend(ax)
    return ax
