"""The uncertainties that people are shown: the power-moderated mean's own, where it has them."""

import xarray as xr

_OWN = {name: f"{name}_pmm" for name in ("u_reference_value", "u_doe", "expanded_u_doe", "en")}


def is_quoted_apart(result: xr.Dataset) -> bool:
    return "u_doe_pmm" in result and bool(result["u_doe_pmm"].notnull().any())


def as_quoted(result: xr.Dataset) -> xr.Dataset:
    """Return a fit, or a series of them, with those under the usual names. It is for showing."""
    if not is_quoted_apart(result):
        return result
    own = {name: result[pmm].fillna(result[name]) for name, pmm in _OWN.items() if name in result}
    return result.assign({name: x.assign_attrs(result[name].attrs) for name, x in own.items()})
