"""``kc.read`` and ``kc.read_all``: the steps from a file to its comparisons."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import pandas as pd

from kcbayes.errors import refusal, with_findings_so_far
from kcbayes.files import PathLike, display_name
from kcbayes.finding import Finding, warning
from kcbayes.io.formats.grid import Grid, Row
from kcbayes.io.meaning.blank_tables import add_value_column, check_scale, fill_if_blank
from kcbayes.io.meaning.column_roles import check_columns, find_columns
from kcbayes.io.meaning.headers import NUMERIC, Column
from kcbayes.io.meaning.layout import (
    data_rows,
    is_comment,
    load_grid,
    with_a_header,
    with_row_names,
)
from kcbayes.io.meaning.matrices import read_covariance
from kcbayes.io.meaning.measurements import Measurements
from kcbayes.io.meaning.published_doe import (
    as_published,
    is_of_a_fit,
    note_possible_doe,
)
from kcbayes.io.meaning.recogniser import Recogniser, names
from kcbayes.io.meaning.side_tables import (
    read_correlations,
    read_reference,
    read_vector_correlations,
    read_weights,
)
from kcbayes.io.meaning.typed_numbers import mend_as_asked
from kcbayes.io.measurand_choice import Choice
from kcbayes.io.options import FileOptions
from kcbayes.io.reading import Reading, Reference, Sheet
from kcbayes.io.sections import in_section, refuse_general
from kcbayes.model.comparison import Comparison, warn_if_risky
from kcbayes.model.keywords import ReadOptions
from kcbayes.model.labels import artefact_key, as_label, as_names, find_participants
from kcbayes.model.measurands import MeasurandTable, participants_of, replaced
from kcbayes.model.settings import COMPLEX, POLAR, Settings
from kcbayes.model.table import COLUMNS, Origin
from kcbayes.results.failures import on_left_out
from kcbayes.results.provenance import is_link, stored_comparisons
from kcbayes.wording.phrases import listing, mention, row_list

_SIDE_TABLES: dict[str, Callable[[PathLike, FileOptions, list[Finding]], Any]] = {
    "correlations": read_correlations,
    "random_covariance": read_covariance,
    "weights": read_weights,
    "vector_correlations": read_vector_correlations,
}


@Settings.document
@FileOptions.document
def read(path: PathLike, **options: Unpack[ReadOptions]) -> Comparison:
    """Return the comparison in a CSV or text file, a workbook, an .ncb file or a saved result.

    What the reader had to assume is in ``kc.findings(comparison)``, and each warning is also
    raised as a Python warning. What it cannot settle raises an ``InputError``, which names the
    option that does. A file with several measurands needs ``measurand``, or ``read_all``.

    >>> import kcbayes as kc
    >>> comparison = kc.read("examples/ccqm-k25.csv", exclude="NRC")
    >>> len(comparison.participants), comparison.excluded
    (6, ('NRC',))

    Args:
        path: the file, or ``"-"`` for standard input. The options ``correlations``, ``weights``,
            ``random_covariance``, ``reference`` and ``vector_correlations`` may be paths too.
    """
    comparisons = _unlinked(read_file(path, **options).whole())
    if len(comparisons) > 1:
        name = display_name(path)
        raise refusal(
            "several-measurands",
            f"{name} holds several measurands ({listing(comparisons)}), and each is a comparison "
            f"of its own. Use kc.read_all, or choose one with {mention('measurand')}.",
            file=name,
            measurand=list(comparisons),
        )
    return warn_if_risky(next(iter(comparisons.values())))


@Settings.document
@FileOptions.document
def read_all(path: PathLike, **options: Unpack[ReadOptions]) -> dict[str, Comparison]:
    """Return a mapping from each measurand of a file to its comparison.

    The file is read as by ``read``. The options hold for every measurand, unless ``sections`` gives
    it others, where None undoes a general one. A file that names no measurands gives one
    comparison, under the file's name. Every function that takes a comparison takes this mapping
    too. If a measurand is faulty, the ``InputError`` names it, and ``skip_measurands`` gives the
    others.

    >>> import kcbayes as kc
    >>> list(kc.read_all("examples/ccqm-k25.csv"))
    ['ccqm-k25']
    >>> spectrum = kc.read_all("examples/spectrum.csv")
    >>> kc.fit(spectrum).sizes["measurand"] == len(spectrum)
    True

    Args:
        path: the file, or ``"-"`` for standard input. The options ``correlations``, ``weights``,
            ``random_covariance``, ``reference`` and ``vector_correlations`` may be paths too.
    """
    comparisons = _unlinked(read_file(path, **options).whole())
    return {name: warn_if_risky(c) for name, c in comparisons.items()}


def _unlinked(reading: Reading) -> dict[str, Comparison]:
    """Return a reading's comparisons, with a warning if they are part of a saved link."""
    if not is_link(reading.stored):
        return reading.comparisons
    unlinked = warning(
        "link-not-read",
        "this is only the regional comparison of a saved link, so its fit is not linked. kc.load "
        "returns the link.",
    )
    return {name: c.with_finding(unlinked) for name, c in reading.comparisons.items()}


def split_options(options: Mapping[str, Any]) -> tuple[FileOptions, dict[str, Any]]:
    """Separate the options about the file from the others."""
    rest = dict(options)
    own = {name: rest.pop(name, None) for name in FileOptions.declared()}
    return FileOptions().updated(**own), rest


def read_file(path: PathLike, seen: Sheet | None = None, /, **options: Any) -> Reading:
    """Return a file's comparisons, and how it was understood. No Python warning is raised.

    The options are those of ``read``. ``seen`` is filled as far as reading gets. A measurand that
    fails does not stop the others, and is in the reading's ``failed``.
    """
    return _read(path, options, seen)


def read_planned(path: PathLike, seen: Sheet | None = None, /, **options: Any) -> Reading:
    """Return the comparisons in a file whose table may have uncertainties but no values yet.

    The options are those of ``read``. ``seen`` is filled as far as reading gets.
    """
    return _read(path, options, seen, may_be_blank=True)


def read_regional(path: PathLike, **options: Any) -> Reading:
    """Return the comparisons in the regional file of a link, with the options of ``read``.

    A table that names no measurand is taken to be of the one that the options choose.
    """
    return _read(path, options, in_link=True)


def read_primary(path: PathLike, **options: Any) -> Reading:
    """Return the comparisons, or the published table of DoE, in the primary file of a link.

    The options are those of ``read``. A table that names no measurand is taken to be of the one
    that they choose.
    """
    return _read(
        path, {k: v for k, v in options.items() if v is not None}, in_link=True, is_primary=True
    )


def _read(
    path: PathLike,
    given: Mapping[str, Any],
    seen: Sheet | None = None,
    in_link: bool = False,
    is_primary: bool = False,
    may_be_blank: bool = False,
) -> Reading:
    """Read any side tables, then the file, and keep only the measurands that are asked for."""
    name, (file_options, options) = display_name(path), split_options(given)
    choice = Choice(name, file_options, in_link)
    with with_findings_so_far() as findings:
        k = options.get("coverage_factor")
        options, reference = _with_side_tables(options, file_options, k, findings)
        if is_saved_result(path):
            if file_options.cells or file_options.skip_columns:
                text = f"{name} is a saved result. Mend the table that it came from."
                given_edits = "cells" if file_options.cells else "skip_columns"
                raise refusal("saved-result-not-mended", text, file=name, option=given_edits)
            reading = _from_saved_result(path, options, choice, reference, findings)
        else:
            settings = Settings().updated(**options)
            reading = _from_table(
                path,
                file_options,
                choice,
                settings,
                reference,
                findings,
                seen or Sheet(),
                is_primary,
                may_be_blank,
            )
    if (measurand := file_options.measurand) is not None and reading.published is not None:
        table = reading.published
        keys = table.get("measurand", pd.Series(str(measurand), table.index)).map(artefact_key)
        reading.published = table[keys == artefact_key(str(measurand))]
    return reading


def _with_side_tables(
    given: Mapping[str, Any], file_options: FileOptions, k: float | None, findings: list[Finding]
) -> tuple[dict[str, Any], Reference | None]:
    """Return options with tables in place of paths, and apart the reader of any reference file."""
    options = dict(given)
    for key, read_side_table in _SIDE_TABLES.items():
        if Settings.declared()[key].is_file(options.get(key)):
            options[key] = read_side_table(options[key], file_options, findings)
    if not Settings.declared()["reference"].is_file(options.get("reference")):
        return options, None
    return options, partial(read_reference, options.pop("reference"), file_options, k, findings)


class _Section(NamedTuple):
    """A measurand's own options, with their side tables read, and the findings on those."""

    options: Mapping[str, Any] = {}
    findings: Iterable[Finding] = ()

    def noted_in(self, c: Comparison) -> Comparison:
        return reduce(Comparison.with_finding, self.findings, c)


def _read_sections(
    reading: Reading, file_options: FileOptions, units: Mapping[str, str], k: float | None
) -> dict[str, _Section]:
    """Return each measurand's section. All are checked, also those of measurands not asked for."""
    given, found = dict(file_options.sections), dict.fromkeys(reading.measurands, _Section())
    for name, typed in reading.sections.items():
        with in_section(typed), with_findings_so_far() as findings:
            refuse_general(given[typed].keys() & {*Settings.declared(), *FileOptions.declared()})
            options, reference = _with_side_tables(given[typed], file_options, k, findings)
            if reference is not None:
                # A row that names no measurand is of this one.
                options["reference"] = reference({"": units.get(artefact_key(name), ""), **units})
            Settings().updated(**options)
            _require_participants(options, reading.failed.participants)
        found[name] = _Section(options, findings)
    return found


def _require_participants(options: Mapping[str, Any], everyone: list[str]) -> None:
    """Refuse to exclude or to drop someone who is in no measurand."""
    for key in ("exclude", "drop"):
        find_participants(as_names(options.get(key)), everyone, key)


def is_saved_result(path: PathLike) -> bool:
    """Return whether a file is netCDF, by its first bytes or by its name."""
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return (
                file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")
                or Path(path).suffix.lower() == ".nc"
            )
    except OSError:
        return False


def _from_saved_result(
    path: PathLike,
    options: dict[str, Any],
    choice: Choice,
    reference: Reference | None,
    findings: list[Finding],
) -> Reading:
    """Return the comparisons that a saved result holds, with some options changed."""
    from kcbayes.results.netcdf import read_attributes, read_measurands

    attrs = read_attributes(path)
    if attrs.get("kind") == "scores":
        raise refusal("saved-scores", file=display_name(path))
    try:
        stored = stored_comparisons(attrs)
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError):
        file = display_name(path)
        text = f"{file} does not hold its input table in one piece."
        raise refusal("no-stored-table", text, file=file) from None
    if "measurands" in attrs and (kept := read_measurands(path)) is not None:
        # After result.sel the attributes still carry the tables of all the measurands.
        stored = {name: c for name, c in stored.items() if name in kept} or stored
    units = {artefact_key(name): c.unit for name, c in stored.items()}
    if reference is not None:
        options["reference"] = reference(units)
    first = next(iter(stored.values()))
    # A protocol may still name whoever and whatever was left out when the result was made.
    left_out = on_left_out(first.findings)
    gone = [name for each in left_out for name in each.places("measurand")]
    everyone = participants_of(stored.values())
    everyone += [name for each in left_out for name in each.places("participant")]
    _require_participants(options, everyone)

    reading = Reading({}, f"saved result of the kind: {attrs.get('kind')}", stored=attrs, path=path)
    reading.measurands, reading.failed.participants = [*stored, *gone], everyone
    has_column = "measurand" in first.table
    reading.sections = choice.sections(reading.measurands, first.origin.axis, has_column)
    sections = _read_sections(reading, choice.options, units, options.get("coverage_factor"))

    def changed(name: str) -> Comparison:
        own = {**options, **sections[name].options}
        c = replaced(stored[name], own, everyone) if own else stored[name]
        return sections[name].noted_in(reduce(Comparison.with_finding, findings, c))

    choice.require_saved(stored, left_out, first.origin.axis)
    choice.fill(reading, stored, changed, first.origin.axis, has_column)
    return reading


def _from_table(
    path: PathLike,
    options: FileOptions,
    choice: Choice,
    settings: Settings,
    reference: Reference | None,
    findings: list[Finding],
    seen: Sheet,
    is_primary: bool,
    may_be_blank: bool,
) -> Reading:
    """Return the comparisons in a text file or a workbook, and fill ``seen`` on the way.

    ``findings`` has those of the side tables, and the table's own are added to it. The primary of a
    link may be a published table of DoE. If it ``may_be_blank``, a table needs no values.
    """
    k, general_drift = settings.coverage_factor, {"drift": settings.drift}
    if any(own.get("drift") for _, own in options.sections):
        settings = settings.updated(drift="common")  # so that the dates are read and checked
    mapped = {role: text for role, text in options.columns if role != "doe" or not is_primary}
    recogniser = Recogniser(mapped, settings)
    grid = load_grid(path, options, recogniser.score, findings, seen.titles)
    seen.rows, seen.left_out = [*grid.rows], grid.left_out
    mend_as_asked(grid, options)
    if is_primary and (found := as_published(grid, options, settings.coverage_factor)) is not None:
        known = [*dict.fromkeys(found.get("measurand", []))]
        return Reading({}, grid.form, published=found, measurands=known)
    if len(mapped) < len(options.columns):
        text = f"{grid.name} has no header with a participant and the column given as doe."
        raise grid.refusal("no-doe-header", text, option="columns")
    if is_of_a_fit(grid) and not options.columns:
        raise grid.refusal(
            "table-of-a-fit",
            f"{grid.name} holds the results of a fit, and no measurements. It can be the primary "
            f"of a link, or be checked by validate with {mention('reported')}.",
        )
    has_reference = bool(reference or settings.reference)
    table, origin = measurements_in(
        grid, recogniser, options, seen, has_reference, is_primary, may_be_blank
    )
    settings = settings.updated(shared=_by_role(settings, table.columns))
    if reference is not None:
        settings = settings.updated(reference=reference(table.units))
    elif table.reference:
        settings = replace(settings, reference=table.reference)
    if "U" not in table.frame and any(c.header.expanded for c in table.columns if c.role):
        settings = replace(settings, coverage_factor=None)  # the reader has applied it
    if settings.vector == POLAR:
        settings = replace(settings, vector=COMPLEX, coverage_factor=None)  # and converted these
    reading = Reading({}, grid.form, table.columns, table.scaled, _left_out(grid))
    if "measurand" in table.frame:
        parts = MeasurandTable(table.frame, settings, origin, table.units)
        reading.measurands, reading.failed.participants = [*parts.rows], parts.participants
        reading.measurands += table.without_values
        reading.sections = choice.sections(reading.measurands, origin.axis, has_column=True)
        sections = _read_sections(reading, options, table.units, k)
        is_one_of_several = len(parts.rows) > 1 and options.measurand is None

        def of(name: str) -> Comparison:
            own = {**general_drift, **sections[name].options}
            return sections[name].noted_in(parts.comparison(name, is_one_of_several, own))

        choice.fill(reading, parts.rows, of, origin.axis, has_column=True)
    else:
        reading.measurands = [Path(display_name(path)).stem]
        reading.failed.participants = seen.participants
        reading.sections = choice.sections(reading.measurands, "", has_column=False)
        (section,) = _read_sections(reading, options, table.units, k).values()
        settings = settings.updated(**{**general_drift, **section.options}, unit=table.units[""])
        c = section.noted_in(Comparison(table.frame, settings, origin))
        choice.fill(reading, reading.measurands, lambda _: c, "", has_column=False)
    return reading


def measurements_in(
    grid: Grid,
    recogniser: Recogniser,
    options: FileOptions,
    seen: Sheet,
    has_reference: bool,
    is_primary: bool = False,
    may_be_blank: bool = False,
    recast: Callable[[list[Column], list[Row]], list[Column]] | None = None,
) -> tuple[Measurements, Origin]:
    """Return the table in a grid, and its origin. ``recast`` may give the columns other roles."""
    settings, added = recogniser.settings, grid.added
    grid, position = with_a_header(grid, recogniser.score)
    header = grid.rows[position]
    seen.header, seen.shift = header.number, grid.added - added
    seen.columns = [Column(i, recogniser.header(cell, i)) for i, cell in enumerate(header.cells)]
    with_row_names(grid, position, recogniser)
    if may_be_blank:
        add_value_column(grid, position, recogniser)
    columns, start = find_columns(grid, position, recogniser, options, has_reference)
    seen.columns = columns = recast(columns, grid.rows[start:]) if recast else columns
    check_columns(columns, grid, header.number, options)
    if is_blank := may_be_blank and fill_if_blank(grid.rows[start:], columns):
        options = replace(options, summary_rows="keep")  # every row is the mean of the others
    grid.leave_out(grid.rows[:position], "above the header")
    if titles := [row.number for row in grid.rows[:position] if not is_comment(row)]:
        text = f"Skipped as text above the header: {row_list(titles)}."
        grid.note("titles-skipped", text, row=titles)
    numeric = [column.index for column in columns if column.role in NUMERIC]
    rows = data_rows(grid, start, max(column.index for column in columns) + 1, numeric)
    if is_primary:
        note_possible_doe(grid, columns, rows)
    table = Measurements(grid, columns, rows, options, settings, has_reference)
    seen.columns, seen.scaled = table.columns, table.scaled
    seen.participants = table.frame["participant"].unique().tolist()
    seen.measurands = (
        table.frame["measurand"].unique().tolist() if "measurand" in table.frame else []
    )
    if is_blank:
        check_scale(table, grid, settings.relative)
        if settings.relative:
            table.units = dict.fromkeys(table.units, "")
    return table, replace(table.origin, is_blank=is_blank)


def _by_role(settings: Settings, columns: list[Column]) -> dict[str, list[str]]:
    """Return the option shared with our names for the columns that it calls by their headers."""

    def name(typed: str) -> str:
        found = (c.name for c in columns if c.role and names(typed, c.header, -1))
        return typed if typed in (*COLUMNS, "row") else next(found, typed)

    return {name(column): [*map(name, keys)] for column, keys in settings.shared}


def _left_out(grid: Grid) -> list[tuple[int, str, str]]:
    """Return the number, the text and the reason of each row that is no measurement."""
    rows = (row for row in grid.rows if row.number in grid.left_out)
    return [(r.number, ", ".join(map(as_label, r.filled)), grid.left_out[r.number]) for r in rows]
