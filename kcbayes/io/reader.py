"""``kc.read`` and ``kc.read_all``: from a file to comparisons."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from kcbayes.errors import InputError, check_choice, listing, suggestion
from kcbayes.files import PathLike, display_name
from kcbayes.io.meaning.columns import NUMERIC, Column, Recogniser, find_columns
from kcbayes.io.meaning.dates import DATE_ORDERS
from kcbayes.io.meaning.headerless import from_headerless
from kcbayes.io.meaning.layout import (
    FileOptions,
    best_score,
    data_rows,
    header_position,
    is_comment,
    load_grid,
)
from kcbayes.io.meaning.measurements import Measurements
from kcbayes.io.meaning.side_tables import read_correlations, read_matrix, read_weights
from kcbayes.model.comparison import Comparison, warn_if_risky
from kcbayes.model.labels import artefact_key
from kcbayes.model.measurands import split_measurands, stored_comparisons
from kcbayes.model.settings import Settings

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


@dataclass
class Reading:
    """A file's comparisons by measurand, and how the file was understood.

    ``stored`` holds the attributes of a saved result, and is empty for a table.
    """

    comparisons: dict[str, Comparison]
    form: str
    columns: list[Column] = field(default_factory=list)
    stored: dict[str, Any] = field(default_factory=dict)


def read(path: PathLike, *, measurand: str | None = None, **options: Any) -> Comparison:
    """Return the comparison in a CSV or text file, a workbook, an .ncb file or a saved result.

    The options are those of ``Comparison.from_frame``, where ``correlations``, ``weights`` and
    ``random_covariance`` may also be paths, and these:

    Args:
        path: the file, or ``"-"`` for standard input.
        measurand: which of the file's measurands to take.
        sheet: the workbook's sheet, by name or by number from 1.
        columns: a mapping such as ``{"value": "Messwert"}``, for headers that are not known.
        decimal: ``"."`` or ``","``, where the file does not settle it.
        date_order: ``"day-first"`` or ``"month-first"``, likewise.
        encoding: of a text file that is neither UTF-8 nor UTF-16.
    """
    comparisons = read_file(path, measurand=measurand, **options).comparisons
    if len(comparisons) > 1:
        raise InputError(
            f"{display_name(path)} holds several measurands ({listing(comparisons)}), and each is "
            "a comparison of its own. Use kc.read_all, or choose one with the option measurand."
        )
    return warn_if_risky(next(iter(comparisons.values())))


def read_all(path: PathLike, **options: Any) -> dict[str, Comparison]:
    """Return a comparison for each value of the column ``measurand``, with the options of ``read``.

    A file without that column gives one comparison, under the file's name.
    """
    return {name: warn_if_risky(c) for name, c in read_file(path, **options).comparisons.items()}


def split_options(options: Mapping[str, Any]) -> tuple[FileOptions, dict[str, Any]]:
    """Separate the options about the file from those about the comparison."""
    names = [option.name for option in fields(FileOptions)]
    given = {name: options[name] for name in names if options.get(name) is not None}
    if "date_order" in given:
        check_choice("date_order", given["date_order"], DATE_ORDERS)
    if not isinstance(given.get("columns", {}), Mapping):
        raise InputError('columns: give a mapping such as {"value": "Messwert"}.')
    return FileOptions(**given), {name: v for name, v in options.items() if name not in names}


def is_weights_file(weights: Any) -> bool:
    named_so = isinstance(weights, str) and weights.lower().endswith(_TABLE_SUFFIXES)
    return named_so or isinstance(weights, os.PathLike)


def read_file(path: PathLike, *, measurand: str | None = None, **given: Any) -> Reading:
    name, (file_options, options) = display_name(path), split_options(given)
    notes: list[str] = []
    if isinstance(options.get("correlations"), str | os.PathLike):
        options["correlations"], notes = read_correlations(options["correlations"], file_options)
    if isinstance(options.get("random_covariance"), str | os.PathLike):
        options["random_covariance"] = read_matrix(options["random_covariance"], file_options)
    if is_weights_file(options.get("weights")):
        options["weights"], on_weights = read_weights(options["weights"], file_options)
        notes += on_weights
    if _is_saved_result(path):
        reading = _from_saved_result(path, options)
    else:
        reading = _from_table(path, file_options, Settings().updated(**options), notes, measurand)
    if measurand is not None:
        wanted = artefact_key(str(measurand))
        chosen = {m: c for m, c in reading.comparisons.items() if artefact_key(m) == wanted}
        if not chosen:
            hint = suggestion(wanted, list(reading.comparisons))
            raise InputError(f'{name} has no measurand "{measurand}". {hint}')
        reading.comparisons = chosen
    return reading


def _from_table(
    path: PathLike,
    options: FileOptions,
    settings: Settings,
    notes: list[str],
    measurand: str | None,
) -> Reading:
    recogniser = Recogniser(options.columns, dict(settings.covariates))
    grid = load_grid(path, options, recogniser.score)
    if best_score(grid, recogniser.score) < 2:
        grid = from_headerless(grid) or grid
    grid.notes += notes
    position = header_position(grid, recogniser.score)
    columns, start = find_columns(grid, position, recogniser)
    titles = [row.number for row in grid.rows[:position] if not is_comment(row)]
    if titles:
        grid.notes.append(f"Row {listing(titles)}, above the header, holds no measurement.")
    numeric = [column.index for column in columns if column.role in NUMERIC]
    rows = data_rows(grid, start, max(column.index for column in columns) + 1, numeric)
    table = Measurements(grid, columns, rows, options, settings)
    if "measurand" in table.frame:
        comparisons = split_measurands(table.frame, settings, table.origin, table.units, measurand)
    else:
        settings = replace(settings, unit=table.units[""])
        comparisons = {
            Path(display_name(path)).stem: Comparison(table.frame, settings, table.origin)
        }
    return Reading(comparisons, grid.form, columns)


def _is_saved_result(path: PathLike) -> bool:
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


def _from_saved_result(path: PathLike, options: dict[str, Any]) -> Reading:
    from kcbayes.results.netcdf import read_attributes

    attrs = read_attributes(path)
    try:
        stored = stored_comparisons(attrs)
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError):
        raise InputError(
            f"{display_name(path)} does not hold its input table in one piece."
        ) from None
    comparisons = {name: c.replace(**options) if options else c for name, c in stored.items()}
    return Reading(comparisons, f"saved result of the kind: {attrs.get('kind')}", stored=attrs)
