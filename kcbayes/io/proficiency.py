"""Read the table of a proficiency test, by the same steps as that of a comparison."""

import datetime
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.errors import raise_faults, refusal
from kcbayes.files import PathLike
from kcbayes.finding import Finding, fault, note, warning
from kcbayes.io.formats.grid import Cell, Grid, Row
from kcbayes.io.meaning.cells import Glimpse
from kcbayes.io.meaning.headers import NUMERIC, SPREADS, Column
from kcbayes.io.meaning.layout import load_grid
from kcbayes.io.meaning.measurements import Measurements
from kcbayes.io.meaning.numbers import LIMIT
from kcbayes.io.meaning.recogniser import Recogniser
from kcbayes.io.meaning.side_tables import read_reference
from kcbayes.io.meaning.summary_rows import names_a_summary
from kcbayes.io.meaning.typed_numbers import mend_as_asked
from kcbayes.io.options import FileOptions
from kcbayes.io.reader import measurements_in
from kcbayes.io.reading import Sheet
from kcbayes.model.labels import artefact_key, as_label, participant_key
from kcbayes.model.settings import Settings
from kcbayes.model.submissions import LIMIT_COLUMN, Submissions, by_measurand
from kcbayes.model.table import LABEL_COLUMNS, Columns, Origin

_OF_THE_SPREAD = re.compile(r"\b(?:r?sd|deviation)\b|^(?:σ|sigma)[ _]?(?:pt)?$|^s\*$|^n$", re.I)
_SIGMA_PT = re.compile(r"(?:σ|sigma|sd?)[ _(]*pt?(?![a-z])|sdpa|target[ _]?sd", re.I)
_SIGNS = ("<", ">", "≤", "≥", "<=", ">=")


def read_submissions(
    table: PathLike | pd.DataFrame,
    options: FileOptions,
    settings: Settings,
    has_reference: bool,
    findings: list[Finding],
) -> dict[str, Submissions]:
    """Return each measurand's rows in a file or a frame. The notes are added to ``findings``."""
    recogniser = Recogniser(dict(options.columns), settings)
    if isinstance(table, pd.DataFrame):
        grid = _as_grid(table, findings)
    else:
        grid = load_grid(table, options, recogniser.score, findings)
    mend_as_asked(grid, options)
    recast = partial(_measurands_across, grid, options)
    read, origin = measurements_in(grid, recogniser, options, Sheet(), has_reference, recast=recast)
    settings = replace(settings, reference=read.reference)
    _refuse_signs_apart(grid, read.columns)
    frame, origin = _with_limits(read, origin)
    if "U" not in frame and any(c.header.expanded for c in read.columns if c.role):
        settings = replace(settings, coverage_factor=None)  # the reader has applied it
    if options.summary_rows != "keep":
        _refuse_statistics(frame, settings, grid.name)
    told = tuple(_with_names(x, grid, read.columns) for x in _for_scores(origin.findings))
    findings[:] = told  # in place of the reader's own
    return by_measurand(frame, settings, replace(origin, findings=told), read.units)


def reference_in_file(
    path: PathLike,
    parts: Mapping[str, Submissions],
    options: FileOptions,
    findings: list[Finding],
) -> list[tuple[Any, ...]]:
    """Return the entries of a file of assigned values, each in the unit of its measurand."""
    units = {
        artefact_key(x.table["measurand"][0] if "measurand" in x.table else ""): x.settings.unit
        for x in parts.values()
    }
    is_common = len(set(units.values())) == 1
    if is_common:
        units[""] = next(iter(units.values()))
    k = next(iter(parts.values())).settings.coverage_factor
    entries = read_reference(path, options, k, findings, units)
    findings[:] = _for_scores(findings)
    if not (is_common or all(measurand for measurand, *_ in entries)):
        raise refusal("assigned-values-unnamed")
    return entries


def _for_scores(findings: Iterable[Finding]) -> Iterator[Finding]:
    """Yield the reader's findings, with those that suit only a comparison replaced."""
    for found in findings:
        columns = found.places("column")
        sigmas = [header for header in columns if _SIGMA_PT.match(header)]
        if found.code == "reference-may-be-consensus":  # most assigned values are
            yield note("reference-from-columns", column=columns)
        elif sigmas and found.code in ("unused-columns", "unused-reference-columns"):
            yield from [found] if sigmas != columns else []
            yield warning("sigma-pt-column", file=found.data["file"], column=sigmas)
        elif not (sigmas and found.code == "unused-uncertainties"):
            yield found


def _with_names(found: Finding, grid: Grid, columns: list[Column]) -> Finding:
    """Return a finding. If it is on rows without a result, it also says whose they are."""
    who = next((column for column in columns if column.role == "participant"), None)
    if who is None or found.code not in ("not-measured", "footnotes-skipped"):
        return found
    numbers = set(found.places("row"))
    rows = [row for row in grid.rows if row.number in numbers]
    if found.code == "footnotes-skipped":  # a last name with no result looks like one
        rows = [row for row in rows if len(row.filled) > 1 or " " not in as_label(row[who.index])]
    if not (names := dict.fromkeys(filter(None, (as_label(row[who.index]) for row in rows)))):
        return found
    whose = note("names-in-rows", participant=list(names), column=who.header.text)
    return replace(found, reasons=(whose,))


def _as_grid(frame: pd.DataFrame, findings: list[Finding]) -> Grid:
    """Return a frame as a sheet. An index with a name, or of text, is its first column."""

    def as_cell(x: Any) -> Cell:
        if pd.isna(x) is True or isinstance(x, bool | np.bool_):
            return as_label(x)
        if isinstance(x, datetime.date):
            return x
        # By way of its digits, the float32 0.1 stays 0.1.
        return float(str(x)) if isinstance(x, Real) and not np.isinf(float(x)) else as_label(x)

    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    table = Columns.of(frame, Origin.name)
    is_numbered = frame.index.is_unique and frame.index.is_monotonic_increasing
    numbers = table.rows.tolist() if is_numbered else range(1, len(frame) + 1)
    header = Row(min(numbers, default=1) - 1, [*table.cells])
    rows = (
        Row(number, [*map(as_cell, cells)])
        for number, *cells in zip(numbers, *table.cells.values(), strict=True)
    )
    return Grid(Origin.name, [header, *(row for row in rows if row.filled)], findings=findings)


def _measurands_across(
    grid: Grid, options: FileOptions, columns: list[Column], rows: list[Row]
) -> list[Column]:
    """Return the columns with those of a wide table as measurands, which keep their own units.

    Where there are no uncertainties to pair them with, each column of numbers is one.
    """
    roles = {column.role for column in columns}
    if "participant" in roles and not roles & {"value", "measurand", *SPREADS}:
        glimpse = Glimpse(grid, rows[:1000], options)
        bare = [
            c
            for c in columns
            if not (c.role or c.derived or _SIGMA_PT.match(c.header.text))
            and np.isfinite(glimpse.numbers(c.index).value).any()
        ]
        if bare:
            headers = [column.header.text for column in bare]
            grid.findings.append(note("columns-as-measurands", file=grid.name, column=headers))
        columns = [
            replace(c.as_role("value"), artefact=c.header.name or c.header.text) if c in bare else c
            for c in columns
        ]
    if "measurand" in roles:
        return columns
    return [
        replace(c, across="measurand") if c.artefact and c.across == "artefact" else c
        for c in columns
    ]


def _with_limits(read: Measurements, origin: Origin) -> tuple[pd.DataFrame, Origin]:
    """Return the table with the text of its limits, which are then no faults.

    Nor is whatever stands in place of a limit's uncertainty.
    """
    frame, texts = read.frame, [""] * len(read.frame)
    for i, role, found in origin.faults:
        if role == "value" and found and found.code == LIMIT:
            measurand = frame["measurand"].iloc[i] if "measurand" in frame else ""
            unit, text = read.typed_units[i], found.data["cell"]
            is_converted = unit != read.units[artefact_key(measurand)]
            texts[i] = f"{text} ({unit})" if unit and is_converted else text
    faults = tuple(
        (i, role, found)
        for i, role, found in origin.faults
        if not texts[i]
        or (role not in NUMERIC if role != "value" else found and found.code != LIMIT)
    )
    return frame.assign(**{LIMIT_COLUMN: texts}), replace(origin, faults=faults)


def _refuse_signs_apart(grid: Grid, columns: list[Column]) -> None:
    """Refuse a cell that is only < or >, since the number beside it would be scored."""
    labels = {column.index for column in columns if column.role in (*LABEL_COLUMNS, *NUMERIC)}
    raise_faults(
        [
            fault("limit-sign-apart", file=grid.name, row=row.number, cell=cell)
            for row in grid.rows
            if row.number not in grid.left_out
            for i, cell in enumerate(row.cells)
            if cell in _SIGNS and i not in labels
        ]
    )


def _refuse_statistics(frame: pd.DataFrame, settings: Settings, file: str) -> None:
    """Ask about a row such as SD or Max. In a comparison, its lack of a u gives it away."""
    set_aside = set(map(participant_key, (*settings.drop, *settings.exclude)))
    bare = frame[frame.filter(SPREADS).isna().all(axis=1)]["participant"]
    names = [
        name
        for name in bare.unique()
        if (names_a_summary(name) or _OF_THE_SPREAD.search(name))
        and participant_key(name) not in set_aside
    ]
    if names:
        raise refusal("statistic-or-participant", file=file, participant=names)
