"""From a grid and its columns to the model's table: one row for each measurement."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.arrays import Array
from kcbayes.errors import InputError, listing
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.cells import CellFault, CellReader
from kcbayes.io.meaning.columns import NUMERIC, SPREADS, Column
from kcbayes.io.meaning.dates import read_dates
from kcbayes.io.meaning.layout import fill_merged_labels
from kcbayes.io.meaning.numbers import Number, is_missing, looks_numeric
from kcbayes.io.meaning.quantities import (
    absolute_uncertainty,
    column_unit,
    floats,
    unify_units,
)
from kcbayes.io.meaning.summaries import without_summaries
from kcbayes.io.meaning.units import conversion, parse_unit
from kcbayes.io.options import FileOptions
from kcbayes.limits import MAX_ROWS
from kcbayes.model.digits import kept_digits
from kcbayes.model.labels import as_label
from kcbayes.model.settings import Settings
from kcbayes.model.table import COLUMNS, LABEL_COLUMNS, TRUTH, U_COLUMNS, Origin

_TRUTH = TRUTH | {
    **dict.fromkeys(
        ["ja", "wahr", "oui", "vrai", "si", "sí", "verdadero", "✓", "✔", "included"], True
    ),
    **dict.fromkeys(["nein", "falsch", "non", "faux", "falso", "✗", "✘", "excluded"], False),
}
_PLUS_MINUS = (
    "the number after ± may be a standard or an expanded uncertainty. Give its coverage factor "
    'in a column "k", or with the option coverage_factor (--coverage-factor 2, or 1 if standard).'
)


def _mention_of_k(grid: Grid, data: list[Row]) -> str:
    """Say where a title, a comment or a footnote speaks of an expanded uncertainty."""
    if not data:
        return ""
    in_table = {row.number for row in data}
    for row in grid.rows:
        if row.number not in in_table and len(row.filled) < len(data[0].filled):
            text = " ".join(map(as_label, row.filled))
            if found := re.search(
                r"\bk\s*=\s*(?:[2-9]|1[.,][1-9])|\bexpanded\b", text, re.IGNORECASE
            ):
                return f'Row {row.number} says "{found[0]}"'
    return ""


class Measurements:
    """The long table, what the user's headers were, and the unit of each measurand."""

    def __init__(
        self,
        grid: Grid,
        columns: list[Column],
        rows: list[Row],
        options: FileOptions,
        settings: Settings,
    ) -> None:
        self._grid, self._options, self._settings = grid, options, settings
        hint = _mention_of_k(grid, rows)
        columns = [self._settled(column, hint) for column in columns]
        rows = without_summaries(grid, rows, columns)
        numeric = [c.index for c in columns if c.role in (*NUMERIC, "covariate")]
        self._cells = CellReader(grid, (row[i] for i in numeric for row in rows), options.decimal)
        parts, unmeasured, total = [], [], 0
        for value in (column for column in columns if column.role == "value"):
            own = [c for c in columns if c.artefact in ("", value.artefact)]
            own = [
                c
                for c in own
                if c.artefact or not any(o.artefact and o.role == c.role for o in own)
            ]
            measured = [row for row in rows if not is_missing(row[value.index])]
            missing = [row.number for row in rows if is_missing(row[value.index])]
            if missing:
                unmeasured.append(
                    f"row {listing(missing)}{value.artefact and f' for {value.artefact}'}"
                )
            self._cells.offset, total = total, total + len(measured)
            if total > MAX_ROWS:
                raise InputError(
                    f"{grid.name} has more measurements than the limit of {MAX_ROWS:,}."
                )
            if measured:
                parts.append(self._part(own, value, measured))
        if not parts:
            raise InputError(f"{grid.name} has no measurements below its header.")
        if unmeasured:
            grid.notes.append(f"No value, so taken as not measured: {listing(unmeasured)}.")

        frame = pd.concat(parts)
        order = np.argsort(frame.index, kind="stable")
        self.frame, position = frame.iloc[order].copy(), np.argsort(order)
        units = self.frame.pop(" unit").to_numpy(dtype=object)
        typed = self.frame.pop(" typed").tolist()
        self.units, powers = unify_units(self.frame, units, settings, grid)
        whole, notes = kept_digits(self.frame, typed, settings, powers, in_workbook=True)
        self.frame, grid.notes = self.frame.assign(**whole), grid.notes + notes
        self._note_unused(columns, rows)
        headers = {c.role: c.header.text for c in columns if c.role and not c.artefact}
        faults = tuple((int(position[f.position]), f.role, f.message) for f in self._cells.faults)
        self.origin = Origin(grid.name, headers, tuple(dict.fromkeys(grid.notes)), faults)

    def _settled(self, column: Column, hint: str) -> Column:
        """A bare "uncertainty" is expanded if the user gives a coverage factor."""
        if column.role == "u" and hint:
            self._grid.notes.append(f'{hint}, but "{column.header.text}" was taken as standard.')
        if column.role != "unspecified":
            return column
        if self._settings.coverage_factor:
            return column.as_role("U")
        if hint:
            raise InputError(
                f'{self._grid.name}: {hint}, so the column "{column.header.text}" may be expanded. '
                "Give the option coverage_factor (--coverage-factor 2, or 1 if it is standard)."
            )
        self._grid.notes.append(
            f'The column "{column.header.text}" was taken as a standard uncertainty. If it is an '
            "expanded one, give the option coverage_factor (--coverage-factor 2)."
        )
        return column.as_role("u")

    def _part(self, columns: list[Column], value: Column, rows: list[Row]) -> pd.DataFrame:
        """Return the measurements in one column of values, each in its own unit."""
        cells, data = self._cells, dict[str, Any]()
        typed = cells.numbers(rows, value.index, "value", value.header.text)
        values = floats([number.value for number in typed])
        units = self._value_units(columns, value, typed, rows)
        for column in columns:
            role, header = {"plus-minus": "U"}.get(column.role, column.role), column.header
            if role in LABEL_COLUMNS:
                data[role] = cells.labels(rows, column.index, role, header.text)
            elif role == "value":
                data |= {"artefact": value.artefact} if value.artefact else {}
                data[role] = values
            elif role in U_COLUMNS:
                numbers = cells.numbers(rows, column.index, role, header.text)
                u = floats([n.value for n in numbers])
                unit = column_unit(header, numbers, self._grid)
                u = absolute_uncertainty(u, header, unit, values, units, self._grid)
                data[role] = u / header.k if header.k and role != "U" else u
            elif role in NUMERIC or role == "covariate":
                name = header.name if role == "covariate" else role
                data[name] = floats(
                    [n.value for n in cells.numbers(rows, column.index, name, header.text)]
                )
            elif role in ("include", "exclude"):
                data["include"] = self._include(column, rows)
            elif role == "date":
                data[role] = self._dates(column, rows)
            elif not role:
                self._keep_other(data, column, rows)
        self._with_uncertainties_in_values(data, columns, value, typed, rows)
        self._grid.notes += fill_merged_labels(data, [row.number for row in rows])
        data[" typed"] = [
            row[value.index] if isinstance(row[value.index], float) else number.value
            for row, number in zip(rows, typed, strict=True)
        ]
        return pd.DataFrame(data | {" unit": units}, index=[row.number for row in rows])

    def _value_units(
        self, columns: list[Column], value: Column, typed: list[Number], rows: list[Row]
    ) -> Array:
        stated = column_unit(value.header, typed, self._grid) or self._settings.unit
        spreads = [c.header.unit for c in columns if c.role in SPREADS and c.header.unit]
        by_row = [c for c in columns if c.role == "unit"]
        if (
            not (stated or by_row)
            and spreads
            and (unit := parse_unit(spreads[0])).bases
            and not unit.power
        ):
            stated = spreads[0]
            self._grid.notes.append(
                f"The values state no unit, and were taken in the uncertainty's {stated}."
            )
        units = [""] * len(rows)
        if by_row:
            units = self._cells.labels(rows, by_row[0].index, "value", by_row[0].header.text)
            for other in set(units) - {""}:
                if value.header.unit and conversion(other, value.header.unit) != 0:
                    raise InputError(
                        f"{self._grid.name}: the header gives the values in {value.header.unit}, "
                        f"but the column of units says {other}. Keep the right one."
                    )
        return np.array([unit or stated for unit in units], dtype=object)

    def _with_uncertainties_in_values(
        self,
        data: dict[str, Any],
        columns: list[Column],
        value: Column,
        typed: list[Number],
        rows: list[Row],
    ) -> None:
        """Move what ``1.25(30)`` and ``1.2 ± 0.4`` hold to u and U, and a header's k to k."""
        nothing = np.full(len(rows), np.nan)
        concise = floats([number.concise for number in typed])
        plus_minus = floats([number.plus_minus for number in typed])
        for role, found in (("U" if value.header.k else "u", concise), ("U", plus_minus)):
            if not np.isnan(found).all():
                given = data.get(role, nothing)
                for i in np.flatnonzero(np.abs(given - found) > 1e-9 * found).tolist():
                    complaint = f"its uncertainty differs from the row's {role}. Keep one."
                    self._cells.fault(rows, i, "value", value.header.text, complaint)
                data[role] = np.where(np.isnan(found), given, found)

        expanded = [c for c in columns if c.role in ("U", "plus-minus")]
        k = next((c.header.k for c in [*expanded, value] if c.header.k is not None), None)
        if k is not None and "U" in data:
            for i in np.flatnonzero(np.abs(data.get("k", nothing) - k) > 0).tolist():
                self._cells.fault(rows, i, "k", "k", f"it differs from the header's k = {k:g}.")
            data["k"] = np.full(len(rows), k)
        unexplained = ~np.isnan(plus_minus) | any(c.role == "plus-minus" for c in columns)
        if "k" not in data and not self._settings.coverage_factor and unexplained.any():
            first = rows[int(unexplained.argmax())].number
            raise InputError(f"{self._grid.name}, row {first}: {_PLUS_MINUS}")
        if not any(column.role in SPREADS for column in columns):
            # A value that could not be read is one fault, not a missing uncertainty as well.
            for i in (i for i, number in enumerate(typed) if number.value == "nan"):
                data.setdefault("u", nothing)
                self._cells.faults += [CellFault(self._cells.offset + i, n, "") for n in ("u", "U")]

    def _include(self, column: Column, rows: list[Row]) -> list[Any]:
        labels = self._cells.labels(rows, column.index, "include", column.header.text)
        words = {label.casefold() for label in labels} - {""}
        truth = _TRUTH | ({"x": True} if words == {"x"} else {})
        if words and words <= {"x", "✓", "✔"}:
            truth[""] = False
            self._grid.notes.append(
                f'In the column "{column.header.text}", no mark was taken as no.'
            )
        if column.role == "exclude":
            truth = {
                word: flag if word.endswith("cluded") else not flag for word, flag in truth.items()
            }
            truth[""] = True
        return [truth.get(label.casefold(), label) for label in labels]

    def _dates(self, column: Column, rows: list[Row]) -> list[str]:
        dates, complaints, notes = read_dates(
            [row[column.index] for row in rows], self._options.date_order
        )
        self._grid.notes += notes
        if self._settings.drift:
            for i, complaint in complaints.items():
                self._cells.fault(rows, i, "date", column.header.text, complaint)
        elif complaints:
            self._grid.notes.append(
                f"Without drift the dates are not used. {next(iter(complaints.values()))}"
            )
        return dates

    def _keep_other(self, data: dict[str, Any], column: Column, rows: list[Row]) -> None:
        """Keep a column that has no role, as numbers if it can later be a covariate."""
        header = column.header
        name = header.name if parse_unit(header.unit).known else header.text
        while name in COLUMNS or name in data or name in dict(self._settings.covariates):
            name += " (unused)"
        trial = CellReader(replace(self._grid, notes=[]), [], None)
        trial.format = self._cells.format
        cells = [row[column.index] for row in rows]
        padded = any(isinstance(c, str) and c[:1] == "0" and c[1:2].isdigit() for c in cells)
        numeric = not padded and all(looks_numeric(cell) or cell == "" for cell in set(cells))
        numbers = trial.numbers(rows, column.index, name, header.text) if numeric else []
        if numeric and not trial.faults and not trial.grid.notes:
            data[name] = floats([number.value for number in numbers])
        else:
            # The model would read text such as 1.234 its own way, so doubtful numbers are quoted.
            data[name] = [
                f'"{cell}"' if numeric and cell != "" else as_label(cell) for cell in cells
            ]

    def _note_unused(self, columns: list[Column], rows: list[Row]) -> None:
        named = {column.index for column in columns}
        unused = [f'"{column.header.text}"' for column in columns if not column.role]
        unnamed = {
            i
            for row in rows
            if len(row.cells) > len(named)
            for i, cell in enumerate(row.cells)
            if cell != ""
        }
        unused += [f"number {i + 1}, which has no header" for i in sorted(unnamed - named)]
        if unused:
            self._grid.notes.append(f"Columns that were not used: {listing(unused)}.")
