"""A sheet with the measurands down, such as wavelengths, and the participants across."""

from dataclasses import replace

from kcbayes.errors import listing
from kcbayes.io.formats.grid import Row
from kcbayes.io.meaning.column import Column
from kcbayes.io.meaning.derived import is_doe
from kcbayes.io.meaning.headers import Header, key, less_usual
from kcbayes.io.meaning.numbers import number_and_unit
from kcbayes.io.meaning.summaries import mentions_a_summary
from kcbayes.io.meaning.units import parse_unit
from kcbayes.model.labels import as_label

_SYMBOLS = {"λ", "lambda", "wl", "f", "freq", "wellenlänge", "longueurdonde", "wavenumber"}


def with_participants_across(
    columns: list[Column], rows: list[Row], keep_derived: bool, notes: list[str]
) -> list[Column] | None:
    """Return a wide table's columns with the pairs as participants, or None if they are not."""
    if any((c.role or less_usual(c.header)[0]) == "participant" for c in columns):
        return None
    if (down := _measurands(columns, rows)) is None:
        return None
    values = [column for column in columns if column.role == "value"]
    derived = [
        c.artefact
        for c in values
        if not keep_derived and (mentions_a_summary(c.artefact) or is_doe(c.header))
    ]
    names = [c.artefact for c in values if c.artefact not in derived]
    notes.append(
        f'Each row was taken as a measurand, named in "{down.header.text}", and the columns as '
        f"the results of the participants {listing(names)}."
    )
    if derived:
        notes.append(
            f"Left out as a summary, and no participant: {listing(derived)}. The option "
            "derived_columns (--derived-columns keep) counts such columns."
        )
    others = [
        replace(c.as_role(""), artefact="", derived=True)
        if c.artefact in derived
        else replace(c, across="participant")
        for c in columns
        if c.index != down.index
    ]
    return sorted([down.as_role("measurand"), *others], key=lambda column: column.index)


def _measurands(columns: list[Column], rows: list[Row]) -> Column | None:
    """A first column of bare numbers may count participants, so it needs a name or a unit."""
    first = columns[0] if columns[0].index == 0 else Column(0, Header("#1", ""))
    typed = [number_and_unit(as_label(row[0])) for row in rows[:2]]
    if first is not columns[0] and not all(typed) and all(row[0] != "" for row in rows[:2]):
        return None  # the participants, without a header
    for roles in ([c.role for c in columns], [c.role or less_usual(c.header)[0] for c in columns]):
        if "measurand" in roles:
            return columns[roles.index("measurand")]
    if first.role or not all(typed):
        return None
    name = first.header.name
    units = [first.header.unit, name * (len(name) > 1), *(x[1] for x in typed if x)]
    has_unit = any(unit and parse_unit(unit).known for unit in units)
    return first if has_unit or key(name) in _SYMBOLS else None
