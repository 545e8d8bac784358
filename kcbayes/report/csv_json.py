"""Results at full precision for other programs: CSV and JSON."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.results.precise import SUFFIX, Precise
from kcbayes.results.rounding import in_full

_KINDS = {"artefact": "reference_value", "participant": "doe", "covariate": "coefficient"}
_FIRST_COLUMNS = ["kind", "name", "estimate", "u", "weight"]
_AS_ROWS = ("factor", "r", "left_out", "method", "contributor", "true_tau")
_AS_COLUMNS = ("quantile", "source")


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


def parameter_rows(result: xr.Dataset, fit: xr.Dataset) -> pd.DataFrame:
    """Return one row for each parameter, and for each point of a series.

    A result without estimates of its own takes the first columns from the fit.
    """
    if "variance" in result:
        result = result.rename(participant="contributor")
    result, fit = _in_one_piece(result), _in_one_piece(fit)
    frames = []
    for dim, estimate in _KINDS.items():
        base = result if "doe" in result else fit
        if estimate not in base or not base[estimate].size:
            continue
        names = base[dim].values
        columns = {"estimate": base[estimate], "u": base[f"u_{estimate}"]}
        columns |= {"weight": base["weight"]} if dim == "participant" and "weight" in base else {}
        for key, values in result.items():
            name = str(key)
            if "parameter" in values.dims:
                values = values.sel(parameter=[f"{estimate}[{label}]" for label in names])
                values = values.rename(parameter=dim).assign_coords({dim: names})
            others = set(values.dims) - {dim, *_AS_ROWS, *_AS_COLUMNS}
            is_new = name not in (*columns, estimate, f"u_{estimate}")
            if dim in values.dims and is_new and not others:
                is_end = name.endswith(("_lower", "_upper"))
                columns |= _flattened(name.removeprefix(f"{estimate}_") if is_end else name, values)
        part = xr.Dataset(columns)
        frame = part.to_dataframe([*(d for d in _AS_ROWS if d in part.dims), dim]).reset_index()
        frames.append(frame.rename(columns={dim: "name"}).assign(kind=dim).astype(object))
    table = pd.concat(frames)
    return table.reindex(columns=list(dict.fromkeys([*_FIRST_COLUMNS, *table.columns])))


def _in_one_piece(result: xr.Dataset) -> xr.Dataset:
    """Add each remainder to its variable, as decimals."""
    for rest in [name for name in map(str, result) if name.endswith(SUFFIX)]:
        name = rest.removesuffix(SUFFIX)
        whole = np.reshape(np.array(Precise.of(result, name).tolist(), object), result[name].shape)
        result = result.assign({name: result[name].copy(data=whole)}).drop_vars(rest)
    return result


def _flattened(name: str, values: xr.DataArray) -> dict[str, xr.DataArray]:
    for dim in _AS_COLUMNS:
        if dim in values.dims:
            return {
                f"{name}[{label}]": values.sel({dim: label}, drop=True)
                for label in values[dim].values
            }
    return {name: values}


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return CSV in which a spreadsheet takes no label for a formula."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
        if isinstance(value, Decimal):
            return in_full(value)
        return "" if pd.isna(value) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in [header, *rows])
    return text.getvalue()
