"""The columns of each artefact's known value and its uncertainty, such as a gravimetric one.

Only the headers ``reference`` and ``u_reference`` are taken unasked. Any other, such as x_ref or
KCRV, may as well head a mean of the results, so it gets a warning that names the option.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from kcbayes.arrays import Array
from kcbayes.finding import warning
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.cells import CellReader, Glimpse
from kcbayes.io.meaning.headers import Column, Header, key, less_usual
from kcbayes.io.meaning.numbers import is_missing, looks_numeric
from kcbayes.io.meaning.quantities import Amounts, times_ten_to
from kcbayes.io.meaning.small_table import shifted
from kcbayes.io.meaning.units import conversion
from kcbayes.model.labels import as_label
from kcbayes.model.reference_columns import PAIR, REFERENCE, U_REFERENCE
from kcbayes.model.settings import Settings
from kcbayes.wording.phrases import mention

_KNOWN = r"ref(?:erence)?|prep(?:ared)?|grav(?:imetric)?|cert(?:ified)?|assigned|known|pt"
_OF_A_VALUE = re.compile(rf"[xcw]?(?:{_KNOWN})(?:value)?")
_OF_ITS_U = re.compile(rf"u[xcw]?(?:{_KNOWN})(?:value)?")
_BESIDE_THEM = {
    "artefact": re.compile(r"(?:gas)?(?:cylinder|mixture|bottle|ampoule)(?:n[or]|number|id|code)?"),
    "measurand": re.compile("analyte|element|component"),
}
"""Names that have these roles in a table with known values."""


def with_known_values(
    columns: list[Column], glimpse: Glimpse, grid: Grid, is_given: bool
) -> list[Column]:
    """Return the columns with the roles of known values filled, before any pairs are sought.

    ``is_given`` says that the option reference has such values.
    """
    found = {column.role: column for column in columns if column.role in PAIR}
    if found and is_given:
        text = f"{mention('reference')} and {mention('columns')} both give known values. Keep one."
        raise grid.refusal("reference-given-twice", text, option="reference")
    named = {
        role: column
        for role in PAIR
        for column in _free(columns, glimpse)
        if re.fullmatch(rf"{role}(?: ?[/(\[,].*| in .*)?", column.header.text, re.IGNORECASE)
    }
    if not found and (len(named) < 2 or is_given or not _is_long(columns)):
        return columns
    found = named | found
    for role in PAIR:
        if role not in found:
            text = (
                f'{grid.name} has no column "{role}". A known value needs its uncertainty, which '
                f"may be 0. Name the column with {mention('columns', {role: 'NAME'})}."
            )
            raise grid.refusal("missing-column", text, role=role, option="columns")
    taken = {column.index: _as_known(column, role) for role, column in found.items()}
    for role in _BESIDE_THEM:
        taken |= _as_labels(role, columns, grid)
    return [taken.get(column.index, column) for column in columns]


def _free(columns: list[Column], glimpse: Glimpse) -> list[Column]:
    """Return the columns without a role that are named like known values, and hold numbers.

    A unit may follow a number. A column that is mostly text holds citations or codes.
    """

    def has_numbers(index: int) -> bool:
        filled = [row[index] for row in glimpse.rows if not is_missing(row[index])]
        first_words = (as_label(cell).partition(" ")[0] for cell in filled)
        return 0 < len(filled) <= 2 * sum(map(looks_numeric, first_words))

    named = (c for c in columns if not c.role and re.search(_KNOWN, c.header.text, re.IGNORECASE))
    return [column for column in named if has_numbers(column.index)]


def _is_long(columns: list[Column]) -> bool:
    """Whether one column has all the values. In a wide table, "reference" may name an artefact."""
    values = [c for c in columns if c.role == "value"]
    values = values or [c for c in columns if not c.role and less_usual(c.header)[0] == "value"]
    return len(values) == 1 or any(column.is_reading for column in values)


def _as_known(column: Column, role: str) -> Column:
    """Return a column with one of the two roles. U_reference, with a capital, is expanded."""
    header = column.header
    is_capital = role == U_REFERENCE and not header.chosen and _is_capital(header)
    return replace(
        column, header=replace(header, role=role, expanded=header.expanded or is_capital)
    )


def _is_capital(header: Header) -> bool:
    """Whether a header begins with U, and is not merely typed in capitals."""
    return header.text.startswith("U") and not header.name.isupper()


def _as_labels(role: str, columns: list[Column], grid: Grid) -> dict[int, Column]:
    """Return the one column, such as cylinder, that can fill a role still open, by its index."""
    found = [c for c in columns if not c.role and _BESIDE_THEM[role].fullmatch(key(c.header.name))]
    if len(found) != 1 or any(column.role == role for column in columns):
        return {}
    header = found[0].header.text
    text = f'The column "{header}" was taken as the {role}.'
    grid.note("role-assumed", text, column=header, role=role)
    return {found[0].index: found[0].as_role(role)}


def note_unused_pair(
    columns: list[Column], glimpse: Glimpse, grid: Grid, is_given: bool
) -> list[Column]:
    """Warn of two unused columns such as x_prep and u_prep, and return them."""
    free = _free(columns, glimpse)
    values = [c for c in free if _is_called(_OF_A_VALUE, c.header)]
    spreads = [c for c in free if _is_called(_OF_ITS_U, c.header)]
    if len(values) != 1 or len(spreads) != 1 or not _is_long(columns):
        return []
    pair = [*values, *spreads]
    headers = [column.header.text for column in pair]
    role = "U_reference" if _is_capital(spreads[0].header) else U_REFERENCE
    roles = dict(zip((REFERENCE, role), (_short(c, columns) for c in pair), strict=True))
    if is_given:
        grid.findings.append(warning("reference-option-first", column=headers))
    else:
        grid.warn(
            "unused-reference-value",
            f'the columns "{headers[0]}" and "{headers[1]}" were not used, so the reference value '
            "comes from the participants' results. If they hold each artefact's known value, "
            f"which is independent of those results, give {mention('columns', roles)}.",
            column=headers,
        )
    return pair


def _is_called(form: re.Pattern[str], header: Header) -> bool:
    """Whether a header has a form, with or without its bracket: that of u(ref) is no unit."""
    return any(form.fullmatch(key(text)) for text in (header.name, header.text))


def _short(column: Column, columns: list[Column]) -> str:
    """Return the shortest text by which the option columns can name a column."""
    name = column.header.name
    is_unique = sum(key(c.header.name) == key(name) for c in columns) == 1
    return name if is_unique else column.header.text


class KnownValues(Amounts):
    """The known values with their uncertainties. A bare one has the unit of its row's result."""

    def __init__(
        self,
        cells: CellReader,
        columns: list[Column],
        rows: list[Row],
        settings: Settings,
        of_results: Array,
    ) -> None:
        self._of_results = of_results
        self._known, self._its_u = (next(c for c in columns if c.role == role) for role in PAIR)
        super().__init__(cells, columns, self._known, rows, settings)

    def _units(self) -> Array:
        own = self._column_unit(self._known, self.typed, self._of_results[0])
        return np.array([own or unit for unit in self._of_results], dtype=object)

    def columns(self) -> dict[str, Any]:
        """Return the two columns in the unit of each row's result, the values with every digit."""
        pairs = list(zip(self.units, self._of_results, strict=True))
        power_of = {pair: self._power(*pair) for pair in dict.fromkeys(pairs)}
        powers = np.array([power_of[pair] for pair in pairs])
        u = self.uncertainties(self._its_u, self.numbers(self._its_u))
        if powers.any():
            self.texts = {}
        cells = (row[self._known.index] for row in self._rows)
        typed = [
            c if isinstance(c, float) else n.value for c, n in zip(cells, self.typed, strict=True)
        ]
        return {REFERENCE: converted(typed, powers), U_REFERENCE: times_ten_to(u, powers)}

    def _power(self, unit: str, target: str) -> int:
        """Return the power of ten from the known values' unit to that of the results."""
        header = self._known.header.text
        power = (
            conversion(unit, target, of_differences=False) if bool(unit) == bool(target) else None
        )
        if power is None:
            results = f"are in {target}" if target else f"state none ({mention('unit')} gives one)"
            raise self._grid.refusal_at(
                "reference-in-another-unit",
                f"its unit is {unit}, but the results {results}. Only SI prefixes are converted.",
                column=header,
                unit=unit,
                value_unit=target,
            )
        if power:
            text = f'The column "{header}" was converted from {unit} to {target}.'
            self._grid.note("reference-converted", text, column=header, unit=unit, target=target)
        return power


def converted(cells: list[str | float], powers: Array) -> Array:
    """Return numbers times ten to some powers. Text keeps every digit, and a float stays one."""
    pairs = zip(cells, powers.tolist(), strict=True)
    return np.array([shifted(str(x), n, isinstance(x, float)) for x, n in pairs], dtype=object)
