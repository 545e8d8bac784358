"""Results from elsewhere, with the unit and the coverage of their uncertainties settled."""

import re
from dataclasses import replace

import pandas as pd

from kcbayes.errors import InputError
from kcbayes.io.formats.grid import Grid
from kcbayes.io.meaning.coverage import mention_in, remarks
from kcbayes.io.meaning.headers import (
    MEASUREMENTS,
    UNCERTAINTIES,
)
from kcbayes.io.meaning.small_table import (
    SmallTable,
    in_unit,
)
from kcbayes.io.meaning.units import parse_unit

_IN_A_UNIT = re.compile(r"\bin (\S*[^\s.,;:)])")


def usual_names(*roles: str) -> dict[str, str]:
    return UNCERTAINTIES | {name: role for name, role in MEASUREMENTS.items() if role in roles}


def results_of(table: SmallTable, grid: Grid, given_k: float | None) -> pd.DataFrame:
    """Return them with a unit for each row. It is a capital, as in U_doe, that expands a u."""
    if "u" in table.columns and "U" not in table.columns:
        header, hint = table.columns["u"][1], mention_in(grid, table.rows)
        is_open, has_k = header.role == "unspecified", given_k or header.k or "k" in table.columns
        is_capital = re.match(r"U(?![a-z]{2})", header.name) and not header.chosen
        if is_capital or header.expanded or (is_open and has_k):
            table.columns["U"] = table.columns.pop("u")
        elif is_open and hint:
            raise InputError(f'{grid.name}: {hint}. Name the column "u" or "U", whichever it is.')
        elif is_open or hint:
            warning = f'Warning: in {grid.name}, "{header.text}" was taken as standard. {hint}'
            grid.notes.append(warning.strip() + "." * bool(hint))
    index, first = table.columns["estimate"]
    if first.multiplier:
        raise InputError(
            f'{grid.name}, column "{first.text}": its numbers may be multiplied already. Write '
            'the factor as a unit, as in "/ 10⁻⁶".'
        )
    stated = [
        table.columns[role][1].unit for role in ("estimate", "u", "U") if role in table.columns
    ]
    table.columns["estimate"] = index, replace(first, unit=(unit := next(filter(None, stated), "")))
    if unit != first.unit:
        grid.notes.append(
            f'"{first.text}" states no unit, and was taken in the uncertainty\'s {unit}.'
        )
    for number, found in remarks(grid, table.rows, _IN_A_UNIT):
        if parse_unit(found[1]).known and "unit" not in table.columns and not unit:
            raise InputError(
                f'{grid.name}: row {number} says "{found[0]}". Put the unit in the header.'
            )
    frame = in_unit("", table, grid)
    frame["unit"] = [own or unit for own in frame.get("unit", [""] * len(frame))]
    return frame
