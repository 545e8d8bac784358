"""The pairs and the units that the user gives to single columns.

They are applied to the columns as these were found, so that no other column is read differently.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from kcbayes.io.formats.grid import Grid
from kcbayes.io.meaning.headers import COMPONENT, SPREADS, Column, Header
from kcbayes.io.meaning.qualifiers import coverage_in, kind_in
from kcbayes.io.meaning.recogniser import names, with_given
from kcbayes.wording.phrases import suggestion


def place_among(columns: Sequence[Column], name: str, grid: Grid, row: int, option: str) -> int:
    """Return the position of the column that an option names. ``row`` is the header's."""
    for position, column in enumerate(columns):
        if names(name, column.header, column.index):
            return position
    headers = [column.header.text for column in columns]
    raise grid.refusal(
        "unknown-column",
        f'{grid.name} has no column "{name}" in row {row}. {suggestion(name, headers)}',
        row=row,
        option=option,
        name=name,
        known=headers,
    )


def with_given_pairs(
    columns: list[Column], given: Sequence[tuple[str, Header, str]], grid: Grid, row: int
) -> list[Column]:
    """Return the columns with those in ``given`` in their roles, each beside the values named."""
    if not given:
        return columns
    result = _as_a_pair(columns)
    for name, role, of in given:
        own, values = (place_among(columns, x, grid, row, "columns") for x in (name, of))
        header = result[values].header
        artefact = result[values].artefact if header.role == "value" else ""
        artefact = artefact or header.name or header.text
        result[values] = replace(result[values].as_role("value"), artefact=artefact)
        chosen = with_given(result[own].header, role)
        result[own] = replace(result[own], header=chosen, artefact=artefact)
    return result


def _as_a_pair(columns: list[Column]) -> list[Column]:
    """Return the columns with those of a long table as a pair, so that no other takes its u."""
    values = [column for column in columns if column.role == "value"]
    if len(values) != 1 or values[0].artefact:
        return [*columns]
    name = values[0].header.name or values[0].header.text
    of_a_pair = {"value", *SPREADS} - {COMPONENT}
    return [replace(c, artefact=name) if c.role in of_a_pair else c for c in columns]


def with_given_units(
    columns: list[Column], given: Iterable[tuple[str, str]], grid: Grid, row: int
) -> list[Column]:
    """Return the columns with the option column_units applied. It settles only what it says."""
    result = [*columns]
    for name, text in given:
        own, coverage = place_among(columns, name, grid, row, "column_units"), coverage_in(text)
        kind = kind_in(coverage.rest if coverage.k else text)
        header = result[own].header
        if header.role in SPREADS:
            header = header.with_kind_read()
        if kind.rest and kind.rest != header.unit:
            header = replace(header, over_itself=False, multiplier="", symbol="")
            header = replace(header, unit=kind.rest, unit_is_given=True)
        if kind.relative or kind.absolute:
            header = replace(header, relative=kind.relative)
        if coverage.k:
            header = replace(header, k=coverage.k, expanded=True).as_role(header.role)
        result[own] = replace(result[own], header=header)
    return result
