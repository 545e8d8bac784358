"""Results from elsewhere: given reference values, and a published table of DoE."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from kcbayes.errors import InputError
from kcbayes.files import PathLike
from kcbayes.io.formats.grid import Grid
from kcbayes.io.meaning.cells import TRUTH_WORDS
from kcbayes.io.meaning.coverage import mention_in
from kcbayes.io.meaning.headers import (
    MEASUREMENTS,
    UNCERTAINTIES,
    less_usual,
    parse_header,
    vocabulary,
)
from kcbayes.io.meaning.quantities import floats
from kcbayes.io.meaning.recogniser import names
from kcbayes.io.meaning.small_table import (
    RESULT,
    SmallTable,
    in_unit,
    load_small,
    raise_cell_faults,
    score_of,
    shifted,
)
from kcbayes.io.meaning.units import conversion
from kcbayes.io.options import FileOptions
from kcbayes.model.labels import artefact_key


def _usual(*roles: str) -> dict[str, str]:
    return UNCERTAINTIES | {name: role for name, role in MEASUREMENTS.items() if role in roles}


_REFERENCE = _usual("measurand", "artefact", "unit") | vocabulary(
    estimate="value referencevalue reference ref xref kcrv assignedvalue", u="uref uxref ukcrv"
)
_DOE = "doe doei d di degreeofequivalence degreesofequivalence unilateraldoe"
_PUBLISHED = _usual("measurand", "participant", "unit", "include") | vocabulary(
    estimate=_DOE, u=" ".join(f"u{name}" for name in _DOE.split()), weight="weight weights w wi"
)
_OF_A_FIT = vocabulary(
    kind="kind", participant="name", estimate="estimate", u="u", weight="weight", unit="unit",
    u_own="uown", u_own_systematic="uownsystematic", independent="independent",
    measurand="measurand",
)  # fmt: skip


def _results(table: SmallTable, grid: Grid, given_k: float | None) -> pd.DataFrame:
    """Return them with a unit for each row. It is a capital, as in U_doe, that expands a u."""
    _, header = table.columns.get("u", (0, None))
    if header and "U" not in table.columns:
        is_open, hint = header.role == "unspecified", mention_in(grid, table.rows)
        if re.match(r"U(?![a-z]{2})", header.name) or (
            is_open and (given_k or "k" in table.columns)
        ):
            table.columns["U"] = table.columns.pop("u")
        elif is_open and hint:
            raise InputError(f'{grid.name}: {hint}. Name the column "u" or "U", whichever it is.')
        elif is_open or hint:
            grid.notes.append(f'Warning: in {grid.name}, "{header.text}" was taken as standard.')
    frame, unit = in_unit("", table, grid), table.columns["estimate"][1].unit
    frame["unit"] = [own or unit for own in frame.get("unit", [""] * len(frame))]
    return frame


def read_reference(
    path: PathLike,
    options: FileOptions,
    given_k: float | None,
    notes: list[str],
    units: Mapping[str, str],
) -> list[tuple[Any, ...]]:
    """Return the entries of the option ``reference``, in the ``units`` of their measurands."""
    grid = load_small(path, options, lambda row: score_of(row, _REFERENCE), notes)
    frame, entries = (
        _results(SmallTable.of(grid, _REFERENCE, [], RESULT, options), grid, given_k),
        [],
    )
    for number, row in frame.iterrows():
        measurand, where = row.get("measurand", ""), f"{grid.name}, row {number}"
        unit = units.get(artefact_key(measurand), max(units.values()) * (len(units) == 1))
        power = conversion(row["unit"], unit, of_differences=False) if unit and row["unit"] else 0
        if power is None:
            raise InputError(f"{where} is in {row['unit']}, but the results are in {unit}.")
        k = row.get("k") or given_k
        if row["estimate"] == "" or (row.get("u", "") == "" and (row.get("U", "") == "" or not k)):
            raise InputError(f"{where}: give a value with u, or with U and k.")
        u = (
            float(row["u"])
            if row.get("u", "") != ""
            else float(row["U"]) / (float(k or 0) or float("nan"))
        )
        value = shifted(str(row["estimate"]), power, as_float=False)
        entries.append((measurand, row.get("artefact", ""), value, u * 10.0**power))
    return entries


def _header(grid: Grid, known: Mapping[str, str]) -> list[Any]:
    """Return the cells of the row that names a participant and an estimate, if there is one."""
    for row in grid.rows[:50]:
        if {"participant", "estimate"} <= {parse_header(c, known).role for c in row.filled[:200]}:
            return row.filled
    return []


def is_of_a_fit(grid: Grid) -> bool:
    """Whether this is the output of ``--csv``."""
    return (
        {"kind", "name", "estimate", "u", "weight"} <= {*grid.rows[0].filled}
        if grid.rows
        else False
    )


def as_published(grid: Grid, options: FileOptions, given_k: float | None) -> pd.DataFrame | None:
    """Return a table of DoE, or None for one that has the results themselves."""
    known = _OF_A_FIT if is_of_a_fit(grid) else _PUBLISHED
    cells = _header(grid, known)
    others = [
        parse_header(c, MEASUREMENTS) for c in cells if parse_header(c, known).role != "estimate"
    ]
    chosen = [text for role, text in options.columns if role.startswith("value")]
    if not cells or any(
        names(text, parse_header(c, known), i) for text in chosen for i, c in enumerate(cells)
    ):
        return None
    if any((header.role or less_usual(header)[0]) == "value" for header in others):
        return None
    table = SmallTable.of(grid, known, ["participant"], [*RESULT, "weight"], options)
    grid.notes.append(f"{grid.name} was read as a table of degrees of equivalence.")
    frame = _results(table, grid, given_k).rename(columns={"estimate": "doe"})
    for role in {"weight", "u_own", "u_own_systematic"} & table.columns.keys():
        numbers, unit = table.numbers(role), table.columns[role][1].unit
        percent = [100 if role == "weight" and "%" in (unit, n.unit) else 1 for n in numbers]
        frame[role] = floats([number.value for number in numbers]) / percent
    if "include" in frame:
        frame["include"] = [TRUTH_WORDS.get(word.casefold(), word) for word in frame["include"]]
    raise_cell_faults(table.cells)
    frame.attrs = {"name": grid.name, "notes": list(dict.fromkeys(grid.notes))}
    return frame
