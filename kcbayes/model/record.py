"""A comparison as the JSON attributes that every result carries."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.arrays import Array
from kcbayes.model.selection import Selection, noted_selection
from kcbayes.model.settings import Settings
from kcbayes.model.table import COLUMNS, Columns, Origin
from kcbayes.wording.phrases import listing


def record_of(
    columns: Columns, settings: Settings, origin: Origin, selection: Selection | None
) -> dict[str, str]:
    written = [(header, _as_json(cells)) for header, cells in columns.cells.items()]
    options = settings.as_options()
    others = json.dumps([options["correlations"], options["random_covariance"]])
    data = f"[{_json_object(sorted(written))}, {others[1:]}"
    table = {
        "name": json.dumps(origin.name),
        "notes": json.dumps(origin.notes),
        "rows": _as_json(columns.rows),
        "columns": _json_object(written),
        **({"selection": json.dumps(selection._asdict())} if selection else {}),
        **({"unconverted": json.dumps(origin.unconverted)} if origin.unconverted else {}),
        **({"axis": json.dumps(origin.axis)} if origin.axis else {}),
        **({"blank": "true"} if origin.is_blank else {}),
    }
    return {
        "settings": json.dumps(options),
        "input_table": _json_object(table.items()),
        "input_hash": hashlib.sha256(data.encode()).hexdigest(),
    }


def contents_of(
    record: Mapping[str, str],
) -> tuple[pd.DataFrame, Settings, Origin, Selection | None]:
    """Return what a record of any format holds."""
    table, options = json.loads(record["input_table"]), json.loads(record["settings"])
    if "shared" not in options:
        _from_format_1(table, options)
    settings = Settings().updated(**options)
    selection = noted_selection(table["notes"], settings.exclude)
    if "selection" in table:
        selection = Selection(**table["selection"])
    notes, unconverted = tuple(table["notes"]), tuple(table.get("unconverted", ()))
    headers = {"measurand": table["axis"]} if "axis" in table else {}
    origin = Origin(table["name"], headers, notes, (), unconverted, is_blank="blank" in table)
    return pd.DataFrame(table["columns"], index=table["rows"]), settings, origin, selection


def _from_format_1(table: dict[str, Any], options: Mapping[str, Any]) -> None:
    """Some columns had no meaning then, and must not gain one. The table is changed."""
    idle = table["columns"].keys() - options["covariates"].keys()
    names = idle & {"use_for_doe"} | ({"sd", "n"} if {"sd", "n"} <= idle else set())
    table["columns"] = {n + " (unused)" * (n in names): x for n, x in table["columns"].items()}
    if names:
        table["notes"].append(f"This result was saved without using {listing(sorted(names))}.")
    # A note quotes the whole header of an unused column, so one with a unit differs from its name.
    read = [note for note in table["notes"] if note.startswith("Columns that were not used")]
    table["unconverted"] = sorted(n for n in idle - {*COLUMNS} if read and f'"{n}"' not in read[0])


def _as_json(cells: Array) -> str:
    """Return a column as strict JSON, which has no NaN and no infinity."""
    values: list[Any] = cells.tolist()
    if cells.dtype.kind == "f":
        for i in np.flatnonzero(~np.isfinite(cells)):
            values[i] = None if np.isnan(values[i]) else str(values[i])
    return json.dumps(values)


def _json_object(members: Iterable[tuple[str, str]]) -> str:
    """Join members that are JSON already, so that the numbers are written only once."""
    return f"{{{', '.join(f'{json.dumps(name)}: {text}' for name, text in members)}}}"
