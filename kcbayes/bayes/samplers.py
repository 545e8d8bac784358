"""Run nutpie, or PyMC's own sampler, on a model."""

import warnings
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from kcbayes.results import posteriors


def run_pymc(model: Any, seed: int, bar: bool, **run: Any) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the posterior and the sampler's statistics."""
    trace = pm.sample(
        model=model,
        nuts_sampler="pymc",
        random_seed=seed,
        progressbar=bar,
        quiet=not bar,
        compute_convergence_checks=False,
        **run,
    )
    return _complete(trace, run)


def run_nutpie(
    model: Any, is_normal: bool, seed: int, bar: bool, **run: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    """``is_normal`` says that the model has only ``z``, and a log density that is quadratic."""
    options = {"seed": seed, "save_warmup": False, "progress_bar": bar, **run}
    if not is_normal:
        with warnings.catch_warnings():
            # Numba cannot tell that the model's data are contiguous, which they are.
            warnings.filterwarnings("ignore", ".*is faster on contiguous arrays")
            compiled = nutpie.compile_pymc_model(model)
        return _complete(nutpie.sample(compiled, **options), run)

    # A density in Python holds the interpreter's lock, so more cores would only queue for it.
    posterior, stats = _complete(nutpie.sample(_quadratic(model), cores=1, **options), run)
    derived = pm.compute_deterministics(
        posterior, model=model, progressbar=False, compile_kwargs={"mode": _uncompiled()}
    )
    return posterior.assign(derived), stats


def _uncompiled() -> Any:
    return pytensor.compile.Mode("py", None)


def _quadratic(model: Any) -> Any:
    """Return the model's own log density for nutpie, without the ten seconds of compiling it.

    The gradient of a quadratic is linear, so PyMC's gradients at n + 1 points give all of it.
    """
    (z,) = model.value_vars
    evaluate = pytensor.function([z], [model.logp(), model.dlogp()], mode=_uncompiled())
    size = z.type.shape[0]
    at_zero, slope = evaluate(np.zeros(size))
    hessian = np.array([evaluate(unit)[1] - slope for unit in np.eye(size)])
    hessian = (hessian + hessian.T) / 2

    def log_density(point: Any) -> tuple[float, Any]:
        gradient = slope + hessian @ point
        return float(at_zero + point @ (slope + gradient) / 2), gradient

    return from_pyfunc(
        size,
        lambda: log_density,
        lambda *_: lambda point: {"z": point.copy()},
        [np.dtype(float)],
        [(size,)],
        ["z"],
    )


def _complete(trace: Any, run: dict[str, Any]) -> tuple[xr.Dataset, xr.Dataset]:
    """Both samplers answer Ctrl-C by returning the draws that they have."""
    posterior, stats = posteriors.group(trace, "posterior"), posteriors.group(trace, "sample_stats")
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    if shape != (run["chains"], run["draws"]) or posterior["z"].isnull().any():
        raise KeyboardInterrupt
    return posterior, stats
