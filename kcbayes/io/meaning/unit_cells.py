"""A unit may stand beside a header: in the row below or above it, or in a column of its own."""

import re
from dataclasses import replace

from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.headers import (
    MEASUREMENTS,
    SPREADS,
    UNIT_OF_ANOTHER,
    Column,
    names_a_spread,
    other_spread,
    parse_header,
)
from kcbayes.io.meaning.numbers import looks_numeric
from kcbayes.io.meaning.qualifiers import kind_in
from kcbayes.io.meaning.summary_rows import names_a_summary
from kcbayes.io.meaning.units import conversion, parse_unit
from kcbayes.model.labels import as_label
from kcbayes.model.reference_columns import PAIR
from kcbayes.wording.phrases import listing

_OF_THE_UNCERTAINTY = re.compile(r"(?<![^\W_])[uU](?![^\W_])|(?i:(?<![a-z])unc|incert|unsicher)")


def with_unit(column: Column, text: str, grid: Grid) -> Column:
    """Return a column with what a cell beside its header says: a unit, a qualifier, or both."""
    other, header = parse_header(f"q [{text.removeprefix('in ')}]", {}), column.header
    if header.unit_is_given:  # The cell then tells only what kind of uncertainty it is.
        kind = other.unit.replace(kind_in(other.unit).rest, "").strip()
        other = replace(other, unit=kind if header.relative is None else "")
    own, new = (kind_in(h.unit).rest for h in (header, other))
    if own and new and parse_unit(own) != parse_unit(new):
        raise grid.refusal_at(
            "conflicting-units",
            f"the header says {header.unit}, but a cell next to it {other.unit}. Keep the right "
            "one.",
            column=header.text,
            units=[header.unit, other.unit],
        )
    if other.k and header.k and other.k != header.k:
        raise grid.refusal(
            "two-coverage-factors",
            f'{grid.name}, column "{header.text}" states two coverage factors.',
            column=header.text,
            k=[header.k, other.k],
        )
    unit = header.unit if own and other.unit == new else f"{header.unit} {other.unit}".strip()
    header = replace(
        header,
        unit=other.unit if own and new and other.unit != new else unit,
        k=header.k or other.k,
        expanded=header.expanded or other.expanded,
    )
    return replace(column, header=header.as_role(header.role))


def over_both_parts(row: Row, columns: list[Column]) -> Row:
    """Return a row beside the header, with a cell that is merged over u_A and u_B in both."""
    parts = {c.index for c in columns if (c.role or other_spread(c.header)).startswith("u_")}
    cells = [row[i] for i in range(max([len(row.cells), *(i + 1 for i in parts)]))]
    for column in columns:
        i = column.index
        if {i - 1, i} <= parts and cells[i] == "" and not column.header.unit:
            cells[i] = cells[i - 1]
    return Row(row.number, cells)


def note_units_row(grid: Grid, row: Row) -> None:
    """Record that a row below the header was read as the columns' units."""
    text = f"Row {row.number} was read as the units of the columns."
    grid.note("row-of-units", text, row=row.number)


def with_unit_above(column: Column, above: Row, grid: Grid) -> Column:
    """Return a column with any unit that stands in the row above its header.

    A cell there is a title or a group's name, unless it is all unit and qualifier.
    """
    is_ours = column.role in ("value", *PAIR) or names_a_spread(column.header)
    if not is_ours or not isinstance(above[column.index], str):
        return column
    text = str(above[column.index]).strip("[]/ ")
    unit = kind_in(parse_header(f"q [{text}]", {}).unit).rest
    group = parse_header(text, MEASUREMENTS)
    is_name = group.role or group.name in {column.artefact, column.header.name} - {""}
    if not text or is_name or looks_numeric(unit) or not parse_unit(unit).known:
        return column
    grid.note(
        "unit-above-header",
        f'"{text}" in row {above.number} was read with the header below it.',
        row=above.number,
        column=column.header.text,
        cell=text,
    )
    return with_unit(column, text.removeprefix("(").removesuffix(")"), grid)


def with_unit_columns(columns: list[Column], rows: list[Row], grid: Grid) -> list[Column]:
    """Read the columns of units that belong to one column of numbers.

    Those are the ones that name the uncertainty, and those right after a number that have no
    header, or the same as another. A lone column "unit" is that of the whole row.
    """
    found = {column.index: column for column in columns if not column.slot}
    several = sum(column.role == "unit" for column in columns) > 1
    for index in range(1, max((len(row.cells) for row in rows[:1000]), default=0)):
        own = found.get(index) or Column.unnamed(index)
        is_bare = index not in found or own.header.overruled or (own.role == "unit" and several)
        if is_bare:
            owners = [c for c in found.values() if c.index == index - 1]
        else:
            speaks = not own.role and _OF_THE_UNCERTAINTY.search(own.header.text)
            owners = [c for c in found.values() if speaks and c.role in SPREADS]
        for owner in (c for c in owners if c.role in ("value", *SPREADS, *PAIR)):
            found |= {c.index: c for c in _read(own, owner, list(found.values()), rows, grid)}
    sharing = [column for column in columns if column.slot]
    return sorted([*found.values(), *sharing], key=lambda column: column.index)


def _read(
    own: Column, owner: Column, columns: list[Column], rows: list[Row], grid: Grid
) -> list[Column]:
    """Return those of the two columns that change, if ``own`` holds the units of ``owner``."""
    if looks_numeric(rows[0][own.index]):
        return []
    rows = [r for r in rows if looks_numeric(r[owner.index]) and not names_a_summary(r.filled[0])]
    texts = {as_label(row[own.index]) for row in rows}
    stated = next((c.header.unit for c in columns if c.role == "value"), "")
    if not any(texts) or not all(_is_unit(text, stated) for text in texts - {""}):
        return []
    of_rows = next((c for c in columns if c.role == "unit" and c.index != own.index), None)
    if owner.role == "value" and not owner.artefact and (own.role or not of_rows):
        said = f'The column "{own.header.text}" was taken as the unit.'
        grid.note("role-assumed", said, column=own.header.text, role="unit")
        return [own.as_role("unit")]
    spent = own.as_role(UNIT_OF_ANOTHER)
    if of_rows and all(row[own.index] == row[of_rows.index] for row in rows):
        return [spent]
    if len(texts) == 1:
        said = f'The column "{own.header.text}" was taken as the unit of "{owner.header.text}".'
        grid.note("column-of-units", said, column=[own.header.text, owner.header.text])
        return [spent, with_unit(owner, texts.pop(), grid)]
    if owner.header.chosen:
        return [own.as_role("")]
    raise grid.refusal(
        "units-vary",
        f'{grid.name}: the column "{own.header.text}" gives "{owner.header.text}" in '
        f"{listing(sorted(text or 'no unit' for text in texts))}. Use one throughout, or say which "
        f"holds with {owner.header.mention_as(f'{owner.known_role} / UNIT')}.",
        column=[own.header.text, owner.header.text],
        units=sorted(texts),
    )


def _is_unit(text: str, of_values: str) -> bool:
    """Return whether a cell is a unit that suits values in the unit ``of_values``.

    Beside values in mg, the letter A is a label. "Relative" counts as a unit.
    """
    kind = kind_in(text)
    if not kind.rest:
        return kind.relative or kind.absolute
    unit = parse_unit(kind.rest)
    if not unit.known or looks_numeric(text) or not (unit.bases or unit.power):
        return False
    if of_values and unit.bases:
        return conversion(kind.rest, of_values) is not None
    return not text.isupper()
