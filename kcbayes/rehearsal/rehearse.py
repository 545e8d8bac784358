"""``kc.rehearse``: what the quoted intervals really cover, as a labelled dataset."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace

import xarray as xr

from kcbayes.errors import check_count, check_points
from kcbayes.finding import note
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.costs import FEWEST_DRAWS
from kcbayes.methods.fit import fit_seconds
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.laws import Distribution, as_recorded, checked_laws
from kcbayes.montecarlo.running import Progress, Runner, one_blas_thread, resolve_seed
from kcbayes.problems.vectors import VectorBias
from kcbayes.rehearsal.blunders import Readings
from kcbayes.rehearsal.durations import Durations
from kcbayes.rehearsal.ellipses import rehearse_vector
from kcbayes.rehearsal.interval import interval_answer
from kcbayes.rehearsal.plan import Plan, Rehearsal, calibrated_variables
from kcbayes.rehearsal.widening import Widened
from kcbayes.results.labelling import Units, Variable, labelled
from kcbayes.results.measurands import (
    Comparisons,
    Measurand,
    analysed,
)
from kcbayes.results.provenance import provenance
from kcbayes.results.units import unit_attributes


@one_blas_thread()
def rehearse(
    comparison: Comparisons,
    *,
    true_tau: float | Iterable[float] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    distribution: Distribution = "normal",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return what the quoted 95 % intervals really cover, and widened ones that cover 95 %.

    Each draw simulates a whole comparison, with the uncertainties that might have been reported,
    and applies the whole protocol to it again. A linear protocol needs draws only for the widened
    interval. Among the result's findings is the answer ``"interval"``. For a vector measurand it is
    the coverage of the 95 % ellipses, and none is widened.

    Args:
        comparison: one comparison, or a mapping of them, which adds the dimension ``measurand``.
            Each measurand has NaN at the true τ that only the others have.
        true_tau: the standard deviation of an error of each participant that nobody stated. By
            default 0, the observed spread, and a grid over the 95 % interval of τ. The widened
            interval is for every τ in any case.
        draws: by default up to 50,000, and fewer where they would take more than a few seconds.
        seed: one seed gives one result, on any workers, and serves every measurand. Without it, a
            new one is recorded.
        distribution: of the errors: ``"normal"``, ``"rectangular"``, ``"triangular"``,
            ``"arcsine"``, ``"laplace"``, ``"student-t(5)"`` or any of SciPy's laws with a finite
            variance, such as ``scipy.stats.gamma(2)``; or a mapping from source to one of these.
            Each is shifted to the mean 0 and scaled to the stated u.
        workers: the number of threads; by default one for each core, up to 8.
        executor: runs the blocks of draws in place of those threads.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> rehearsal = kc.rehearse(kc.read("examples/cct-k7.csv"), true_tau=[0, 30])
    >>> rehearsal["coverage"].isel(parameter=0).round(2).values.tolist()
    [0.95, 0.78]
    """
    bounds = {"at_least": 0, "at_most": 1e100}
    asked = None if true_tau is None else check_points("true_tau", true_tau, **bounds)
    wanted = None if draws is None else check_count("draws", draws, at_least=2)
    runner, laws = Runner(resolve_seed(seed), workers, executor), checked_laws(distribution)

    def of(measurand: Measurand[Comparison]) -> xr.Dataset:
        own = replace(runner, progress=measurand.progress)
        if measurand.given.components is not None:
            return rehearse_vector(VectorBias.of(measurand.given), asked, wanted, laws, own)
        return _rehearsed(measurand.given, asked, wanted, laws, own)

    return analysed(comparison, of, progress)


def _rehearsed(
    comparison: Comparison,
    asked: list[float] | None,
    wanted: int | None,
    distribution: Distribution,
    runner: Runner,
) -> xr.Dataset:
    """Return the labelled rehearsal of one comparison, at any true τ and draws that were given."""
    method = method_of(comparison)
    stages = Durations.of(Plan(method, distribution, runner), wanted)
    of_fit, of_coverage, of_widening, of_causes = runner.divided(fit_seconds(method)[0], *stages)
    plan = Plan(method, distribution, of_fit, asked or ())
    rehearsal = Rehearsal(plan, of_coverage, wanted or plan.draws or FEWEST_DRAWS, of_causes)
    widened = Widened.of(plan, of_widening, wanted)

    shown = plan.true_tau if asked is None else asked
    found, rows, grid = rehearsal.coverage, rehearsal.at(shown), ("true_tau", "parameter")
    slope, units = plan.scale.slope, Units(comparison)
    unit, (lower, upper) = units.parameter, plan.spread.interval
    variables = {
        "coverage": Variable(grid, found.share[rows], "share that the quoted interval covers"),
        "coverage_effect": Variable(
            ("true_tau", "participant"),
            found.of_effects[rows],
            "share in which the DoE's interval holds the true effect",
        ),
        "coverage_error": Variable(grid, found.error[rows], "Monte Carlo error of coverage"),
        "coverage_factor": Variable(grid, found.factor[rows], "k for which ±k u covers 95 %"),
        "bias": Variable(grid, found.bias[rows] * slope, "mean error", unit),
        "rms_error": Variable(grid, found.rms_error[rows] * slope, "root mean square error", unit),
        "estimate": Variable("parameter", plan.values, "estimate", unit),
        "u_quoted": Variable("parameter", plan.u, "standard uncertainty as quoted", unit),
        **widened.variables(plan),
        **calibrated_variables(plan, rehearsal),
        "observed_tau": Variable((), plan.spread.observed, "spread that the data show", units.doe),
        "tau_lower": Variable((), lower, "lower end of the 95 % interval of tau", units.doe),
        "tau_upper": Variable((), upper, "upper end of the 95 % interval of tau", units.doe),
    }
    options = {
        "true_tau": asked,
        "draws": wanted,
        "seed": runner.seed,
        "distribution": as_recorded(distribution),
    }
    notes = rehearsal.notes + plan.notes + ([] if wanted else plan.on_the_draws)
    if plan.repeats.restates:
        notes.append(note("uncertainties-drawn", dof=plan.repeats.fewest_dof))
    on_interval = interval_answer(rehearsal, widened, Readings.of(rehearsal))
    attrs = provenance(comparison, "rehearsal", options, [*notes, on_interval])
    result = labelled(comparison, variables, attrs | {"draws": rehearsal.draws}, true_tau=shown)
    described = {"long_name": "true unstated spread", **unit_attributes("true_tau", units.doe)}
    result["true_tau"].attrs |= described
    return result
