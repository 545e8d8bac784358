"""``kc.validate``: every check in one labelled result."""

import json
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.arrays import Matrix
from kcbayes.errors import InputError, check_count, check_number
from kcbayes.gls.estimator import Estimator
from kcbayes.io.meaning.side_tables import read_reported
from kcbayes.io.options import FileOptions
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Progress, Runner, generator, one_blas_thread, resolve_seed
from kcbayes.montecarlo.tallies import TAILS, Bins
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.fitting import notes_on
from kcbayes.results.labelling import Scale, Units, Variable, labelled, text_array
from kcbayes.results.posteriors import is_posterior
from kcbayes.results.provenance import provenance
from kcbayes.validation import checks, claims, identities, trust, verdict
from kcbayes.validation.block_sums import BlockSummer, Sums
from kcbayes.validation.compare_covariance import posterior_check, z_variable
from kcbayes.validation.drawing import draw_blocks
from kcbayes.validation.experiment import Experiment
from kcbayes.validation.jcgm101 import Settling
from kcbayes.validation.judged import Judged
from kcbayes.validation.rehearsal import Plan, Rehearsal, calibrated_variables
from kcbayes.validation.reported import check_reported, parse_reported
from kcbayes.validation.sampled import side_by_side
from kcbayes.validation.significance import (
    FALSE_ALARMS,
    STATISTICAL_CHECKS,
    Check,
    covariance_scores,
    largest_score,
)
from kcbayes.validation.simulation import kept_draws, room_for_draws


@one_blas_thread()
def validate(
    comparison: Comparison,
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
    ``covariance``, ``inflation`` and ``coverage``, which hold the weights. The options that are
    not described here are those of ``simulate``.

    Args:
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
    level = rate / STATISTICAL_CHECKS
    if digits is not None and check_count("digits", digits, at_least=1) > 2:
        raise InputError("digits: give 1 or 2. An uncertainty has no more that mean anything.")
    if posterior is not None and not (is_posterior(posterior) and "converged" in posterior.attrs):
        raise InputError("posterior: give a result of sample_posterior.")
    fitted = Fitted.of(comparison)
    gls, judged = fitted.gls, Judged(fitted, fit)
    if isinstance(reported, str | os.PathLike):
        reported = read_reported(reported, [comparison.unit], FileOptions())[comparison.unit]
    notes = [] if reported is None else list(getattr(reported, "attrs", {}).get("notes", []))
    table = None if reported is None else parse_reported(reported, comparison)
    kept = room_for_draws((max_draws if digits else draws) if keep_draws else 0, len(gls.u))

    experiment = Experiment(fitted, truth, distribution)
    with_A, rng = Estimator(gls, gls.errors.sources), generator(seed, 1)
    theorem, pilot = identities.same_estimators(gls, experiment, with_A, rng)
    bins = Bins.around(np.zeros_like(pilot.sd), pilot.sd)
    scale = Scale(comparison, gls.estimate)
    settling = None if digits is None else Settling(gls.u, scale.slope, int(digits), bins)
    runner = Runner(seed, workers, executor, progress)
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
    parts, z = _against_the_draws(fitted, judged, experiment, sums, cumulant, rng, level)
    exact = identities.of_the_estimates(gls, judged, with_A, rng)
    parts = {"unchanged": {"the simulated data": theorem, **exact}, **parts}
    parts["covariance"] |= identities.of_the_uncertainties(gls, judged)
    for name, difference in judged.differences.items():
        parts[_check_of(name)] |= {} if difference.passed else {name: difference}
    results = {name: Check.of(found) for name, found in parts.items()}

    plan = Plan(fitted, distribution)
    on_claims, agreement = claims.claims(plan, sums, runner)
    on_coverage, trustworthiness, on_rehearsal = _rehearsed(plan, runner, draws)
    variables = side_by_side(fitted, judged, totals, bins, cumulant) | on_claims | on_coverage
    variables["z"] = z_variable(z, gls.u, results["covariance"])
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
        check = posterior_check(judged.fit, posterior, level)
        converged = posterior.attrs["converged"]
        results["posterior"] = check if converged else Check(np.nan, check.threshold)
        further.append(verdict.on_the_posterior(check, converged))
    if keep_draws:
        variables |= kept_draws(kept[:used], fitted)

    normal = all(source.distribution == "normal" for source in experiment.maker.sources)
    u_ratio, coverage = variables["u_ratio"].values, variables["coverage"].values
    outcome = verdict.on_the_calculation(fitted, results, used, u_ratio, coverage, normal)
    if judged.is_given:
        notes.append("The checks judge the numbers of the given fit.")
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
        trust.QUESTION: trustworthiness,
        verdict.QUESTION: " ".join([outcome, *further, verdict.SCOPE]),
    }
    text = "\n".join(f"{question}\n{answer}" for question, answer in answers.items())
    notes += judged.notes + experiment.notes + on_rehearsal + notes_on(fitted)
    attrs = provenance(comparison, "validation", options, notes, text)
    return labelled(
        comparison,
        _outcomes(results) | variables,
        attrs | {"draws": used},
        check=text_array(results),
        draws_so_far=list(totals.history),
    )


def _against_the_draws(
    fitted: Fitted,
    judged: Judged,
    experiment: Experiment,
    sums: Sums,
    cumulant: Matrix,
    rng: np.random.Generator,
    level: float,
) -> tuple[dict[str, dict[str, Check]], Matrix]:
    """Return the parts of the four statistical checks, and the scores of the covariance."""
    gls, moments = fitted.gls, sums.with_phi
    draws, heavy = moments.count, experiment.is_heavy_tailed
    z = covariance_scores(judged.covariance(), moments.covariance, cumulant, draws)
    inflation = checks.inflation_scores(judged, sums, experiment.fourth_cumulant(of_A_alone=True))
    return {
        "unbiased": {"the estimates": checks.unbiased(gls, judged, moments, heavy, level)},
        "covariance": {
            "the covariance": largest_score(z, draws, 0.9 * level, heavy),
            "u_doe_by_artefact": checks.by_artefact(
                gls, judged, experiment, rng, draws, 0.1 * level
            ),
        },
        "inflation": {"covariance_systematic": largest_score(inflation, draws, level, heavy)},
        "coverage": {"the intervals": checks.coverage(sums.covered, draws, gls.u, level)},
    }, z


def _check_of(variable: str) -> str:
    """Return the check that answers for a variable of a fit."""
    if variable == "covariance_systematic":
        return "inflation"
    return "covariance" if variable.startswith(("u_", "expanded", "covariance")) else "unchanged"


def _rehearsed(
    plan: Plan, runner: Runner, most_draws: int
) -> tuple[dict[str, Variable], str, list[str]]:
    """Return the coverage at the observed spread, in numbers and in words, and notes."""
    c, observed = plan.fitted.comparison, plan.spread.observed
    rehearsal, why = None, "The table is too large to do it quickly, but kcbayes rehearse will."
    try:
        if plan.is_exact(plan.repeats) or plan.effort.draws:
            rehearsal = Rehearsal(plan, runner, min(most_draws, plan.effort.draws))
    except InputError as error:
        why = str(error)
    share, factor = np.full((2, c.design.size), np.nan)
    words, notes = f"That was not tested: the rehearsal was left out. {why}", list[str]()
    if rehearsal is not None:
        found, row = rehearsal.coverage, rehearsal.at(observed)
        share, factor, words = found.share[row], found.factor[row], trust.on_the_interval(rehearsal)
        notes = rehearsal.notes + (plan.on_the_draws if rehearsal.draws < most_draws else [])
    variables = {
        "true_tau": Variable((), observed, "spread that the data show", Units(c).doe),
        "coverage_protocol": Variable("parameter", share, "coverage of the whole protocol"),
        "coverage_factor_protocol": Variable("parameter", factor, "k that it needs for 95 %"),
        **calibrated_variables(rehearsal, plan.fitted),
    }
    return variables, words, notes


def _outcomes(results: Mapping[str, Check]) -> dict[str, Variable]:
    return {
        name: Variable("check", [getattr(check, name) for check in results.values()], text)
        for name, text in (
            ("passed", "statistic is within the threshold"),
            ("statistic", "largest discrepancy that the check found"),
            ("threshold", "largest statistic that passes"),
        )
    }
