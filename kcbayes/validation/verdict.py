"""Is the calculation right? What the checks found, in plain words."""

from collections.abc import Mapping

import numpy as np

from kcbayes.arrays import Vector
from kcbayes.protocol.fitted import Fitted
from kcbayes.validation.judged import Judged
from kcbayes.validation.significance import Check
from kcbayes.wording.phrases import listing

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
