"""A table of given reference values."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kcbayes.errors import InputError
from kcbayes.files import PathLike
from kcbayes.io.meaning.headers import (
    Header,
    vocabulary,
)
from kcbayes.io.meaning.quantities import floats
from kcbayes.io.meaning.quoted_results import results_of, usual_names
from kcbayes.io.meaning.small_table import (
    RESULT,
    SmallTable,
    load_small,
    score_of,
    shifted,
)
from kcbayes.io.meaning.units import conversion, parse_unit
from kcbayes.io.options import FileOptions
from kcbayes.model.labels import artefact_key

_REFERENCE = usual_names("measurand", "artefact", "unit") | vocabulary(
    estimate="value referencevalue reference ref xref kcrv assignedvalue", u="uref uxref ukcrv"
)


def _relative_power(table: SmallTable, units: Collection[str]) -> int | None:
    """Return the power of ten of a relative u, whose header then loses its unit."""
    own = table.columns["estimate"][1].unit
    for role in ("u", "U"):
        index, header = table.columns.get(role, (0, Header("", "")))
        unit, is_same = parse_unit(header.unit), header.unit in ([own] if own else units)
        if header.relative or (header.unit and unit.known and not unit.bases and not is_same):
            if header.unit not in ("", "%", "‰") and not header.relative:
                raise InputError(
                    f'reference: "{header.text}" may be relative. If so, name it u_rel.'
                )
            table.columns[role] = index, replace(header, unit="", relative=None)
            return unit.power
        if header.unit and not own and not is_same:
            raise InputError(f'reference: beside "{header.text}", give the values their unit too.')
    return None


def read_reference(
    path: PathLike,
    options: FileOptions,
    given_k: float | None,
    notes: list[str],
    units: Mapping[str, str],
) -> list[tuple[Any, ...]]:
    """Return the entries of the option ``reference``, in the ``units`` of their measurands."""
    grid = load_small(path, options, lambda row: score_of(row, _REFERENCE), notes)
    table, entries = SmallTable.of(grid, _REFERENCE, [], RESULT, options), []
    relative = _relative_power(table, units.values())
    notes += ["The u of the given reference values was taken as relative."] * (relative is not None)
    for number, row in results_of(table, grid, given_k).iterrows():
        measurand, where = row.get("measurand", ""), f"{grid.name}, row {number}"
        unit = units.get(artefact_key(measurand), max(units.values()) * (len(units) == 1))
        power = conversion(row["unit"], unit, of_differences=False) if unit and row["unit"] else 0
        if power is None:
            raise InputError(f"{where} is in {row['unit']}, but the results are in {unit}.")
        value, u, U, k = floats([str(row.get(role, "")) for role in RESULT])
        u = U / (k if k > 0 else given_k or np.nan) if np.isnan(u) else u
        if np.isnan(value + u):
            raise InputError(f"{where}: give a value with u, or with U and k.")
        u *= 10.0**power * (1 if relative is None else abs(value) * 10.0**relative)
        digits = shifted(str(row["estimate"]), power, as_float=False)
        entries.append((measurand, row.get("artefact", ""), digits, u))
    return entries
