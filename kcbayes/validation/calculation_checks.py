"""The checks of a labelled fit against the simulation."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from kcbayes.arrays import EPSILON, Array, Matrix, Vector, diagonal, standard_deviation
from kcbayes.gls.constrained import Constrained
from kcbayes.gls.differences import Differences
from kcbayes.gls.estimator import Estimator
from kcbayes.montecarlo.draws import EXCESS_KURTOSIS
from kcbayes.montecarlo.tallies import PROBABILITY, Moments
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.residuals import Cells
from kcbayes.results.labelling import K_EXPANDED
from kcbayes.validation.draw_blocks import Sums
from kcbayes.validation.given_fit import Judged
from kcbayes.validation.significance import (
    AGREEMENT,
    ROUNDING,
    Check,
    covariance_scores,
    largest_score,
    normal_threshold,
    product_variance,
    scores,
    yardstick,
)
from kcbayes.validation.simulation import Experiment
from kcbayes.wording.phrases import listing

DATA_SETS = 1000
QUESTION = "Is the calculation right?"
SCOPE = (
    "This tests the arithmetic, given the model and the weights. It cannot test how the table was "
    "turned into a model: for that, read the notes and the input as understood (kcbayes check)."
)
_OF_THE_FIT = {
    "unchanged": "Another way of solving gives other numbers for {}.",
    "solution": "The solution is not that of least squares, in {}.",
    "unbiased": "The sampled means differ from the estimates.",
    "covariance": "The simulation does not bear out {}.",
    "inflation": "The systematic errors add something other than the fit says (FAF′).",
    "coverage": "",
}


def against_the_draws(
    gls: Constrained | Differences,
    judged: Judged,
    experiment: Experiment,
    sums: Sums,
    cumulant: Matrix,
    rng: np.random.Generator,
    level: float,
) -> tuple[dict[str, dict[str, Check]], Matrix]:
    """Return the parts of the four statistical checks, and the scores of the covariance."""
    moments, draws, heavy = sums.with_phi, sums.with_phi.count, experiment.is_heavy_tailed
    z = covariance_scores(judged.covariance(), moments.covariance, cumulant, draws)
    inflation = _inflation_scores(judged, sums, experiment.fourth_cumulant(of_A_alone=True))
    return {
        "unbiased": {"the estimates": _unbiased(gls, judged, moments, heavy, level)},
        "covariance": {
            "the covariance": largest_score(z, draws, 0.9 * level, heavy),
            "u_doe_by_artefact": _by_artefact(gls, judged, experiment, rng, draws, 0.1 * level),
        },
        "inflation": {"FAF′": largest_score(inflation, draws, level, heavy)},
        "coverage": {"the intervals": _coverage(sums.covered, draws, gls.u, level)},
    }, z


def _unbiased(
    gls: Constrained | Differences,
    judged: Judged,
    moments: Moments,
    heavy_tailed: bool,
    level: float,
) -> Check:
    """The larger uncertainty is used, so that a wrong covariance alone does not fail this too."""
    u = yardstick(gls.solution.covariance, moments.covariance)
    rounding = ROUNDING * u + 4 * EPSILON * (np.abs(gls.origin) + judged.is_logarithm)
    error = np.hypot(np.maximum(u, moments.sd) / np.sqrt(moments.count), rounding)
    bias = (gls.origin - judged.estimates["the estimates"]) + gls.deviation + moments.mean
    return largest_score(bias / error, moments.count, level, heavy_tailed)


def _inflation_scores(judged: Judged, sums: Sums, cumulant: Matrix) -> Matrix:
    """Score cov(e + s) − cov(e) against FAF′, where e is due to ε and s to φ.

    The sampled difference is cov(s, s) + cov(e, s) + cov(s, e): three uncorrelated terms.
    """
    E, S = judged.covariance("_random"), judged.covariance("_systematic")
    crossed, draws = np.outer(diagonal(E), diagonal(S)), sums.with_phi.count
    variance = (product_variance(S) + crossed + crossed.T + 2 * E * S) / (draws - 1)
    sampled = sums.with_phi.covariance - sums.without_phi.covariance
    return scores(sampled - S, variance + cumulant / draws, yardstick(E + S, sampled))


def _by_artefact(
    gls: Constrained | Differences,
    judged: Judged,
    experiment: Experiment,
    rng: np.random.Generator,
    draws: int,
    level: float,
) -> Check:
    """Judge ``u_doe_by_artefact``. There can be one for each row, so it takes fewer draws."""
    design, cells = gls.errors.design, Cells.of_doe(gls)
    draws, squares = min(max(draws // 10, 1000), 10_000), np.zeros(len(cells.who))
    for _, _, Y in experiment.maker.batches(rng, draws):
        errors = experiment.estimator(Y) - experiment.true_values[:, None]
        errors[design.delta], Y = 0.0, (Y - gls.expected[:, None])[: design.rows]
        squares += ((cells.means @ (Y - design.X @ errors)) ** 2).sum(axis=1)
    variance = judged["u_doe_by_artefact"].flat[cells.places] ** 2
    # No sum of independent errors has more excess kurtosis than its worst term.
    kurtosis = max(0, *(EXCESS_KURTOSIS[s.distribution] for s in experiment.maker.sources))
    rounding = ROUNDING * yardstick(gls.solution.covariance)[design.delta][cells.who] ** 2
    z = (squares / draws - variance) / np.hypot(
        variance * np.sqrt((2 + kurtosis) / draws), rounding
    )
    return largest_score(z, draws, level, experiment.is_heavy_tailed)


def _coverage(covered: Array, draws: int, u: Vector, level: float) -> Check:
    """Exact binomial tails, given as the normal score with the same tail."""
    hits = covered[u > 0]
    too_few = special.betaincc(hits + 1, np.maximum(draws - hits, 1), PROBABILITY)
    too_many = special.betainc(np.maximum(hits, 1), draws - hits + 1, PROBABILITY)
    tails = np.concatenate([too_few[hits < draws], too_many[hits > 0]])
    z = -special.ndtri(max(tails.min(initial=0.5), 1e-300))
    return Check(abs(float(z)), normal_threshold(len(hits), level))


def same_estimators(
    gls: Constrained, experiment: Experiment, with_A: Estimator, rng: np.random.Generator
) -> tuple[Check, Moments]:
    """Theorem 1: the estimator that whitens V0 + XAX′ gives what the one with V0 alone gives.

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
    """Rounding error grows with the residuals, so allow for a Birge ratio above 1."""
    dof = len(gls.y) - len(gls.R)
    chi2 = (gls.whiten(Y - gls.errors.design.X @ estimates) ** 2).sum(axis=0)
    return np.asarray(np.sqrt(np.maximum(chi2 / dof, 1)) if dof else np.ones_like(chi2))


def of_the_estimates(
    gls: Constrained, judged: Judged, with_A: Estimator, rng: np.random.Generator
) -> dict[str, Check]:
    """The table's own values, less the fit's, must leave the estimator with A nothing to add."""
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
        checks[name] = check(with_A(residual[:, None])[:, 0] + gls.f * missed, u)
    doe, u_doe, cells = judged["doe"], u[design.delta], Cells.of(gls.errors)
    by_artefact = judged["doe_by_artefact"].flat[cells.places] - doe[cells.who]
    return checks | {
        "bilateral": check(judged["bilateral"] - (doe[:, None] - doe), u_doe[:, None] + u_doe),
        "doe_by_artefact": check(
            by_artefact - cells.means @ residual, u_doe[cells.who] + np.sqrt(cells.variance)
        ),
    }


def of_differences(gls: Differences, judged: Judged, rng: np.random.Generator) -> dict[str, Check]:
    """Gauss and Markov: an estimator is best if it is unbiased and uncorrelated with the residuals.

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
        "the least variance": check((with_rows - X @ (H @ with_rows))[rows], np.outer(sd[rows], u)),
        "the freedom from bias": check((X @ (fitted - H @ (X @ fitted)))[rows], sd[rows]),
    }
    for name, estimate in judged.estimates.items():
        of_reference = estimate.copy()
        of_reference[delta] = 0.0
        differences = (design.y - X @ of_reference) * (design.artefact >= 0)
        gap = estimate - gls.origin
        gap[places] = H[places] @ (differences - design.offset)
        own = H[delta] @ (differences - design.offset) + design.offset
        gap[delta] = estimate[delta] - np.where(gls.unmarked, own, gls.own_means @ differences)
        checks[name] = check(gap, u + noise)
    doe, u_doe, cells = judged["doe"], (u + noise)[delta], Cells.of_doe(gls)
    by_artefact = judged["doe_by_artefact"].flat[cells.places] - cells.means @ differences
    return checks | {
        "bilateral": check(judged["bilateral"] - (doe[:, None] - doe), u_doe[:, None] + u_doe),
        "doe_by_artefact": check(by_artefact, cells.means @ sd + u_doe[cells.who]),
    }


def of_the_uncertainties(gls: Constrained | Differences, judged: Judged) -> dict[str, Check]:
    """Each must follow from the fit's covariance, which the draws then judge."""
    covariance, delta = judged.covariance(), gls.errors.design.delta
    u, scale = standard_deviation(diagonal(covariance)), yardstick(gls.solution.covariance)
    both = u[delta, None] ** 2 + u[delta] ** 2
    bilateral = standard_deviation(both - 2 * covariance[delta, delta])
    parts = judged.covariance("_random") + judged.covariance("_systematic")
    gaps = {
        "the standard uncertainties": (judged.u - u) / scale,
        "expanded_u_doe": (judged["expanded_u_doe"] / K_EXPANDED - u[delta]) / scale[delta],
        # A difference of variances has lost half the digits of its root.
        "u_bilateral": (judged["u_bilateral"] - bilateral) / (scale[delta, None] + scale[delta]),
        "covariance_random": (parts - covariance) / np.outer(scale, scale),
    }
    return {name: Check(float(np.abs(gap).max()), AGREEMENT) for name, gap in gaps.items()}


def on_the_calculation(
    fitted: Fitted,
    judged: Judged,
    checks: Mapping[str, Check],
    draws: int,
    u_ratio: Vector,
    coverage: Vector,
    normal: bool,
) -> str:
    failed = [name for name, check in checks.items() if not check.passed]
    resolution = checks["covariance"].threshold / np.sqrt(2 * (draws - 1))
    if failed:
        sentences = [
            f"The validation failed on {draws:,} simulated comparisons, in the "
            f"check{'s' * (len(failed) > 1)} {listing(failed)}."
        ]
    else:
        passed = f"The validation passed on {draws:,} simulated comparisons."
        sentences = [f"Yes. {passed}" if resolution < 0.5 else passed]
    if differing := [name for names in judged.differences.values() for name in names]:
        # A wrong variable also upsets the checks of the right ones that are tied to it.
        return f"{sentences[0]} The given fit differs from a new one in {listing(differing, 30)}."
    sentences.append(judged.scope)
    if not set(failed) & set(_OF_THE_FIT):
        sentences.append(
            "With the weights held and the errors as stated, the simulated results scatter around "
            f"the estimates as the uncertainties say, to the {100 * resolution:.2g} % that these "
            "draws resolve."
            if resolution < 0.5
            else "So few draws resolve almost nothing, so that says little."
        )
    if not fitted.comparison.settings.has_bias:
        sentences.append(
            "No participant has a free bias, so Theorem 1 does not apply, and was not tested."
        )
    elif not any(source.in_A for source in fitted.gls.sources):
        sentences.append("No systematic error is stated apart, so there was no inflation to test.")
    elif checks["unchanged"].passed and checks["inflation"].passed and resolution < 0.5:
        sentences.append(
            f"The systematic errors{', τ included,' * bool(fitted.tau)} leave the estimates "
            "unchanged while the weights are held, and add to their covariance what the fit says "
            "(FAF′)."
        )
    for name, text in _OF_THE_FIT.items():
        sentences += [text.format(listing(checks[name].faults))] if name in failed else []
    parameters = fitted.comparison.design.parameters
    if "the covariance" in checks["covariance"].faults and not np.isnan(u_ratio).all():
        worst = int(np.nanargmax(np.abs(u_ratio - 1)))
        sentences.append(
            f"The uncertainties differ most for {parameters[worst]}, where the sampled one is "
            f"{u_ratio[worst]:.3f} times the fit's."
        )
    if "coverage" in failed:
        worst = int(np.nanargmax(np.abs(coverage - 0.95)))
        sentences.append(
            f"With the weights held, ±1.96 u covers {100 * coverage[worst]:.1f} % for "
            f"{parameters[worst]}, not 95 %."
        )
        if not normal:
            sentences.append("Errors that are not normal can do that: see the sampled intervals.")
    return " ".join(filter(None, sentences))


def on_the_intervals(check: Check, digits: int, draws: int) -> str:
    shown = f"{digits} digit{'s' * (digits > 1)} of u"
    if np.isnan(check.statistic):
        return (
            f"The JCGM 101 procedure did not converge to {shown} within the cap of {draws:,} "
            "draws. Raise max_draws, or ask for fewer digits."
        )
    if check.passed:
        return (
            f"By JCGM 101, the analytic 95 % intervals agree with the sampled ones to {shown}, "
            "with the weights held."
        )
    return (
        f"By JCGM 101, the analytic 95 % intervals do not hold to {shown}: an endpoint is off by "
        f"{check.statistic:.2g} times the tolerance. See the sampled intervals."
    )


def on_the_posterior(check: Check, converged: bool) -> str:
    if not converged:
        return "The sampler's run was poor, so its posterior confirms nothing. Take more draws."
    return (
        f"The Bayesian posterior {'has' if check.passed else 'does not have'} the mean and the "
        "covariance of the GLS solution, within its sampling error."
    )
