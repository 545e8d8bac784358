"""A sheet with the measurands down, such as wavelengths, and the participants across."""

from dataclasses import replace

from kcbayes.errors import InputError
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.column import Column
from kcbayes.io.meaning.derived import is_doe
from kcbayes.io.meaning.headers import UNCERTAINTIES, Header, key, less_usual
from kcbayes.io.meaning.numbers import is_missing
from kcbayes.io.meaning.positions import positions, same_number
from kcbayes.io.meaning.summaries import mentions_a_summary
from kcbayes.io.meaning.units import parse_unit
from kcbayes.model.labels import as_label
from kcbayes.wording.phrases import listing

_SYMBOLS = {"λ", "lambda", "wl", "f", "freq", "wellenlänge", "longueurdonde", "wavenumber"}


def with_participants_across(
    columns: list[Column], grid: Grid, rows: list[Row], keep_derived: bool
) -> list[Column] | None:
    """Return a wide table's columns with the pairs as participants, or None if they are not."""
    if any((c.role or less_usual(c.header)[0]) == "participant" for c in columns):
        return None
    if (down := _measurands(columns, rows)) is None:
        return None
    columns = _named_in_full([column for column in columns if column.index != down.index])
    _check_rows(down, columns, grid, rows)
    values = [column for column in columns if column.role == "value"]
    derived = [
        c.artefact
        for c in values
        if not keep_derived and (mentions_a_summary(c.artefact) or is_doe(c.header))
    ]
    names = [c.artefact for c in values if c.artefact not in derived]
    grid.notes.append(
        f'Each row was taken as a measurand, named in "{down.header.text}", and the columns as '
        f"the results of the participants {listing(names)}."
    )
    if derived:
        grid.notes.append(
            f"Left out as a summary, and no participant: {listing(derived)}. The option "
            "derived_columns (--derived-columns keep) counts such columns."
        )
    others = [
        replace(c.as_role(""), artefact="", derived=True)
        if c.artefact in derived
        else replace(c, across="participant")
        for c in columns
    ]
    return sorted([down.as_role("measurand"), *others], key=lambda column: column.index)


def _measurands(columns: list[Column], rows: list[Row]) -> Column | None:
    """A first column of bare numbers may count participants, so it needs a name or a unit."""
    first = columns[0] if columns[0].index == 0 else Column(0, Header("#1", ""))
    labels = [as_label(row[0]) for row in rows[:2]]
    typed = positions(labels)
    if first is not columns[0] and typed is None and all(labels):
        return None  # the participants, without a header
    for roles in ([c.role for c in columns], [c.role or less_usual(c.header)[0] for c in columns]):
        if "measurand" in roles:
            return columns[roles.index("measurand")]
    name = first.header.name
    units = first.header.unit, name * (len(name) > 1), typed[1] if typed else ""
    has_unit = any(unit and parse_unit(unit).known for unit in units)
    return first if not first.role and (has_unit or key(name) in _SYMBOLS) else None


def _named_in_full(columns: list[Column]) -> list[Column]:
    """In NMIJ/AIST and NIM (China), the end is no unit. One that all have in common is."""
    is_common = len({c.header.unit for c in columns if c.role == "value"}) == 1
    result, names = [], dict[str, str]()
    for column in columns:
        header = column.header
        if column.role == "value" and column.artefact == header.name:
            is_name = header.unit and not (is_common or parse_unit(header.unit).known)
            names[column.artefact] = header.text if is_name else header.name
            column = replace(column, header=replace(header, unit="" if is_name else header.unit))
        result.append(replace(column, artefact=names.get(column.artefact, column.artefact)))
    return result


def _check_rows(down: Column, columns: list[Column], grid: Grid, rows: list[Row]) -> None:
    """Blocks that were pasted side by side have an axis each, and may be out of step."""
    ours = {row[down.index] for row in rows} - {""}
    for column in (column for column in columns if not column.role):
        theirs, word = {row[column.index] for row in rows} - {""}, column.header.name.split(" ")[0]
        is_named = key(word) in (*_SYMBOLS - {"f"}, key(down.header.name.split(" ")[0]) or None)
        if not (is_named or 2 * len(ours & theirs) > max(len(ours), len(theirs), 4)):
            continue
        for row in rows:
            a, b = as_label(row[down.index]), as_label(row[column.index])
            if a != b and not (is_missing(b) or same_number(a, b, down.header.unit)):
                raise InputError(
                    f'{grid.name}, row {row.number}: "{down.header.text}" has {a or "nothing"}, '
                    f'but "{column.header.text}" in column {column.index + 1} has {b}. Each row '
                    "must be one measurand: align the blocks, or remove that column."
                )
    for row in rows:
        if UNCERTAINTIES.get(key(as_label(row[down.index]))) == "k" and all(
            is_missing(row[c.index]) for c in columns if c.role == "value"
        ):
            raise InputError(
                f"{grid.name}, row {row.number} seems to hold coverage factors. Remove it, and put "
                "each in its column's header, as in U (k = 2)."
            )
