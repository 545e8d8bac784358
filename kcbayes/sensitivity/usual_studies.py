"""The studies that are worth running on any comparison."""

from collections.abc import Callable, Collection
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.errors import InputError, refusal
from kcbayes.finding import Finding, note
from kcbayes.methods import costs
from kcbayes.methods.catalogue import METHODS as ESTIMATORS
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.method import Method
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.progress import Progress, divided
from kcbayes.montecarlo.running import Runner
from kcbayes.sensitivity.budget import budget
from kcbayes.sensitivity.leave_one_out import leave_one_out
from kcbayes.sensitivity.methods import ALWAYS, METHODS, SECONDS_A_REFIT, some_methods
from kcbayes.sensitivity.power import SECONDS_TO_SIMULATE, power_of
from kcbayes.sensitivity.sweeps import FACTORS, recorded_mode, sweep
from kcbayes.sensitivity.tipping_point import tipping_point
from kcbayes.sensitivity.uncertain_variances import uncertain_variances

_OF_A_LARGE_TABLE = ("sweep", "power")


def main_component(comparison: Comparison) -> str:
    """Return the source to sweep by default: the systematic errors, if they are stated apart."""
    return "systematic" if any(s.name == "systematic" for s in comparison.sources) else "all"


def _has_dof(c: Comparison) -> bool:
    return any(np.isfinite(source.dof).any() for source in c.sources)


def _quick_methods(c: Comparison) -> list[str]:
    """Return the methods less the estimators that do not apply, or need a grid or a sampler."""
    quick = {c.settings.estimator, ALWAYS}
    if not _has_dof(c):
        quick.add("hierarchical-normal")
    if c.design.is_plain_mean:
        quick |= {name for name, kind in ESTIMATORS.items() if kind.needs_one_artefact}
    return [name for name in METHODS if name not in ESTIMATORS or name in quick]


def usual_options(c: Comparison) -> dict[str, tuple[str, dict[str, Any]]]:
    """Return the kind and the options of each of ``usual_studies``."""
    method = method_of(c)
    held, rederived = ({"weights": recorded_mode(method, mode)} for mode in ("held", "rederived"))
    swept = {"component": main_component(c), "participants": None}
    return {
        "sweep": ("sweep", swept | held),
        "sweep_rederived": ("sweep", swept | rederived),
        "uncertain_variances": ("uncertain variances", rederived),
        "leave_one_out": ("leave one out", {"how": "drop"}),
        "tipping_point": ("tipping point", {}),
        "power": ("power", {}),
        "budget": ("budget", {}),
        "methods": ("methods", {}),
    }


def _fits(c: Comparison) -> dict[str, tuple[int, costs.Budget]]:
    """Return the number of fits of each study that is left out if they exceed their budget."""
    count = len(c.participants)
    return {
        "sweep": (len(FACTORS) + 1, costs.UNASKED),
        "leave_one_out": (count, costs.STUDY),
        "tipping_point": (count * costs.FITS_A_TIPPING_POINT, costs.UNASKED),
    }


def study_seconds(method: Method, draws: int) -> dict[str, float]:
    """Return the seconds that each of the usual studies should take, or 0 if it is not made."""
    c, cost = method.comparison, method.cost()
    a_refit = SECONDS_A_REFIT + 1e-5 * c.design.rows
    seconds = {"budget": a_refit}
    for name, (fits, allowed) in _fits(c).items():
        a_fit = cost.seconds(cost.affordable(fits, costs.STUDY))
        a_fit += a_refit / 10 if name == "tipping_point" else a_refit  # That study labels none.
        seconds[name] = 0 if cost.exceeds(fits, cost.fewest_draws, allowed) else fits * a_fit
    seconds["sweep_rederived"] = 0 if method.weights is None else seconds["sweep"]
    own = cost.seconds(cost.usual_draws)
    refits = min(draws, cost.data_sets(costs.UNASKED) // 2)
    a_data_set = 1e-6 * (cost.microseconds + 0.3 * c.design.rows + 0.1 * len(c.participants) ** 2)
    seconds["uncertain_variances"] = own + refits * a_data_set if _has_dof(c) else 0
    is_linear = method.linear is not None and method.base.protocol.is_linear
    seconds["power"] = a_refit if is_linear else own + SECONDS_TO_SIMULATE
    seconds["methods"] = own + len(_quick_methods(c)) * a_refit + 0.01 * len(c.participants)
    return {
        k: x if k in _OF_A_LARGE_TABLE or not costs.is_large(c) else 0 for k, x in seconds.items()
    }


def usual_studies(
    c: Comparison,
    *,
    seed: int,
    only: Collection[str] | None = None,
    draws: int = 100_000,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> tuple[dict[str, xr.Dataset], list[Finding]]:
    """Return the studies that apply and are quick, by name, and a note on each that is not made.

    ``only`` names the studies that are wanted. The seed is for all of them, and the other options
    are those of ``uncertain_variances``.
    """
    method, component, fits = method_of(c), main_component(c), _fits(c)
    cost = method.cost()
    studies: dict[str, Callable[..., xr.Dataset]] = {
        "sweep": partial(sweep, c, component=component, seed=seed),
        "sweep_rederived": partial(sweep, c, component=component, weights="rederived", seed=seed),
        "uncertain_variances": partial(
            uncertain_variances,
            c,
            draws=min(draws, cost.data_sets(costs.UNASKED) // 2),
            seed=seed,
            workers=workers,
            executor=executor,
        ),
        "leave_one_out": partial(leave_one_out, c, seed=seed),
        "tipping_point": partial(tipping_point, c, seed=seed),
        "power": lambda progress: power_of(
            method, None, Runner(seed, progress=progress), costs.USUAL
        ),
        "budget": lambda progress: budget(c),
        "methods": partial(some_methods, c, _quick_methods(c), 20_000, seed),
    }
    findings, results = [], {}
    if method.weights is None:
        del studies["sweep_rederived"]
    if not _has_dof(c):
        del studies["uncertain_variances"]
        findings.append(note("variances-not-studied"))
    if costs.is_large(c):
        studies = {name: studies[name] for name in _OF_A_LARGE_TABLE}
        findings.append(note("slow-studies-left-out"))
    names, seconds = [x for x in studies if only is None or x in only], study_seconds(method, draws)
    for name, stage in zip(names, divided(progress, *map(seconds.__getitem__, names)), strict=True):
        try:
            if name in fits and cost.exceeds(fits[name][0], cost.fewest_draws, fits[name][1]):
                raise refusal("study-too-slow", estimator=method.name)
            results[name] = studies[name](progress=stage)
        except InputError as error:
            findings.append(note("study-not-made", reasons=error.faults, study=name))
    return results, findings
