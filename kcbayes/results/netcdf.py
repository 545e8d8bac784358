"""Results as netCDF-4 files that plain xarray opens.

An attribute that netCDF would change (a list, a boolean, None, an integer beyond 64 bits) is
stored as JSON, and ``json_attributes`` names those. A posterior has one group for each of its own.
"""

import json
import numbers
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.errors import refusal
from kcbayes.files import PathLike, display_name, write_bytes
from kcbayes.version import FORMAT_VERSION

ROOT = "/"
_AS_JSON = "json_attributes"
_GROUPS = "groups"


def write_groups(groups: Mapping[str, xr.Dataset], path: PathLike) -> None:
    """Write the root and any other groups, whole or not at all."""
    write_bytes(path, lambda file: _write_into(file, groups))


def _write_into(file: Any, groups: Mapping[str, xr.Dataset]) -> None:
    for name, dataset in groups.items():
        stored = dataset.drop_encoding()
        order = {_GROUPS: list(groups)[1:]} if name == ROOT and len(groups) > 1 else {}
        stored.attrs = _encoded(dataset.attrs | order)
        for key, variable in stored.variables.items():
            if variable.dtype == object and not variable.size:
                # With no label to go by, xarray would store an empty dimension as numbers.
                stored[key] = variable.astype(str)
        checked = {
            key: {"fletcher32": True}
            for key, v in stored.items()
            if v.dtype.kind == "f" and v.ndim and v.size
        }
        stored.to_netcdf(
            file,
            mode="w" if name == ROOT else "a",
            group=None if name == ROOT else name,
            engine="h5netcdf",
            encoding=checked,
        )


def read_groups(path: PathLike) -> dict[str, xr.Dataset]:
    """Return the root and the other groups, in the order in which they were written."""
    names = read_attributes(path).get(_GROUPS, [])
    groups = {}
    with _explained(path):
        for name in [ROOT, *names]:
            with _open(path, name) as dataset:
                groups[name] = loaded = dataset.load().drop_encoding()
            loaded.attrs = {k: v for k, v in _decoded(loaded.attrs).items() if k != _GROUPS}
            for key, variable in list(loaded.variables.items()):
                if variable.dtype.kind in "UT":
                    loaded[key] = variable.astype(object)
    return groups


def read_attributes(path: PathLike) -> dict[str, Any]:
    """Return a saved result's attributes, once its format is known to be one that we read."""
    # A store reads no variables, which take most of the time of opening a dataset.
    with _explained(path), xr.backends.H5NetCDFStore.open(os.path.expanduser(path)) as store:
        attrs = _decoded(store.get_attrs())
    name, version = display_name(path), attrs.get("format_version")
    if not isinstance(version, int) or version < 1 or "kcbayes_version" not in attrs:
        raise refusal("foreign-netcdf", file=name)
    if version > FORMAT_VERSION:
        raise refusal("newer-format", file=name, version=version, newest=FORMAT_VERSION)
    return attrs


def read_measurands(path: PathLike) -> list[str] | None:
    """Return the measurands whose numbers a saved result has, if it is labelled by any."""
    with _explained(path), _open(path, ROOT) as dataset:
        if "measurand" not in dataset.coords:
            return None
        return [str(name) for name in dataset["measurand"].values.ravel()]


def _open(path: PathLike, group: str) -> xr.Dataset:
    # A unit such as "s" or "days" belongs to a measurand here, not to a time axis.
    return xr.open_dataset(
        path, group=group, engine="h5netcdf", decode_times=False, decode_timedelta=False
    )


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    name = display_name(path)
    try:
        yield
    except FileNotFoundError:
        raise refusal("no-such-result", file=str(path)) from None
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, AttributeError) as error:
        raise refusal("damaged-result", file=name, cause=str(error)) from None


def _is_native(value: Any) -> bool:
    if isinstance(value, str):
        return value.isprintable() or all(line.isprintable() for line in value.split("\n"))
    if isinstance(value, bool | np.bool_):
        return False
    return isinstance(value, float | np.ndarray) or (
        isinstance(value, numbers.Integral) and abs(int(value)) < 2**63
    )


def _encoded(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    foreign = [name for name, value in attrs.items() if not _is_native(value)]
    as_json = {name: json.dumps(attrs[name], default=_plain) for name in foreign}
    return {**attrs, **as_json, _AS_JSON: json.dumps(foreign)}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise refusal("unsavable-attribute", kind=type(value).__name__)


def _decoded(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    foreign = json.loads(attrs.get(_AS_JSON, "[]"))
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in attrs.items()}
    return {k: json.loads(v) if k in foreign else v for k, v in plain.items() if k != _AS_JSON}
