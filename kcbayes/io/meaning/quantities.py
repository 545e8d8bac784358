"""Bring a table's values to one unit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kcbayes.arrays import Array, Vector
from kcbayes.errors import InputError
from kcbayes.io.formats.grid import Grid
from kcbayes.io.meaning.headers import Header
from kcbayes.io.meaning.numbers import Number
from kcbayes.io.meaning.units import conversion, parse_unit, without_words
from kcbayes.model.labels import artefact_key
from kcbayes.model.settings import Settings


def floats(texts: Sequence[str]) -> Vector:
    return np.array([float(text or "nan") for text in texts])


def times_ten_to(numbers: Vector, power: Array | int) -> Vector:
    """Dividing by 1000 gives the nearest double, where multiplying by 0.001 need not."""
    factor = 10.0 ** np.abs(power)
    with np.errstate(over="ignore"):
        return np.where(np.asarray(power) < 0, numbers / factor, numbers * factor)


def column_unit(header: Header, numbers: Sequence[Number], grid: Grid, implied: str) -> str:
    """Return the unit in the header, or the one that follows the numbers.

    ``implied`` is that of a bare number under a header without one.
    """
    typed = {number.unit for number in numbers if number.value not in ("", "nan")}
    units = sorted(typed - {""}, key=len)
    if not units:
        return header.unit
    meant = {parse_unit(without_words(unit)[0]) for unit in [*units, header.unit] if unit}
    is_implied = implied and conversion(units[0], implied) == 0
    is_mixed = "" in typed and not (header.unit or is_implied)
    if len(meant) > 1 or is_mixed:
        shown = " and ".join(sorted({*units, header.unit or "no unit" * ("" in typed)} - {""}))
        raise InputError(f'{grid.name}, column "{header.text}" mixes {shown}. Use one throughout.')
    return header.unit or units[0]


def unify_units(
    frame: pd.DataFrame, spreads: Sequence[str], units: Array, settings: Settings, grid: Grid
) -> tuple[dict[str, str], Array]:
    """Convert each measurand's rows to one unit, in place, and return those and the powers of ten.

    In a relative analysis, each artefact keeps its own.
    """
    nobody = [""] * len(frame)
    measurands = np.array([artefact_key(m) for m in frame.get("measurand", nobody)], dtype=object)
    artefacts = frame.get("artefact", nobody) if settings.relative else nobody
    groups = np.array(
        [f"{m}\n{artefact_key(a)}" for m, a in zip(measurands, artefacts, strict=True)],
        dtype=object,
    )
    powers, units = _common_units(units, groups, grid)
    for name in {"value", *spreads} & set(frame.columns):
        frame[name] = times_ten_to(frame[name].to_numpy(), powers)
    found: dict[str, str] = {}
    for measurand, unit in dict.fromkeys(zip(measurands, units, strict=True)):
        wanted = settings.unit
        spellings = unit, without_words(unit)[0]
        if wanted and all(conversion(x, wanted, of_differences=False) != 0 for x in spellings):
            raise InputError(
                f"{grid.name} gives the values in {unit}, but the option unit says {wanted}. "
                "The option converts nothing: leave it out."
            )
        same = found.get(measurand, unit) == unit
        found[measurand] = wanted or (unit if same else "each artefact's own unit")
    return found, powers


def _common_units(units: Array, groups: Array, grid: Grid) -> tuple[Array, Array]:
    """Return each row's power of ten to the first unit of its group, and that unit."""
    first: dict[str, str] = {}
    powers: dict[tuple[str, str], int] = {}
    for group, unit in dict.fromkeys(zip(groups, units, strict=True)):
        target = first.setdefault(group, unit)
        power = (
            conversion(unit, target, of_differences=False) if bool(unit) == bool(target) else None
        )
        if power is None:
            raise InputError(
                f"{grid.name} has values in {target or 'no stated unit'} and in "
                f"{unit or 'no stated unit'}. Give them in one unit, or as different measurands."
            )
        if power:
            grid.notes.append(f"Results in {unit} were converted to {target}.")
        powers[group, unit] = power
    by_row = np.array([powers[pair] for pair in zip(groups, units, strict=True)])
    return by_row, np.array([first[group] for group in groups], dtype=object)
