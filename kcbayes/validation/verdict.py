"""What the checks of the formulas found, in plain words."""

from collections.abc import Mapping

import numpy as np

from kcbayes.arrays import Vector, ratio
from kcbayes.errors import listing
from kcbayes.gls.constrained import Constrained
from kcbayes.validation.significance import Check

_FORMULAS = ("unchanged", "unbiased", "covariance", "inflation", "coverage")


def on_the_formulas(
    gls: Constrained,
    checks: Mapping[str, Check],
    draws: int,
    u_sampled: Vector,
    coverage: Vector,
    normal: bool,
) -> str:
    failed = [name for name, check in checks.items() if not check.passed]
    sentences = [
        f"The validation failed on {draws:,} simulated comparisons, in the "
        f"check{'s' * (len(failed) > 1)} {listing(failed)}."
        if failed
        else f"The validation passed on {draws:,} simulated comparisons."
    ]
    parameters = gls.errors.design.parameters
    if not set(failed) & set(_FORMULAS):
        resolution = checks["covariance"].threshold / np.sqrt(2 * (draws - 1))
        sentences.append(
            "The estimates are unbiased, the 95 % intervals hold, and the sampled uncertainties "
            f"equal the analytic ones to the {100 * resolution:.2g} % that these draws resolve."
            if resolution < 0.5
            else "That says little: so few draws resolve almost nothing."
        )
    if not gls.errors.A.any():
        sentences.append(
            "No error is common to a participant (A is 0), so there was no inflation to test."
        )
    elif checks["unchanged"].passed and checks["inflation"].passed:
        sentences.append(
            "The systematic errors leave the estimates unchanged and add FAF′ to their covariance."
        )
    if not checks["unchanged"].passed:
        sentences.append(
            f"The estimators with and without A differ by {checks['unchanged'].statistic:.2g} of "
            "an uncertainty."
        )
    if not checks["unbiased"].passed:
        sentences.append("The sampled means differ from the true values.")
    if not checks["covariance"].passed:
        ratios = ratio(u_sampled, gls.u)
        worst = int(np.nan_to_num(np.abs(ratios - 1)).argmax())
        sentences.append(
            "The sampled covariance is not the analytic one; the uncertainties differ most for "
            f"{parameters[worst]}, where the sampled one is {ratios[worst]:.3f} times the analytic."
        )
    if not checks["inflation"].passed:
        sentences.append("The systematic errors add something other than FAF′ to the covariance.")
    if not checks["coverage"].passed:
        worst = int(np.nanargmax(np.abs(coverage - 0.95)))
        sentences.append(
            f"The coverage of ±1.96 u is {100 * coverage[worst]:.1f} % for {parameters[worst]}, "
            "not 95 %."
        )
        if not normal:
            sentences.append("Errors that are not normal can do that: quote the sampled intervals.")
    return " ".join(sentences)


def on_the_intervals(check: Check, digits: int, draws: int) -> str:
    shown = f"{digits} digit{'s' * (digits > 1)} of u"
    if np.isnan(check.statistic):
        return (
            f"The JCGM 101 procedure did not converge to {shown} within the cap of {draws:,} "
            "draws. Raise max_draws, or ask for fewer digits."
        )
    if check.passed:
        return f"By JCGM 101, the analytic 95 % intervals agree with the sampled ones to {shown}."
    return (
        f"By JCGM 101, the analytic 95 % intervals do not hold to {shown}: an endpoint is off by "
        f"{check.statistic:.2g} times the tolerance. Quote the sampled intervals."
    )


def on_the_posterior(check: Check, converged: bool) -> str:
    if not converged:
        return "The sampler's run was poor, so its posterior confirms nothing. Take more draws."
    agrees = "has" if check.passed else "does not have"
    return f"The Bayesian posterior {agrees} the mean and the covariance of the GLS solution."
