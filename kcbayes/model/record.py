"""A comparison as the JSON attributes that every result carries."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from kcbayes.arrays import Array
from kcbayes.finding import Finding
from kcbayes.model import earlier_formats
from kcbayes.model.selection import Selection
from kcbayes.model.settings import Settings
from kcbayes.model.table import Columns, Origin


def record_of(
    columns: Columns, settings: Settings, origin: Origin, selection: Selection | None
) -> dict[str, str]:
    """Return the attributes ``settings``, ``input_table`` and ``input_hash`` of a comparison."""
    written = [(header, _as_json(cells)) for header, cells in columns.cells.items()]
    options = settings.as_options()
    if not settings.vector:  # A scalar's record and its hash say nothing of vectors.
        del options["vector"], options["vector_correlations"]
    tables = ("correlations", "random_covariance", "vector_correlations")
    others = json.dumps([options[name] for name in tables if name in options])
    data = f"[{_json_object(sorted(written))}, {others[1:]}"
    table = {
        "name": json.dumps(origin.name),
        "findings": json.dumps([finding.record() for finding in origin.findings]),
        "rows": _as_json(columns.rows),
        "columns": _json_object(written),
    }
    optional = {
        "selection": selection and selection.record(),
        "unconverted": origin.unconverted,
        "headers": {name: typed for name, typed in origin.headers.items() if typed != name},
        "blank": origin.is_blank,
        "typed": {name: texts.tolist() for name, texts in origin.typed.items()},
    }
    table |= {key: json.dumps(value) for key, value in optional.items() if value}
    return {
        "settings": json.dumps(options),
        "input_table": _json_object(table.items()),
        "input_hash": hashlib.sha256(data.encode()).hexdigest(),
    }


def contents_of(
    record: Mapping[str, str],
) -> tuple[pd.DataFrame, Settings, Origin, Selection | None]:
    """Return the table, settings, origin and selection that a record of any format holds."""
    table, options = json.loads(record["input_table"]), json.loads(record["settings"])
    if "findings" not in table:
        table = earlier_formats.as_format_3(table, options)
    origin = Origin(
        table["name"],
        table.get("headers", {}),
        tuple(map(Finding.from_record, table["findings"])),
        unconverted=tuple(table.get("unconverted", ())),
        is_blank="blank" in table,
        typed={name: np.array(texts, object) for name, texts in table.get("typed", {}).items()},
    )
    selection = Selection(**table["selection"]) if "selection" in table else None
    frame = pd.DataFrame(table["columns"], index=table["rows"])
    return frame, Settings().updated(**options), origin, selection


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
