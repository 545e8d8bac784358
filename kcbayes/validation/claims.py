"""Do the participants' results bear out the uncertainties that they reported?"""

import numpy as np

from kcbayes.arrays import Array, ratio
from kcbayes.errors import listing
from kcbayes.gls.analysis import Analysis
from kcbayes.gls.findings import LEVEL, birge_ratio, chi2_findings, rescaled_consistency
from kcbayes.gls.fitting import chi2_test
from kcbayes.gls.results import K_EXPANDED, Variable
from kcbayes.validation.trial import Sums


def claims(analysis: Analysis, sums: Sums) -> tuple[dict[str, Variable], str]:
    """Return the p-values under "every Δ is equal", and what they say."""
    c, draws = analysis.comparison, sums.with_phi.count
    score = ratio(analysis.deviation, analysis.u)[analysis.design.delta]
    chi2, dof = analysis.consistency(analysis.A_stated), int(c.included.sum()) - 1

    def p(count: Array, defined: Array | bool) -> Array:
        # The observed data are one more draw under the null, so no p-value is 0.
        return np.where(defined, (count + 1) / (draws + 1), np.nan)

    adjusted = p(sums.beyond_largest, ~np.isnan(score))
    variables = {
        "p_doe": Variable("participant", p(sums.beyond, ~np.isnan(score)), "p-value of the DoE"),
        "p_doe_adjusted": Variable("participant", adjusted, "p-value against the largest DoE / u"),
        "discrepant": Variable("participant", adjusted < LEVEL, "p_doe_adjusted is below 0.05"),
        **chi2_test(
            "fit", "of the residuals against V0", analysis.reduction.chi2, analysis.dof_fit
        ),
        **chi2_test("consistency", "for equal Δ", chi2, dof),
        "p_fit_sampled": Variable(
            (), p(sums.beyond_chi2[0], analysis.dof_fit > 0), "simulated p-value of chi2_fit"
        ),
        "p_consistency_sampled": Variable(
            (),
            p(sums.beyond_chi2[1], dof > 0 and not np.isnan(chi2)),
            "simulated p-value of chi2_consistency",
        ),
        "birge_ratio": Variable((), birge_ratio(analysis), "Birge ratio of the residuals"),
        **chi2_test(
            "consistency_rescaled",
            "for equal Δ, with V0 rescaled by the Birge ratio",
            rescaled_consistency(analysis),
            dof,
        ),
    }
    discrepant = adjusted < LEVEL
    sentences = _on_participants(analysis, score, discrepant, draws)
    sentences += chi2_findings(analysis, chi2, bool((discrepant & c.included).any()))
    return variables, " ".join(sentences)


def _on_participants(analysis: Analysis, score: Array, discrepant: Array, draws: int) -> list[str]:
    c, tested = analysis.comparison, int((~np.isnan(score)).sum())

    def named(chosen: Array) -> str:
        order = sorted(np.flatnonzero(chosen), key=lambda i: -abs(score[i]))
        names = [c.participants[i] + ("" if c.included[i] else " (excluded)") for i in order]
        return listing(names, 30)

    if not tested:
        return []
    if (draws + 1) * LEVEL <= 1:
        return [f"{draws} draws are too few to tell whether any participant is discrepant."]
    allowance = f"allowing for the {tested} participants tested" if tested > 1 else "tested alone"
    if analysis.tau:
        allowance += f" and for τ = {analysis.tau:.3g}"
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
