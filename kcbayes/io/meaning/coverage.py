"""Settle whether uncertainties are standard or expanded, by their header and the remarks."""

import re
from collections.abc import Iterator
from dataclasses import replace

from kcbayes.errors import InputError
from kcbayes.io.formats.grid import Cell, Grid, Row
from kcbayes.io.meaning.headers import SPREADS, Column
from kcbayes.io.meaning.numbers import looks_numeric
from kcbayes.io.meaning.unit_cells import with_unit
from kcbayes.io.meaning.units import conversion, parse_unit, without_words
from kcbayes.model.labels import as_label

_OF_A_LEVEL = re.compile("[ck]onfid|confiance|probabilit", re.IGNORECASE)
_MENTION = re.compile(
    r"(?:\bk\s*[=≈:]|^k |(?:coverage|erweiterungs) ?fa[ck]tor\D{1,12})\s*(?:[2-9]|1[.,][1-9])|"
    r"\b(?:expanded|erweitert|élargie)|\b(?:[23]|two|three)\s*-?(?:σ|sigma|standard dev\w*)|"
    rf"\b95(?:[.,][0-9]+)?\s*%|(?:{_OF_A_LEVEL.pattern})\D{{1,24}}(?:0[.,])?9[059]",
    re.IGNORECASE,
)
_OF_THE_VALUES = re.compile(
    r"^(?:(?!unc|\brel).)*?(?:values?|results?)(?: and uncertainties)?"
    r"(?: are| given| expressed| reported)*(?: in | ?[(/\[] ?)(%|‰|pp[mb])",
    re.IGNORECASE,
)
_OF_A_UNIT = re.compile(
    r"relative \w* ?uncertaint\w+|uncertaint\w+[\w ]*? (?:relative|in ([^\s,;]*[^\s,;.)]))", re.I
)


def with_coverage(
    columns: list[Column], grid: Grid, rows: list[Row], given_k: float | None
) -> list[Column]:
    """``given_k`` is the option coverage_factor. ``rows`` are the table's own."""
    hint = _mention(grid, rows, columns)
    is_concise = not any(column.role in SPREADS for column in columns)
    has_U = any(column.role in ("U", "plus-minus") for column in columns)
    values = " ".join(column.header.text for column in columns if column.role == "value")
    settled = []
    for column in columns:
        header = column.header
        if column.role == "u" and given_k and not (has_U or header.chosen or header.k):
            # The user may be answering a question about a word in its header.
            unit, words = without_words(header.unit)
            strange = f"{header.aside} {words if parse_unit(unit).known else header.unit}".split()
            if any(word not in values for word in strange):
                column = column.as_role("U")
        if column.role == "unspecified":
            column = _unspecified(column, grid, hint, given_k)
        elif column.role == "u" and hint and not (has_U or header.chosen or header.k):
            grid.notes.append(f'Warning: "{header.text}" was taken as standard. {hint}.')
        elif column.role == "value" and is_concise and hint and not header.expanded:
            grid.notes.append(f'{hint}, so the uncertainties in "{header.text}" count as expanded.')
            column = replace(column, header=replace(header, expanded=True))
        elif column.role.startswith("u_") and header.expanded and not header.k:
            column = _expanded_part(column, grid, given_k)
        settled.append(column)
    _note_stated_units(grid, rows, columns)
    return _with_stated_fraction(grid, rows, settled)


def _mention(grid: Grid, data: list[Row], columns: list[Column]) -> str:
    """Say where the table speaks of an expanded uncertainty, outside that one's own header."""
    for column in columns:
        if column.role == "value" and column.header.expanded and column.header.k != 1:
            return f'The header "{column.header.text}" states a coverage'
    if remark := mention_in(grid, data):
        return remark
    for column in (c for c in columns if not (c.role or c.derived)):
        if said := coverage_of_cells(column, {row[column.index] for row in data[:1000]}):
            return f'The column "{column.header.text}" says "{said}"'
    return ""


def mention_in(grid: Grid, data: list[Row]) -> str:
    """Return the first title or footnote that speaks of one."""
    return next((f'Row {n} says "{found[0]}"' for n, found in remarks(grid, data, _MENTION)), "")


def coverage_of_cells(column: Column, cells: set[Cell]) -> str:
    """Return a cell that speaks of an expanded uncertainty. "95 %" alone may be a purity."""
    heading = column.header.text if _OF_A_LEVEL.search(column.header.text) else ""
    texts = sorted(as_label(cell) for cell in cells if heading or not looks_numeric(cell))
    return next((text for text in texts if _MENTION.search(f"{heading} {text}")), "")


def remarks(
    grid: Grid, data: list[Row], form: re.Pattern[str]
) -> Iterator[tuple[int, re.Match[str]]]:
    for row in grid.rows if data else []:
        is_remark = row.number in grid.left_out and len(row.filled) < len(data[0].filled)
        if is_remark and (found := form.search(" ".join(map(as_label, row.filled)))):
            yield row.number, found


def _note_stated_units(grid: Grid, data: list[Row], columns: list[Column]) -> None:
    """A title or a footnote may give the uncertainties a unit that no header has."""
    spreads = [column.header for column in columns if column.role in SPREADS]
    if any(header.unit or header.relative or header.chosen for header in spreads):
        return
    own = next(column.header.unit for column in columns if column.role == "value")
    for number, found in remarks(grid, data, _OF_A_UNIT):
        unit = found[1]
        if not unit or (parse_unit(unit).known and conversion(unit, own) != 0):
            grid.notes.append(
                f'Warning: row {number} says "{found[0]}", but they were taken in the unit of the '
                "values. If they are in another, or relative, say so in their header."
            )


def _with_stated_fraction(grid: Grid, data: list[Row], columns: list[Column]) -> list[Column]:
    """Under "Results in ppm", u (ppm) is in the unit of the values, and not relative to them."""
    for number, found in remarks(grid, data, _OF_THE_VALUES):
        values = [c for c in columns if c.role == "value" and not c.header.unit]
        if values and any(c.role in SPREADS and c.header.unit == found[1] for c in columns):
            grid.notes.append(f"The values were taken in {found[1]}, as row {number} says.")
            return [with_unit(c, found[1], grid) if c in values else c for c in columns]
    return columns


def _unspecified(column: Column, grid: Grid, hint: str, given_k: float | None) -> Column:
    """A bare "uncertainty" is expanded if the user gives a coverage factor."""
    if given_k:
        return column.as_role("U")
    if hint:
        raise InputError(
            f'{grid.name}: {hint}, so the column "{column.header.text}" may be expanded. '
            "Give the option coverage_factor (--coverage-factor 2, or 1 if it is standard)."
        )
    grid.notes.append(
        f'The column "{column.header.text}" was taken as a standard uncertainty. If it is an '
        "expanded one, give the option coverage_factor (--coverage-factor 2)."
    )
    return column.as_role("u")


def _expanded_part(column: Column, grid: Grid, given_k: float | None) -> Column:
    if not given_k:
        raise InputError(
            f'{grid.name}, column "{column.header.text}": an expanded uncertainty needs its '
            "coverage factor. Put it in the header, or give the option coverage_factor "
            "(--coverage-factor 2)."
        )
    grid.notes.append(f'The column "{column.header.text}" was divided by k = {given_k:g}.')
    return replace(column, header=replace(column.header, k=given_k))
