"""What the two χ² tests find, in plain words."""

import math

import numpy as np
from scipy import special

from kcbayes.arrays import Mask, Vector
from kcbayes.errors import listing
from kcbayes.protocol.chi_squared import LEVEL, ChiSquared
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.protocol import Protocol
from kcbayes.protocol.repeats import fewest_dof


def chi2_findings(
    fitted: Fitted, test: ChiSquared, normalised_residuals: Vector, p_with_dof: float = math.nan
) -> list[str]:
    """Return sentences on the ``test`` of the participants' consistency, and on the residuals.

    ``p_with_dof`` is that of a failed test once the degrees of freedom are allowed for, if known.
    """
    c, residuals = fitted.comparison, fitted.residual_test()
    has_residual = c.used & ~np.isnan(normalised_residuals)
    tested = np.bincount(c.listed.participant, has_residual) > 0
    sentences = [_on_consistency(fitted, test)]
    if p_with_dof >= LEVEL:
        sentences.append(
            "But that test takes each u as exact. Allowing for their degrees of freedom it "
            f"passes, with p = {p_with_dof:.2g}."
        )
    elif p_with_dof < LEVEL:
        sentences.append("Allowing for the degrees of freedom of each u, that test still fails.")
    elif test.p < LEVEL and math.isfinite(fewest_dof(fitted.reduction.errors.sources)):
        sentences.append(
            "That test takes each u as exact, so with few degrees of freedom its p is too small."
        )
    if not residuals.dof:
        return [
            *sentences,
            "The residuals have no degrees of freedom, so the random and the systematic "
            "uncertainties cannot be told apart.",
        ]
    sentences.append(
        f"The residuals are {residuals.birge_ratio:.3g} times as large as the random "
        f"uncertainties allow ({residuals})."
        if residuals.p < LEVEL
        else f"The residuals are no larger than the random uncertainties allow ({residuals})."
    )
    if not tested.all():
        tests, few = ("only", tested) if 2 * tested.sum() <= len(tested) else ("all but", ~tested)
        sentences.append(f"They test {tests} those of {listing(c.design.names(few))}.")
    if test.p < LEVEL and not p_with_dof >= LEVEL:
        sentences.append(_cause(fitted, residuals, tested))
    return sentences


def before_selection(fitted: Fitted) -> ChiSquared:
    """Return the test of consistency among those whom no search for a subset has excluded."""
    return fitted.consistency_test(among=Protocol.whole(fitted.comparison).included)


def _on_consistency(fitted: Fitted, test: ChiSquared) -> str:
    selection = fitted.comparison.selection
    if not test.dof:
        return "With one included participant there is no consistency to test."
    if math.isnan(test.chi2):
        return (
            "Consistency cannot be tested, because some difference between participants has no "
            "uncertainty."
        )
    if test.p < LEVEL:
        return (
            "Taken together, the included participants are not consistent: they differ by more "
            f"than their stated uncertainties allow ({test})."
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
        names = [source.name for source in fitted.reduction.errors.sources]
        shared = [f"u_{name}" for name in ("round", "transfer") if name in names]
        also = f" The fault may also lie in {' or '.join(shared)}." if shared else ""
        return (
            f"{who} differ by more than their uncertainties{rescaled_by if factor > 1 else ''} "
            f"({test}), so the systematic uncertainties are too small, or some participants are "
            f"biased.{also}"
        )
    return "The data do not show which kind of uncertainty is at fault."
