"""Run nutpie, or PyMC's own sampler, on the PyMC model. Both compile it first."""

import warnings
from typing import Any

import xarray as xr

from kcbayes.bayes.pymc_model import model_of
from kcbayes.bayes.specification import Specification
from kcbayes.results import posteriors

NUTS = "NUTS"


def run_nuts(
    spec: Specification, sampler: str, seed: int, bar: bool, **run: Any
) -> tuple[xr.Dataset, xr.Dataset, str]:
    """Return the posterior, the sampler's statistics, and the algorithm's name."""
    trace = (_pymc if sampler == "pymc" else _nutpie)(model_of(spec), seed, bar, run)
    posterior, stats = posteriors.group(trace, "posterior"), posteriors.group(trace, "sample_stats")
    # Both samplers answer Ctrl-C by returning the draws that they have.
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    if shape != (run["chains"], run["draws"]) or posterior["z"].isnull().any():
        raise KeyboardInterrupt
    posterior = posterior.drop_vars([name for name in posterior if str(name).endswith("__")])
    posterior = posterior.drop_vars([n for n in posterior.coords if "__" in str(n)])
    return posterior, stats.drop_vars([n for n, v in stats.items() if v.dtype == object]), NUTS


def _pymc(model: Any, seed: int, bar: bool, run: dict[str, Any]) -> Any:
    """Return the trace of PyMC's own sampler."""
    import pymc

    return pymc.sample(
        model=model,
        nuts_sampler="pymc",
        random_seed=seed,
        progressbar=bar,
        quiet=not bar,
        compute_convergence_checks=False,
        **run,
    )


def _nutpie(model: Any, seed: int, bar: bool, run: dict[str, Any]) -> Any:
    """Compile the model with Numba, and return nutpie's trace."""
    import nutpie

    with warnings.catch_warnings():
        # Numba cannot tell that the model's data are contiguous, which they are.
        warnings.filterwarnings("ignore", ".*is faster on contiguous arrays")
        compiled = nutpie.compile_pymc_model(model)
    return nutpie.sample(compiled, seed=seed, save_warmup=False, progress_bar=bar, **run)
