"""Do the participants' results bear out the uncertainties that they reported?"""

import numpy as np

from kcbayes.arrays import Array, ratio
from kcbayes.errors import listing
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.findings import chi2_findings
from kcbayes.protocol.fitted import Fitted
from kcbayes.protocol.fitting import chi2_tests
from kcbayes.results.labelling import K_EXPANDED, Variable
from kcbayes.validation.block_sums import Sums


def claims(fitted: Fitted, sums: Sums) -> tuple[dict[str, Variable], str]:
    """Return the p-values under "every Δ is equal", and what they say."""
    c, draws = fitted.comparison, sums.with_phi.count
    score = ratio(fitted.gls.deviation, fitted.gls.u)[fitted.comparison.design.delta]
    residuals, test = fitted.residual_test(), fitted.consistency_test()

    def p(count: Array, defined: Array | bool) -> Array:
        # The observed data are one more draw under the null, so no p-value is 0.
        return np.where(defined, (count + 1) / (draws + 1), np.nan)

    adjusted = p(sums.beyond_largest, ~np.isnan(score))
    variables = {
        "p_doe": Variable("participant", p(sums.beyond, ~np.isnan(score)), "p-value of the DoE"),
        "p_doe_adjusted": Variable("participant", adjusted, "p-value against the largest DoE / u"),
        "discrepant": Variable("participant", adjusted < LEVEL, "p_doe_adjusted is below 0.05"),
        **chi2_tests(fitted, test),
        "p_fit_sampled": Variable(
            (), p(sums.beyond_chi2[0], residuals.dof > 0), "simulated p-value of chi2_fit"
        ),
        "p_consistency_sampled": Variable(
            (),
            p(sums.beyond_chi2[1], not np.isnan(test.p)),
            "simulated p-value of chi2_consistency",
        ),
        "birge_ratio": Variable((), residuals.birge_ratio, "Birge ratio of the residuals"),
        **fitted.rescaled_test().variables(
            "consistency_rescaled", "for equal Δ, with V0 rescaled by the Birge ratio"
        ),
    }
    discrepant = adjusted < LEVEL
    sentences = _on_participants(fitted, score, discrepant, draws)
    sentences += chi2_findings(fitted, test, bool((discrepant & c.included).any()))
    return variables, " ".join(sentences)


def _on_participants(fitted: Fitted, score: Array, discrepant: Array, draws: int) -> list[str]:
    c, tested = fitted.comparison, int((~np.isnan(score)).sum())

    def named(chosen: Array) -> str:
        order = sorted(np.flatnonzero(chosen), key=lambda i: -abs(score[i]))
        names = [c.participants[i] + ("" if c.included[i] else " (excluded)") for i in order]
        return listing(names, 30)

    if not tested:
        return []
    if (draws + 1) * LEVEL <= 1:
        return [f"{draws} draws are too few to tell whether any participant is discrepant."]
    allowance = f"allowing for the {tested} participants tested" if tested > 1 else "tested alone"
    if fitted.tau:
        allowance += f" and for τ = {fitted.tau:.3g}"
    if discrepant.any():
        verb = "is" if discrepant.sum() == 1 else "are"
        sentences = [f"{named(discrepant)} {verb} discrepant at the 5 % level, {allowance}."]
    else:
        sentences = [f"No single participant is discrepant at the 5 % level, {allowance}."]
    marginal = (np.abs(score) > K_EXPANDED) & ~discrepant
    if marginal.any():
        verb = "lies" if marginal.sum() == 1 else "lie"
        sentences.append(
            f"{named(marginal)} {verb} beyond k = 2, but no further than chance can take one "
            f"participant in {tested}."
        )
    return sentences
