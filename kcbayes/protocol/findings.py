"""What the two χ² tests find, in plain words."""

import math

import numpy as np
from scipy import special

from kcbayes.arrays import Mask, Vector
from kcbayes.protocol.chi_squared import LEVEL, ChiSquared
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.instability import TOO_LARGE, testable
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.repeats import fewest_dof
from kcbayes.wording.phrases import listing


def chi2_findings(
    fitted: Fitted, test: ChiSquared, normalised_residuals: Vector, p_with_dof: float = math.nan
) -> list[str]:
    """Return sentences on the ``test`` of the participants' consistency, and on the residuals.

    ``p_with_dof`` is that of a failed test once the degrees of freedom are allowed for, if known.
    """
    c, residuals = fitted.comparison, fitted.residual_test()
    has_residual = c.used & ~np.isnan(normalised_residuals)
    tested = np.bincount(c.listed.participant, has_residual) > (not c.settings.has_bias)
    subject = "The residuals" + " within the participants" * (not c.settings.has_bias)
    sentences = [_on_consistency(fitted, test)]
    if p_with_dof >= LEVEL:
        sentences.append(
            "But that test takes each u as exact. Allowing for their degrees of freedom it "
            f"passes, with p = {p_with_dof:.2g}."
        )
    elif p_with_dof < LEVEL:
        sentences.append("Allowing for the degrees of freedom of each u, that test still fails.")
    elif test.p < LEVEL and math.isfinite(fewest_dof(fitted.listed.take(c.in_fit).sources)):
        sentences.append(
            "That test takes each u as exact, so with few degrees of freedom its p is too small."
        )
    if not residuals.dof:
        return [
            *sentences,
            f"{subject} have no degrees of freedom, so the random and the systematic "
            "uncertainties cannot be told apart.",
            *_on_a_large_instability(fitted),
        ]
    size = f"{residuals.birge_ratio:.3g} times as large as"
    size = size if residuals.p < LEVEL else "no larger than"
    allowed = "the random uncertainties" + " and the instability" * bool(c.settings.instability)
    sentences.append(f"{subject} are {size} {allowed} allow ({residuals}).")
    if not tested.all():
        tests, few = ("only", tested) if 2 * tested.sum() <= len(tested) else ("all but", ~tested)
        sentences.append(f"They test {tests} those of {listing(c.design.names(few))}.")
    if test.p < LEVEL and not p_with_dof >= LEVEL:
        sentences.append(_cause(fitted, residuals, tested))
    if residuals.p < LEVEL and fitted.instability is None:
        sentences.append(
            "If an artefact changed between its visits, the uncertainties are too small, and "
            "honest participants can seem discrepant. Given visits in several rounds or on several "
            "dates, that change can be estimated (--instability reml)."
        )
    return sentences + _on_a_large_instability(fitted)


def on_instability(fitted: Fitted) -> list[str]:
    """Return a note on an instability that was estimated."""
    if (found := fitted.instability) is None:
        return []
    (lower, upper), dof = found.interval, int(found.contrasts.dof)
    return [
        f"Uncertainties include the instability, estimated as {found.size:.3g} at each visit "
        f"(95 %: {lower:.3g} to {upper:.3g}, from {dof} degree{'s' * (dof != 1)} of freedom). They "
        "take that estimate as exact, and so do the χ² tests."
    ]


def _on_a_large_instability(fitted: Fitted) -> list[str]:
    c, sentences = fitted.comparison, []
    if fitted.instability is not None and fitted.instability.size:
        sentences.append(
            "The instability was estimated from these results, so their χ² is no test of it."
        )
    if c.settings.instability and not (can := testable(fitted.of_doe)).all():
        who = listing(c.design.names(~can), 30) if can.any() else "any participant"
        sentences.append(
            f"The comparison cannot test {who}: the instability of their mean is at least "
            f"{TOO_LARGE:g} times their own u, so |En| ≤ 1 does not bear that u out."
        )
    return sentences


def before_selection(fitted: Fitted) -> ChiSquared:
    """Return the test of consistency among those whom no search for a subset has excluded."""
    return fitted.consistency_test(among=Protocol.whole(fitted.comparison).included)


def _on_consistency(fitted: Fitted, test: ChiSquared) -> str:
    selection = fitted.comparison.selection
    if not test.dof and fitted.comparison.included.sum() > 1:
        return "No two included rows measure the same thing, so there is no consistency to test."
    if not test.dof:
        return "With one included participant there is no consistency to test."
    if math.isnan(test.chi2):
        return (
            "Consistency cannot be tested, because some difference between participants has no "
            "uncertainty."
        )
    if test.p < LEVEL:
        apart = " from the given values" * bool(fitted.comparison.settings.reference)
        return (
            f"Taken together, the included participants are not consistent: they differ{apart} by "
            f"more than their stated uncertainties allow ({test})."
        )
    if selection is None or not selection.excluded:
        return f"Taken together, the included participants pass the test of consistency ({test})."
    whole = before_selection(fitted)
    outcome = f"are not consistent ({whole})" if whole.p < LEVEL else f"give {whole}"
    return (
        f"The subset was selected for its small χ², so that χ² is no finding. With "
        f"{listing(selection.excluded, 30)}, the participants {outcome}."
    )


def _cause(fitted: Fitted, residuals: ChiSquared, tested: Mask) -> str:
    """Blame the systematic uncertainties only where the random ones cannot be at fault."""
    if residuals.p < LEVEL and (rescaled := fitted.rescaled_test()).p >= LEVEL:
        return (
            "With the random uncertainties rescaled by that Birge ratio, the participants are "
            f"consistent ({rescaled}), so understated random uncertainties are enough to explain "
            "it."
        )
    factor = max(1.0, math.sqrt(residuals.chi2 / special.chdtri(residuals.dof, 1 - LEVEL)))
    among = tested & fitted.comparison.included
    if among.sum() > 1 and (test := fitted.consistency_test(factor, among=among)).p < LEVEL:
        who = "The participants" if tested.all() else "Those tested"
        rescaled_by = (
            f", even with the random ones times {factor:.3g}, the largest common factor that the "
            "residuals allow"
        )
        names = [s.name for s in fitted.listed.sources if s.kind == "group"]
        shared = [f"u_{name}" for name in names if name not in ("specific", "systematic")]
        also = f" The fault may also lie in {' or '.join(shared)}." if shared else ""
        return (
            f"{who} differ by more than their uncertainties{rescaled_by if factor > 1 else ''} "
            f"({test}), so the systematic uncertainties are too small, or some participants are "
            f"biased.{also}"
        )
    return "The data do not show which kind of uncertainty is at fault."
