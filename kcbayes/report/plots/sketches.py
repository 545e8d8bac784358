"""The results plot and the DoE as bare coordinates, for a page that follows every change.

Matplotlib takes half a second to draw the two. Here x is in % of the width, and y in pixels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator
from rich.cells import cell_len

from kcbayes.arrays import Mask, Matrix, Vector
from kcbayes.model.comparison import Comparison
from kcbayes.report.plots.annotations import close_in
from kcbayes.report.plots.fit import doe_bars
from kcbayes.report.plots.results_axes import APART, ResultsAxes, side_by_side
from kcbayes.report.plots.style import shortened
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import in_unit
from kcbayes.results.labelling import as_quoted
from kcbayes.wording.rounding import to_match

MOST_ROWS = 2000
HEIGHT = 220
_LETTER, _LEAST_SLOT, _WIDEST_UPRIGHT, _LONGEST_NAME = 7.5, 13, 560, 24


class Mark(NamedTuple):
    """One point with its bar. ``reach`` is the bar with τ, ``beyond`` a figure off the scale."""

    x: float
    y: float
    bar: tuple[float, float]
    reach: tuple[float, float]
    counts: bool
    title: str
    beyond: str


class Box(NamedTuple):
    x: float
    width: float
    y: float
    height: float


@dataclass
class Chart:
    """One panel. The ``edges`` between the participants are in the units of x, from 0."""

    title: str
    text: str
    shown: Shown
    limits: tuple[float, float]
    centre: float
    names: Sequence[str]
    edges: Vector
    marks: list[Mark] = field(default_factory=list)
    band: list[Box] = field(default_factory=list)
    height = HEIGHT

    def x(self, place: float) -> float:
        return round(100 * float(place / self.edges[-1]), 3)

    def y(self, value: float) -> float:
        low, high = self.limits
        return round(HEIGHT * min(max(float(high - value) / (high - low), 0), 1), 2)

    def shade(self, left: float, right: float, low: float, high: float) -> None:
        """Add a rectangle of the band, given in the data's coordinates."""
        x, y = self.x(left), self.y(high)
        self.band.append(Box(x, round(self.x(right) - x, 3), y, round(self.y(low) - y, 2)))

    def add(
        self, x: Vector, y: Vector, bars: Matrix, reach: Matrix, counts: Mask, names: Sequence[str]
    ) -> None:
        """Add a mark for each name. ``bars`` and ``reach`` have the lower and the upper ends."""
        for i, name in enumerate(names):
            width = self.shown.factor * (bars[1, i] - bars[0, i]) / 2
            value, *ends = (to_match(self.shown.factor * v, width) for v in (y[i], *bars[:, i]))
            title = f"{name}: {value}, from {' to '.join(ends)}"
            bar, thin = ((self.y(low), self.y(high)) for low, high in (bars[:, i], reach[:, i]))
            beyond = "" if self.limits[0] <= y[i] <= self.limits[1] else value
            self.marks.append(Mark(self.x(x[i]), self.y(y[i]), bar, thin, counts[i], title, beyond))

    @property
    def label(self) -> list[str]:
        return in_unit(self.text, self.shown.unit).split("\n")

    @property
    def ticks(self) -> list[tuple[float, str]]:
        low, high = self.shown.factor * np.array(self.limits)
        values = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
        step, inside = values[1] - values[0], values[(low <= values) & (values <= high)]
        return [(self.y(v / self.shown.factor), to_match(v, step, 1)) for v in inside]

    @property
    def columns(self) -> list[tuple[float, str]]:
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return list(zip(map(self.x, middles), shortened(self.names, _LONGEST_NAME), strict=True))

    @property
    def room(self) -> tuple[int, int, bool]:
        """The least width, the height for the names, and whether they are turned."""
        longest = _LETTER * max(cell_len(name) for _, name in self.columns) + _LETTER
        is_turned = longest * self.edges[-1] > _WIDEST_UPRIGHT
        slot, below = (_LEAST_SLOT, longest + 6) if is_turned else (longest, 22)
        return round(slot * self.edges[-1]), round(below), is_turned


@dataclass(frozen=True)
class Sketch:
    """A picture as charts, which the page draws by itself."""

    name: str
    charts: list[Chart]
    caption: str


def _limits(reach: Matrix, counts: Mask, others: Sequence[float]) -> tuple[float, float]:
    """Return the ends of a scale for the bars and ``others``, or only for the bars that count."""
    if closer := close_in(reach[0], reach[1], counts):
        return closer
    everything = np.r_[reach.ravel(), others]
    low, high = (extreme(everything[np.isfinite(everything)]) for extreme in (np.min, np.max))
    margin = 0.05 * (high - low) or 1.0
    return low - margin, high + margin


def results_charts(c: Comparison, fit: xr.Dataset) -> list[Chart]:
    """Return a chart of the reported results for each panel."""
    axes = ResultsAxes(c, fit)
    return [_results_chart(axes, j) for j in axes.artefacts]


def _results_chart(axes: ResultsAxes, j: int | None) -> Chart:
    c, rows = axes.c, axes.rows_in(j).sort_values(["participant", "artefact"])
    (x, who, edges), (y, U, with_tau) = side_by_side(rows), axes.bars(j, rows)
    (centre, own), counts = axes.band(j, rows), rows["counts"].to_numpy()
    band = [centre - own.min(), centre + own.min()] if np.isfinite(own).all() else []
    band = band or ([] if j is None else [*axes.interval(j)])
    bars, reach = (np.array([y - half, y + half]) for half in (U, with_tau))
    title = "" if j is None or len(c.artefacts) == 1 else c.artefacts[j]
    limits, names = _limits(reach, counts, [centre, *band]), [c.participants[i] for i in who]
    chart = Chart(title, *axes.label(j, bool(c.design.covariates)), limits, centre, names, edges)
    if band:
        chart.shade(0, edges[-1], *band)
    for place, half in zip(x, own, strict=True) if band and j is None else ():
        chart.shade(place - APART / 2, place + APART / 2, -half, half)
    whose = [
        f"{c.participants[i]}, {c.artefacts[k]}" if j is None else c.participants[i]
        for i, k in zip(rows["participant"], rows["artefact"], strict=True)
    ]
    chart.add(x, y, bars, reach, counts, whose)
    return chart


def doe_chart(c: Comparison, fit: xr.Dataset) -> Chart:
    """Return the chart of a fit's degrees of equivalence."""
    bars, text = doe_bars(as_quoted(fit))
    doe, edges = fit["doe"].to_numpy(), np.arange(len(c.participants) + 1.0)
    limits = _limits(bars, c.included, [0.0, *doe])
    chart = Chart("", text, Shown.for_doe(fit), limits, 0.0, c.participants, edges)
    chart.add(edges[:-1] + 0.5, doe, bars, bars, c.included, c.participants)
    return chart
