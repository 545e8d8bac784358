"""``kc.rehearse``: does the quoted interval hold the quantity itself?"""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor

import numpy as np
import xarray as xr

from kcbayes.errors import InputError, check_count, check_points
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.draws import as_recorded
from kcbayes.montecarlo.running import Progress, Runner, one_blas_thread, resolve_seed
from kcbayes.protocol.effort import FEWEST_DRAWS
from kcbayes.results.labelling import Units, Variable, labelled
from kcbayes.results.provenance import provenance
from kcbayes.validation.rehearsal import Plan, Rehearsal, calibrated_variables
from kcbayes.validation.trust import QUESTION, on_the_interval


@one_blas_thread()
def rehearse(
    comparison: Comparison,
    *,
    true_tau: float | Iterable[float] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    distribution: str | Mapping[str, str] = "normal",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return what the quoted 95 % intervals really cover, and calibrated ones that cover 95 %.

    Each draw simulates a whole comparison, with the uncertainties that might have been reported,
    and applies the whole protocol to it again. A linear protocol needs no draws. The options
    that are not described here are those of ``simulate``.

    Args:
        true_tau: the standard deviation of an error of each participant that nobody stated. By
            default 0, the observed spread, and a grid over the 95 % interval of τ. The calibrated
            interval is for that grid in any case.
        draws: by default up to 50,000, and fewer where they would take more than a few seconds.
    """
    bounds = {"at_least": 0, "at_most": 1e100}
    asked = None if true_tau is None else check_points("true_tau", true_tau, **bounds)
    wanted = None if draws is None else check_count("draws", draws, at_least=2)
    runner = Runner(seed := resolve_seed(seed), workers, executor, progress)
    plan = Plan.of(comparison, distribution, runner, asked or ())
    rehearsal = Rehearsal(plan, runner, wanted or plan.draws or FEWEST_DRAWS)

    shown = plan.true_tau if asked is None else asked
    found, rows, grid = rehearsal.coverage, rehearsal.at(shown), ("true_tau", "parameter")
    slope, units = rehearsal.scale.slope, Units(comparison)
    unit, (lower, upper) = units.parameter, plan.spread.interval
    variables = {
        "coverage": Variable(grid, found.share[rows], "share that the quoted interval covers"),
        "coverage_error": Variable(grid, found.error[rows], "Monte Carlo error of coverage"),
        "coverage_factor": Variable(grid, found.factor[rows], "k for which ±k u covers 95 %"),
        "bias": Variable(grid, found.bias[rows] * slope, "mean error", unit),
        "rms_error": Variable(grid, found.rms_error[rows] * slope, "root mean square error", unit),
        "estimate": Variable("parameter", rehearsal.estimate, "estimate", unit),
        "u_quoted": Variable("parameter", rehearsal.u, "standard uncertainty as quoted", unit),
        **calibrated_variables(rehearsal, plan.fitted),
        "observed_tau": Variable((), plan.spread.observed, "spread that the data show", units.doe),
        "tau_lower": Variable((), lower, "lower end of the 95 % interval of tau", units.doe),
        "tau_upper": Variable((), upper, "upper end of the 95 % interval of tau", units.doe),
    }
    options = {
        "true_tau": asked,
        "draws": wanted,
        "seed": seed,
        "distribution": as_recorded(distribution),
    }
    notes = rehearsal.notes + plan.notes + ([] if wanted else plan.on_the_draws)
    verdict = f"{QUESTION}\n{on_the_interval(rehearsal)}"
    attrs = provenance(comparison, "rehearsal", options, notes, verdict)
    result = labelled(comparison, variables, attrs | {"draws": rehearsal.draws}, true_tau=shown)
    result["true_tau"].attrs |= {"long_name": "true unstated spread", "units": units.doe}
    return result


def at_the_observed_spread(
    plan: Plan, runner: Runner, most_draws: int
) -> tuple[dict[str, Variable], str, list[str]]:
    """Return a validation's part of the rehearsal, in numbers and in words, and notes."""
    c, observed = plan.fitted.comparison, plan.spread.observed
    rehearsal, why = None, "The table is too large to do it quickly, but kcbayes rehearse will."
    try:
        if plan.is_exact or plan.draws:
            rehearsal = Rehearsal(plan, runner, min(most_draws, plan.draws))
    except InputError as error:
        why = str(error)
    share, factor = np.full((2, c.design.size), np.nan)
    words, notes = f"That was not tested: the rehearsal was left out. {why}", list[str]()
    if rehearsal is not None:
        found, row = rehearsal.coverage, rehearsal.at(observed)
        share, factor, words = found.share[row], found.factor[row], on_the_interval(rehearsal)
        notes = rehearsal.notes + (plan.on_the_draws if rehearsal.draws < most_draws else [])
    variables = {
        "true_tau": Variable((), observed, "spread that the data show", Units(c).doe),
        "coverage_protocol": Variable("parameter", share, "coverage of the whole protocol"),
        "coverage_factor_protocol": Variable("parameter", factor, "k that it needs for 95 %"),
        **calibrated_variables(rehearsal, plan.fitted),
    }
    return variables, words, notes
