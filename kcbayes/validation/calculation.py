"""Is the calculation right? Run the checks that a method allows, and give the answer."""

import json
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from kcbayes.arrays import Matrix, ratio, standard_deviation
from kcbayes.errors import with_findings_so_far
from kcbayes.finding import Finding, answer, note
from kcbayes.methods.method import Method
from kcbayes.montecarlo.laws import Distribution, other_laws
from kcbayes.montecarlo.running import Runner, generator
from kcbayes.montecarlo.tallies import TAILS, Bins, Moments
from kcbayes.problems.fitted import Fitted
from kcbayes.results.labelling import (
    PARAMETER_PAIR,
    Scale,
    Units,
    Variable,
)
from kcbayes.validation import calculation_checks as checks
from kcbayes.validation.compare_covariance import posterior_check, z_variable
from kcbayes.validation.draw_blocks import BlockSummer, Settling, Sums, Totals, draw_blocks
from kcbayes.validation.given_fit import Judged, repeated
from kcbayes.validation.reported import check_reported, parse_reported, reported_tables
from kcbayes.validation.significance import (
    STATISTICAL_CHECKS,
    Check,
)
from kcbayes.validation.simulation import Experiment, kept_draws, room_for_draws


@dataclass(frozen=True)
class Options:
    """The checked options of ``validate``. ``rate`` is one measurand's share of false alarms."""

    draws: int
    distribution: Distribution
    digits: int | None
    max_draws: int
    rate: float
    keep_draws: bool


@dataclass(frozen=True)
class Given:
    """What one measurand is checked against, as ``validate`` takes it. Each may be None."""

    fit: Any
    truth: Any
    reported: Any
    posterior: Any


@dataclass(frozen=True)
class Calculation:
    """What the checks found.

    Attributes:
        options: those that they add to the record of a validation.
        sums: of the simulated comparisons, if there were any.
        draws_so_far: the numbers of draws at which the sampled u were noted.
    """

    checks: dict[str, Check]
    answer: Finding
    variables: dict[str, Variable] = field(default_factory=dict)
    notes: list[Finding] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    sums: Sums | None = None
    draws_so_far: list[int] = field(default_factory=list)

    @property
    def draws(self) -> int:
        return 0 if self.sums is None else self.sums.with_phi.count


def check_calculation(
    method: Method, given: Given, options: Options, runner: Runner
) -> Calculation:
    """Check a linear method against a simulation. Of another, only a given fit can be checked."""
    further = given.truth, options.digits, given.reported, given.posterior
    if method.linear is None and not options.keep_draws and all(x is None for x in further):
        return _by_repeating(method, given.fit)
    fitted = method.require_linear("checks")
    return by_simulation(fitted, Judged.of(method, given.fit), given, options, runner)


def _by_repeating(method: Method, given: xr.Dataset | None) -> Calculation:
    """Compare any given fit with a new one. The answer is in doubt unless they differ."""
    reasons, results = [note("theorem-needs-linear-estimator", estimator=method.name)], {}
    if given is not None:
        check, if_passed = repeated(method, given)
        results["repeated"] = check
        if check.passed:
            reasons += if_passed
        else:
            reasons = [note("given-fit-differs", variables=check.faults)]
    failed = [name for name, check in results.items() if not check.passed]
    outcome = answer(
        "calculation",
        answer="no" if failed else "doubt",
        case="not-simulated",
        draws=0,
        failed=failed,
        reasons=reasons,
    )
    return Calculation(results, outcome)


def by_simulation(
    fitted: Fitted, judged: Judged, given: Given, options: Options, runner: Runner
) -> Calculation:
    """Run the checks of Theorem 1 on a method's linear map, and any others that were asked for."""
    draws, digits, level = options.draws, options.digits, options.rate / STATISTICAL_CHECKS
    comparison, gls = fitted.comparison, fitted.gls
    (reported,) = reported_tables(given.reported, {"": comparison}).values()
    with with_findings_so_far() as notes:
        notes += getattr(reported, "attrs", {}).get("findings", [])
        table = None if reported is None else parse_reported(reported, comparison)
    most = options.max_draws if digits else draws
    kept = room_for_draws(most if options.keep_draws else 0, len(gls.u))

    experiment = Experiment(fitted, given.truth, options.distribution)
    # One rare draw of a law with unknown tails can carry a whole sum, so no threshold holds for it.
    # The means and covariances that are checked are the same for every law.
    laws = other_laws(experiment.options["distribution"])
    checked = Experiment(fitted, given.truth, "normal") if laws else experiment
    rng = generator(runner.seed, 1)
    pilot, identities = checks.identities(fitted, experiment, rng)
    if laws:
        pilot = Moments.of(checked.errors(rng, checks.DATA_SETS))
    bins = Bins.around(np.zeros_like(pilot.sd), pilot.sd)
    scale = Scale(comparison, gls.estimate)
    settling = None if digits is None else Settling(gls.u, scale.slope, digits, bins)
    totals = draw_blocks(
        BlockSummer(fitted, judged.u, experiment, bins, options.keep_draws),
        runner,
        experiment.block,
        draws,
        kept=kept,
        settling=settling,
        max_draws=options.max_draws,
    )
    sums, used = totals.sums, totals.sums.with_phi.count

    cumulant = experiment.fourth_cumulant()
    of_checks, further = sums, []
    if laws:
        job = BlockSummer(fitted, judged.u, checked, bins, keep=False)
        quiet = replace(runner, progress=None)
        of_checks = draw_blocks(
            job, quiet, checked.block, used, kept=kept, settling=None, max_draws=used
        ).sums
        further += checks.on_other_laws(laws, sums, gls.u, comparison.design.parameters, level)
    sampled, z = checks.against_the_draws(fitted, judged, checked, of_checks, rng, level)
    parts = {judged.exact_check: identities(judged, rng), **sampled}
    parts["covariance"] |= checks.of_the_uncertainties(gls, judged)
    results = {name: Check.of(part | judged.differences[name]) for name, part in parts.items()}

    variables = _side_by_side(fitted, judged, totals, bins, cumulant)
    variables["z"] = z_variable(z, gls.u, results["covariance"])
    if settling is not None and digits is not None:
        results["interval"] = settling.check(bins.quantiles(sums.histogram, TAILS))
        variables["tolerance"] = Variable(
            "parameter", settling.tolerance, "numerical tolerance δ", Units(comparison).parameter
        )
        further.append(checks.on_the_intervals(results["interval"], digits, used))
    if table is not None:
        results["reported"], of_table, on_table = check_reported(table, fitted)
        variables |= of_table
        further += on_table
    if (posterior := given.posterior) is not None:
        check = posterior_check(judged.fit, posterior, level)
        converged = posterior.attrs["converged"]
        results["posterior"] = check if converged else Check(np.nan, check.threshold)
        further.append(checks.on_the_posterior(check, converged))
    if options.keep_draws:
        variables |= kept_draws(kept[:used], fitted)

    normal = all(source.distribution == "normal" for source in checked.maker.sources)
    u_ratio, coverage = ratio(of_checks.with_phi.sd, judged.u), of_checks.coverage(gls.u)
    on_failures = checks.failures(results, comparison.design.parameters, u_ratio, coverage, normal)
    on_calculation = checks.calculation_answer(fitted, judged, results, used, on_failures, further)
    recorded = {
        "digits": digits,
        "max_draws": options.max_draws,
        "reported": None if table is None else table.cells,
        "posterior": None if posterior is None else json.loads(posterior.attrs["options"]),
        "false_alarm_rate": options.rate,
        **experiment.options,
    }
    notes += experiment.notes
    return Calculation(results, on_calculation, variables, notes, recorded, sums, [*totals.history])


def _side_by_side(
    fitted: Fitted, judged: Judged, totals: Totals, bins: Bins, cumulant: Matrix
) -> dict[str, Variable]:
    """Return the variables that show the analytic and the sampled results side by side."""
    c, gls, sums = fitted.comparison, fitted.gls, totals.sums
    scale, units, moments = Scale(c, gls.estimate), Units(c), sums.with_phi
    symmetric = bins.quantiles(sums.histogram, TAILS).T
    shortest = bins.shortest(sums.histogram).T
    errors = {
        "mean": (moments.mean, "sampled mean"),
        "interval_lower": (symmetric[0], "lower end of the sampled symmetric 95 % interval"),
        "interval_upper": (symmetric[1], "upper end of the sampled symmetric 95 % interval"),
        "shortest_lower": (shortest[0], "lower end of the sampled shortest 95 % interval"),
        "shortest_upper": (shortest[1], "upper end of the sampled shortest 95 % interval"),
    }
    history = np.array(list(totals.history.values())) * scale.slope
    values = {
        "u_analytic": (judged.by_parameter("u_"), "analytic u"),
        "u_sampled": (history[-1], "sampled u"),
        "estimate_analytic": (judged.estimate, "estimate that was judged"),
        **{name: (scale.values(gls.estimate + e), text) for name, (e, text) in errors.items()},
    }
    matrices = {
        "covariance_analytic": (judged["covariance"], "analytic covariance"),
        "covariance_sampled": (scale.covariance(moments.covariance), "sampled covariance"),
        "inflation_analytic": (judged["covariance_systematic"], "FAF′"),
        "inflation_sampled": (
            scale.covariance(moments.covariance - sums.without_phi.covariance),
            "sampled covariance with φ, less that without",
        ),
    }
    draws = moments.count
    error = standard_deviation(2 / (draws - 1) + ratio(np.diag(cumulant), gls.u**4) / draws) / 2
    coverage = sums.coverage(gls.u)
    return {
        **{name: Variable("parameter", *x, units.parameter) for name, x in values.items()},
        "u_ratio": Variable("parameter", ratio(moments.sd, judged.u), "sampled over analytic u"),
        "u_ratio_error": Variable("parameter", error, "Monte Carlo standard error of u_ratio"),
        "coverage": Variable("parameter", coverage, "share of draws that ±1.96 u covers"),
        **{name: Variable(PARAMETER_PAIR, *x, units.covariance) for name, x in matrices.items()},
        "u_so_far": Variable(
            ("draws_so_far", "parameter"), history, "sampled u of the first draws", units.parameter
        ),
    }
