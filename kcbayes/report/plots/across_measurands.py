"""Plots of many measurands: along their axis if they are numbers, and otherwise as a grid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D

from kcbayes.arrays import Array, Vector
from kcbayes.errors import refusal
from kcbayes.evaluation.artefact_check import LINE, ArtefactCheck
from kcbayes.evaluation.measurand_series import Axis, Series
from kcbayes.model.comparison import Comparison
from kcbayes.report.plots import style
from kcbayes.report.plots.style import BLUE, GREY, PALE, VERMILION
from kcbayes.report.relative_units import Shown
from kcbayes.results.provenance import is_link, selected, stored_comparisons

_EN_STEPS = [-2, -1, -0.5, 0.5, 1, 2]
_EN_COLOURS = ["#08457E", "#4A98CF", "#D2E5F3", "#F7F7F7", "#FBE0C8", "#E8853B", "#8F3300"]
_DASHES = ("-", "--", ":", "-.")
_MOST_KEYED = 5


def _series(result: xr.Dataset | Series) -> Series:
    if isinstance(result, Series):
        return result
    is_several = isinstance(result, xr.Dataset) and "measurand" in result.dims
    if not (is_several and (result.attrs.get("kind") == "fit" or is_link(result.attrs))):
        raise refusal("plot-needs-other-result", needed="measurands")
    return Series.of(style.of_scalars(result))


def _is_logarithmic(axis: Axis) -> bool:
    x = axis.all_positions
    return bool(axis.is_numeric and 0 < 100 * x[0] <= x[-1] and np.median(x) < x[-1] / 5)


def _edges(axis: Axis) -> Vector:
    """Return the ends of each measurand's share of the axis, and of each gap's."""
    is_log = _is_logarithmic(axis)
    x = np.log(axis.all_positions) if is_log else axis.all_positions
    half = np.diff(x) / 2 if len(x) > 1 else np.array([0.5])
    edges = np.r_[x[0] - half[0], x[:-1] + half[: len(x) - 1], x[-1] + half[-1]]
    return np.asarray(np.exp(edges) if is_log else edges)


def _along(ax: Axes, axis: Axis, share: float, is_lowest: bool) -> None:
    """Lay the measurands along x, in a panel that has this share of the figure's width."""
    if _is_logarithmic(axis):
        ax.set_xscale("log")
    ax.set_xlim(*_edges(axis)[[0, -1]])
    if not axis.is_numeric:
        style.named_columns(ax, axis.shown, share)
    elif is_lowest:
        style.label(ax.xaxis, style.shortened([axis.quantity])[0], axis.unit)
    ax.tick_params(labelbottom=is_lowest)


def _one_for_each(ax: Axes | None, names: list[str], height: float) -> tuple[list[Axes], int]:
    """Return a titled panel for each name, and the number of panels side by side."""
    across = 1 if len(names) < 3 else 2
    axes = style.panels(ax, len(names), across, height)
    for panel, name in zip(axes, names, strict=True):
        style.title(panel, name)
        panel.axhline(0, color=GREY, linewidth=0.6)
    return axes, across


def along_measurands(
    ax: Axes | None, names: list[str], axis: Axis, sizes: Array
) -> tuple[list[Axes], int, Vector, float]:
    """Return a panel for each name along an axis, and the number of them side by side.

    Also return the ends of each measurand's share of it, and the end of a scale for some sizes.
    """
    axes, across = _one_for_each(ax, names, 1.3)
    for k, panel in enumerate(axes):
        _along(panel, axis, 1 / across, k >= len(axes) - across)
    return axes, across, _edges(axis), _reach(sizes)


def _share_scale(axes: list[Axes], across: int, reach: float, text: str, shown: Shown) -> None:
    """Give all panels the scale ±``reach``, and label those on the left."""
    for k, panel in enumerate(axes):
        panel.set_ylim(-reach, reach)
        panel.locator_params("y", nbins=5)
        if k % across:
            panel.tick_params(labelleft=False)
        else:
            style.label_in(panel.yaxis, text, shown)


def _reach(sizes: Array) -> float:
    """Return the end of a scale for these sizes, which one gross outlier does not stretch."""
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return 1.08 * float(min(sizes.max(), 5 * np.quantile(sizes, 0.85))) if sizes.size else 1.0


def _alone(y: Vector) -> list[bool]:
    """Return which points of a line have no neighbour, and so are not seen without a marker."""
    return list(np.isnan(np.r_[np.nan, y[:-1]]) & np.isnan(np.r_[y[1:], np.nan]))


def doe_series(
    result: xr.Dataset | Series,
    ax: Axes | None = None,
    *,
    participants: Sequence[str] | None = None,
) -> Axes:
    """Draw each participant's DoE along the measurands, in a panel with its U as a band about 0.

    The scale is common to all, whichever participants are drawn. It is relative where the units
    differ, or where that evens out U. A triangle marks a point beyond it.

    Args:
        result: the fit or the link of several measurands.
        ax: the axes to draw on. Without them, a new figure is made.
        participants: those that get a panel. By default everyone does.

    Returns:
        The axes, which are the first panel.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.fit(kc.read_all("examples/spectrum.csv", relative=True))
    >>> ax = kc.plot.doe_series(result, participants=["Lab4"])
    >>> pyplot.close(ax.figure)
    """
    s = _series(result)
    names, (doe, U, unit) = style.chosen(participants, s.participants), s.common_scale()
    axes, across, edges, reach = along_measurands(ax, names, s.axis, np.fmax(np.abs(doe), U))
    x, shown = s.axis.all_positions, Shown.of(unit, U / 2)
    doe, U, discrepant = map(s.axis.with_gaps, (doe, U, s.discrepant.astype(float)))
    is_dense = s.axis.is_spectrum and len(x) > 40
    for panel, name in zip(axes, names, strict=True):
        i = s.participants.index(name)
        y, band, out = doe[:, i], np.minimum(U[:, i], reach).repeat(2), discrepant[:, i] == 1
        panel.fill_between(edges.repeat(2)[1:-1], -band, band, color=PALE, lw=0, label="±U (k = 2)")
        look: dict[str, Any] = {"markevery": _alone(y), "ms": 2} if is_dense else {"ms": 3.5}
        panel.plot(
            x, y, "o-" if s.axis.is_spectrum else "o", color=BLUE, lw=0.8, label="DoE", **look
        )
        for chosen, marker, text in (
            (out & (np.abs(y) <= reach), "x", "discrepant"),
            (y > reach, "^", "above the scale"),
            (y < -reach, "v", "below the scale"),
        ):
            if chosen.any():
                at = x[chosen], y[chosen].clip(-0.94 * reach, 0.94 * reach)
                panel.plot(*at, marker, color=VERMILION, ms=3.5 if is_dense else 6, label=text)
    _share_scale(axes, across, reach, "DoE", shown)
    style.legend(*axes, has_titles=True)
    return axes[0]


def en_map(result: xr.Dataset | Series, ax: Axes | None = None) -> Axes:
    """Draw En for every participant and measurand. A dot marks a discrepant one.

    Args:
        result: the fit or the link of several measurands.
        ax: the axes to draw on. Without them, a new figure is made.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.fit(kc.read_all("examples/spectrum.csv", relative=True))
    >>> ax = kc.plot.en_map(result)
    >>> pyplot.close(ax.figure)
    """
    s = _series(result)
    ax, y = style.named_rows(ax, s.participants, min(0.2, 7.5 / len(s.participants)), margin=1.1)
    ax.grid(False)
    ax.set_facecolor("#BBBBBB")
    mesh = ax.pcolormesh(
        _edges(s.axis), np.r_[y, len(y)] - 0.5, np.ma.masked_invalid(s.axis.with_gaps(s.en).T),
        cmap=ListedColormap(_EN_COLOURS), norm=BoundaryNorm(_EN_STEPS, 7, extend="both"),
        rasterized=s.en.size > 500,
    )  # fmt: skip
    point, who = np.nonzero(s.discrepant)
    size = float(np.clip(400 / len(s.en), 5, 14))
    ax.scatter(s.axis.positions[point], who, s=size, c="white", linewidths=0)
    ax.set_ylim(len(y) - 0.5, -0.5)
    _along(ax, s.axis, 0.8, is_lowest=True)
    bar = ax.figure.colorbar(mesh, ax=ax, aspect=25, pad=0.02, format="{x:g}")
    bar.set_label("En", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return ax


def artefact_check(
    result: xr.Dataset | Comparison | Mapping[str, Comparison] | ArtefactCheck,
    ax: Axes | None = None,
    *,
    participants: Sequence[str] | None = None,
) -> Axes:
    """Draw each participant's results relative to its own mean offset, by artefact and round.

    That shows an unstable artefact, and nothing of any DoE.

    Args:
        result: a comparison, the mapping from ``kc.read_all``, or the fit of either.
        ax: the axes to draw on. Without them, a new figure is made.
        participants: those that get a panel. By default everyone does.

    Returns:
        The axes, which are the first panel.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> ax = kc.plot.artefact_check(kc.read("examples/two-loops.csv"))
    >>> pyplot.close(ax.figure)
    """
    check = result if isinstance(result, ArtefactCheck) else ArtefactCheck(_comparisons(result))
    if check.rows.empty:
        raise refusal("plot-needs-repeats")
    names, is_series = style.chosen(participants, check.participants), len(check.axis.names) > 1
    axes, across = _one_for_each(ax, names, 1.3 if is_series else 1.75)
    rows, colours = check.rows, _colours(check.rows)
    gaps = np.setdiff1d(check.axis.all_positions, check.axis.positions[rows["point"]])
    for k, (panel, name) in enumerate(zip(axes, names, strict=True)):
        own = rows[rows["participant"] == name]
        if is_series:
            _lines(panel, own, check.axis, gaps, colours[name])
            _along(panel, check.axis, 1 / across, k >= len(axes) - across)
        else:
            _points(panel, own, 1 / across)
    # What stands out is what this plot is for, so nothing is cut off.
    bars = 0.0 if is_series else 2 * rows["u"]
    reach = 1.2 * float((rows["relative"].abs() + bars).max()) or 1.0
    _share_scale(axes, across, reach, "less own\noffset", Shown.of(check.unit, rows["u"]))
    return axes[0]


def _comparisons(result: Any) -> Mapping[str, Comparison]:
    if isinstance(result, xr.Dataset) and "input_table" in result.attrs:
        return selected(stored_comparisons(result.attrs), result)
    found = dict(result) if isinstance(result, Mapping) else {"": result}
    if not found or not all(isinstance(c, Comparison) for c in found.values()):
        raise refusal("plot-needs-other-result", needed="comparisons")
    return found


def _colours(rows: pd.DataFrame) -> dict[str, dict[str, str]]:
    """Return the colours by participant and artefact. An artefact has one in every panel.

    Of a participant's many artefacts, only those that stand out most have any.
    """
    scores = rows[rows["stands_out"]].groupby("artefact")["score"].agg(lambda z: (z**2).sum())
    everywhere = dict(zip(scores.nlargest(_MOST_KEYED).index, style.COLOURS, strict=False))
    marked, found = [*everywhere], {}
    for name, own in rows.groupby("participant", sort=False)["artefact"].unique().items():
        shown = own if len(own) <= _MOST_KEYED else [x for x in marked if x in own]
        for artefact in shown:
            taken = [everywhere.get(other) for other in shown]
            everywhere.setdefault(artefact, next(c for c in style.COLOURS if c not in taken))
        found[name] = {artefact: everywhere[artefact] for artefact in shown}
    return found


def _lines(
    ax: Axes, rows: pd.DataFrame, axis: Axis, gaps: Vector, colours: Mapping[str, str]
) -> None:
    """Draw a participant's rows along the axis: a colour for each artefact, a style by round.

    Only the points of a spectrum are joined, and no line crosses one of the positions in ``gaps``.
    """
    rounds = list(rows["round"].unique())
    key: dict[str, dict[str, Any]] = {}
    looks: list[dict[str, Any]] = [
        {"ms": 2.5, "ls": dash, "marker": "o"}
        if axis.is_spectrum
        else {"ms": 3, "ls": "", "marker": m}
        for dash, m in zip(_DASHES, style.MARKERS, strict=False)
    ]
    for (artefact, visit, _), own in rows.groupby(LINE[1:], sort=False):
        colour = colours.get(artefact, "#AAAAAA")
        look = looks[rounds.index(visit) % len(looks)]
        x = axis.positions[own["point"]]
        at = np.searchsorted(x, gaps)
        x, y = np.insert(x, at, gaps), np.insert(own["relative"].to_numpy(), at, np.nan)
        every = _alone(y) if axis.is_spectrum and len(own) >= 20 else None
        order = 3 if artefact in colours else 2
        ax.plot(x, y, color=colour, lw=0.7, markevery=every, zorder=order, **look)
        if artefact and artefact in colours:
            key[f" {artefact}"] = {"color": colour, **looks[0]}
    if 1 < len(rounds) <= len(looks):
        key |= {f"  {name}": {"color": GREY, **x} for name, x in zip(rounds, looks, strict=False)}
    _key(ax, key)


def _points(ax: Axes, rows: pd.DataFrame, share: float) -> None:
    """Draw a participant's rows of one measurand by artefact, with a marker for each round."""
    slot, artefacts = pd.factorize(rows["artefact"])
    count, rank = np.bincount(slot)[slot], rows.groupby("artefact").cumcount().to_numpy()
    x, (visit, rounds) = slot + (rank - (count - 1) / 2) * 0.6 / count, pd.factorize(rows["round"])
    is_keyed, key = 1 < len(rounds) <= _MOST_KEYED, dict[str, dict[str, Any]]()
    kinds = visit if is_keyed else np.zeros_like(visit)
    for k in np.unique(kinds):
        own, colour, marker = kinds == k, style.COLOURS[k], style.MARKERS[k]
        y, U = rows["relative"][own], 2 * rows["u"][own]
        style.bars(ax, x[own], y, (marker, colour, colour), yerr=U, ms=3, capsize=0, elinewidth=0.6)
        if is_keyed:
            key[f" {rounds[k]}"] = {"color": colour, "marker": marker, "ms": 3, "ls": ""}
    style.named_columns(ax, artefacts, share)
    ax.set_xlim(-0.6, len(artefacts) - 0.4)
    _key(ax, key)


def _key(ax: Axes, looks: Mapping[str, Mapping[str, Any]]) -> None:
    """Give a panel a small legend of its own, since each has its own artefacts and rounds."""
    if not looks:
        return
    handles = [Line2D([], [], lw=0.9, **look) for look in looks.values()]
    box = ax.legend(
        handles, style.shortened([*looks], 14), loc="lower right", ncols=5, frameon=False,
        fontsize=6, handlelength=1.6, handletextpad=0.3, columnspacing=0.8, borderpad=0,
    )  # fmt: skip
    box.set_in_layout(False)
    for text in box.get_texts():
        text.set(**style.as_text())
