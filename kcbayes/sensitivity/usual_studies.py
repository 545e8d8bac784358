"""The studies that are worth running on any comparison."""

from collections.abc import Callable, Collection
from concurrent.futures import Executor

import numpy as np
import xarray as xr

from kcbayes.errors import InputError
from kcbayes.estimators.catalogue import KINDS, estimator_of
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Progress
from kcbayes.sensitivity.budget import budget
from kcbayes.sensitivity.leave_one_out import leave_one_out
from kcbayes.sensitivity.methods import METHODS, some_methods
from kcbayes.sensitivity.power import power
from kcbayes.sensitivity.sweeps import sweep
from kcbayes.sensitivity.tipping_point import tipping_point
from kcbayes.sensitivity.uncertain_variances import uncertain_variances

_MOST_PARTICIPANTS, _MOST_ROWS, _MOST_SECONDS = 100, 5000, 40


def main_component(comparison: Comparison) -> str:
    return "systematic" if any(s.name == "systematic" for s in comparison.sources) else "all"


def _quick_methods(c: Comparison) -> list[str]:
    """Leave out the estimators that do not apply, and the hierarchical ones that need a grid."""
    own = {c.settings.estimator, "median"}
    if not any(np.isfinite(source.dof).any() for source in c.sources):
        own.add("hierarchical-normal")
    quick = {n for n, kind in KINDS.items() if kind.needs_one_artefact and c.design.is_plain_mean}
    return [name for name in METHODS if name not in KINDS or name in own | quick]


def usual_studies(
    c: Comparison,
    *,
    seed: int,
    only: Collection[str] | None = None,
    draws: int = 100_000,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """Return the studies that apply, by name, and a note on each that does not.

    The options are for ``uncertain_variances``, and the seed for the other studies too.
    """
    component = main_component(c)
    studies: dict[str, Callable[[], xr.Dataset]] = {
        "sweep": lambda: sweep(c, component=component),
        "sweep_rederived": lambda: sweep(c, component=component, weights="rederived"),
        "uncertain_variances": lambda: uncertain_variances(
            c, draws=draws, seed=seed, workers=workers, executor=executor, progress=progress
        ),
        "leave_one_out": lambda: leave_one_out(c, seed=seed),
        "tipping_point": lambda: tipping_point(c),
        "power": lambda: power(c, seed=seed),
        "budget": lambda: budget(c),
        "methods": lambda: some_methods(c, _quick_methods(c), 20_000, seed),
    }
    notes = []
    if not c.settings.has_bias:
        del studies["sweep_rederived"]
    if (estimator := estimator_of(c)) is not None:
        studies = {name: studies[name] for name in ("leave_one_out", "methods")}
        notes.append("The sweeps, the budget, the tipping points and the power are only for GLS.")
        if len(c.participants) * estimator.seconds(estimator.fewest_draws) > _MOST_SECONDS:
            del studies["leave_one_out"]
            notes.append("With this estimator, leave-one-out is slow, and run only when asked for.")
    elif not any(np.isfinite(source.dof).any() for source in c.sources):
        del studies["uncertain_variances"]
        notes.append(
            "The table states no degrees of freedom, so uncertain variances were not studied."
        )
    if len(c.participants) > _MOST_PARTICIPANTS or c.design.rows > _MOST_ROWS:
        studies = {name: studies[name] for name in ("sweep", "power") if name in studies}
        notes.append("For a comparison this large, the slower studies are run only when asked for.")
    results = {}
    for name, study in studies.items():
        if only is not None and name not in only:
            continue
        try:
            results[name] = study()
        except InputError as error:
            notes.append(f"The study {name} was not made. {error}")
    return results, notes
