"""Plots of the sensitivity studies."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kcbayes.errors import refusal
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.report.plots import style
from kcbayes.report.plots.style import BLUE, GREY, PALE
from kcbayes.report.plots.validation import rehearsal
from kcbayes.report.study_tables import choice_in_words, shown_artefact
from kcbayes.results.labelling import K_EXPANDED, as_quoted
from kcbayes.results.precise import Precise, difference, names_of

_MOST_LEFT_OUT = 4


def _reference_values(result: xr.Dataset, dim: str, ax: Axes | None, artefact: str | None) -> Axes:
    """Draw one artefact's reference value with its U, along a dimension of a study."""
    result = style.needs(result, "shift", "shifts")
    if dim not in result.dims:
        raise refusal("plot-needs-study-along", dimension=dim)
    if artefact is None:
        artefact = result["artefact"].values[shown_artefact(result)]
    one = as_quoted(result).sel(artefact=artefact)
    U = K_EXPANDED * one["u_reference_value"].to_numpy()
    value, less = style.from_origin(Precise.of(one, "reference_value"), U)
    if dim in ("factor", "r"):
        ax, order = style.prepared(ax, 3.2), np.argsort(one[dim].values)
        ax.fill_between(one[dim][order], (value - U)[order], (value + U)[order], color=PALE)
        ax.plot(one[dim][order], value[order], "o-", color=BLUE, ms=4)
        style.label(ax.xaxis, "factor on the uncertainties" if dim == "factor" else "correlation r")
    else:
        ax, y = style.named_rows(ax, one[dim])
        style.bars(ax, value, y, xerr=U)
    _label(ax, "y" if dim in ("factor", "r") else "x", result, artefact, less)
    return ax


def _label(ax: Axes, along: Any, result: xr.Dataset, artefact: str, less: str) -> None:
    """Label the axis of a reference value. ``less`` has the words for what was taken off."""
    name = f" of {style.shortened([artefact])[0]}" if result.sizes["artefact"] > 1 else ""
    ax.ticklabel_format(axis=along, useOffset=False)
    ax.locator_params(along, nbins=5)
    unit = result["reference_value"].attrs["units"]
    origin = f",{less}" if less else ""
    style.label(getattr(ax, f"{along}axis"), f"reference value{name} ± U{origin}", unit)


def choices(
    result: xr.Dataset | Sequence[xr.Dataset],
    ax: Axes | None = None,
    *,
    artefact: str | None = None,
    fit: xr.Dataset | None = None,
) -> Axes:
    """Draw a reference value by the other methods, and without those who move it most.

    Args:
        result: a study of ``methods``, one of ``leave_one_out``, or a list of both.
        ax: the axes to draw on. Without them, a new figure is made.
        artefact: the artefact whose reference value is drawn. By default it is the best determined.
        fit: the fit as it was applied, which gives the band. Without it, one is made anew.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> c = kc.read("examples/ccqm-k25.csv")
    >>> result = [kc.sensitivity.methods(c, draws=200, seed=1), kc.sensitivity.leave_one_out(c)]
    >>> ax = kc.plot.choices(result)
    >>> pyplot.close(ax.figure)
    """
    studies = (
        [*result]
        if isinstance(result, Iterable) and not isinstance(result, xr.Dataset)
        else [result]
    )
    for study in studies or [xr.Dataset()]:
        if not {"method", "left_out"} & {*style.needs(study, "shift", "choices").dims}:
            raise refusal("plot-needs-other-result", needed="choices")
    fit = Evaluation(style.comparison_of(studies[0]), studies[0]).fit if fit is None else fit
    if artefact is None:
        artefact = fit["artefact"].values[shown_artefact(studies[0])]
    rows: list[tuple[str, str, xr.Dataset]] = [("", "as applied", as_quoted(fit))]
    for study in map(as_quoted, studies):
        dim = str(study["valid"].dims[0])
        one = study.sel(artefact=artefact)
        points = np.flatnonzero(one["reference_value"].notnull())
        if dim == "left_out":
            moves = abs(difference(one, fit.sel(artefact=artefact), "reference_value")).to_numpy()
            points = points[np.argsort(-moves[points], kind="stable")][:_MOST_LEFT_OUT]
        rows += [
            (dim, choice_in_words(dim, study[dim].values[k]), study.isel({dim: k})) for k in points
        ]
    kinds, names, found = zip(*rows, strict=True)
    each = xr.Dataset(
        {
            name: ("row", [float(r.sel(artefact=artefact).get(name, 0.0)) for r in found])
            for name in names_of(fit, "reference_value", "u_reference_value")
        }
    )
    U = K_EXPANDED * each["u_reference_value"].to_numpy()
    value, less = style.from_origin(Precise.of(each, "reference_value"), U)
    ax, y = style.named_rows(ax, names, row_height=0.135, margin=0.6)
    if np.isfinite(U[0]):
        ax.axvspan(value[0] - U[0], value[0] + U[0], color=PALE, linewidth=0)
    ax.axvline(value[0], color=GREY, linewidth=0.8)
    marks = {"": ("D", "black", "black"), "method": style.FILLED, "left_out": style.OPEN}
    for dim, mark in marks.items():
        if (own := np.array(kinds) == dim).any():
            style.bars(ax, value[own], y[own], mark, xerr=U[own], ms=3.5)
    _label(ax, "x", fit, artefact, less)
    return ax


def sweep(result: xr.Dataset, ax: Axes | None = None, *, artefact: str | None = None) -> Axes:
    """Draw a reference value with its U along a sweep.

    Args:
        result: the result of ``kc.sensitivity.sweep`` or ``sweep_correlation``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.
        artefact: the artefact whose reference value is drawn. By default it is the best determined.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> c = kc.read("examples/ccqm-k25.csv")
    >>> result = kc.sensitivity.sweep(c, component="all")
    >>> ax = kc.plot.sweep(result)
    >>> pyplot.close(ax.figure)
    """
    return _reference_values(
        result, "r" if "r" in getattr(result, "dims", ()) else "factor", ax, artefact
    )


def leave_one_out(
    result: xr.Dataset, ax: Axes | None = None, *, artefact: str | None = None
) -> Axes:
    """Draw a reference value without each participant in turn.

    Args:
        result: the result of ``kc.sensitivity.leave_one_out``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.
        artefact: the artefact whose reference value is drawn. By default it is the best determined.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.sensitivity.leave_one_out(kc.read("examples/ccqm-k25.csv"))
    >>> ax = kc.plot.leave_one_out(result)
    >>> pyplot.close(ax.figure)
    """
    return _reference_values(result, "left_out", ax, artefact)


def methods(result: xr.Dataset, ax: Axes | None = None, *, artefact: str | None = None) -> Axes:
    """Draw a reference value by each method.

    Args:
        result: the result of ``kc.sensitivity.methods``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.
        artefact: the artefact whose reference value is drawn. By default it is the best determined.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> c = kc.read("examples/ccqm-k25.csv")
    >>> result = kc.sensitivity.methods(c, draws=200, seed=1)
    >>> ax = kc.plot.methods(result)
    >>> pyplot.close(ax.figure)
    """
    return _reference_values(result, "method", ax, artefact)


def budget(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each source's share of each variance.

    Args:
        result: the result of ``kc.sensitivity.budget``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.sensitivity.budget(kc.read("examples/two-loops.csv"))
    >>> ax = kc.plot.budget(result)
    >>> pyplot.close(ax.figure)
    """
    share = 100 * style.needs(result, "share", "budget")["share"].fillna(0)
    ax, y = style.named_rows(ax, share["parameter"])
    style.stacked_bars(
        ax, y, dict(zip(style.shortened(share["source"]), share.values.T, strict=True))
    )
    style.label(ax.xaxis, "share of the variance", "%")
    style.legend(ax)
    return ax


def _dots(values: xr.DataArray, ax: Axes | None, text: str, mark: float) -> Axes:
    """Draw one dot for each row, with a line at ``mark``, and ``text`` on the axis."""
    ax, y = style.named_rows(ax, values[values.dims[0]])
    ax.axvline(mark, color=GREY, linewidth=0.8)
    ax.plot(values, y, "o", color=BLUE, ms=4)
    style.label(ax.xaxis, text, values.attrs["units"])
    return ax


def _mark_missing(ax: Axes, is_missing: Any) -> None:
    """Start the axis at 0, and write in each row without a dot that none was found."""
    ax.set_xlim(left=0)
    across = ax.get_yaxis_transform()
    for row in np.flatnonzero(is_missing).tolist():
        ax.text(1, row, "none found", ha="right", va="center", fontsize=8, transform=across)


def coverage(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw what ±2u covers when the variances are uncertain, or the plot of a rehearsal.

    Args:
        result: the result of ``kc.sensitivity.uncertain_variances`` or of ``kc.rehearse``, for one
            measurand.
        ax: the axes to draw on. Without them, a new figure is made.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> c = kc.read("examples/ccqm-k25.csv")
    >>> result = kc.sensitivity.uncertain_variances(c, draws=200, seed=1)
    >>> ax = kc.plot.coverage(result)
    >>> pyplot.close(ax.figure)
    """
    if "true_tau" in getattr(result, "dims", ()):
        return rehearsal(result, ax)
    values = style.needs(result, "coverage_factor", "uncertain-variances")["coverage"]
    return _dots(values, ax, "coverage of ±2u; the line is that of a normal law", 0.9545)


def tipping_point(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the factor on each participant's uncertainties that gives |En| = 1.

    Args:
        result: the result of ``kc.sensitivity.tipping_point``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.sensitivity.tipping_point(kc.read("examples/ccqm-k25.csv"))
    >>> ax = kc.plot.tipping_point(result)
    >>> pyplot.close(ax.figure)
    """
    values = style.needs(result, "factor", "tipping-point")["factor"]
    ax = _dots(values, ax, "factor on own uncertainties for |En| = 1", 1)
    _mark_missing(ax, np.isnan(values))
    return ax


def power(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the bias that each participant's test would find four times in five.

    Args:
        result: the result of ``kc.sensitivity.power``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.sensitivity.power(kc.read("examples/ccqm-k25.csv"))
    >>> ax = kc.plot.power(result)
    >>> pyplot.close(ax.figure)
    """
    values = style.needs(result, "detectable_effect", "power")["detectable_effect"]
    ax = _dots(values, ax, "detectable bias", 0)
    _mark_missing(ax, np.isinf(values))
    return ax
