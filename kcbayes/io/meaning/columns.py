"""Give each column of a table of measurements its role, and its artefact if the table is wide."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from kcbayes.errors import InputError, check_choice, listing, raise_faults, suggestion
from kcbayes.io.formats.grid import Cell, Grid, Row
from kcbayes.io.meaning.headers import LESS_USUAL, MEASUREMENTS, Header, key, parse_header
from kcbayes.io.meaning.layout import units_row
from kcbayes.io.meaning.numbers import looks_numeric
from kcbayes.io.meaning.units import parse_unit
from kcbayes.model.labels import as_label
from kcbayes.model.table import COLUMNS, LABEL_COLUMNS, NUMBER_COLUMNS, U_COLUMNS

SPREADS = (*U_COLUMNS, "unspecified", "plus-minus")
NUMERIC = (*NUMBER_COLUMNS, *SPREADS)
_PER_ARTEFACT = (*NUMERIC, "date", "include", "round")


@dataclass(frozen=True)
class Column:
    """``artefact`` is empty unless the column belongs to one artefact of a wide table."""

    index: int
    header: Header
    artefact: str = ""

    @property
    def role(self) -> str:
        return self.header.role

    def as_role(self, role: str) -> "Column":
        return replace(self, header=replace(self.header, role=role))


class Recogniser:
    """Reads headers, with the user's own names for columns and covariates first."""

    def __init__(self, mapped: Mapping[str, str], covariates: Collection[str]) -> None:
        for role in mapped:
            check_choice("columns", role, COLUMNS)
        self.mapped, self.covariates = (
            {str(text): role for role, text in mapped.items()},
            covariates,
        )
        if len(self.mapped) < len(mapped):
            raise InputError("columns: one column is given two roles. Name another for one.")

    def header(self, cell: Cell) -> Header:
        header = parse_header(cell, MEASUREMENTS)
        for name in self.covariates:
            if _same(name, header) and name not in COLUMNS:
                return replace(header, role="covariate", name=name)
        for name, role in self.mapped.items():
            if _same(name, header):
                r_is_for_random = role == "u_random" and key(header.name) == "ur"
                return replace(header, role=role, relative=header.relative and not r_is_for_random)
        overruled = {
            *self.mapped.values(),
            *(["unspecified"] if {"u", "U"} & {*self.mapped.values()} else []),
        }
        return replace(header, role="") if header.role in overruled else header

    def score(self, row: Row) -> int:
        """Count the roles that a row names."""
        headers = [
            self.header(cell) for cell in row.cells[:200] if cell != "" and not looks_numeric(cell)
        ]
        roles = {h.role or LESS_USUAL.get(key(h.name), "") for h in headers}
        if "value" not in roles:
            split = {h.role for header in headers if not header.role for h, _ in _splits(header)}
            roles |= split | ({"value"} if split & set(SPREADS) else set())
        return len(roles - {""})


def _same(name: str, header: Header) -> bool:
    """Case counts only in a lone letter, such as u and U, or t and T."""
    fold = str.casefold if len(name) > 1 else str
    return fold(" ".join(name.split())) in (fold(header.text), fold(header.name))


def find_columns(grid: Grid, position: int, recogniser: Recogniser) -> tuple[list[Column], int]:
    """Return the named columns of the header at a position, and where the data begin."""
    row, above = grid.rows[position], grid.rows[position - 1] if position else None
    if above is not None and (above.number + 1 != row.number or above.filled == above.cells[:1]):
        above = None
    cells = [cell if cell != "" or above is None else above[i] for i, cell in enumerate(row.cells)]
    columns = [Column(i, recogniser.header(cell)) for i, cell in enumerate(cells) if cell != ""]
    for name in recogniser.mapped:
        if not any(_same(name, column.header) for column in columns):
            hint = suggestion(name, [column.header.text for column in columns])
            raise InputError(f'{grid.name} has no column "{name}" in row {row.number}. {hint}')
    if above is not None:
        columns = _under_group_names(columns, above, recogniser)
    if sum(column.role == "value" for column in columns) != 1:
        columns = _paired(columns)
    columns = _with_less_usual(columns, grid, position)

    start = position + 1
    numeric = [column.index for column in columns if column.role in NUMERIC]
    labels = [column.index for column in columns if column.role in LABEL_COLUMNS]
    if start < len(grid.rows) and (units := units_row(grid.rows[start], numeric, labels)):
        columns = [
            _with_unit(c, units[c.index] if c.index < len(units) else "", grid) for c in columns
        ]
        grid.notes.append(f"Row {grid.rows[start].number} was read as the units of the columns.")
        start += 1
    columns = _settled(columns, grid)
    _check(columns, grid, row.number)
    return columns, start


def _with_unit(column: Column, text: str, grid: Grid) -> Column:
    """Add what a second header row says: a unit, a coverage factor, or both."""
    below, header = parse_header(f"_ [{text}]", {}), column.header
    if below.unit and header.unit and parse_unit(below.unit) != parse_unit(header.unit):
        raise InputError(
            f'{grid.name}, column "{header.text}": the header says {header.unit}, but the row '
            f"below it {below.unit}. Keep the right one."
        )
    role = "U" if below.k and header.role in ("u", "unspecified") else header.role
    return replace(
        column,
        header=replace(header, unit=header.unit or below.unit, k=header.k or below.k, role=role),
    )


def _under_group_names(columns: list[Column], above: Row, recogniser: Recogniser) -> list[Column]:
    """A row above the header may name each pair's artefact, or give a group its unit and k."""
    repeated = {role for role, n in Counter(c.role for c in columns).items() if n > 1 and role}
    group, result = Header("", ""), []
    for column in columns:
        if above[column.index] != "":
            group = recogniser.header(above[column.index])
        header, artefact = column.header, ""
        if "value" in repeated and header.role in repeated:
            artefact = group.name
        same_kind = (group.role in SPREADS) == (header.role in SPREADS) and group.role in NUMERIC
        if header.role in ("value", *SPREADS) and (artefact or same_kind or group.role == "value"):
            k = header.k or (group.k if header.role in SPREADS else None)
            relative = header.relative or (group.relative and same_kind)
            header = replace(header, unit=header.unit or group.unit, k=k, relative=relative)
            if header.role in ("u", "unspecified") and (k or group.role == "U"):
                header = replace(header, role="U")
        result.append(Column(column.index, header, artefact))
    return result


def _splits(header: Header) -> list[tuple[Header, str]]:
    """Return the readings of a header as a role with an artefact: u(G1), u_G1 or G1 u."""
    readings = []
    for text, unit in ((header.name, header.unit), (f"{header.name}({header.unit})", "")):
        if text.endswith("()") or len(text) > 100:
            continue
        for gap in re.finditer(r"[\s_:(.-]+", text):
            left, right = text[: gap.start()], text[gap.end() :]
            right = right.removesuffix(")") if "(" in gap[0] else right
            for word, artefact in ((left, right), (right, left)):
                part = parse_header(word, MEASUREMENTS)
                if part.role in _PER_ARTEFACT and artefact and part.name == word:
                    role = "U" if header.k and part.role in ("u", "unspecified") else part.role
                    readings.append(
                        (replace(header, role=role, unit=unit, relative=part.relative), artefact)
                    )
    return sorted(readings, key=lambda reading: len(reading[1]))


def _paired(columns: list[Column]) -> list[Column]:
    """Find a wide table's pairs: by the artefact's name in both headers, or else by position."""
    splits = {c.index: _splits(c.header) for c in columns}
    bare = {c.header.name: c for c in columns if not c.role}
    valued = {name for found in splits.values() for h, name in found if h.role == "value"}
    names = {name for found in splits.values() for h, name in found if h.role in SPREADS}
    names &= valued | set(bare)
    result = []
    for column in columns:
        reading = [(h, name) for h, name in splits[column.index] if name in names]
        if column.header.name in names - valued and not column.role:
            column = replace(column.as_role("value"), artefact=column.header.name)
        elif reading and not column.artefact:
            column = Column(column.index, *reading[0])
        result.append(column)

    counts = Counter(c.role for c in result if not c.artefact)
    if not any(counts[role] > 1 for role in SPREADS):
        return result
    for i, column in enumerate(result[1:], start=1):
        before = result[i - 1]
        if counts[column.role] > 1 and column.role in _PER_ARTEFACT and not column.artefact:
            if not before.role:
                result[i - 1] = before = replace(
                    before.as_role("value"), artefact=before.header.name
                )
            result[i] = replace(column, artefact=before.artefact)
    return result


def _with_less_usual(columns: list[Column], grid: Grid, position: int) -> list[Column]:
    found = {column.role for column in columns}
    if any(column.artefact for column in columns) or "artefact" in found:
        found |= {"artefact", "measurand"}
    result = []
    for column in columns:
        role = "" if column.role else LESS_USUAL.get(key(column.header.name), "")
        if role and role not in found:
            grid.notes.append(f'The column "{column.header.text}" was taken as the {role}.')
            column = column.as_role(role)
        elif not column.role and "value" in found and not found & set(SPREADS):
            # The u(m) of a value m.
            of_symbol = [h for h, _ in _splits(column.header) if h.role in SPREADS]
            column = (
                replace(column, header=of_symbol[0])
                if of_symbol and "(" in column.header.name
                else column
            )
        result.append(column)
    first = [row[0] for row in grid.rows[position + 1 : position + 4]]
    unnamed = (
        columns and columns[0].index > 0 and all(c != "" and not looks_numeric(c) for c in first)
    )
    if unnamed and not any(column.role == "participant" for column in result):
        grid.notes.append("The first column has no header, and was taken as the participant.")
        result.insert(0, Column(0, Header("participant", "participant", "participant")))
    return result


def _settled(columns: list[Column], grid: Grid) -> list[Column]:
    """Decide what a bare "uncertainty" is, and say how Type A and B were taken."""
    has_k = any(column.role == "k" for column in columns)
    result = []
    for column in columns:
        text = column.header.text
        if column.role == "unspecified":
            column = column.as_role("U" if has_k else "unspecified")
        elif column.role in ("u_random", "u_systematic") and re.search(
            "type[ab]|^u[ab]$", key(column.header.name)
        ):
            grid.notes.append(
                f'The column "{text}" was taken as {column.role}. Type A and B say how an '
                "uncertainty was evaluated, so check that Type B, and only Type B, is common to "
                "all of a participant's rows."
            )
        result.append(column)
    return result


def _check(columns: list[Column], grid: Grid, header_row: int) -> None:
    faults, by_role = [], dict[tuple[str, str], list[str]]()
    for column in columns:
        role = {"unspecified": "u", "plus-minus": "U", "exclude": "include"}.get(
            column.role, column.role
        )
        role = column.header.name if role == "covariate" else role
        by_role.setdefault((role, column.artefact), []).append(f'"{column.header.text}"')
    for (role, _), texts in by_role.items():
        if role and len(texts) > 1:
            faults.append(
                f"{grid.name}: the columns {listing(texts)} could each be the {role}. Rename "
                f"all but one, or choose with the option columns (--column {role}=NAME)."
            )
    present = listing((f'"{as_label(column.header.text)}"' for column in columns), 20)
    faults += [
        f'{grid.name} has no column "{role}". Row {header_row} names {present}. Rename one, or '
        f"give the option columns (--column {role}=NAME)."
        for role in ("participant", "value")
        if not any(column.role == role for column in columns)
    ]
    by_key = {key(column.header.name): column for column in columns}
    if {"ur", "us"} <= set(by_key) and by_key["ur"].header.relative:
        faults.append(
            f"{grid.name}: u_r is a relative uncertainty by convention, but beside u_s it may be "
            "the random one. Name the columns u_random and u_systematic, or u_rel."
        )
    wide = any(column.artefact for column in columns)
    if wide and (("artefact", "") in by_role or ("value", "") in by_role):
        faults.append(
            f"{grid.name} has a pair of columns for each artefact, and also a column of artefacts "
            "or values. Keep one form."
        )
    raise_faults(faults)
