"""A comparison as the JSON attributes that every result carries."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from kcbayes.arrays import Array
from kcbayes.model.columns import Columns
from kcbayes.model.selection import Selection
from kcbayes.model.settings import Settings


def record_of(
    columns: Columns, settings: Settings, name: str, notes: list[str], selection: Selection | None
) -> dict[str, str]:
    written = [(header, _as_json(cells)) for header, cells in columns.cells.items()]
    options = settings.as_options()
    others = json.dumps([options["correlations"], options["random_covariance"]])
    data = f"[{_json_object(sorted(written))}, {others[1:]}"
    table = {
        "name": json.dumps(name),
        "notes": json.dumps(notes),
        "rows": _as_json(columns.rows),
        "columns": _json_object(written),
        **({"selection": json.dumps(selection._asdict())} if selection else {}),
    }
    return {
        "settings": json.dumps(options),
        "input_table": _json_object(table.items()),
        "input_hash": hashlib.sha256(data.encode()).hexdigest(),
    }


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
