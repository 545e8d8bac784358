"""All that differs between ArviZ 0.23, with InferenceData, and ArviZ 1, with DataTree."""

import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from kcbayes.arrays import Array, Vector


def arviz() -> Any:
    with warnings.catch_warnings():
        # ArviZ 0.23 announces ArviZ 1 on import, which is nothing for our users to act on.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def is_posterior(result: Any) -> bool:
    return not isinstance(result, xr.Dataset) and hasattr(result, "posterior")


def group(result: Any, name: str) -> xr.Dataset:
    found = result[name]
    dataset: xr.Dataset = found.to_dataset() if isinstance(found, xr.DataTree) else found
    return dataset


def groups(result: Any) -> dict[str, xr.Dataset]:
    names = result.children if isinstance(result, xr.DataTree) else result.groups()
    return {name: group(result, name) for name in names}


def assemble(parts: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> Any:
    """Return the groups in the type that ``pm.sample`` returns with the installed ArviZ."""
    az = arviz()
    if az.__version__.startswith("0."):
        return az.InferenceData(attrs=dict(attrs), **parts)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **parts})


def _series(draws: Array) -> xr.Dataset:
    return xr.Dataset({"x": (("chain", "draw", "k"), draws)})


def effective_size(draws: Array, method: str = "mean") -> Vector:
    """Return the effective sample size of each series in chain × draw × series."""
    tails = {"prob": (0.05, 0.95)} if method == "tail" else {}
    size: Vector = arviz().ess(_series(draws), method=method, **tails)["x"].to_numpy()
    return size


def r_hat(draws: Array) -> Vector:
    value: Vector = arviz().rhat(_series(draws))["x"].to_numpy()
    return value
