"""Complex values as they come in: with the two parts side by side, or as magnitude and phase."""

from dataclasses import replace

import numpy as np

from kcbayes.arrays import Vector
from kcbayes.errors import refusal
from kcbayes.model.labels import as_label
from kcbayes.model.settings import COMPLEX, PARTS, POLAR, Settings
from kcbayes.model.table import Columns, Origin

AS_REPORTED = ("magnitude", "u(magnitude)", "phase / °", "u(phase) / °", "r(magnitude, phase)")
"""The columns in which a converted table keeps what was reported, for its report."""
_MOST_BEND, _MOST_RELATIVE_U = 0.1, 0.2
"""Limits of the first order. For an error that is alike in every direction, they are the same."""


def with_parts_as_rows(
    table: Columns, settings: Settings, origin: Origin
) -> tuple[Columns, Origin]:
    """Return a frame's columns Re, u(Re), Im and u(Im) as a row for each part that has a value.

    Any column that ends in (Re) or (Im) belongs to that part, and the others to both.
    """
    if settings.vector == POLAR:
        raise refusal("polar-only-from-files", option="vector")
    if settings.vector != COMPLEX or settings.component_column in table:
        return table, origin
    if not {*PARTS} <= table.cells.keys() or "value" in table:
        raise refusal(
            "no-complex-columns", file=origin.name, form=COMPLEX, has=None, option="vector"
        )
    parts, headers = [], dict[str, str]()
    for part in PARTS:
        own = {name.removesuffix(f"({part})"): name for name in table.cells if f"({part})" in name}
        own["value"] = part
        headers |= {f"{name} of {part}": header for name, header in own.items()}
        parts.append({name: table[header] for name, header in own.items()})
    shared = {name: x for name, x in table.cells.items() if name not in headers.values()}
    blank = np.full(len(table), np.nan)
    cells = {
        name: np.stack([own.get(name, shared.get(name, blank)) for own in parts], axis=1).ravel()
        for name in dict.fromkeys([*shared, *parts[0], *parts[1]])
    }
    cells[settings.component_column] = np.tile(np.array(PARTS, object), len(table))
    empty = np.array([as_label(cell) == "" for cell in cells["value"].tolist()], dtype=bool)
    # A row without any value stays, to be refused as in every other table.
    kept = ~empty | empty.reshape(-1, 2).all(axis=1).repeat(2)
    return Columns(cells, table.rows.repeat(2)).take(kept), replace(origin, headers=headers)


def from_polar(
    magnitude: Vector, u_magnitude: Vector, phase: Vector, u_phase: Vector, r: Vector
) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """Return Re, its u, Im, its u, and their r, to first order. The phase is in radians."""
    cos, sin, along, across = np.cos(phase), np.sin(phase), u_magnitude, magnitude * u_phase
    shared = r * along * across
    u_re = np.sqrt((cos * along) ** 2 + (sin * across) ** 2 - 2 * cos * sin * shared)
    u_im = np.sqrt((sin * along) ** 2 + (cos * across) ** 2 + 2 * cos * sin * shared)
    covariance = cos * sin * (along**2 - across**2) + (cos**2 - sin**2) * shared
    return magnitude * cos, u_re, magnitude * sin, u_im, covariance / (u_re * u_im)


def is_poorly_linear(magnitude: Vector, u_magnitude: Vector, u_phase: Vector) -> Vector:
    """Return where the errors of a magnitude and a phase do not fill an ellipse.

    The arc of ±u(phase) leaves its tangent by magnitude × u(phase)² / 2, and an uncertain magnitude
    makes the region a wedge.
    """
    is_bent = magnitude * u_phase**2 / 2 > _MOST_BEND * u_magnitude
    return np.asarray(is_bent | (u_magnitude > _MOST_RELATIVE_U * magnitude))
