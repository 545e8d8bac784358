"""The checks of a linear method's labelled fit, and the answer that they give.

Some checks set the fit against simulated data, and have a threshold of chance. The others are
identities, which must hold to rounding error. A check has named parts, and fails if any part does.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from scipy import special

from kcbayes.arrays import EPSILON, Array, Matrix, Vector, diagonal, standard_deviation
from kcbayes.finding import Finding, answer, note
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.gls.estimator import Estimator
from kcbayes.model.design import Design
from kcbayes.montecarlo.tallies import PROBABILITY, Moments
from kcbayes.problems.fitted import Cells, Fitted
from kcbayes.results.labelling import K_EXPANDED
from kcbayes.validation.draw_blocks import Sums
from kcbayes.validation.given_fit import Judged
from kcbayes.validation.significance import (
    AGREEMENT,
    ROUNDING,
    USEFUL_RESOLUTION,
    Check,
    covariance_scores,
    largest_score,
    normal_threshold,
    product_variance,
    resolution,
    scores,
    yardstick,
)
from kcbayes.validation.simulation import Experiment

DATA_SETS = 1000
"""The simulated data sets on which two estimators are compared, and the errors' scale is found."""
_CHECKS_OF_THE_FIT = {"unchanged", "solution", "unbiased", "covariance", "inflation", "coverage"}


def against_the_draws(
    fitted: Fitted,
    judged: Judged,
    experiment: Experiment,
    sums: Sums,
    rng: np.random.Generator,
    level: float,
) -> tuple[dict[str, dict[str, Check]], Matrix]:
    """Return the parts of the four statistical checks, and the scores of the covariance."""
    gls, cells = fitted.gls, fitted.cells
    moments, draws, heavy = sums.with_phi, sums.with_phi.count, experiment.excess_kurtosis > 0
    z = covariance_scores(
        judged.covariance(), moments.covariance, experiment.fourth_cumulant(), draws
    )
    inflation = _inflation_scores(judged, sums, experiment.fourth_cumulant(of_A_alone=True))
    return {
        "unbiased": {"estimates": _unbiased(gls, judged, moments, heavy, level)},
        "covariance": {
            "sampled-covariance": largest_score(z, draws, 0.9 * level, heavy),
            "u_doe_by_artefact": _by_artefact(
                gls, cells, judged, experiment, rng, draws, 0.1 * level
            ),
        },
        "inflation": {"inflation": largest_score(inflation, draws, level, heavy)},
        "coverage": {"intervals": _coverage(sums.covered, draws, gls.u, level)},
    }, z


def _unbiased(
    gls: Constrained | Differences,
    judged: Judged,
    moments: Moments,
    heavy_tailed: bool,
    level: float,
) -> Check:
    """Check the sampled means against the fit's estimates.

    The larger uncertainty is used, so that a wrong covariance alone does not fail this too.
    """
    u = yardstick(gls.solution.covariance, moments.covariance)
    rounding = ROUNDING * u + 4 * EPSILON * (np.abs(gls.origin) + judged.is_logarithm)
    error = np.hypot(np.maximum(u, moments.sd) / np.sqrt(moments.count), rounding)
    bias = (gls.origin - judged.estimates["estimates"]) + gls.deviation + moments.mean
    return largest_score(bias / error, moments.count, level, heavy_tailed)


def _inflation_scores(judged: Judged, sums: Sums, cumulant: Matrix) -> Matrix:
    """Score cov(e + s) − cov(e) against FAF′, where e is due to ε and s to φ.

    The sampled difference is cov(s, s) + cov(e, s) + cov(s, e): three uncorrelated terms.
    """
    E, S = judged.covariance("_random"), judged.covariance("_systematic")
    sampled = sums.with_phi.covariance - sums.without_phi.covariance
    u = yardstick(E + S, sampled)
    unit = np.outer(u, u)
    E, S = E / unit, S / unit
    crossed, draws = np.outer(diagonal(E), diagonal(S)), sums.with_phi.count
    variance = (product_variance(S) + crossed + crossed.T + 2 * E * S) / (draws - 1)
    return scores(sampled / unit - S, variance + cumulant / unit / unit / draws)


def _by_artefact(
    gls: Constrained | Differences,
    cells: Cells,
    judged: Judged,
    experiment: Experiment,
    rng: np.random.Generator,
    draws: int,
    level: float,
) -> Check:
    """Check ``u_doe_by_artefact``, on fewer draws since there can be one for each row."""
    design = gls.errors.design
    draws, squares = min(max(draws // 10, 1000), 10_000), np.zeros(len(cells.who))
    for _, _, Y in experiment.maker.batches(rng, draws):
        errors = experiment.estimator(Y) - experiment.true_values[:, None]
        errors[design.delta], Y = 0.0, (Y - gls.expected[:, None])[: design.rows]
        squares += ((cells.means @ (Y - design.X @ errors)) ** 2).sum(axis=1)
    variance = judged["u_doe_by_artefact"].flat[cells.places] ** 2
    kurtosis = experiment.excess_kurtosis
    # A cell's mean and its reference value nearly cancel if the cell has almost all the weight.
    # Their difference then keeps the rounding error of that mean, however small the DoE's u.
    u_mean = cells.means @ gls.errors.row_u
    u_doe = yardstick(gls.solution.covariance)[design.delta][cells.who]
    rounding = ROUNDING * (u_doe**2 + u_mean**2)
    z = (squares / draws - variance) / np.hypot(
        variance * np.sqrt((2 + kurtosis) / draws), rounding
    )
    return largest_score(z, draws, level, kurtosis > 0)


def _coverage(covered: Array, draws: int, u: Vector, level: float) -> Check:
    """Check the counts of covering draws by exact binomial tails, given as normal scores."""
    hits = covered[u > 0]
    too_few = special.betaincc(hits + 1, np.maximum(draws - hits, 1), PROBABILITY)
    too_many = special.betainc(np.maximum(hits, 1), draws - hits + 1, PROBABILITY)
    tails = np.concatenate([too_few[hits < draws], too_many[hits > 0]])
    z = -special.ndtri(max(tails.min(initial=0.5), 1e-300))
    return Check(abs(float(z)), normal_threshold(len(hits), level))


def identities(
    fitted: Fitted, experiment: Experiment, rng: np.random.Generator
) -> tuple[Moments, Callable[[Judged, np.random.Generator], dict[str, Check]]]:
    """Return the moments of some simulated errors, and the function that checks the estimates.

    A solution on the constraint is checked by Theorem 1, and any other by Gauss and Markov's.
    """
    gls, cells = fitted.gls, fitted.cells
    if not isinstance(gls, Constrained):
        return Moments.of(experiment.errors(rng, DATA_SETS)), partial(of_differences, gls, cells)
    with_A = Estimator(gls, gls.sources)
    theorem, pilot = same_estimators(gls, experiment, with_A, rng)

    def checks(judged: Judged, rng: np.random.Generator) -> dict[str, Check]:
        return {"simulated-data": theorem} | of_the_estimates(gls, cells, judged, with_A, rng)

    return pilot, checks


def same_estimators(
    gls: Constrained, experiment: Experiment, with_A: Estimator, rng: np.random.Generator
) -> tuple[Check, Moments]:
    """Check Theorem 1: the estimator that whitens V0 + XAX′ gives what that with V0 alone gives.

    Also return the moments of the simulated errors, which show their scale.
    """
    u, gaps, errors = yardstick(gls.solution.covariance), [], []
    for _, _, Y in experiment.maker.batches(rng, DATA_SETS):
        estimates = experiment.estimator(Y)
        gap = np.abs(with_A(Y) - estimates) / u[:, None] / _stiffness(gls, Y, estimates)
        gaps.append(gap.max())
        errors.append(estimates - experiment.true_values[:, None])
    return Check(float(np.max(gaps)), AGREEMENT), Moments.of(np.hstack(errors))


def _stiffness(gls: Constrained, Y: Matrix, estimates: Matrix) -> Vector:
    """Return each data set's Birge ratio, or 1 if that is more: rounding error grows with it."""
    dof = len(gls.y) - len(gls.R)
    chi2 = (gls.whiten(Y - gls.errors.design.X @ estimates) ** 2).sum(axis=0)
    return np.asarray(np.sqrt(np.maximum(chi2 / dof, 1)) if dof else np.ones_like(chi2))


def of_the_estimates(
    gls: Constrained, cells: Cells, judged: Judged, with_A: Estimator, rng: np.random.Generator
) -> dict[str, Check]:
    """Check the estimates of a fit with a free bias.

    The table's own values, less the fit's, must leave the estimator with A nothing to add.
    """
    design, u = gls.errors.design, yardstick(gls.solution.covariance)
    # Absolute values carry their last digit into every difference. A logarithm's is that of 1.
    size = np.abs(design.y) + abs(design.X) @ np.abs(gls.estimate) + judged.is_logarithm
    noise = 8 * EPSILON * np.linalg.norm(gls.whiten(size * rng.choice([-1, 1], design.rows)))
    allowed = _stiffness(gls, gls.y[:, None], gls.deviation[:, None]) + noise / AGREEMENT

    def check(gap: Array, scale: Array) -> Check:
        return Check(float(np.abs(gap / scale / allowed).max()), AGREEMENT)

    checks = {}
    for name, estimate in judged.estimates.items():
        residual = design.y - design.X @ estimate
        missed = design.offset - judged["weight"] @ estimate[design.delta]
        checks[name] = check(with_A(residual[:, None])[:, 0] + gls.f @ np.atleast_1d(missed), u)
    doe, u_doe = judged["doe"], u[design.delta]
    by_artefact = judged["doe_by_artefact"].flat[cells.places] - doe[cells.who]
    bilateral = (doe[:, None] - doe) * _of_one_component(design)
    return checks | {
        "bilateral": check(judged["bilateral"] - bilateral, u_doe[:, None] + u_doe),
        "doe_by_artefact": check(
            by_artefact - cells.means @ residual, u_doe[cells.who] + np.sqrt(cells.variance)
        ),
    }


def _of_one_component(design: Design) -> Matrix:
    """Return 1 for each pair of Δ that have a bilateral DoE, which in a scalar all have."""
    f = design.null_vectors[design.delta]
    return np.asarray(f @ f.T)


def of_differences(
    gls: Differences, cells: Cells, judged: Judged, rng: np.random.Generator
) -> dict[str, Check]:
    """Check the estimates of a fit that is solved from differences.

    By Gauss and Markov, an estimator is best if it is unbiased and uncorrelated with the residuals.
    That is tested against every source, A included, and with no whitening. The fit's numbers must
    then be what that estimator makes of the table's own values.
    """
    design, u, H, rows = gls.errors.design, yardstick(gls.solution.covariance), gls.H, gls.in_fit
    X, places, delta = design.X, design.estimated, design.delta
    with_rows = sum(s.factor @ (H @ s.factor).T for s in gls.errors.sources)
    sd = gls.errors.row_u
    fitted = rng.standard_normal(design.size) * u * H.any(axis=1)
    size = np.abs(design.y) + abs(X) @ np.abs(gls.estimate) + judged.is_logarithm
    # Absolute values carry their last digit into every difference, and so into each estimate.
    noise = 8 * EPSILON / AGREEMENT * (np.abs(gls.G[:, : len(size)]) @ size + size.max())
    allowed = 1 + (np.abs(gls.y) / sd).max()

    def check(gap: Array, scale: Array) -> Check:
        return Check(float(np.abs(gap / scale / allowed).max()), AGREEMENT)

    sd = np.hypot(sd, abs(X) @ (u * H.any(axis=1)))
    checks = {
        "least-variance": check((with_rows - X @ (H @ with_rows))[rows], np.outer(sd[rows], u)),
        "no-bias": check((X @ (fitted - H @ (X @ fitted)))[rows], sd[rows]),
    }
    for name, estimate in judged.estimates.items():
        of_reference = estimate.copy()
        of_reference[delta] = 0.0
        differences = np.where(design.artefact >= 0, design.y - X @ of_reference, 0.0)
        gap = estimate - gls.origin
        gap[places] = H[places] @ (differences - design.offset)
        own = H[delta] @ (differences - design.offset) + design.offset
        gap[delta] = estimate[delta] - np.where(gls.unmarked, own, gls.own_means @ differences)
        checks[name] = check(gap, u + noise)
    doe, u_doe = judged["doe"], (u + noise)[delta]
    by_artefact = judged["doe_by_artefact"].flat[cells.places] - cells.means @ differences
    return checks | {
        "bilateral": check(judged["bilateral"] - (doe[:, None] - doe), u_doe[:, None] + u_doe),
        "doe_by_artefact": check(by_artefact, cells.means @ sd + u_doe[cells.who]),
    }


def of_the_uncertainties(gls: Constrained | Differences, judged: Judged) -> dict[str, Check]:
    """Check that each uncertainty follows from the fit's covariance, which the draws judge."""
    covariance, delta = judged.covariance(), gls.errors.design.delta
    u, scale = standard_deviation(diagonal(covariance)), yardstick(gls.solution.covariance)
    both = u[delta, None] ** 2 + u[delta] ** 2
    bilateral = standard_deviation(both - 2 * covariance[delta, delta])
    bilateral *= _of_one_component(gls.errors.design)
    parts = judged.covariance("_random") + judged.covariance("_systematic")
    gaps = {
        "standard-uncertainties": (judged.u - u) / scale,
        "expanded_u_doe": (judged["expanded_u_doe"] / K_EXPANDED - u[delta]) / scale[delta],
        # A difference of variances has lost half the digits of its root.
        "u_bilateral": (judged["u_bilateral"] - bilateral) / (scale[delta, None] + scale[delta]),
        "covariance_random": (parts - covariance) / np.outer(scale, scale),
    }
    return {name: Check(float(np.abs(gap).max()), AGREEMENT) for name, gap in gaps.items()}


def calculation_answer(
    fitted: Fitted,
    judged: Judged,
    checks: Mapping[str, Check],
    draws: int,
    on_failures: Sequence[Finding],
    further: Sequence[Finding],
) -> Finding:
    """Return the answer "calculation" for a linear method.

    Args:
        on_failures: what is wrong with the fit, as ``failures`` returns it.
        further: what the checks of the intervals, a reported table and a posterior found.
    """
    failed = [name for name, check in checks.items() if not check.passed]
    resolved, reasons, details = resolution(checks["covariance"], draws), [], []
    if failed:
        outcome, case = "no", "failed"
    elif resolved < USEFUL_RESOLUTION:
        outcome, case = "yes", "passed"
    else:
        outcome, case = "doubt", "too-few-draws"
    if differing := [name for names in judged.differences.values() for name in names]:
        # A wrong variable also upsets the checks of the right ones that are tied to it.
        reasons.append(note("given-fit-differs", variables=differing))
    else:
        reasons += [*judged.scope, *on_failures]
        details += _what_was_shown(fitted, checks, resolved)
    return answer(
        "calculation",
        answer=outcome,
        case=case,
        draws=draws,
        failed=failed,
        resolution=resolved,
        reasons=[*reasons, *further],
        details=[*details, note("only-arithmetic-checked")],
    )


def _what_was_shown(fitted: Fitted, checks: Mapping[str, Check], resolved: float) -> list[Finding]:
    """Return what the checks that passed show, of the scatter and of Theorem 1."""
    found, is_useful = [], resolved < USEFUL_RESOLUTION
    if is_useful and all(x.passed for name, x in checks.items() if name in _CHECKS_OF_THE_FIT):
        found.append(note("scatter-as-stated", resolution=resolved))
    has_inflation = fitted.comparison.settings.has_bias and any(s.in_A for s in fitted.gls.sources)
    if is_useful and has_inflation and checks["unchanged"].passed and checks["inflation"].passed:
        found.append(note("theorem-holds", has_tau=bool(fitted.tau)))
    return found


def failures(
    checks: Mapping[str, Check],
    parameters: Sequence[str],
    u_ratio: Vector,
    coverage: Vector,
    is_normal: bool,
) -> list[Finding]:
    """Return what each failed check of the fit found, and the parameter that is furthest off."""
    codes = {
        "unchanged": "unchanged-check-failed",
        "solution": "solution-check-failed",
        "unbiased": "unbiased-check-failed",
        "covariance": "covariance-check-failed",
        "inflation": "inflation-check-failed",
    }
    found = [
        note(code, parts=checks[name].faults)
        for name, code in codes.items()
        if name in checks and not checks[name].passed
    ]
    if "sampled-covariance" in checks["covariance"].faults and not np.isnan(u_ratio).all():
        j = int(np.nanargmax(np.abs(u_ratio - 1)))
        found.append(note("sampled-u-differs", parameter=parameters[j], u_ratio=u_ratio[j]))
    if not checks["coverage"].passed:
        j = int(np.nanargmax(np.abs(coverage - PROBABILITY)))
        found.append(note("coverage-check-failed", parameter=parameters[j], coverage=coverage[j]))
        if not is_normal:
            found.append(note("coverage-of-other-distributions"))
    return found


def on_other_laws(
    laws: Sequence[str], sums: Sums, u: Vector, parameters: Sequence[str], level: float
) -> list[Finding]:
    """Return that the checks took normal errors, and what ±1.96 u covers in the laws' own draws."""
    found, draws = [note("checked-with-normal-errors", distribution=laws)], sums.with_phi.count
    if not _coverage(sums.covered, draws, u, level).passed:
        coverage = sums.coverage(u)
        j = int(np.nanargmax(np.abs(coverage - PROBABILITY)))
        found.append(note("coverage-with-law", parameter=parameters[j], coverage=coverage[j]))
    return found


def on_the_intervals(check: Check, digits: int, draws: int) -> Finding:
    """Return what the check of the intervals by JCGM 101 found."""
    if np.isnan(check.statistic):
        return note("digits-unsettled", digits=digits, draws=draws)
    if check.passed:
        return note("sampled-intervals-agree", digits=digits)
    return note("sampled-intervals-differ", digits=digits, tolerances=check.statistic)


def on_the_posterior(check: Check, converged: bool) -> Finding:
    """Return what the check against a sampled posterior found."""
    if not converged:
        return note("posterior-confirms-nothing")
    return note("posterior-compared", agrees=check.passed)
