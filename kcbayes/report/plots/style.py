"""What the plots share. Nothing here changes matplotlib's global settings.

The colours are Okabe and Ito's, and no meaning rests on colour alone.
"""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kcbayes.errors import InputError
from kcbayes.model.comparison import Comparison
from kcbayes.report.table import in_unit
from kcbayes.results.provenance import selected, stored_comparisons
from kcbayes.results.rounding import printable

BLUE, VERMILION, GREY, PALE = "#0072B2", "#D55E00", "#555555", "#DDDDDD"
FILLS = (
    ("#0072B2", ""),
    ("#F0E442", "///"),
    ("#FFFFFF", "..."),
    ("#009E73", "xxx"),
    ("#E69F00", "\\\\\\"),
    ("#000000", ""),
)
WIDTH, ROW_HEIGHT = 7.0, 0.18
_LONGEST_NAME = 60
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


def shortened(names: Iterable[Any]) -> list[str]:
    """Cut very long names in the middle, because they often differ at the end."""
    half = _LONGEST_NAME // 2
    shown = (printable(str(name)) for name in getattr(names, "values", names))
    return [n if len(n) <= _LONGEST_NAME else f"{n[:half]}…{n[1 - half :]}" for n in shown]


class Sized(Figure):
    """A figure that lets the plot choose its size, as one made here does."""


def prepared(ax: Axes | None, height: float, names: Iterable[str] = ()) -> Axes:
    """Return the user's axes untouched, or new ones with room for the names."""
    width = WIDTH + 0.06 * max(0, max(map(len, names), default=0) - 25)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(width, height), layout="constrained").add_subplot()
    elif isinstance(ax.figure, Sized):
        ax.figure.set_size_inches(width, height)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=8)
    return ax


def named_rows(
    ax: Axes | None, labels: Iterable[Any], row_height: float = ROW_HEIGHT
) -> tuple[Axes, Any]:
    """Return axes with one row for each name, from the top down, and the rows' positions."""
    names = shortened(labels)
    ax = prepared(ax, 1.4 + row_height * max(len(names), 4), names)
    y = np.arange(len(names))
    ax.set_yticks(y, names, **as_text())
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(axis="y", color=PALE, linewidth=0.4)
    ax.set_axisbelow(True)
    return ax, y


def stacked_bars(ax: Axes, y: Any, parts: Mapping[str, Any]) -> None:
    """Draw a bar in each row, from parts that are laid end to end."""
    start = np.zeros(len(y))
    for k, (name, length) in enumerate(parts.items()):
        # Beyond the first few, each colour comes again with another pattern.
        colour, hatch = FILLS[k % len(FILLS)][0], FILLS[(k + k // len(FILLS)) % len(FILLS)][1]
        ax.barh(y, length, 0.7, start, color=colour, hatch=hatch, ec=GREY, lw=0.4, label=name)
        start = start + length


def label(axis: Any, text: str, unit: str = "") -> None:
    axis.set_label_text(in_unit(text, unit), fontsize=9, **as_text())


def legend(ax: Axes) -> None:
    """Put the legend above the axes, where it covers no data."""
    count = len(ax.get_legend_handles_labels()[0])
    if count:
        box = ax.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=min(count, 3), frameon=False, fontsize=8
        )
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
    """Return the result if it is of the right kind, and of one measurand."""
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise InputError(f"This plot needs {kind}.")
    if "measurand" in result.dims:
        raise InputError("Plot one measurand at a time: result.sel(measurand=...).")
    return result


def comparison_of(result: xr.Dataset) -> Comparison:
    return next(iter(selected(stored_comparisons(result.attrs), result).values()))
