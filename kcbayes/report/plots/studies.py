"""Plots of the sensitivity studies."""

from decimal import Decimal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kcbayes.errors import InputError
from kcbayes.report.plots import style
from kcbayes.report.plots.style import BLUE, GREY, PALE
from kcbayes.report.plots.validation import rehearsal
from kcbayes.report.study_tables import shown_artefact
from kcbayes.results.labelling import K_EXPANDED
from kcbayes.results.precise import Precise
from kcbayes.results.quoted import as_quoted
from kcbayes.results.rounding import in_full, to_match


def _reference_values(result: xr.Dataset, dim: str, ax: Axes | None, artefact: str | None) -> Axes:
    result = style.needs(result, "shift", "a sweep, or a study of leave-one-out or of methods")
    if dim not in result.dims:
        raise InputError(f'This plot needs a study along "{dim}".')
    if artefact is None:
        artefact = result["artefact"].values[shown_artefact(result)]
    one = as_quoted(result).sel(artefact=artefact)
    value, U = one["reference_value"], K_EXPANDED * one["u_reference_value"]
    name = f" of {style.shortened([artefact])[0]}" if result.sizes["artefact"] > 1 else ""
    if (whole := Precise.of(one, "reference_value")).remainder is not None:
        origin = Decimal(to_match(whole[int(np.nanargmin(U))].item(), 100 * float(U.min()), 1))
        value = value.copy(data=[float(Decimal(x) - origin) for x in whole.tolist()])
        name += f" less {in_full(origin)}"
    if dim in ("factor", "r"):
        ax, order = style.prepared(ax, 3.2), np.argsort(one[dim].values)
        ax.fill_between(one[dim][order], (value - U)[order], (value + U)[order], color=PALE)
        ax.plot(one[dim][order], value[order], "o-", color=BLUE, ms=4)
        style.label(ax.xaxis, "factor on the uncertainties" if dim == "factor" else "correlation r")
    else:
        ax, y = style.named_rows(ax, one[dim])
        ax.errorbar(value, y, xerr=U, fmt="o", color=BLUE, ms=4, capsize=2, elinewidth=1)
    along = "y" if dim in ("factor", "r") else "x"
    ax.ticklabel_format(axis=along, useOffset=False)  # type: ignore[arg-type]
    ax.locator_params(along, nbins=5)  # type: ignore[arg-type]
    style.label(getattr(ax, f"{along}axis"), f"reference value{name} ± U", value.attrs["units"])
    return ax


def sweep(result: xr.Dataset, ax: Axes | None = None, *, artefact: str | None = None) -> Axes:
    """Draw a reference value along a sweep; by default that of the best determined artefact."""
    return _reference_values(
        result, "r" if "r" in getattr(result, "dims", ()) else "factor", ax, artefact
    )


def leave_one_out(
    result: xr.Dataset, ax: Axes | None = None, *, artefact: str | None = None
) -> Axes:
    """Draw a reference value without each participant in turn."""
    return _reference_values(result, "left_out", ax, artefact)


def methods(result: xr.Dataset, ax: Axes | None = None, *, artefact: str | None = None) -> Axes:
    """Draw a reference value by each method."""
    return _reference_values(result, "method", ax, artefact)


def budget(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each source's share of each variance."""
    share = 100 * style.needs(result, "share", "a budget")["share"].fillna(0)
    ax, y = style.named_rows(ax, share["parameter"])
    style.stacked_bars(
        ax, y, dict(zip(style.shortened(share["source"]), share.values.T, strict=True))
    )
    style.label(ax.xaxis, "share of the variance", "%")
    style.legend(ax)
    return ax


def _dots(values: xr.DataArray, ax: Axes | None, text: str, mark: float) -> Axes:
    ax, y = style.named_rows(ax, values[values.dims[0]])
    ax.axvline(mark, color=GREY, linewidth=0.8)
    ax.plot(values, y, "o", color=BLUE, ms=4)
    style.label(ax.xaxis, text, values.attrs["units"])
    return ax


def coverage(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw what ±2u covers when the variances are uncertain, or the plot of a rehearsal."""
    if "true_tau" in getattr(result, "dims", ()):
        return rehearsal(result, ax)
    values = style.needs(result, "coverage_factor", "a study of uncertain variances")["coverage"]
    return _dots(values, ax, "coverage of ±2u; the line is that for known variances", 0.9545)


def tipping_point(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the factor on each participant's uncertainties that gives |En| = 1."""
    values = style.needs(result, "factor", "a study of tipping points")["factor"]
    ax = _dots(values, ax, "factor on own uncertainties for |En| = 1", 1)
    ax.set_xlim(left=0)
    return ax


def power(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the bias that each participant's test would find four times in five."""
    values = style.needs(result, "detectable_effect", "a study of power")["detectable_effect"]
    ax = _dots(values, ax, "detectable bias", 0)
    for row in np.flatnonzero(np.isinf(values)).tolist():
        ax.text(
            1,
            row,
            "none found",
            ha="right",
            va="center",
            fontsize=8,
            transform=ax.get_yaxis_transform(),
        )
    return ax
