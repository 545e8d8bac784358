"""Give each column of a table of measurements its role, and its artefact if the table is wide.

Columns that leave a role open, or give it twice, are refused.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from kcbayes.errors import raise_faults
from kcbayes.finding import Finding
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.cells import Glimpse, is_flags
from kcbayes.io.meaning.compound_cells import usual_slots, with_compound_parts
from kcbayes.io.meaning.derived_columns import is_doe, without_derived
from kcbayes.io.meaning.given_columns import place_among, with_given_pairs, with_given_units
from kcbayes.io.meaning.headers import (
    COMBINED,
    LABEL,
    MEASUREMENTS,
    NUMERIC,
    SPREADS,
    UNIT_OF_ANOTHER,
    Column,
    Header,
    key,
    less_usual,
    names_a_spread,
    other_spread,
    quoted,
)
from kcbayes.io.meaning.known_values import with_known_values
from kcbayes.io.meaning.layout import is_comment, units_row
from kcbayes.io.meaning.measurands import as_one_vector, complex_form
from kcbayes.io.meaning.numbers import looks_numeric
from kcbayes.io.meaning.other_spreads import offered_spread, with_other_spreads
from kcbayes.io.meaning.readings_across import with_readings
from kcbayes.io.meaning.recogniser import Recogniser
from kcbayes.io.meaning.unit_cells import (
    note_units_row,
    over_both_parts,
    with_unit,
    with_unit_above,
    with_unit_columns,
)
from kcbayes.io.meaning.vectors import has_a_part, with_complex_parts, with_correlation
from kcbayes.io.meaning.wide_tables import (
    in_one_cell,
    note_strangers,
    paired,
    splits,
    with_participants_across,
)
from kcbayes.io.options import FileOptions
from kcbayes.model.reference_columns import REFERENCE
from kcbayes.model.settings import COMPLEX, POLAR, Settings
from kcbayes.model.table import LABEL_COLUMNS
from kcbayes.wording.phrases import mention

_IN_THE_MEAN = re.compile(r"(?:use[ds]?|incl\w*|in|contributes?)?(?:in|for|to)?(?:the)?[ks]?crv")
_LAST_RESORT = re.compile(
    r"d[ij]?|(?:deviation|difference|abweichung|écart)(?:from(?:the)?nominal\w*)?|offset|"
    r"phase|(?:phase)?angle"
)
_OF_SOMETHING = re.compile(r"[uU]\s*\((\w+)\)")
_SET_POINT = re.compile(
    r"wavelength|frequency|(?:nom|nominal|nenn)\w*|\w+nominale|(?:set|test|cal\w*)point"
)
TO_LINK = "Such a table can be the primary of a link."


def find_columns(
    grid: Grid, position: int, recogniser: Recogniser, options: FileOptions, has_reference: bool
) -> tuple[list[Column], int]:
    """Return the named columns of the header at a position, and where the data begin.

    ``has_reference`` says that the option reference is given, perhaps as a file not yet read.
    """
    row, above = grid.rows[position], grid.rows[position - 1] if position else None
    if above is not None and (above.number + 1 != row.number or above.filled == above.cells[:1]):
        above = None
    start = position + 1
    glimpse = Glimpse(grid, [r for r in grid.rows[start:][:1000] if not is_comment(r)], options)
    columns = _named(grid, row, above, glimpse, recogniser)
    if above is not None:
        columns = _under_group_names(columns, above, recogniser)
    columns = with_correlation(columns, grid, settings := recogniser.settings)
    if settings.vector in (COMPLEX, POLAR):
        columns = with_complex_parts(columns, glimpse, grid, settings)
    columns = with_readings(columns, glimpse, grid, settings.replicates)
    columns = with_known_values(columns, glimpse, grid, has_reference)
    if any(column.is_reading or column.across == "component" for column in columns):
        columns = _with_less_usual(columns, glimpse, grid, options)
    else:
        in_pairs = partial(with_given_pairs, given=recogniser.in_pairs, grid=grid, row=row.number)
        columns = _with_values(columns, glimpse, grid, options, in_pairs)

    columns = with_given_units(columns, options.column_units, grid, row.number)

    numeric = [c.index for c in columns if c.role in NUMERIC or offered_spread(c, glimpse)]
    labels = [column.index for column in columns if column.role in LABEL_COLUMNS]
    axis = next((column.index for column in columns if column.role == "measurand"), None)
    while start < min(len(grid.rows), position + 3) and (
        units := units_row(grid.rows[start], numeric, labels, axis)
    ):
        cells = over_both_parts(Row(0, [*units]), columns)
        columns = [with_unit(c, str(cells[c.index]), grid) for c in columns]
        note_units_row(grid, grid.rows[start])
        start += 1
    if above is not None:
        above = over_both_parts(above, columns)
        columns = [with_unit_above(column, above, grid) for column in columns]
    columns = with_compound_parts(columns, grid.rows[start:], grid)
    columns = with_other_spreads(columns, glimpse, grid, settings)
    columns = with_unit_columns(columns, grid.rows[start:], grid)
    return [_settled(column, columns, grid, settings) for column in columns], start


def _with_values(
    columns: list[Column],
    glimpse: Glimpse,
    grid: Grid,
    options: FileOptions,
    with_users_pairs: Callable[[list[Column]], list[Column]],
) -> list[Column]:
    """Return the columns with the values found: in one column, or in one for each artefact."""
    if sum(column.role == "value" for column in columns) != 1:
        columns = paired(columns)
    if not any(c.role == "value" and not c.artefact for c in columns):
        is_plain = sum(less_usual(c.header)[0] == "value" and not c.role for c in columns) == 1
        found = in_one_cell(columns, glimpse.rows)
        several = sum(c.role == "value" for c in found) > 1
        columns = found if several or not is_plain else columns
    columns = with_users_pairs(columns)
    if not any(column.artefact for column in columns):
        columns = [_unless_of_another(column, columns) for column in columns]
        return without_derived(_with_less_usual(columns, glimpse, grid, options), glimpse, grid)
    keep = options.derived_columns == "keep"
    if not options.number_rows and (
        across := with_participants_across(columns, grid, glimpse.rows, keep)
    ):
        return _with_less_usual(across, glimpse, grid, options)
    if not keep:
        columns = without_derived(columns, glimpse, grid)
        note_strangers(columns, grid)
    return _with_less_usual(_as_long_if_one(columns), glimpse, grid, options)


def _unless_of_another(column: Column, columns: list[Column]) -> Column:
    """Return a column u(...) with the role that the word in its bracket gives it among the others.

    Beside u(B), u(A) is of Type A. Beside a column T, u(T) is not the value's.
    """
    header = column.header
    found = _OF_SOMETHING.match(header.text)
    if not found or header.chosen or column.role not in COMBINED:
        return column
    names = {key(c.header.name) for c in columns if c.role not in ("value", *COMBINED)}
    types = {other[1] for c in columns if (other := _OF_SOMETHING.match(c.header.text))}
    if found[1] in ("A", "B") and {"A", "B"} <= types:
        unit = re.sub(rf"^{found[1]}\b", "", header.unit).strip()
        own = replace(header, name=f"u({found[1]})", unit=unit, aside="")
        return replace(column, header=own.as_role(MEASUREMENTS[key(own.name)]))
    is_value = less_usual(Header("", found[1]))[0] == "value" or _LAST_RESORT.fullmatch(
        key(found[1])
    )
    return column.as_role("") if key(found[1]) in names and not is_value else column


def _named(
    grid: Grid, row: Row, above: Row | None, glimpse: Glimpse, recogniser: Recogniser
) -> list[Column]:
    """Return the columns that have a header, in the header's row or else in the one above."""
    width = max(len(r.cells) for r in [row, *glimpse.rows])
    if above is None or grid.separator in (" ", "  "):  # the words of a title head no columns
        above = row
    cells = [row[i] if row[i] != "" else above[i] for i in range(width)]
    columns = [
        Column(i, recogniser.of_column(cell, i, usual_slots(glimpse.rows, i)))
        for i, cell in enumerate(cells)
    ]
    columns = [column for column in columns if column.header.text]
    for name, _ in recogniser.mapped:
        place_among(columns, name, grid, row.number, "columns")
    return columns


def _under_group_names(columns: list[Column], above: Row, recogniser: Recogniser) -> list[Column]:
    """Return the columns with what the row above their header says of each group of them.

    It may name each pair's artefact, or give a group its unit and k.
    """
    if not any(column.role == "value" for column in columns):
        # Under each name stands the quantity, such as s / (A/W).
        own = Counter(c.header.name for c in columns if not c.role and above[c.index] != "")
        pairs = sum(column.role in COMBINED for column in columns)
        columns = [c.as_role("value") if own[c.header.name] == pairs > 1 else c for c in columns]
    repeated = {role for role, n in Counter(c.role for c in columns).items() if n > 1 and role}
    group, result = Header("", ""), []
    for column in columns:
        if above[column.index] != "":
            group = recogniser.header(above[column.index])
        header, artefact = column.header, ""
        if "value" in repeated and header.role in repeated:
            artefact = group.name
        is_spread = names_a_spread(header)
        same_kind = (group.role in SPREADS) == is_spread and group.role in NUMERIC
        is_ours = is_spread or header.role == "value"
        if is_ours and (artefact or same_kind or group.role == "value"):
            header = replace(
                header,
                unit=header.unit or group.unit,
                k=header.k or (group.k if is_spread else None),
                expanded=header.expanded or (is_spread and (group.expanded or group.role == "U")),
                relative=header.relative or (group.relative if same_kind else None),
                multiplier=header.multiplier or group.multiplier,
                aside=header.aside or (group.aside if same_kind else ""),
            ).as_role(header.role)
        result.append(Column(column.index, header, artefact))
    return result


def _as_long_if_one(columns: list[Column]) -> list[Column]:
    """Return the columns as a long table's, if they have just one pair and an artefact.

    A pair such as x, u(x) beside a column of artefacts is the value and its uncertainty.
    """
    roles = Counter(column.role for column in columns)
    if roles["value"] == 1 and roles["artefact"]:
        return [replace(column, artefact="") for column in columns]
    return columns


def _with_less_usual(
    columns: list[Column], glimpse: Glimpse, grid: Grid, options: FileOptions
) -> list[Column]:
    """Fill the roles that are still open from less usual names, and from what the cells hold."""
    found = {column.role for column in columns}
    found |= {"include"} if "exclude" in found else set()
    found |= {"U"} if found & set(SPREADS) else set()
    found |= {column.across for column in columns if column.artefact}
    offers = {c.index: less_usual(c.header) for c in columns if not (c.role or c.derived)}
    points = [c.index for c in columns if _holds_set_points(c, columns, glimpse)]
    if not points and "artefact" in found:
        found |= {"measurand"}
    elif points and ("artefact" in found or ("measurand", 0) not in offers.values()):
        offers[points[0]] = "measurand", 0
    if "value" not in found and ("value", 0) not in offers.values():
        offers |= dict.fromkeys(_last_resort(columns, offers, glimpse), ("value", 0))
    for column in columns:
        is_flag = column.index in offers and _IN_THE_MEAN.fullmatch(key(column.header.name))
        if is_flag and is_flags({row[column.index] for row in glimpse.rows}):
            offers[column.index] = "include", 0
    result = []
    for column in columns:
        role, rank = offers.get(column.index, ("", 0))
        if role and role not in found and (role, rank - 1) not in offers.values():
            what = {"include": "flags of who is in the reference value", "U": "uncertainty"}
            text = f'The column "{column.header.text}" was taken as the {what.get(role, role)}.'
            grid.note("role-assumed", text, column=column.header.text, role=role)
            column = column.as_role(role)
        result.append(column)
    if "value" in {c.role for c in result} and not {c.role for c in result} & set(SPREADS):
        result = [_of_a_symbol(column, result) for column in result]
    if "participant" in {*found, *(column.role for column in result)}:
        return result
    first = [row[0] for row in glimpse.rows[:3]]
    is_unnamed = result and result[0].index > 0 and not options.number_rows
    if is_unnamed and all(cell != "" and not looks_numeric(cell) for cell in first):
        text = "The first column has no header, and was taken as the participant."
        grid.note("first-column-as-participant", text)
        result.insert(0, Column(0, Header("participant", "participant", "participant")))
    return result


def _last_resort(
    columns: list[Column], offers: dict[int, tuple[str, int]], glimpse: Glimpse
) -> list[int]:
    """Return the index of a column such as deviation or D, if nothing else can be the values.

    Where there are other unknown numbers, its uncertainty must follow it, and none precede it.
    """
    unknown = [
        c
        for c in columns
        if offers.get(c.index) == ("", 0)
        and glimpse.has_numbers(c.index)
        and not (other_spread(c.header) or _SET_POINT.fullmatch(key(c.header.name)))
    ]
    spreads = {c.index for c in columns if c.role in NUMERIC or offered_spread(c, glimpse)}
    for column in (c for c in unknown if _LAST_RESORT.fullmatch(key(c.header.name))):
        is_preceded = any(c.index == column.index - 1 for c in unknown)
        if len(unknown) == 1 or (column.index + 1 in spreads and not is_preceded):
            return [column.index]
    return []


def _holds_set_points(column: Column, columns: list[Column], glimpse: Glimpse) -> bool:
    """Whether a column such as wavelength or nominal length tells each participant's rows apart.

    Its points must each have been measured more than once.
    """
    if column.role or not _SET_POINT.fullmatch(key(column.header.name)):
        return False
    roles = {c.index: c.role or less_usual(c.header)[0] for c in columns}
    kinds = [i for i, role in roles.items() if role in ("participant", "artefact", "round")]
    if "artefact" in roles.values():
        kinds += [i for i, role in roles.items() if role == "date"]
    visits = {tuple(row[i] for i in kinds) for row in glimpse.rows}
    cells = {(row[column.index], *(row[i] for i in kinds)) for row in glimpse.rows}
    points = {cell[0] for cell in cells}
    # A table that goes by participant may begin with a single one's many points.
    return len(cells) > len(visits) and (2 * len(points) <= len(cells) or len(visits) < 3)


def _of_a_symbol(column: Column, columns: list[Column]) -> Column:
    """Return a column such as u(m) as the values' uncertainty, unless m is another column."""
    if column.role or column.derived or "(" not in column.header.name:
        return column
    others = {key(c.header.name) for c in columns if c.role != "value"}
    for header, symbol in splits(column.header):
        if header.role in SPREADS and key(symbol) not in others:
            is_symbol = re.fullmatch(r"[^\W\d](?:\w|_\w+)?", symbol)
            return replace(column, header=replace(header, aside="" if is_symbol else symbol))
    return column


def _settled(column: Column, columns: list[Column], grid: Grid, settings: Settings) -> Column:
    """Return a column with its qualifiers read, and note what its name leaves open."""
    text = column.header.text
    if column.role in SPREADS:
        column = replace(column, header=column.header.with_kind_read())
    if column.role == "unspecified" and any(c.role == "k" for c in columns):
        return column.as_role("U")
    if column.role == "u" and any(c.role == "k" and c.header.chosen for c in columns):
        is_alone = not any(c.role in ("U", "unspecified", "plus-minus") for c in columns)
        return column.as_role("U") if is_alone and not column.header.chosen else column
    if column.role in ("u_random", "u_systematic"):
        if re.search("type[ab]|^u[ab]$", key(column.header.name)):
            grid.note(
                "type-a-and-b",
                f'The column "{text}" was taken as {column.role}. Type A and B say how an '
                "uncertainty was evaluated, so check that Type B, and only Type B, is common to "
                "all of a participant's rows.",
                column=text,
                role=column.role,
            )
    elif column.role == "value":
        alone = sum(c.role == "value" for c in columns) == 1
        is_d = alone and re.fullmatch("[dD]_?[ij]?", column.header.name)
        if is_d or is_doe(column.header) or key(column.header.unit) == "doe":
            grid.warn(
                "values-look-like-doe",
                f'the column "{text}" seems to hold degrees of equivalence (DoE), not measured '
                "values. Their uncertainties include that of a reference value, so fitting them "
                f"again gives other results than the comparison's own. {TO_LINK}",
                column=text,
            )
    is_for_shared = column.role == LABEL and column.name != settings.component_column
    role = less_usual(column.header)[0] if is_for_shared else ""
    if role in ("artefact", "measurand") and not any(c.role == role or c.artefact for c in columns):
        grid.warn(
            "label-only-for-shared",
            f'the column "{text}" was taken only as a label for {mention("shared")}. If it names '
            f"the {role}, give {column.header.mention_as(role)}.",
            column=text,
            role=role,
        )
    return column


def check_columns(columns: list[Column], grid: Grid, header_row: int, options: FileOptions) -> None:
    """Refuse columns that leave a role open, or give it twice, with a fault for each."""
    by_role: dict[tuple[str, str], list[Column]] = {}
    for column in (column for column in columns if not column.slot):
        role = "include" if column.role == "exclude" else column.name
        by_role.setdefault((role, column.artefact), []).append(column)
    faults = [
        _role_given_twice(role, same, grid)
        for (role, _), same in by_role.items()
        if role not in ("", UNIT_OF_ANOTHER) and len(same) > 1 and not same[0].is_reading
    ]
    across = {column.across for column in columns if column.artefact}
    faults += _open_roles(columns, across, grid, header_row, options.number_rows)
    by_key = {key(column.header.name): column.header for column in columns}
    if {"ur", "us"} <= set(by_key) and by_key["ur"].relative:
        text = (
            f"{grid.name}: u_r is a relative uncertainty by convention, but beside u_s it may be "
            "the random one. Name the columns u_random and u_systematic, or u_rel."
        )
        faults.append(grid.fault("relative-or-random", text, column=by_key["ur"].text))
    for column in (c for c in columns if across and c.role in SPREADS and not c.artefact):
        pairs = {c.artefact for c in columns if c.role == "value"}
        if pairs <= {c.artefact for c in columns if c.role == column.role and not c.slot}:
            text = (
                f'{grid.name}: "{column.header.text}" in column {column.index + 1} belongs to no '
                "values. Put each uncertainty after its values, or name them, as in u(G1)."
            )
            faults.append(grid.fault("unpaired-uncertainty", text, column=column.header.text))
    for kind in across:
        if kind == "artefact" and (REFERENCE, "") in by_role:
            text = (
                f"{grid.name} has a pair of columns for each artefact, so one column cannot hold "
                f"their known values. Give those with {mention('reference')}."
            )
            faults.append(grid.fault("reference-in-wide-table", text))
        if (kind, "") in by_role or ("value", "") in by_role:
            form = complex_form([c.artefact for c in columns if c.role == "value" and c.artefact])
            text = (
                f"{grid.name} has a pair of columns for each {kind}, and also a column of {kind}s "
                f"or values. {as_one_vector(form) or 'Keep one form.'}"
            )
            faults.append(grid.fault("wide-and-long", text, across=kind))
    raise_faults(faults)


def _role_given_twice(role: str, same: list[Column], grid: Grid) -> Finding:
    """Return the fault for several columns with one role. Equal headers go by their numbers."""
    headers = [column.header.text for column in same]
    if len(set(headers)) > 1:
        choice = mention("columns", {role: "NAME"})
    else:
        choice = mention("columns", {role: f"#{same[0].index + 1}"}) + ", by its number"
    return grid.fault(
        "role-given-twice",
        f"{grid.name}: the columns {quoted(headers)} could each be the {role}. Rename all but "
        f"one, or choose with {choice}.",
        column=headers,
        role=role,
        column_numbers=[column.index + 1 for column in same],
    )


def _open_roles(
    columns: list[Column], across: set[str], grid: Grid, header_row: int, number_rows: bool
) -> list[Finding]:
    """Return the faults of a table whose participants or values are not settled.

    ``across`` has the role that the pairs of columns fill, if the table is wide.
    """
    roles = {column.role for column in columns} | across
    headers = [column.header.text for column in columns if not column.slot]

    def missing(role: str, advice: str = "") -> Finding:
        return grid.fault(
            "missing-column",
            f'{grid.name} has no column "{role}". Row {header_row} names '
            f"{quoted(headers, 20) or 'none'}. Rename one, or give "
            f"{mention('columns', {role: 'NAME'})}.{advice}",
            row=header_row,
            role=role,
            known=headers,
            is_wide=bool(across),
        )

    faults = []
    if "participant" in roles and number_rows:
        text = f"{grid.name} has a column of participants, so leave out {mention('number_rows')}."
        faults.append(grid.fault("rows-have-names", text))
    elif "participant" not in roles and not number_rows:
        advice = (
            f" If each row is another participant, {mention('number_rows', True)} numbers them."
        )
        if across:
            advice += (
                " If the participants are across, name the measurands' column with "
                f"{mention('columns', {'measurand': 'NAME'})}."
            )
        faults.append(missing("participant", advice))
    if "value" in roles:
        return faults
    form = complex_form([text for text in headers if has_a_part(text)])
    faults.append(missing("value", form and f" {as_one_vector(form)}"))
    if doe := [column.header.text for column in columns if is_doe(column.header)]:
        text = f"It seems to hold degrees of equivalence, not results. {TO_LINK}"
        faults.append(grid.fault("doe-in-place-of-values", text, column=doe))
    if not roles & set(SPREADS):
        text = (
            f'{grid.name} has no column of uncertainties. Every value needs one: add "u", or "U" '
            f'and "k", or name it with {mention("columns", {"u": "NAME"})}.'
        )
        faults.append(grid.fault("no-uncertainties", text))
    return faults
