"""What the plots share. Nothing here changes matplotlib's global settings.

The colours are Okabe and Ito's, and no meaning rests on colour alone.
"""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from kcbayes.arrays import Vector
from kcbayes.errors import check_choice, refusal
from kcbayes.evaluation.measurand_results import evaluations_of
from kcbayes.model.comparison import Comparison
from kcbayes.report.relative_units import Shown
from kcbayes.report.table import in_unit
from kcbayes.results.measurands import own_part
from kcbayes.results.precise import Precise
from kcbayes.results.provenance import selected, stored_comparisons
from kcbayes.wording.phrases import parameter_in_words
from kcbayes.wording.rounding import in_full, printable, to_match

BLUE, VERMILION, GREY, PALE = "#0072B2", "#D55E00", "#555555", "#DDDDDD"
FILLS = (
    ("#0072B2", ""),
    ("#F0E442", "///"),
    ("#FFFFFF", "..."),
    ("#009E73", "xxx"),
    ("#E69F00", "\\\\\\"),
    ("#000000", ""),
)
Mark: TypeAlias = tuple[str, str, str]
"""A marker, its colour and that of its face."""
FILLED, OPEN = ("o", BLUE, BLUE), ("s", VERMILION, "white")
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>"
WIDTH, ROW_HEIGHT = 7.0, 0.18
_LONGEST_NAME, _LINE = 60, 24
_OTHER_SCRIPTS = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "PingFang SC", "Malgun Gothic",
    "Arial Unicode MS", "Noto Sans",
)  # fmt: skip


@cache
def as_text() -> dict[str, Any]:
    """Return the properties that keep a user's label literal, in any script that has a font."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    family = ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed), "sans-serif"]
    return {"parse_math": False, "usetex": False, "fontfamily": family}


def shortened(names: Iterable[Any], longest: int = _LONGEST_NAME) -> list[str]:
    """Cut very long names in the middle, because they often differ at the end."""
    half = longest // 2
    words = parameter_in_words if str(getattr(names, "name", "")).startswith("parameter") else str
    shown = (printable(words(name)) for name in getattr(names, "values", names))
    return [n if len(n) <= longest else f"{n[:half]}…{n[1 - half :]}" for n in shown]


class Sized(Figure):
    """A figure that lets the plot choose its size, as one made here does."""

    _below = 0.0

    def make_room(self, below: float) -> None:
        """Grow by some inches for labels, once for all the panels."""
        self.set_figheight(self.get_figheight() + max(below - self._below, 0))
        self._below = max(below, self._below)


def prepared(ax: Axes | None, height: float, names: Iterable[str] = ()) -> Axes:
    """Return the user's axes untouched, or new ones with room for the names."""
    width = WIDTH + 0.06 * max(0, max(map(len, names), default=0) - 25)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(
            figsize=(width, height), layout="constrained", FigureClass=Sized
        ).add_subplot()
    elif isinstance(ax.figure, Sized):
        ax.figure.set_size_inches(width, height)
    return _plain(ax)


def _plain(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=8)
    return ax


def panels(
    ax: Axes | None, count: int, across: int, height: float, widths: Sequence[float] | None = None
) -> list[Axes]:
    """Divide the room of some axes into panels of a height. Those axes become the first."""
    down = -(-count // across)
    ax = prepared(ax, 0.7 + height * down)
    if count == 1:
        return [ax]
    if (room := ax.get_subplotspec()) is None:
        raise refusal("plot-needs-subplot")
    grid = room.subgridspec(down, across, width_ratios=widths)
    ax.set_subplotspec(grid[0])
    return [ax, *(_plain(ax.figure.add_subplot(grid[k])) for k in range(1, count))]


def title(ax: Axes, name: str, longest: int = 36) -> None:
    """Put a user's label above a panel."""
    ax.set_title(shortened([name], longest)[0], fontsize=9, loc="left", pad=3, **as_text())


def named_columns(ax: Axes, labels: Iterable[Any], share: float = 1.0, places: Any = None) -> None:
    """Name places along x, turned where they would touch in that share of the figure's width.

    A long name takes as many lines as there is room for.
    """
    names = list(getattr(labels, "values", labels))
    lines = int(np.clip(44 * share / len(names), 1, 3))
    slack = 6 if lines > 1 else 0
    names = [
        name if len(name) <= _LINE else textwrap.fill(name, -(-len(name) // lines) + slack)
        for name in shortened(names, _LINE * lines)
    ]
    longest = max(len(line) for name in names for line in name.split("\n"))
    places = np.arange(len(names)) if places is None else places
    crowded = len(names) * (longest + 1) > 84 * share
    size = float(np.clip(400 * share / len(names), 5, 8 if longest < 16 else 7))
    step = -(-len(names) // max(int(80 * share), 1))
    ax.set_xticks(
        places[::step], names[::step], rotation=90 if crowded else 0, size=size, **as_text()
    )
    if crowded and isinstance(ax.figure, Sized):
        ax.figure.make_room(0.007 * size * (longest - 8))


def named_rows(
    ax: Axes | None, labels: Iterable[Any], row_height: float = ROW_HEIGHT, margin: float = 1.4
) -> tuple[Axes, Any]:
    """Return axes with one row for each name, from the top down, and the rows' positions."""
    names = shortened(labels)
    ax = prepared(ax, margin + row_height * max(len(names), 4), names)
    y = np.arange(len(names))
    ax.set_yticks(y, names, **as_text())
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(axis="y", color=PALE, linewidth=0.4)
    ax.set_axisbelow(True)
    return ax, y


def bars(ax: Axes, x: Any, y: Any, mark: Mark = FILLED, **more: Any) -> None:
    """Draw points with error bars."""
    marker, colour, face = mark
    usual: dict[str, Any] = {"ms": 4, "capsize": 2, "elinewidth": 1}
    ax.errorbar(x, y, fmt=marker, color=colour, mfc=face, **usual | more)


def boxes(left: Any, right: Any, low: Any, high: Any) -> PolyCollection:
    """Return pale rectangles, as a background."""
    corners = np.array([[left, low], [right, low], [right, high], [left, high]])
    return PolyCollection(list(corners.transpose(2, 0, 1)), facecolors=PALE, linewidths=0, zorder=1)


def stacked_bars(ax: Axes, y: Any, parts: Mapping[str, Any]) -> None:
    """Draw a bar in each row, from parts that are laid end to end."""
    start = np.zeros(len(y))
    for k, (name, length) in enumerate(parts.items()):
        # Beyond the first few, each colour comes again with another pattern.
        colour, hatch = FILLS[k % len(FILLS)][0], FILLS[(k + k // len(FILLS)) % len(FILLS)][1]
        ax.barh(y, length, 0.7, start, color=colour, hatch=hatch, ec=GREY, lw=0.4, label=name)
        start = start + length


def label(axis: Any, text: str, unit: str = "") -> None:
    """Label an axis with a quantity over its unit."""
    axis.set_label_text(in_unit(text, unit), fontsize=9, **as_text())


def label_in(axis: Any, text: str, shown: Shown) -> None:
    """Label an axis of ratios in % or the like. The data stay as they are in the result."""
    if shown.factor != 1:
        axis.set_major_formatter(lambda x, _: f"{x * shown.factor:.6g}".replace("-", "−"))
    label(axis, text, shown.unit)


def from_origin(values: Precise, U: Any) -> tuple[Vector, str]:
    """Return values for an axis, and the words for what was taken off those with many digits."""
    U = np.where((np.asarray(U) > 0) & np.isfinite(U) & np.isfinite(values.nearest), U, np.inf)
    best, width = int(U.argmin()), float(U.min())
    if not abs(values.nearest[best]) > 1e5 * width:
        return values.nearest, ""
    origin = Decimal(to_match(values[best].item(), 100 * width, 1))
    less = [float(Decimal(x) - origin) for x in values.tolist()]
    return np.array(less), f" less {in_full(origin)}"


def legend(ax: Axes, *others: Axes, has_titles: bool = False) -> None:
    """Put the legend above the axes, where it covers no data, or above the panels' titles."""
    entries = {
        text: handle
        for each in (ax, *others)
        for handle, text in zip(*each.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    across = min(len(entries), max(1, 100 // (max(map(len, entries)) + 6)))
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1)}
    owner, place = (ax.figure, {"loc": "outside upper center"}) if has_titles else (ax, place)
    box = owner.legend(
        [*entries.values()], [*entries], ncols=across, frameon=False, fontsize=8,
        columnspacing=1.2, handletextpad=0.5, **place,
    )  # fmt: skip
    for text in box.get_texts():
        text.set(**as_text())


def heat_map(ax: Axes | None, z: xr.DataArray, limit: float, meaning: str) -> Axes:
    """Draw |z| from light to dark, which reads the same in black and white."""
    rows, columns = (shortened(z[dim]) for dim in z.dims)
    ax = prepared(ax, min(2.6 + 0.12 * len(rows), 9.0) + 0.05 * max(map(len, columns)), rows)
    image = ax.imshow(
        np.abs(z), cmap="Blues", vmin=0, vmax=limit, interpolation="none", aspect="auto"
    )
    size = float(np.clip(300 / max(z.shape), 4, 8))
    for axis, names, turn in ((ax.yaxis, rows, 0), (ax.xaxis, columns, 90)):
        step = -(-len(names) // 100)
        axis.set_ticks(
            range(0, len(names), step), names[::step], rotation=turn, fontsize=size, **as_text()
        )
    bar = ax.figure.colorbar(image, ax=ax, extend="max", shrink=0.7, aspect=30)
    bar.set_label(meaning, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return ax


def needs(result: Any, variable: str, kind: str) -> xr.Dataset:
    """Return the result if it has this variable and one measurand, without the others' gaps.

    ``kind`` is the key in wording/reports.py for the result that the error asks for.
    """
    if isinstance(result, xr.Dataset) and "measurand" in {*result.coords} - {*result.dims}:
        result = own_part(result, result["measurand"].item(), ())
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise refusal("plot-needs-other-result", needed=kind)
    if "measurand" in result.dims:
        raise refusal("plot-needs-one-measurand")
    # A plot of a validation shows each component as a parameter of its own.
    return result if kind in ("validation", "covariance") else of_scalars(result)


def of_scalars(result: xr.Dataset) -> xr.Dataset:
    """Return a result, unless it is of a vector measurand, which has plots of its own."""
    if "component_other" in result.dims:
        raise refusal("plot-not-for-vectors")
    return result


def comparison_of(result: xr.Dataset) -> Comparison:
    """Return the comparison that a result of one measurand carries."""
    return next(iter(selected(stored_comparisons(result.attrs), result).values()))


def one_fit(result: Any) -> tuple[Comparison, xr.Dataset]:
    """Return a comparison and its fit, without the labels that it has from other measurands."""
    if needs(result, "normalised_residual", "fit").attrs["kind"] != "fit":
        raise refusal("plot-needs-other-result", needed="fit")
    e = next(iter(evaluations_of(result).values()))
    return e.comparison, e.result


def chosen(participants: Sequence[str] | None, everyone: Sequence[str]) -> list[str]:
    """Return the participants that the user asked for, checked, or else everyone."""
    names = [participants] if isinstance(participants, str) else participants
    if names is not None and not len(names):
        raise refusal("plot-needs-participants")
    return [
        check_choice("participants", n, everyone) for n in (everyone if names is None else names)
    ]
