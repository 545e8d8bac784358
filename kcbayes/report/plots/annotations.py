"""Names beside points, and arrows to those beyond the scale."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from kcbayes.arrays import Mask, Vector
from kcbayes.report.plots.style import VERMILION, as_text, shortened


def close_in(low: Vector, high: Vector, counts: Mask) -> tuple[float, float] | None:
    """Return limits for the bars that count, if the others would dwarf them."""
    is_finite = np.isfinite(low + high)
    if not (own := counts & is_finite).any():
        return None
    least, most = low[own].min(), high[own].max()
    if not np.ptp(np.r_[low[is_finite], high[is_finite]]) > 4 * (most - least) > 0:
        return None
    return least - 0.3 * (most - least), most + 0.3 * (most - least)


def cut_off(
    ax: Axes,
    limits: tuple[float, float],
    places: Any,
    values: Vector,
    upright: bool = True,
    factor: float = 1,
) -> None:
    """Set the limits, and point to each value beyond them with an arrow and its figure."""
    (ax.set_ylim if upright else ax.set_xlim)(limits)
    step = (limits[1] - limits[0]) * (0.12 if upright else 0.08)
    digits = max(0, -int(np.floor(np.log10(step * factor))))
    for place, value in zip(places, values, strict=True):
        if (end := float(np.clip(value, *limits))) != value:
            tip, tail = (place, end), (place, end - np.sign(value - end) * step)
            tip, tail = (tip, tail) if upright else (tip[::-1], tail[::-1])
            text, arrow = f"{value * factor:.{digits}f}", {"arrowstyle": "->", "color": VERMILION}
            note = ax.annotate(
                text,
                tip,
                tail,
                arrowprops=arrow,
                size=7,
                ha="center",
                va="center",
                annotation_clip=False,
            )
            note.set_in_layout(False)


def name_points(ax: Axes, x: Any, y: Any, labels: Iterable[str], size: tuple[float, float]) -> None:
    """Put each name at a corner of its point, within the axes and clear of the other names.

    One that has no such place is left out. ``size`` is about that of the axes, in inches.
    """
    limits, taken = np.array([ax.get_xlim(), ax.get_ylim()]), list[Bbox]()
    for point, name in zip(zip(x, y, strict=True), shortened(labels, 20), strict=True):
        at = (np.array(point) - limits[:, 0]) / np.ptp(limits, axis=1) * size
        for signs in itertools.product((1, -1), repeat=2):
            corner = at + 0.04 * np.array(signs)
            box = Bbox([corner, corner + np.multiply(signs, (0.062 * len(name), 0.11))])
            is_inside = box.xmin >= 0 <= box.ymin and box.xmax <= size[0] and box.ymax <= size[1]
            if is_inside and not any(map(box.overlaps, taken)):
                taken.append(box)
                sides: dict[str, Any] = {
                    "ha": ("right", "left")[signs[0] > 0],
                    "va": ("top", "bottom")[signs[1] > 0],
                }
                offset = 3.0 * signs[0], 2.0 * signs[1]
                ax.annotate(
                    name, point, offset, textcoords="offset points", size=7, **sides | as_text()
                ).set_in_layout(False)
                break
