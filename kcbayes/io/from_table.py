"""The steps from a table's cells to its comparisons."""

from dataclasses import replace
from pathlib import Path

from kcbayes.errors import InputError
from kcbayes.files import PathLike, display_name
from kcbayes.io.formats.grid import Grid
from kcbayes.io.formats.mends import mend
from kcbayes.io.meaning.blank import add_value_column, check_scale, fill_if_blank
from kcbayes.io.meaning.column import NUMERIC, Column
from kcbayes.io.meaning.column_checks import check_columns
from kcbayes.io.meaning.columns import find_columns
from kcbayes.io.meaning.headerless import from_headerless
from kcbayes.io.meaning.layout import best_score, data_rows, header_position, is_comment, load_grid
from kcbayes.io.meaning.measurements import Measurements
from kcbayes.io.meaning.published import (
    as_published,
    is_of_a_fit,
    note_possible_doe,
)
from kcbayes.io.meaning.recogniser import Recogniser, names
from kcbayes.io.meaning.row_names import with_row_names
from kcbayes.io.options import FileOptions
from kcbayes.io.reading import Reading, Reference
from kcbayes.io.sheet import Sheet
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import as_label
from kcbayes.model.measurands import split_measurands
from kcbayes.model.settings import Settings
from kcbayes.model.table import COLUMNS
from kcbayes.wording.phrases import row_list


def from_table(
    path: PathLike,
    options: FileOptions,
    settings: Settings,
    reference: Reference | None,
    notes: list[str],
    seen: Sheet,
    is_primary: bool,
    may_be_blank: bool,
) -> Reading:
    mapped = {role: text for role, text in options.columns if role != "doe" or not is_primary}
    recogniser = Recogniser(mapped, settings)
    whole = grid = load_grid(path, options, recogniser.score, notes, seen.titles)
    seen.form, seen.rows, seen.left_out = grid.form, [*grid.rows], grid.left_out
    if options.cells or options.skip_columns:
        mend(grid, options.cells, options.skip_columns)
    if is_primary and (found := as_published(grid, options, settings.coverage_factor)) is not None:
        return Reading({}, grid.form, published=found)
    if len(mapped) < len(options.columns):
        raise InputError(
            f"{grid.name} has no header with a participant and the column given as doe."
        )
    if is_of_a_fit(grid) and not options.columns:
        raise InputError(
            f"{grid.name} holds the results of a fit, and no measurements. It can be the primary "
            "of a link, or be checked with validate --reported."
        )
    if best_score(grid, recogniser.score) < 2:
        grid = from_headerless(grid) or grid
    position = header_position(grid, recogniser.score)
    header = grid.rows[position]
    seen.header, seen.shift = header.number, grid.added - whole.added
    seen.columns = [Column(i, recogniser.header(cell, i)) for i, cell in enumerate(header.cells)]
    with_row_names(grid, position, recogniser)
    if may_be_blank:
        add_value_column(grid, position, recogniser)
    columns, start = find_columns(grid, position, recogniser, options)
    seen.columns = columns
    check_columns(columns, grid, header.number, options)
    if is_blank := may_be_blank and fill_if_blank(grid.rows[start:], columns):
        options = replace(options, summary_rows="keep")  # every row is the mean of the others
    grid.leave_out(grid.rows[:position], "above the header")
    if titles := [row.number for row in grid.rows[:position] if not is_comment(row)]:
        notes.append(f"Skipped as text above the header: {row_list(titles)}.")
    numeric = [column.index for column in columns if column.role in NUMERIC]
    rows = data_rows(grid, start, max(column.index for column in columns) + 1, numeric)
    if is_primary:
        note_possible_doe(grid, columns, rows)
    table = Measurements(grid, columns, rows, options, settings)
    seen.columns, seen.scaled = table.columns, table.scaled
    seen.participants = table.frame["participant"].unique().tolist()
    seen.measurands = (
        table.frame["measurand"].unique().tolist() if "measurand" in table.frame else []
    )
    if is_blank:
        check_scale(table, grid.name, settings.relative)
        table.units = {name: unit * (not settings.relative) for name, unit in table.units.items()}
    origin = replace(table.origin, is_blank=is_blank)
    settings = settings.updated(shared=_by_role(settings, table.columns))
    if reference is not None:
        settings = settings.updated(reference=reference(table.units))
    if "U" not in table.frame and any(c.header.expanded for c in table.columns if c.role):
        settings = replace(settings, coverage_factor=None)  # the reader has applied it
    if "measurand" in table.frame:
        comparisons = split_measurands(
            table.frame, settings, origin, table.units, options.measurand
        )
    else:
        settings = replace(settings, unit=table.units[""])
        comparisons = {Path(display_name(path)).stem: Comparison(table.frame, settings, origin)}
    return Reading(comparisons, grid.form, table.columns, table.scaled, _left_out(whole))


def _by_role(settings: Settings, columns: list[Column]) -> dict[str, list[str]]:
    """The option shared may call a column by its header, such as Lab, or by its role."""

    def name(typed: str) -> str:
        found = (c.name for c in columns if c.role and names(typed, c.header, -1))
        return typed if typed in (*COLUMNS, "row") else next(found, typed)

    return {name(column): [*map(name, keys)] for column, keys in settings.shared}


def _left_out(grid: Grid) -> list[tuple[int, str, str]]:
    rows = (row for row in grid.rows if row.number in grid.left_out)
    return [(r.number, ", ".join(map(as_label, r.filled)), grid.left_out[r.number]) for r in rows]
