"""Read the headers of a table of measurements, with the user's own word on them first."""

import re
from collections.abc import Mapping
from dataclasses import replace

from kcbayes.errors import bad_option, check_choice
from kcbayes.io.formats.grid import Cell, Row
from kcbayes.io.meaning.compound_cells import compound_header, header_over
from kcbayes.io.meaning.headers import (
    COMBINED,
    COMPONENT,
    LABEL,
    MEASUREMENTS,
    NUMERIC,
    SPREADS,
    Header,
    key,
    less_usual,
    other_spread,
    parse_header,
)
from kcbayes.io.meaning.numbers import looks_numeric
from kcbayes.io.meaning.units import may_be_unit, parse_unit, without_words
from kcbayes.io.meaning.vectors import has_a_part
from kcbayes.io.meaning.wide_tables import splits
from kcbayes.model.reference_columns import PAIR, U_REFERENCE
from kcbayes.model.settings import COMPLEX, CORRELATION, POLAR, Settings
from kcbayes.model.table import COLUMNS, REASON, U_COLUMNS

_SPREADS = (*U_COLUMNS, "sd", U_REFERENCE, "U_reference")
ROLES = (
    *COLUMNS, "exclude", REASON, "variance", "sd", "n", *PAIR, "U_reference", CORRELATION,
    *(f"{role}_rel" for role in _SPREADS),
)  # fmt: skip
_OF_A_PAIR = re.compile(r"(\w+) of (.+)")


class Recogniser:
    """Gives headers their roles: first as the user says, then by their usual names.

    It takes the option columns, which leads from a role, such as ``u``, ``u_rel`` or ``u / µm``, to
    a header or to a number such as #3. The settings name covariates and shared components.

    Attributes:
        mapped: the name of each column that is given a role, with that role.
        in_pairs: the same for a role such as ``u of #2``, with the name of the pair's values.
    """

    def __init__(self, mapped: Mapping[str, str], settings: Settings) -> None:
        self._named = dict.fromkeys(dict(settings.covariates), "covariate")
        self._named |= dict.fromkeys(dict(settings.shared), COMPONENT)
        if settings.vector and settings.vector not in (COMPLEX, POLAR):
            self._named[settings.vector] = LABEL
        self._labels = settings.shared_by - {*COLUMNS, "row"}
        self.settings = settings
        self.mapped: list[tuple[str, Header]] = []
        self.in_pairs: list[tuple[str, Header, str]] = []
        for role, name in mapped.items():
            if found := _OF_A_PAIR.fullmatch(str(role).strip()):
                self.in_pairs.append((str(name), as_given(found[1]), found[2]))
            else:
                self.mapped.append((str(name), as_given(role)))
        self._overruled = {given.role for _, given in self.mapped}
        self._overruled |= {"unspecified"} if {"u", "U"} & self._overruled else set()
        self._seen: dict[Cell, tuple[str, list[str]]] = {}

    def header(self, cell: Cell, index: int = -1) -> Header:
        """Return a cell as a header with its role. ``index`` is its column's, if known."""
        return self._with_role(parse_header(cell, MEASUREMENTS), index)

    def of_column(self, cell: Cell, index: int, slots: list[str]) -> Header:
        """Return the header of a column, whose cells may hold further numbers beside the value.

        ``slots`` names those numbers, as ["±1", "(1"] does in 52.4 ± 1.8 (9). The role of an
        uncertainty or a count, if the user gives it to such a column, is that of such a number.
        """
        header = header_over(cell, slots)
        given = self._given(header, index)
        of_number = [g for g in given if slots and g.role in NUMERIC and g.role != "value"]
        if len(given) > 1 + bool(of_number) or len(of_number) > 1:
            complaint = "one column is given two roles. Name another for one."
            raise bad_option("columns", complaint, "column-given-twice")
        if not of_number:
            return self._with_role(header, index)
        (sign, word), *others = header.beside or [("", Header("", ""))]
        if not header.beside and not may_be_unit(without_words(header.unit)[0]):
            header = replace(header, unit="")  # the word was for that number
        header = replace(header, beside=((sign, with_given(word, of_number[0])), *others))
        return next((with_given(header, g) for g in given if g not in of_number), header)

    def _given(self, header: Header, index: int) -> list[Header]:
        """Return the roles that the option columns gives a column."""
        return [given for name, given in self.mapped if names(name, header, index)]

    def _with_role(self, header: Header, index: int) -> Header:
        """Return a header with the role that the user has given it, or else with its own."""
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
        if given := self._given(header, index):
            return with_given(replace(header, text=header.text or f"#{index + 1}"), given[0])
        if not header.text and any(names(name, header, index) for name, *_ in self.in_pairs):
            return replace(header, text=f"#{index + 1}")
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
        if self.settings.vector and any(has_a_part(str(cell)) for cell in cells):
            roles.add("value")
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
            role = header.role or less_usual(header)[0] or other_spread(header)
            if not role and (plain := compound_header(cell, [])).beside:
                role = plain.role or less_usual(plain)[0] or "value"
            self._seen[cell] = role, split
        return self._seen[cell]


def names(name: str, header: Header, index: int) -> bool:
    """Whether the user means this column. Case counts only in a lone letter, such as u and U."""
    fold = str.casefold if len(name) > 1 else str
    spellings = fold(header.text), fold(header.name), f"#{index + 1}"
    return bool(name) and fold(" ".join(name.split())) in spellings


def as_given(typed: object) -> Header:
    """Return a role of the option columns, such as ``u_rel`` or ``u / µm``, as a header."""
    found = re.fullmatch(
        r"\s*(\w+)\s*(?:/\s*(?:\(([^()]+)\)|(.+?))|[(\[](.+)[)\]])?\s*", str(typed)
    )
    role = found[1] if found else typed
    role = check_choice("columns", role if role in ROLES else str(role).lower(), ROLES)
    unit = next(filter(None, found.groups()[1:]), "") if found else ""
    given = Header(role, role, unit=unit, relative=role.endswith("_rel"))
    if role.startswith("U_reference"):
        return replace(given, role=U_REFERENCE, expanded=True)
    return given.as_role(role.removesuffix("_rel"))


def with_given(header: Header, given: Header) -> Header:
    """Return a file's header with the role, and any unit, that the user has given it."""
    header = replace(header, role=given.role, squared=given.squared, chosen=True)
    header = replace(header, expanded=header.expanded or given.expanded)
    if given.unit:
        # A bare % may be the values' own unit, and so leaves open whether it is relative.
        is_open = given.unit == "%" and not (given.relative or header.relative)
        stated = None if is_open else bool(given.relative)
        header = replace(header, over_itself=False, multiplier="", aside="", symbol="")
        return replace(header, unit=given.unit, relative=stated, unit_is_given=True)
    if given.role == "u_random" and key(header.name) == "ur":
        return replace(header, relative=given.relative or None)
    return replace(header, relative=given.relative or header.relative)
