"""``kc.read`` and ``kc.read_all``: from a file to comparisons."""

import json
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from kcbayes.errors import InputError, with_findings_so_far
from kcbayes.files import PathLike, display_name
from kcbayes.io.from_table import from_table
from kcbayes.io.meaning.headers import parse_header
from kcbayes.io.meaning.positions import same_number
from kcbayes.io.meaning.reference import read_reference
from kcbayes.io.meaning.side_tables import read_correlations, read_matrix, read_weights
from kcbayes.io.options import FileOptions
from kcbayes.io.reading import Reading, Reference
from kcbayes.io.sheet import Sheet
from kcbayes.model.comparison import Comparison, warn_if_risky
from kcbayes.model.labels import artefact_key
from kcbayes.model.measurands import replaced
from kcbayes.model.settings import Settings
from kcbayes.results.provenance import is_link, stored_comparisons
from kcbayes.wording.phrases import listing, suggestion

_SIDE_TABLES: dict[str, Callable[[PathLike, FileOptions, list[str]], Any]] = {
    "correlations": read_correlations,
    "random_covariance": read_matrix,
    "weights": read_weights,
}


@FileOptions.document
def read(path: PathLike, *, measurand: str | None = None, **options: Any) -> Comparison:
    """Return the comparison in a CSV or text file, a workbook, an .ncb file or a saved result.

    The path ``"-"`` is standard input. The options are those of ``Comparison.from_frame``, where
    ``correlations``, ``weights``, ``random_covariance`` and ``reference`` may also be paths, and
    these:
    """
    comparisons = _unlinked(read_file(path, measurand=measurand, **options))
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
    return {name: warn_if_risky(c) for name, c in _unlinked(read_file(path, **options)).items()}


def _unlinked(reading: Reading) -> dict[str, Comparison]:
    if not is_link(reading.stored):
        return reading.comparisons
    warning = (
        "Warning: this is only the regional comparison of a saved link, so its fit is not linked. "
        "kc.load returns the link."
    )
    return {name: c.with_finding(warning) for name, c in reading.comparisons.items()}


def split_options(options: Mapping[str, Any]) -> tuple[FileOptions, dict[str, Any]]:
    """Separate the options about the file from the others."""
    rest = dict(options)
    own = {name: rest.pop(name, None) for name in FileOptions.declared()}
    return FileOptions().updated(**own), rest


def read_file(path: PathLike, seen: Sheet | None = None, /, **options: Any) -> Reading:
    return _read(path, options, seen)


def read_planned(path: PathLike, seen: Sheet | None = None, /, **options: Any) -> Reading:
    """Return the same, also for a table that has no values yet."""
    return _read(path, options, seen, may_be_blank=True)


def read_regional(path: PathLike, **options: Any) -> Reading:
    """Return the same. In a link, a table that names no measurand is of the chosen one."""
    return _read(path, options, in_link=True)


def read_primary(path: PathLike, **options: Any) -> Reading:
    """Return the same, or a published table of degrees of equivalence."""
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
    name, (file_options, options) = display_name(path), split_options(given)
    with with_findings_so_far() as notes:
        for key, read_side_table in _SIDE_TABLES.items():
            if Settings.declared()[key].is_file(options.get(key)):
                options[key] = read_side_table(options[key], file_options, notes)
        reference: Reference | None = None
        if Settings.declared()["reference"].is_file(options.get("reference")):
            k = options.get("coverage_factor")
            reference = partial(read_reference, options.pop("reference"), file_options, k, notes)
        if is_saved_result(path):
            if file_options.cells or file_options.skip_columns:
                raise InputError(f"{name} is a saved result. Mend the table that it came from.")
            reading = _from_saved_result(path, options, reference, notes)
        else:
            settings = Settings().updated(**options)
            reading = from_table(
                path,
                file_options,
                settings,
                reference,
                notes,
                seen or Sheet(),
                is_primary,
                may_be_blank,
            )
    if (measurand := file_options.measurand) is not None and reading.published is not None:
        table = reading.published
        keys = table.get("measurand", pd.Series(str(measurand), table.index)).map(artefact_key)
        reading.published = table[keys == artefact_key(str(measurand))]
    elif measurand is not None and (
        not in_link or any("measurand" in c.table for c in reading.comparisons.values())
    ):
        wanted = artefact_key(str(measurand))
        chosen = {m: c for m, c in reading.comparisons.items() if artefact_key(m) == wanted}
        chosen = chosen or {
            m: c
            for m, c in reading.comparisons.items()
            if same_number(m, wanted, parse_header(c.origin.axis, {}).unit)
        }
        if not chosen:
            hint = suggestion(wanted, list(reading.comparisons))
            raise InputError(f'{name} has no measurand "{measurand}". {hint}')
        reading.comparisons = chosen
    return reading


def is_saved_result(path: PathLike) -> bool:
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
    path: PathLike, options: dict[str, Any], reference: Reference | None, notes: list[str]
) -> Reading:
    from kcbayes.results.netcdf import read_attributes

    attrs = read_attributes(path)
    try:
        stored = stored_comparisons(attrs)
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError):
        raise InputError(
            f"{display_name(path)} does not hold its input table in one piece."
        ) from None
    if reference is not None:
        options["reference"] = reference({artefact_key(name): c.unit for name, c in stored.items()})
    comparisons = replaced(stored, options) if options else stored
    for note in notes:
        comparisons = {name: c.with_finding(note) for name, c in comparisons.items()}
    return Reading(
        comparisons, f"saved result of the kind: {attrs.get('kind')}", stored=attrs, path=path
    )
