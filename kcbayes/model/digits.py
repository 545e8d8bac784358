"""Values with more digits than a double holds, such as optical frequencies.

The table keeps such a value as its nearest double and a remainder, which together hold 31 digits.
The analysis sees only its difference from a value of the same artefact.
"""

from collections.abc import Sequence
from decimal import Context, Decimal
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.arrays import EPSILON, Array, Codes, Mask, Vector
from kcbayes.finding import Finding, warning
from kcbayes.model.settings import Settings
from kcbayes.model.table import REMAINDER, Columns, has_scatter, uncertainty_columns
from kcbayes.model.uncertainties import scatter, series_of

_HARMLESS = 1e-7
"""The share of u up to which the spacing of doubles changes no result."""
_FARTHEST = 1e12
"""How many u from its base a value may lie, before rounding in the solver reaches 10⁻⁴ u."""
_SPREADSHEET_DIGITS = 15
_WIDE = Context(prec=120)


def kept_digits(
    table: Columns,
    cells: Sequence[Any] | Array,
    settings: Settings,
    powers: Array | int = 0,
    *,
    in_workbook: bool = False,
    header: str = "value",
) -> tuple[dict[str, Vector], list[Finding]]:
    """Return the columns that hold the values whole, where one does not, and warnings.

    ``cells`` are the values as given, and ``powers`` of ten take them to the table's unit.
    ``header`` is that of their column, as the user typed it.
    """
    size, u = np.abs(table["value"]), _least_u(table, settings)
    narrow = getattr(cells, "dtype", None) in (np.float16, np.float32)
    spacing = np.spacing(np.abs(cells)) if narrow else np.spacing(size)
    if REMAINDER in table or not (spacing > _HARMLESS * u).any() or not np.isfinite(size).all():
        return {}, []
    binary = np.array([isinstance(cell, float | np.floating) for cell in cells])
    lost = spacing * np.where(binary, 1, EPSILON) > u / 100
    if in_workbook:
        last_digit = 10 ** (np.floor(np.log10(size + (size == 0))) + 1 - _SPREADSHEET_DIGITS)
        lost |= binary & (last_digit > u / 10)
    notes = []
    if lost.any():
        holder = "kcbayes"
        if binary[lost].any():
            holder = "workbook" if in_workbook else "float"
        notes.append(warning("digits-lost", row=table.rows[lost], column=header, holder=holder))
    if narrow:
        return {}, notes
    shifts = np.broadcast_to(powers, size.shape).tolist()
    exact = [x.scaleb(n, _WIDE) for x, n in zip(_as_typed(cells, binary), shifts, strict=True)]
    is_text = np.array([isinstance(cell, str) for cell in cells])
    if (short := is_text & ([10.0 ** int(x.as_tuple().exponent) for x in exact] > u)).any():
        notes.append(warning("value-rounded", row=table.rows[short], column=header))
    nearest = [float(x) for x in exact]
    rest = [float(_WIDE.subtract(x, Decimal(y))) for x, y in zip(exact, nearest, strict=True)]
    return {"value": np.array(nearest), REMAINDER: np.array(rest)}, notes


def _least_u(table: Columns, settings: Settings) -> Vector:
    """Return each row's smallest stated uncertainty above 0."""
    parts = [table[name] for name in uncertainty_columns(table, settings)]
    if settings.replicates and not has_scatter(table, settings):
        # Readings that differ only beyond a double's digits have no scatter here.
        sd = scatter(table["value"], series_of(table))[1]
        parts.append(np.fmax(np.fmax.reduce(sd), np.spacing(np.abs(table["value"]))))
    if (V0 := settings.random_covariance) is not None and len(V0) == len(table):
        parts.append(np.sqrt(np.diag(V0)))
    stated = np.reshape(parts, (-1, len(table)))
    return np.asarray(np.where(stated > 0, stated, np.inf).min(axis=0, initial=np.inf))


def _as_typed(cells: Sequence[Any] | Array, binary: Mask) -> list[Decimal]:
    """Return the cells as exact decimals. ``binary`` marks those that are floating-point numbers.

    Doubles of up to 15 digits were typed with those. Longer ones were computed, and stand.
    """
    doubles = [float(cell) for cell, is_binary in zip(cells, binary, strict=True) if is_binary]
    computed = any(float(f"{x:.{_SPREADSHEET_DIGITS}g}") != x for x in doubles)

    def exact(cell: Any, is_binary: bool) -> Decimal:
        if is_binary and computed:
            return Decimal(float(cell))
        above, _, below = str(cell).partition("/")  # a Fraction
        return _WIDE.divide(Decimal(above), Decimal(below or 1))

    return list(map(exact, cells, binary))


def less_base(table: Columns, artefact: Codes, relative: bool) -> tuple[Vector, Vector | None]:
    """Return what the analysis sees of each value, and the bases by artefact, if any."""
    values = table["value"]
    if REMAINDER not in table:
        return np.log(values) if relative else values, None
    bases = pd.Series(values).groupby(artefact).median().to_numpy()
    base = bases[artefact]
    difference = (values - base) + np.nan_to_num(table[REMAINDER])
    if not relative:
        return difference, bases
    near = np.abs(difference) < base / 2
    return np.where(near, np.log1p(near * difference / base), np.log(values / base)), bases


def notes_on_distance(table: Columns, y: Vector, settings: Settings) -> list[Finding]:
    """Return a warning if some ``y``, a value less its base, is too large for its uncertainty."""
    if REMAINDER not in table:
        return []
    u = _least_u(table, settings) / (table["value"] if settings.relative else 1)
    if not (far := np.abs(y) > _FARTHEST * u).any():
        return []
    return [warning("value-far-from-median", row=table.rows[far], column="value")]
