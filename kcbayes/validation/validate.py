"""``kc.validate``: every check in one labelled result."""

import json
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.arrays import Matrix, ratio, standard_deviation
from kcbayes.errors import InputError, check_count, check_number, with_findings_so_far
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.estimator import Estimator
from kcbayes.io.meaning.side_tables import read_reported
from kcbayes.io.options import FileOptions
from kcbayes.linking.chain import Chain
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.montecarlo.running import Progress, Runner, generator, one_blas_thread, resolve_seed
from kcbayes.montecarlo.tallies import TAILS, Bins, Moments
from kcbayes.protocol.estimates import notes_on
from kcbayes.protocol.fitted import Fitted
from kcbayes.rehearsal.rehearse import QUESTION, Plan, at_the_observed_spread
from kcbayes.results.labelling import PARAMETER_PAIR, Scale, Units, Variable, labelled, text_array
from kcbayes.results.posteriors import is_posterior
from kcbayes.results.provenance import as_verdict, provenance
from kcbayes.validation import agreement as claims
from kcbayes.validation import calculation_checks as checks
from kcbayes.validation.compare_covariance import posterior_check, z_variable
from kcbayes.validation.draw_blocks import BlockSummer, Settling, Totals, draw_blocks
from kcbayes.validation.given_fit import Judged
from kcbayes.validation.link_check import validate_link
from kcbayes.validation.of_estimator import validate_estimator
from kcbayes.validation.reported import check_reported, parse_reported
from kcbayes.validation.significance import (
    FALSE_ALARMS,
    STATISTICAL_CHECKS,
    Check,
    outcomes,
)
from kcbayes.validation.simulation import Experiment, kept_draws, room_for_draws


@one_blas_thread()
def validate(
    comparison: Comparison | xr.Dataset | Chain,
    *,
    draws: int = 100_000,
    seed: int | None = None,
    fit: xr.Dataset | None = None,
    truth: Comparison | None = None,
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

    The first two are findings. The last is judged by the checks ``unchanged``, ``unbiased``,
    ``covariance``, ``inflation`` and ``coverage``, which hold the weights. Without a free bias,
    ``solution`` takes the place of ``unchanged``. An estimator other than GLS has only the two
    findings. The options that are not described here are
    those of ``simulate``.

    Args:
        comparison: or the result of ``kc.link``, which has checks of its own.
        fit: the result of ``kc.fit`` to judge, in place of a new one.
        digits: adds the check ``interval`` of JCGM 101, to 1 or 2 digits of u. Drawing then goes
            on beyond ``draws`` until those digits settle, or up to ``max_draws``.
        reported: adds the check ``reported``, of a table or file ``kind, name, estimate, u``.
        posterior: adds the check ``posterior``, of a result of ``sample_posterior``.
        false_alarm_rate: how often, at most, a correct fit fails any check. For a file, divide it
            by the number of measurands, as the command line does.
    """
    draws, seed = check_count("draws", draws, at_least=2), resolve_seed(seed)
    max_draws = check_count("max_draws", max_draws, at_least=2)
    rate = check_number("false_alarm_rate", false_alarm_rate, at_least=1e-12, at_most=0.05)
    level, runner = rate / STATISTICAL_CHECKS, Runner(seed, workers, executor, progress)
    if digits is not None and check_count("digits", digits, at_least=1) > 2:
        raise InputError("digits: give 1 or 2. An uncertainty has no more that mean anything.")
    if posterior is not None and not (is_posterior(posterior) and "converged" in posterior.attrs):
        raise InputError("posterior: give a result of sample_posterior.")
    if isinstance(comparison, xr.Dataset | Chain):
        unwanted = (fit, truth, digits, reported, posterior, keep_draws or None)
        if distribution != "normal" or any(option is not None for option in unwanted):
            raise InputError("A link is checked with normal errors, and takes only draws and seed.")
        return validate_link(comparison, draws, runner, rate)
    if (estimator := require_comparison(comparison).settings.estimator) != "gls":
        if any(x is not None for x in (truth, digits, reported, posterior, keep_draws or None)):
            raise InputError(
                "truth, digits, reported, posterior and keep_draws belong to the checks of GLS, "
                f'which do not apply to the estimator "{estimator}". Leave them out.'
            )
        return validate_estimator(comparison, draws, runner, distribution, fit)
    fitted = Fitted.of(comparison)
    gls, judged = fitted.gls, Judged(fitted, fit)
    if isinstance(reported, str | os.PathLike):
        reported = read_reported(reported, [comparison.unit], FileOptions())[comparison.unit]
    with with_findings_so_far() as notes:
        notes += getattr(reported, "attrs", {}).get("notes", [])
        table = None if reported is None else parse_reported(reported, comparison)
    kept = room_for_draws((max_draws if digits else draws) if keep_draws else 0, len(gls.u))

    experiment = Experiment(fitted, truth, distribution)
    rng = generator(seed, 1)
    if isinstance(gls, Constrained):
        with_A = Estimator(gls, gls.sources)
        theorem, pilot = checks.same_estimators(gls, experiment, with_A, rng)
    else:
        pilot = Moments.of(experiment.errors(rng, checks.DATA_SETS))
    bins = Bins.around(np.zeros_like(pilot.sd), pilot.sd)
    scale = Scale(comparison, gls.estimate)
    settling = None if digits is None else Settling(gls.u, scale.slope, int(digits), bins)
    totals = draw_blocks(
        BlockSummer(fitted, judged.u, experiment, bins, keep_draws),
        runner,
        experiment.block,
        draws,
        kept=kept,
        settling=settling,
        max_draws=max_draws,
    )
    sums, used = totals.sums, totals.sums.with_phi.count

    cumulant = experiment.fourth_cumulant()
    sampled, z = checks.against_the_draws(gls, judged, experiment, sums, cumulant, rng, level)
    if isinstance(gls, Constrained):
        exact = {"the simulated data": theorem} | checks.of_the_estimates(gls, judged, with_A, rng)
    else:
        exact = checks.of_differences(gls, judged, rng)
    parts = {judged.exact_check: exact, **sampled}
    parts["covariance"] |= checks.of_the_uncertainties(gls, judged)
    results = {name: Check.of(part | judged.differences[name]) for name, part in parts.items()}

    # The progress that is reported is that of the draws that were asked for.
    plan, quiet = Plan(fitted, distribution), replace(runner, progress=None)
    on_claims, agreement = claims.claims(plan, sums, quiet)
    on_coverage, trustworthiness, on_rehearsal = at_the_observed_spread(plan, quiet, draws)
    variables = side_by_side(fitted, judged, totals, bins, cumulant) | on_claims | on_coverage
    variables["z"] = z_variable(z, gls.u, results["covariance"])
    further = []
    if settling is not None and digits is not None:
        results["interval"] = settling.check(bins.quantiles(sums.histogram, TAILS))
        variables["tolerance"] = Variable(
            "parameter", settling.tolerance, "numerical tolerance δ", Units(comparison).parameter
        )
        further.append(checks.on_the_intervals(results["interval"], int(digits), used))
    if table is not None:
        results["reported"], on_table, in_words = check_reported(table, fitted)
        variables |= on_table
        further.append(in_words)
    if posterior is not None:
        check = posterior_check(judged.fit, posterior, level)
        converged = posterior.attrs["converged"]
        results["posterior"] = check if converged else Check(np.nan, check.threshold)
        further.append(checks.on_the_posterior(check, converged))
    if keep_draws:
        variables |= kept_draws(kept[:used], fitted)

    normal = all(source.distribution == "normal" for source in experiment.maker.sources)
    u_ratio, coverage = variables["u_ratio"].values, variables["coverage"].values
    outcome = checks.on_the_calculation(fitted, judged, results, used, u_ratio, coverage, normal)
    options = {
        "draws": draws,
        "seed": seed,
        "digits": digits and int(digits),
        "max_draws": max_draws,
        "reported": None if table is None else table.cells,
        "posterior": None if posterior is None else json.loads(posterior.attrs["options"]),
        "false_alarm_rate": rate,
        **experiment.options,
    }
    answers = {
        claims.QUESTION: agreement,
        QUESTION: trustworthiness,
        checks.QUESTION: " ".join([outcome, *further, checks.SCOPE]),
    }
    notes += experiment.notes + on_rehearsal + notes_on(fitted)
    attrs = provenance(comparison, "validation", options, notes, as_verdict(answers))
    return labelled(
        comparison,
        outcomes(results) | variables,
        attrs | {"draws": used},
        check=text_array(results),
        draws_so_far=list(totals.history),
    )


def side_by_side(
    fitted: Fitted, judged: Judged, totals: Totals, bins: Bins, cumulant: Matrix
) -> dict[str, Variable]:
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
