"""``kc.save`` and ``kc.load``."""

from typing import Any

import xarray as xr

from kcbayes.errors import refusal
from kcbayes.files import PathLike
from kcbayes.results import posteriors
from kcbayes.results.netcdf import ROOT, read_groups, write_groups


def save(result: Any, path: PathLike) -> None:
    """Write any result as netCDF. If that fails, an earlier file at the path stays whole.

    Args:
        result: a dataset or a posterior from any function of kcbayes, with its attributes.
        path: the file to write, usually with the ending ``.nc``.

    >>> import kcbayes as kc
    >>> kc.save(kc.fit(kc.read("examples/ccqm-k25.csv")), "fit.nc")
    """
    is_posterior = posteriors.is_posterior(result)
    if not (is_posterior or isinstance(result, xr.Dataset)) or "format_version" not in result.attrs:
        raise refusal("unsavable-result")
    groups = (
        {ROOT: xr.Dataset(attrs=result.attrs), **posteriors.groups(result)}
        if is_posterior
        else {ROOT: result}
    )
    write_groups(groups, path)


def load(path: PathLike) -> Any:
    """Return a saved result as it was. ``kc.read`` returns the comparison that it carries.

    Args:
        path: a file that ``kc.save`` or a command wrote, in this release or an earlier one.

    >>> import kcbayes as kc
    >>> fit = kc.fit(kc.read("examples/ccqm-k25.csv"))
    >>> kc.save(fit, "fit.nc")
    >>> kc.load("fit.nc").identical(fit)
    True
    """
    groups = read_groups(path)
    root = groups.pop(ROOT)
    return posteriors.assemble(groups, root.attrs) if groups else root
