"""The studies that are worth running on any comparison."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np
import xarray as xr

from kcbayes.errors import InputError
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Progress
from kcbayes.sensitivity.budget import budget
from kcbayes.sensitivity.leave_one_out import leave_one_out
from kcbayes.sensitivity.methods import methods
from kcbayes.sensitivity.power import power
from kcbayes.sensitivity.sweeps import sweep
from kcbayes.sensitivity.tipping_point import tipping_point
from kcbayes.sensitivity.uncertain_variances import uncertain_variances

_MOST_PARTICIPANTS, _MOST_ROWS = 100, 5000


def main_component(comparison: Comparison) -> str:
    return "systematic" if any(s.name == "systematic" for s in comparison.sources) else "all"


def usual_studies(
    c: Comparison,
    *,
    seed: int,
    draws: int = 100_000,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """Return the studies that apply, by name, and a note on each that does not.

    The options are for ``uncertain_variances``, and the seed for ``power`` and ``methods`` too.
    """
    component = main_component(c)
    studies: dict[str, Callable[[], xr.Dataset]] = {
        "sweep": lambda: sweep(c, component=component),
        "sweep_rederived": lambda: sweep(c, component=component, weights="rederived"),
        "uncertain_variances": lambda: uncertain_variances(
            c, draws=draws, seed=seed, workers=workers, executor=executor, progress=progress
        ),
        "leave_one_out": lambda: leave_one_out(c),
        "tipping_point": lambda: tipping_point(c),
        "power": lambda: power(c, seed=seed),
        "budget": lambda: budget(c),
        "methods": lambda: methods(c, seed=seed),
    }
    notes = []
    if not c.settings.has_bias:
        del studies["sweep_rederived"]
    if not any(np.isfinite(source.dof).any() for source in c.sources):
        del studies["uncertain_variances"]
        notes.append(
            "The table states no degrees of freedom, so uncertain variances were not studied."
        )
    if len(c.participants) > _MOST_PARTICIPANTS or c.design.rows > _MOST_ROWS:
        studies = {name: studies[name] for name in ("sweep", "power")}
        notes.append("For a comparison this large, the slower studies are run only when asked for.")
    results = {}
    for name, study in studies.items():
        try:
            results[name] = study()
        except InputError as error:
            notes.append(f"The study {name} was not made. {error}")
    return results, notes
