"""Plots of a vector measurand: ellipses in the plane of two components, and the DoE's lengths."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kcbayes.arrays import Array
from kcbayes.errors import check_choice, refusal
from kcbayes.evaluation.given_results import evaluations_in
from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.evaluation.measurand_series import Series
from kcbayes.evaluation.vector_results import measured_vectors, outline
from kcbayes.report.plots import style
from kcbayes.report.plots.across_measurands import along_measurands
from kcbayes.report.plots.style import BLUE, GREY, PALE, VERMILION
from kcbayes.report.vector_tables import RADIUS, fails
from kcbayes.results.precise import Precise

MOST_COMPONENTS = 4
"""More components than this have too many pairs to draw."""
_DASHES = ("-", "--", "-.", ":")


def _evaluations(result: Any) -> dict[str, Evaluation]:
    """Return a vector's fit by measurand, and refuse any other result."""
    is_fit = isinstance(result, xr.Dataset) and result.attrs.get("kind") == "fit"
    if not (is_fit and "doe_magnitude" in result):
        raise refusal("plot-needs-other-result", needed="vector")
    return evaluations_in(result)


def _one(result: xr.Dataset | Evaluation) -> Evaluation:
    if isinstance(result, Evaluation):
        return result
    first, *others = _evaluations(result).values()
    if others:
        raise refusal("plot-needs-one-measurand")
    return first


def _pairs(fit: xr.Dataset, components: Sequence[str] | None) -> list[list[int]]:
    """Return the places of each pair of the chosen components."""
    names = [*fit["component"].values]
    chosen = names[:MOST_COMPONENTS] if components is None else components
    places = {names.index(check_choice("components", name, names)): None for name in chosen}
    if len(places) < 2:
        raise refusal("plot-needs-two-components")
    return [[*pair] for pair in combinations(places, 2)]


def _plane(ax: Axes, fit: xr.Dataset, pair: Sequence[int], texts: Sequence[str]) -> None:
    """Label a panel's axes, and give both one scale. Each text has {} for its component."""
    names = style.shortened(fit["component"].values[pair], 24)
    for axis, name, text in zip((ax.xaxis, ax.yaxis), names, texts, strict=True):
        style.label(axis, text.replace("{}", name), fit["doe"].attrs["units"])
    ax.locator_params(nbins=4)
    ax.ticklabel_format(useOffset=False)


def ellipses(
    result: xr.Dataset | Evaluation,
    ax: Axes | None = None,
    *,
    artefacts: Sequence[str] | None = None,
    components: Sequence[str] | None = None,
) -> Axes:
    """Draw the results of a vector measurand and its reference value, each with its 95 % ellipse.

    There is a panel for each artefact and each pair of components. With more than two components,
    an ellipse is the shadow of the 95 % ellipsoid. A result's ellipse has no dark uncertainty.

    Args:
        result: the fit of one vector measurand.
        ax: the axes to draw on. Without them, a new figure is made.
        artefacts: those that get panels. By default all do.
        components: those to draw against each other. By default the first four.

    Returns:
        The axes, which are the first panel.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> c = kc.read("examples/reflection.csv", vector="complex", measurand="18")
    >>> pyplot.close(kc.plot.ellipses(kc.fit(c)).figure)
    """
    e = _one(result)
    c, f, found = e.comparison, e.fit, measured_vectors(e.comparison)
    names = [artefacts] if isinstance(artefacts, str) else artefacts or c.artefacts
    shown = [c.artefacts.index(check_choice("artefacts", name, c.artefacts)) for name in names]
    panels = [*product(shown, _pairs(f, components))]
    across = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    axes = style.panels(ax, len(panels), across, (4.6, 3.3, 2.4)[across - 1])
    reference, V = Precise.of(f, "reference_value"), f["reference_covariance"].to_numpy()
    for panel, (j, pair) in zip(axes, panels, strict=True):
        rows = np.flatnonzero(found.artefact == j)
        points, words = np.empty((len(rows) + 1, len(V[j]))), []
        for k in range(len(V[j])):
            parts = reference[j, k : k + 1], found.values[rows, k]
            rests = [x.remainder for x in parts if x.remainder is not None]
            together = Precise(np.r_[*(x.nearest for x in parts)], np.r_[*rests] if rests else None)
            u = np.full(len(points), np.sqrt(V[j, k, k]))
            points[:, k], less = style.from_origin(together, u)
            words.append("{}" + less)
        for point, i in zip(points[1:], rows, strict=True):
            who = found.participant[i]
            colour, marker = style.COLOURS[who % 7], style.MARKERS[(who + who // 7) % 7]
            label = style.shortened([c.participants[who]], 24)[0] + (
                "" if c.included[who] else " (excluded)"
            )
            look: dict[str, Any] = {
                "color": colour,
                "linewidth": 0.9,
                "linestyle": _DASHES[who // 7 % 4],
            }
            panel.plot(*outline(point, found.covariance[i], pair), **look)
            face = colour if c.included[who] else "white"
            panel.plot(*point[pair], marker=marker, ms=4.5, mfc=face, label=f" {label}", **look)
        shape = outline(points[0], V[j], pair)
        panel.fill(*shape, color=GREY, alpha=0.35, linewidth=0, label="reference value")
        panel.plot(*points[0, pair], "+", color="black", ms=8)
        if len(c.artefacts) > 1:
            style.title(panel, c.artefacts[j])
        _plane(panel, f, pair, [words[k] for k in pair])
        panel.set_aspect("equal", "datalim")
    style.legend(*axes, has_titles=True)
    return axes[0]


def doe_ellipses(
    result: xr.Dataset | Evaluation,
    ax: Axes | None = None,
    *,
    participants: Sequence[str] | None = None,
    components: Sequence[str] | None = None,
) -> Axes:
    """Draw each participant's DoE with its 95 % ellipse, in a panel of its own.

    A DoE differs significantly from 0 if its ellipse misses the origin. With more than two
    components, it is the ellipsoid's shadow, which can hold the origin though that does not.

    Args:
        result: the fit of one vector measurand.
        ax: the axes to draw on. Without them, a new figure is made.
        participants: those that get panels. By default everyone does.
        components: those to draw against each other. By default the first four.

    Returns:
        The axes, which are the first panel.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> c = kc.read("examples/reflection.csv", vector="complex", measurand="18")
    >>> pyplot.close(kc.plot.doe_ellipses(kc.fit(c)).figure)
    """
    e = _one(result)
    c, f = e.comparison, e.fit
    shown = [*map(c.participants.index, style.chosen(participants, c.participants))]
    pairs, d, V = _pairs(f, components), f["doe"].to_numpy(), f["doe_covariance"].to_numpy()
    panels, beyond = [*product(shown, pairs)], fails(f)
    across = 2 if len(panels) in (2, 4) else min(len(panels), 3)
    axes = style.panels(ax, len(panels), across, 2.1 if across == 3 else 2.6)
    reaches = np.nan_to_num(
        [max(_reach(d[i], V[i], pair) for pair in pairs) for i in range(len(d))]
    )
    # One gross outlier gets a scale of its own, so that it does not shrink all the others.
    usual = (
        reaches[reaches <= 4 * np.median(reaches[reaches > 0]) if reaches.any() else 0].max() or 1.0
    )
    for panel, (i, pair) in zip(axes, panels, strict=True):
        marker, colour, face = style.OPEN if beyond[i] else style.FILLED
        text = "differs significantly from 0" if beyond[i] else "does not differ significantly"
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.axvline(0, color=GREY, linewidth=0.6)
        panel.plot(*outline(d[i], V[i], pair), color=colour, linewidth=1)
        panel.plot(*d[i, pair], marker, color=colour, mfc=face, ms=4, label=text)
        remarks = {" (excluded)": not c.included[i], " (own scale)": reaches[i] > usual}
        remarks[" (not both measured)"] = bool(np.isnan(d[i, pair]).any())
        name = style.shortened([c.participants[i]], 24)[0]
        style.title(panel, name + "".join(k for k, holds in remarks.items() if holds), 70)
        reach = 1.1 * max(usual, reaches[i])
        panel.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        _plane(panel, f, pair, ["D({})"] * 2)
    style.legend(*axes, has_titles=True)
    return axes[0]


def _reach(d: Array, covariance: Array, pair: Sequence[int]) -> float:
    """Return how far from the origin an ellipse reaches along either axis."""
    return float(np.abs(np.nan_to_num(outline(d, covariance, pair))).max())


def doe_magnitudes(
    result: xr.Dataset | Evaluation | Series,
    ax: Axes | None = None,
    *,
    participants: Sequence[str] | None = None,
) -> Axes:
    """Draw the length of each DoE of a vector measurand, and its 95 % radius.

    With several measurands, such as frequencies, each participant has a panel along those.

    Args:
        result: the fit of one vector measurand or of several.
        ax: the axes to draw on. Without them, a new figure is made.
        participants: those to draw. By default everyone.

    Returns:
        The axes, which are the first panel.

    >>> import kcbayes as kc
    >>> from matplotlib import pyplot
    >>> result = kc.fit(kc.read_all("examples/reflection.csv", vector="complex"))
    >>> pyplot.close(kc.plot.doe_magnitudes(result).figure)
    """
    if not isinstance(result, Series):
        result = Series({"": result} if isinstance(result, Evaluation) else _evaluations(result))
    s, names = result, style.chosen(participants, result.participants)
    who = [*map(s.participants.index, names)]
    size, radius = s.grid("doe_magnitude"), s.grid("doe_magnitude_95")
    beyond, units = s.grid("p_doe_joint") < 0.05, {e.comparison.unit for e in s.evaluations}
    text, unit = "|D|", next(iter(units))
    if len(units) > 1:
        radius = np.where(radius > 0, radius, np.nan)
        text, unit, size, radius = "|D| over its radius", "", size / radius, radius / radius
    is_out = ~(s.grid("included") == 1).any(axis=0)
    names = [
        f"{name} (excluded)" if is_out[i] else name for name, i in zip(names, who, strict=True)
    ]
    if len(s.evaluations) == 1:
        ax, y = style.named_rows(ax, names)
        ax.barh(y, radius[0, who], 0.7, color=PALE, label=RADIUS)
        _points(ax, size[0, who], y, beyond[0, who], 4)
        style.label(ax.xaxis, text, unit)
        ax.set_xlim(left=0)
        style.legend(ax)
        return ax

    axes, across, edges, reach = along_measurands(ax, names, s.axis, np.fmax(size, radius))
    for k, (panel, i) in enumerate(zip(axes, who, strict=True)):
        band = np.minimum(s.axis.with_gaps(radius)[:, i], reach).repeat(2)
        panel.fill_between(edges.repeat(2)[1:-1], 0, band, color=PALE, lw=0, label=RADIUS)
        if s.axis.is_spectrum:
            panel.plot(s.axis.all_positions, s.axis.with_gaps(size)[:, i], color=BLUE, lw=0.6)
        _points(panel, s.axis.positions, size[:, i], beyond[:, i], 4 if len(size) < 40 else 2)
        if (above := size[:, i] > reach).any():
            at = s.axis.positions[above], np.full(above.sum(), 0.95 * reach)
            panel.plot(*at, "^", color=VERMILION, ms=5, label="above the scale")
        panel.set_ylim(0, reach)
        if s.axis.is_numeric and edges[0] < 0 < s.axis.all_positions[0]:
            panel.set_xlim(left=0)
        if k % across:
            panel.tick_params(labelleft=False)
        else:
            style.label(panel.yaxis, text, unit)
    style.legend(*axes, has_titles=True)
    return axes[0]


def _points(ax: Axes, x: Array, y: Array, beyond: Array, size: float) -> None:
    """Draw lengths, with another mark for those beyond their radius."""
    for chosen, mark, text in (~beyond, style.FILLED, "|D|"), (beyond, style.OPEN, "|D| > radius"):
        if chosen.any():
            marker, colour, face = mark
            ax.plot(x[chosen], y[chosen], marker, color=colour, mfc=face, ms=size, label=text)
