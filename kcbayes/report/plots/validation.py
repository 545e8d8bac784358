"""Plots of a validation and of a rehearsal."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kcbayes.errors import check_choice
from kcbayes.report.plots import style
from kcbayes.report.plots.style import BLUE, GREY, PALE, VERMILION
from kcbayes.report.validation_tables import covers, judged_coverage

_BAND = "±2 Monte Carlo standard errors"


def analytic_vs_sampled(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw sampled over analytic uncertainties, with their Monte Carlo error band.

    Args:
        result: the result of ``kc.validate``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.validate(kc.read("examples/ccqm-k25.csv"), draws=500, seed=1)
    >>> ax = kc.plot.analytic_vs_sampled(result)
    >>> pyplot.close(ax.figure)
    """
    result = style.needs(result, "u_sampled", "validation")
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
    """Draw the z-scores of the covariance, on a scale that ends at the threshold.

    Args:
        result: the result of ``kc.validate`` or ``kc.compare_covariance``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.validate(kc.read("examples/ccqm-k25.csv"), draws=500, seed=1)
    >>> ax = kc.plot.covariance_z(result)
    >>> pyplot.close(ax.figure)
    """
    result = style.needs(result, "z", "covariance")
    threshold = result["threshold"]
    limit = float(threshold.sel(check="covariance") if threshold.ndim else threshold)
    return style.heat_map(
        ax, result["z"], limit, f"|z| of sampled less analytic; fails above {limit:.1f}"
    )


def convergence(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each parameter's sampled over analytic uncertainty as the draws add up.

    Args:
        result: the result of ``kc.validate``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.validate(kc.read("examples/ccqm-k25.csv"), draws=500, seed=1)
    >>> ax = kc.plot.convergence(result)
    >>> pyplot.close(ax.figure)
    """
    result = style.needs(result, "u_so_far", "validation")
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


def rehearsal(result: xr.Dataset, ax: Axes | None = None, *, parameter: str | None = None) -> Axes:
    """Draw the coverage of the quoted interval against the true τ.

    Args:
        result: the result of ``kc.rehearse``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.
        parameter: the one parameter to draw, such as ``"doe[NIST]"``. By default every reference
            value is drawn. A DoE's interval is to hold its participant's true effect.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.rehearse(kc.read("examples/ccqm-k25.csv"), draws=200, seed=1)
    >>> ax = kc.plot.rehearsal(result)
    >>> pyplot.close(ax.figure)
    """
    result = style.needs(result, "coverage_error", "rehearsal").sortby("true_tau")
    names = list(result["parameter"].values)
    chosen = [name for name in names if name.startswith("reference_value[")]
    if parameter is not None:
        chosen = [check_choice("parameter", parameter, names)]
    result = result.assign(coverage=judged_coverage(result))
    shown = result.sel(parameter=chosen).dropna("true_tau", how="all", subset=["coverage"])
    ax, tau = style.prepared(ax, 3.4), shown["true_tau"].to_numpy()
    ends = float(result["tau_lower"]), float(result["tau_upper"])
    if ends[1] > 0:
        ax.axvspan(*ends, color=PALE, linewidth=0, label="spreads that the data allow")
    ax.axvline(float(result["observed_tau"]), color=VERMILION, ls="--", label="observed spread")
    ax.axhline(95, color="black", ls=":", label="95 %")
    shares, errors = 100 * shown["coverage"].to_numpy(), 200 * shown["coverage_error"].to_numpy()
    if parameter is not None and parameter.startswith("doe[") and result.attrs["draws"]:
        errors = 2 * np.sqrt(shares * (100 - shares) / result.attrs["draws"])
    least = int(np.nan_to_num(shares, nan=100).sum(axis=0).round(6).argmin())
    name = style.shortened(shown["parameter"])[least]
    for j, (share, error) in enumerate(zip(shares.T, errors.T, strict=True)):
        colour, layer = (BLUE, 3) if j == least else (GREY, 2)
        bars = ax.errorbar(tau, share, error, fmt="o-", color=colour, ms=3, lw=1, zorder=layer)
        if j == least and len(chosen) > 1:
            bars.set_label(f"least covered: {name}")
    subject = name if len(chosen) == 1 else "each reference value"
    style.label(ax.xaxis, "true τ that nobody stated", result["observed_tau"].attrs["units"])
    style.label(ax.yaxis, f"{covers(result)}\n{subject}", "%")
    style.legend(ax)
    return ax
