"""``kc.validate``: every check in one labelled result."""

import json
import os
from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.arrays import Matrix, ratio, standard_deviation
from kcbayes.errors import check_count, check_number, refusal, with_findings_so_far
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.estimator import Estimator
from kcbayes.linking.chain import Chain
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.running import Progress, Runner, generator, one_blas_thread, resolve_seed
from kcbayes.montecarlo.tallies import TAILS, Bins, Moments
from kcbayes.protocol.fitted import Fitted
from kcbayes.rehearsal.rehearse import Plan, at_the_observed_spread
from kcbayes.results import posteriors
from kcbayes.results.findings import findings_by_measurand
from kcbayes.results.labelling import (
    LONG_NAMES,
    PARAMETER_PAIR,
    Scale,
    Units,
    Variable,
    labelled,
    text_array,
)
from kcbayes.results.measurands import (
    Comparisons,
    Measurand,
    analysed,
    each_measurand,
    is_several,
    stack_measurands,
)
from kcbayes.results.posteriors import is_posterior
from kcbayes.results.precise import SUFFIX
from kcbayes.results.provenance import by_measurand, is_link, provenance
from kcbayes.validation import calculation_checks as checks
from kcbayes.validation.agreement import agreement_by_gls
from kcbayes.validation.compare_covariance import posterior_check, z_variable
from kcbayes.validation.draw_blocks import BlockSummer, Settling, Totals, draw_blocks
from kcbayes.validation.given_fit import Judged
from kcbayes.validation.link_check import validate_link
from kcbayes.validation.of_estimator import validate_estimator
from kcbayes.validation.reported import check_reported, parse_reported, reported_tables
from kcbayes.validation.significance import (
    FALSE_ALARMS,
    STATISTICAL_CHECKS,
    Check,
    outcomes,
)
from kcbayes.validation.simulation import Experiment, kept_draws, room_for_draws, true_comparisons


@dataclass(frozen=True)
class _Options:
    """The checked options of ``validate``. ``rate`` is one measurand's share of false alarms."""

    draws: int
    distribution: str | Mapping[str, str]
    digits: int | None
    max_draws: int
    rate: float
    keep_draws: bool


@dataclass(frozen=True)
class _Given:
    """What one measurand is checked against, as ``validate`` takes it. Each may be None."""

    fit: Any
    truth: Any
    reported: Any
    posterior: Any


@one_blas_thread()
def validate(
    comparison: Comparisons | xr.Dataset | Chain,
    *,
    draws: int = 100_000,
    seed: int | None = None,
    fit: xr.Dataset | None = None,
    truth: Comparisons | None = None,
    distribution: str | Mapping[str, str] = "normal",
    digits: int | None = None,
    max_draws: int = 100_000_000,
    reported: pd.DataFrame | str | os.PathLike[str] | None = None,
    posterior: Any = None,
    false_alarm_rate: float = FALSE_ALARMS,
    keep_draws: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Do the participants agree? Can the quoted interval be trusted? Is the calculation right?

    ``kc.findings`` gives the answers, with the codes ``"agreement"``, ``"interval"`` and
    ``"calculation"``. The last is judged by the checks ``unchanged``, ``unbiased``,
    ``covariance``, ``inflation`` and ``coverage``, which hold the weights. Without a free bias,
    ``solution`` takes the place of ``unchanged``. They do not apply to an estimator other than GLS.

    Args:
        comparison: one comparison; or a mapping of them, which adds the dimension ``measurand``;
            or the result of ``kc.link``, which has checks of its own.
        draws: the number of simulated comparisons, for each measurand.
        seed: one seed gives one result, on any workers, and serves every measurand. Without it, a
            new one is recorded.
        fit: the result of ``kc.fit`` to judge, in place of a new one. For a mapping, it is a
            result along ``measurand``.
        truth: a comparison whose error model makes the errors; the stated one analyses them. For
            a mapping of comparisons, give a mapping for any of its measurands.
        distribution: of the errors: ``"normal"``, ``"rectangular"``, ``"triangular"``,
            ``"arcsine"`` or ``"laplace"``, or a mapping from source to one of these.
        digits: adds the check ``interval`` of JCGM 101, to 1 or 2 digits of u. Drawing then goes
            on beyond ``draws`` until those digits settle.
        max_draws: the most draws to take for ``digits``.
        reported: adds the check ``reported``, of a table or file ``kind, name, estimate, u``. For
            a mapping it also needs the column ``measurand``.
        posterior: adds the check ``posterior``, of a result of ``sample_posterior``. For a
            mapping, it is a result along ``measurand``.
        false_alarm_rate: how often, at most, correct fits fail any check. The measurands of a
            mapping share it equally.
        keep_draws: also return each draw's ``estimate``.
        workers: the number of threads; by default one for each core, up to 8.
        executor: runs the blocks of draws in place of those threads.
        progress: called with the draws done and the draws expected.

    >>> import kcbayes as kc
    >>> validation = kc.validate(kc.read("examples/ccqm-k25.csv"), draws=2000, seed=1)
    >>> bool(validation["passed"].all())
    True
    >>> [f.data["answer"] for f in kc.findings(validation) if f.code == "agreement"]
    ['no']
    """
    draws = check_count("draws", draws, at_least=2)
    runner = Runner(resolve_seed(seed), workers, executor, progress)
    max_draws = check_count("max_draws", max_draws, at_least=2)
    rate = check_number("false_alarm_rate", false_alarm_rate, at_least=1e-12, at_most=0.05)
    if digits is not None and (digits := check_count("digits", digits, at_least=1)) > 2:
        raise refusal("too-many-digits-to-check", value=digits)
    if posterior is not None and not (is_posterior(posterior) and "converged" in posterior.attrs):
        raise refusal("not-a-sampled-posterior")
    if isinstance(comparison, xr.Dataset | Chain):
        unwanted = (fit, truth, digits, reported, posterior, keep_draws or None)
        if distribution != "normal" or any(option is not None for option in unwanted):
            raise refusal("link-check-takes-no-options")
        return _of_links(comparison, draws, runner, rate)

    given = {"": _Given(fit, truth, reported, posterior)}
    if is_several(comparison):
        given = _for_each_measurand(given[""], comparison)
    options = _Options(draws, distribution, digits, max_draws, rate / len(given), keep_draws)

    def of(measurand: Measurand[Comparison]) -> xr.Dataset:
        own = replace(runner, progress=measurand.progress)
        return _validated(measurand.given, given[measurand.name], options, own)

    return analysed(comparison, of, progress)


def _of_links(link: xr.Dataset | Chain, draws: int, runner: Runner, rate: float) -> xr.Dataset:
    """Return the validation of a link, along its measurands if it has several."""
    if isinstance(link, xr.Dataset) and not is_link(link.attrs):
        raise refusal("nothing-to-validate")
    if isinstance(link, Chain) or "measurand" not in link.dims:
        return validate_link(link, draws, runner, rate)
    links = {name: link.sel(measurand=name) for name in link["measurand"].values}

    def of(measurand: Measurand[xr.Dataset]) -> xr.Dataset:
        own = replace(runner, progress=measurand.progress)
        return validate_link(measurand.given, draws, own, rate / len(links))

    return stack_measurands(each_measurand(links, of, runner.progress))


def _for_each_measurand(whole: _Given, comparisons: Mapping[str, Any]) -> dict[str, _Given]:
    """Return each measurand's part of what was given for all."""
    if not comparisons:
        raise refusal("no-measurands")
    truths = true_comparisons(whole.truth, comparisons)
    named = {str(name): require_comparison(c) for name, c in comparisons.items()}
    fits, draws = dict.fromkeys(named, whole.fit), dict.fromkeys(named, whole.posterior)
    tables = reported_tables(whole.reported, named)
    if whole.fit is not None and _is_joint("fit", whole.fit, named):
        fits = {name: whole.fit.sel(measurand=name) for name in named}
    if whole.posterior is not None:
        group = posteriors.group(whole.posterior, "posterior")
        if _is_joint("posterior", group, named):
            draws = {name: _own_posterior(whole.posterior, name) for name in named}
    return {
        name: _Given(fits[name], truths.get(name), tables.get(name), draws[name]) for name in named
    }


def _is_joint(option: str, result: Any, measurands: Collection[str]) -> bool:
    """Return whether a result is along these measurands. Only that of a lone one need not be."""
    is_joint = isinstance(result, xr.Dataset) and "measurand" in result.dims
    is_whole = (
        set(measurands) <= set(result["measurand"].values) if is_joint else len(measurands) == 1
    )
    if not is_whole:
        raise refusal("joint-result-needed", option=option, measurands=list(measurands))
    return is_joint


def _own_posterior(joint: Any, measurand: str) -> Any:
    """Return one measurand's draws of the parameters, without the labels that only others have."""
    draws = posteriors.group(joint, "posterior").sel(measurand=measurand, drop=True)
    for kind in LONG_NAMES:
        if kind in draws:
            draws = draws.dropna(draws[kind].dims[-1], how="all", subset=[kind])
    if (remainder := f"reference_value{SUFFIX}") in draws:
        draws = draws.assign({remainder: draws[remainder].fillna(0.0)})
    converged = any(
        each.code == "convergence" and each.data["answer"] == "yes"
        for each in findings_by_measurand(joint.attrs)[measurand]
    )
    attrs = by_measurand(joint.attrs, measurand)
    attrs["converged"] = converged or joint.attrs["converged"]
    return posteriors.assemble({"posterior": draws}, attrs)


def _validated(c: Comparison, given: _Given, options: _Options, runner: Runner) -> xr.Dataset:
    """Return the validation of one comparison, by the checks that its estimator has."""
    if (estimator := c.settings.estimator) == "gls":
        return _validated_gls(c, given, options, runner)
    unwanted = given.truth, options.digits, given.reported, given.posterior
    if options.keep_draws or any(option is not None for option in unwanted):
        raise refusal("checks-need-gls", estimator=estimator)
    return validate_estimator(c, options.draws, runner, options.distribution, given.fit)


def _validated_gls(
    comparison: Comparison, given: _Given, options: _Options, runner: Runner
) -> xr.Dataset:
    """Return the three answers for a fit by GLS, with every check and the figures behind them."""
    draws, digits, level = options.draws, options.digits, options.rate / STATISTICAL_CHECKS
    fitted = Fitted.of(comparison)
    gls, judged = fitted.gls, Judged(fitted, given.fit)
    (reported,) = reported_tables(given.reported, {"": comparison}).values()
    with with_findings_so_far() as notes:
        notes += getattr(reported, "attrs", {}).get("findings", [])
        table = None if reported is None else parse_reported(reported, comparison)
    most = options.max_draws if digits else draws
    kept = room_for_draws(most if options.keep_draws else 0, len(gls.u))

    experiment = Experiment(fitted, given.truth, options.distribution)
    rng = generator(runner.seed, 1)
    if isinstance(gls, Constrained):
        with_A = Estimator(gls, gls.sources)
        theorem, pilot = checks.same_estimators(gls, experiment, with_A, rng)
    else:
        pilot = Moments.of(experiment.errors(rng, checks.DATA_SETS))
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
    sampled, z = checks.against_the_draws(gls, judged, experiment, sums, cumulant, rng, level)
    if isinstance(gls, Constrained):
        exact = {"simulated-data": theorem} | checks.of_the_estimates(gls, judged, with_A, rng)
    else:
        exact = checks.of_differences(gls, judged, rng)
    parts = {judged.exact_check: exact, **sampled}
    parts["covariance"] |= checks.of_the_uncertainties(gls, judged)
    results = {name: Check.of(part | judged.differences[name]) for name, part in parts.items()}

    # The progress that is reported is that of the draws that were asked for.
    plan, quiet = Plan(fitted, options.distribution), replace(runner, progress=None)
    of_agreement, on_agreement = agreement_by_gls(plan, sums, quiet)
    of_coverage, on_interval, on_rehearsal = at_the_observed_spread(plan, quiet, draws)
    variables = _side_by_side(fitted, judged, totals, bins, cumulant) | of_agreement | of_coverage
    variables["z"] = z_variable(z, gls.u, results["covariance"])
    further = []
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

    normal = all(source.distribution == "normal" for source in experiment.maker.sources)
    u_ratio, coverage = variables["u_ratio"].values, variables["coverage"].values
    on_failures = checks.failures(results, comparison.design.parameters, u_ratio, coverage, normal)
    on_calculation = checks.calculation_answer(fitted, judged, results, used, on_failures, further)
    recorded = {
        "draws": draws,
        "seed": runner.seed,
        "digits": digits,
        "max_draws": options.max_draws,
        "reported": None if table is None else table.cells,
        "posterior": None if posterior is None else json.loads(posterior.attrs["options"]),
        "false_alarm_rate": options.rate,
        **experiment.options,
    }
    notes += [*experiment.notes, *on_rehearsal, *plan.notes]
    answers = [on_agreement, on_interval, on_calculation]
    attrs = provenance(comparison, "validation", recorded, notes + answers)
    return labelled(
        comparison,
        outcomes(results) | variables,
        attrs | {"draws": used},
        check=text_array(results),
        draws_so_far=list(totals.history),
    )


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
    coverage = np.where(gls.u > 0, sums.covered / draws, np.nan)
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
