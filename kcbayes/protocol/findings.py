"""What the two χ² tests find, in plain words."""

import math

from kcbayes.protocol.chi_squared import LEVEL, ChiSquared
from kcbayes.protocol.fitted import Fitted


def chi2_findings(fitted: Fitted, test: ChiSquared, someone_stands_out: bool = False) -> list[str]:
    """Return sentences on the residuals, and on the ``test`` of the participants' consistency."""
    residuals = fitted.residual_test()
    sentences = []
    if residuals.p < LEVEL:
        sentences.append(
            f"The residuals are {residuals.birge_ratio:.3g} times as large as the random "
            f"uncertainties allow ({residuals})."
        )
    elif residuals.dof:
        sentences.append(f"The residuals agree with the random uncertainties ({residuals}).")

    if not test.dof:
        sentences.append("With one included participant there is no consistency to test.")
    elif math.isnan(test.chi2):
        sentences.append(
            "Consistency cannot be tested, because some difference between participants has no "
            "uncertainty."
        )
    elif test.p >= LEVEL:
        sentences.append(
            f"Taken together, the included participants pass the test of consistency ({test})."
        )
        if someone_stands_out:
            sentences.append(
                "That test pools them all, so a single participant can stand out while it passes."
            )
    else:
        sentences.append(
            "Taken together, the included participants are not consistent: they differ by more "
            f"than their stated uncertainties allow ({test})."
        )
        if residuals.dof:
            sentences.append(_cause(fitted, residuals))
    if not residuals.dof:
        sentences.append(
            "The residuals have no degrees of freedom, so the random and the systematic "
            "uncertainties cannot be told apart."
        )
    return sentences


def _cause(fitted: Fitted, residuals: ChiSquared) -> str:
    blame = "the systematic uncertainties are too small, or some participants are biased."
    if not residuals.p < LEVEL:
        return f"As the residuals pass, {blame}"
    test = fitted.rescaled_test()
    opening = "With the random uncertainties rescaled by that Birge ratio, they"
    if test.p < LEVEL:
        return f"{opening} still differ ({test}), so {blame}"
    return (
        f"{opening} are consistent ({test}), so understated random "
        "uncertainties are enough to explain it."
    )
