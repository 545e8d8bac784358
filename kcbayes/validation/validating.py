"""``kc.validate``: every check in one labelled result."""

import json
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.arrays import ratio, standard_deviation
from kcbayes.errors import InputError, check_count
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.estimator import Estimator
from kcbayes.io.meaning.side_tables import read_reported
from kcbayes.io.options import FileOptions
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Progress, Runner, generator, one_blas_thread, resolve_seed
from kcbayes.montecarlo.tallies import TAILS, Bins
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.fitting import labelled_fit, notes_on
from kcbayes.results.labelling import PARAMETER_PAIR, Scale, Units, Variable, labelled, text_array
from kcbayes.results.posteriors import is_posterior
from kcbayes.results.provenance import provenance
from kcbayes.validation import checks, verdict
from kcbayes.validation.block_sums import BlockSummer, Sums
from kcbayes.validation.claims import claims
from kcbayes.validation.compare_covariance import posterior_check, z_variable
from kcbayes.validation.drawing import Totals, draw_blocks
from kcbayes.validation.experiment import Experiment
from kcbayes.validation.jcgm101 import Settling
from kcbayes.validation.reported import check_reported, parse_reported
from kcbayes.validation.significance import Check, covariance_scores, largest_score
from kcbayes.validation.simulation import kept_draws, room_for_draws


@one_blas_thread()
def validate(
    comparison: Comparison,
    *,
    draws: int = 100_000,
    seed: int | None = None,
    truth: Comparison | None = None,
    distribution: str | Mapping[str, str] = "normal",
    digits: int | None = None,
    max_draws: int = 100_000_000,
    reported: pd.DataFrame | str | os.PathLike[str] | None = None,
    posterior: Any = None,
    keep_draws: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Check the analytic solution by Monte Carlo, and the participants' claims against their data.

    The checks are ``unchanged``, ``unbiased``, ``covariance``, ``inflation`` and ``coverage``.
    A correct model fails the set at most once in 1,000 runs. The options that are not described
    here are those of ``simulate``.

    Args:
        digits: adds the check ``interval`` of JCGM 101, to 1 or 2 digits of u. Drawing then goes
            on beyond ``draws`` until those digits settle, or up to ``max_draws``.
        reported: adds the check ``reported``, of a table or file ``kind, name, estimate, u``.
        posterior: adds the check ``posterior``, of a result of ``sample_posterior``.
    """
    draws, seed = check_count("draws", draws, at_least=2), resolve_seed(seed)
    max_draws = check_count("max_draws", max_draws, at_least=2)
    if digits is not None and check_count("digits", digits, at_least=1) > 2:
        raise InputError("digits: give 1 or 2. An uncertainty has no more that mean anything.")
    if posterior is not None and not (is_posterior(posterior) and "converged" in posterior.attrs):
        raise InputError("posterior: give a result of sample_posterior.")
    fitted = Fitted.of(comparison)
    gls = fitted.gls
    if isinstance(reported, str | os.PathLike):
        reported = read_reported(reported, [comparison.unit], FileOptions())[comparison.unit]
    notes = [] if reported is None else list(getattr(reported, "attrs", {}).get("notes", []))
    table = None if reported is None else parse_reported(reported, comparison)
    kept = room_for_draws((max_draws if digits else draws) if keep_draws else 0, len(gls.u))

    experiment = Experiment(fitted, truth, distribution)
    with_A = Estimator(gls, gls.errors.sources)
    unchanged, pilot = checks.unchanged(gls, experiment, with_A, generator(seed, 1))
    bins = Bins.around(np.zeros_like(pilot.sd), pilot.sd)
    scale = Scale(comparison, gls.estimate)
    settling = None if digits is None else Settling(gls.u, scale.slope, int(digits), bins)
    totals = draw_blocks(
        BlockSummer(fitted, experiment, bins, keep_draws),
        Runner(seed, workers, executor, progress),
        experiment.block,
        draws,
        kept=kept,
        settling=settling,
        max_draws=max_draws,
    )
    sums, used = totals.sums, totals.sums.with_phi.count

    results, errors = _moment_checks(gls, experiment, sums)
    results = {"unchanged": unchanged, **results}
    variables = {**_sampled(fitted, totals, bins), **errors}
    on_claims, findings = claims(fitted, sums)
    variables |= on_claims
    further = []
    if settling is not None and digits is not None:
        results["interval"] = settling.check(bins.quantiles(sums.histogram, TAILS))
        variables["tolerance"] = Variable(
            "parameter", settling.tolerance, "numerical tolerance δ", Units(comparison).parameter
        )
        further.append(verdict.on_the_intervals(results["interval"], int(digits), used))
    if table is not None:
        results["reported"], on_table, in_words = check_reported(table, fitted)
        variables |= on_table
        further.append(in_words)
    if posterior is not None:
        check = posterior_check(labelled_fit(fitted), posterior)
        converged = posterior.attrs["converged"]
        results["posterior"] = check if converged else Check(np.nan, check.threshold)
        further.append(verdict.on_the_posterior(check, converged))
    if keep_draws:
        variables |= kept_draws(kept[:used], fitted)

    normal = all(source.distribution == "normal" for source in experiment.maker.sources)
    coverage = variables["coverage"].values
    outcome = verdict.on_the_formulas(gls, results, used, sums.with_phi.sd, coverage, normal)
    options = {
        "draws": draws,
        "seed": seed,
        "digits": digits and int(digits),
        "max_draws": max_draws,
        "reported": None if table is None else table.cells,
        "posterior": None if posterior is None else json.loads(posterior.attrs["options"]),
        **experiment.options,
    }
    text = "\n".join([findings, outcome, *further])
    attrs = provenance(
        comparison, "validation", options, notes + experiment.notes + notes_on(fitted), text
    )
    return labelled(
        comparison,
        _outcomes(results) | variables,
        attrs | {"draws": used},
        check=text_array(results),
        draws_so_far=list(totals.history),
    )


def _moment_checks(
    gls: Constrained, experiment: Experiment, sums: Sums
) -> tuple[dict[str, Check], dict[str, Variable]]:
    analytic, moments = gls.solution.covariance, sums.with_phi
    draws, heavy = moments.count, experiment.is_heavy_tailed
    cumulant = experiment.fourth_cumulant()
    z = covariance_scores(analytic, moments.covariance, cumulant, draws)
    inflation = checks.inflation_scores(gls, sums, experiment.fourth_cumulant(of_A_alone=True))
    results = {
        "unbiased": checks.unbiased(analytic, moments, heavy),
        "covariance": largest_score(z, draws, heavy),
        "inflation": largest_score(inflation, draws, heavy),
        "coverage": checks.coverage(sums.covered, draws, gls.u),
    }
    error = standard_deviation(2 / (draws - 1) + ratio(np.diag(cumulant), gls.u**4) / draws) / 2
    return results, {
        "z": z_variable(z, gls.u, results["covariance"]),
        "u_ratio_error": Variable("parameter", error, "Monte Carlo standard error of u_ratio"),
    }


def _outcomes(results: Mapping[str, Check]) -> dict[str, Variable]:
    return {
        name: Variable("check", [getattr(check, name) for check in results.values()], text)
        for name, text in (
            ("passed", "statistic is within the threshold"),
            ("statistic", "largest discrepancy that the check found"),
            ("threshold", "largest statistic that passes"),
        )
    }


def _sampled(fitted: Fitted, totals: Totals, bins: Bins) -> dict[str, Variable]:
    """Return the analytic and the sampled results side by side."""
    c, gls, solution, sums = fitted.comparison, fitted.gls, fitted.gls.solution, totals.sums
    scale, units, moments = Scale(c, solution.estimate), Units(c), sums.with_phi
    varies = gls.u > 0
    symmetric = bins.quantiles(sums.histogram, TAILS).T
    shortest = bins.shortest(sums.histogram).T
    places = {
        "estimate_analytic": (0.0, "estimate, and true value of the simulation"),
        "mean": (moments.mean, "sampled mean"),
        "interval_lower": (symmetric[0], "lower end of the sampled symmetric 95 % interval"),
        "interval_upper": (symmetric[1], "upper end of the sampled symmetric 95 % interval"),
        "shortest_lower": (shortest[0], "lower end of the sampled shortest 95 % interval"),
        "shortest_upper": (shortest[1], "upper end of the sampled shortest 95 % interval"),
    }
    matrices = {
        "covariance_analytic": (solution.covariance, "analytic covariance"),
        "covariance_sampled": (moments.covariance, "sampled covariance"),
        "inflation_analytic": (solution.covariance_systematic, "FAF′"),
        "inflation_sampled": (
            moments.covariance - sums.without_phi.covariance,
            "sampled covariance with φ, less that without",
        ),
    }
    history = np.array(list(totals.history.values())) * scale.slope
    coverage = np.where(varies, sums.covered / moments.count, np.nan)
    return {
        "u_analytic": Variable("parameter", gls.u * scale.slope, "analytic u", units.parameter),
        "u_sampled": Variable("parameter", history[-1], "sampled u", units.parameter),
        "u_ratio": Variable("parameter", ratio(moments.sd, gls.u), "sampled over analytic u"),
        "coverage": Variable("parameter", coverage, "share of draws that ±1.96 u covers"),
        **{
            name: Variable(
                "parameter", scale.values(solution.estimate + error), text, units.parameter
            )
            for name, (error, text) in places.items()
        },
        **{
            name: Variable(PARAMETER_PAIR, scale.covariance(matrix), text, units.covariance)
            for name, (matrix, text) in matrices.items()
        },
        "u_so_far": Variable(
            ("draws_so_far", "parameter"), history, "sampled u of the first draws", units.parameter
        ),
    }
