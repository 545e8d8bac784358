"""Results at full precision for other programs: CSV and JSON."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import xarray as xr

from kcbayes.wording.rounding import in_full


def as_json(result: xr.Dataset) -> str:
    """Return xarray's ``to_dict`` layout as strict JSON: NaN is null, and infinity is text."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    return json.dumps(strict(result.to_dict()), allow_nan=False)


def as_csv(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """Return CSV in which a spreadsheet takes no label for a formula."""

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return None if math.isnan(value) else value
        if isinstance(value, str):
            return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return in_full(value) if isinstance(value, Decimal) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in [header, *rows])
    return text.getvalue()
