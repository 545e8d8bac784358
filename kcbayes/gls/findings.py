"""What the two χ² tests find, in plain words."""

import math

from scipy import special

from kcbayes.gls.analysis import Analysis

LEVEL = 0.05


def p_value(chi2: float, dof: int) -> float:
    """Return the upper tail of χ², or NaN where there is nothing to test. It is never 0."""
    return (
        max(float(special.chdtrc(dof, chi2)), 1e-300) if dof and not math.isnan(chi2) else math.nan
    )


def birge_ratio(analysis: Analysis) -> float:
    """Return how much the residuals exceed what V0 allows; NaN without degrees of freedom."""
    return math.sqrt(analysis.reduction.chi2 / analysis.dof_fit) if analysis.dof_fit else math.nan


def rescaled_consistency(analysis: Analysis) -> float:
    """Return the χ² for equal Δ with V0 rescaled by the Birge ratio, where that is above 0."""
    birge = birge_ratio(analysis)
    return analysis.consistency(analysis.A_stated, birge) if birge > 0 else math.nan


def describe_test(chi2: float, dof: int) -> str:
    p = p_value(chi2, dof)
    degrees = f"{dof} degree{'s' * (dof != 1)} of freedom"
    return f"χ² = {chi2:.4g} with {degrees}, {'p < 0.0001' if p < 1e-4 else f'p = {p:.2g}'}"


def chi2_findings(analysis: Analysis, chi2: float, someone_stands_out: bool = False) -> list[str]:
    """Return sentences on the residuals, and on the consistency ``chi2`` of the participants."""
    dof = int(analysis.comparison.included.sum()) - 1
    residuals = describe_test(analysis.reduction.chi2, analysis.dof_fit)
    scattered = p_value(analysis.reduction.chi2, analysis.dof_fit) < LEVEL
    sentences = []
    if scattered:
        sentences.append(
            f"The residuals are {birge_ratio(analysis):.3g} times as large as the random "
            f"uncertainties allow ({residuals})."
        )
    elif analysis.dof_fit:
        sentences.append(f"The residuals agree with the random uncertainties ({residuals}).")

    if not dof:
        sentences.append("With one included participant there is no consistency to test.")
    elif math.isnan(chi2):
        sentences.append(
            "Consistency cannot be tested, because some difference between participants has no "
            "uncertainty."
        )
    elif p_value(chi2, dof) >= LEVEL:
        sentences.append(
            "Taken together, the included participants pass the test of consistency "
            f"({describe_test(chi2, dof)})."
        )
        if someone_stands_out:
            sentences.append(
                "That test pools them all, so a single participant can stand out while it passes."
            )
    else:
        sentences.append(
            "Taken together, the included participants are not consistent: they differ by more "
            f"than their stated uncertainties allow ({describe_test(chi2, dof)})."
        )
        if analysis.dof_fit:
            sentences.append(_cause(analysis, dof, scattered))
    if not analysis.dof_fit:
        sentences.append(
            "The residuals have no degrees of freedom, so the random and the systematic "
            "uncertainties cannot be told apart."
        )
    return sentences


def _cause(analysis: Analysis, dof: int, scattered: bool) -> str:
    blame = "the systematic uncertainties are too small, or some participants are biased."
    if not scattered:
        return f"As the residuals pass, {blame}"
    chi2 = rescaled_consistency(analysis)
    opening = "With the random uncertainties rescaled by that Birge ratio, they"
    if p_value(chi2, dof) < LEVEL:
        return f"{opening} still differ ({describe_test(chi2, dof)}), so {blame}"
    return (
        f"{opening} are consistent ({describe_test(chi2, dof)}), so understated random "
        "uncertainties are enough to explain it."
    )
