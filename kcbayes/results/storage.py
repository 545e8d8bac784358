"""``kc.save`` and ``kc.load``."""

from typing import Any

import xarray as xr

from kcbayes.errors import InputError
from kcbayes.files import PathLike
from kcbayes.results import posteriors
from kcbayes.results.netcdf import ROOT, read_groups, write_groups


def save(result: Any, path: PathLike) -> None:
    """Write any result as netCDF. If that fails, an earlier file at the path stays whole."""
    is_posterior = posteriors.is_posterior(result)
    if not (is_posterior or isinstance(result, xr.Dataset)) or "format_version" not in result.attrs:
        raise InputError(
            "Only a result of kcbayes, with its attributes, can be saved. A comparison is saved "
            "with any of its results; for other datasets use to_netcdf."
        )
    groups = (
        {ROOT: xr.Dataset(attrs=result.attrs), **posteriors.groups(result)}
        if is_posterior
        else {ROOT: result}
    )
    write_groups(groups, path)


def load(path: PathLike) -> Any:
    """Return a saved result as it was. ``kc.read`` returns the comparison that it carries."""
    groups = read_groups(path)
    root = groups.pop(ROOT)
    return posteriors.assemble(groups, root.attrs) if groups else root
