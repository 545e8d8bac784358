"""R-hat, effective sample size and divergences, and what to do about a poor run."""

from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import Array, Vector
from kcbayes.results.posteriors import arviz

_R_HAT = 1.01
_EFFECTIVE_SIZE = 400
"""The customary limits, which PyMC's own warnings use for four chains."""


def diagnose(posterior: xr.Dataset, sample_stats: xr.Dataset) -> dict[str, Any]:
    """Return the diagnostics of all variables that vary, ``converged`` and a ``verdict``."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    draws = np.concatenate([v.to_numpy().reshape(shape) for v in posterior.values()], axis=-1)
    draws = draws - draws[0, 0]
    draws = draws[..., draws.any(axis=(0, 1))]
    r_hat, size = np.inf, 0.0
    if draws.size:
        draws /= draws.std(axis=(0, 1))
        r_hat = float(_r_hat(draws).max()) if shape[0] > 1 else np.nan
        size = float(min(effective_size(draws, method).min() for method in ("bulk", "tail")))
    divergences = int(sample_stats["diverging"].sum())

    problems = []
    if shape[0] == 1:
        problems.append("R-hat cannot be checked on one chain: run four.")
    elif not r_hat < _R_HAT:
        problems.append(f"R-hat is {r_hat:.3f}, so the chains disagree: take more draws.")
    if not size >= _EFFECTIVE_SIZE:
        problems.append(f"The effective sample size is only {size:.0f}: take more draws.")
    if divergences:
        problems.append(
            f"There were {divergences} divergences: raise target_accept to 0.99, or give τ a "
            "narrower prior."
        )
    verdict = (
        " ".join(["The run is poor, so do not rely on its results.", *problems])
        if problems
        else f"The sampler converged, as far as its diagnostics show: R-hat is at most "
        f"{r_hat:.3f}, and the effective sample size is at least {size:,.0f}."
    )
    return {
        "r_hat": r_hat,
        "effective_sample_size": size,
        "divergences": divergences,
        "converged": not problems,
        "verdict": verdict,
    }


def _series(draws: Array) -> xr.Dataset:
    return xr.Dataset({"x": (("chain", "draw", "k"), draws)})


def effective_size(draws: Array, method: str = "mean") -> Vector:
    """Return the effective sample size of each series in chain × draw × series."""
    tails = {"prob": (0.05, 0.95)} if method == "tail" else {}
    size: Vector = arviz().ess(_series(draws), method=method, **tails)["x"].to_numpy()
    return size


def _r_hat(draws: Array) -> Vector:
    value: Vector = arviz().rhat(_series(draws))["x"].to_numpy()
    return value
