"""Run nutpie, or PyMC's own sampler, on the PyMC model. Both compile it first."""

import inspect
import re
import warnings
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kcbayes.bayes.pymc_library import pm, pytensor
from kcbayes.bayes.pymc_model import model_of, record_in
from kcbayes.bayes.pymc_priors import log_priors
from kcbayes.bayes.specification import Specification
from kcbayes.bayes.users_model import UsersModel
from kcbayes.bayes.variables import with_text_labels
from kcbayes.errors import refusal
from kcbayes.finding import Finding, note
from kcbayes.results import posteriors

NUTS = "NUTS"
_OLDEST_NUTPIE = "0.15"


class Run(NamedTuple):
    """What NUTS gave.

    Attributes:
        log_prior: the log densities of the user's priors.
        sampler: ``"nutpie"`` or ``"pymc"``, whichever ran.
        findings: why that was not nutpie, where nutpie was wanted.
    """

    posterior: xr.Dataset
    stats: xr.Dataset
    log_prior: dict[str, xr.DataArray]
    sampler: str
    findings: list[Finding]


def run_nuts(
    spec: Specification, users: UsersModel | None, sampler: str, seed: int, bar: bool, **run: Any
) -> Run:
    """Sample with nutpie where it is wanted and works, and otherwise with PyMC's own sampler.

    All that a user has added to a model is prior knowledge, as seen from the comparison's results.
    """
    model = model_of(spec) if users is None else users.model
    record, free = record_in(model) or {}, [variable.name for variable in model.free_RVs]
    if not free:
        raise refusal("nothing-to-sample", option="model")
    if sampler == "auto":
        sampler = "pymc" if model.discrete_value_vars else "nutpie"
    findings = []
    if sampler == "nutpie" and (obstacle := _obstacle_to_nutpie()):
        sampler, findings = "pymc", [obstacle]
    if model.discrete_value_vars and sampler == "nutpie":
        raise refusal("discrete-variables", option="sampler")
    start = {name: np.array(values) for name, values in record["start"].items() if name in free}
    by = partial(_pymc, stands_in=bool(findings)) if sampler == "pymc" else _nutpie
    trace = by(model, start, seed, bar, run)
    posterior, stats = posteriors.group(trace, "posterior"), posteriors.group(trace, "sample_stats")
    # Both samplers answer Ctrl-C by returning the draws that they have.
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    if shape != (run["chains"], run["draws"]) or posterior[free[0]].isnull().any():
        raise KeyboardInterrupt
    posterior = with_text_labels(posterior[[n for n in posterior if n in model.named_vars]])

    terms = record["priors"]
    if users is not None:
        terms = {name: term for name, term in terms.items() if name not in users.replaced}
        terms |= {name: name for name in (*users.variables, *users.terms)}
        terms = {n: term for n, term in terms.items() if model[term] not in model.deterministics}
    densities = log_priors(model, terms, posterior)
    if users is not None:
        posterior = with_text_labels(users.completed(posterior))
    stats = stats.drop_vars([n for n, v in stats.items() if v.dtype == object])
    return Run(posterior, stats, densities, sampler, findings)


def _obstacle_to_nutpie() -> Finding | None:
    """Return the note on why nutpie cannot run here, or None if it can."""
    try:
        version = import_module("nutpie").__version__
        import_module("numba")
    except Exception as error:  # A library that was built for another NumPy can raise anything.
        if isinstance(error, ModuleNotFoundError) and error.name == "nutpie":
            return note("nutpie-not-installed", option="sampler")
        # The error's text may hold a private path, and results are circulated.
        return note("nutpie-not-loaded", option="sampler", error=type(error).__name__)
    if _release(version) < _release(_OLDEST_NUTPIE):
        return note("nutpie-too-old", option="sampler", version=version, oldest=_OLDEST_NUTPIE)
    return None


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:2]]


def _pymc(
    model: Any, start: dict[str, Any], seed: int, bar: bool, run: dict[str, Any], stands_in: bool
) -> Any:
    """Return the trace of PyMC's own sampler.

    Where it ``stands_in`` for nutpie, it asks no more than that does: it compiles with Numba, and
    starts no processes, which on Windows would run the user's script again.
    """
    if stands_in:
        run = run | {"cores": 1}
    if "quiet" in inspect.signature(pm.sample).parameters:  # PyMC 5.25 has none.
        run = run | {"quiet": not bar}
    # Without a C++ compiler PyMC 5 would interpret the model, and take minutes for seconds.
    by_numba = (stands_in or not pytensor.config.cxx) and find_spec("numba")
    flags = {"mode": "NUMBA"} if by_numba else {}
    try:
        with pytensor.config.change_flags(**flags):
            return pm.sample(
                model=model,
                nuts_sampler="pymc",
                initvals=start or None,
                random_seed=seed,
                progressbar=bar,
                compute_convergence_checks=False,
                **run,
            )
    except pm.exceptions.SamplingError as error:
        raise refusal("sampler-cannot-start") from error


def _nutpie(model: Any, start: dict[str, Any], seed: int, bar: bool, run: dict[str, Any]) -> Any:
    """Compile the model with Numba, and return nutpie's trace."""
    import nutpie

    with warnings.catch_warnings():
        # Numba cannot tell that the model's data are contiguous, which they are.
        warnings.filterwarnings("ignore", ".*is faster on contiguous arrays")
        compiled = nutpie.compile_pymc_model(model, initial_points=start or None)
    try:
        return nutpie.sample(compiled, seed=seed, save_warmup=False, progress_bar=bar, **run)
    except RuntimeError as error:
        if "initialization" not in str(error):
            raise
        raise refusal("sampler-cannot-start") from error
