"""Plots of the results as they were reported: by participant, by date, and on two artefacts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes

from kcbayes.errors import refusal
from kcbayes.evaluation.reported_results import own_means, repeater, trend
from kcbayes.report.plots import style
from kcbayes.report.plots.annotations import close_in, cut_off, name_points
from kcbayes.report.plots.results_axes import APART, ResultsAxes, place_of, side_by_side
from kcbayes.report.plots.style import BLUE, GREY, PALE, VERMILION
from kcbayes.report.relative_units import Shown
from kcbayes.results.labelling import K_EXPANDED

_MOST_NAMED, _MOST_AS_VECTORS = 30, 2000


class _Panels(ResultsAxes):
    """Draws the reported results of a fit in panels of matplotlib."""

    def __init__(self, result: xr.Dataset, artefact: str | None, close_up: bool) -> None:
        super().__init__(*style.one_fit(result), artefact)
        self._close_up = close_up

    def draw(self, ax: Axes, j: int | None, x: Any, rows: pd.DataFrame, with_tau: bool) -> None:
        """Draw rows with U, open if they do not count, and by artefact where a few share axes."""
        (y, U, reach), x, counts = self.bars(j, rows), np.asarray(x), rows["counts"].to_numpy()
        size: dict[str, Any] = {"rasterized": len(rows) > _MOST_AS_VECTORS}
        size |= {"ms": 2.5, "capsize": 0, "elinewidth": 0.6} if len(rows) > 40 else {}
        if with_tau and self.tau:
            ax.vlines(x, y - reach, y + reach, color=GREY, lw=0.6, label="with τ")
        is_keyed = j is None and len(self.c.artefacts) <= len(style.MARKERS)
        kinds = rows["artefact"].to_numpy() if is_keyed else np.zeros(len(rows), dtype=int)
        for k in np.unique(kinds):
            marker, colour = style.MARKERS[k], style.COLOURS[k]
            name = f" {style.shortened([self.c.artefacts[k]], 20)[0]}" if is_keyed else "result ± U"
            for own, face, text in ((counts, colour, name), (~counts, "white", "excluded")):
                if (own := own & (kinds == k)).any():
                    mark = marker, colour, face
                    style.bars(ax, x[own], y[own], mark, yerr=U[own], label=text, **size)
        if self._close_up and (limits := close_in(y - reach, y + reach, counts)):
            cut_off(ax, limits, x, y, factor=Shown.for_doe(self.fit).factor if j is None else 1)

    def finish(self, axes: list[Axes], is_corrected: bool) -> Axes:
        """Label the panels, add the legend, and return the first panel."""
        for ax, j in zip(axes, self.artefacts, strict=True):
            if j is None:
                style.label_in(ax.yaxis, *self.label(j, is_corrected))
                continue
            ax.ticklabel_format(axis="y", useOffset=False)
            if self.origin(j)[1] or ax is axes[0] or self.c.settings.relative:
                style.label_in(ax.yaxis, *self.label(j, is_corrected))
            if len(self.c.artefacts) > 1:
                style.title(ax, self.c.artefacts[j], 70 // len(axes))
        style.legend(*axes, has_titles=len(self.c.artefacts) > 1)
        return axes[0]


def results(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    artefact: str | None = None,
    close_up: bool = False,
) -> Axes:
    """Draw the reported results with their U (k = 2), on the band of the reference value.

    Excluded ones are open, and thin lines add τ. They are corrected for any covariate and drift.

    Args:
        result: the result of ``kc.fit``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.
        artefact: the one artefact to draw. By default up to three have a panel each, and more share
            one.
        close_up: draw an excluded result that would dwarf the rest as an arrow at the edge.

    Returns:
        The axes, which are the first panel.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.fit(kc.read("examples/ccqm-k25.csv"))
    >>> ax = kc.plot.results(result)
    >>> pyplot.close(ax.figure)
    """
    p = _Panels(result, artefact, close_up)
    parts = [p.rows_in(j).sort_values(["participant", "artefact"]) for j in p.artefacts]
    widths = np.array([rows["participant"].nunique() + 1.0 for rows in parts])
    axes = style.panels(ax, len(parts), len(parts), 3.3 if len(p.rows) > 60 else 2.3, list(widths))
    for panel, j, rows, width in zip(axes, p.artefacts, parts, widths, strict=True):
        (x, who, edges), (centre, U) = side_by_side(rows), p.band(j, rows)
        middle = (edges[1:] + edges[:-1]) / 2
        if np.isfinite(U).all():
            # Between the participants, the band is that of the best determined artefact.
            text = "reference value ± U"
            panel.axhspan(centre - U.min(), centre + U.min(), color=PALE, lw=0, label=text)
            if j is None and len(rows) <= _MOST_AS_VECTORS:
                panel.add_collection(style.boxes(x - APART / 2, x + APART / 2, -U, U))
        elif j is not None:
            text = "95 % interval of the reference value"
            panel.axhspan(*p.interval(j), color=PALE, lw=0, label=text)
        if rows["participant"].value_counts().max() > 3:
            panel.vlines(edges[1:-1], 0, 1, PALE, lw=0.5, transform=panel.get_xaxis_transform())
        panel.axhline(centre, color=GREY, linewidth=0.8)
        p.draw(panel, j, x, rows, with_tau=True)
        names = [p.c.participants[i] for i in who]
        style.named_columns(panel, names, width / widths.sum() * len(who) / edges[-1], middle)
        panel.set_xlim(-0.1, edges[-1] + 0.1)
    return p.finish(axes, bool(p.c.design.covariates))


def against_time(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    artefact: str | None = None,
    close_up: bool = False,
) -> Axes:
    """Draw the results by date, with the reference value as it drifts and the pilot's repeats.

    The pilot is whoever came back to an artefact most often.

    Args:
        result: the fit of one measurand whose table has a column ``date``.
        ax: the axes to draw on. Without them, a new figure is made.
        artefact: the one artefact to draw. By default up to three have a panel each, and more share
            one.
        close_up: draw an excluded result that would dwarf the rest as an arrow at the edge.

    Returns:
        The axes, which are the first panel.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.fit(kc.read("examples/two-loops.csv"))
    >>> ax = kc.plot.against_time(result)
    >>> pyplot.close(ax.figure)
    """
    p = _Panels(result, artefact, close_up)
    p.rows = p.rows.dropna(subset="day").sort_values("day", kind="stable")
    p.rows["difference"] += p.rows["drift"]
    p.artefacts = [j for j in p.artefacts if len(p.rows_in(j))]
    if not p.artefacts:
        raise refusal("plot-needs-dates")
    pilot, axes = repeater(p.rows), style.panels(ax, len(p.artefacts), len(p.artefacts), 2.3)
    epoch = dates.date2num(np.datetime64("1970-01-01"))  # type: ignore[no-untyped-call]
    for panel, j in zip(axes, p.artefacts, strict=True):
        rows = p.rows_in(j)
        for k, own in rows.groupby("artefact"):
            days = np.linspace(own["day"].min(), own["day"].max(), 30)
            drifted, u = trend(p.c, p.fit, k, days)
            y, slope = p.on_axis(j, drifted)
            text = "drift" if p.c.settings.drift else "reference value"
            if j is not None and np.isfinite(u).all():
                ends = y - K_EXPANDED * slope * u, y + K_EXPANDED * slope * u
                panel.fill_between(
                    epoch + days, *ends, color=PALE, lw=0, label="U of the reference value"
                )
            panel.plot(epoch + days, y, color=GREY, linewidth=0.8, label=text)
            if pilot is not None and len(repeats := own[own["participant"] == pilot]) > 1:
                text = f"repeats of {style.shortened([p.c.participants[pilot]], 20)[0]}"
                x, y = epoch + repeats["day"], p.on_axis(j, repeats["difference"])[0]
                panel.plot(x, y, "o--", color="black", mfc="none", ms=8, lw=0.8, label=text)
        p.draw(panel, j, epoch + rows["day"], rows, with_tau=False)
        named = rows[rows["participant"] != pilot].drop_duplicates(["participant", "day"])
        names = [p.c.participants[i] for i in named["participant"]]
        if sum(map(len, names)) * len(axes) <= 5 * _MOST_NAMED:
            y = p.on_axis(j, named["difference"])[0]
            name_points(panel, epoch + named["day"], y, names, (6.2 / len(axes) - 0.2, 2.2))
        _date_ticks(panel, 8 // len(axes) + 2)
    return p.finish(axes, bool(p.c.settings.covariates))


def _date_ticks(ax: Axes, most: int) -> None:
    locator = dates.AutoDateLocator(minticks=2, maxticks=most + 1)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ax.xaxis.get_offset_text().set_fontsize(8)


def youden(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    artefacts: Sequence[str] | None = None,
    close_up: bool = False,
) -> Axes:
    """Draw each participant's DoE on one artefact against that on another, with U.

    A bias moves a point along the diagonal, and only other errors move it away. A name that has no
    room is left out.

    Args:
        result: the result of ``kc.fit``, for one measurand.
        ax: the axes to draw on. Without them, a new figure is made.
        artefacts: the two artefacts. They need not be named if there are no others.
        close_up: mark an excluded participant that would dwarf the rest with a cross at the edge.

    Returns:
        The axes.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.fit(kc.read("examples/sir.csv"))
    >>> ax = kc.plot.youden(result, artefacts=["Co-60", "Cs-134"])
    >>> pyplot.close(ax.figure)
    """
    c, fit = style.one_fit(result)
    if len(pair := c.artefacts if artefacts is None else list(artefacts)) != 2:
        raise refusal("youden-needs-two-artefacts", count=len(pair))
    columns = [place_of(name, c.artefacts) for name in pair]
    doe, u = (x[:, columns] for x in own_means(c, fit))
    if not (both := ~np.isnan(doe).any(axis=1)).any():
        raise refusal("youden-without-points", artefact=pair)
    ax, U = style.prepared(ax, 3.4), np.nan_to_num(K_EXPANDED * u)
    for line in (ax.axhline, ax.axvline):
        line(0, color=PALE, linewidth=0.8)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8, ls="--")
    for own, face, text in ((c.included, BLUE, ""), (~c.included, "white", "excluded")):
        if (own := own & both).any():
            errors = {"xerr": U[own, 0], "yerr": U[own, 1], "capsize": 0, "ecolor": "#A9CFE6"}
            style.bars(ax, doe[own, 0], doe[own, 1], ("o", BLUE, face), label=text, **errors)
    low, high = (
        np.minimum((doe - U)[both].min(axis=1), 0),
        np.maximum((doe + U)[both].max(axis=1), 0),
    )
    margin = 0.08 * float(high.max() - low.min()) or 1.0
    limits = close_up and close_in(low, high, c.included[both])
    limits = limits or (low.min() - margin, high.max() + margin)
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    points = doe[both].clip(*limits)
    if (beyond := (points != doe[both]).any(axis=1)).any():
        ax.plot(*points[beyond].T, "x", color=VERMILION, clip_on=False, label="beyond the scale")
    if both.sum() <= _MOST_NAMED:
        order = np.argsort(-np.hypot(*points.T))  # the furthest out have the first claim
        names = [c.participants[i] for i in np.flatnonzero(both)[order]]
        name_points(ax, points[order, 0], points[order, 1], names, (2.8, 2.8))
    for axis, name in zip((ax.xaxis, ax.yaxis), style.shortened(pair, 24), strict=True):
        style.label_in(axis, f"DoE on {name}", Shown.for_doe(fit))
    ax.locator_params(nbins=6)
    style.legend(ax)
    return ax
