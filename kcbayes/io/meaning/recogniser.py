"""Read the headers of a table of measurements, with the user's own word on them first."""

import re
from collections.abc import Mapping
from dataclasses import replace

from kcbayes.errors import bad_option, check_choice
from kcbayes.io.formats.grid import Cell, Row
from kcbayes.io.meaning.headers import (
    COMBINED,
    COMPONENT,
    LABEL,
    MEASUREMENTS,
    SPREADS,
    Header,
    key,
    less_usual,
    parse_header,
)
from kcbayes.io.meaning.numbers import looks_numeric
from kcbayes.io.meaning.units import parse_unit
from kcbayes.io.meaning.wide_tables import splits
from kcbayes.model.settings import Settings
from kcbayes.model.table import COLUMNS, U_COLUMNS

ROLES = (*COLUMNS, "exclude", "sd", "n", *(f"{role}_rel" for role in U_COLUMNS))


class Recogniser:
    """Gives headers their roles: first as the user says, then by their usual names.

    It takes the option columns, which leads from a role, such as ``u``, ``u_rel`` or ``u / µm``, to
    a header or to a number such as #3. The settings name covariates and shared components.
    """

    def __init__(self, mapped: Mapping[str, str], settings: Settings) -> None:
        self._named = dict.fromkeys(dict(settings.covariates), "covariate")
        self._named |= dict.fromkeys(dict(settings.shared), COMPONENT)
        self._labels = settings.shared_by - {*COLUMNS, "row"}
        self.mapped = {str(text): as_given(role) for role, text in mapped.items()}
        if len(self.mapped) < len(mapped):
            complaint = "one column is given two roles. Name another for one."
            raise bad_option("columns", complaint, "column-given-twice")
        self._overruled = {given.role for given in self.mapped.values()}
        self._overruled |= {"unspecified"} if {"u", "U"} & self._overruled else set()
        self._seen: dict[Cell, tuple[str, list[str]]] = {}

    def header(self, cell: Cell, index: int = -1) -> Header:
        """Return a cell as a header with its role. ``index`` is its column's, if known."""
        header = parse_header(cell, MEASUREMENTS)
        for name, role in self._named.items():
            is_same = role == COMPONENT and key(name) == key(header.name)  # U Cal for u_cal
            if (names(name, header, -1) or is_same) and name not in COLUMNS:
                # Neither u_am nor u (lamp) has a unit.
                has_unit = (
                    re.search(r"[/(\[%,]| in ", header.text) and parse_unit(header.unit).known
                )
                is_whole = role == COMPONENT and name.casefold() == header.text.casefold()
                unit = "" if is_whole and not has_unit else header.unit
                return replace(header, role=role, name=name, unit=unit)
        for name, given in self.mapped.items():
            if names(name, header, index):
                return _with_given(replace(header, text=header.text or name), given)
        for name in self._labels if header.role in ("", *self._overruled) else ():
            if names(name, header, -1):
                return replace(header, role=LABEL, name=name)
        if header.role in self._overruled:
            return replace(header, role="", overruled=True)
        return header

    def score(self, row: Row) -> int:
        """Count the roles that a row names."""
        cells = [cell for cell in row.cells[:200] if cell != "" and not looks_numeric(cell)]
        offers = list(map(self._offers, cells))
        roles = {role for role, _ in offers}
        if "value" not in roles:
            split = {role for _, parts in offers for role in parts}
            roles |= split | ({"value"} if split & set(SPREADS) else set())
            roles |= (
                {"value"}
                if sum(role in COMBINED for role, _ in offers) > 1 and len(roles) == 2
                else set()
            )
        return len(roles - {"", LABEL})

    def _offers(self, cell: Cell) -> tuple[str, list[str]]:
        """Return a cell's role, and those that it could have with an artefact's name."""
        if cell not in self._seen:
            header = self.header(cell)
            split = [] if header.role else [reading.role for reading, _ in splits(header)]
            self._seen[cell] = header.role or less_usual(header)[0], split
        return self._seen[cell]


def names(name: str, header: Header, index: int) -> bool:
    """Whether the user means this column. Case counts only in a lone letter, such as u and U."""
    fold = str.casefold if len(name) > 1 else str
    spellings = fold(header.text), fold(header.name), f"#{index + 1}"
    return bool(name) and fold(" ".join(name.split())) in spellings


def as_given(typed: object) -> Header:
    """Return a role of the option columns, such as ``u_rel`` or ``u / µm``, as a header."""
    found = re.fullmatch(r"\s*(\w+)\s*(?:/\s*\(?(.+?)\)?|[(\[](.+)[)\]])?\s*", str(typed))
    role = found[1] if found else typed
    role = check_choice("columns", role if role in ROLES else str(role).lower(), ROLES)
    unit = found[2] or found[3] or "" if found else ""
    return Header(role, role, role.removesuffix("_rel"), unit, relative=role.endswith("_rel"))


def _with_given(header: Header, given: Header) -> Header:
    """Return a file's header with the role, and any unit, that the user has given it."""
    header = replace(header, role=given.role, chosen=True)
    if given.unit:
        stated = True if given.relative else None if given.unit == "%" else False
        return replace(
            header, unit=given.unit, relative=stated, over_itself=False, multiplier="", aside=""
        )
    if given.role in SPREADS and (square := re.search(r"²|\^2|[Vv]arian\w+", header.name)):
        header = replace(header, aside=f"{header.aside} {square[0]}".strip())
    if given.role == "u_random" and key(header.name) == "ur":
        return replace(header, relative=given.relative or None)
    return replace(header, relative=given.relative or header.relative)
