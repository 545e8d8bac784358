"""From a grid and its columns to the model's table: one row for each measurement."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kcbayes.arrays import Array, Vector
from kcbayes.errors import InputError, listing, row_list
from kcbayes.io.formats.grid import Grid, Percent, Row
from kcbayes.io.meaning.cells import TICKS, TRUTH_WORDS, CellFault, CellReader, Glimpse
from kcbayes.io.meaning.column import NUMERIC, SPREADS, Column
from kcbayes.io.meaning.coverage import with_coverage
from kcbayes.io.meaning.dates import read_dates
from kcbayes.io.meaning.factors import Spread
from kcbayes.io.meaning.layout import fill_merged_labels
from kcbayes.io.meaning.marks import note_headings, note_hidden_columns, read_marks, without_hidden
from kcbayes.io.meaning.numbers import Number, is_missing, last_digit, looks_numeric
from kcbayes.io.meaning.quantities import column_unit, floats, times_ten_to, unify_units
from kcbayes.io.meaning.summaries import (
    speaks_of_a_summary,
    without_averages,
    without_named_summaries,
)
from kcbayes.io.meaning.units import conversion, parse_unit, without_words
from kcbayes.io.meaning.unused import note_unused
from kcbayes.io.meaning.vectors import with_parts_apart
from kcbayes.io.options import FileOptions
from kcbayes.limits import MAX_ROWS
from kcbayes.model.digits import kept_digits
from kcbayes.model.labels import as_label
from kcbayes.model.settings import Settings
from kcbayes.model.table import COLUMNS, LABEL_COLUMNS, REMAINDER, U_COLUMNS, Origin

_PLUS_MINUS = (
    "the number after ± may be a standard or an expanded uncertainty. Give its coverage factor "
    'in a column "k", or with the option coverage_factor (--coverage-factor 2, or 1 if standard).'
)


class Scaled(NamedTuple):
    """A column's unit, and what its numbers were multiplied by, for ``kcbayes check``."""

    unit: str
    factor: str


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
        self.columns = columns = with_coverage(columns, grid, rows, settings.coverage_factor)
        self.scaled: dict[int, Scaled] = {}
        rows = without_hidden(grid, rows, options.hidden_rows)
        rows = without_named_summaries(grid, rows, columns, settings, options.summary_rows)
        note_hidden_columns(grid, columns)
        self._numbered = {row.number: str(i) for i, row in enumerate(rows, start=1)}
        numeric = [c.index for c in columns if c.role in (*NUMERIC, "covariate")]
        self._cells = CellReader(grid, (row[i] for i in numeric for row in rows), options.decimal)

        frame = pd.concat(self._parts(rows))
        order = np.argsort(frame.index, kind="stable")
        frame, position = frame.iloc[order].copy(), np.argsort(order)
        units, typed = frame.pop(" unit").to_numpy(dtype=object), frame.pop(" typed").tolist()
        self.units, powers = unify_units(frame, units, settings, grid)
        whole, notes = kept_digits(frame, typed, settings, powers, in_workbook=True)
        frame = frame.assign(**whole)
        grid.notes += notes
        faults = tuple((int(position[f.position]), f.role, f.message) for f in self._cells.faults)
        if not faults and options.summary_rows != "keep":
            digits = times_ten_to(np.array(list(map(last_digit, typed))), powers)
            called = self._called_mean(rows)
            frame = without_averages(frame, digits, called, grid, settings, options.summary_rows)
        note_headings(grid, rows, frame)
        rows = [row for row in rows if row.number not in grid.left_out]
        note_unused(grid, columns, rows, Glimpse(grid, rows[:1000], options))
        self.frame, self.units = with_parts_apart(frame, self.units, columns, grid.notes)
        headers = {c.role: c.header.text for c in columns if c.role and not c.artefact}
        self.origin = Origin(grid.name, headers, tuple(dict.fromkeys(grid.notes)), faults)

    def _parts(self, rows: list[Row]) -> list[pd.DataFrame]:
        """Return the measurements in each column of values, with a note on its empty cells."""
        grid, parts, unmeasured, suspect, total = self._grid, [], [], [], 0
        for value in (column for column in self.columns if column.role == "value"):
            own = [c for c in self.columns if c.artefact in ("", value.artefact)]
            roles = {c.role for c in own if c.artefact}
            own = [c for c in own if c.artefact or c.role not in roles]
            measured = [row for row in rows if not is_missing(row[value.index])]
            if missing := [row for row in rows if is_missing(row[value.index])]:
                of = value.artefact and f" for {value.artefact}"
                unmeasured.append(f"{row_list(row.number for row in missing)}{of}")
                spreads = [
                    c.index for c in own if c.role in SPREADS and c.artefact == value.artefact
                ]
                suspect += [r.number for r in missing if any(looks_numeric(r[i]) for i in spreads)]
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
            used = {number for part in parts for number in part.index}
            grid.leave_out((row for row in rows if row.number not in used), "no value")
        if suspect:
            grid.notes.append(
                "Warning: there is an uncertainty but no value in "
                f"{row_list(sorted(set(suspect)))}. Check that the value was not lost."
            )
        return parts

    def _called_mean(self, rows: list[Row]) -> set[int]:
        """Return the rows that a column of remarks or rounds calls a summary."""
        free = [column.index for column in self.columns if column.role in ("", "round", "date")]
        words = {i: set(filter(speaks_of_a_summary, {row[i] for row in rows} - {""})) for i in free}
        return {row.number for i in free if words[i] for row in rows if row[i] in words[i]}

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
                data[role] = self._uncertainties(column, role, rows, value, values, units)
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
        if who := next((column for column in columns if column.role == "participant"), None):
            read_marks(data, rows, who, self._grid.notes)
        else:
            data = {"participant": [self._numbered[row.number] for row in rows], **data}
            self._grid.notes.append("The participants are the rows, numbered from 1.")
        self.scaled[value.index] = Scaled(listing(dict.fromkeys(units)), "1")
        data[" typed"] = [
            row[value.index] if isinstance(row[value.index], float) else number.value
            for row, number in zip(rows, typed, strict=True)
        ]
        return pd.DataFrame(data | {" unit": units}, index=[row.number for row in rows])

    def _uncertainties(
        self, column: Column, role: str, rows: list[Row], value: Column, y: Vector, units: Array
    ) -> Vector:
        """Return a column in the unit of each row's value. Only U is left expanded."""
        grid, header, given_k = self._grid, column.header, self._settings.coverage_factor
        numbers = self._cells.numbers(rows, column.index, role, header.text)
        u, unit = floats([n.value for n in numbers]), column_unit(header, numbers, grid, units[0])
        is_bare = not (unit or header.relative)
        if is_bare and any(isinstance(row[value.index], Percent) for row in rows):
            raise InputError(
                f'{grid.name}: the values have a percent format and the column "{header.text}" has '
                "none, so 0.002 there may mean 0.2 % or 0.002 %. Give both the same format."
            )
        factors, around_zero = [], self._lie_around_zero(rows, y)
        for value_unit in dict.fromkeys(units):
            spread = Spread(
                grid.name,
                header,
                unit,
                value.header,
                value_unit,
                given_k,
                around_zero,
                grid.notes,
            )
            factors.append(factor := spread.factor())
            here = units == value_unit
            with np.errstate(over="ignore", invalid="ignore"):
                u[here] = times_ten_to(u[here], factor.power) * (
                    abs(y[here]) if factor.relative else 1
                )
        k = header.k
        if role == "U" and k is None:
            k = None if any(c.role == "k" for c in self.columns) else given_k
        over = f" / {k:g}" if k else " / k" * (role == "U")
        is_unit = parse_unit(without_words(unit)[0]).known or unit in units
        self.scaled[column.index] = Scaled(
            unit * is_unit, " or ".join(map(str, dict.fromkeys(factors))) + over
        )
        return u / header.k if header.k and role != "U" else u

    def _lie_around_zero(self, rows: list[Row], y: Vector) -> bool:
        kinds = [c.index for c in self.columns if c.role in ("artefact", "measurand")]
        above, below = (
            {tuple(rows[i][k] for k in kinds) for i in np.flatnonzero(side)[:1000].tolist()}
            for side in (y > 0, y < 0)
        )
        return bool(above & below)

    def _value_units(
        self, columns: list[Column], value: Column, typed: list[Number], rows: list[Row]
    ) -> Array:
        given = self._settings.unit
        stated = column_unit(value.header, typed, self._grid, given) or given
        spreads = [c.header.unit for c in columns if c.role in SPREADS and c.header.unit]
        by_row = [c for c in columns if c.role == "unit"]
        unit = parse_unit(without_words(spreads[0])[0] if spreads else "")
        if not (stated or by_row) and unit.known and unit.bases and not unit.power:
            stated = without_words(spreads[0])[0]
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
        for role, found in (("U" if value.header.expanded else "u", concise), ("U", plus_minus)):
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
        words = {label.casefold() for label in labels} - {"", "-", "−", "–"}
        truth = dict(TRUTH_WORDS)
        if words and words <= TICKS:
            truth |= {label.casefold(): label.casefold() in TICKS for label in labels}
            self._grid.notes.append(
                f'In the column "{column.header.text}", no mark was taken as no.'
            )
        if column.role == "exclude":
            truth = {
                word: flag if word in ("included", "excluded", "in", "out") else not flag
                for word, flag in truth.items()
            }
            truth[""] = True
        return [truth.get(label.casefold(), label) for label in labels]

    def _dates(self, column: Column, rows: list[Row]) -> list[str]:
        dates, complaints, notes = read_dates(
            [row[column.index] for row in rows], self._options.date_order, self._grid.epoch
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
        name = header.name if header.name and parse_unit(header.unit).known else header.text
        while (
            name in (*COLUMNS, REMAINDER) or name in data or name in dict(self._settings.covariates)
        ):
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
