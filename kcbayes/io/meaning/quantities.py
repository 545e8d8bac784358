"""Values and their uncertainties as numbers: each in its row's unit, then all in one unit."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kcbayes.arrays import Array, Mask, Vector
from kcbayes.errors import bad_option
from kcbayes.finding import Finding, fault
from kcbayes.io.formats.grid import Cell, Grid, Padded, Percent, Row
from kcbayes.io.meaning.cells import CellFault, CellReader
from kcbayes.io.meaning.headers import SPREADS, Column, Header, key, of_artefacts, other_spread
from kcbayes.io.meaning.numbers import Beside, Number
from kcbayes.io.meaning.uncertainty_scale import Factor, Spread
from kcbayes.io.meaning.units import Unit, conversion, parse_unit, root_of, without_words
from kcbayes.model.labels import artefact_key
from kcbayes.model.settings import IN_THE_UNIT, Settings
from kcbayes.wording.phrases import listing, mention, row_list
from kcbayes.wording.rounding import in_full, power_of_ten

_STANDARD_ERROR = re.compile("sem?|stderr|standarderror")


class Scaled(NamedTuple):
    """A column's unit, and what its numbers were multiplied by, for ``kcbayes check``."""

    unit: str
    factor: str
    is_relative: bool = False


class Amounts:
    """One column of values with its uncertainties, each row in the unit of its own value.

    ``columns`` are those that apply to the column ``value``, and ``rows`` those that have a value.
    ``texts`` has the cells that were read so far as typed, with any unit other than their row's.
    """

    def __init__(
        self,
        cells: CellReader,
        columns: list[Column],
        value: Column,
        rows: list[Row],
        settings: Settings,
    ) -> None:
        self._cells, self._grid, self._settings = cells, cells.grid, settings
        self._columns, self._value, self._rows = columns, value, rows
        self.typed = cells.numbers(rows, value.index, value.role, value.header.text)
        self.values = floats([number.value for number in self.typed])
        self.units = self._units()
        self.scaled = {value.place: Scaled(listing(dict.fromkeys(self.units)), "1")}
        self.texts = {value.name: self.as_text(value, self.typed)}
        self._around_zero = bool(
            self._artefacts(self.values > 0) & self._artefacts(self.values < 0)
        )

    def _artefacts(self, chosen: Mask) -> set[tuple[Cell, ...]]:
        """Return the artefacts, with their measurands, of the first thousand chosen rows."""
        kinds, first = of_artefacts(self._columns), np.flatnonzero(chosen)[:1000].tolist()
        return {tuple(self._rows[i][k] for k in kinds) for i in first}

    def _units(self) -> Array:
        """Return each row's unit, from its own cell or else from the headers or the option."""
        columns, value, typed, rows = self._columns, self._value, self.typed, self._rows
        given = self._settings.unit
        stated = self._column_unit(value, typed, given) or given
        headers = (c.header for c in columns if c.role in SPREADS and c.header.unit)
        spreads = [(h.squared and root_of(h.unit)) or h.unit for h in headers]
        by_row = [c for c in columns if c.role == "unit"]
        unit = parse_unit(without_words(spreads[0])[0] if spreads else "")
        if not (stated or by_row) and unit.known and unit.bases and not unit.power:
            stated = without_words(spreads[0])[0]
            text = f"The values state no unit, and were taken in the uncertainty's {stated}."
            self._grid.note("unit-from-uncertainty", text, unit=stated)
        units = [""] * len(rows)
        if by_row:
            units = self._cells.labels(rows, by_row[0].index, "value", by_row[0].header.text)
            for other in set(units) - {""}:
                if value.header.unit and conversion(other, value.header.unit) != 0:
                    raise self._grid.refusal(
                        "conflicting-units",
                        f"{self._grid.name}: the header gives the values in {value.header.unit}, "
                        f"but the column of units says {other}. Keep the right one.",
                        column=[value.header.text, by_row[0].header.text],
                        units=[value.header.unit, other],
                    )
        return np.array([unit or stated for unit in units], dtype=object)

    def _column_unit(self, column: Column, numbers: Sequence[Number], implied: str) -> str:
        """Return the unit in a column's header, or else the one that most of its numbers have.

        A number in another is a fault. ``implied`` is that of a bare one under a bare header.
        """
        header = column.header
        typed = Counter(number.unit for number in numbers if number.value not in ("", "nan"))
        if typed.keys() <= {""}:
            return header.unit
        bare = header.unit or implied

        def meant(unit: str) -> Unit | None:
            return parse_unit(without_words(unit or bare)[0]) if unit or bare else None

        usual = header.unit or typed.most_common(1)[0][0]
        for i, number in enumerate(numbers):
            if number.value not in ("", "nan") and meant(number.unit) != meant(usual):
                units = sorted([number.unit, usual])
                shown = " and ".join(unit or "no unit" for unit in units)
                text = f"the column mixes {shown}. Use one throughout."
                complaint = fault("mixed-units", text, units=units)
                self._cells.fault(self._rows, i, column.name, header.text, complaint)
        return usual or next((unit for unit in typed if unit and meant(unit) == meant("")), "")

    def as_text(self, column: Column, numbers: Sequence[Number]) -> Array:
        """Return a column's numbers with the digits that the file shows."""
        if column.slot:  # The 30 of 1.25(30) was read as 3.0e-1.
            return np.array([n.value and in_full(Decimal(n.value)) for n in numbers], object)
        cells = (row[column.index] for row in self._rows)
        pairs = zip(cells, numbers, strict=True)
        return np.array([n.value if type(c) is str else _shown(c, n) for c, n in pairs], object)

    def numbers(self, column: Column) -> list[Number]:
        """Return a column's numbers, from its own cells or from beside the values."""
        header = column.header
        if not column.slot:
            return self._cells.numbers(self._rows, column.index, column.name, header.text)
        found = [next((b for b in n.beside if b.slot == column.slot), None) for n in self.typed]
        has_own_unit = header.unit and header.unit != self._value.header.unit
        if column.role not in SPREADS or header.relative or has_own_unit:
            return [Number(b.typed, b.unit) if b else Number() for b in found]
        self._check_concise(header, found)
        return [Number(b.value, b.unit) if b else Number() for b in found]

    def _check_concise(self, header: Header, found: list[Beside | None]) -> None:
        """Question a bracket such as that of 52.4 (2), where it may mean 2 as well as 0.2."""
        doubtful = [i for i, b in enumerate(found) if b and b.is_concise and b.is_apart]
        if header.role == "sd" or header.squared or _STANDARD_ERROR.fullmatch(key(header.name)):
            for i in doubtful:
                cell = str(self._rows[i][self._value.index])
                text = (
                    f'in "{cell}", the bracket may be a whole number, or count in the last decimal '
                    "place of the value. Write it with a decimal mark."
                )
                complaint = fault("ambiguous-bracket", text, cell=cell)
                self._cells.fault(self._rows, i, "value", header.text, complaint)
        elif doubtful and any(b and "." in b.typed for b in found):
            numbers = [self._rows[i].number for i in doubtful]
            self._grid.warn(
                "brackets-of-two-kinds",
                f'in "{header.text}", some brackets have a decimal mark. Those without one '
                f"({row_list(numbers)}) were taken to count in the value's last decimal place.",
                column=header.text,
                row=numbers,
            )

    def uncertainties(self, column: Column, numbers: list[Number]) -> Vector:
        """Return a column in the unit of each row's value. Only U is left expanded."""
        value, rows, y, units = self._value, self._rows, self.values, self.units
        grid, header, given_k = self._grid, column.header, self._settings.coverage_factor
        u, unit = floats([n.value for n in numbers]), self._column_unit(column, numbers, units[0])
        role = column.name
        if header.squared:
            u, unit = np.sqrt(u), _unit_of_root(header, unit, grid)
        is_bare = not (unit or header.relative or column.slot)
        if is_bare and any(isinstance(row[value.index], Percent) for row in rows):
            raise grid.refusal(
                "percent-format-differs",
                f'{grid.name}: the values have a percent format and the column "{header.text}" has '
                "none, so 0.002 there may mean 0.2 % or 0.002 %. Give both the same format.",
                column=header.text,
            )
        factors, texts = [], self.as_text(column, numbers)
        for value_unit in dict.fromkeys(units):
            spread = Spread(
                grid, header, unit, value.header, value_unit, given_k, self._around_zero
            )
            factors.append(factor := spread.factor())
            here = units == value_unit
            if factor != Factor(0):
                texts[here] = _with_factor(texts[here], factor, unit, value_unit)
            with np.errstate(over="ignore", invalid="ignore"):
                u[here] = times_ten_to(u[here], factor.power) * (
                    abs(y[here]) if factor.relative else 1
                )
        k = header.k
        if not header.squared and (role == "U" or k in (None, 1)):
            self.texts[role] = np.where(texts == "", self.texts.get(role, ""), texts)
        if role == "U" and k is None:
            k = None if any(c.role == "k" for c in self._columns) else given_k
        over = " / k" if role == "U" else ""
        if k:
            over = f" / {k:g}"
        is_unit = parse_unit(without_words(unit)[0]).known or unit in units
        self.scaled[column.place] = Scaled(
            unit if is_unit else "",
            " or ".join(map(str, dict.fromkeys(factors))) + over,
            any(factor.relative for factor in factors),
        )
        return u / header.k if header.k and role != "U" else u

    def joined(self, name: str, earlier: Vector, found: Vector) -> Vector:
        """Return two columns for one role as one. Where a row has both, they must be equal."""
        for i in np.flatnonzero(np.abs(earlier - found) > 1e-9 * found).tolist():
            text = f"the number beside the value differs from the row's {name}. Keep one."
            complaint = fault("conflicting-uncertainties", text, role=name)
            self._cells.fault(self._rows, i, "value", self._value.header.text, complaint)
        return np.where(np.isnan(found), earlier, found)

    def add_coverage_factors(self, data: dict[str, Any]) -> None:
        """Put a header's k into the column k, and ask for that of a number after ±."""
        columns, value, typed, rows = self._columns, self._value, self.typed, self._rows
        nothing = np.full(len(rows), np.nan)
        expanded = [c for c in columns if c.role in ("U", "plus-minus")]
        k = next((c.header.k for c in [*expanded, value] if c.header.k is not None), None)
        if k is not None and "U" in data:
            for i in np.flatnonzero(np.abs(data.get("k", nothing) - k) > 0).tolist():
                header = next(c.header.text for c in columns if c.name == "k")
                text = f"it differs from the header's k = {k:g}."
                self._cells.fault(
                    rows, i, "k", header, fault("conflicting-coverage-factors", text, k=k)
                )
            data["k"] = np.full(len(rows), k)
        holder = next((c for c in columns if c.role == "plus-minus"), None)
        has_k = "k" in data or self._settings.coverage_factor
        if holder and not has_k:
            self._ask_for_k(holder.header, np.flatnonzero(~np.isnan(data["U"])).tolist())
        if not any(column.role in SPREADS and not column.slot for column in columns):
            # A value that could not be read is one fault, not a missing uncertainty as well.
            for i in (i for i, number in enumerate(typed) if number.value == "nan"):
                data.setdefault("u", nothing)
                names = {"u", "U", *(column.name for column in columns if column.slot)}
                self._cells.faults += [CellFault(self._cells.offset + i, n, None) for n in names]

    def _ask_for_k(self, header: Header, positions: list[int]) -> None:
        """Ask what the numbers after ± are: once if every row has one, and otherwise by cell."""
        text = (
            "the number after ± may be a standard or an expanded uncertainty. Give its coverage "
            f'factor in a column "k", or with {mention("coverage_factor", 2)} (or 1 if standard).'
        )
        if any(other_spread(column.header) == "n" for column in self._columns):
            text += f" If it is the SD of the n readings, give {header.mention_as('sd')}."
        code = "plus-minus-without-k"
        if len(positions) == len(self._rows):
            raise self._grid.refusal_at(code, text, self._rows[0].number, header.text)
        for i in positions:
            self._cells.fault(self._rows, i, "k", header.text, fault(code, text))


def _shown(cell: Cell, number: Number) -> str:
    """Return the number in a workbook's cell, with any trailing zeros that its format shows."""
    if isinstance(cell, Percent) and number.value != "nan":
        exact = Decimal(number.value)
        padded = f"{exact:.{cell.decimals}f}"
        return padded if Decimal(padded) == exact else f"{exact:f}"
    if not isinstance(cell, float):
        return number.value
    padded = f"{cell:.{cell.decimals}f}" if isinstance(cell, Padded) and cell.decimals else ""
    return padded if padded and float(padded) == cell else f"{cell:.15g}"


def _with_factor(texts: Array, factor: Factor, unit: str, value_unit: str) -> list[str]:
    """Return typed uncertainties, each with the unit or the power of ten that it is in."""
    if factor.relative:
        unit = {0: "relative", -2: "%"}.get(factor.power, f"{power_of_ten(factor.power)} relative")
    elif not unit or conversion(unit, value_unit) != factor.power:
        unit = f"{power_of_ten(factor.power)} {value_unit}".strip()
    if factor.relative and unit == value_unit:
        unit += " relative"
    return [text and f"{text} {unit}" for text in texts]


def _unit_of_root(header: Header, unit: str, grid: Grid) -> str:
    """Return the unit of a variance's root, or ask if the variance's own is no square."""
    root = unit and root_of(unit)
    if root is None or header.multiplier:
        raise grid.refusal_at(
            "variance-unit",
            f"a variance needs the square of a unit, and no factor, but this has "
            f'"{header.multiplier or unit}". Mend the header, or give '
            f"{header.mention_as('variance / UNIT^2')}.",
            column=header.text,
            unit=header.multiplier or unit,
        )
    return root


def floats(texts: Sequence[str]) -> Vector:
    """Return numbers that are written as text, with NaN for an empty text."""
    return np.array([float(text or "nan") for text in texts])


def times_ten_to(numbers: Vector, power: Array | int) -> Vector:
    """Return numbers times ten to a power.

    Dividing by 1000 gives the nearest double, where multiplying by 0.001 need not.
    """
    factor = 10.0 ** np.abs(power)
    with np.errstate(over="ignore"):
        return np.where(np.asarray(power) < 0, numbers / factor, numbers * factor)


def unify_units(
    frame: pd.DataFrame, spreads: Sequence[str], units: Array, settings: Settings, grid: Grid
) -> tuple[dict[str, str], Array, list[tuple[int, Finding]]]:
    """Convert each measurand's rows to one unit, in place.

    Return those units, the powers of ten, and a position and a fault for each unit that differs.
    In a relative analysis, each artefact keeps its own.
    """
    nobody = [""] * len(frame)
    measurands = np.array([artefact_key(m) for m in frame.get("measurand", nobody)], dtype=object)
    artefacts = frame.get("artefact", nobody) if settings.relative else nobody
    groups = np.array(
        [f"{m}\n{artefact_key(a)}" for m, a in zip(measurands, artefacts, strict=True)],
        dtype=object,
    )
    powers, units, faults = _common_units(units, groups, grid)
    for name in {"value", *spreads} & set(frame.columns):
        frame[name] = times_ten_to(frame[name].to_numpy(), powers)
    amounts = [] if settings.relative else [x for x in IN_THE_UNIT if _is_amount(settings, x)]
    if powers.any() and (given := amounts + (["reference"] if settings.reference else [])):
        targets = list(dict.fromkeys(units[powers != 0]))
        text = (
            f"the results are in several units, so {listing(map(mention, given))} was taken in "
            f"that of the first row, {listing(targets)}."
        )
        grid.warn("option-in-first-unit", text, units=targets)
    found: dict[str, str] = {}
    for measurand, unit in dict.fromkeys(zip(measurands, units, strict=True)):
        wanted = settings.unit
        spellings = unit, without_words(unit)[0]
        if wanted and all(conversion(x, wanted, of_differences=False) != 0 for x in spellings):
            raise grid.refusal(
                "unit-differs-from-option",
                f"{grid.name} gives the values in {unit}, but {mention('unit')} says {wanted}. "
                "The option converts nothing: leave it out.",
                unit=unit,
                given=wanted,
            )
        same = found.get(measurand, unit) == unit
        found[measurand] = wanted or (unit if same else "each artefact's own unit")
    return found, powers, faults


def _is_amount(settings: Settings, option: str) -> bool:
    """Return whether an option is a number other than 0, and no name of a rule."""
    return isinstance(x := getattr(settings, option), float) and x != 0


def check_covariance_unit(grid: Grid, units: Collection[str]) -> None:
    """Refuse a covariance whose file has stated another unit than the square of the values'."""
    for stated in (
        found.data["unit"] for found in grid.findings if found.code == "covariance-unit"
    ):
        for unit in (unit for unit in units if conversion(root_of(stated) or unit, unit)):
            complaint = f"it is in {stated}, but the values are in {unit}. Convert one of them."
            raise bad_option("random_covariance", complaint, "covariance-in-another-unit")


def _common_units(
    units: Array, groups: Array, grid: Grid
) -> tuple[Array, Array, list[tuple[int, Finding]]]:
    """Return each row's power of ten to the first unit of its group, that unit, and any faults."""
    faults = []
    first: dict[str, str] = {}
    powers: dict[tuple[str, str], int] = {}
    for group, unit in dict.fromkeys(zip(groups, units, strict=True)):
        target = first.setdefault(group, unit)
        power = (
            conversion(unit, target, of_differences=False) if bool(unit) == bool(target) else None
        )
        if power is None:
            found = grid.fault(
                "values-in-different-units",
                f"{grid.name} has values in {target or 'no stated unit'} and in "
                f"{unit or 'no stated unit'}. Give them in one unit, or as different measurands.",
                units=[target, unit],
            )
            faults.append((int(((groups == group) & (units == unit)).argmax()), found))
        if power:
            text = f"Results in {unit} were converted to {target}."
            grid.note("results-converted", text, unit=unit, target=target)
        powers[group, unit] = power or 0
    by_row = np.array([powers[pair] for pair in zip(groups, units, strict=True)])
    return by_row, np.array([first[group] for group in groups], dtype=object), faults
