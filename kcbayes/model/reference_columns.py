"""The columns ``reference`` and ``u_reference``, which are another way to give that option.

They become the option once, as a table comes in from a file or a frame. No analysis reads them, so
a result that was stored with unused columns of these names keeps its numbers.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from kcbayes.arrays import Array, Codes, Mask, Vector
from kcbayes.errors import refusal
from kcbayes.finding import Finding, note, warning
from kcbayes.model.labels import artefact_key, as_label, participant_key
from kcbayes.model.settings import Settings
from kcbayes.model.table import Columns, Faults, Origin, among, as_numbers, grouped
from kcbayes.model.uncertainties import SAME

REFERENCE, U_REFERENCE = PAIR = "reference", "u_reference"
FROM_COLUMNS = "reference-from-columns", "reference-may-be-consensus"
"""The codes of the findings which say that the two columns are in use."""
_SURE_DIGITS = 15
_EMPTY = {
    REFERENCE: "the cell is empty. Give the artefact's known value.",
    U_REFERENCE: "the cell is empty. Give the known value's uncertainty, or 0 if it is exact.",
}
_VARIES = "{} differs from an earlier row of this artefact, which can have only one known value."


class Intake(NamedTuple):
    """A table as it comes in, with what is known of it."""

    table: Columns
    settings: Settings
    origin: Origin


def named_by_options(settings: Settings) -> set[str]:
    """Return the columns to which the settings give a meaning of their own."""
    return {*dict(settings.covariates), *dict(settings.shared), *settings.shared_by}


def with_reference_of_frame(table: Columns, settings: Settings, origin: Origin) -> Intake:
    """Return a frame's table and settings with its known values as the option, if it has any.

    A column ``reference`` that is mostly text holds citations or codes, and is passed over.
    """
    free = table.cells.keys() - named_by_options(settings)
    if REFERENCE not in free or not {"participant", "value"} <= table.cells.keys():
        return Intake(table, settings, origin)
    faults = Faults(table, origin)
    numbers = as_numbers(REFERENCE, table[REFERENCE], faults, is_u=False)
    if not 0 < np.count_nonzero(_labels(table, REFERENCE)) <= 2 * np.isfinite(numbers).sum():
        return Intake(table, settings, origin)
    if settings.reference:
        unused = warning("reference-option-first", column=[name for name in PAIR if name in free])
    elif U_REFERENCE not in free:
        unused = warning("reference-lacks-u", column=REFERENCE)
    else:
        u = as_numbers(U_REFERENCE, table[U_REFERENCE], faults, is_u=True)
        faults.raise_any()
        checked = replace(table, cells={**table.cells, U_REFERENCE: u})
        return with_reference_as_option(checked, settings, origin, is_confirmed=False)
    return Intake(table, settings, replace(origin, findings=(*origin.findings, unused)))


def with_reference_as_option(
    table: Columns, settings: Settings, origin: Origin, is_confirmed: bool
) -> Intake:
    """Return the settings with each artefact's known value, and the origin with faults and notes.

    ``reference`` has numbers of any type, and ``u_reference`` floats. They may be empty on all but
    one row of an artefact. ``is_confirmed`` says that the user has named the columns for this role.
    """
    typed = (float(x) if isinstance(x, Fraction) else x for x in table[REFERENCE])
    texts, u = np.array([*map(as_label, typed)], dtype=object), table[U_REFERENCE]
    values = np.array([Decimal(text or "nan") for text in texts])
    is_filled = np.array([value.is_finite() for value in values])
    who = np.array([*map(participant_key, _labels(table, "participant"))], dtype=object)
    measurands, findings = _labels(table, "measurand"), list[Finding]()
    is_named = "artefact" in table
    artefacts = _labels(table, "artefact")
    if not is_named and _differ(values, is_filled, measurands):
        artefacts = _named_by_value(values, is_filled, measurands, who, origin)
        table = replace(table, cells={**table.cells, "artefact": artefacts})
        findings.append(note("artefacts-named-by-reference"))
    group = grouped(*(np.array([*map(artefact_key, x)]) for x in (measurands, artefacts)))

    of_value, of_u = _first(group, is_filled), _first(group, ~np.isnan(u))
    is_needed = ~among(who, map(participant_key, settings.drop))
    is_other = {
        REFERENCE: is_filled & (values != values[of_value]),
        U_REFERENCE: np.abs(u - u[of_u]) > SAME * u,
    }
    for column, first in zip(PAIR, (of_value, of_u), strict=True):
        lacking = (first < 0) & is_needed & ~_faulty(origin, len(table))
        origin = origin.with_faults("empty-cell", table, lacking, column, _EMPTY[column])
        origin = origin.with_faults("reference-varies", table, is_other[column], column, _VARIES)
    rows = np.unique(of_value[(of_value >= 0) & (of_u >= 0)])
    given = [(measurands[i], artefacts[i], texts[i], u[of_u[i]]) for i in rows]

    headers = [*map(origin.header, PAIR)]
    sets = group if is_named else grouped(measurands)
    if is_confirmed or grouped(sets, who).max() == sets.max():
        findings.append(note("reference-from-columns", column=headers))
    else:
        # Several participants have one artefact, so a reference value may have come from them.
        is_file = origin.name != Origin.name
        findings.append(warning("reference-may-be-consensus", column=headers, is_file=is_file))
    findings += _on_digits(table, rows, u[of_u[rows]], origin)
    return Intake(
        replace(table, cells={**table.cells, REFERENCE: _as_kept(texts, values)}),
        settings.updated(reference=given),
        replace(origin, findings=(*origin.findings, *findings)),
    )


def less_reference_columns(origin: Origin) -> Origin:
    """Return the origin without word of the columns, once other values have taken their place."""
    codes = *FROM_COLUMNS, "reference-option-first"
    return replace(origin, findings=tuple(f for f in origin.findings if f.code not in codes))


def _labels(table: Columns, name: str) -> Array:
    """Return a column as text, which is empty if the table lacks it."""
    cells = table[name] if name in table else [""] * len(table)
    return np.array([*map(as_label, cells)], dtype=object)


def _first(group: Codes, chosen: Mask) -> Codes:
    """Return, for each row, the position of the first chosen row of its group, or −1."""
    first, positions = np.full(group.max() + 1, -1), np.flatnonzero(chosen)
    groups, places = np.unique(group[positions], return_index=True)
    first[groups] = positions[places]
    return first[group]


def _faulty(origin: Origin, rows: int) -> Mask:
    """Return the rows that have a fault already, which may be why a cell has no number."""
    return np.isin(np.arange(rows), [position for position, _, _ in origin.faults])


def _differ(values: Array, is_filled: Mask, measurands: Array) -> bool:
    """Whether some measurand has more than one known value."""
    pairs = set(zip(measurands[is_filled], values[is_filled], strict=True))
    return len(pairs) > len(set(measurands[is_filled]))


def _named_by_value(
    values: Array, is_filled: Mask, measurands: Array, who: Array, origin: Origin
) -> Array:
    """Return each row's known value as the name of its artefact, if no two participants share one.

    Equal values may be of one artefact or of two, and only the user can tell.
    """
    owners, names = defaultdict(set), dict[Decimal, str]()
    for i in np.flatnonzero(is_filled):
        owners[measurands[i], values[i]].add(who[i])
        names.setdefault(values[i], str(values[i]))
    if any(len(own) > 1 for own in owners.values()):
        header, is_file = origin.header(REFERENCE), origin.name != Origin.name
        raise refusal("reference-needs-artefacts", file=origin.name, column=header, is_file=is_file)
    return np.array([names.get(value, "unknown") for value in values], dtype=object)


def _on_digits(table: Columns, rows: Codes, u: Vector, origin: Origin) -> list[Finding]:
    """Return a warning if the known values in some rows are floats too coarse for their u."""
    cells: Sequence[object] = table[REFERENCE][rows].tolist()
    size = np.abs([cell if isinstance(cell, float) else 0.0 for cell in cells])
    last_digit = 10 ** (np.floor(np.log10(size + (size == 0))) + 1 - _SURE_DIGITS)
    if not (lost := (size > 0) & (u > 0) & (last_digit > u / 10)).any():
        return []
    holder, header = "float" if origin.name == Origin.name else "workbook", origin.header(REFERENCE)
    return [warning("digits-lost", row=table.rows[rows[lost]], column=header, holder=holder)]


def _as_kept(texts: Array, values: Array) -> Array:
    """Return the column for the table: as floats, unless only text holds its digits."""
    is_long = any(len(value.as_tuple().digits) > _SURE_DIGITS for value in values)
    return texts if is_long else values.astype(float)
