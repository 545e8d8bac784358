"""From a grid and its columns to the model's table: one row for each measurement."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.arrays import Codes, Vector
from kcbayes.finding import Finding
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.cells import TICKS, TRUTH_WORDS, CellReader, Glimpse
from kcbayes.io.meaning.coverage import with_coverage
from kcbayes.io.meaning.dates import read_dates
from kcbayes.io.meaning.headers import COMPONENT, LABEL, NUMERIC, SPREADS, Column
from kcbayes.io.meaning.known_values import KnownValues, converted
from kcbayes.io.meaning.layout import fill_merged_labels
from kcbayes.io.meaning.measurands import merge_positions, with_parts_apart
from kcbayes.io.meaning.numbers import LIMIT, Number, is_missing, last_digit, looks_numeric
from kcbayes.io.meaning.quantities import (
    Amounts,
    Scaled,
    check_covariance_unit,
    floats,
    times_ten_to,
    unify_units,
)
from kcbayes.io.meaning.row_marks import (
    note_headings,
    note_hidden_columns,
    read_marks,
    without_hidden,
)
from kcbayes.io.meaning.summary_rows import (
    find_averages,
    speaks_of_a_summary,
    without_named_summaries,
)
from kcbayes.io.meaning.units import parse_unit
from kcbayes.io.meaning.unused_columns import note_unused
from kcbayes.io.meaning.vectors import as_complex, with_parts_named
from kcbayes.io.options import FileOptions
from kcbayes.limits import MAX_ROWS
from kcbayes.model.digits import kept_digits
from kcbayes.model.given_reference import Given
from kcbayes.model.labels import artefact_key, as_label
from kcbayes.model.reference_columns import PAIR, REFERENCE, U_REFERENCE, with_reference_as_option
from kcbayes.model.settings import COMPLEX, POLAR, Settings
from kcbayes.model.stated_twice import cross_checked, rounding_of
from kcbayes.model.table import (
    COLUMNS,
    LABEL_COLUMNS,
    REASON,
    REMAINDER,
    U_COLUMNS,
    Columns,
    Origin,
)
from kcbayes.model.typed_cells import Typed, worth_keeping
from kcbayes.wording.phrases import listing, row_list

_TEXT = " text of "
"""Begins the name of a column that goes along with the table's rows, and holds cells as typed."""


class Measurements:
    """A grid's rows as the model's table, with one row for each measurement.

    Attributes:
        frame: the table, whose index has the rows' numbers in the file.
        units: the unit of each measurand, by its key.
        typed_units: the unit in which each row's value was typed.
        columns: the grid's, with each uncertainty settled as standard or expanded.
        scaled: the unit and the factor of each column of numbers, by its place.
        without_values: the measurands that are named, but not in the table for lack of values.
        reference: the known values that the columns give, as the option of that name.
        origin: the user's headers, and the reader's findings and faults.
    """

    def __init__(
        self,
        grid: Grid,
        columns: list[Column],
        rows: list[Row],
        options: FileOptions,
        settings: Settings,
        has_reference: bool,
    ) -> None:
        """``has_reference`` says that the option reference is given."""
        self._grid, self._options, self._settings = grid, options, settings
        self.columns = columns = with_coverage(columns, grid, rows, settings.coverage_factor)
        self.scaled: dict[tuple[int, str], Scaled] = {}
        self._unconverted: list[str] = []
        rows = without_hidden(grid, rows, options.hidden_rows)
        rows = without_named_summaries(grid, rows, columns, settings, options.summary_rows)
        note_hidden_columns(grid, columns)
        self._numbered = {row.number: str(i) for i, row in enumerate(rows, start=1)}
        numeric = [c.index for c in columns if c.role in (*NUMERIC, *PAIR, "covariate")]
        self._cells = CellReader(grid, (row[i] for i in numeric for row in rows), options.decimal)

        frame = pd.concat(self._parts(rows))
        order = np.argsort(frame.index, kind="stable")
        frame, position = frame.iloc[order].copy(), np.argsort(order)
        for column in (column for column in columns if column.role == "measurand"):
            merge_positions(frame, column.header.unit, grid)
        if settings.vector == POLAR:
            self._cells.raise_any()
            frame = as_complex(frame, grid, settings)
        elif settings.vector == COMPLEX:
            frame = with_parts_named(frame, settings.component_column)
        units, typed = frame.pop(" unit").to_numpy(dtype=object), frame.pop(" typed").tolist()
        spreads = [*U_COLUMNS, *(c.name for c in columns if c.role in ("sd", COMPONENT))]
        self.typed_units = units
        self.units, powers, of_units = unify_units(frame, spreads, units, settings, grid)
        if known := [column for column in columns if column.role in PAIR]:
            frame[REFERENCE] = converted(frame[REFERENCE].tolist(), powers)
            frame[U_REFERENCE] = times_ten_to(frame[U_REFERENCE].to_numpy(), powers)
        check_covariance_unit(grid, self.units.values())
        of_series = LABEL_COLUMNS if settings.replicates else ()
        numbers = Columns.of(
            frame.filter(["value", REMAINDER, "n", *of_series, *spreads]), grid.name
        )
        header = next(
            (c.header.text for c in columns if c.role == "value" and not c.artefact), "value"
        )
        whole, on_digits = kept_digits(
            numbers, typed, settings, powers, in_workbook=True, header=header
        )
        frame = frame.assign(**whole)
        of_file = {"file": grid.name, "quotes_file": False}
        grid.findings += [replace(found, data={**found.data, **of_file}) for found in on_digits]
        faults = tuple((int(position[f.position]), f.role, f.finding) for f in self._cells.faults)
        faults += tuple((i, "value", found) for i, found in of_units)
        if options.summary_rows != "keep":
            digits = times_ten_to(np.array(list(map(last_digit, typed))), powers)
            limits = {i for i, _, found in faults if found and found.code == LIMIT}
            faulty = [i for i, _, _ in faults if i not in limits]
            kept, questions = self._not_averages(frame, digits, rows, faulty)
            frame, self.typed_units = frame.iloc[kept], units[kept]
            faults += tuple((i, "value", found) for i, found in questions)
            faults = tuple((int(kept.searchsorted(i)), role, found) for i, role, found in faults)
            for number in grid.left_out.keys() & set(frame.index):  # only a part of a wide row
                del grid.left_out[number]
        note_headings(grid, rows, frame)
        self.without_values = self._measurands_without_values(rows)
        rows = [row for row in rows if row.number not in grid.left_out]
        glimpse = Glimpse(grid, rows[:1000], options)
        note_unused(grid, columns, rows, glimpse, settings, has_reference)
        rounding = {name: frame.pop(f" {name}").to_numpy() for name in "uU" if f" {name}" in frame}
        texts = self._texts(frame, spreads)
        self.frame, self.units = with_parts_apart(frame, self.units, columns, grid)
        headers = {_key_of_header(c): c.header.text for c in columns if c.role and not c.is_reading}
        for axis in (c.header for c in columns if c.role == "measurand"):
            if axis.unit not in axis.text:  # It stands in a row of units.
                headers["measurand"] = f"{axis.text} / {axis.unit}"
        origin = Origin(
            grid.name,
            headers,
            tuple(dict.fromkeys(grid.findings)),
            faults,
            tuple(dict.fromkeys(self._unconverted)),
            typed=texts,
        )
        stated = Columns.of(frame.filter(["participant", "artefact", "u", "U", "k"]), grid.name)
        self.origin = cross_checked(stated, rounding, settings, origin)
        self.reference: tuple[Given, ...] = ()
        if known:
            is_confirmed = any(column.header.chosen for column in known)
            table, settings, self.origin = with_reference_as_option(
                Columns.of(self.frame, grid.name), settings, self.origin, is_confirmed
            )
            self.frame, self.reference = table.frame(), settings.reference
            grid.findings[:] = self.origin.findings  # so that a later refusal carries them

    def _texts(self, frame: pd.DataFrame, spreads: list[str]) -> Typed:
        """Take the cells as typed out of the table. Those of a converted row get its unit."""
        names = [name for name in frame if name.startswith(_TEXT)]
        texts = {x.removeprefix(_TEXT): frame.pop(x).to_numpy(object, copy=True) for x in names}
        if len({*self.typed_units}) > 1:
            keys = map(artefact_key, frame.get("measurand", [""] * len(frame)))
            others = np.flatnonzero(self.typed_units != [self.units[key] for key in keys])
            for name, i in itertools.product(texts.keys() & {"value", *PAIR, *spreads}, others):
                if isinstance(text := texts[name][i], str) and text and " " not in text:
                    texts[name][i] = f"{text} {self.typed_units[i]}"
        return worth_keeping(texts)

    def _parts(self, rows: list[Row]) -> list[pd.DataFrame]:
        """Return the measurements in each column of values, with a note on its empty cells."""
        grid, parts, total = self._grid, [], 0
        unmeasured: dict[Column, list[int]] = {}
        suspect: dict[Column, list[int]] = {}
        for value in (column for column in self.columns if column.role == "value"):
            own = [c for c in self.columns if c.artefact in ("", value.artefact)]
            roles = {c.role for c in own if c.artefact}
            own = [c for c in own if c.artefact or c.role not in roles]
            own = [c for c in own if c.index == value.index or not c.is_reading]
            measured = [row for row in rows if not is_missing(row[value.index])]
            if missing := [row for row in rows if is_missing(row[value.index])]:
                unmeasured[value] = [row.number for row in missing]
                spreads = [
                    c.index for c in own if c.role in SPREADS and c.artefact == value.artefact
                ]
                lost = [r.number for r in missing if any(looks_numeric(r[i]) for i in spreads)]
                if lost and not value.is_reading:
                    suspect[value] = lost
            self._cells.offset, total = total, total + len(measured)
            if total > MAX_ROWS:
                text = f"{grid.name} has more measurements than the limit of {MAX_ROWS:,}."
                raise grid.refusal("too-many-rows", text, limit=MAX_ROWS)
            if measured:
                parts.append(self._part(own, value, measured))
        if not parts:
            raise grid.refusal(
                "no-measurements", f"{grid.name} has no measurements below its header."
            )
        if unmeasured:
            _note_unmeasured(grid, unmeasured)
            used = {number for part in parts for number in part.index}
            grid.leave_out((row for row in rows if row.number not in used), "no value")
        if suspect:
            numbers = sorted(set().union(*suspect.values()))
            grid.warn(
                "uncertainty-without-value",
                f"there is an uncertainty but no value in {row_list(numbers)}. Check that the "
                "value was not lost.",
                row=numbers,
                column=[value.header.text for value in suspect],
            )
        return parts

    def _not_averages(
        self, frame: pd.DataFrame, digits: Vector, rows: list[Row], faulty: list[int]
    ) -> tuple[Codes, list[tuple[int, Finding]]]:
        """Return the positions of the rows that are no averages of others, and any questions.

        A measurand with a ``faulty`` position cannot be searched, and keeps all its rows.
        """
        positions, is_sound = np.arange(len(frame)), np.full(len(frame), not faulty)
        if faulty:
            unnoted = replace(self._grid, findings=[])
            named = with_parts_apart(frame, self.units, self.columns, unnoted)[0]
            if "measurand" in named:
                keys = named["measurand"].map(artefact_key)
                is_sound = ~keys.isin(keys.iloc[faulty]).to_numpy()
        if not is_sound.any():
            return positions, []
        sound, called = positions[is_sound], self._called_mean(rows)
        if (column := self._settings.component_column) in frame:  # Each has its own average.
            frame = frame.assign(artefact=frame.get("artefact", "") + " " + frame[column])
        are_averages, questions = find_averages(
            frame[is_sound],
            digits[sound],
            called,
            self._grid,
            self._settings,
            self._options.summary_rows,
        )
        return np.delete(positions, sound[are_averages]), [(sound[i], q) for i, q in questions]

    def _measurands_without_values(self, rows: list[Row]) -> list[str]:
        """Return the measurands that no row has a value for, with a warning."""
        index = {column.role: column.index for column in self.columns}.get("measurand")
        if index is None:
            return []
        empty = {r.number for r in rows if self._grid.left_out.get(r.number) == "no value"}
        have = {as_label(r[index]) for r in rows if r.number not in empty}
        named = (as_label(r[index]) for r in rows if r.number in empty)
        names = [name for name in dict.fromkeys(named) if name and name not in have]
        if names:
            text = f"there are no values, and so no results, for {listing(names)}."
            self._grid.warn("measurands-without-values", text, measurands=names)
        return names

    def _called_mean(self, rows: list[Row]) -> set[int]:
        """Return the rows that a column of remarks or rounds calls a summary."""
        free = [column.index for column in self.columns if column.role in ("", "round", "date")]
        words = {i: set(filter(speaks_of_a_summary, {row[i] for row in rows} - {""})) for i in free}
        return {row.number for i in free if words[i] for row in rows if row[i] in words[i]}

    def _part(self, columns: list[Column], value: Column, rows: list[Row]) -> pd.DataFrame:
        """Return the measurements in one column of values, each in its own unit."""
        cells, data = self._cells, dict[str, Any]()
        amounts = Amounts(cells, columns, value, rows, self._settings)
        is_stated_twice = {"u", "U"} <= {column.name for column in columns}
        for column in columns:
            role, name, header = column.known_role, column.name, column.header
            if role in (*LABEL_COLUMNS, LABEL, REASON):
                data[name] = cells.labels(rows, column.index, name, header.text)
            elif role == "value":
                data |= {value.across: value.artefact} if value.artefact else {}
                data[role] = amounts.values
            elif role in NUMERIC or role == "covariate":
                numbers = amounts.numbers(column)
                if role in SPREADS:
                    found = amounts.uncertainties(column, numbers)
                else:
                    found = floats([number.value for number in numbers])
                    amounts.texts[name] = amounts.as_text(column, numbers)
                data[name] = amounts.joined(name, data[name], found) if name in data else found
                if is_stated_twice and name in ("u", "U"):
                    data[f" {name}"] = rounding_of(_as_typed(rows, column, numbers))
            elif role in ("include", "exclude"):
                data["include"] = self._include(column, rows)
            elif role == "use_for_doe":
                data[role] = self._marks(column, rows)
            elif role == "date":
                data[role] = self._dates(column, rows)
            elif not role:
                self._keep_other(data, column, rows, amounts)
        amounts.add_coverage_factors(data)
        if any(column.role == REFERENCE for column in columns):
            known = KnownValues(cells, columns, rows, self._settings, amounts.units)
            data |= known.columns()
            self.scaled |= known.scaled
            amounts.texts |= known.texts
        headers = {column.name: column.header.text for column in columns}
        fill_merged_labels(data, [row.number for row in rows], self._grid, headers)
        if who := next((column for column in columns if column.role == "participant"), None):
            read_marks(data, rows, who, self._grid)
        elif value.across != "participant":
            data = {"participant": [self._numbered[row.number] for row in rows], **data}
            text = "The participants are the rows, numbered from 1."
            self._grid.note("rows-numbered", text, option="number_rows")
        self.scaled |= amounts.scaled
        data |= {_TEXT + name: texts for name, texts in amounts.texts.items()}
        data[" typed"] = _as_typed(rows, value, amounts.typed)
        return pd.DataFrame(data | {" unit": amounts.units}, index=[row.number for row in rows])

    def _include(self, column: Column, rows: list[Row]) -> list[Any]:
        """Return whether each row is included. An unknown word stays, for the model to refuse."""
        labels = self._cells.labels(rows, column.index, "include", column.header.text)
        words = {label.casefold() for label in labels} - {"", "-", "−", "–"}
        truth = dict(TRUTH_WORDS)
        if words and words <= TICKS:
            truth |= {label.casefold(): label.casefold() in TICKS for label in labels}
            text = f'In the column "{column.header.text}", no mark was taken as no.'
            self._grid.note("no-mark-as-no", text, column=column.header.text)
        if column.role == "exclude":
            truth = {
                word: flag if word in ("included", "excluded", "in", "out") else not flag
                for word, flag in truth.items()
            }
            truth[""] = True
        return [truth.get(label.casefold(), label) for label in labels]

    def _marks(self, column: Column, rows: list[Row]) -> list[Any]:
        """Return whether each row is marked for the DoE. An empty or unknown cell stays text."""
        labels = self._cells.labels(rows, column.index, "use_for_doe", column.header.text)
        truth = TRUTH_WORDS | dict.fromkeys(TICKS, True) | dict.fromkeys(["", "-", "−", "–"], "")
        return [truth.get(label.casefold(), label) for label in labels]

    def _dates(self, column: Column, rows: list[Row]) -> list[str]:
        """Return a column's dates in ISO form. An unreadable one is a fault only with drift."""
        headers = list(dict.fromkeys(c.header.text for c in self.columns if c.role == "date"))
        cells = [row[column.index] for row in rows]
        dates, complaints = read_dates(cells, self._options.date_order, self._grid, headers)
        if self._settings.drift:
            for i, complaint in complaints.items():
                self._cells.fault(rows, i, "date", column.header.text, complaint)
        elif complaints:
            first = next(iter(complaints.values()))
            self._grid.note(
                "dates-not-used",
                "Without drift the dates are not used.",
                reasons=[first],
                column=headers,
                option=first.places("option"),
                **first.data,
            )
        return dates

    def _keep_other(
        self, data: dict[str, Any], column: Column, rows: list[Row], amounts: Amounts
    ) -> None:
        """Keep a column that has no role, as numbers if it can later be a covariate."""
        header = column.header
        name = header.name if header.name and parse_unit(header.unit).known else header.text
        while name in (*COLUMNS, REMAINDER, *data) or any(name == c.name for c in self.columns):
            name += " (unused)"
        trial = CellReader(replace(self._grid, findings=[]), [], None)
        trial.format = self._cells.format
        cells = [row[column.index] for row in rows]
        padded = any(isinstance(c, str) and c[:1] == "0" and c[1:2].isdigit() for c in cells)
        numeric = not padded and all(looks_numeric(cell) or cell == "" for cell in set(cells))
        numbers = trial.numbers(rows, column.index, name, header.text) if numeric else []
        units = {header.unit, *(number.unit for number in numbers)} - {""} | {*amounts.units}
        if numeric and (header.relative or header.expanded or header.multiplier or len(units) > 1):
            self._unconverted.append(name)
        if numeric and not trial.faults and not trial.grid.findings:
            data[name] = floats([number.value for number in numbers])
        else:
            # The model would read text such as 1.234 its own way, so doubtful numbers are quoted.
            data[name] = [
                f'"{cell}"' if numeric and cell != "" else as_label(cell) for cell in cells
            ]


def _key_of_header(column: Column) -> str:
    """Return the key of a column in ``Origin.headers``."""
    name = column.name if column.role in (COMPONENT, LABEL) else column.known_role
    return f"{name} of {column.artefact}" if column.artefact else name


def _as_typed(rows: list[Row], column: Column, numbers: list[Number]) -> list[str | float]:
    """Return a column's numbers as text, but those of a workbook as the floats that they are."""
    cells = ("" if column.slot else row[column.index] for row in rows)
    return [c if isinstance(c, float) else n.value for c, n in zip(cells, numbers, strict=True)]


def _note_unmeasured(grid: Grid, empty: dict[Column, list[int]]) -> None:
    """Note the empty cells, given as the numbers of their rows for each column of values."""
    places, labels = [], dict[str, Any]()
    for value, numbers in empty.items():
        if value.artefact:
            places.append(f"{row_list(numbers)} for {value.artefact}")
            labels.setdefault(value.across, []).append(value.artefact)
        else:
            places.append(row_list(numbers))
    grid.note(
        "not-measured",
        f"A missing value was taken as not measured, in {listing(places)}.",
        row=sorted(set().union(*empty.values())),
        column=[value.header.text for value in empty],
        rows_by_column=empty.values(),
        **labels,
    )
