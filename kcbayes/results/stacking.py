"""Join results along a new dimension, with NaN where a label is missing from one."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import Array
from kcbayes.errors import InputError
from kcbayes.limits import require_memory
from kcbayes.results.labelling import text_array

_PER_MEASURAND = ("settings", "input_table", "options", "primary_settings", "primary_input_table")


def stack(
    results: Sequence[xr.Dataset], dim: str, labels: Sequence[Any], like: xr.Dataset | None = None
) -> xr.Dataset:
    """Return the results along ``dim``. Labels come in the order of ``like``, then their own."""
    union: dict[Any, dict[Any, None]] = {}
    for result in [*([] if like is None else [like]), *results]:
        for name, index in result.indexes.items():
            union.setdefault(name, {}).update(dict.fromkeys(index))
    axes = {name: _axis(list(found)) for name, found in union.items()}
    variables = {name: v.variable for result in results for name, v in result.items()}
    size = sum(
        math.prod(len(axes.get(d, range(v.sizes[d]))) for d in v.dims) for v in variables.values()
    )
    require_memory(
        2 * size * len(results), f"Joining {len(results):,} results", "Take fewer at once."
    )
    fills = {name: _fill(str(name), variable) for name, variable in variables.items()}
    aligned = []
    for result in results:
        other = {n: axes[n] for n, index in result.indexes.items() if list(index) != list(axes[n])}
        whole = result.reindex(other, fill_value=fills) if other else result
        absent = {
            name: (v.dims, np.full([len(axes[d]) for d in v.dims], fills[name]), v.attrs)
            for name, v in variables.items()
            if name not in result
        }
        aligned.append(whole.assign(absent) if absent else whole)
    joined = xr.concat(
        aligned, dim, data_vars="all", coords="minimal", join="override", compat="override"
    )
    return joined.assign_coords({dim: _axis(labels)})


def _axis(labels: Sequence[Any]) -> Array:
    return text_array(labels) if not labels or isinstance(labels[0], str) else np.array(labels)


def _fill(name: str, variable: xr.Variable) -> Any:
    """Flags and text have no NaN. A check that was not made has not failed."""
    if variable.dtype == bool:
        return name == "passed"
    return np.array("", dtype=object) if variable.dtype == object else np.nan


def stack_measurands(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Return one result with the dimension ``measurand``, and every measurand's provenance."""
    if not results:
        raise InputError("The mapping of measurands is empty.")
    names = [str(name) for name in results]
    parts = dict(zip(names, (result.attrs for result in results.values()), strict=True))
    joined = stack(list(results.values()), "measurand", names)
    first = parts[names[0]]
    attrs = {k: v for k, v in first.items() if all(p.get(k) == v for p in parts.values())}
    for key in (key for key in _PER_MEASURAND if key in first):
        attrs[key] = json.dumps({name: json.loads(part[key]) for name, part in parts.items()})
    hashes = "".join(part["input_hash"] for part in parts.values())
    common = [note for note in first["notes"] if all(note in p["notes"] for p in parts.values())]
    own = [f"{n}: {note}" for n, p in parts.items() for note in p["notes"] if note not in common]
    digest = hashlib.sha256(hashes.encode()).hexdigest()
    attrs |= {"measurands": names, "input_hash": digest, "notes": common + own}
    if "verdict" in first:
        attrs["verdict"] = "\n".join(f"{name}: {part['verdict']}" for name, part in parts.items())
    for variable, values in joined.items():
        if len({r[variable].attrs["units"] for r in results.values() if variable in r}) > 1:
            values.attrs["units"] = "that of each measurand"
    joined.attrs = attrs
    return joined
